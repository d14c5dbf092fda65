"""`wattmesh check`."""

import sys

from wattmesh.cli.study_options import ScenarioFile


def command(scenario: ScenarioFile = None) -> None:
    """Validate a scenario, and say which of the paper's assumptions hold."""
    from wattmesh.cli.limits_text import print_limits
    from wattmesh.cli.scenario_argument import load_for_command
    from wattmesh.cli.verdicts import print_conditions, print_scenario
    from wattmesh.inputs.live_schema import MEASURED
    from wattmesh.inputs.plan import public_constants
    from wattmesh.studies.assumptions import conditions

    loaded = load_for_command(scenario, live=True)
    print_scenario(loaded)
    print_limits(loaded)
    if loaded.cluster.front_ends:  # the paper's assumptions are about their queues
        print_conditions(conditions(loaded))
    else:
        print()
    public_constants(loaded)  # refuses a policy that cannot run here
    clock = ""
    is_live = any(key not in MEASURED for feeds in loaded.live.feeds.values() for key in feeds)
    if is_live or loaded.live.connectors:
        from wattmesh.live.wall_plan import WallOptions, plan_on_wall_clock

        for remark in plan_on_wall_clock(loaded, WallOptions())[1]:
            print(remark, file=sys.stderr)
        clock = ", on the wall clock only" * is_live
    print(f"The scenario is valid, and will run with the {loaded.control.policy} policy{clock}.")
