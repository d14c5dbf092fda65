"""Scenarios from files and from dictionaries."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

from wattmesh.inputs import scenario as inputs
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import build_scenario, load_scenario
from wattmesh.inputs.series.sources import Stamped, Values
from wattmesh.model.errors import InputError
from wattmesh.studies.sweeps import Loader, full_key


@dataclass(frozen=True, repr=False)
class Scenario(inputs.Scenario):
    """A checked scenario, which a sweep can make again with one value changed."""

    # `dataclasses.replace` leaves this out, so a changed copy is never taken for the original.
    remake: Loader | None = field(default=None, init=False, compare=False)

    def __repr__(self) -> str:
        cluster = self.cluster
        sites = f"{len(cluster.front_ends)} front ends, {len(cluster.back_ends)} back ends"
        return f"<Scenario {self.name!r}: {sites}, {self.timeline.slots} slots>"


def load(path: str | Path | None = None, overrides: Mapping[str, object] = {}) -> Scenario:
    """A scenario file, or without one the demo. `overrides` is like `{"slots": 288}`."""
    if path is None:
        return _made(demo_scenario, overrides)
    if isinstance(path, Mapping):
        raise InputError("`load` takes a file's path. Pass a dictionary to `build`.")
    return _made(partial(load_scenario, Path(path).absolute()), overrides)


def build(
    document: Mapping[str, Any], overrides: Mapping[str, object] = {}, folder: str | Path = "."
) -> Scenario:
    """A dictionary with the keys of a scenario file. Files that it names are found in `folder`."""
    if not isinstance(document, Mapping):
        raise InputError("`build` takes a dictionary. Pass a file's path to `load`.")
    return _made(partial(build_scenario, _plain(document, []), Path(folder).absolute()), overrides)


def _made(make: Loader, overrides: Mapping[str, object]) -> Scenario:
    fixed = {full_key(key): _plain(value, []) for key, value in overrides.items()}
    scenario = Scenario(**vars(make(fixed)))
    object.__setattr__(scenario, "remake", partial(_remade, make, fixed))
    for warning in scenario.warnings:
        warnings.warn(warning, stacklevel=3)
    return scenario


def _remade(make: Loader, fixed: dict[str, object], more: Mapping[str, object]) -> inputs.Scenario:
    return make({**fixed, **more})


def _plain(value: Any, labels: list[Any]) -> Any:
    """A copy with lists and numbers in place of NumPy's and pandas' arrays and scalars.

    `labels` keeps the first index that is not of times, with which any other must agree.
    """
    if isinstance(value, Mapping):
        return {key: _plain(item, [] if key == "daily" else labels) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, labels) for item in value]
    if hasattr(value, "coords") and getattr(value, "ndim", 0) == 1:  # xarray's
        value = value.to_series()
    if hasattr(value, "iloc") and value.ndim == 1 and len(value):
        if times := _times(value.index):
            return Stamped(times, _numbers(value))
        labels[:] = labels or value.index.tolist()
        if labels != value.index.tolist() or not value.index.is_monotonic_increasing:
            raise InputError(
                f"the index of the series {value.name!r} is not of times, and is out of order or "
                "differs from another's. Index each by time or, to take values by position, pass "
                "`.to_numpy()`."
            )
    return value.tolist() if hasattr(value, "tolist") else value


def _times(index: Any) -> list[datetime] | None:
    """Of an index of timestamps, periods, dates or ISO text."""
    labels = (index.to_timestamp() if hasattr(index, "to_timestamp") else index).tolist()
    with suppress(ValueError):
        if all(isinstance(label, str | date) for label in labels):
            return [datetime.fromisoformat(str(label)) for label in labels]
    return None


def _numbers(series: Any) -> Values:
    try:
        return series.to_numpy(dtype=float, na_value=math.nan, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"the series {series.name!r} must hold numbers. Convert it.") from None
