"""Policies and baselines side by side on one scenario."""

from collections.abc import Mapping, Sequence
from functools import partial

from wattmesh.inputs.notes import InputNotes
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import Policy
from wattmesh.studies.bills import sharing_gains
from wattmesh.studies.contenders import NAMES, POLICIES, check_names, run_named, why_cannot_run
from wattmesh.studies.results import Comparison
from wattmesh.studies.variants import with_ties_scaled
from wattmesh.studies.workers import ONE_AT_A_TIME, Workers


def compare(
    scenario: Scenario,
    names: Sequence[str] | None = None,
    workers: Workers = ONE_AT_A_TIME,
    own: Mapping[str, Policy] = {},
    gains: bool = True,
    greedy_threshold: float | None = None,
) -> Comparison:
    """Without `names`, all that can run on the scenario.

    With `gains`, each policy runs a second time with the ties closed, to show what sharing is
    worth to each site.
    """
    chosen, skipped = _choose(scenario, names, own)
    controllers = [name for name in chosen if name in POLICIES or name in own]
    shared = controllers if gains and scenario.cluster.ties else []
    closed = with_ties_scaled(scenario, 0)
    # Keyed by name and whether the ties are open. `no-sharing` is lyapunov's second run.
    twins = {name: ("no-sharing", True) if name == "lyapunov" else (name, False) for name in shared}
    order = [*((name, True) for name in controllers), *twins.values(), *((n, True) for n in chosen)]
    runs = workers.run(
        {
            (name, tied): partial(
                run_named, name, scenario if tied else closed, own.get(name), greedy_threshold
            )
            for name, tied in order
        }
    )
    return Comparison(
        {name: runs[name, True] for name in chosen},
        skipped,
        {name: sharing_gains(runs[name, True], runs[twin]) for name, twin in twins.items()},
        InputNotes.of(scenario),
    )


def _choose(
    scenario: Scenario, names: Sequence[str] | None, own: Mapping[str, Policy]
) -> tuple[list[str], dict[str, str]]:
    if taken := [name for name in own if name in NAMES]:
        raise InputError(f"{taken[0]!r} is built in. Give your own policy another name.")
    cluster = scenario.cluster
    pointless = () if cluster.front_ends else ("traditional", *["no-sharing"] * (not cluster.ties))
    usual = [name for name in NAMES if name not in pointless]
    wanted = list(dict.fromkeys([*own, *(usual if names is None else names)]))
    check_names(name for name in wanted if name not in own)
    if not wanted:
        raise InputError(f"there is nothing to compare. Name some of {', '.join(NAMES)}.")
    skipped = {name: reason for name in wanted if (reason := why_cannot_run(name, scenario))}
    if skipped and names is not None:
        name, reason = next(iter(skipped.items()))
        raise InputError(f"{name} cannot run on {scenario.name}: {reason}")
    return [name for name in wanted if name not in skipped], skipped
