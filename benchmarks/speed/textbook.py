"""Against textbook ADMM: a cold start, one fixed penalty, no truncation, a solve every time."""

from collections.abc import Callable, Iterator
from statistics import median

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.control import MAX_ITERATIONS

from .clusters import POLICIES, timed_run, tuned, week

SLOTS = 576  # the first two days: textbook ADMM is too slow for more
PENALTIES = (1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0)
ROUNDS = 3


def _ours(policy: str, solver: str) -> Scenario:
    return week("pjm-2", SLOTS, policy=policy, solver=solver)


def _textbook(policy: str, solver: str, penalty: float, reuse: bool = False) -> Scenario:
    scenario = week("pjm-2", SLOTS, policy=policy, solver=solver, max_iterations=MAX_ITERATIONS)
    return tuned(scenario, textbook_penalty=penalty, reuse_active_set=reuse)


def _iterations(scenario: Scenario) -> float:
    return timed_run(scenario)[1]["iterations"]["mean"]


def _timer(scenario: Scenario) -> Callable[[], float]:
    return lambda: timed_run(scenario)[0] / SLOTS


def against_textbook() -> Iterator[str]:
    """CPU time on two days of pjm-2, all with the same stopping rule; medians of turns taken."""
    for policy in POLICIES:
        yield from (f"{policy}: {line}" for line in _against_textbook(policy))


def _against_textbook(policy: str) -> Iterator[str]:
    means = {penalty: _iterations(_textbook(policy, "direct", penalty)) for penalty in PENALTIES}
    best = min(means, key=means.__getitem__)
    listed = ", ".join(f"{penalty:g}: {mean:.1f}" for penalty, mean in means.items())
    yield f"{_iterations(_ours(policy, 'direct')):.1f} iterations; textbook by penalty {listed}"
    timers = {
        "textbook highs": _timer(_textbook(policy, "highs", best)),
        "highs": _timer(_ours(policy, "highs")),
        "textbook highs with our reuse": _timer(_textbook(policy, "highs", best, reuse=True)),
        "textbook direct": _timer(_textbook(policy, "direct", best)),
        "direct": _timer(_ours(policy, "direct")),
    }
    pairs = [(rival.split()[1], rival) for rival in timers if rival.startswith("textbook")]
    if policy == "lyapunov":  # the CVXPY problems have the paper's flat curves
        from .with_cvxpy import TimedTextbook

        cvxpy = TimedTextbook(_ours(policy, "direct"), best)
        timers["CVXPY"] = cvxpy.seconds_per_slot
        pairs += [("highs", "CVXPY"), ("direct", "CVXPY")]
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(ROUNDS)]
    if "CVXPY" in timers:
        yield f"CVXPY is fastest with {cvxpy.solver}, and takes {cvxpy.iterations:.1f} iterations"
    for ours, rival in pairs:
        own, theirs = (median(turn[name] for turn in rounds) for name in (ours, rival))
        yield (
            f"{ours} {1e3 * own:.1f} ms a slot, {rival} {1e3 * theirs:.1f}: "
            f"{1 - own / theirs:.0%} less time, {theirs / own:.1f} times faster"
        )
