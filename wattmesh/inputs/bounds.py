"""Compares the series with the bounds that a scenario declares."""

from collections.abc import Mapping

from wattmesh.inputs.live_schema import LiveInputs
from wattmesh.inputs.problems import Findings, listed
from wattmesh.inputs.scenario import SiteSeries
from wattmesh.inputs.schema import ScenarioFile, site_label

AllSeries = Mapping[str, SiteSeries]


def observed_price_range(file: ScenarioFile, series: AllSeries) -> tuple[float, float]:
    """The lowest sell price, as decisions see it, and the highest buy price."""
    sites = [series[site.name] for site in file.back_end]
    return (
        float(min(min(site["sell_price"].min(), site["buy_price"].min()) for site in sites)),
        float(max(site["buy_price"].max() for site in sites)),
    )


def review_bounds(
    file: ScenarioFile, series: AllSeries, findings: Findings, live: LiveInputs
) -> None:
    _demand_bounds(file, series, findings)
    if not live.has_prices:
        _price_bounds(file, series, findings)
        _inverted_prices(file, series, findings)


def _uses_bounds(file: ScenarioFile) -> bool:
    return file.control.policy == "lyapunov"


def _demand_bounds(file: ScenarioFile, series: AllSeries, findings: Findings) -> None:
    undeclared = [site.name for site in file.front_end if site.demand_max_mw is None]
    if undeclared and _uses_bounds(file):
        findings.notes.append(
            f"demand_max_mw is not declared for {listed(undeclared)}, "
            "so it is taken from the series."
        )
    for site in file.front_end:
        highest = series[site.name]["demand_mw"].max()
        if site.demand_max_mw is not None and highest > site.demand_max_mw * (1 + 1e-9):
            findings.warnings.append(
                f"{site_label(site)}: demand_mw reaches {highest:g}, above the declared "
                f"demand_max_mw of {site.demand_max_mw:g}. Raise it, or leave it out."
            )


def _price_bounds(file: ScenarioFile, series: AllSeries, findings: Findings) -> None:
    low, high = observed_price_range(file, series)
    declared = file.control.price_range
    if declared is None and _uses_bounds(file):
        findings.notes.append(
            f"price_range is not declared, so it is taken from the series: {low:g} to {high:g}."
        )
    if declared and (low < declared[0] - 1e-9 or high > declared[1] + 1e-9):
        findings.warnings.append(
            f"prices run from {low:g} to {high:g}, outside the declared price_range of "
            f"{declared[0]:g} to {declared[1]:g}. Widen it, or leave it out."
        )


def _inverted_prices(file: ScenarioFile, series: AllSeries, findings: Findings) -> None:
    inverted = [
        site.name
        for site in file.back_end
        if (series[site.name]["sell_price"] > series[site.name]["buy_price"]).any()
    ]
    if inverted:
        findings.warnings.append(
            f"the sell price is at times above the buy price at {listed(inverted)}. "
            "Decisions use the lower of the two; bills use the true prices."
        )
