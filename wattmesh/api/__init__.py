"""wattmesh for notebooks and scripts. docs/reference/api.md describes every name here."""

from wattmesh.api.results import Result, read
from wattmesh.api.runs import compare, run, sweep
from wattmesh.api.scenarios import Scenario, build, load
from wattmesh.inputs.fields import Table as ConnectorSettings
from wattmesh.live.connectors.base import Call, Connector, ConnectorError, Instruction
from wattmesh.model.curves import PriceCurve
from wattmesh.model.errors import InputError, RunError
from wattmesh.model.policies.base import BackEndPolicy, Curves, FrontEndPolicy, Policy
from wattmesh.replay.recompute import replay

__all__ = [
    "BackEndPolicy",
    "Call",
    "Connector",
    "ConnectorError",
    "ConnectorSettings",
    "Curves",
    "FrontEndPolicy",
    "InputError",
    "Instruction",
    "Policy",
    "PriceCurve",
    "Result",
    "RunError",
    "Scenario",
    "build",
    "compare",
    "load",
    "read",
    "replay",
    "run",
    "sweep",
]
