"""What a site carries from slot to slot, what it knows in a slot, and what it decides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from wattmesh.model.ahead import Ahead
from wattmesh.model.control import Control, SolverName
from wattmesh.model.methods import LATEST_METHOD, METHODS, Method
from wattmesh.model.policies.base import Curves
from wattmesh.model.quantities import BackEndObservation, FrontEndObservation
from wattmesh.model.sites import Frozen

SiteObservation = TypeVar("SiteObservation", FrontEndObservation, BackEndObservation)


class PeakMeter(Frozen):
    month: str  # of the slot that is metered next, on the local calendar
    peak_mw: float
    interval_mwh: float = 0.0  # imported so far in the tariff's present interval


class Calls(Frozen):
    """Of a site's calls to curtail."""

    recent_hours: float  # under a call, fading over about a week
    hours_since: float


class LoadHistory(Frozen):
    """Means over periods of about an hour, oldest first: a whole day, and the present period."""

    fixed_mw: tuple[float, ...] = ()  # must-run load less generation
    drawn_mw: tuple[float, ...] = ()  # the energy for work received, and exports over ties
    prices: tuple[float, ...] = ()
    regret: float = 0.0  # what a MW more of peak would lately have saved in an hour
    calls: Calls | None = None
    week: dict[str, tuple[float, ...]] = {}  # by series, over seven days


class SiteState(Frozen):
    queue_mwh: float = 0.0
    battery_mwh: float = 0.0
    inflows_mwh: tuple[float, ...] = ()  # the latest slots', oldest first, for a deadline
    confidence: float = 1.0  # a front end's, in the service behind its deadline
    outbid_slots: int = 0  # in a row, after which it still held work that it wanted rid of
    discharged_today_mwh: float = 0.0  # in the local day, by a battery with a limit on its cycles
    meter: PeakMeter | None = None  # of `peak_charge`
    demand_meters: tuple[PeakMeter, ...] = ()
    outlook: LoadHistory = LoadHistory()  # only under a peak charge; snapshots store this name

    @property
    def meters(self) -> tuple[PeakMeter, ...]:
        """One for each of the site's `charges`."""
        return (self.meter, *self.demand_meters) if self.meter else self.demand_meters


@dataclass(slots=True)
class Situation(Generic[SiteObservation]):
    """A site at the start of a slot, with measured levels in place of modelled ones."""

    slot: int
    state: SiteState
    observation: SiteObservation
    curves: Curves  # to decide by: a back end's are repriced for its peak charge
    # A front end with a deadline: the work per slot that its back ends say it can count on.
    service_mwh: float = 0.0
    method: Method = METHODS[LATEST_METHOD]
    ahead: Mapping[str, Ahead] = field(default_factory=dict)  # by series, where anything is known
    # Work that an earlier slot, whose settlement is unknown, may have taken away or brought.
    unknown_mwh: float = 0.0

    def settling_solver(self, control: Control) -> SolverName:
        return "direct" if self.method.settles_directly else control.solver


class Decision(Frozen):
    """A site's own actions in a slot. The grid meter balances whatever they leave."""

    accepted_mwh: float = 0.0
    processed_mwh: float = 0.0
    charged_mwh: float = 0.0
    discharged_mwh: float = 0.0
    curtailed_mwh: float = 0.0
    marginal_price: float | None = None  # of energy; None where nothing was solved


def clip(value: float, low: float, high: float) -> float:
    """`value` held to [low, high]; `high` wins if they cross."""
    value = low if low > value else value
    return (high if high < value else value) + 0.0  # adding zero turns -0.0 into 0.0


def snap(value: float, size: float, *marks: float) -> float:
    """`value`, or a mark from which it differs only by rounding in numbers of this size."""
    for mark in marks:
        if abs(value - mark) <= 1e-11 * size:
            return mark
    return value
