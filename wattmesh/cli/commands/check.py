"""`wattmesh check`."""

import sys
from typing import Annotated

from typer import Option

from wattmesh.cli.study_options import ScenarioFile
from wattmesh.model.errors import InputError


def command(
    scenario: ScenarioFile = None,
    assumptions: Annotated[
        bool,
        Option("--assumptions", help="Show which of the paper's assumptions hold, in full."),
    ] = False,
) -> None:
    """Validate a scenario, and show how its inputs were understood."""
    from wattmesh.cli import check_text
    from wattmesh.cli.limits_text import print_limits
    from wattmesh.cli.scenario_argument import load_quietly, print_remarks
    from wattmesh.cli.verdicts import print_conditions, print_scenario
    from wattmesh.inputs.live_schema import MEASURED
    from wattmesh.inputs.plan import public_constants
    from wattmesh.live.wall_plan import WallOptions, plan_on_wall_clock
    from wattmesh.model.control import DEFAULT_POLICY
    from wattmesh.studies.assumptions import conditions

    loaded = load_quietly(scenario, live=True)
    policy, has_work = loaded.control.policy, bool(loaded.cluster.front_ends)
    is_live = any(key not in MEASURED for feeds in loaded.live.feeds.values() for key in feeds)
    remarks, refusal = [], None
    try:
        public_constants(loaded)  # refuses a policy that cannot run here
        if is_live or loaded.live.connectors:
            remarks = plan_on_wall_clock(loaded, WallOptions())[1]
        clock = " on the wall clock only" * is_live
        chosen = f" with the {policy} policy" * (policy != DEFAULT_POLICY)
        verdict = f"The scenario is valid, and will run{chosen}{clock}."
    except InputError as error:
        verdict, refusal = "The scenario cannot run. The error is at the end.", error
    count = len(loaded.warnings)
    print(verdict, f"See {count} warning{'s' * (count > 1)} below." if count else "No warnings.")
    print()
    print_scenario(loaded)
    check_text.print_sites(loaded)
    print_limits(loaded)
    if loaded.warnings or loaded.notes or remarks:
        print(flush=True)  # so that the two streams keep their order
    print_remarks(loaded)
    for remark in remarks:
        print(remark, file=sys.stderr)
    if has_work:  # both are about the queues
        check_text.print_wall_clock(loaded)
        is_whole = assumptions or policy == "lyapunov"
        (print_conditions if is_whole else check_text.print_assumptions_briefly)(conditions(loaded))
    elif assumptions:
        print("\nThe paper's assumptions are about queues of work, and this scenario has none.")
    if refusal:
        sys.stdout.flush()
        raise refusal
