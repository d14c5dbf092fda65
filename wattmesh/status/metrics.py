"""A process's status as Prometheus metrics. Counters start again with the process."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from wattmesh.model.quantities import ALL_SERIES, COLUMNS
from wattmesh.status.concerns import CAUSES
from wattmesh.status.monitor import Status

Sample = tuple[str, Mapping[str, str], float | None]

# A name that ends in _total is a counter.
METRICS = {
    "info": "Always 1. Its labels say what the process is.",
    "healthy": "1 while slots settle, as /healthz says.",
    "degraded": "1 while slots settle, but something else is wrong.",
    "concern": "1 for each cause of that. The status has the details.",
    "slots_closed": "Slots of the run that this process has finished with.",
    "slots_behind": "Slots in a row that did not settle in time.",
    "slot_seconds": "A slot's real length.",
    "deadline_seconds": "The time allowed for agreement.",
    "clock_skew_seconds": "How far this machine's clock is ahead of the cluster's time.",
    "messages_dropped_total": "Messages that were not accepted.",
    "slots_total": "Slots that the coordinator settled, by outcome.",
    "iterations": "Of the last slot.",
    "agreement_seconds": "From the last slot's opening to its settlement.",
    "agent_present": "1 if the agent took part in the last slot.",
    "transfer_mw": "Work on a link in the last slot.",
    "trade_mw": "Power on a tie in the last slot.",
    "decisions_total": "Slots that a site closed, by how it decided them.",
    "solver_fallbacks_total": "Solves that HiGHS left to the direct solver, or with no answer.",
    **{
        name: f"{column.meaning or ALL_SERIES[name].meaning}."
        for name, column in COLUMNS["back_end"].items()
        if column.is_metric
    },
    "breached_mwh_total": "Energy beyond a grid limit, in the slots that this process closed.",
    "queue_limit_mwh": "The most work that may wait.",
    "correction_mwh": "A measured level less the modelled one, in the last slot.",
    "journal_lost": "1 for a day after the journal lost slots, and while the battery rests for it.",
    "shadow": "1 if set-points are only recorded.",
    "shadow_saving": "What following the set-points would have saved so far, in its currency.",
    "overrides": "Overrides in force.",
    "off_plan": "1 while a measurement stays away from the plan.",
    "setpoint_mw": "The set-points that hold now.",
    "feed_value": "What the last slot used for a series.",
    "feed_age_seconds": "The age of a feed's last good value.",
    "feed_stale": "1 if the last slot had no fresh value.",
    "feed_lost": "1 if the last slot used the safe behaviour.",
    "feed_failures_total": "Polls that gave no value.",
    "webhook_total": "Set-points delivered or not, and attempts repeated.",
    "connector_up": "1 if a connector's device answers, and takes what it is given.",
    "connector_alerts": "What a connector asks the operator to see to, such as a declined call.",
    "connector_setpoints_total": "Set-points that a device took, or that expired first.",
    "connector_failures_total": "Reads and writes that failed.",
    "planned_mw": "The last whole slot's set-points, where a connector follows them.",
    "done_mw": "What the connectors measured in that slot.",
}


class Metrics(Collector):
    CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

    def __init__(self, status: Callable[[], Status]) -> None:
        self._status = status
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterable[Metric]:
        status = self._status()
        own = _coordinator if status["role"] == "coordinator" else _agent
        families: dict[str, Metric] = {}
        for name, labels, value in (*_process(status), *own(status)):
            if value is not None:
                stem = name.removesuffix("_total")
                kind = "gauge" if name == stem else "counter"
                family = families.setdefault(name, Metric(f"wattmesh_{stem}", METRICS[name], kind))
                labels = {"process": status["process"], **labels}
                family.add_sample(f"wattmesh_{name}", labels, float(value))
        return families.values()


def _process(status: Status) -> Iterator[Sample]:
    yield "info", {key: status[key] for key in ("role", "run", "clock", "version")}, 1
    for name in ("healthy", "slots_closed", "slots_behind", "slot_seconds", "deadline_seconds"):
        yield name, {}, status.get(name)
    yield "degraded", {}, status["state"] == "degraded"
    for cause in CAUSES:
        yield "concern", {"cause": cause}, any(c["cause"] == cause for c in status["concerns"])
    yield "clock_skew_seconds", {}, status.get("skew_seconds")
    for reason, count in status["dropped"].items():
        yield "messages_dropped_total", {"reason": reason}, count


def _coordinator(status: Status) -> Iterator[Sample]:
    for outcome in ("converged", "truncated", "deadline"):
        yield "slots_total", {"outcome": outcome}, status["totals"].get(outcome, 0)
    for last in status["recent"][-1:]:
        yield "iterations", {}, last["iterations"]
        yield "agreement_seconds", {}, last["seconds"]
    for name, agent in status["agents"].items():
        yield "agent_present", {"agent": name}, agent["in_last_slot"]
    for name, flows in (("transfer_mw", status["transfers"]), ("trade_mw", status["trades"])):
        for flow in flows:
            yield name, {"from": flow["from"], "to": flow["to"]}, flow["mw"]


def _agent(status: Status) -> Iterator[Sample]:
    yield "solver_fallbacks_total", {}, status["solver_fallbacks"]
    if status["role"] == "grid_operator":
        return
    for mode in ("settled", "fallback", "idle", "lost"):
        yield "decisions_total", {"mode": mode}, status["totals"].get(mode, 0)
    yield "queue_limit_mwh", {}, status["queue_limit_mwh"]
    for last in status["recent"][-1:]:
        for name, column in COLUMNS[status["role"]].items():
            if column.is_metric and (status["battery_range_mwh"] or "battery" not in name):
                yield name, {}, last.get(name)
        for level in ("queue", "battery") if status["battery_range_mwh"] else ("queue",):
            yield "correction_mwh", {"level": level}, last[f"{level}_correction_mwh"]
    yield "journal_lost", {}, bool(status["journal_lost"])
    yield "breached_mwh_total", {}, status.get("breached_mwh")
    yield "shadow", {}, status.get("shadow")
    yield "shadow_saving", {}, status.get("shadow_saving", {}).get("saving")
    if "overrides" in status:
        yield "overrides", {}, sum(override["holds"] for override in status["overrides"])
    for measured, text in status.get("off_plan", {}).items():
        yield "off_plan", {"measured": measured}, bool(text)
    for key, value in (status.get("setpoints") or {}).items():
        if key.endswith("_mw") and key not in ALL_SERIES:
            for peer, mw in value.items() if isinstance(value, dict) else [("", value)]:
                yield "setpoint_mw", {"kind": key.removesuffix("_mw"), "peer": peer}, mw
    for key, feed in status.get("feeds", {}).items():
        labels = {"series": key}
        yield "feed_value", labels, feed["value"]
        yield "feed_age_seconds", labels, feed["age_seconds"]
        yield "feed_stale", labels, feed["health"] != "fresh"
        yield "feed_lost", labels, feed["health"] == "safe"
        yield "feed_failures_total", labels, feed["failures"]
    for name, connector in status.get("connectors", {}).items():
        labels = {"connector": name}
        yield "connector_up", labels, not connector["fault"]
        yield "connector_alerts", labels, len(connector["alerts"])
        yield "connector_failures_total", labels, connector["failures"]
        for result in ("applied", "missed") if connector["drives"] else ():
            yield "connector_setpoints_total", labels | {"result": result}, connector[result]
    for key, mw in (status.get("done") or {}).get("mw", {}).items():
        for word in ("planned", "done"):
            yield f"{word}_mw", {"kind": key.removesuffix("_mw")}, mw[word]
    for result in ("delivered", "retried", "undelivered") if "webhook" in status else ():
        yield "webhook_total", {"result": result}, status["webhook"][result]
