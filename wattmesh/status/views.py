"""A status as tables of plain text, for the page and for the terminal."""

from collections.abc import Iterator
from textwrap import shorten
from typing import Any, NamedTuple

from wattmesh.model.quantities import COLUMNS
from wattmesh.results.shadow import doubts

Status = dict[str, Any]

_MOST_FLOWS = 12

_LONGEST_WRITE = 110
_MOST_CALLS = 12
CALL_LABELS = {
    "import_limit_mw": "Import limit, MW",
    "price": "Buy price",
    "price_added": "Added to the buy price",
    "price_factor": "Factor on the buy price",
}


class Flag(str):
    """A cell that calls for attention."""


class Caution(Flag):
    """The same, where the process still does its work."""


class Figure(str):
    """A cell that is aligned to the right."""


class Section(NamedTuple):
    title: str
    columns: tuple[str, ...]
    rows: list[tuple[str, ...]]
    note: str = ""  # shown in place of a table without rows


def figure(value: float | None, decimals: int = 2) -> Figure:
    return Figure("-" if value is None else f"{round(value, decimals) + 0.0:,.{decimals}f}")


def length(seconds: float | None) -> Figure:
    if seconds is None:
        return Figure("-")
    for unit, size in (("d", 86_400), ("h", 3_600), ("min", 60)):
        if abs(seconds) >= 2 * size:
            return Figure(f"{seconds / size:,.1f}".removesuffix(".0") + f" {unit}")
    return Figure(f"{seconds:.3g} s" if abs(seconds) >= 1 else f"{round(seconds * 1000)} ms")


def verdict(status: Status) -> str:
    causes = [concern["text"] for concern in status.get("concerns", ())]
    if not status["healthy"]:
        return Flag(f"unhealthy: {'; '.join([status['fault'], *causes])}")
    return Caution(f"degraded: {'; '.join(causes)}") if causes else "healthy"


def facts(status: Status) -> list[str]:
    of = f" of {status['slots']:,}" if status["slots"] else ""
    found: list[str] = [f"run {status['run']}", f"{status['slots_closed']:,}{of} slots closed"]
    if status.get("epoch"):
        found.append(f"epoch {status['epoch']}")
    if coming := status.get("next_epoch"):
        found.append(
            f"epoch {coming['epoch']} is due at {coming['time'][:19].replace('T', ' ')} UTC"
        )
    if status["clock"] == "wall":
        speed = f" (speed {status['speed']:g})" if status["speed"] != 1 else ""
        found.append(f"a slot lasts {length(status['slot_seconds'])}{speed}")
        which = "the first" if status["slot"] < 0 else "the next"
        found.append(f"{which} opens in {length(status['next_slot_seconds'])}")
        found.append(skew(status, "clock skew "))
    if "shadow" in status:
        found.append("shadow: set-points are only recorded" if status["shadow"] else "actuating")
    if status["waiting_for"] and "concerns" not in status:  # an earlier release's
        found.append(Flag(f"not connected to {', '.join(status['waiting_for'])}"))
    return found


def has_flows(status: Status) -> bool:
    """Of the coordinator. Without a link or a tie there is nothing to agree on."""
    return bool(status["transfers"] or status["trades"])


def skew(status: Status, label: str = "") -> str:
    seconds = status.get("skew_seconds")
    return (Flag if abs(seconds or 0) > 1 else str)(f"{label}{length(seconds)}")


def sections(status: Status, slots: int) -> Iterator[Section]:
    """`slots` is how many of the last ones to list."""
    recent = status["recent"][: -slots - 1 : -1]
    if status["role"] == "coordinator":
        yield _agents(status)
        yield _settled_slots(recent, has_flows(status))
    if status.get("transfers"):
        yield _flows("Work sent in the last slot", status["transfers"])
    if status.get("trades"):
        yield _flows("Power traded in the last slot", status["trades"])
    if status.get("overrides"):
        yield _overrides(status["overrides"])
    if "shadow_saving" in status:
        yield _shadow_saving(status["shadow_saving"], status["currency"])
    if "setpoints" in status:
        yield _set_points(status)
    if status.get("feeds"):
        yield _feeds(status)
    if status.get("connectors"):
        yield from _connectors(status)
    if hook := status.get("webhook"):
        counts = [figure(hook[key], 0) for key in ("delivered", "retried", "undelivered")]
        columns = ("Delivered", "Retried", "Undelivered", "Last attempt")
        yield Section(
            "Webhook", columns, [(*counts, Flag(hook["fault"]) if hook["fault"] else "ok")]
        )
    if "queue_limit_mwh" in status:
        yield _site_slots(status, recent)


def sites_in_brief(statuses: list[Status]) -> Section:
    """A row for each site: what its own page has under set-points, feeds and the saving."""
    rows = []
    for status in statuses:
        points = [f"{label} {mw}" for label, mw in _set_points(status).rows]
        feeds = _feeds(status).rows if status.get("feeds") else []
        each = [
            f"{key} {value}" + f" ({state})" * (state != "fresh") + f": {remark}" * bool(remark)
            for key, state, value, _, remark in feeds
        ]
        has_trouble = any(isinstance(state, Flag) or remark for _, state, _, _, remark in feeds)
        account, saving = status.get("shadow_saving"), "-"
        if account and account["slots"]:
            saving = f"{figure(account['saving'])} {status['currency']}"
            if any(doubts(account, status["currency"])):
                saving = Caution(f"{saving}, in doubt")
        listed = (Flag if has_trouble else str)("; ".join(each) or "-")
        rows.append((status["process"], "; ".join(points) or "-", listed, saving))
    return Section("Sites", ("Name", "Set-points, MW", "Feeds", "Would have saved"), rows)


def _when(row: Status) -> tuple[str, str]:
    return figure(row["slot"], 0), row["time"][11:19]


def _agents(status: Status) -> Section:
    took_part = {True: "yes", False: Flag("no"), None: "-"}
    rows = [
        (
            name,
            agent["role"].replace("_", " "),
            "present" if agent["present"] else Flag("absent"),
            length(agent["heard_seconds_ago"]),
            took_part[agent["in_last_slot"]],
        )
        for name, agent in status["agents"].items()
    ]
    rows.sort(key=lambda row: not any(isinstance(cell, Flag) for cell in row))  # trouble first
    return Section("Agents", ("Name", "Role", "Now", "Quiet for", "In last slot"), rows)


def _settled_slots(recent: list[Status], iterates: bool) -> Section:
    good = "converged" if iterates else "settled"
    rows = [
        (
            *_when(row),
            good if row["outcome"] == "converged" else Flag(row["outcome"]),
            *[figure(row["iterations"], 0)] * iterates,
            length(row["seconds"]),
            ", ".join(row["absent"]),
        )
        for row in recent
    ]
    columns = ("Slot", "Time", "Outcome", *["Iterations"] * iterates, "Took", "Absent")
    return Section("Last slots", columns, rows, "No slot has settled yet.")


def _flows(title: str, flows: list[Status]) -> Section:
    rows = []
    if len(flows) > _MOST_FLOWS:
        title += f": the largest {_MOST_FLOWS} of {len(flows):,}"
        flows = sorted(flows, key=lambda flow: -abs(flow["mw"]))[:_MOST_FLOWS]
    for flow in flows:
        ends = (flow["from"], flow["to"]) if flow["mw"] >= 0 else (flow["to"], flow["from"])
        rows.append((*ends, figure(abs(flow["mw"])), figure(flow["capacity_mw"])))
    return Section(title, ("From", "To", "MW", "Capacity"), rows)


def _set_points(status: Status) -> Section:
    point, rows = status["setpoints"] or {}, []
    for key, label in (c.set_point for c in COLUMNS[status["role"]].values() if c.set_point):
        if isinstance(value := point.get(key), dict):
            rows += [(f"{label} {peer}", figure(mw)) for peer, mw in value.items()]
        elif value is not None and (key != "run_mw" or status.get("has_work", True)):
            rows.append((label, figure(value)))
    title = "Set-points"
    if point:
        is_held = point["slot"] < status["slot"] and "hold_until" in point
        end = f"held until {point['hold_until'][11:19]}" if is_held else ""
        end = end or f"until {point['valid_until'][11:19]}"
        title += f" of slot {point['slot']:,} ({point['mode']}), {end} UTC"
    return Section(title, ("Action", "MW"), rows, "None holds now.")


def _overrides(overrides: list[Status]) -> Section:
    rows = [
        (
            figure(row["id"], 0),
            row["override"],
            Flag("in force") if row["holds"] else "to come",
            row["from"][:16].replace("T", " "),
            row["until"][:16].replace("T", " ") if row["until"] else "no end",
        )
        for row in overrides
    ]
    return Section("Overrides", ("Number", "Setting", "State", "From", "Until"), rows)


def _shadow_saving(account: Status, currency: str) -> Section:
    title, slots, metered = "The shadow's saving", account["slots"], account["metered_slots"]
    against = "the measured draw" if metered else "no controller"
    labels = {
        "saving": f"Would have saved, against {against}",
        "measured_cost": f"Bill as measured (read in {metered:,} of {slots:,} slots)",
        "uncontrolled_cost": "Bill for the same work with no controller",
        "planned_cost": "Bill as planned",
    }
    rows: list[tuple[str, ...]] = [
        (label, figure(account[key])) for key, label in labels.items() if account[key] is not None
    ]
    rows += [(Caution(doubt), Figure("")) for doubt in doubts(account, currency)]
    columns = f"At this site, in {slots:,} slots", currency
    return Section(title, columns, rows if slots else [], "No slot has been counted yet.")


def _feeds(status: Status) -> Section:
    words = {"fresh": "fresh", "stale": Flag("stale"), "safe": Flag("lost: safe behaviour")}
    rows = [
        (
            key,
            words[feed["health"]],
            figure(feed["value"]),
            length(feed["age_seconds"]),
            feed["fault"] or feed.get("note") or "",
        )
        for key, feed in status["feeds"].items()
    ]
    return Section("Feeds", ("Series", "State", "Value used", "Age", "Fault or doubt"), rows)


def _connectors(status: Status) -> Iterator[Section]:
    rows, writes = [], []
    for name, connector in status["connectors"].items():
        trouble = "; ".join(filter(None, [connector["fault"], *connector["alerts"]]))
        counts = (connector[key] if connector["drives"] else None for key in ("applied", "missed"))
        safe_state = connector["safe_state"] if connector["drives"] else "-"
        state = Flag(trouble) if trouble else "ok"
        rows.append((name, state, *(figure(count, 0) for count in counts), safe_state))
        writes += [
            (name, shorten(line, _LONGEST_WRITE, placeholder=" ..."))
            for line in connector["writes"]
        ]
    yield Section("Connectors", ("Name", "State", "Applied", "Missed", "Safe state"), rows)
    if writes:
        title = "What they would write" if status["shadow"] else "What they last wrote"
        yield Section(title, ("Name", "Write"), writes)
    if calls := status.get("calls"):
        rows = [
            (
                CALL_LABELS[call["kind"]],
                figure(call["value"]),
                call["start"][:19].replace("T", " "),
                call["end"][:19].replace("T", " ") if call["end"] else "no end",
            )
            for call in calls[:_MOST_CALLS]
        ]
        yield Section("The utility's calls", ("Call", "Value", "From, UTC", "Until"), rows)
    if done := status.get("done"):
        labels = dict(c.set_point for c in COLUMNS[status["role"]].values() if c.set_point)
        rows = [
            (labels.get(key) or key, *(figure(mw[word]) for word in ("planned", "told", "done")))
            for key, mw in done["mw"].items()
        ]
        title = f"Planned against done in slot {done['slot']:,}, MW"
        yield Section(title, ("Action", "Planned", "Told", "Done"), rows)


def _site_slots(status: Status, recent: list[Status]) -> Section:
    per_hour = 1 / status["slot_hours"]
    columns = {"Demand MW": ("demand_mwh", per_hour), "Admitted MW": ("accepted_mwh", per_hour)}
    if status["role"] == "back_end":
        columns = {
            "Buy price": ("buy_price", 1.0),
            "Run MW": ("processed_mwh", per_hour),
            "Import MW": ("bought_mwh", per_hour),
            "Export MW": ("sold_mwh", per_hour),
        }
    if any(row.get("import_limit_mw") is not None or row.get("breach_mwh") for row in recent):
        columns |= {"Limit MW": ("import_limit_mw", 1.0), "Breach MW": ("breach_mwh", per_hour)}
    if status.get("has_work", True):
        columns["Queue MWh"] = "queue_mwh", 1.0
    else:
        del columns["Run MW"]
    if status["battery_range_mwh"]:
        columns["Battery MWh"] = "battery_mwh", 1.0
    rows = [
        (
            *_when(row),
            row["mode"] if row["mode"] == "settled" else Flag(row["mode"]),
            *(figure(row.get(key) and row[key] * scale) for key, scale in columns.values()),
        )
        for row in recent
    ]
    return Section("Last slots", ("Slot", "Time", "Decided", *columns), rows, "None is closed yet.")
