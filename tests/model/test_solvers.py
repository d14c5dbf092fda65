"""The two solvers against each other, and HiGHS's answers against their check."""

import random

import pytest

from tests.clusters import random_curves, random_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.back_end import BackEndModel
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.problem import OUTLET, WORK, Flow, SlotProblem, Variable
from wattmesh.model.solvers import highs
from wattmesh.model.solvers.checked import CheckedSolver, SolveCounts
from wattmesh.model.solvers.direct import DirectSolver
from wattmesh.model.solvers.highs import HighsSolver
from wattmesh.model.solvers.scaled import Point
from wattmesh.model.state import SiteState, Situation


def random_problems(seed):
    """Each site's problem in each slot, from levels that are in range, at a limit or outside."""
    rng = random.Random(seed)
    for spec in make_plan(random_scenario(seed)).specs:
        kind = {"front_end": FrontEndModel, "back_end": BackEndModel}.get(spec.config.role)
        if kind is None:
            continue
        model = kind(spec.config.setting, spec.config.run.control)
        site, hours = model.site, spec.config.run.timeline.slot_hours
        battery = getattr(site, "battery", None)
        for slot in range(12):
            state = SiteState(
                queue_mwh=site.queue_mwh * rng.choice([0, 1, rng.random(), rng.uniform(0, 1.3)]),
                battery_mwh=battery.max_mwh * rng.choice([1, rng.uniform(0, 1.2)])
                if battery
                else 0,
            )
            now = Situation(slot, state, spec.observation(slot), random_curves(site, slot))
            problem = model.problem(now)
            proximals = [
                (
                    rng.uniform(-250, 250),
                    rng.uniform(f.lower, f.upper),
                    2 ** rng.uniform(-8, 6) / hours,
                )
                for f in problem.flows
            ]
            yield problem, proximals
            yield problem.with_flows_fixed({}), []


def objective(problem, proximals, solution):
    pairs = zip(proximals, solution.flows, strict=True)
    admm = sum(price * x + rho / 2 * (x - anchor) ** 2 for (price, anchor, rho), x in pairs)
    return problem.cost(solution) + admm


def assert_satisfies(problem, solution, tolerance):
    supplied = [0.0] * len(problem.demands)
    for variable, value in zip(problem.variables, solution.values, strict=True):
        assert variable.lower - tolerance <= value <= variable.upper + tolerance
        for balance, coefficient in variable.terms:
            supplied[balance] += coefficient * value
    for flow, value in zip(problem.flows, solution.flows, strict=True):
        assert flow.lower <= value <= flow.upper
        supplied[flow.balance] += flow.sign * value
    assert supplied == pytest.approx(problem.demands, abs=tolerance)


def test_a_net_supply_is_what_the_site_would_give_to_one_more_flow_at_that_price():
    rng, compared = random.Random(0), 0
    for problem, proximals in (found for seed in range(6) for found in random_problems(seed)):
        for balance, curve in DirectSolver(problem).net_supplies(proximals).items():
            mwh = curve.quantities[0] + curve.span * rng.uniform(0.05, 0.95)
            taker = Flow("taker", -1e4, 1e4, 0.0, balance, -1.0)
            terms = [*proximals, (-curve.line_at(mwh)[0], mwh, 1.0)]
            given = DirectSolver(problem.with_flows([*problem.flows, taker])).flows(terms)[-1]
            assert given == pytest.approx(mwh, abs=1e-6)
            compared += 1
    assert compared > 200


def test_the_solvers_agree_on_random_sites_and_curves():
    solved = answered = burning = 0
    for seed in range(40):
        for problem, proximals in random_problems(seed):
            size = max(variable.upper - variable.lower for variable in problem.variables) or 1
            direct = DirectSolver(problem).solve(proximals)
            assert_satisfies(problem, direct, 1e-8 * size)
            solved += 1
            if (theirs := HighsSolver(problem).solve(proximals)) is None:
                continue
            answered += 1
            assert_satisfies(problem, theirs, 1e-5 * size)
            assert direct.flows == pytest.approx(theirs.flows, abs=1e-4 * size), seed
            best = objective(problem, proximals, theirs)
            assert objective(problem, proximals, direct) == pytest.approx(best, abs=1e-4 * size), (
                seed
            )
            values = problem.named(direct)
            burning += min(values.get("charged", 0), values.get("discharged", 0)) > 1e-6
    assert answered > 0.99 * solved
    assert burning > 20, "the case that couples charge and discharge must be among them"


def test_a_reused_active_set_gives_the_optimum_and_spares_highs():
    rng, calls, solves = random.Random(0), 0, 0
    for seed in range(8):
        for problem, proximals in random_problems(seed):
            reusing, direct = HighsSolver(problem), DirectSolver(problem)
            size = max((flow.upper for flow in problem.flows), default=0)
            for _ in range(5 if proximals else 0):
                proximals = [
                    (price + rng.gauss(0, 5), anchor, penalty * rng.choice([0.125, 1, 2]))
                    for price, anchor, penalty in proximals
                ]
                if answer := reusing.solve(proximals):
                    assert answer.flows == pytest.approx(
                        direct.solve(proximals).flows, abs=1e-4 * size
                    )
                    solves += 1
            calls += reusing.calls
    assert calls < 0.6 * solves


def test_a_trade_is_the_clipped_mean_for_both_solvers():
    problem = SlotProblem((), (Flow("a", -2.0, 2.0), Flow("b", -2.0, 2.0)), ())
    proximals = [(3.0, 1.0, 2.0), (-50.0, 0.0, 1.0)]
    for solver in (DirectSolver, HighsSolver):
        assert solver(problem).solve(proximals).flows == pytest.approx([-0.5, 2.0], abs=1e-6)


def test_highs_gives_the_same_bits_whatever_it_solved_before():
    problems = list(random_problems(3))
    forwards = [HighsSolver(problem).solve(proximals) for problem, proximals in problems]
    backwards = [HighsSolver(problem).solve(proximals) for problem, proximals in reversed(problems)]
    assert forwards == backwards[::-1]


def running_site(queue_price, solar_mwh):
    """Holds 3 MWh of work and can run 10; buys at 50 and sells at 40."""
    variables = (
        Variable("processed", 0.0, [(10.0, 0.0)], ((WORK, -1.0), (OUTLET, -1.0))),
        Variable("queue_change", -3.0, [(20.0, queue_price)], ((WORK, -1.0),)),
        Variable("grid", -30.0, [(30.0, 40.0), (30.0, 50.0)], ((OUTLET, 1.0),)),
    )
    return SlotProblem(variables, (), (0.0, -solar_mwh))


@pytest.mark.parametrize(
    ("queue_price", "solar_mwh", "work_cost", "energy_price"),
    [
        (70, 0, 50, 50),  # runs all it has, so more work costs the energy to run it
        (70, 5, 40, 40),  # the same while exporting
        (45, 2, 45, 45),  # runs on solar alone, which is then worth what waiting costs
        (30, 2, 30, 40),  # sells its solar and lets work wait
    ],
)
def test_marginal_prices_worked_by_hand(queue_price, solar_mwh, work_cost, energy_price):
    prices = DirectSolver(running_site(queue_price, solar_mwh)).marginal_prices()
    assert prices == pytest.approx((-work_cost, energy_price))


@pytest.mark.parametrize("fault", ["gives up", "wrong optimum", "infeasible", "nan"])
def test_the_direct_solver_answers_when_highs_does_not(monkeypatch, fault):
    problem = running_site(queue_price=70, solar_mwh=0)
    honest = HighsSolver._run

    def faulty(self, objective):
        columns, prices = honest(self, objective._replace(costs=[-c for c in objective.costs]))
        return {
            "gives up": None,
            "wrong optimum": Point(columns, prices),
            "infeasible": Point([0.0] * len(columns), prices),
            "nan": Point([float("nan")] * len(columns), prices),
        }[fault]

    counts = SolveCounts()
    assert CheckedSolver(problem, "highs", counts).solve().values == pytest.approx([3, -3, 3])
    assert counts.fallbacks == 0
    monkeypatch.setattr(highs.HighsSolver, "_run", faulty)
    assert CheckedSolver(problem, "highs", counts).solve().values == pytest.approx([3, -3, 3])
    assert (counts.solves, counts.fallbacks) == (2, 1)
