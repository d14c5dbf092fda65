"""A report's first screen: the saving, where it came from, what it took, and any doubts."""

from collections.abc import Mapping

from wattmesh.model.control import DEFAULT_POLICY
from wattmesh.report.page import Page, Share, Tile
from wattmesh.report.words import count, duration, number, percent, policy
from wattmesh.results.repairs import repair_notes
from wattmesh.results.shown import has_work
from wattmesh.results.tables import Tables
from wattmesh.results.verdict import PART_LABELS, Money, cautions, money
from wattmesh.studies.results import Summary

_MEANINGS = {
    "battery": "energy stored for later, less wear",
    "delay": "work run at another time",
    "routing": "work run at another site",
    "sharing": "energy sent over ties",
    "peaks": "lower or higher peaks",
    "rejection": "more or less work turned away",
    "other": "measured levels and faults",
}


def add_answer(
    page: Page, name: str, tables: Tables, summaries: Mapping[str, Summary], more: str = ""
) -> None:
    """Of the run `name`, whose tables these are."""
    summary = summaries[name]
    found = money(summary)
    page.text(_headline(name, tables, summary, found, len(summaries) == 1), "answer")
    if found and name != "immediate":
        page.text(" ".join([_costs(found, summary), *_foresight(name, summaries, found), more]))
        with page.side_by_side():
            with page.block(f"Where the saving came from, in {summary['currency']}"):
                _add_parts(page, tables, found)
            if tiles := _service_tiles(tables, summary):
                with page.block("What it took"):
                    page.tiles(tiles)
    page.warnings([*_unfinished(tables), *cautions(tables, summary), *repair_notes(tables)])


def _headline(
    name: str, tables: Tables, summary: Summary, found: Money | None, is_alone: bool
) -> str:
    who = "the controller" if is_alone and name == DEFAULT_POLICY else policy(name)
    is_one = not has_work(summary) and len(tables.cluster.back_ends) == 1
    start, currency = (
        f"With {who}, the {'site' if is_one else 'cluster'}",
        summary["currency"],
    )
    if found is None or name == "immediate":
        return f"{start}'s adjusted cost was {number(summary['cost']['adjusted'])} {currency}."
    aside = ", penalties aside" * bool(found.penalty_saved)
    if not round(found.saving, found.decimals):
        return f"{start} cost the same as with no controller{aside}."
    verb = "would have " * bool(tables.shadow) + ("saved" if found.saving > 0 else "lost")
    share = "" if found.share is None else f" ({percent(abs(found.share), 1)})"
    amount = f"{found.text(abs(found.saving))} {currency}{share}"
    return f"{start} {verb} {amount} against no controller{aside}."


def _costs(found: Money, summary: Summary) -> str:
    aside = ", penalties aside," * bool(found.penalty_saved or summary["cost"].get("breach"))
    return (
        f"Its adjusted cost{aside} was {found.text(found.cost)} {summary['currency']}, against "
        f"{found.text(found.plain)} with no controller."
    )


def _foresight(name: str, summaries: Mapping[str, Summary], found: Money) -> list[str]:
    best = money(summaries["offline"]) if "offline" in summaries and name != "offline" else None
    if best is None or found.saving <= 0:
        return []
    # Possible for a run that breaks the limits, or that sells above the buy price.
    if found.saving > best.saving * (1 + 1e-4):
        return ["Perfect foresight is no bound here."]
    share = percent(found.saving / best.saving)
    return [
        f"The saving is {share} of the {found.text(best.saving)} that perfect foresight would give."
    ]


def _add_parts(page: Page, tables: Tables, found: Money) -> None:
    """A part is listed if it is not zero, or if the scenario has the means to it."""
    cluster, parts = tables.cluster, found.rounded_parts()
    means = {
        "battery": any(site.battery for site in cluster.back_ends),
        "delay": bool(cluster.links),
        "routing": len(cluster.links) > len({link.front_end for link in cluster.links}),
        "sharing": bool(cluster.ties),
        "peaks": any(site.charges for site in cluster.back_ends),
    }
    rows = [
        Share(label, _MEANINGS[part], parts.get(part, 0.0), found.text(parts.get(part, 0.0)))
        for part, label in PART_LABELS.items()
        if part in parts or means.get(part)
    ]
    apart = None
    if found.penalty_saved:
        apart = Share(
            "Penalty avoided",
            "not money, and not counted above",
            0.0,
            found.text(found.penalty_saved),
        )
    page.shares(rows, Share("Saving", "", 0.0, found.text(found.saving)), apart)
    if not rows:
        page.text("Without a battery, or work that can wait, there is nothing to control.", "note")
    elif means["routing"] or means["sharing"]:
        page.text(
            "With no controller, work already takes the cheapest route and ties already trade. So "
            "routing and sharing count only what changed.",
            "note",
        )


def _service_tiles(tables: Tables, summary: Summary) -> list[Tile]:
    plain, waits, work, tiles = summary["immediate"], summary["wait_minutes"], summary["work"], []

    def share(mwh: float) -> str:
        return percent(round(mwh / work["demand_mwh"], 4) if work["demand_mwh"] else 0.0, 1)

    def otherwise(text: str) -> str:
        return f"{text} with no controller"

    if has_work(summary):
        tiles += [
            Tile("Mean wait", duration(waits["mean"]), f"longest {duration(waits['longest'])}"),
            Tile(
                "Rejected work",
                share(work["rejected_mwh"]),
                otherwise(share(plain["rejected_mwh"])),
            ),
        ]
    if "late" in summary["cost"]:
        tiles.append(Tile("Late work", share(work["late_mwh"]), f"{number(work['late_mwh'])} MWh"))
    if cycles := list(summary["battery_cycles"].values()):
        days, mean = tables.slots * tables.run.timeline.slot_hours / 24, sum(cycles) / len(cycles)
        most = f"; at most {max(cycles):,.1f} at a site" * (len(cycles) > 1)
        label = "Battery cycles" + ", mean" * (len(cycles) > 1)
        tiles.append(Tile(label, f"{mean:,.1f}", f"{mean / days:.2f} a day{most}"))
    if tonnes := summary["carbon_tonnes"]:
        tiles.append(
            Tile("Carbon, tonnes", number(tonnes), otherwise(number(plain["carbon_tonnes"])))
        )
    if (mwh := summary.get("breach_mwh")) is not None:
        detail, tone = otherwise(number(plain["breach_mwh"])), "bad" if mwh else "plain"
        tiles.append(Tile("Beyond grid limits, MWh", number(mwh), detail, tone))
    if broken := summary["violations"]:
        tiles.append(
            Tile(
                "Queues or batteries out of range",
                f"{broken:,}",
                f"in {count(tables.slots, 'slot')}",
                "bad",
            )
        )
    return tiles


def _unfinished(tables: Tables) -> list[str]:
    planned = tables.run.timeline.slots
    if planned is None or tables.slots >= planned:
        return []
    covered = f"{tables.slots:,} of its {count(planned, 'slot')}"
    return [f"This run is unfinished: the report covers {covered}."]
