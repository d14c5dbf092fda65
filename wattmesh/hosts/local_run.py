"""Running a plan on this machine, in memory or into a folder."""

import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from wattmesh.agents.agent import Agent
from wattmesh.hosts.bus import Progress, run_nodes
from wattmesh.hosts.logs import log_file, make_logger
from wattmesh.hosts.node import memory_node, stored_node
from wattmesh.hosts.stepped import SteppedSite
from wattmesh.inputs.plan import Plan, make_plan
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import InputError, RunError
from wattmesh.model.policies.base import Policy
from wattmesh.results.tables import Tables
from wattmesh.storage.journal import Journal, journal_path
from wattmesh.storage.run_folder import (
    SUMMARY_FILE,
    export_results,
    log_path,
    process_folder,
    trace_path,
)
from wattmesh.storage.table_stores import table_stores

MOST_SLOTS_EXPORTED = 5_000  # when a wall-clock run is stopped; more would make Ctrl-C slow


def run_in_memory(scenario: Scenario, policy: Policy | None = None) -> Tables:
    """The same tables as any run. Sites with no link or tie have nothing to agree on, and so go
    through their slots without messages."""
    started, plan, cluster = time.perf_counter(), make_plan(scenario), scenario.cluster
    assert scenario.timeline.slots is not None
    tables = Tables.blank(plan.run, cluster, scenario.timeline.slots)
    stores = table_stores([spec.config for spec in plan.specs], tables)
    parts = list(zip(plan.specs, stores, strict=True))
    if cluster.links or cluster.ties:
        nodes = [memory_node(spec, policy, store) for spec, store in parts]
        for node in nodes:
            if isinstance(node.machine, Agent):
                node.machine.trusts_peers = True
        run_nodes(nodes)
    else:
        for spec, store in parts[1:]:
            if spec.config.role == "front_end" and not (policy or spec.series["demand_mw"].any()):
                continue  # its rows stay zero. A lone site's file from 0.2.0 has such a one
            site = SteppedSite(spec, policy)
            for slot in range(tables.slots):
                site.see(slot, {}, 0.0)
                store.append([site.close({})])
    tables.seconds = time.perf_counter() - started
    return tables


def run_in_folder(
    folder: Path,
    plan: Plan,
    in_process: bool = False,
    policy: Policy | None = None,
    progress: Progress | None = None,
    patience_seconds: float | None = None,
) -> Tables:
    """Run or resume a prepared folder. However it ends, the finished slots are written out.

    `patience_seconds` is how long processes wait for a silent one, in place of the plan's.
    """
    (folder / SUMMARY_FILE).unlink(missing_ok=True)
    try:
        if in_process:
            _run_in_process(folder, plan, policy, progress)
        else:
            from wattmesh.hosts.launcher import run_processes

            run_processes(folder, plan, progress, patience_seconds)
    except BaseException:
        # The first error is the one to show; `load_results` writes the tables if this does not.
        with suppress(InputError, RunError, OSError):
            if plan.run.clock != "wall" or _slots_settled(folder, plan) <= MOST_SLOTS_EXPORTED:
                export_results(folder)
        raise
    return export_results(folder)


def _slots_settled(folder: Path, plan: Plan) -> int:
    config = plan.specs[0].config
    with closing(Journal.read(journal_path(process_folder(folder, config.name), config))) as ledger:
        return ledger.slots_closed()


def _run_in_process(
    folder: Path, plan: Plan, policy: Policy | None, progress: Progress | None
) -> None:
    with ExitStack() as stack:
        stream = stack.enter_context(log_file(log_path(folder, "in-process")))
        nodes = []
        for spec in plan.specs:
            name = spec.config.name
            log = make_logger(name, stream)
            state, trace = process_folder(folder, name), trace_path(folder, name)
            node = stored_node(spec, state, trace, log, policy=policy)
            nodes.append(stack.enter_context(closing(node)))
            log.info("started", run=plan.run.id, slot=node.store.slots_closed())
        run_nodes(nodes, progress)
