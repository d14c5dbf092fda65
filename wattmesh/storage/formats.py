"""The version in which each kind of file is written. Every earlier version is still read.

A new field needs a default, which stands for it in older files. Where an earlier release would
refuse that field, raise the version, at most once between two releases.
"""

from wattmesh.inputs import schema
from wattmesh.protocol import trace
from wattmesh.results import scores

RUN = CONFIG = JOURNAL = TRACE = trace.FORMAT  # they hold the same models, and so change together
SCENARIO = schema.FORMAT
SUMMARY = scores.SUMMARY_FORMAT
SET_POINT = 1
ARCHIVE = 1
OVERRIDES = 1
BUNDLE = 1  # network.json and the key files
LIVE = 1  # live.json, and the clock's and the feeds' own files
STATUS = 1
STUDY = 1  # comparisons, sweeps and studies
REPORT = 1
