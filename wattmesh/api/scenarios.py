"""Scenarios from files and from dictionaries."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from wattmesh.inputs import scenario as inputs
from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import build_scenario, load_scenario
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
    return _made(partial(build_scenario, _plain(document), Path(folder).absolute()), overrides)


def _made(make: Loader, overrides: Mapping[str, object]) -> Scenario:
    fixed = {full_key(key): _plain(value) for key, value in overrides.items()}
    scenario = Scenario(**vars(make(fixed)))
    object.__setattr__(scenario, "remake", partial(_remade, make, fixed))
    for warning in scenario.warnings:
        warnings.warn(warning, stacklevel=3)
    return scenario


def _remade(make: Loader, fixed: dict[str, object], more: Mapping[str, object]) -> inputs.Scenario:
    return make({**fixed, **more})


def _plain(value: Any) -> Any:
    """A copy with lists and numbers in place of NumPy's and pandas' arrays and scalars."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
