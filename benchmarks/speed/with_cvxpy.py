"""Textbook ADMM written the usual way: CVXPY problems, built once, with parameters.

It is timed on a sample of a real run's slots, from that run's levels and curves. It sends no
messages and settles nothing, which is in its favour.
"""

import time
from typing import Any

import cvxpy as cp
import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.model import admm
from wattmesh.model.sites import BackEnd, FrontEnd
from wattmesh.runtime.bus import run_nodes
from wattmesh.runtime.node import memory_node
from wattmesh.runtime.plan import make_plan

SOLVERS = ("CLARABEL", "OSQP", "HIGHS", "SCS")
EVERY = 4  # slots


class Block:
    """An agent's problem. `target` is the other copy, shifted by the scaled dual."""

    def __init__(self, peers: list[str], penalty: float) -> None:
        self.peers = peers
        self.flows, self.target = cp.Variable(len(peers)), cp.Parameter(len(peers))
        self.pull = penalty / 2 * cp.sum_squares(self.flows - self.target)
        self.given: dict[str, cp.Parameter] = {}
        self.problem = cp.Problem(cp.Minimize(self.pull))

    def parameter(self, name: str) -> cp.Parameter:
        return self.given.setdefault(name, cp.Parameter())

    def solve(self, solver: str, target: list[float]) -> dict[str, float]:
        self.target.value = np.array(target)
        self.problem.solve(solver=solver)
        return dict(zip(self.peers, self.flows.value, strict=True))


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
    block.problem = cp.Problem(cp.Minimize(cost + block.pull), limits)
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
    block.problem = cp.Problem(cp.Minimize(cost + block.pull), limits)
    return block


class Textbook:
    def __init__(self, scenario: Scenario, penalty: float) -> None:
        cluster, hours = scenario.cluster, scenario.timeline.slot_hours
        self.penalty = penalty
        self.fronts = {s.name: front_end_block(scenario, s, penalty) for s in cluster.front_ends}
        self.backs = {s.name: back_end_block(scenario, s, penalty) for s in cluster.back_ends}
        self.ties = {tie.between: tie.capacity_mw * hours for tie in cluster.ties}
        self.gap_tolerances = {
            (site.name, peer): admm.gap_tolerance_mwh(
                site.capacity_mw * hours, edge.capacity_mw * hours
            )
            for site in cluster.back_ends
            for peer, edge in zip(
                self.backs[site.name].peers,
                (*cluster.links_of(site.name), *cluster.ties_of(site.name)),
                strict=True,
            )
        }

    def agree(self, solver: str, slot: dict[str, dict[str, float]]) -> int:
        for name, block in (self.fronts | self.backs).items():
            for key, parameter in block.given.items():
                parameter.value = slot[name][key]
        copies = dict.fromkeys(self.gap_tolerances, 0.0)
        duals, proposed = copies.copy(), copies.copy()
        for iteration in range(1, 10_000):
            targets = {key: copies[key] - duals[key] for key in copies}
            for name, block in self.fronts.items():
                sent = block.solve(solver, [targets[peer, name] for peer in block.peers])
                proposed.update({(peer, name): mwh for peer, mwh in sent.items()})
            for (first, second), most in self.ties.items():
                mean = (targets[second, first] - targets[first, second]) / 2
                proposed[second, first] = min(max(mean, -most), most)
                proposed[first, second] = -proposed[second, first]
            agreed = True
            for name, block in self.backs.items():
                own = block.solve(solver, [proposed[name, p] + duals[name, p] for p in block.peers])
                for peer, mwh in own.items():
                    key, price_tolerance = (name, peer), admm.PRICE_TOLERANCE * slot[name]["scale"]
                    agreed &= abs(proposed[key] - mwh) <= self.gap_tolerances[key]
                    agreed &= self.penalty * abs(mwh - copies[key]) <= price_tolerance
                    duals[key] += proposed[key] - mwh
                    copies[key] = mwh
            if agreed:
                return iteration
        raise RuntimeError(f"no agreement with {solver}")


def recorded_slots(scenario: Scenario) -> list[dict[str, dict[str, float]]]:
    """What each site knew in each slot of a run."""
    slots: dict[int, dict[str, dict[str, float]]] = {}
    nodes = [memory_node(part) for part in make_plan(scenario).parts]

    def record(name: str, books: Any) -> None:
        if now := books.situation:
            curves = now.curves
            prices = {"queue_price": curves.queue.prices[0], "scale": books.price_scale}
            prices["battery_price"] = curves.battery.prices[0] if curves.battery else 0.0
            slots.setdefault(now.slot, {})[name] = dict(now.observation) | dict(now.state) | prices

    for node in nodes:
        if books := getattr(node.machine, "books", None):
            node.listeners.append(lambda *_, name=node.name, books=books: record(name, books))
    run_nodes(nodes)
    return list(slots.values())


def seconds_per_slot(scenario: Scenario, penalty: float) -> tuple[str, float, float]:
    """The fastest solver's name, its CPU time a slot and its iterations a slot."""
    slots = recorded_slots(scenario)

    def measure(solver: str, every: int) -> tuple[float, float]:
        textbook, sample = Textbook(scenario, penalty), slots[::every]
        textbook.agree(solver, slots[0])  # compiles the problems
        began = time.process_time()
        iterations = sum(textbook.agree(solver, slot) for slot in sample)
        return (time.process_time() - began) / len(sample), iterations / len(sample)

    def trial(solver: str) -> float:
        try:
            return measure(solver, 12 * EVERY)[0]
        except (cp.SolverError, RuntimeError, TypeError):
            return float("inf")

    fastest = min(set(SOLVERS) & set(cp.installed_solvers()), key=trial)
    return fastest, *measure(fastest, EVERY)
