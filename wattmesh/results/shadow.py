"""What following its set-points would have saved one back end, added up slot by slot.

Three bills are kept: the plan's, the meter's, and that of the same site with no controller, which
runs the same work as it arrives and leaves its battery idle. Where the meter gave no reading, the
last of these stands in for it.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from wattmesh.model.peaks.meter import billing_month, first_meter, in_window, metered
from wattmesh.model.sites import BackEnd, Frozen
from wattmesh.model.state import PeakMeter
from wattmesh.model.timeline import Timeline

Row = Mapping[str, Any]  # a slot's result, with what the site saw in it
_UNEXPLAINED = 0.05  # of the measured bill


class Saving(Frozen):
    slots: int
    first_slot: int
    last_slot: int
    metered_slots: int
    planned_cost: float
    uncontrolled_cost: float
    measured_cost: float | None
    saving: float
    undone_mwh: float


class Bill(BaseModel):
    cost: float = 0.0
    # By window, since an epoch may add, drop or reprice a charge while the month's peak stands.
    meters: dict[str, PeakMeter] = {}

    def add(self, site: BackEnd, timeline: Timeline, slot: int, row: Row, grid_mwh: float) -> None:
        buy = site.with_carbon(row["buy_price"], row["carbon_intensity"])
        self.cost += grid_mwh * (buy if grid_mwh > 0 else row["sell_price"])
        bought_mwh, earlier, self.meters = max(grid_mwh, 0.0), self.meters, {}
        for tariff in site.charges:
            key, month = repr(tariff.window), billing_month(timeline, slot)
            while key in self.meters:
                key += "+"
            before = earlier.get(key) or first_meter(tariff, timeline)
            if before.month != month:  # the shadow began, or went on, in a later one
                before = PeakMeter(month=month, peak_mw=0.0)
            self.meters[key] = metered(before, tariff, timeline, slot, bought_mwh)
            # Not from the new meter, which starts again after a month's last slot.
            interval_mwh = (
                before.interval_mwh + bought_mwh * in_window(tariff, timeline, slot, 1).item()
            )
            interval_mw = interval_mwh / (tariff.interval_slots * timeline.slot_hours)
            self.cost += tariff.charge * max(interval_mw - before.peak_mw, 0.0)


class ShadowAccount(BaseModel):
    next_slot: int = 0
    slots: int = 0  # that count: in shadow, and settled
    first_slot: int = 0  # of those
    last_slot: int = 0
    metered_slots: int = 0
    planned: Bill = Bill()
    uncontrolled: Bill = Bill()
    measured: Bill = Bill()
    buy_prices: float = 0.0  # summed, as is the next
    sell_prices: float = 0.0
    queued_mwh: float = 0.0  # what the plan has added to the queue, and to the battery
    stored_mwh: float = 0.0
    undone_mwh: float = 0.0  # of its actions, by measured levels

    def add(self, site: BackEnd, timeline: Timeline, row: Row, following: Row) -> None:
        """`following` is the next slot's row. A level that is measured then undoes the plan's
        action, so that action counts for nothing: else a battery would never run empty."""
        slot, self.next_slot = row["slot"], row["slot"] + 1
        if not row.get("shadow") or row["fallback"]:
            return
        queue_mwh, level_mwh = (
            following["queue_correction_mwh"],
            following["battery_correction_mwh"],
        )
        planned_mwh = row["bought_mwh"] - row["sold_mwh"]
        moved_mwh = row["charged_mwh"] - row["discharged_mwh"]
        waiting_mwh = sum(row["received_mwh"].values()) - row["processed_mwh"]
        plain_mwh = planned_mwh - moved_mwh + site.pue * waiting_mwh - row["curtailed_mwh"]
        plain_mwh += sum(row["imported_mwh"].values())  # nor does it trade
        # With no controller it still curtails what it may not sell, or would pay to sell.
        least_mwh = -row["export_limit_mw"] * timeline.slot_hours if row["sell_price"] >= 0 else 0.0
        plain_mwh += min(max(least_mwh - plain_mwh, 0.0), row["solar_mwh"] + row["wind_mwh"])
        left_mwh = _between(waiting_mwh + queue_mwh, waiting_mwh)
        undone_mwh = site.pue * (waiting_mwh - left_mwh)
        self.queued_mwh += left_mwh
        self.undone_mwh += abs(undone_mwh)
        if battery := site.battery:
            gain, given = battery.charge_efficiency, battery.discharge_efficiency
            change_mwh = row["charged_mwh"] * gain - row["discharged_mwh"] / given
            kept_mwh = _between(change_mwh + level_mwh, change_mwh)
            self.stored_mwh += kept_mwh
            kept_mwh = kept_mwh / gain if kept_mwh > 0 else kept_mwh * given
            self.planned.cost += battery.wear_cost * abs(kept_mwh)
            self.undone_mwh += abs(kept_mwh - moved_mwh)
            undone_mwh += kept_mwh - moved_mwh
        self.planned.add(site, timeline, slot, row, planned_mwh + undone_mwh)
        self.uncontrolled.add(site, timeline, slot, row, plain_mwh)
        drawn_mwh = row["measured_grid_mwh"] if row["metered"] else plain_mwh
        self.measured.add(site, timeline, slot, row, drawn_mwh)
        self.first_slot, self.last_slot = self.first_slot if self.slots else slot, slot
        self.slots, self.metered_slots = self.slots + 1, self.metered_slots + bool(row["metered"])
        self.buy_prices += site.with_carbon(row["buy_price"], row["carbon_intensity"])
        self.sell_prices += row["sell_price"]

    def report(self, site: BackEnd) -> dict[str, Any]:
        """Work and charge that are left are valued as in a run's closing cost."""
        buy, sell = (total / (self.slots or 1) for total in (self.buy_prices, self.sell_prices))
        planned = self.planned.cost + site.pue * self.queued_mwh * buy
        planned -= self.stored_mwh * (sell if self.stored_mwh > 0 else buy)
        return Saving(
            **self.model_dump(include=set(Saving.model_fields)),
            planned_cost=planned,
            uncontrolled_cost=self.uncontrolled.cost,
            measured_cost=self.measured.cost if self.metered_slots else None,
            saving=self.measured.cost - planned,
        ).model_dump()


def doubts(saving: Mapping[str, Any], currency: str) -> Iterator[str]:
    """What a reader of a site's `Saving` must know before believing it."""
    measured, plain = saving["measured_cost"], saving["uncontrolled_cost"]
    if measured is not None and abs(measured - plain) > _UNEXPLAINED * abs(measured):
        yield (
            f"The saving includes {measured - plain:+,.2f} {currency} by which the meter differs "
            "from the scenario. Unless you route work otherwise than the plan, correct its loads."
        )
    if (undone_mwh := saving["undone_mwh"]) > 1e-6:
        yield (
            f"Measured levels undid {undone_mwh:,.3g} MWh of the plan's actions, so those earn "
            'nothing here. To let them count, write shadow_levels = "planned" under [live].'
        )


def _between(value: float, end: float) -> float:
    """Held between zero and `end`."""
    return min(max(value, min(end, 0.0)), max(end, 0.0))
