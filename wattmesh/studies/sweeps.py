"""One run for each value of a scenario's key."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from wattmesh.inputs.notes import InputNotes
from wattmesh.inputs.scenario import Scenario
from wattmesh.inputs.schema import keys_of
from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import Policy
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables
from wattmesh.studies.contenders import USING_V, check_names, run_named, why_cannot_run
from wattmesh.studies.results import Sweep, accumulated_cost
from wattmesh.studies.workers import ONE_AT_A_TIME, Workers

Value = bool | int | float | str
Loader = Callable[[Mapping[str, object]], Scenario]  # given the values to override

_SHORT_KEYS = {
    **{key: f"{table}.{key}" for table in ("time", "control") for key in keys_of(table)},
    **dict.fromkeys(("tie", "ties", "tie_capacity", "tie_capacity_mw"), "tie.capacity_mw"),
    "iterations": "control.max_iterations",
}


def full_key(key: str) -> str:
    return _SHORT_KEYS.get(key.strip().lower().replace("-", "_"), key.strip())


def parse_variation(text: str) -> tuple[str, list[Value]]:
    """KEY=A,B,C. A site's name may hold an equals sign, and a value may not."""
    key, _, listed = text.rpartition("=")
    cells = [cell.strip() for cell in listed.split(",")]
    if not key.strip() or not all(cells):
        raise InputError(
            f"--vary {text!r} is not KEY=A,B,C. Write, for example, --vary v=0.1,0.2,0.5 or "
            "--vary tie.capacity_mw=0,12,24."
        )
    return full_key(key), [_typed(cell) for cell in cells]


def _typed(cell: str) -> Value:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            if math.isfinite(number := kind(cell)):
                return number
    return cell


def sweep(
    load: Loader,
    key: str,
    values: Sequence[Value],
    policy: str | None = None,
    workers: Workers = ONE_AT_A_TIME,
    own: Policy | None = None,
) -> Sweep:
    """`policy` may be a baseline. Without it the scenario's own runs, or lyapunov where V varies.

    With `own`, it is only that policy's label. Every value is checked before any is run.
    """
    key = full_key(key)
    if not all(isinstance(value, Value | np.generic) for value in values):
        raise InputError(
            f"each value for {key} must be one number or text. To try whole lists or tables, "
            "build a scenario for each."
        )
    values = list(dict.fromkeys(v.item() if isinstance(v, np.generic) else v for v in values))
    if not values:
        raise InputError(f"there are no values for {key}. Give at least one.")
    check_names([policy] if policy and not own else [])
    if key == "control.v" and not own and (policy := policy or "lyapunov") not in USING_V:
        raise InputError(f"{policy} does not use V. Choose one of {', '.join(USING_V)}.")
    if key == "control.policy" and policy:
        raise InputError(f"the policy is both varied and fixed as {policy}. Leave one out.")
    tasks, inputs = {}, None
    for value in values:
        try:
            scenario = load({key: value})
        except InputError as error:
            raise InputError(f"with {key} = {value}: {error}") from None
        name = policy or scenario.control.policy
        if reason := why_cannot_run(name, scenario):
            raise InputError(f"with {key} = {value}: {reason}")
        tasks[value] = partial(run_named, name, scenario, own)
        inputs = inputs or InputNotes.of(scenario)
    return replace(sweep_of(key, workers.run(tasks)), inputs=inputs)


def sweep_of(key: str, runs: Mapping[Value, Tables]) -> Sweep:
    tables = list(runs.values())
    return Sweep(
        key,
        list(runs),
        [summarise(run) for run in tables],
        tables[0].run.timeline,
        [accumulated_cost(run).tolist() for run in tables],
        tables,
    )
