"""`wattmesh check`."""

from ..study_options import ScenarioFile


def command(scenario: ScenarioFile = None) -> None:
    """Validate a scenario, and say which of the paper's assumptions hold."""
    from ...runtime.plan import public_constants
    from ...studies.assumptions import conditions
    from ..loading import load_for_command
    from ..verdicts import print_conditions, print_scenario

    loaded = load_for_command(scenario)
    print_scenario(loaded)
    print_conditions(conditions(loaded))
    public_constants(loaded)  # refuses a policy that cannot run here
    print(f"The scenario is valid, and will run with the {loaded.control.policy} policy.")
