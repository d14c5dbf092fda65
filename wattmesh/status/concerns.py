"""What is wrong at a process whose slots may well be settling. Any of it makes it *degraded*."""

from collections.abc import Iterator
from typing import Any

Status = dict[str, Any]

CAUSES = (
    *("peer", "agent", "agreement", "settlement", "clock", "feed", "webhook"),
    *("off_plan", "limit", "journal", "overrides", "connector", "epoch"),
)
_SKEW_SECONDS = 2.0
_SLOTS = 2  # in a row: one late slot is no cause


def condition(status: Status) -> Status:
    concerns = [{"cause": cause, "text": text} for cause, text in _concerns(status)]
    state = "unhealthy" if not status["healthy"] else "degraded" if concerns else "healthy"
    return {"state": state, "concerns": concerns}


def _concerns(status: Status) -> Iterator[tuple[str, str]]:
    recent, has_ended = status["recent"], status["slots_closed"] == status["slots"]
    if status["waiting_for"] and not has_ended:
        yield "peer", f"not connected to {', '.join(status['waiting_for'])}"
    if left_out := [name for name in status["left_out"] if name not in status["waiting_for"]]:
        yield "peer", f"the last slot was agreed without {', '.join(left_out)}: absent, or cut off"
    if status.get("lacks_majority"):
        yield "agent", "it waits for a majority of the sites. If they are gone: --without-majority"
    for name, agent in status.get("agents", {}).items():
        if agent["in_last_slot"] is False:
            yield "agent", f"the last slot settled without {name}"
    last = recent[-_SLOTS:] if len(recent) >= _SLOTS else []
    if last and all(row.get("outcome") == "deadline" and not row["absent"] for row in last):
        yield "agreement", "slots end at the deadline: a link between agents is cut, or too slow"
    if status["healthy"] and status.get("slots_behind"):
        yield "settlement", "the last slot did not settle"
    if abs(skew := status.get("skew_seconds", 0.0)) > _SKEW_SECONDS:
        yield "clock", f"this machine's clock is {abs(skew):,.0f} s from the cluster's time"
    for key, feed in status.get("feeds", {}).items():
        if feed["health"] != "fresh":
            cause = f" ({feed['fault']})" if feed["fault"] else ""
            yield "feed", f"{key} is {'lost' if feed['health'] == 'safe' else 'stale'}{cause}"
    if fault := status.get("webhook", {}).get("fault"):
        yield "webhook", f"the webhook fails ({fault})"
    for name, connector in status.get("connectors", {}).items():
        if fault := connector["fault"]:
            yield "connector", f"the connector {name} fails ({fault})"
        for text in connector["alerts"]:
            yield "connector", f"the connector {name}: {text}"
    for text in filter(None, status.get("off_plan", {}).values()):
        yield "off_plan", text
    if recent and (breach_mwh := recent[-1].get("breach_mwh")):
        yield "limit", f"over a grid limit by {breach_mwh / status['slot_hours']:.3g} MW"
    if text := status.get("journal_lost"):
        yield "journal", text
    if text := status.get("overrides_fault"):
        yield "overrides", text
    if text := status.get("epoch_fault"):
        yield "epoch", text.rstrip(".")
    coming = status.get("next_epoch")
    if coming and coming["lacking"] and status["slot"] > coming["slot"]:
        yield "epoch", f"epoch {coming['epoch']} waits for {', '.join(coming['lacking'])}"
