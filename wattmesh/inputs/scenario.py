"""A scenario as it was understood: checked, with every series on the slot grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wattmesh.inputs.known.news import News, warmup_slots
from wattmesh.inputs.known.terms import Knowledge
from wattmesh.inputs.live_schema import LiveInputs
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.model.ahead import Ahead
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
    # By site and key. Only a site that declares some knowledge of the future is here.
    known: Mapping[str, Mapping[str, Knowledge]] = field(default_factory=dict)

    def news(self, site: str, slot: int) -> dict[str, Ahead]:
        """What the site is told in this slot, by series. It replaces what was known of each."""
        return self._news[site](slot) if site in self._news else {}

    @cached_property
    def _news(self) -> dict[str, News]:
        return {
            site: News(known, self.timeline, warmup_slots(self.history.get(site, {})))
            for site, known in self.known.items()
        }
