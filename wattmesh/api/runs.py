"""Runs, comparisons and sweeps. With `out`, each writes the folder that its command would."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from wattmesh import report
from wattmesh.api.policies import checked
from wattmesh.api.results import Result, result_of
from wattmesh.hosts.local_run import run_in_folder
from wattmesh.inputs.notes import InputNotes
from wattmesh.inputs.plan import Plan, make_plan
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import Policy
from wattmesh.storage.run_folder import write_results
from wattmesh.storage.run_setup import claimed, prepare_new
from wattmesh.studies import comparisons, folders, sweeps
from wattmesh.studies.contenders import POLICIES, check_names, run_named
from wattmesh.studies.variants import with_control
from wattmesh.studies.workers import Workers

OWN_POLICY = "custom"  # the name that a run of the user's policy goes by


def run(
    scenario: Scenario,
    policy: str | Policy | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Result:
    """Run a policy or a baseline in this process. Without `policy`, the scenario's own."""
    _check_scenario(scenario)
    own = None if isinstance(policy, str | None) else checked(policy)
    name = OWN_POLICY if own else str(policy or scenario.control.policy)
    check_names([] if own else [name])
    if out is None:
        return result_of(run_named(name, scenario, own))
    folder = Path(out)
    if own or name in POLICIES:
        plan = make_plan(with_control(scenario, policy=name))
        with claimed(folder):
            prepare_new(folder, plan, overwrite=overwrite)
            tables = run_in_folder(folder, plan, in_process=True, policy=own)
    else:
        tables = run_named(name, scenario)
        with claimed(folder):
            prepare_new(
                folder,
                Plan(tables.run, tables.cluster, (), InputNotes.of(scenario)),
                overwrite=overwrite,
            )
            write_results(folder, tables)
    report.write_run_report(folder, tables, thorough=True)
    return result_of(tables)


def compare(
    scenario: Scenario,
    policies: Sequence[str] | None = None,
    *,
    own: Mapping[str, Policy] = {},
    out: str | Path | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Result]:
    """By name. Without `policies`, every built-in policy and baseline. `own` adds the user's."""
    _check_scenario(scenario)
    names = policies.replace(",", " ").split() if isinstance(policies, str) else policies
    if names is not None and not all(isinstance(name, str) for name in names):
        raise InputError('policies takes names. Give your own as own={"mine": policy}.')
    own = {name: checked(policy) for name, policy in own.items()}
    with _reserved(out, overwrite):
        workers = Workers(jobs, scheduler)
        found = comparisons.compare(scenario, names, workers, own, gains=out is not None)
        if out is not None:
            folders.save_comparison(Path(out), found)
            report.write_comparison_report(Path(out), found)
    for name, reason in found.skipped.items():
        warnings.warn(f"{name} was left out: {reason}", stacklevel=2)
    return {name: Result(found.summaries[name], tables) for name, tables in found.tables.items()}


def sweep(
    scenario: Scenario,
    key: str,
    values: Iterable[sweeps.Value],
    policy: str | Policy | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> dict[sweeps.Value, Result]:
    """By value: one run for each value of a scenario's key."""
    if (remake := getattr(scenario, "remake", None)) is None:
        raise InputError("a sweep needs a scenario just as `load` or `build` returned it.")
    own = None if isinstance(policy, str | None) else checked(policy)
    name = policy if isinstance(policy, str | None) else OWN_POLICY
    warned = set(scenario.warnings)

    def load(overrides: Mapping[str, object]) -> Scenario:
        changed = remake(overrides)
        for warning in changed.warnings:
            if warning not in warned:
                warned.add(warning)
                warnings.warn(warning, stacklevel=4)
        return changed

    with _reserved(out, overwrite):
        found = sweeps.sweep(load, key, list(values), name, Workers(jobs, scheduler), own)
        if out is not None:
            folders.save_sweep(Path(out), found)
            report.write_sweep_report(Path(out), found)
    return dict(zip(found.values, map(Result, found.summaries, found.runs), strict=True))


def _reserved(out: str | Path | None, overwrite: bool) -> AbstractContextManager[None]:
    return nullcontext() if out is None else folders.reserved(Path(out), overwrite)


def _check_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"a {type(scenario).__name__} is not a scenario. Pass it to `load` or `build` first."
        )
