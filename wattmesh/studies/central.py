"""A policy without ADMM: the agents' own problems of each slot, stacked into one linear program."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wattmesh.hosts.stepped import SteppedSite
from wattmesh.inputs.plan import ProcessSpec, make_plan
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.policies.base import Policy
from wattmesh.model.problem import WORK, SlotProblem
from wattmesh.model.sites import Cluster
from wattmesh.model.solvers.linear import LinearProgram, Solver
from wattmesh.results.tables import Array, Tables
from wattmesh.storage.table_stores import table_stores

# Of a back end under a limit: the most work that it takes, energy that it gives, and that it takes.
Pledges = tuple[float, float, float] | None


class _Site(SteppedSite):
    def __init__(self, spec: ProcessSpec, policy: Policy | None) -> None:
        super().__init__(spec, policy)
        self.promised = getattr(spec.config, "promised", ())

    def pledges(self) -> Pledges:
        slot = self.model.slot(self.now)
        return (slot.room_mwh, *slot.trade_range_mwh) if slot.headroom.is_limited else None


def run_central(scenario: Scenario, policy: Policy | None = None) -> Tables:
    """What the distributed run would give if ADMM were exact. Its tables have no iterations."""
    started, plan, cluster = time.perf_counter(), make_plan(scenario), scenario.cluster
    fronts, backs = (
        [_Site(spec, policy) for spec in plan.specs if spec.config.role == role]
        for role in ("front_end", "back_end")
    )
    assert scenario.timeline.slots is not None
    tables = Tables.blank(plan.run, cluster, scenario.timeline.slots)
    shared, solver, sites = SharedFlows(cluster), Solver(), (*fronts, *backs)
    stores = table_stores([spec.config for spec in plan.specs[1 : 1 + len(sites)]], tables)
    for slot in range(tables.slots):
        problems = _problems(slot, fronts, backs)
        flows = shared.solve(problems, solver, {site.name: site.pledges() for site in backs})
        tables.work_mwh[slot], tables.energy_mwh[slot] = np.split(flows, [len(cluster.links)])
        for site, store in zip(sites, stores, strict=True):
            store.append([site.close(shared.of(site.name, flows))])
    tables.solver["solves"] += tables.slots
    tables.seconds = time.perf_counter() - started
    return tables


def _problems(slot: int, fronts: list[_Site], backs: list[_Site]) -> dict[str, SlotProblem]:
    """Back ends look first, because front ends hear what they announce and the service offered."""
    problems = {}
    announced: dict[str, dict[str, Any]] = {site.name: {} for site in fronts}
    services: dict[str, dict[str, float]] = {site.name: {} for site in fronts}
    for site in backs:
        site.see(slot, {}, 0.0)
        problems[site.name] = site.model.problem(site.now)
        for front_end, mwh in site.model.services_mwh(site.now, site.promised).items():
            services[front_end][site.name] = mwh
        for front_end in site.model.links_mwh if site.now.curves.announce else ():
            announced[front_end][site.name] = site.now.curves.announce
    for site in fronts:
        site.see(slot, announced[site.name], sum(services[site.name].values()))
        problems[site.name] = site.model.problem(site.now, (), services[site.name])
    return problems


class SharedFlows:
    """One column for each link, then for each tie, in place of two copies."""

    def __init__(self, cluster: Cluster) -> None:
        self._count = len(cluster.links) + len(cluster.ties)
        self._columns: dict[str, dict[str, tuple[int, float]]] = {
            site.name: {} for site in (*cluster.front_ends, *cluster.back_ends)
        }
        edges = [(link.front_end, link.back_end, 1.0) for link in cluster.links]
        edges += [(*tie.between, -1.0) for tie in cluster.ties]  # its first end sees an export
        for column, (source, target, sign) in enumerate(edges):
            self._columns[source][target] = column, sign
            self._columns[target][source] = column, 1.0

    def of(self, name: str, flows: Array) -> dict[str, float]:
        """By peer: work sent or received, and energy imported."""
        return {peer: sign * flows.item(at) for peer, (at, sign) in self._columns[name].items()}

    def solve(
        self,
        problems: Mapping[str, SlotProblem],
        solver: Solver,
        pledges: Mapping[str, Pledges] = {},
    ) -> Array:
        columns = [[-np.inf, np.inf, 0.0] for _ in range(self._count)]  # lower, upper, cost
        demands: list[float] = []
        entries: list[tuple[int, int, float]] = []
        for name, problem in problems.items():
            first = len(demands)
            demands += problem.demands
            for flow in problem.flows:
                at, sign = self._columns[name][flow.peer]
                lower, upper, cost = columns[at]
                least, most = sorted((sign * flow.lower, sign * flow.upper))
                columns[at] = [max(lower, least), min(upper, most), cost + flow.cost]
                if flow.balance is not None:
                    entries.append((first + flow.balance, at, sign * flow.sign))
            for variable in problem.variables:
                for balance, coefficient in variable.terms:
                    demands[first + balance] -= coefficient * variable.lower
                for width, price in variable.segments:
                    entries += [(first + row, len(columns), c) for row, c in variable.terms]
                    columns.append([0.0, width, price])
        program = LinearProgram()
        program.columns((len(columns),), *np.array(columns).T)
        program.rows(np.array(demands))
        rows, places, coefficients = np.array(entries).T
        program.add(rows.astype(int), places.astype(int), coefficients)
        for name, pledged in pledges.items():
            if pledged:
                self._hold_to(program, name, problems[name], pledged)
        return solver.solve(program).values[: self._count]

    def _hold_to(
        self, program: LinearProgram, name: str, problem: SlotProblem, pledged: Sequence[float]
    ) -> None:
        """Work, exports and imports each sum to no more than is pledged."""
        totals = program.rows(np.array(pledged), at_most=True)
        for flow in problem.flows:
            at, sign = self._columns[name][flow.peer]
            for total, way in ((0, 1),) if flow.balance == WORK else ((1, -1), (2, 1)):
                part, row = program.columns((1,), 0, np.inf, 0), program.rows(np.zeros(1), True)
                program.add(row, np.array([at]), sign * way)
                program.add(row, part, -1.0)
                program.add(totals[[total]], part)
