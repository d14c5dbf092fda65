"""Processor time per agent, on larger and smaller clusters made of copies of a scenario's sites."""

import time
from collections import defaultdict
from dataclasses import replace
from statistics import fmean

import numpy as np

from wattmesh.hosts.bus import run_nodes
from wattmesh.hosts.machines import make_machine
from wattmesh.hosts.node import Node
from wattmesh.inputs.plan import ProcessSpec, make_plan
from wattmesh.inputs.scenario import Scenario, SiteSeries
from wattmesh.model.policies.lyapunov import front_end_shift_mwh
from wattmesh.model.quantities import Observation
from wattmesh.model.sites import COORDINATOR, Cluster, Link, Tie
from wattmesh.protocol.configs import BackEndConfig, FrontEndConfig
from wattmesh.protocol.events import Event, Send
from wattmesh.storage.journal_tables import collect
from wattmesh.storage.store import MemoryStore
from wattmesh.studies.convergence import with_method
from wattmesh.studies.results import Timing
from wattmesh.studies.variants import lyapunov_v, with_control

SIZES = (2, 5, 10, 20)
TIMED_METHODS = ("distributed", "textbook", "textbook truncated")
SLOTS = 12
# As in the paper: two back ends while the front ends vary, and three front ends the other way.
_FIXED_BACK_ENDS, _FIXED_FRONT_ENDS = 2, 3
_STAGGER_SLOTS = 37  # between the series of two copies of a site, so that they differ


def time_cluster(scenario: Scenario, varied: str, size: int, method: str) -> Timing:
    fronts, backs = (
        (size, _FIXED_BACK_ENDS) if varied == "front ends" else (_FIXED_FRONT_ENDS, size)
    )
    scaled, _ = with_method(resized(scenario, fronts, backs), method)
    buy_prices = [scaled.series[site.name]["buy_price"] for site in scaled.cluster.back_ends]
    nodes = [_TimedNode(spec, float(np.mean(buy_prices))) for spec in make_plan(scaled).specs]
    run_nodes(nodes)
    tables = collect({node.name: node.store for node in nodes})
    seconds = [node.seconds / tables.slots for node in nodes if node.name != COORDINATOR]
    iterations = float(tables.iterations.mean())
    return Timing(varied, fronts, backs, method, iterations, fmean(seconds), max(seconds))


def resized(scenario: Scenario, fronts: int, backs: int) -> Scenario:
    """Every front end is linked to every back end, and ties, if there are any, form a ring.

    A front end keeps the total capacity of its links. Its demand is lowered where there are more
    front ends to a back end than in the scenario.
    """
    old, old_slots = scenario.cluster, scenario.timeline.slots or SLOTS
    slots = min(SLOTS, old_slots)
    load = min(1.0, (backs / fronts) / (len(old.back_ends) / len(old.front_ends)))
    series: dict[str, SiteSeries] = {}
    sites, origins = defaultdict(list), {}
    for kind, count, models in (("front", fronts, old.front_ends), ("back", backs, old.back_ends)):
        for index in range(count):
            copy, which = divmod(index, len(models))
            name, model = f"{kind}-{index + 1}", models[which]
            taken = (old_slots // 2 + copy * _STAGGER_SLOTS + np.arange(slots)) % old_slots
            series[name] = {
                key: values[taken] * (load if key == "demand_mw" else 1.0)
                for key, values in scenario.series[model.name].items()
            }
            sites[kind].append(model.model_copy(update={"name": name}))
            origins[name] = model.name
    costs = {(link.front_end, link.back_end): link.cost for link in old.links}
    links = [
        Link(
            front_end=front.name,
            back_end=back.name,
            capacity_mw=sum(k.capacity_mw for k in old.links_of(origins[front.name])) / backs,
            cost=costs.get(
                (origins[front.name], origins[back.name]), max(costs.values(), default=0)
            ),
        )
        for front in sites["front"]
        for back in sites["back"]
    ]
    names = [site.name for site in sites["back"]]
    ring = [(names[index - 1], names[index]) for index in range(backs <= 2, backs) if old.ties]
    ties = [Tie(between=ends, capacity_mw=fmean(t.capacity_mw for t in old.ties)) for ends in ring]
    return replace(
        with_control(scenario, v=lyapunov_v(scenario), warmup_days=0.0),
        timeline=scenario.timeline.model_copy(update={"slots": slots}),
        cluster=Cluster(
            front_ends=tuple(sites["front"]),
            back_ends=tuple(sites["back"]),
            links=tuple(links),
            ties=tuple(ties),
        ),
        series=series,
        history={},
        known={},
    )


class _TimedNode(Node):
    """Its queue starts at lyapunov's equilibrium for `price`, since empty queues agree at once."""

    def __init__(self, spec: ProcessSpec, price: float) -> None:
        source = spec.observation

        def observe(slot: int) -> Observation:
            level = {} if slot else {"measured_queue_mwh": _equilibrium_queue_mwh(spec, price)}
            return source(slot).model_copy(update=level)

        super().__init__(make_machine(spec.config), MemoryStore(spec.config), observe)
        self.seconds = 0.0

    def handle(self, event: Event) -> list[Send]:
        started = time.thread_time()
        sends = super().handle(event)
        self.seconds += time.thread_time() - started
        return sends


def _equilibrium_queue_mwh(spec: ProcessSpec, price: float) -> float:
    config = spec.config
    assert isinstance(config, FrontEndConfig | BackEndConfig)
    setting, hours = config.setting, config.run.timeline.slot_hours
    constants = setting.constants
    if setting.site.deadline:
        return 0.0
    if isinstance(config, BackEndConfig):
        shift_mwh = config.setting.site.capacity_mw * hours
    else:
        shift_mwh = front_end_shift_mwh(setting.links, constants.largest_capacity_mw, hours)
    return min(shift_mwh + (constants.v or 0.0) * max(price, 0.0), setting.site.queue_mwh)
