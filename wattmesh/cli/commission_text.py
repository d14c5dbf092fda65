"""What commissioning found at a site, as lines for the terminal."""

import math
from collections.abc import Iterator, Sequence

from wattmesh.live.commission import Commissioning, ConnectorCheck, Reading
from wattmesh.live.connectors.base import Cap, Instruction
from wattmesh.model.quantities import COLUMNS, PRICE
from wattmesh.protocol.schedule import iso_time
from wattmesh.status.views import CALL_LABELS, length


def site_lines(found: Commissioning, currency: str) -> Iterator[str]:
    yield f"{found.site} ({found.role.replace('_', ' ')})"
    if found.feeds:
        yield "  Feeds"
        yield from _readings(found.feeds, currency)
    else:
        yield "  It has no feeds."
    yield from (f"    DOUBT: {doubt}" for doubt in found.doubts)
    keys = (column.set_point[0] for column in COLUMNS[found.role].values() if column.set_point)
    own = {key: found.point[key] for key in keys if not isinstance(found.point[key], dict)}
    yield "  Set-points for this slot, if it were alone"
    yield "    " + ", ".join(f"{key} = {_number(mw)}" for key, mw in own.items())
    if found.has_webhook:
        yield "  Its webhook would be posted these. It was not called."
    for check in found.connectors:
        yield from _connector(check, currency)
    if found.calls:
        yield "  The utility's calls that it would follow"
    for call in found.calls:
        yield f"    {CALL_LABELS[call.kind]}: {_number(call.value)}, {_span(call.start, call.end)}"


def _connector(check: ConnectorCheck, currency: str) -> Iterator[str]:
    kind = f" ({check.kind})" * (check.kind != check.name)
    yield f"  Connector {check.name}{kind}: {f'FAILS: {check.fault}' if check.fault else 'ok'}"
    yield from (f"    ALERT: {text}" for text in check.alerts)
    yield from _readings(check.readings, currency)
    if check.fault:
        return
    yield from (f"    would {line}" for line in check.writes)
    if not check.writes:
        yield "    would write nothing now"
    if check.instruction:
        yield from _safe_state(check.instruction)


def _safe_state(instruction: Instruction) -> Iterator[str]:
    if not instruction.lapses:
        yield "    without wattmesh, that would stay in force"
        return
    yield f"    without wattmesh, that would lapse at {_time(instruction.lapses_at)}"
    for cap in instruction.caps:
        yield f"    and {_terms(cap)} would hold, {_span(cap.start, cap.end)} ({cap.cause})"


def _terms(cap: Cap) -> str:
    terms = [
        f"{label} {_number(mw)} MW"
        for label, mw in (("work up to", cap.run_mw), ("imports up to", cap.import_limit_mw))
        if mw is not None
    ]
    return ", ".join(terms + ["a resting battery"] * cap.battery_rests)


def _readings(readings: Sequence[Reading], currency: str) -> Iterator[str]:
    rows = []
    for reading in readings:
        unit = f"{currency} {reading.unit}" if reading.unit == PRICE else reading.unit
        remarks = [f"FAILS: {reading.fault}" if reading.fault else None, reading.note]
        if (reading.age_seconds or 0) >= 1:
            remarks.insert(0, f"{length(reading.age_seconds)} old")
        rows.append((reading.name, _number(reading.value), unit, "; ".join(filter(None, remarks))))
    widths = [max((len(row[n]) for row in rows), default=0) for n in range(3)]
    for name, value, unit, remark in rows:
        yield f"    {name:{widths[0]}}  {value:>{widths[1]}} {unit:{widths[2]}}  {remark}".rstrip()


def _number(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 9) + 0.0:,.6g}"


def _time(seconds: float) -> str:
    return f"{iso_time(seconds)[:19].replace('T', ' ')} UTC"


def _span(start: float, end: float) -> str:
    return f"from {_time(start)} " + (f"until {_time(end)}" if end < math.inf else "without end")
