"""What `check` says of a scenario's sites, of the wall clock and of the paper's assumptions."""

from collections.abc import Sequence

from wattmesh.cli.console import wrapped
from wattmesh.inputs.scenario import Scenario
from wattmesh.inputs.site_report import site_settings
from wattmesh.live.wall_plan import check_fallbacks
from wattmesh.model.errors import InputError
from wattmesh.studies.results import Condition


def print_sites(scenario: Scenario) -> None:
    print("\nSites")
    settings = site_settings(scenario.cluster, scenario.timeline.slot_minutes, scenario.currency)
    for name, text in settings.items():
        print(wrapped(f"{name}: {text}", "  ", "    "))


def print_wall_clock(scenario: Scenario) -> None:
    try:
        check_fallbacks(scenario)
        text = "Every queue is large enough for its site to go on safely if it is cut off."
    except InputError as error:
        text = f"A simulation can run as it is, but {error}"
    print("\nBefore going live", wrapped(text, "  ", "  "), sep="\n")


def print_assumptions_briefly(conditions: Sequence[Condition]) -> None:
    held = [condition.name for condition in conditions if condition.holds]
    text = (
        "The paper's assumptions concern only the lyapunov policy. "
        f"{len(held)} of {len(conditions)} hold here, and --assumptions shows them."
    )
    print(f"\n{wrapped(text)}")
