"""What a policy is given, and what it supplies.

One policy object serves one site. It is asked for curves once a slot, in order, and is told
each slot's result. It must be deterministic and do no I/O: a restart and a replay rebuild it
by restoring a snapshot and repeating the calls made since.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import field_validator

from wattmesh.model.ahead import Ahead
from wattmesh.model.curves import PriceCurve
from wattmesh.model.quantities import (
    SERIES,
    BackEndObservation,
    BackEndResult,
    FrontEndObservation,
    FrontEndResult,
)
from wattmesh.model.sites import BackEnd, FrontEnd, Frozen, Link, Tie
from wattmesh.model.timeline import Timeline


class PublicConstants(Frozen):
    """Figures of the whole cluster, fixed before the first slot and known to every party."""

    largest_capacity_mw: float
    v: float | None = None  # set only for policies that use it
    price_range: tuple[float, float] | None = None


class FrontEndSetting(Frozen):
    site: FrontEnd
    links: tuple[Link, ...]
    timeline: Timeline
    constants: PublicConstants
    history: dict[str, tuple[float, ...]] = {}  # own series for the warm-up slots, by key


class BackEndSetting(Frozen):
    site: BackEnd
    links: tuple[Link, ...]
    ties: tuple[Tie, ...]
    timeline: Timeline
    constants: PublicConstants
    history: dict[str, tuple[float, ...]] = {}

    @field_validator("history")
    @classmethod
    def _with_every_series(cls, history: dict[str, Any]) -> dict[str, Any]:
        """An earlier release stored fewer."""
        slots = len(history.get("buy_price", ()))
        optional = (s for s in SERIES["back_end"].values() if slots and s.default is not None)
        return history | {s.name: history.get(s.name, (s.default,) * slots) for s in optional}


@dataclass(frozen=True, slots=True)
class FrontEndView:
    slot: int
    observation: FrontEndObservation
    queue_mwh: float
    # What each back end announced for this slot. One that is absent or cut off is missing.
    announced: Mapping[str, tuple[float, ...]]
    ahead: Mapping[str, Ahead] = field(default_factory=dict)  # by series, where anything is known


@dataclass(frozen=True, slots=True)
class BackEndView:
    slot: int
    observation: BackEndObservation
    queue_mwh: float
    battery_mwh: float
    # The prices to decide by: carbon is in the buy price, and the sell price is not above it.
    buy_price: float
    sell_price: float
    ahead: Mapping[str, Ahead] = field(default_factory=dict)
    cycles_left_mwh: float = math.inf  # what the battery may still discharge in this local day


@dataclass(frozen=True, slots=True)
class Curves:
    queue: PriceCurve
    battery: PriceCurve | None = None  # a back end with a battery must give one
    announce: tuple[float, ...] = ()  # what a back end tells its front ends in this slot


_Setting = TypeVar("_Setting")
_View = TypeVar("_View")
_Result = TypeVar("_Result")


class SitePolicy(ABC, Generic[_Setting, _View, _Result]):
    def __init__(self, setting: _Setting) -> None:
        self.setting = setting

    @abstractmethod
    def curves(self, view: _View) -> Curves:
        """Take in this slot's view, and price the levels that the slot may end at."""

    def missed_curves(self, view: _View) -> Curves:
        """The same for a slot that passed without the site. They decide nothing, so any will do."""
        return self.curves(view)

    def settled(self, slot: int, result: _Result) -> None:
        """Take in a result. After a fault it may come some slots after that slot's view."""

    def snapshot(self) -> Any:
        """All that was learned, as numbers, text, bytes, lists and dicts with text keys."""
        return None

    def restore(self, snapshot: Any) -> None:
        """Become the policy that gave this snapshot."""


FrontEndPolicy = SitePolicy[FrontEndSetting, FrontEndView, FrontEndResult]
BackEndPolicy = SitePolicy[BackEndSetting, BackEndView, BackEndResult]


@dataclass(frozen=True)
class Policy:
    front_end: type[FrontEndPolicy]
    back_end: type[BackEndPolicy]
