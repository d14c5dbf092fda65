"""The top of a report: what a policy cost, against doing nothing and against the best possible."""

from collections.abc import Mapping

from wattmesh.report.page import Page, Tile
from wattmesh.report.words import count, duration, number, percent
from wattmesh.results.shown import has_work
from wattmesh.studies.results import Summary

_ROUNDING = 1e-7  # of a cost
_MUCH_UNFINISHED = 0.1  # of the demand


def add_answer(page: Page, name: str, summaries: Mapping[str, Summary], more: str = "") -> None:
    page.text(f"{_sentence(name, summaries)} {more}".strip(), "answer")
    page.tiles([*_cost_tiles(name, summaries), *_service_tiles(name, summaries)])
    work = summaries[name]["work"]
    if 0 < _MUCH_UNFINISHED * work["demand_mwh"] < work["queued_mwh"]:
        page.text(
            f"{percent(work['queued_mwh'] / work['demand_mwh'])} of the work was still waiting at "
            "the end. Its cost is an estimate, and it adds to no tonnes and no peak. A longer run "
            "says more.",
            "note",
        )


def _beats_offline(name: str, summaries: Mapping[str, Summary]) -> bool:
    """Possible for a run that breaks the limits, or that sells above the buy price."""
    return (summaries[name].get("saving_captured") or 0.0) > 1 + 1e-4


def _saving(name: str, summaries: Mapping[str, Summary]) -> tuple[float, float | None] | None:
    """Against `immediate`: the amount, and its share where that cost is positive."""
    if name == "immediate" or "immediate" not in summaries:
        return None
    baseline = summaries["immediate"]["cost"]["adjusted"]
    saving = baseline - summaries[name]["cost"]["adjusted"]
    if abs(saving) <= _ROUNDING * abs(baseline):
        return 0.0, None
    return saving, saving / baseline if baseline > 0 else None


def _sentence(name: str, summaries: Mapping[str, Summary]) -> str:
    summary = summaries[name]
    cost, currency = summary["cost"]["adjusted"], summary["currency"]
    verb = "cost" if cost >= 0 else "earned"
    subject = "site" if not has_work(summary) and len(summary["peaks"]) == 1 else "cluster"
    start = f"With {name}, the {subject} {verb} {number(abs(cost))} {currency}"
    found = _saving(name, summaries)
    if found is None:
        return f"{start}."
    saving, share = found
    if saving == 0:
        return f"{start}, the same as with no controller."
    way = ("less", "more")[saving < 0] if cost >= 0 else ("better", "worse")[saving < 0]
    part = "" if share is None or cost < 0 else f" ({percent(abs(share), 1)})"
    sentence = f"{start}: {number(abs(saving))} {currency}{part} {way} than with no controller."
    captured = summary.get("saving_captured")
    if _beats_offline(name, summaries):
        sentence += " Perfect foresight is no lower bound here."
    elif captured is not None and saving > 0 and name != "offline":
        sentence += f" That is {percent(captured)} of what perfect foresight could save."
    return sentence


def _cost_tiles(name: str, summaries: Mapping[str, Summary]) -> list[Tile]:
    summary = summaries[name]
    currency = summary["currency"]

    def beside(other: str, words: str) -> str:
        if other == name or other not in summaries:
            return ""
        return f"{number(summaries[other]['cost']['adjusted'])} {words}"

    cost = number(summary["cost"]["adjusted"])
    tiles = [Tile(f"Cost, {currency}", cost, beside("immediate", "with no controller"))]
    if found := _saving(name, summaries):
        saving, share = found
        label = f"{'Saved' if saving >= 0 else 'Lost'}, {currency}"
        detail = "" if share is None else f"{percent(abs(share), 1)} of the cost with no controller"
        tone = "good" if saving > 0 else "bad" if saving < 0 else "plain"
        tiles.append(Tile(label, number(abs(saving)), detail, tone))
    if summary.get("saving_captured") is not None:
        beaten = _beats_offline(name, summaries)
        detail = beside("offline", "with offline" if beaten else "is the lowest possible cost")
        tiles.append(Tile("Saving captured", percent(summary["saving_captured"]), detail))
    return tiles


def _service_tiles(name: str, summaries: Mapping[str, Summary]) -> list[Tile]:
    summary = summaries[name]
    baseline = summaries.get("immediate") if name != "immediate" else None
    waits, work = summary["wait_minutes"], summary["work"]

    def share(of: Summary, key: str) -> str:
        demand_mwh = of["work"]["demand_mwh"]
        return percent(round(of["work"][key] / demand_mwh, 9) if demand_mwh else 0.0, 1)

    rejected = f"{share(baseline, 'rejected_mwh')} with no controller" if baseline else ""
    tiles = [
        Tile("Mean wait", duration(waits["mean"]), f"longest {duration(waits['longest'])}"),
        Tile("Work rejected", share(summary, "rejected_mwh"), rejected),
    ] * has_work(summary)
    if "late" in summary["cost"]:
        tiles.append(
            Tile("Work late", share(summary, "late_mwh"), f"{number(work['late_mwh'])} MWh")
        )
    if summary["carbon_tonnes"]:
        detail = f"{number(baseline['carbon_tonnes'])} with no controller" if baseline else ""
        tiles.append(Tile("Carbon, tonnes", number(summary["carbon_tonnes"]), detail))
    broken, label = summary["violations"], "Limits broken"
    if "breach_mwh" in summary:
        mwh, label = summary["breach_mwh"], "Levels out of range"
        detail = f"{number(baseline['breach_mwh'])} with no controller" if baseline else ""
        tiles.append(
            Tile("Beyond grid limits, MWh", number(mwh), detail, "bad" if mwh else "plain")
        )
    detail = f"in {count(summary['slots'], 'slot')}"
    return [*tiles, Tile(label, f"{broken:,}", detail, "bad" if broken else "plain")]
