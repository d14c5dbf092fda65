"""Textbook ADMM written the usual way: CVXPY problems, built once, with parameters.

It is timed on a sample of a real run's slots, from that run's levels and curves. It sends no
messages and settles nothing, which is in its favour. It stops by the product's own rule.
"""

import time

import cvxpy as cp
import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.admm.consensus import Consensus, link_proximal, tie_proximal
from wattmesh.model.control import Tuning
from wattmesh.model.problem import ProximalTerm
from wattmesh.model.sites import BackEnd, FrontEnd
from wattmesh.model.state import Situation

from .recording import Slot, recorded_run

SOLVERS = ("CLARABEL", "OSQP", "HIGHS", "SCS")
EVERY = 4  # slots


class Block:
    """An agent's problem. `target` is the other copy, shifted by the scaled dual."""

    def __init__(self, peers: list[str], penalty: float) -> None:
        self.peers = peers
        self.flows, self.target = cp.Variable(len(peers)), cp.Parameter(len(peers))
        self.proximal = penalty / 2 * cp.sum_squares(self.flows - self.target)
        self.given: dict[str, cp.Parameter] = {}
        self.problem = cp.Problem(cp.Minimize(self.proximal))

    def parameter(self, name: str) -> cp.Parameter:
        return self.given.setdefault(name, cp.Parameter())

    def start(self, now: Situation) -> None:
        curves = now.curves
        known = dict(now.observation) | dict(now.state) | {"queue_price": curves.queue.prices[0]}
        known["battery_price"] = curves.battery.prices[0] if curves.battery else 0.0
        for key, parameter in self.given.items():
            parameter.value = known[key]

    def solve(self, solver: str, proximals: list[ProximalTerm]) -> list[float]:
        self.target.value = np.array(
            [anchor - price / penalty for price, anchor, penalty in proximals]
        )
        self.problem.solve(solver=solver)
        return self.flows.value.tolist()


def front_end_block(scenario: Scenario, site: FrontEnd, penalty: float) -> Block:
    links, hours = scenario.cluster.links_of(site.name), scenario.timeline.slot_hours
    block = Block([link.back_end for link in links], penalty)
    given, sent, accepted = block.parameter, block.flows, cp.Variable(nonneg=True)
    change = accepted - cp.sum(sent)
    cost = given("queue_price") * change - site.reject_cost * accepted
    cost += np.array([link.cost for link in links]) @ sent
    limits = [sent >= 0, sent <= np.array([link.capacity_mw * hours for link in links])]
    limits += [accepted <= given("demand_mw") * hours]
    limits += [given("queue_mwh") + change >= 0, given("queue_mwh") + change <= site.queue_mwh]
    block.problem = cp.Problem(cp.Minimize(cost + block.proximal), limits)
    return block


def back_end_block(scenario: Scenario, site: BackEnd, penalty: float) -> Block:
    cluster, hours, battery = scenario.cluster, scenario.timeline.slot_hours, site.battery
    assert battery is not None
    links, ties = cluster.links_of(site.name), cluster.ties_of(site.name)
    block = Block([k.front_end for k in links] + [t.far_end(site.name) for t in ties], penalty)
    given, work, energy = block.parameter, block.flows[: len(links)], block.flows[len(links) :]
    run, bought, sold, charged, discharged, curtailed = (cp.Variable(nonneg=True) for _ in range(6))
    queued = cp.sum(work) - run
    stored = battery.charge_efficiency * charged - discharged / battery.discharge_efficiency
    solar = given("solar_mw") * hours
    cost = given("buy_price") * bought - given("sell_price") * sold
    cost += battery.wear_cost * (charged + discharged)
    cost += given("queue_price") * queued + given("battery_price") * stored
    most = np.array([edge.capacity_mw * hours for edge in (*links, *ties)])
    limits = [
        run == bought - sold + discharged - charged + solar - curtailed + cp.sum(energy),
        block.flows <= most,
        block.flows >= np.where(np.arange(len(most)) < len(links), 0, -most),
        run <= site.capacity_mw * hours,
        charged <= battery.charge_mw * hours,
        discharged <= battery.discharge_mw * hours,
        curtailed <= solar,
        given("queue_mwh") + queued >= 0,
        given("queue_mwh") + queued <= site.queue_mwh,
        given("battery_mwh") + stored >= battery.min_mwh,
        given("battery_mwh") + stored <= battery.max_mwh,
    ]
    block.problem = cp.Problem(cp.Minimize(cost + block.proximal), limits)
    return block


class Textbook:
    def __init__(self, scenario: Scenario, penalty: float) -> None:
        cluster, hours = scenario.cluster, scenario.timeline.slot_hours
        self.penalty = penalty
        self.fronts = {s.name: front_end_block(scenario, s, penalty) for s in cluster.front_ends}
        self.backs = {s.name: back_end_block(scenario, s, penalty) for s in cluster.back_ends}
        self.ties = {tie.between: tie.capacity_mw * hours for tie in cluster.ties}

    def agree(self, solver: str, slot: Slot) -> int:
        for name, block in (self.fronts | self.backs).items():
            block.start(slot[name].now)
        tuning, sides = Tuning(textbook_penalty=self.penalty), {}
        for name in self.backs:
            model, now, price_scale = slot[name]
            scales = model.scales(now, price_scale)
            sides[name] = Consensus(model.problem(now), {}, model.room_mwh(now), scales, tuning)
        for iteration in range(1, 10_000):
            terms = {
                (name, peer): term
                for name, block in self.backs.items()
                for peer, term in zip(block.peers, sides[name].terms, strict=True)
            }
            proposed = {}
            for name, block in self.fronts.items():
                sent = block.solve(
                    solver, [link_proximal(terms[peer, name]) for peer in block.peers]
                )
                proposed |= {(p, name): mwh for p, mwh in zip(block.peers, sent, strict=True)}
            for (first, second), most in self.ties.items():
                price, anchor, penalty = tie_proximal(terms[first, second], terms[second, first])
                proposed[second, first] = min(max(anchor - price / penalty, -most), most)
                proposed[first, second] = -proposed[second, first]
            agreed = True
            for name, block in self.backs.items():
                proximals = sides[name].proximals([proposed[name, peer] for peer in block.peers])
                agreed &= sides[name].update(proximals, block.solve(solver, proximals)).agreed
            if agreed:
                return iteration
        raise RuntimeError(f"no agreement with {solver}")


class TimedTextbook:
    """With whichever of CVXPY's solvers is fastest on a trial."""

    def __init__(self, scenario: Scenario, penalty: float) -> None:
        self._scenario, self._penalty = scenario, penalty
        self._slots = recorded_run(scenario)[1]
        self.solver = min(set(SOLVERS) & set(cp.installed_solvers()), key=self._trial)
        self.iterations = 0.0  # a slot, in the last measurement

    def seconds_per_slot(self) -> float:
        return self._measure(self.solver, EVERY)

    def _measure(self, solver: str, every: int) -> float:
        textbook, sample = Textbook(self._scenario, self._penalty), self._slots[::every]
        textbook.agree(solver, sample[0])  # compiles the problems
        began = time.process_time()
        self.iterations = sum(textbook.agree(solver, slot) for slot in sample) / len(sample)
        return (time.process_time() - began) / len(sample)

    def _trial(self, solver: str) -> float:
        try:
            return self._measure(solver, 12 * EVERY)
        except (cp.SolverError, RuntimeError, AttributeError):
            return float("inf")
