"""`wattmesh check`."""

from ..study_options import ScenarioFile


def command(scenario: ScenarioFile = None) -> None:
    """Validate a scenario, and say which of the paper's assumptions hold."""
    from ...inputs.live.tables import LEVELS
    from ...runtime.plan import public_constants
    from ...studies.assumptions import conditions
    from ..loading import load_for_command
    from ..verdicts import print_conditions, print_scenario

    loaded = load_for_command(scenario, live=True)
    print_scenario(loaded)
    print_conditions(conditions(loaded))
    public_constants(loaded)  # refuses a policy that cannot run here
    clock = ""
    if any(key not in LEVELS for feeds in loaded.live.feeds.values() for key in feeds):
        from ...runtime.live.planning import WallOptions, plan_on_wall_clock

        plan_on_wall_clock(loaded, WallOptions())
        clock = ", on the wall clock only"
    print(f"The scenario is valid, and will run with the {loaded.control.policy} policy{clock}.")
