"""A back end's physics, and what it carries from slot to slot."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from wattmesh.model import battery, deadlines
from wattmesh.model.admm.consensus import Scales
from wattmesh.model.ahead import Ahead
from wattmesh.model.back_end_slot import BackEndSlot
from wattmesh.model.control import Control
from wattmesh.model.curve_bounds import with_foot
from wattmesh.model.frozen import unchecked
from wattmesh.model.headroom import limit_mwh
from wattmesh.model.methods import Method
from wattmesh.model.peaks.meter import first_meter, state_fields
from wattmesh.model.peaks.shaving import Shaving, after_slot
from wattmesh.model.policies.base import BackEndSetting, BackEndView, Curves
from wattmesh.model.price_scale import bounded_scale
from wattmesh.model.problem import SlotProblem
from wattmesh.model.quantities import (
    NO_LIMIT,
    BackEndObservation,
    BackEndResult,
    input_columns,
    power_balance,
)
from wattmesh.model.solvers.checked import SolveCounts
from wattmesh.model.state import Decision, SiteState, Situation, snap

BackEndSituation = Situation[BackEndObservation]
_result, _state = unchecked(BackEndResult), unchecked(SiteState)


class BackEndModel:
    def __init__(self, setting: BackEndSetting, control: Control) -> None:
        self.setting = setting
        self.site = site = setting.site
        self._control = control
        self._hours = hours = setting.timeline.slot_hours
        self.links_mwh = {link.front_end: link.capacity_mw * hours for link in setting.links}
        self.ties_mwh = {tie.far_end(site.name): tie.capacity_mw * hours for tie in setting.ties}
        # What counts as a large flow here: a slot at full load, or else the largest tie.
        self.size_mwh = site.capacity_mw * hours or max(self.ties_mwh.values(), default=0) or 1.0
        self.has_charges = bool(site.charges)
        self._slot: BackEndSlot | None = None  # the last asked for
        self._shaved: tuple[object, Shaving] | None = None

    def initial_state(self) -> SiteState:
        site = self.site
        return SiteState(
            battery_mwh=site.battery.initial_mwh if site.battery else 0.0,
            **state_fields(site, [first_meter(one, self.setting.timeline) for one in site.charges]),
        )

    def measured(self, state: SiteState, observation: BackEndObservation) -> SiteState:
        if observation.measured_queue_mwh is None and observation.measured_battery_mwh is None:
            return state
        levels = {
            "queue_mwh": observation.measured_queue_mwh,
            "battery_mwh": observation.measured_battery_mwh if self.site.battery else None,
        }
        known: dict[str, object] = {k: level for k, level in levels.items() if level is not None}
        found_mwh, site = (observation.measured_queue_mwh or 0.0) - state.queue_mwh, self.site
        if site.takes_own_jobs and found_mwh > 0 and site.deadline and site.deadline.slots:
            *earlier, latest = state.inflows_mwh or (0.0,)
            known["inflows_mwh"] = *earlier, latest + found_mwh
        return state.model_copy(update=known) if known else state

    def deciding_prices(self, observation: BackEndObservation) -> tuple[float, float]:
        """Buy and sell. A sell price above the buy price would make the problem unbounded."""
        buy = self.site.with_carbon(observation.buy_price, observation.carbon_intensity)
        return buy, min(observation.sell_price, buy)

    def price_size(self, observation: BackEndObservation) -> float:
        return max(map(abs, self.deciding_prices(observation)))

    def scales(self, now: BackEndSituation, mean_price: float) -> Scales:
        if not now.method.bounds_scales:
            return Scales(self.size_mwh, mean_price or 1.0)
        costs = [link.cost for link in self.setting.links]
        costs += [self.site.battery.wear_cost] if self.site.battery else []
        return Scales(
            self.size_mwh, bounded_scale(mean_price, self.price_size(now.observation), costs), True
        )

    def view(
        self,
        slot: int,
        state: SiteState,
        observation: BackEndObservation,
        announced: Mapping[str, tuple[float, ...]],
        ahead: Mapping[str, Ahead],
    ) -> BackEndView:
        prices = self.deciding_prices(observation)
        levels = state.queue_mwh, state.battery_mwh
        left_mwh = battery.cycles_left_mwh(self.site.battery, state)
        return BackEndView(slot, observation, *levels, *prices, ahead, left_mwh)

    def deciding_curves(self, now: BackEndSituation) -> Curves:
        """The policy's curves, which `now` still holds, repriced for a peak charge."""
        plan = self._shaving(now)
        if not (plan and plan.matters):
            return now.curves
        curves, own = plan.repriced(now.curves), now.curves.battery
        is_limited = now.observation.import_limit_mw < NO_LIMIT or "import_limit_mw" in now.ahead
        if own and curves.battery and is_limited:
            # Charge that the policy keeps against a breach is worth more than any peak saves.
            return replace(
                curves, battery=with_foot(curves.battery, own, -self.site.breach_cost / 2)
            )
        return curves

    def slot(self, now: BackEndSituation) -> BackEndSlot:
        if self._slot is None or self._slot.now is not now:
            plan, prices = self._shaving(now), self.deciding_prices(now.observation)
            plan = plan if plan and plan.matters else None
            setting = self.setting
            if now.unknown_mwh:  # its queue keeps room for that work
                site = self.site.model_copy(
                    update={"queue_mwh": self.site.queue_mwh - now.unknown_mwh}
                )
                setting = setting.model_copy(update={"site": site})
            self._slot = BackEndSlot(
                setting, self._control, now, prices, plan, self.links_mwh, self.ties_mwh
            )
        return self._slot

    def room_mwh(self, now: BackEndSituation) -> float:
        """The most work that this slot can take in."""
        return self.slot(now).room_mwh

    def services_mwh(self, now: BackEndSituation, promised: Collection[str]) -> dict[str, float]:
        """What each front end with a deadline can count on sending here in a slot."""
        if not promised:
            return {}
        rate_mwh = min(self.slot(now).headroom.lasting_work_mwh(), self.room_mwh(now))
        return deadlines.services_mwh({name: self.links_mwh[name] for name in promised}, rate_mwh)

    def problem(self, now: BackEndSituation, excluded: Collection[str] = ()) -> SlotProblem:
        """This slot's linear program."""
        whole = self.slot(now).problem
        return (
            whole.with_flows(f for f in whole.flows if f.peer not in excluded)
            if excluded
            else whole
        )

    def decide(
        self, now: BackEndSituation, flows: Mapping[str, float], counts: SolveCounts
    ) -> Decision:
        """Solve once more, with the settled flows fixed."""
        return self.slot(now).decide(flows, counts)

    def fallback(self, now: BackEndSituation, reported: bool, counts: SolveCounts) -> Decision:
        """A decision that is valid for every settlement that may follow."""
        return self.slot(now).fallback(reported, counts)

    def result(
        self,
        state: SiteState,
        observation: BackEndObservation,
        decision: Decision,
        flows: Mapping[str, float],
    ) -> BackEndResult:
        site, hours = self.site, self._hours
        start = self.measured(state, observation)
        received = {peer: flows.get(peer, 0.0) for peer in self.links_mwh}
        imported = {peer: flows.get(peer, 0.0) for peer in self.ties_mwh}
        inflow_mwh = sum(received.values())
        held_mwh = start.queue_mwh + inflow_mwh
        queue_mwh = snap(held_mwh - decision.processed_mwh, held_mwh, 0.0, site.queue_mwh)
        battery_mwh = 0.0
        if site.battery:
            battery_mwh = battery.next_level(
                site.battery, start.battery_mwh, decision.charged_mwh, decision.discharged_mwh
            )
        columns = input_columns("back_end", observation, hours)
        columns |= vars(decision)
        del columns["accepted_mwh"]
        used, made = power_balance(columns, site.pue)
        grid_mwh = snap(used - made - sum(imported.values()), used + made, 0.0)
        top_mwh = limit_mwh(observation.import_limit_mw, hours)
        bottom_mwh = -limit_mwh(observation.export_limit_mw, hours)
        grid_mwh = snap(grid_mwh, used + made + self.size_mwh, top_mwh, bottom_mwh)
        bought_mwh, sold_mwh = max(0.0, grid_mwh), max(0.0, -grid_mwh)
        inflows = deadlines.remember_inflow(site.deadline, start.inflows_mwh, inflow_mwh)
        if decision.marginal_price is None:
            columns["marginal_price"] = self.deciding_prices(observation)[grid_mwh < 0]
        return _result(
            **columns,
            bought_mwh=bought_mwh,
            sold_mwh=sold_mwh,
            breach_mwh=max(0.0, grid_mwh - top_mwh, bottom_mwh - grid_mwh),
            queue_mwh=queue_mwh,
            battery_mwh=battery_mwh,
            received_mwh=received,
            imported_mwh=imported,
            late_mwh=deadlines.late_mwh(site.deadline, queue_mwh, inflows, self.size_mwh),
            queue_correction_mwh=start.queue_mwh - state.queue_mwh,
            battery_correction_mwh=start.battery_mwh - state.battery_mwh,
        )

    def next_state(
        self,
        slot: int,
        state: SiteState,
        observation: BackEndObservation,
        result: BackEndResult,
        method: Method,
    ) -> SiteState:
        site, inflow_mwh = self.site, sum(result.received_mwh.values())
        earlier = (self.measured(state, observation) if site.takes_own_jobs else state).inflows_mwh
        return _state(
            queue_mwh=result.queue_mwh,
            battery_mwh=result.battery_mwh,
            inflows_mwh=deadlines.remember_inflow(site.deadline, earlier, inflow_mwh),
            discharged_today_mwh=battery.discharged_today_mwh(
                site.battery, self.setting.timeline, slot, state, result.discharged_mwh
            ),
            **after_slot(self.setting, slot, state, observation, result, method),
        )

    def _shaving(self, now: BackEndSituation) -> Shaving | None:
        """It does not read the curves, so one serves before and after they are repriced."""
        if not self.has_charges:
            return None
        key = now.slot, now.state, now.observation, now.method, now.ahead
        if self._shaved is None or self._shaved[0] != key:
            self._shaved = key, Shaving(self.setting, now, self.deciding_prices(now.observation)[0])
        return self._shaved[1]
