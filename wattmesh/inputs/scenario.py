"""A scenario as it was understood: checked, with every series on the slot grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wattmesh.inputs.live_schema import LiveInputs
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.model.control import Control
from wattmesh.model.sites import Cluster
from wattmesh.model.timeline import Timeline

Values = NDArray[np.float64]
SiteSeries = Mapping[str, Values]


@dataclass(frozen=True)
class Scenario:
    """`series[site][key]` has one value per slot, for each series of `model.quantities`."""

    name: str
    currency: str
    timeline: Timeline
    control: Control
    cluster: Cluster
    series: Mapping[str, SiteSeries]
    # The same keys for the `warmup_days` that end at the start; empty for a cold start.
    history: Mapping[str, SiteSeries] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # shown once by every command that loads the scenario
    notes: tuple[str, ...] = ()  # such as a bound that was taken from a series
    # Lowest sell and highest buy price: as declared, or else over the file's whole period.
    price_range: tuple[float, float] = (0.0, 0.0)
    series_reports: tuple[SeriesReport, ...] = ()  # one for each series that was given
    # `series` has only a constant in the place of each live source.
    live: LiveInputs = field(default_factory=LiveInputs)
