"""One back end's side of ADMM, worked by hand. Its tolerances are 0.1 MWh and 0.5 per MWh."""

import random

import pytest

from wattmesh.model.admm import consensus as admm
from wattmesh.model.admm import penalties
from wattmesh.model.admm.consensus import Consensus, Scales
from wattmesh.model.control import Tuning
from wattmesh.model.problem import OUTLET, WORK, Flow, SlotProblem, Variable
from wattmesh.model.solvers.direct import DirectSolver

# It can run 10 MWh and queue none, and energy costs 50 either way.
PROBLEM = SlotProblem(
    (
        Variable("processed", 0.0, [(10.0, 0.0)], ((WORK, -1.0), (OUTLET, -1.0))),
        Variable("grid", -100.0, [(200.0, 50.0)], ((OUTLET, 1.0),)),
    ),
    (
        Flow("one", 0.0, 8.0, 0.0, WORK),
        Flow("two", 0.0, 8.0, 0.0, WORK),
        Flow("far", -2.0, 2.0, 0.0, OUTLET),
    ),
    (0.0, 0.0),
)
USUAL = 2.0


def consensus(last_flows, room_mwh=10.0, **tuning):
    return Consensus(PROBLEM, last_flows, room_mwh, Scales(10.0, 50.0), Tuning(**tuning))


def iterate(side, proposed):
    proximals = side.proximals(proposed)
    return side.update(proximals, DirectSolver(PROBLEM).flows(proximals))


def test_a_slot_starts_from_the_last_flows_at_their_marginal_prices():
    assert consensus({"one": 5.0, "far": -1.0}).terms == [
        pytest.approx((5, 50, USUAL / 64)),
        pytest.approx((0, 50, USUAL / 64)),
        pytest.approx((-1, -50, USUAL / 64)),
    ]


@pytest.mark.parametrize(
    ("proposed_mwh", "difference", "error"),
    [(0, 3, 0), (0, -3, 3), (8, -3, 0), (8, 3, 3), (4, 3, 3), (4, -3, 3)],
)
def test_only_a_price_that_would_move_a_proposal_is_an_error(proposed_mwh, difference, error):
    assert admm.price_error(PROBLEM.flows[0], proposed_mwh, difference) == error


@pytest.mark.parametrize(("proposed_mwh", "dual"), [(0.0, 0), (1e-12, 0), (1.0, 16)])
def test_a_flow_that_lands_on_its_bound_needs_no_second_look(proposed_mwh, dual):
    side = consensus({}, textbook_penalty=USUAL)
    side.terms[:] = [(5.0, 50.0, USUAL), (4.0, 50.0, USUAL), (0.0, -50.0, USUAL)]
    assert iterate(side, [proposed_mwh, 4.0, 0.0]) == pytest.approx((0, dual), abs=1e-9)


def test_work_that_there_is_no_room_for_must_agree_more_closely():
    """The back end takes 10 of the 10.1 MWh, so each copy is half a tolerance short."""
    last, proposed = {"one": 4.9, "two": 4.9}, [5.05, 5.05, 0.0]
    assert iterate(consensus(last, room_mwh=16.0), proposed).primal == pytest.approx(0.5)
    assert iterate(consensus(last, room_mwh=10.0), proposed).primal == pytest.approx(5)


def test_a_gap_that_does_not_close_doubles_the_penalty_up_to_its_range():
    penalty, seen = USUAL / 16, []
    for last_gap in (0.0, *[5.0] * 20):
        seen.append(penalty := penalties.adapted(penalty, USUAL, 5.0, last_gap, 0.0))
    assert seen[0] == USUAL / 2 and seen[3] == 2 * seen[2] and seen[-1] == USUAL * 4096
    for last_gap in (10.0, -5.0):
        assert penalties.adapted(USUAL, USUAL, 5.0, last_gap, 0.0) == USUAL


def test_both_sides_end_with_one_fixed_penalty_as_the_proof_of_convergence_needs():
    rng, side, history = random.Random(0), consensus({}), []
    for _ in range(admm.FROZEN_FROM + 20):
        proposed = [rng.choice([f.lower, f.upper, f.upper / 3]) for f in PROBLEM.flows]
        history.append(([t[2] for t in side.terms], [p[2] for p in side.proximals(proposed)]))
        iterate(side, proposed)
    assert any(theirs != own for theirs, own in history[: admm.FROZEN_FROM])
    last = history[-1][0]
    assert min(last) >= USUAL * (1 - 1e-12)
    assert history[admm.FROZEN_FROM :] == [(last, last)] * 20


def test_agreed_flows_are_rounded_and_work_is_rounded_up():
    side = consensus({})
    assert side.rounded([1.23451, 7.99999, -1.23454]) == [1.2346, 8.0, -1.2345]
    for noise in (-1e-11, 0.0, 1e-11):
        assert side.rounded([5 + noise, abs(noise), 1.00005 + noise]) == [5.0, 0.0, 1.0]
