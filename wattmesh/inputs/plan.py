"""Splitting a scenario into what each process may know."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from wattmesh.inputs.known.news import News, warmup_slots
from wattmesh.inputs.known.terms import Knowledge
from wattmesh.inputs.live_settings import Live
from wattmesh.inputs.notes import InputNotes
from wattmesh.inputs.scenario import Scenario, SiteSeries
from wattmesh.model.frozen import unchecked
from wattmesh.model.methods import LATEST_METHOD
from wattmesh.model.policies.base import BackEndSetting, FrontEndSetting, PublicConstants
from wattmesh.model.policies.lyapunov import largest_v, storage_v
from wattmesh.model.quantities import (
    OBSERVATIONS,
    Observation,
)
from wattmesh.model.sites import GRID_OPERATOR, Cluster
from wattmesh.protocol.configs import (
    BackEndConfig,
    Clock,
    Config,
    CoordinatorConfig,
    Edge,
    FrontEndConfig,
    GridOperatorConfig,
    Run,
)
from wattmesh.protocol.messages import Role

_OBSERVED: dict[str, Callable[..., Observation]] = {
    role: unchecked(kind) for role, kind in OBSERVATIONS.items()
}


@dataclass(frozen=True)
class ProcessSpec:
    """One process's share of a scenario."""

    config: Config
    series: SiteSeries = field(default_factory=dict)
    live: Live | None = None  # on the wall clock
    known: Mapping[str, Knowledge] = field(default_factory=dict)

    @cached_property
    def news(self) -> News:
        assert isinstance(self.config, FrontEndConfig | BackEndConfig)
        setting = self.config.setting
        return News(self.known, setting.timeline, warmup_slots(setting.history))

    def observation(self, slot: int) -> Observation:
        """What a site sees in a slot, where all of it comes from its series."""
        seen = {key: values.item(slot) for key, values in self.series.items()}
        observed = _OBSERVED[self.config.role]  # the series were checked when they were read
        return observed(**seen, ahead=self.news(slot)) if self.known else observed(**seen)


@dataclass(frozen=True)
class Plan:
    run: Run
    cluster: Cluster
    specs: tuple[ProcessSpec, ...]  # the coordinator's first
    inputs: InputNotes = field(default_factory=InputNotes)


def public_constants(scenario: Scenario, clock: Clock = "simulated") -> PublicConstants:
    control, cluster = scenario.control, scenario.cluster
    largest_mw = max(site.capacity_mw for site in cluster.back_ends)
    if control.policy != "lyapunov":
        return PublicConstants(largest_capacity_mw=largest_mw, v=control.v)
    if cluster.front_ends:
        v = control.v or largest_v(cluster, scenario.timeline.slot_hours)
    else:
        v = control.v or storage_v(cluster, scenario.price_range)
    return PublicConstants(
        largest_capacity_mw=largest_mw,
        v=v,
        # A live run cannot know its prices' range unless it is declared.
        price_range=control.price_range if clock == "wall" else scenario.price_range,
    )


def make_plan(
    scenario: Scenario,
    clock: Clock = "simulated",
    run_id: str | None = None,
    snapshot_slots: int | None = None,
    method: int = LATEST_METHOD,
) -> Plan:
    """Real processes on the wall clock need more: see `live.wall_plan`."""
    cluster, timeline = scenario.cluster, scenario.timeline
    run = Run(
        id=run_id or secrets.token_hex(4),
        scenario=scenario.name,
        currency=scenario.currency,
        timeline=timeline,
        control=scenario.control,
        clock=clock,
        method=method,
    )
    if snapshot_slots:
        run = run.model_copy(update={"snapshot_slots": snapshot_slots})
    constants = public_constants(scenario, clock)

    def history(name: str) -> dict[str, tuple[float, ...]]:
        return {key: tuple(past.tolist()) for key, past in scenario.history.get(name, {}).items()}

    def share(config: FrontEndConfig | BackEndConfig) -> ProcessSpec:
        name = config.name
        return ProcessSpec(config, scenario.series[name], known=scenario.known.get(name, {}))

    specs = []
    for site in cluster.front_ends:
        setting = FrontEndSetting(
            site=site,
            links=cluster.links_of(site.name),
            timeline=timeline,
            constants=constants,
            history=history(site.name),
        )
        specs.append(share(FrontEndConfig(run=run, setting=setting)))
    with_deadline = {site.name for site in cluster.front_ends if site.deadline}
    for site in cluster.back_ends:
        setting = BackEndSetting(
            site=site,
            links=cluster.links_of(site.name),
            ties=cluster.ties_of(site.name),
            timeline=timeline,
            constants=constants,
            history=history(site.name),
        )
        promised = tuple(k.front_end for k in setting.links if k.front_end in with_deadline)
        config = BackEndConfig(run=run, setting=setting, promised=promised)
        specs.append(share(config))
    links = tuple(
        Edge(source=link.front_end, target=link.back_end, capacity_mw=link.capacity_mw)
        for link in cluster.links
    )
    ties = tuple(
        Edge(source=tie.between[0], target=tie.between[1], capacity_mw=tie.capacity_mw)
        for tie in cluster.ties
    )
    agents: dict[str, Role] = {spec.config.name: spec.config.role for spec in specs}
    if ties:
        specs.append(ProcessSpec(GridOperatorConfig(run=run, ties=ties)))
        agents[GRID_OPERATOR] = "grid_operator"
    coordinator = CoordinatorConfig(run=run, agents=agents, links=links, ties=ties)
    return Plan(run, cluster, (ProcessSpec(coordinator), *specs), InputNotes.of(scenario))
