"""The same slots solved centrally and by four kinds of ADMM, and the primal gaps they leave."""

import time
from typing import NamedTuple

import numpy as np

from wattmesh.hosts.bus import run_nodes
from wattmesh.hosts.node import memory_node
from wattmesh.inputs.plan import make_plan
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.control import Tuning
from wattmesh.protocol.events import Event, Output, Received, Send
from wattmesh.protocol.messages import Answer, Proposal
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables
from wattmesh.storage.journal_tables import collect
from wattmesh.studies.central import run_central
from wattmesh.studies.results import PAPERS_LIMIT, CopyGap, MethodResult, accumulated_cost
from wattmesh.studies.variants import with_control

METHODS = ("central", "distributed", "truncated", "textbook", "textbook truncated")
SHORT_LIMIT = 3
LONGEST_LIMIT = 1_000  # the most iterations that the paper reports


class Solved(NamedTuple):
    tables: Tables
    method: MethodResult
    copy_gaps: list[CopyGap]


def textbook_penalty(scenario: Scenario) -> float:
    """A fifth of the mean price, per slot of a mean back end's work. The paper gives none."""
    backs = scenario.cluster.back_ends
    price = np.mean([np.abs(scenario.series[site.name]["buy_price"]).mean() for site in backs])
    size_mwh = np.mean([site.capacity_mw for site in backs]) * scenario.timeline.slot_hours
    return float(f"{0.2 * (price or 1.0) / (size_mwh or 1.0):.1g}")


def with_method(scenario: Scenario, name: str) -> tuple[Scenario, str]:
    """The scenario as a method runs it, and the method in words."""
    if name == "central":
        return scenario, "Each slot as one linear program"
    limit = {
        "distributed": scenario.control.max_iterations,
        "truncated": SHORT_LIMIT,
        "textbook": LONGEST_LIMIT,
        "textbook truncated": PAPERS_LIMIT,
    }[name]
    tuning, kind = scenario.control.tuning, "ADMM with a warm start and adaptive penalties"
    if name.startswith("textbook"):
        tuning = Tuning(textbook_penalty=textbook_penalty(scenario))
        kind = f"ADMM from a cold start with a fixed penalty of {tuning.textbook_penalty:g}"
    changed = with_control(scenario, max_iterations=limit, tuning=tuning)
    return changed, f"{kind}, cut at {limit:,} iterations"


def solve_by(name: str, scenario: Scenario) -> Solved:
    scenario, description = with_method(scenario, name)
    started, gaps = time.thread_time(), []
    if name == "central":
        tables = run_central(scenario)
    else:
        nodes = {spec.config.name: memory_node(spec) for spec in make_plan(scenario).specs}
        for site in scenario.cluster.back_ends if "truncated" in name else ():
            nodes[site.name].listeners.append(_CopyWatcher(name, scenario, site.name, gaps))
        run_nodes(list(nodes.values()))
        tables = collect({name: node.store for name, node in nodes.items()})
    seconds = time.thread_time() - started
    method = MethodResult(
        name,
        description,
        None if name == "central" else scenario.control.max_iterations,
        tables.iterations.tolist(),
        tables.outcomes.count("truncated"),
        accumulated_cost(tables).tolist(),
        summarise(tables)["cost"]["adjusted"],
        seconds,
    )
    return Solved(tables, method, [g for g in gaps if tables.outcomes[g.slot] == "truncated"])


class _CopyWatcher:
    """Listens at a back end for both copies of each flow in the last iteration allowed."""

    def __init__(self, method: str, scenario: Scenario, name: str, gaps: list[CopyGap]) -> None:
        self._method, self._name, self._gaps = method, name, gaps
        self._last = scenario.control.max_iterations
        cluster, hours = scenario.cluster, scenario.timeline.slot_hours
        self._flows = {k.front_end: ("link", k.capacity_mw * hours) for k in cluster.links_of(name)}
        self._flows |= {
            t.far_end(name): ("tie", t.capacity_mw * hours) for t in cluster.ties_of(name)
        }
        self._proposed: dict[str, float] = {}

    def __call__(self, event: Event, outputs: list[Output]) -> None:
        if isinstance(event, Received) and isinstance(event.message, Proposal):
            self._proposed |= event.message.copies_mwh
        for output in outputs:
            answer = output.message if isinstance(output, Send) else None
            if isinstance(answer, Answer) and answer.iteration == self._last:
                for peer, (own, *_) in answer.terms.items():
                    kind, capacity_mwh = self._flows[peer]
                    copies = self._proposed.get(peer, 0.0), own
                    place = answer.slot, kind, peer, self._name
                    self._gaps.append(CopyGap(self._method, *place, *copies, capacity_mwh))
