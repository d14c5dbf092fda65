"""What a site carries from slot to slot, what it knows in a slot, and what it decides."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from .observations import BackEndObservation, FrontEndObservation
from .outlook import Outlook
from .peaks import PeakMeter
from .policies.base import Curves
from .sites import Frozen

SiteObservation = TypeVar("SiteObservation", FrontEndObservation, BackEndObservation)


class SiteState(Frozen):
    queue_mwh: float = 0.0
    battery_mwh: float = 0.0
    inflows_mwh: tuple[float, ...] = ()  # the latest slots', oldest first, for a deadline
    confidence: float = 1.0  # a front end's, in the service behind its deadline
    outbid_slots: int = 0  # in a row, after which it still held work that it wanted rid of
    meter: PeakMeter | None = None
    outlook: Outlook = Outlook()  # kept only under a peak charge


@dataclass(frozen=True, slots=True)
class Situation(Generic[SiteObservation]):
    """A site at the start of a slot, with measured levels in place of modelled ones."""

    slot: int
    state: SiteState
    observation: SiteObservation
    curves: Curves
    # A front end with a deadline: the work per slot that its back ends say it can count on.
    service_mwh: float = 0.0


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
    return min(max(value, low), high) + 0.0  # adding zero turns -0.0 into 0.0


def snap(value: float, size: float, *marks: float) -> float:
    """`value`, or a mark from which it differs only by rounding in numbers of this size."""
    for mark in marks:
        if abs(value - mark) <= 1e-11 * size:
            return mark
    return value
