"""Puts overrides into a back end's observations: what holds now, and what it may plan on."""

from collections.abc import Sequence

import numpy as np

from wattmesh.inputs.known.news import FOR_EVER
from wattmesh.model.ahead import Ahead, Steps
from wattmesh.model.overrides import Override
from wattmesh.model.quantities import ALL_SERIES, BackEndObservation


class Overrider:
    """It is given each observation of one process's life, in order."""

    def __init__(self) -> None:
        self._own: dict[str, Ahead] = {}  # by series, the latest news without overrides
        self._told: dict[str, object] = {}  # and what the latest news with them was made of

    def __call__(
        self, slot: int, seen: BackEndObservation, overrides: Sequence[Override]
    ) -> BackEndObservation:
        """`overrides` must include those that are over, so that what they foretold is undone."""
        self._own |= seen.ahead
        if not overrides and not self._told:
            return seen
        standing = tuple(override for override in overrides if not override.is_over(slot))
        values, news = {}, dict(seen.ahead)
        for key in sorted({*self._told, *(o.key for o in overrides)} - {"battery"}):
            own, present = self._own.get(key, Ahead()), getattr(seen, key)
            its = [override for override in standing if override.key == key]
            if its:
                known = _tightened(key, _filled(own.known, slot, present), its)
                now = Steps(edges=(slot, slot + 1), values=(present,))
                values[key] = _tightened(key, now, its).values[0]
                own = own.model_copy(update={"known": known})
            made_of = (its, present) if its else None
            if key in news or self._told.get(key, ()) != made_of:
                news[key], self._told[key] = own, made_of
        is_held = any(o.key == "battery" and o.holds(slot) for o in standing)
        changes = {"ahead": news, "overrides": standing, "battery_is_held": is_held}
        return seen.model_copy(update=values | changes)


def _filled(known: Steps, slot: int, present: float) -> Steps:
    """Where nothing is known, a series is taken to stay as it is. Else an override's end would
    tell the site nothing."""
    edges = np.unique(np.clip([slot, *known.edges, FOR_EVER], slot, FOR_EVER))
    return Steps.of(edges, np.nan_to_num(known.at(edges[:-1]), nan=present))


def _tightened(key: str, steps: Steps, overrides: Sequence[Override]) -> Steps:
    ends = [slot for o in overrides for slot in (o.first_slot, o.end_slot) if slot is not None]
    edges = np.unique(np.clip([*steps.edges, *ends], steps.edges[0], steps.edges[-1]))
    values, tightest = steps.at(edges[:-1]), max if ALL_SERIES[key].bound == "lower" else min
    for index, slot in enumerate(edges[:-1].tolist()):
        values[index] = tightest([values[index], *(o.value for o in overrides if o.holds(slot))])
    return Steps.of(edges, values)
