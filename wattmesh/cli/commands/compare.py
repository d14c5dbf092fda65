"""`wattmesh compare`."""

from typing import Annotated

from typer import Option

from wattmesh.cli import study_options as shared


def command(
    scenario: shared.ScenarioFile = None,
    out: shared.Out = None,
    policies: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Default: adaptive, lyapunov, offline, mpc, no-sharing, greedy, traditional "
            "and immediate.",
        ),
    ] = None,
    slots: shared.Slots = None,
    max_iterations: shared.MaxIterations = None,
    solver: shared.Solver = None,
    greedy_threshold: Annotated[
        float | None,
        Option(metavar="PRICE", help="greedy charges under it. Default: the lower quartile."),
    ] = None,
    no_gains: Annotated[
        bool, Option("--no-gains", help="Skip the runs that show each site's gain from sharing.")
    ] = False,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Run policies and baselines on one scenario, and set their costs side by side."""
    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.cli.study_tables import print_comparison
    from wattmesh.report import write_comparison_report
    from wattmesh.studies.comparisons import compare
    from wattmesh.studies.folders import save_comparison

    loaded = load_for_command(scenario, shared.overrides(slots, max_iterations, solver))
    names = None if policies is None else policies.replace(",", " ").split()
    out = shared.results_folder(out, scenario, "-compare")
    with shared.workers_for(out, overwrite, jobs, scheduler) as workers:
        comparison = compare(loaded, names, workers, {}, not no_gains, greedy_threshold)
        save_comparison(out, comparison)
        report = write_comparison_report(out, comparison)
    print_comparison(comparison)
    print(f"Report: {report}")
