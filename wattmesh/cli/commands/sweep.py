"""`wattmesh sweep`."""

from typing import Annotated

from typer import Option

from wattmesh.cli import study_options as shared


def command(
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=A,B,C",
            help="Such as v=0.1,0.5 or tie.capacity_mw=0,24 (every tie) or max_iterations=3,50 "
            "or back_end.NAME.battery.max_mwh=40,80.",
        ),
    ],
    scenario: shared.ScenarioFile = None,
    out: shared.Out = None,
    policy: Annotated[
        str | None,
        Option(metavar="NAME", help="A policy or a baseline. Default: the scenario's policy."),
    ] = None,
    slots: shared.Slots = None,
    max_iterations: shared.MaxIterations = None,
    solver: shared.Solver = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Run a scenario once for each value of one of its keys."""
    from wattmesh.cli.study_tables import print_sweep
    from wattmesh.model.errors import InputError
    from wattmesh.report import write_sweep_report
    from wattmesh.studies.folders import save_sweep
    from wattmesh.studies.sweeps import parse_variation, sweep

    if len(vary) > 1:
        raise InputError("a sweep varies one key. Give --vary once, and run one sweep for each.")
    key, values = parse_variation(vary[0])
    fixed = shared.overrides(slots, max_iterations, solver)
    out = shared.results_folder(out, scenario, "-sweep")
    with shared.workers_for(out, overwrite, jobs, scheduler) as workers:
        found = sweep(shared.sweep_loader(scenario, fixed), key, values, policy, workers)
        save_sweep(out, found)
        report = write_sweep_report(out, found)
    print_sweep(found)
    print(f"Report: {report}")
