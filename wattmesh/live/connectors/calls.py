"""A utility's calls in a back end's observations, and whether the site expects to keep a limit."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from wattmesh.hosts.overriding import Overrider
from wattmesh.inputs.known.news import FOR_EVER
from wattmesh.live.connectors.base import Call
from wattmesh.model.ahead import AHEAD_HOURS, Ahead, Steps
from wattmesh.model.overrides import Override
from wattmesh.model.quantities import GENERATION, LOADS, NO_LIMIT, BackEndObservation
from wattmesh.protocol.configs import BackEndConfig
from wattmesh.protocol.schedule import Schedule

_SLIVER = 1e-3  # of a slot: a call that covers no more of it does not touch it
_SURE_CHARGE = 0.5  # of the charging that is possible before a call, what a promise counts on
_MOST_SLOTS = 20_000
_NEVER = Override(id=0, key="import_limit_mw", first_slot=0, end_slot=0)


def slots_of(call: Call, schedule: Schedule) -> tuple[int, int | None]:
    """The first, and the first after it. A limit holds in each slot that it touches, and a price
    in those whose middle it covers."""
    start, end = (
        (t - schedule.epoch_seconds) / schedule.slot_seconds for t in (call.start, call.end)
    )
    margin = _SLIVER if call.kind == "import_limit_mw" else 0.5
    return math.floor(start + margin), math.ceil(end - margin) if end < math.inf else None


class Caller:
    """It is given each observation of one process's life, in order."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._limit = Overrider()
        self._own_price = Ahead()  # the latest news without calls
        self._told: object = None  # what the latest news with calls was made of

    def __call__(
        self, slot: int, seen: BackEndObservation, calls: Sequence[Call]
    ) -> BackEndObservation:
        limits = [
            Override(id=0, key=call.kind, value=call.value, first_slot=first, end_slot=end)
            for call in calls
            if call.kind == "import_limit_mw"
            for first, end in [slots_of(call, self._schedule)]
        ]
        # One that is over undoes whatever was foretold before a restart. None is the operator's.
        seen = self._limit(slot, seen, [_NEVER, *limits]).model_copy(update={"overrides": ()})
        prices = [call for call in calls if call.kind != "import_limit_mw"]
        own = self._own_price = seen.ahead.get("buy_price", self._own_price)
        news = dict(seen.ahead)
        made_of = (prices, seen.buy_price) if prices else ()
        steady = Steps(edges=(slot, FOR_EVER), values=(seen.buy_price,))
        called = self._priced(steady, prices)
        if "buy_price" in news or made_of != self._told:
            self._told, news["buy_price"] = made_of, own
            if prices:
                # As a part that is always known, or the policy would learn it as the market's move.
                edges = np.unique([*own.part.edges, *called.edges])
                added = np.nan_to_num(called.at(edges[:-1]) - seen.buy_price)
                news["buy_price"] = Ahead(
                    known=self._priced(own.known, prices),
                    part=Steps.of(edges, np.nan_to_num(own.part.at(edges[:-1])) + added),
                    hint=self._priced(own.hint, prices) if own.hint.values else own.hint,
                )
        return seen.model_copy(update={"buy_price": float(called.at(slot)), "ahead": news})

    def _priced(self, steps: Steps, calls: Sequence[Call]) -> Steps:
        if not calls:
            return steps
        spans = [slots_of(call, self._schedule) for call in calls]
        spans = [(first, FOR_EVER if end is None else end) for first, end in spans]
        edges = np.unique([*steps.edges, *(edge for span in spans for edge in span)])
        values = steps.at(edges[:-1])
        for call, (first, end) in zip(calls, spans, strict=True):
            within = (first <= edges[:-1]) & (edges[:-1] < end)
            before = values[within]
            after = {"price_added": before + call.value, "price_factor": before * call.value}
            values[within] = after.get(call.kind, call.value)
        return Steps.of(edges, values)


def objection(
    calls: Sequence[Call],
    margin: bool,
    slot: int,
    seen: BackEndObservation,
    ahead: Mapping[str, Ahead],
    battery_mwh: float,
    highest_load_mw: float,
    config: BackEndConfig,
    schedule: Schedule,
) -> str:
    """Why the site does not expect to keep these limits from `slot` on; empty if it does.

    Work can always wait or be turned away, so only fixed load stands in the way. Where that is not
    known ahead, it is taken at `highest_load_mw`, and without sun, wind or ties.
    """
    site, hours = config.setting.site, config.run.timeline.slot_hours
    spans = [(*slots_of(c, schedule), c.value) for c in calls if c.kind == "import_limit_mw"]
    open_slots = math.ceil(AHEAD_HOURS / hours)
    spans = [(a, max(a, slot) + open_slots if b is None else b, mw) for a, b, mw in spans]
    if not (spans := [span for span in spans if span[1] > slot]):
        return ""
    if not site.limit_is_firm:
        return "breach_cost is so low that the site treats a limit as a price"
    first_slot = max(slot, min(span[0] for span in spans) - open_slots)
    slots = np.arange(first_slot, min(max(span[1] for span in spans), first_slot + _MOST_SLOTS))

    def expected(key: str, otherwise: float) -> np.ndarray:
        return np.nan_to_num(ahead.get(key, Ahead()).known.at(slots), nan=otherwise)

    load_mw = np.sum([expected(series.name, highest_load_mw) for series in LOADS], axis=0)
    load_mw -= np.sum([expected(series.name, 0.0) for series in GENERATION], axis=0)
    limit_mw, is_called = np.full(len(slots), NO_LIMIT), np.zeros(len(slots), dtype=bool)
    for first, end, mw in spans:
        within = (first <= slots) & (slots < end)
        limit_mw[within], is_called = np.minimum(limit_mw[within], mw), is_called | within
    battery, floors_mwh = site.battery, expected("reserve_mwh", seen.reserve_mwh)
    prepares = config.run.control.policy == "adaptive"
    share = prepares * (_SURE_CHARGE if margin else 1.0)
    if not prepares and not is_called[0]:
        battery_mwh = 0.0  # it may have been sold by then
    for index, lack_mw in enumerate((load_mw - limit_mw).tolist()):
        holds = (o.key == "battery" and o.holds(first_slot + index) for o in seen.overrides)
        help_mw = 0.0
        if battery and not any(holds) and "measured_battery_mwh" not in seen.stale:
            spare_mwh = max(0.0, battery_mwh - max(battery.min_mwh, floors_mwh[index]))
            most_mw = min(battery.discharge_mw, spare_mwh * battery.discharge_efficiency / hours)
            help_mw = min(max(lack_mw, 0.0), most_mw)
            charge_mw = share * min(battery.charge_mw, max(-lack_mw, 0.0))
            battery_mwh += hours * charge_mw * battery.charge_efficiency
            battery_mwh -= hours * help_mw / battery.discharge_efficiency
            battery_mwh = min(battery_mwh, battery.max_mwh)
        if is_called[index] and lack_mw > help_mw + 1e-4 * abs(load_mw[index]):
            time = config.run.timeline.local_time(first_slot + index)
            return (
                f"at {time:%Y-%m-%d %H:%M} fixed load would be {lack_mw - help_mw:.3g} MW over "
                f"the limit of {limit_mw[index]:.4g} MW"
            )
    return ""
