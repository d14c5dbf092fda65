"""The grid's question: how low an import limit can be kept, and what each step down costs."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.studies.sizing.results import Limits, LimitStep
from wattmesh.studies.sizing.yearly import Outcome, controlled, foreseen
from wattmesh.studies.variants import with_import_limits
from wattmesh.studies.workers import Workers

STEPS = 5
REFINEMENTS = 2  # each halves the gap between the last limit that was kept and the next
SPARED_WORK = 1e-3  # of all demand: so much more may be rejected or late under a kept limit
_ROUNDING = 1e-6


def study_limits(
    scenario: Scenario, free: Outcome, ideal: Outcome, given_mw: Sequence[float], workers: Workers
) -> Limits:
    """`free` and `ideal` are the controller's and foresight's runs without a new limit."""
    assert ideal.lowest_limits_mw is not None
    search = _Search(scenario, free, ideal, ideal.lowest_limits_mw)
    top_mw, lowest_mw = search.top_mw, search.lowest_mw
    if given_mw:
        search.add([mw for mw in given_mw if mw < top_mw], workers)
    elif lowest_mw < top_mw * (1 - 1e-3):
        # The steps shorten towards the lowest limit, where the cost climbs.
        steps_mw = lowest_mw + (top_mw - lowest_mw) * np.linspace(1, 0, STEPS + 1)[1:] ** 2
        search.add([rounded_up(mw, free) for mw in steps_mw], workers)
        for _ in range(REFINEMENTS):
            found = search.limits()
            if (count := len(found.kept)) < len(found.steps):
                between_mw = sum(step.limit_mw for step in found.steps[count - 1 : count + 1]) / 2
                search.add([rounded_up(between_mw, free)], workers)
    return search.limits().model_copy(update={"is_searched": not given_mw})


def rounded_up(limit_mw: float, free: Outcome) -> float:
    """To the fourth digit of what the cluster draws."""
    decimals = 3 - math.floor(math.log10(sum(free.highest_import_mw.values()) or 1))
    return math.ceil(round(limit_mw * 10**decimals, 3)) / 10**decimals


class _Search:
    def __init__(
        self, scenario: Scenario, free: Outcome, ideal: Outcome, lowest_mw: dict[str, float]
    ) -> None:
        self._scenario, self._free, self._ideal, self._lowest = scenario, free, ideal, lowest_mw
        self._top = {site: free.highest_import_mw[site] for site in lowest_mw}
        self.top_mw, self.lowest_mw = sum(self._top.values()), sum(lowest_mw.values())
        self._steps = {self.top_mw: self._step(self._top, free, ideal)}

    def add(self, limits_mw: Sequence[float], workers: Workers) -> None:
        new = [
            mw for mw in limits_mw if mw not in self._steps and mw < self.top_mw * (1 - _ROUNDING)
        ]
        splits = {mw: self._split(mw) for mw in new}
        runs = workers.run(
            {
                (mw, run): partial(run, with_import_limits(self._scenario, split))
                for run in (controlled, foreseen)
                for mw, split in splits.items()
            }
        )
        for mw, split in splits.items():
            self._steps[mw] = self._step(split, runs[mw, controlled], runs[mw, foreseen])

    def limits(self) -> Limits:
        steps = [self._steps[mw] for mw in sorted(self._steps, reverse=True)]
        return Limits(
            lowest_mw=rounded_up(self.lowest_mw, self._free), is_searched=True, steps=steps
        )

    def _split(self, total_mw: float) -> dict[str, float]:
        """Each site moves evenly from its own highest import to its part of the lowest total."""
        if len(self._top) == 1:
            return dict.fromkeys(self._top, total_mw)
        if total_mw < self.lowest_mw:
            return {site: total_mw * (mw / self.lowest_mw) for site, mw in self._lowest.items()}
        share = (self.top_mw - total_mw) / (self.top_mw - self.lowest_mw)
        return {site: mw + share * (self._lowest[site] - mw) for site, mw in self._top.items()}

    def _step(self, split: dict[str, float], run: Outcome, ideal: Outcome) -> LimitStep:
        free, total_mw, slack_mw = self._free, sum(split.values()), _ROUNDING * self.top_mw
        breach_mwh, rejected_mwh, late_mwh = (
            max(0.0, run.above(free, key)) for key in ("breach_mwh", "rejected_mwh", "late_mwh")
        )
        is_within = all(run.highest_import_mw[site] <= mw + slack_mw for site, mw in split.items())
        is_served = rejected_mwh + late_mwh <= SPARED_WORK * free.demand_mwh
        is_possible = total_mw >= self.lowest_mw - slack_mw or run is free
        return LimitStep(
            sites_mw=split,
            is_kept=is_within and is_served and is_possible,
            controller_cost=run.above(free),
            foresight_cost=ideal.above(self._ideal) if is_possible else None,
            highest_import_mw=sum(run.highest_import_mw[site] for site in split),
            breach_mwh=breach_mwh,
            rejected_mwh=rejected_mwh,
            late_mwh=late_mwh,
        )
