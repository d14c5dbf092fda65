"""One back end's side of ADMM, worked by hand. Its tolerances are 0.1 MWh and 0.5 per MWh."""

import random

import pytest

from wattmesh.model.admm import consensus as admm
from wattmesh.model.admm.consensus import Residuals, Scales
from wattmesh.model.admm.quoted import QuotedConsensus, next_stiffness
from wattmesh.model.admm.quotes import Quoter, tie_quotes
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
    start = PROBLEM, last_flows, room_mwh, Scales(10.0, 50.0), Tuning(**tuning)
    return QuotedConsensus(*start, {"far": 2.0})


def iterate(side, proposed, quotes=()):
    proximals = side.proximals(proposed, quotes)
    return side.update(proximals, side.admitted(proximals, DirectSolver(PROBLEM).flows(proximals)))


def test_a_slot_starts_from_the_last_flows_at_their_marginal_prices():
    assert consensus({"one": 5.0, "far": -1.0}).terms == [
        pytest.approx((5, 50, USUAL / 512)),
        pytest.approx((0, 50, USUAL / 512)),
        pytest.approx((-1, -50, USUAL / 2)),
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


@pytest.mark.parametrize(
    ("stiffness", "last", "now", "expected"),
    [
        (16.0, (5, 0), (5, 0), 24),  # the gap stays
        (16.0, (5, 0), (-6, 0), 24),  # it swings wider
        (4096.0, (5, 0), (5, 0), 4096),
        (16.0, (5, 0), (1.2, 0), 8),  # it closes
        (16.0, (5, 0), (-4, 0), 8),
        (1.0, (0.5, 2), (0.5, 2), 0.7),  # both copies drift
        (1.0, (5, 2), (0.5, 2), 1),
    ],
)
def test_stiffness_follows_a_flow_that_makes_no_progress(stiffness, last, now, expected):
    assert next_stiffness(stiffness, Residuals(*now), Residuals(*last)) == pytest.approx(expected)


def test_both_sides_end_with_one_fixed_penalty_as_the_proof_of_convergence_needs():
    rng, side, history = random.Random(0), consensus({}), []
    for _ in range(admm.FROZEN_FROM + 20):
        proposed = [rng.choice([f.lower, f.upper, f.upper / 3]) for f in PROBLEM.flows]
        quotes = [(rng.uniform(-90, 90), rng.uniform(0.1, 9)) for _ in proposed]
        proximals = side.proximals(proposed, quotes)
        history.append(([t[2] for t in side.terms], [p[2] for p in proximals]))
        iterate(side, proposed, quotes)
    assert any(theirs != own for theirs, own in history[: admm.FROZEN_FROM])
    last = history[-1][0]
    assert min(last) >= USUAL * (1 - 1e-12)
    assert history[admm.FROZEN_FROM :] == [(last, last)] * 20


def test_short_room_goes_to_the_link_that_pays_most_at_the_price_of_the_other():
    """It could run 10 MWh, but has pledged 6."""
    side = consensus({}, room_mwh=6.0)
    iterate(side, [4.0, 8.0, 0.0], [(300.0, 1e6), (200.0, 1e-3), (-50.0, 1.0)])
    assert [term[:2] for term in side.terms[:2]] == [
        pytest.approx((4, 200), rel=1e-3),
        pytest.approx((2, 200), rel=1e-3),
    ]


def quotes(proximals, problem=PROBLEM):
    starts = [(price, mwh, USUAL) for price, mwh, _ in proximals]
    return Quoter(problem, starts, {"far": 2.0}, 16.0).quotes(proximals)


def test_a_flow_at_its_bound_is_quoted_at_the_price_that_would_move_it():
    """It is offered 20 and 80 for work that costs it 50, and energy at 10."""
    found = quotes([(-20.0, 0.0, 1.0), (-80.0, 8.0, 1.0), (10.0, 2.0, 1.0)])
    assert [price for price, _ in found] == pytest.approx([-50, -50, 50])


def test_a_bound_that_only_the_site_knows_is_quoted_as_a_kink():
    limited = PROBLEM.with_flows([*PROBLEM.flows[:2], Flow("far", -2.0, 0.5, 0.0, OUTLET)])
    price, slope = quotes([(-50.0, 1.0, 1.0), (-50.0, 1.0, 1.0), (10.0, 0.5, 1.0)], limited)[2]
    assert price == pytest.approx(10) and slope > 10 * USUAL


def test_the_slope_is_small_on_a_flat_and_large_where_nothing_else_can_give_way():
    energy = (50.0, 0.0, 1.0)
    with_room = quotes([(-50.0, 2.0, 1.0), (-50.0, 2.0, 1e6), energy])[0]
    full = quotes([(-70.0, 5.0, 1.0), (-70.0, 5.0, 1e6), energy])[0]
    other_gives_way = quotes([(-70.0, 5.0, 1.0), (-70.0, 5.0, 1.0), energy])[0]
    assert with_room[1] < USUAL / 50 and full[1] > 50 * USUAL
    assert other_gives_way == pytest.approx((-70, 1.4), rel=0.05)  # the other's slope, and caution


@pytest.mark.parametrize("wild", [(1e18, 1e30), (-1e18, 1e30), (1e18, 1e-30), (0.0, 1e-30)])
def test_wild_quotes_leave_every_figure_fit_to_send(wild):
    rng, side = random.Random(0), consensus({})
    for _ in range(admm.FROZEN_FROM + 10):
        proposed = [rng.uniform(flow.lower, flow.upper) for flow in PROBLEM.flows]
        assert max(iterate(side, proposed, [wild, (50.0, 1.0), wild])) < 1e18
        for flow, term in zip(PROBLEM.flows, side.terms, strict=True):
            assert flow.lower <= term[0] <= flow.upper
            assert abs(term[1]) < 1e18 and 1e-30 < term[2] < 1e30
    assert abs(tie_quotes(((0.0, -50.0, 1.0), (0.0, *wild)), 2.0)[0][0]) < 1e18


def test_agreed_flows_are_rounded_and_work_is_rounded_up():
    side = consensus({})
    assert side.rounded([1.23451, 7.99999, -1.23454]) == [1.2346, 8.0, -1.2345]
    for noise in (-1e-11, 0.0, 1e-11):
        assert side.rounded([5 + noise, abs(noise), 1.00005 + noise]) == [5.0, 0.0, 1.0]
