"""Running a plan on this machine, in memory or into a folder."""

from contextlib import ExitStack, closing, suppress
from pathlib import Path

from wattmesh.hosts.bus import Progress, run_nodes
from wattmesh.hosts.logs import log_file, make_logger
from wattmesh.hosts.node import memory_node, stored_node
from wattmesh.inputs.plan import Plan, make_plan
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import InputError, RunError
from wattmesh.model.policies.base import Policy
from wattmesh.results.tables import Tables
from wattmesh.storage.journal import Journal, journal_path
from wattmesh.storage.journal_tables import collect
from wattmesh.storage.run_folder import (
    SUMMARY_FILE,
    export_results,
    log_path,
    process_folder,
    trace_path,
)
from wattmesh.storage.store import ResultStore

MOST_SLOTS_EXPORTED = 5_000  # when a wall-clock run is stopped; more would make Ctrl-C slow


def run_in_memory(
    scenario: Scenario, policy: Policy | None = None, progress: Progress | None = None
) -> Tables:
    """The same machines and the same tables as any run, with nothing written."""
    nodes = [memory_node(spec, policy, ResultStore) for spec in make_plan(scenario).specs]
    run_nodes(nodes, progress)
    return collect({node.name: node.store for node in nodes})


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
