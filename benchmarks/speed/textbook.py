"""Against textbook ADMM: a cold start, one fixed penalty, no truncation, a solve every time."""

from collections.abc import Iterator

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.control import MAX_ITERATIONS

from .clusters import timed_run, tuned, week

SLOTS = 576  # the first two days: textbook ADMM is too slow for more
PENALTIES = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)


def _ours(solver: str, slots: int = SLOTS) -> Scenario:
    return week("pjm-2", slots, policy="lyapunov", solver=solver)


def _textbook(solver: str, penalty: float, slots: int = SLOTS, reuse: bool = False) -> Scenario:
    scenario = week("pjm-2", slots, policy="lyapunov", solver=solver, max_iterations=MAX_ITERATIONS)
    return tuned(scenario, textbook_penalty=penalty, reuse_active_set=reuse)


def against_textbook() -> Iterator[str]:
    """CPU time on two days of pjm-2 under lyapunov, all with the same tolerances."""
    from .with_cvxpy import seconds_per_slot

    runs = {penalty: timed_run(_textbook("direct", penalty)) for penalty in PENALTIES}
    means = {penalty: summary["iterations"]["mean"] for penalty, (_, summary) in runs.items()}
    best = min(means, key=means.__getitem__)
    yield "textbook iterations by penalty: " + ", ".join(
        f"{p:g}: {n:.1f}" for p, n in means.items()
    )
    ours = {solver: timed_run(_ours(solver)) for solver in ("highs", "direct")}
    rivals = [
        ("highs", "textbook", timed_run(_textbook("highs", best))[0]),
        ("highs", "textbook with our reuse", timed_run(_textbook("highs", best, reuse=True))[0]),
        ("direct", "textbook", runs[best][0]),
    ]
    for solver, rival, theirs in rivals:
        seconds, summary = ours[solver]
        yield (
            f"{solver}: {1e3 * seconds / SLOTS:.1f} ms and {summary['iterations']['mean']:.1f} "
            f"iterations a slot, {1 - seconds / theirs:.0%} less time than {rival}"
        )
    name, theirs, iterations = seconds_per_slot(_ours("direct"), best)
    yield f"CVXPY with {name}: {1e3 * theirs:.0f} ms and {iterations:.1f} iterations a slot"
    for solver, (seconds, _) in ours.items():
        yield f"{solver}: {theirs * SLOTS / seconds:.1f} times faster than CVXPY"
