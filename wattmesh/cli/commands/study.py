"""`wattmesh study`."""

from wattmesh.cli import study_options as shared


def command(
    scenario: shared.ScenarioFile = None,
    out: shared.Out = None,
    slots: shared.Slots = None,
    max_iterations: shared.MaxIterations = None,
    solver: shared.Solver = "direct",
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Make the evidence of the paper's case study from one scenario, in one report."""
    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.cli.study_tables import print_comparison, print_study
    from wattmesh.inputs.demo import DAY_SLOTS
    from wattmesh.report import write_comparison_report, write_study_report
    from wattmesh.studies.comparisons import compare
    from wattmesh.studies.folders import save_comparison, save_study
    from wattmesh.studies.study import study

    if scenario is None and slots is None:
        slots = DAY_SLOTS  # a study is dozens of runs
    loaded = load_for_command(scenario, shared.overrides(slots, max_iterations, solver, "lyapunov"))
    out = shared.results_folder(out, scenario, "-study")
    with shared.workers_for(out, overwrite, jobs, scheduler) as workers:
        if loaded.cluster.front_ends:
            found = study(loaded, workers)
            save_study(out, found)
            report = write_study_report(out, found)
            print_study(found)
        else:
            comparison = compare(loaded, workers=workers)
            save_comparison(out, comparison)
            report = write_comparison_report(out, comparison)
            print_comparison(comparison)
            print("Without a front end, the study is this comparison.")
    print(f"Report: {report}")
