"""The fixed description of a cluster. Rates are MW; costs are currency per MWh."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from wattmesh.model.frozen import Frozen
from wattmesh.model.periods import Period

COORDINATOR = "coordinator"
GRID_OPERATOR = "grid-operator"
# With or without a deadline, new work waits at most this many times as long as at full capacity.
SLOWEST_QUEUE = 4.0
USUAL_BREACH_COST = 25_000.0  # about what grids reckon that a MWh of lost load costs


class Battery(Frozen):
    min_mwh: float
    max_mwh: float
    initial_mwh: float
    charge_mw: float
    discharge_mw: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost: float
    max_cycles_per_day: float | None = None

    @property
    def daily_mwh(self) -> float:
        """The most that it may discharge in a local day."""
        cycles = self.max_cycles_per_day
        return math.inf if cycles is None else cycles * (self.max_mwh - self.min_mwh)


def storing_cost(battery: Battery, price: Any) -> Any:
    """Of one more stored MWh."""
    return (price + battery.wear_cost) / battery.charge_efficiency


def earning(battery: Battery, price: Any) -> Any:
    """From one stored MWh."""
    return (price - battery.wear_cost) * battery.discharge_efficiency


class Deadline(Frozen):
    """Work that enters a queue in slot s is late if it is still there after slot s + `slots`."""

    slots: int
    late_cost: float  # per MWh and slot


class PeakTariff(Frozen):
    """A demand charge, on each month's highest import in a window, averaged over an interval."""

    charge: float  # per MW
    interval_slots: int
    so_far_mw: float = 0.0  # already set in the month in which the run starts
    window: tuple[Period, ...] = ()  # any of these; none stands for all hours
    name: str = "all hours"
    first_slot: int = 0  # only in the books, of a charge that a later epoch added


class FrontEnd(Frozen):
    name: str
    queue_mwh: float
    reject_cost: float
    demand_max_mw: float  # declared, or else the highest value of the series
    deadline: Deadline | None = None


class BackEnd(Frozen):
    name: str
    capacity_mw: float  # of a series, the highest value that is not published or noticed later
    queue_mwh: float
    battery: Battery | None = None
    pue: float = 1.0
    deadline: Deadline | None = None
    peak: PeakTariff | None = None  # `peak_charge`; read `charges`, which has the others too
    carbon_price: float = 0.0  # per tonne
    breach_cost: float = USUAL_BREACH_COST  # per MWh beyond a limit, on top of the energy's price
    limit_is_firm: bool = True  # False: `breach_cost` is so low that the import limit is a price
    later_capacity_mw: float = 0.0  # the highest of all, if above that; never used to decide
    demand_charges: tuple[PeakTariff, ...] = ()
    fixed_per_month: float = 0.0
    fixed_per_day: float = 0.0
    # A connector measures its queue, so work found there has just been submitted, and is not late.
    takes_own_jobs: bool = False

    @property
    def highest_capacity_mw(self) -> float:
        return max(self.capacity_mw, self.later_capacity_mw)

    @property
    def charges(self) -> tuple[PeakTariff, ...]:
        return (self.peak, *self.demand_charges) if self.peak else self.demand_charges

    def with_carbon(self, buy_price: Any, carbon_intensity: Any) -> Any:
        """The buy price that decisions use. A g per kWh is a kg per MWh."""
        return buy_price + self.carbon_price * carbon_intensity / 1000


class Link(Frozen):
    front_end: str
    back_end: str
    capacity_mw: float
    cost: float


class Tie(Frozen):
    """A power line. Its flow counts as positive from `between[0]` to `between[1]`."""

    between: tuple[str, str]
    capacity_mw: float
    sharing_price: float | None = None  # for bills only

    def far_end(self, name: str) -> str:
        return self.between[1] if name == self.between[0] else self.between[0]


class Cluster(Frozen):
    front_ends: tuple[FrontEnd, ...]
    back_ends: tuple[BackEnd, ...]
    links: tuple[Link, ...]
    ties: tuple[Tie, ...] = ()

    def links_of(self, name: str) -> tuple[Link, ...]:
        return tuple(_LINKS.of(self.links, name))

    def ties_of(self, name: str) -> tuple[Tie, ...]:
        return tuple(_TIES.of(self.ties, name))


class _LinesBySite:
    """An index of the links or ties that were last asked about. Without it, a loop over a large
    cluster's sites takes time with the square of their number."""

    def __init__(self, ends: Callable[[Any], tuple[str, str]]) -> None:
        self._ends = ends
        self._last: tuple[tuple[Any, ...], dict[str, list[Any]]] = (), {}

    def of(self, lines: tuple[Any, ...], name: str) -> list[Any]:
        indexed, index = self._last
        if lines is not indexed:
            index = {}
            for line in lines:
                for end in set(self._ends(line)):
                    index.setdefault(end, []).append(line)
            self._last = lines, index
        return index.get(name, [])


_LINKS = _LinesBySite(attrgetter("front_end", "back_end"))
_TIES = _LinesBySite(attrgetter("between"))
