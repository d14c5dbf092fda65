"""A wall-clock run on this machine: its settings for this start, and its processes."""

from dataclasses import replace
from pathlib import Path

from wattmesh.hosts.bus import Progress
from wattmesh.hosts.local_run import run_in_folder
from wattmesh.inputs.live_settings import check_secrets
from wattmesh.inputs.plan import Plan
from wattmesh.inputs.scenario import Scenario
from wattmesh.live.connectors.registry import check_libraries
from wattmesh.live.wall_plan import check_repetition, plan_with
from wattmesh.model.errors import InputError
from wattmesh.protocol.configs import BackEndConfig, FrontEndConfig
from wattmesh.protocol.network import split_address
from wattmesh.results.tables import Tables
from wattmesh.storage.run_folder import process_folder
from wattmesh.storage.run_setup import check_same_plan
from wattmesh.storage.spec_files import write_live


def resumed_plan(folder: Path, stored: Plan, scenario: Scenario | None, actuate: bool) -> Plan:
    """Feeds, webhooks, connectors and retention may change with the scenario. Nothing else may."""
    live = stored.specs[0].live
    assert live is not None
    if scenario is None:
        if actuate:
            check_repetition(stored.specs)
        return _with_live_settings(stored, [{"actuate": actuate}] * len(stored.specs))
    timeline = scenario.timeline.model_copy(
        update={key: getattr(stored.run.timeline, key) for key in ("start", "slots")}
    )
    sites = (s.config for s in stored.specs if isinstance(s.config, FrontEndConfig | BackEndConfig))
    pasts, run = {site.name: site.setting.history for site in sites}, stored.run
    plan = plan_with(scenario, timeline, live.schedule, actuate, run.id, run.method, pasts)
    # A feed may take a file's place.
    specs = []
    for spec in stored.specs:
        feeds = scenario.live.feeds.get(spec.config.name, {})
        specs.append(replace(spec, series={k: v for k, v in spec.series.items() if k not in feeds}))
    stored = replace(stored, specs=tuple(specs))
    check_same_plan(folder, stored, plan)
    return plan


def ready_to_launch(plan: Plan, http: str | None) -> Plan:
    """The coordinator serves at `http`, and the others on the ports that follow."""
    addresses: list[str | None] = [None] * len(plan.specs)
    if http:
        try:
            first = split_address(http)[1]
            addresses = [f"{http.rpartition(':')[0]}:{first + n}" for n in range(len(addresses))]
            split_address(addresses[-1] or "")
        except ValueError as error:
            raise InputError(f"--http {http!r}: {error}.") from None
    for spec in plan.specs:
        assert spec.live is not None
        check_secrets(spec.live, spec.config.name)
        check_libraries(spec)
    return _with_live_settings(plan, [{"http": address} for address in addresses])


def run_live(folder: Path, plan: Plan, progress: Progress | None = None) -> Tables:
    """Store each process's live settings for this start, then run or resume the folder."""
    for spec in plan.specs:
        assert spec.live is not None
        write_live(spec.live, process_folder(folder, spec.config.name))
    return run_in_folder(folder, plan, progress=progress)


def _with_live_settings(plan: Plan, changes: list[dict[str, object]]) -> Plan:
    specs = (
        replace(spec, live=spec.live and spec.live.model_copy(update=change))
        for spec, change in zip(plan.specs, changes, strict=True)
    )
    return replace(plan, specs=tuple(specs))
