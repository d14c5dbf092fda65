"""What `check` says of grid limits."""

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.quantities import LIMITS
from wattmesh.results.verdict import figure


def print_limits(scenario: Scenario) -> None:
    lines = []
    for site in scenario.cluster.back_ends:
        given = {r.key for r in scenario.series_reports if r.site == site.name}
        if given.union(scenario.live.feeds.get(site.name, ())).isdisjoint(LIMITS):
            continue
        kind = "its limits are firm" if site.limit_is_firm else "its import limit is only a price"
        cost = f"{figure(site.breach_cost)} {scenario.currency}"
        lines.append(f"  {site.name}: {kind}. A MWh beyond costs {cost}.")
        if scenario.cluster.ties_of(site.name):
            lines.append(
                "    Its ties bypass the grid meter, as only private wires do, so they do not count"
                "\n    against its limits. If their energy crosses the meter, remove them."
            )
    if lines:
        print("\nGrid limits", *lines, sep="\n")
