"""What sizing finds, and the arithmetic of an investment. Money is in the scenario's currency."""

from wattmesh.model.sites import Battery, Frozen
from wattmesh.model.timeline import Timeline
from wattmesh.storage import formats


class Finance(Frozen):
    """The defaults are round figures in dollars or euros, for a first look."""

    price_per_kw: float = 300.0
    price_per_kwh: float = 250.0
    life_years: float = 15.0
    discount_rate: float = 0.07
    upkeep: float = 0.0  # a year, as a share of the price

    @property
    def annuity(self) -> float:
        """What 1 at the end of each year of the life is worth today."""
        rate = self.discount_rate
        return (1 - (1 + rate) ** -self.life_years) / rate if rate > 1e-12 else self.life_years

    def price(self, power_mw: float, energy_mwh: float) -> float:
        return 1000 * (self.price_per_kw * power_mw + self.price_per_kwh * energy_mwh)

    def net_present_value(self, price: float, saving: float) -> float:
        return self.annuity * (saving - self.upkeep * price) - price

    def payback_years(self, price: float, saving: float) -> float | None:
        """Without discounting. None is never."""
        income = saving - self.upkeep * price
        return price / income if income > 0 else None

    def break_even_price(self, saving: float) -> float:
        return max(0.0, saving) * self.annuity / (1 + self.annuity * self.upkeep)


class Gain(Frozen):
    """What a battery brings in a year, against the same control without it."""

    saving: float
    demand_charges: float  # the part of the saving that is in those
    end_effect: float  # the part that is the value of the charge and the work left at the end
    cycles: float
    breach_mwh: float  # avoided, at firm limits. It is not counted as money
    net_present_value: float
    payback_years: float | None
    break_even_per_kwh: float  # the whole price, over the energy, at which it just pays


class Candidate(Frozen):
    power_mw: float
    energy_mwh: float
    price: float
    controller: Gain
    foresight: Gain
    lowest_limit_mw: float | None  # with this battery and perfect foresight

    @property
    def hours(self) -> float:
        return float(f"{self.energy_mwh / self.power_mw:.6g}")

    @property
    def captured(self) -> float | None:
        return self.controller.saving / self.foresight.saving if self.foresight.saving > 0 else None


class LimitStep(Frozen):
    """Costs are for a year, above those without the limit. Energies are the period's."""

    sites_mw: dict[str, float]
    is_kept: bool  # by the controller
    controller_cost: float
    foresight_cost: float | None  # None where no control could keep it
    highest_import_mw: float
    breach_mwh: float
    rejected_mwh: float
    late_mwh: float

    @property
    def limit_mw(self) -> float:
        return sum(self.sites_mw.values())


class Limits(Frozen):
    lowest_mw: float  # with perfect foresight
    is_searched: bool  # or else the steps were given
    steps: list[LimitStep]  # falling, from what the controller draws without a new limit

    @property
    def kept(self) -> list[LimitStep]:
        """Down to the first that the controller did not keep."""
        failed = (index for index, step in enumerate(self.steps) if not step.is_kept)
        return self.steps[: next(failed, None)]

    def marginal_costs(self, of: str) -> list[float | None]:
        """By step, what each MW less than the step before costs the controller or foresight."""
        steps = self.kept if of == "controller" else self.steps
        costs = [getattr(step, f"{of}_cost") for step in steps]
        found: list[float | None] = [None] * len(self.steps)
        for n in range(1, len(steps)):
            if costs[n] is not None and costs[n - 1] is not None:
                found[n] = (costs[n] - costs[n - 1]) / (steps[n - 1].limit_mw - steps[n].limit_mw)
        return found


class Sizing(Frozen):
    format: int = formats.STUDY
    scenario: str
    currency: str
    policy: str
    timeline: Timeline
    site: str
    model: Battery  # every candidate has its efficiencies, wear and cycles
    finance: Finance
    is_by_energy: bool  # the sizes were given in MWh, and not in hours
    candidates: list[Candidate]  # of each power, each energy
    limits: Limits | None
    assumptions: list[str]
    warnings: list[str]
    input_warnings: tuple[str, ...]

    @property
    def best(self) -> Candidate | None:
        """Of the highest value under the controller or, where none pays, the nearest to paying."""
        saving = [one for one in self.candidates if one.controller.saving > 0]
        if paying := [one for one in saving if one.controller.net_present_value > 0]:
            return max(paying, key=lambda one: one.controller.net_present_value)
        return max(
            saving,
            key=lambda one: (round(one.controller.saving / (one.price or 1), 4), -one.price),
            default=None,
        )
