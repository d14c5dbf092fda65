"""Running a plan on this machine, in memory or into a folder."""

from contextlib import ExitStack, closing, suppress
from pathlib import Path

from ..inputs.scenario import Scenario
from ..model.errors import InputError, RunError
from ..model.policies.base import Policy
from .bus import Progress, run_nodes
from .collecting import collect
from .folder import SUMMARY_FILE, export_results, log_path, process_folder, trace_path
from .logs import log_file, make_logger
from .node import memory_node, stored_node
from .plan import Plan, make_plan
from .store import ResultStore
from .tables import Tables


def run_in_memory(
    scenario: Scenario, policy: Policy | None = None, progress: Progress | None = None
) -> Tables:
    """The same machines and the same tables as any run, with nothing written."""
    nodes = [memory_node(part, policy, ResultStore) for part in make_plan(scenario).parts]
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
            from .launcher import run_processes

            run_processes(folder, plan, progress, patience_seconds)
    except BaseException:
        # The first error is the one to show; `load_results` writes the tables if this cannot.
        with suppress(InputError, RunError, OSError):
            export_results(folder)
        raise
    return export_results(folder)


def _run_in_process(
    folder: Path, plan: Plan, policy: Policy | None, progress: Progress | None
) -> None:
    with ExitStack() as stack:
        stream = stack.enter_context(log_file(log_path(folder, "in-process")))
        nodes = []
        for part in plan.parts:
            name = part.config.name
            log = make_logger(name, stream)
            state, trace = process_folder(folder, name), trace_path(folder, name)
            node = stored_node(part, state, trace, log, policy=policy)
            nodes.append(stack.enter_context(closing(node)))
            log.info("started", run=plan.run.id, slot=node.store.slots_closed())
        run_nodes(nodes, progress)
