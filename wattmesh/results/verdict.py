"""A run's saving in words, and what a reader must know before believing it.

The terminal and the report both say these, so they cannot disagree.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from wattmesh.results.immediate import immediate_of
from wattmesh.results.peak_charges import peaks_set_cold
from wattmesh.results.saving import rejected_for_price_mwh
from wattmesh.results.tables import Tables

Summary = Mapping[str, Any]

PART_LABELS = {
    "battery": "Battery",
    "delay": "Delay",
    "routing": "Routing",
    "sharing": "Sharing",
    "peaks": "Demand charges",
    "rejection": "Rejection",
    "other": "Corrections",
}
_LARGE = 0.25  # of the saving
_NOTABLE = 0.01  # of the work, of the slots or of the saving
_ROUNDING = 1e-7  # of the costs
_MONTH_DAYS = 28


class Money(NamedTuple):
    """Adjusted costs without the penalty for breaching a grid limit, which nobody may ever pay."""

    cost: float
    plain: float  # with no controller
    saving: float
    parts: dict[str, float]  # of the saving; only those that are not zero
    penalty_saved: float

    @property
    def share(self) -> float | None:
        return self.saving / self.plain if self.plain > 0 else None

    @property
    def decimals(self) -> int:
        """Cents, unless the sums are so large or so small that cents would say nothing."""
        size = max(abs(self.cost), abs(self.plain))
        return 0 if size >= 10_000 else 2 if size >= 10 or not size else 5

    def text(self, amount: float) -> str:
        return f"{round(amount, self.decimals) + 0.0:,.{self.decimals}f}"

    def rounded_parts(self) -> dict[str, float]:
        """They add up to the rounded saving: the largest remainders are rounded up."""
        scale = 10**self.decimals
        units = {part: math.floor(value * scale) for part, value in self.parts.items()}
        lacking = round(round(self.saving, self.decimals) * scale) - sum(units.values())
        for part in sorted(units, key=lambda p: units[p] - self.parts[p] * scale)[
            : max(lacking, 0)
        ]:
            units[part] += 1
        return {part: count / scale for part, count in units.items() if count}


def money(summary: Summary) -> Money | None:
    """None where `immediate` could not be solved, and in a summary of an earlier release."""
    if summary.get("saving") is None:
        return None
    costs = summary["cost"], summary["immediate"]["cost"]
    cost, plain = (one["adjusted"] - one.get("breach", 0.0) for one in costs)
    parts = {part: value for part in PART_LABELS if (value := summary["saving_parts"][part])}
    if abs(saving := plain - cost) <= 1e-10 * abs(plain):
        saving = 0.0
    return Money(cost, plain, saving, parts, summary["saving_parts"]["breach"])


def cautions(tables: Tables, summary: Summary) -> list[str]:
    """Most serious first."""
    found = money(summary)
    doubts = ["The cost with no controller could not be solved, so there is no saving."]
    if found:
        doubts = list(_saving_cautions(tables, summary, found))
    return [*_service_cautions(summary), *doubts]


def _service_cautions(summary: Summary) -> Iterator[str]:
    work, plain, slots = summary["work"], summary.get("immediate"), summary["slots"]
    if broken := summary["violations"]:
        yield f"A queue or a battery was out of its range {broken:,} times."
    if breach_mwh := summary.get("breach_mwh"):
        yield f"{figure(breach_mwh)} MWh went beyond a grid limit."
    if work["rejected_mwh"] > _NOTABLE * work["demand_mwh"]:
        share = plain["rejected_mwh"] / work["demand_mwh"] if plain else 0.0
        yield (
            f"{work['rejected_mwh'] / work['demand_mwh']:.1%} of the work was rejected"
            + (f", against {share:.1%} with no controller" if plain else "")
            + ". Work is rejected when there is no room for it, or when running it would cost "
            "more than its reject_cost."
        )
    if work["late_mwh"] > _ROUNDING * work["demand_mwh"]:
        yield f"{figure(work['late_mwh'])} MWh of work waited longer than its max_wait_minutes."
    for outcome, cause in (("truncated", "max_iterations"), ("deadline", "the slot's deadline")):
        if (count := summary["outcomes"][outcome]) > 5 * _NOTABLE * slots:
            yield (
                f"In {count:,} of {slots:,} slots the sites had not agreed by {cause}. Those "
                "slots kept every limit, but may have cost more than they needed to."
            )


def _saving_cautions(tables: Tables, summary: Summary, found: Money) -> Iterator[str]:
    def amount(value: float) -> str:
        return f"{found.text(value)} {summary['currency']}"

    days = tables.slots * tables.run.timeline.slot_hours / 24
    visible = max(_ROUNDING * abs(found.plain), 0.5 / 10**found.decimals)
    if found.penalty_saved:
        plain_mwh = summary["immediate"]["breach_mwh"]
        yield (
            f"With no controller, {figure(plain_mwh)} MWh would have gone beyond a grid limit. "
            f"The controller {'avoided' if found.penalty_saved > 0 else 'added'} "
            f"{amount(abs(found.penalty_saved))} of penalty at breach_cost. That is not money "
            "unless a contract charges it, so it is left out of the saving here. The one in "
            "summary.json includes it."
        )
    if found.saving < -visible and found.penalty_saved <= 0:
        yield (
            "The controller cost more than no controller would have."
            + " It learns from the days that it has seen, so try a longer run." * (days < 3)
        )
    closing = summary["cost"]["closing"] - summary["immediate"]["cost"]["closing"]
    if abs(closing) > max(_LARGE * abs(found.saving), visible):
        stores = "queues and batteries" if tables.cluster.front_ends else "batteries"
        yield (
            f"The closing cost is large beside the saving: what was left in {stores} counts for "
            f"{amount(abs(closing))}. That is only an estimate, at the run's mean prices. A longer "
            "run says more."
        )
    spared = summary["immediate"]["cost"]["rejection"] - summary["cost"]["rejection"]
    if found.saving > 0 and spared > max(_LARGE * found.saving, visible):
        yield _spared_rejections(tables, summary, found, spared)
    for name, peak_mw in peaks_set_cold(tables).items():
        yield (
            f"At {name}, the month's peak of {figure(peak_mw)} MW was set on the first day, before "
            "the site had learned its load, so the saving may be too low. Set warmup_days = 7 "
            "under [control], with data that reaches back so far. Or, if the month has a peak "
            "already, give it as the demand charge's so_far_mw."
        )
    if abs(found.parts.get("peaks", 0.0)) > visible and days < _MONTH_DAYS:
        yield (
            "Demand charges are billed once a month, and this run is shorter than a month. Their "
            "part of the saving will not grow with the days, and a later peak may undo it."
        )
    if abs(other := found.parts.get("other", 0.0)) > max(_NOTABLE * abs(found.saving), visible):
        yield (
            f"{amount(other)} of the saving comes from no decision, but from measured levels that "
            "corrected the model's, or from slots with a fault."
        )


def _spared_rejections(tables: Tables, summary: Summary, found: Money, spared: float) -> str:
    rejected_mwh, demand_mwh = summary["immediate"]["rejected_mwh"], summary["work"]["demand_mwh"]
    by_price = rejected_for_price_mwh(immediate_of(tables)) / rejected_mwh
    dear, full = "running it cost more than its reject_cost", "it found no room and could not wait"
    cause = f"{by_price:.0%} of that because {dear}, and the rest because {full}"
    if not _NOTABLE < by_price < 1 - _NOTABLE:
        cause = f"because {dear if by_price > 0.5 else full}"
    rest = round(found.saving, found.decimals) - round(spared, found.decimals)
    part = found.rounded_parts().get("rejection")
    return (
        f"With no controller, {rejected_mwh / demand_mwh:.1%} of the work would have been "
        f"rejected, {cause}. The saving is {found.text(spared)} {summary['currency']} of "
        f"reject_cost that was avoided, {'less' if rest < 0 else 'plus'} {found.text(abs(rest))} "
        f"by which all other costs {'rose' if rest < 0 else 'fell'}. The first is not off the bill"
        + (", and is no gain if such work waits in a queue today." if by_price <= 0.5 else ".")
        + " If you would run that work at any price, raise reject_cost." * (by_price > _NOTABLE)
        + (
            f" The part named rejection ({found.text(part)}) is net of the work's energy, and "
            "work that waited counts under delay instead."
            if part
            else ""
        )
    )


def figure(value: float) -> str:
    """Three significant digits, but no fewer than the whole number has."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 4) + 0.0:.3g}"
