"""Grid limits, the battery's reserve and its cycles, restated without the model's code."""

import numpy as np

from wattmesh.results.tables import Array, Tables
from wattmesh.studies.audit.findings import Audit, Check
from wattmesh.studies.audit.physics import Laws, battery_values


def check_limits(audit: Audit, tables: Tables) -> None:
    """Only the rules that the run has are listed."""
    rules, back = _Rules(tables), tables.back_ends
    if np.isfinite([rules.most_in, rules.most_out]).any() or back["breach_mwh"].any():
        rules.breaches_are_counted(audit.begin("Energy beyond a grid limit is counted"))
        if rules.policy != "offline":  # with foresight, a breach may be the lesser of two
            name = "Only what nothing could shed goes beyond a grid limit"
            rules.breaches_are_least(audit.begin(name))
    if back["reserve_mwh"].any() and tables.run.control.limits:
        rules.reserve_is_kept(audit.begin("Batteries do not discharge below their reserve"))
    if np.isfinite(rules.cycles).any():
        rules.cycles_are_kept(audit.begin("Batteries stay within their cycles a day"))
    if back["battery_held"].any():
        rules.held_batteries_rest(audit.begin("A battery rests while an override holds it"))


def breach_notes(tables: Tables) -> list[str]:
    notes = []
    for index, site in enumerate(tables.cluster.back_ends):
        breach_mwh, assumed = (tables.back_ends[key][:, index] for key in ("breach_mwh", "assumed"))
        if slots := np.count_nonzero(breach_mwh):
            note = f"{breach_mwh.sum():.4g} MWh went beyond a grid limit of {site.name!r}"
            note += f", in {slots:,} slots."
            if guessed := np.count_nonzero(breach_mwh * assumed):
                note += f" In {guessed:,} of them its actions were only assumed."
            notes.append(note)
    return notes


class _Rules(Laws):
    def __init__(self, tables: Tables) -> None:
        super().__init__(tables)
        back, sites, hours = self.back, self.cluster.back_ends, self.hours
        self.policy = tables.run.control.policy
        self.most_in, self.most_out = (
            np.where(back[column] < 1e9, back[column] * hours, np.inf)
            for column in ("import_limit_mw", "export_limit_mw")
        )
        self.is_firm = np.array([site.limit_is_firm for site in sites])
        given = [getattr(site.battery, "max_cycles_per_day", None) for site in sites]
        self.cycles = np.array([np.inf if cycles is None else cycles for cycles in given])
        self.low, self.high = battery_values(sites, "min_mwh"), battery_values(sites, "max_mwh")
        self.gain = battery_values(sites, "charge_efficiency", 1.0)
        self.given = battery_values(sites, "discharge_efficiency", 1.0)
        self.most_charged = battery_values(sites, "charge_mw") * hours
        self.most_discharged = battery_values(sites, "discharge_mw") * hours
        self.reserve = np.minimum(back["reserve_mwh"], self.high)
        # A battery outside its range must return to it, whatever else holds.
        self.must_charge = ((self.low - self.stored) / self.gain).clip(0, self.most_charged)
        self.must_discharge = ((self.stored - self.high) * self.given).clip(0, self.most_discharged)
        self.is_free = 1 - back["battery_held"]
        self.must_charge *= self.is_free
        self.must_discharge *= self.is_free
        self.lack = back["base_load_mwh"] - self.generated - self.most_in
        self.was_heard = back["fallback"] == 0

    def breaches_are_counted(self, check: Check) -> None:
        due = self._over("bought_mwh", self.most_in) + self._over("sold_mwh", self.most_out)
        self.backs.equal(check, "breach_mwh", self.back["breach_mwh"], "the limits give", due)

    def breaches_are_least(self, check: Check) -> None:
        """A site that decided alone, or was down, is excused: it could not know its trades."""
        back = self.back
        reserve = self.reserve
        if self.policy == "mpc":  # it also holds back for a reserve that it sees coming
            reserve = np.maximum.accumulate(reserve[::-1])[::-1]
        usable = (self.stored - np.maximum(self.low, reserve)) * self.given
        # `immediate` leaves batteries idle, and so does a site whose measurement may be lost.
        is_used = (self.policy != "immediate") & (back["stale"] == 0) & (self.is_free == 1)
        relief = np.maximum(usable.clip(0, self.most_discharged) * is_used, self.must_discharge)
        lack = self.lack + self.must_charge - relief - self.imported.clip(min=0)
        if self.policy == "mpc":  # of two sites that both lack, either may bear the breach
            lack -= self.imported.clip(max=0)
        over = self._over("bought_mwh", self.most_in) * self.was_heard * self.is_firm
        what, why = "the import beyond the limit", "what nothing could shed"
        self.backs.at_most(check, what, over, why, lack.clip(min=0))
        surplus = self.must_discharge - back["base_load_mwh"] - self.most_out
        over = self._over("sold_mwh", self.most_out) * self.was_heard
        self.backs.at_most(check, "the export beyond the limit", over, why, surplus.clip(min=0))

    def reserve_is_kept(self, check: Check) -> None:
        floor = np.minimum(self.reserve, self.stored)
        if self.policy == "offline":  # it promises no reserve that only ties could have filled
            floor *= np.isinf(self.most_in).all(axis=0) | ~self.imported.any(axis=0)
        self.backs.at_least(check, "battery_mwh", self.back["battery_mwh"], "the reserve", floor)

    def held_batteries_rest(self, check: Check) -> None:
        for column in ("charged_mwh", "discharged_mwh"):
            self.backs.at_most(check, column, self.back[column] * (1 - self.is_free), "rest", 0.0)

    def cycles_are_kept(self, check: Check) -> None:
        """Beyond them it may discharge only what keeps a firm import limit."""
        timeline, discharged = self.tables.run.timeline, self.back["discharged_mwh"]
        daily = np.where(np.isfinite(self.cycles), self.high - self.low, 1.0) * self.cycles
        excused = np.maximum(self.lack.clip(min=0) * self.is_firm, self.must_discharge)
        days = np.array([timeline.local_time(slot).toordinal() for slot in range(len(discharged))])
        so_far, allowed = np.zeros_like(discharged), np.zeros_like(discharged)
        for day in np.unique(days):
            so_far[days == day] = discharged[days == day].cumsum(axis=0)
            allowed[days == day] = daily + np.minimum(excused, discharged)[days == day].cumsum(0)
        self.backs.at_most(check, "the day's discharge", so_far, "the allowance", allowed)

    def _over(self, column: str, most: Array) -> Array:
        return (self.back[column] - most).clip(min=0)
