"""A wall-clock run on this machine: its settings for this start, and its processes."""

from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from wattmesh.hosts.bus import Progress
from wattmesh.hosts.launcher import run_processes
from wattmesh.inputs.live_settings import check_secrets
from wattmesh.inputs.plan import Plan
from wattmesh.inputs.scenario import Scenario
from wattmesh.live.wall_plan import check_repetition, plan_with
from wattmesh.model.errors import InputError, RunError
from wattmesh.protocol.network import split_address
from wattmesh.results.tables import Tables
from wattmesh.storage.journal import Journal, journal_path
from wattmesh.storage.run_folder import SUMMARY_FILE, export_results, process_folder
from wattmesh.storage.run_setup import check_same_plan
from wattmesh.storage.spec_files import write_live

MOST_SLOTS_EXPORTED = 5_000  # when a run is stopped; more would make Ctrl-C slow


def resumed(folder: Path, stored: Plan, scenario: Scenario | None, actuate: bool) -> Plan:
    """Feeds, webhooks and retention may change with the scenario. Nothing else may."""
    live = stored.specs[0].live
    assert live is not None
    if scenario is None:
        if actuate:
            check_repetition(stored.specs)
        return _changed(stored, [{"actuate": actuate}] * len(stored.specs))
    timeline = scenario.timeline.model_copy(
        update={key: getattr(stored.run.timeline, key) for key in ("start", "slots")}
    )
    plan = plan_with(scenario, timeline, live.schedule, actuate, stored.run.id, stored.run.method)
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
    return _changed(plan, [{"http": address} for address in addresses])


def run_live(folder: Path, plan: Plan, progress: Progress | None = None) -> Tables:
    """Run or resume a prepared folder."""
    for spec in plan.specs:
        assert spec.live is not None
        write_live(spec.live, process_folder(folder, spec.config.name))
    (folder / SUMMARY_FILE).unlink(missing_ok=True)
    try:
        run_processes(folder, plan, progress)
    except BaseException:
        # The first error is the one to show; `load_results` writes the tables if this does not.
        with suppress(InputError, RunError, OSError):
            config = plan.specs[0].config
            path = journal_path(process_folder(folder, config.name), config)
            with closing(Journal.read(path)) as ledger:
                is_short = ledger.slots_closed() <= MOST_SLOTS_EXPORTED
            if is_short:
                export_results(folder)
        raise
    return export_results(folder)


def _changed(plan: Plan, changes: list[dict[str, object]]) -> Plan:
    specs = (
        replace(spec, live=spec.live and spec.live.model_copy(update=change))
        for spec, change in zip(plan.specs, changes, strict=True)
    )
    return replace(plan, specs=tuple(specs))
