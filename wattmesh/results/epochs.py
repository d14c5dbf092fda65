"""Tables whose cluster changed. Code for one cluster is applied to each epoch in turn."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from wattmesh.model.sites import Cluster
from wattmesh.results.tables import Array, Tables


def spans(tables: Tables) -> list[tuple[int, int, Cluster]]:
    """Each epoch's first slot, the first after it, and its cluster."""
    if not tables.epochs:
        return [(0, tables.slots, tables.cluster)]
    ends = [*(epoch.first_slot for epoch in tables.epochs[1:]), tables.slots]
    return [(e.first_slot, end, e.cluster) for e, end in zip(tables.epochs, ends, strict=True)]


def until(tables: Tables, end: int, cluster: Cluster) -> Tables:
    """The first slots, as if they had all been under this cluster. What an epoch adds to these
    is its cost, since a month's peak depends on the slots before it."""
    return _rows(tables, slice(end), cluster) if tables.epochs else tables


def stitched(tables: Tables, by_slot: Callable[[Tables], dict[str, Array]]) -> dict[str, Array]:
    """Each epoch's own rows of these arrays. One that an epoch lacks is zero there."""
    whole: dict[str, Array] = {}
    for first, end, cluster in spans(tables):
        for key, rows in by_slot(until(tables, end, cluster)).items():
            whole.setdefault(key, np.zeros((tables.slots, *rows.shape[1:])))[first:end] = rows[
                first:
            ]
    return whole


def parts(tables: Tables) -> Iterator[Tables]:
    """Each epoch as a run of its own, whose first corrections bring in the levels before it."""
    for first, end, cluster in spans(tables):
        if not first:
            yield until(tables, end, cluster)
            continue
        part = _rows(tables, slice(first, end), cluster)
        start = {"start": tables.run.timeline.utc_time(first), "slots": None}
        timeline = tables.run.timeline.model_copy(update=start)
        part.run, part.first_slot = tables.run.model_copy(update={"timeline": timeline}), first
        initial = [site.battery.initial_mwh if site.battery else 0.0 for site in cluster.back_ends]
        for own, whole, level, assumed in (
            (part.front_ends, tables.front_ends, "queue", 0.0),
            (part.back_ends, tables.back_ends, "queue", 0.0),
            (part.back_ends, tables.back_ends, "battery", initial),
        ):
            corrections = own[f"{level}_correction_mwh"] = own[f"{level}_correction_mwh"].copy()
            corrections[0] += whole[f"{level}_mwh"][first - 1] - assumed
        yield part


def _rows(tables: Tables, rows: slice, cluster: Cluster) -> Tables:
    cut: dict[str, Any] = {
        field.name: value[rows]
        for field in fields(tables)
        if isinstance(value := getattr(tables, field.name), np.ndarray | list)
    }
    for side in ("front_ends", "back_ends"):
        cut[side] = {column: values[rows] for column, values in getattr(tables, side).items()}
    return replace(tables, **cut, cluster=cluster, epochs=())
