"""A run in memory, with what each site knew in each slot."""

from collections import defaultdict
from typing import Any, NamedTuple

from wattmesh.hosts.bus import run_nodes
from wattmesh.hosts.node import Node, memory_node
from wattmesh.inputs.plan import make_plan
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.back_end import BackEndModel
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.state import Situation
from wattmesh.results.tables import Tables
from wattmesh.storage.journal_tables import collect

MODELS = {"front_end": FrontEndModel, "back_end": BackEndModel}


class Site(NamedTuple):
    model: Any
    now: Situation
    price_scale: float


Slot = dict[str, Site]  # by name


def recorded_run(scenario: Scenario) -> tuple[Tables, list[Slot]]:
    slots: dict[int, Slot] = defaultdict(dict)

    def watch(node: Node) -> None:
        config, accounts = node.store.config, node.machine.accounts
        model = MODELS[config.role](config.setting, config.run.control)

        def record(*_: object) -> None:
            if now := accounts.situation:
                slots[now.slot][node.name] = Site(model, now, accounts.price_scale)

        node.listeners.append(record)

    nodes = [memory_node(spec) for spec in make_plan(scenario).specs]
    for node in nodes:
        if node.store.config.role in MODELS:
            watch(node)
    run_nodes(nodes)
    return collect({node.name: node.store for node in nodes}), list(slots.values())
