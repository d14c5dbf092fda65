"""Whether a scenario meets the conditions of the paper's two propositions, and by how much."""

from collections.abc import Iterable, Iterator

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.errors import InputError
from wattmesh.model.policies.lyapunov import front_end_shift_mwh, reserved_mwh
from wattmesh.model.sites import Battery, Cluster
from wattmesh.studies.results import Condition
from wattmesh.studies.variants import lyapunov_v

Finding = tuple[bool, str]  # whether it holds, and by how much


def conditions(scenario: Scenario) -> list[Condition]:
    """Where all hold, lyapunov keeps every level in range without being told the limits."""
    try:
        v = lyapunov_v(scenario)
    except InputError:
        v = None
    unknown_prices: list[Finding] = []
    if scenario.control.price_range is None and scenario.live.has_prices:
        unknown_prices = [(False, "prices are live, and no price_range is declared")]
    lowest = scenario.price_range[0]
    found = [
        _condition(
            "A1",
            "Each front end's queue holds a slot of its highest demand and of its links",
            _a1(scenario),
            "That queue's limits may bind, and it has no safe fallback in a live run.",
        ),
        _condition(
            "A2",
            "Each back end's queue holds a slot of its capacity and of its links",
            _a2(scenario),
            "That queue's limits may bind, and it has no safe fallback in a live run.",
        ),
        _condition(
            "A3",
            "Each battery's range holds a slot of charging and a slot of discharging",
            _a3(scenario),
            "That battery's limits may bind.",
        ),
        _condition(
            "A4",
            "No battery can gain by buying at the lowest price and selling at the highest",
            unknown_prices or _a4(scenario),
            "Storage can pay here, as with most real prices. The battery's limits may bind, and "
            "lyapunov values its charge around the last day's median price.",
        ),
        _condition(
            "V, upper bound",
            "V is positive, and small enough that a front end rejects work before it is full",
            _highest_v(scenario, v),
            "A front end's queue may fill before lyapunov would reject work.",
        ),
        _condition(
            "V, lower bound",
            "V is large enough that no front end sends work to a back end that is nearly full",
            _lowest_v(scenario, v),
            "A back end's queue may fill while lyapunov would still send to it.",
        ),
        _condition(
            "Prices",
            "No sell price is negative (the proof needs this, though the paper does not say so)",
            unknown_prices or [(lowest >= 0, f"the lowest is {lowest:,.6g}")],
            "At a negative price it pays to run work that is not there, so an empty queue's "
            "limit may bind.",
        ),
    ]
    if beyond := list(_beyond_the_paper(scenario)):
        statement = "The scenario stays within the paper's model and its declared bounds"
        findings = [(False, text) for text in beyond]
        found.append(_condition("Scope", statement, findings, "The proof does not cover this."))
    return found


def gap_bound(scenario: Scenario, v: float) -> float:
    """Proposition 2: (N1 + N2 + N3)/V, in currency per slot."""
    cluster, hours = scenario.cluster, scenario.timeline.slot_hours
    rates_mw = [max(s.demand_max_mw, _links_mw(cluster, s.name)) for s in cluster.front_ends]
    rates_mw += [max(s.capacity_mw, _links_mw(cluster, s.name)) for s in cluster.back_ends]
    rates_mw += [max(_level_rates_mw(battery)) for _, battery in _batteries(scenario)]
    return sum((rate_mw * hours) ** 2 for rate_mw in rates_mw) / 2 / v


def _condition(name: str, statement: str, findings: Iterable[Finding], follows: str) -> Condition:
    listed = list(findings) or [(True, "there is nothing that it applies to")]
    texts = [text for _, text in listed]
    return Condition(name, statement, all(holds for holds, _ in listed), texts, follows)


def _fits(name: str, has_mwh: float, needs_mwh: float) -> Finding:
    holds = has_mwh >= needs_mwh * (1 - 1e-12)
    margin = f"{abs(has_mwh - needs_mwh):,.4g} {'to spare' if holds else 'too few'}"
    return holds, f"{name} has {has_mwh:,.6g} MWh and needs {needs_mwh:,.6g}: {margin}"


def _a1(scenario: Scenario) -> Iterator[Finding]:
    """Q ≥ A_max + ΣM."""
    for site in scenario.cluster.front_ends:
        rate_mw = site.demand_max_mw + _links_mw(scenario.cluster, site.name)
        yield _fits(site.name, site.queue_mwh, rate_mw * scenario.timeline.slot_hours)


def _a2(scenario: Scenario) -> Iterator[Finding]:
    """Q ≥ E + ΣM."""
    for site in scenario.cluster.back_ends:
        rate_mw = site.highest_capacity_mw + _links_mw(scenario.cluster, site.name)
        yield _fits(site.name, site.queue_mwh, rate_mw * scenario.timeline.slot_hours)


def _a3(scenario: Scenario) -> Iterator[Finding]:
    """B_max − B_min ≥ η_c·C + D/η_d."""
    for name, battery in _batteries(scenario):
        needs_mwh = sum(_level_rates_mw(battery)) * scenario.timeline.slot_hours
        yield _fits(name, battery.max_mwh - battery.min_mwh, needs_mwh)


def _a4(scenario: Scenario) -> Iterator[Finding]:
    """P_max·η_c·η_d < P_min + β(1 + η_c·η_d)."""
    lowest, highest = scenario.price_range
    for name, battery in _batteries(scenario):
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        needed = (highest * round_trip - lowest) / (1 + round_trip)
        text = (
            f"{name} has a wear cost of {battery.wear_cost:,.6g} and needs more than "
            f"{needed:,.6g}, with prices from {lowest:,.6g} to {highest:,.6g}"
        )
        yield battery.wear_cost > needed, text


def _highest_v(scenario: Scenario, v: float | None) -> Iterator[Finding]:
    """V·γ ≤ Q − A_max − θ."""
    if v is None:
        yield False, "there is no positive V, so lyapunov cannot run unless v is set"
    for site in scenario.cluster.front_ends:
        reserved = reserved_mwh(scenario.cluster, site, scenario.timeline.slot_hours)
        if site.queue_mwh <= reserved:
            needs = f"needs more than {reserved:,.6g}"
            yield False, f"{site.name} has a queue of {site.queue_mwh:,.6g} MWh and {needs}"
        elif v is not None and site.reject_cost > 0:
            most = (site.queue_mwh - reserved) / site.reject_cost
            yield v <= most * (1 + 1e-12), f"V is {v:.4g}, and {site.name} allows up to {most:.4g}"


def _lowest_v(scenario: Scenario, v: float | None) -> Iterator[Finding]:
    """V·α ≥ Q_front − Q_back + ΣM_back − θ + φ, on every link."""
    cluster, hours = scenario.cluster, scenario.timeline.slot_hours
    if v is None:
        yield False, "there is no positive V"
        return
    largest_mw = max(site.capacity_mw for site in cluster.back_ends)
    fronts = {
        site.name: site.queue_mwh
        - front_end_shift_mwh(cluster.links_of(site.name), largest_mw, hours)
        for site in cluster.front_ends
    }
    for site in cluster.back_ends:
        back = site.queue_mwh - (_links_mw(cluster, site.name) + site.capacity_mw) * hours
        links = cluster.links_of(site.name)
        excesses = [(fronts[link.front_end] - back, link) for link in links]
        if not any(excess > 1e-12 * site.queue_mwh for excess, _ in excesses):
            yield True, f"any positive V will do for {site.name}"
        elif (short := max(excess - v * link.cost for excess, link in excesses)) > 0:
            yield False, f"with V at {v:.4g}, {site.name}'s queue needs {short:,.4g} MWh more"
        else:
            least = max(excess / link.cost for excess, link in excesses if link.cost)
            yield True, f"V is {v:.4g}, and {site.name} needs at least {least:.4g}"


def _beyond_the_paper(scenario: Scenario) -> Iterator[str]:
    cluster, (lowest, highest) = scenario.cluster, scenario.price_range
    for site in (*cluster.front_ends, *cluster.back_ends):
        if site.deadline:
            yield f"{site.name} has a deadline"
    for site in cluster.front_ends:
        if scenario.series[site.name]["demand_mw"].max() > site.demand_max_mw * (1 + 1e-9):
            yield f"{site.name}'s demand is at times above its demand_max_mw"
    for site in cluster.back_ends:
        series, battery = scenario.series[site.name], site.battery
        buy = site.with_carbon(series["buy_price"], series["carbon_intensity"])
        if site.charges:
            yield f"{site.name} has a peak charge"
        if buy.max() > highest + 1e-9 or min(buy.min(), series["sell_price"].min()) < lowest - 1e-9:
            yield f"{site.name}'s prices, with any carbon price, leave the price range"
        if battery and not battery.min_mwh <= battery.initial_mwh <= battery.max_mwh:
            yield f"{site.name}'s battery starts outside its range"


def _links_mw(cluster: Cluster, name: str) -> float:
    return sum(link.capacity_mw for link in cluster.links_of(name))


def _batteries(scenario: Scenario) -> list[tuple[str, Battery]]:
    return [(site.name, site.battery) for site in scenario.cluster.back_ends if site.battery]


def _level_rates_mw(battery: Battery) -> tuple[float, float]:
    """How fast the level can rise, and fall."""
    return (
        battery.charge_mw * battery.charge_efficiency,
        battery.discharge_mw / battery.discharge_efficiency,
    )
