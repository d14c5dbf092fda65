"""What a scenario must declare about a series that nobody can see in advance."""

from pathlib import Path

from wattmesh.inputs.feed_slips import feed_slip
from wattmesh.inputs.known.parts import whole_series
from wattmesh.inputs.live_schema import MEASURED, AnyFeed, ConnectorFeed, Feed, LiveInputs
from wattmesh.inputs.problems import Findings, quoted, suggest
from wattmesh.inputs.schema import BackEndTable, FrontEndTable, ScenarioFile, SiteTable, site_label
from wattmesh.inputs.unit_names import is_energy, own_unit, unit_fault
from wattmesh.model.quantities import ALL_SERIES, PRICES


def live_inputs(file: ScenarioFile, folder: Path, allowed: bool, findings: Findings) -> LiveInputs:
    feeds: dict[str, dict[str, AnyFeed]] = {}
    for site in file.sites:
        sources = {p.name: p.source for key in site.SERIES for p in whole_series(site, key).every()}
        for key, feed in (sources | {key: getattr(site, key, None) for key in MEASURED}).items():
            if isinstance(feed, AnyFeed):
                feeds.setdefault(site.name, {})[key] = feed
                fault = _fault(site, key, feed)
                if not allowed:
                    fault = (
                        "a live source has no past or future to study. Run it with --clock wall, "
                        "or give this series a file."
                    )
                if fault and (allowed or key not in MEASURED):
                    findings.errors.append(f"{site_label(site)}, {key}: {fault}")
                elif allowed and (slip := feed_slip(key, feed, file.currency)):
                    findings.warnings.append(f"{site_label(site)}, {key}: {slip}")
        names = [connector.name for connector in site.connector]
        findings.errors += [
            f"{site_label(site)}: two connectors are named {quoted(name)}. Give each a `name`."
            for name in names
            if names.count(name) > 1
        ]
    webhooks = {site.name: site.webhook for site in file.sites if site.webhook}
    connectors = {site.name: site.connector for site in file.sites if site.connector}
    return LiveInputs(file.live, folder, feeds, webhooks, connectors)


def stand_in(file: ScenarioFile, key: str, feed: Feed) -> float:
    """A constant for a live series, from which the cluster's bounds come out as declared."""
    if key == "capacity_mw" and feed.range:
        return feed.range[1]
    lowest, highest = file.control.price_range or (0.0, 0.0)
    return {"buy_price": highest, "sell_price": lowest}.get(key, 0.0)


def _fault(site: SiteTable, key: str, feed: AnyFeed) -> str | None:
    names = [connector.name for connector in site.connector]
    if isinstance(feed, ConnectorFeed) and feed.connector not in names:
        kind = "front_end" if isinstance(site, FrontEndTable) else "back_end"
        fix = suggest(feed.connector, names) if names else f"Add [[{kind}.connector]]."
        return f"the site has no connector {quoted(feed.connector)}. {fix}"
    if fault := unit_fault(feed.unit, key):
        return fault
    if is_energy(feed.unit) and own_unit(key) == "MW":
        return (
            "a live reading must be power, such as kW, since its interval is not known. "
            "Read the meter's power, or in Prometheus take rate() of its total."
        )
    series = None if ".forecast" in key else key.partition(".")[0]
    if series == "demand_mw" and isinstance(site, FrontEndTable) and site.demand_max_mw is None:
        return "live demand needs demand_max_mw, the most that can arrive. Add it to the site."
    if series == "capacity_mw" and (feed.range is None or (key == series and feed.range[1] < 0)):
        return "a live capacity needs its bounds. Add range = [LOWEST, HIGHEST], in MW."
    if key == "measured_battery_mwh" and isinstance(site, BackEndTable) and not site.battery:
        return "the site has no battery. Add [back_end.battery], or remove this key."
    if feed.safe_value is None:
        return None
    if key in MEASURED:
        return "without a measurement the model's own value is used. Remove safe_value."
    low, high = feed.range or (feed.safe_value, feed.safe_value)
    if not low <= feed.safe_value <= high:
        return "safe_value is outside range. Correct one of them."
    if feed.safe_value < 0 and key in ALL_SERIES and key not in PRICES:
        return "safe_value cannot be negative. Correct it."
    return None
