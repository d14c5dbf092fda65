"""A run's cluster in each epoch, from the configurations that its sites had.

A site that was away takes up a change when it returns, so the books begin a new epoch wherever any
site's settings did. Each epoch lists every site, link and tie of the run, in one order. Those that
are no part of it have no capacity and no charges.
"""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

from wattmesh.model.errors import InputError
from wattmesh.model.quantities import PRICES
from wattmesh.model.sites import COORDINATOR, BackEnd, Cluster, FrontEnd
from wattmesh.protocol.configs import CoordinatorConfig, first_slot_of
from wattmesh.results.tables import Epoch, Tables
from wattmesh.storage.store import Store

_CHARGES = ("deadline", "peak", "demand_charges", "fixed_per_month", "fixed_per_day")


def lifetimes(stores: Mapping[str, Store], slots: int) -> dict[str, range]:
    """By site, the slots in which it was part of the run."""
    ledger = stores[COORDINATOR].config
    assert isinstance(ledger, CoordinatorConfig)
    sites = [n for n in {**ledger.agents, **stores} if n in stores and _is_site(stores[n])]
    return {
        name: range(
            min(first_slot_of(stores[name].config), slots),
            slots if name in ledger.agents else min(_retirement(stores, name), slots),
        )
        for name in sites
    }


def clusters_of(stores: Mapping[str, Store], slots: int) -> tuple[Cluster, tuple[Epoch, ...]]:
    """The whole cluster with its latest settings, and the epochs if there are several."""
    ledger, lives = stores[COORDINATOR].config, lifetimes(stores, slots)
    assert isinstance(ledger, CoordinatorConfig)
    histories = {
        name: [*stores[name].earlier_configs(), (slots + 1, stores[name].config)] for name in lives
    }
    edges = {end for history in histories.values() for end, _ in history}
    edges.update(edge for life in lives.values() for edge in (life.start, life.stop))
    lines: dict[Any, Any] = {("link", edge.source, edge.target): None for edge in ledger.links}
    lines |= {("tie", *sorted((edge.source, edge.target))): None for edge in ledger.ties}
    for history in histories.values():
        for _, config in history:
            lines |= _lines([config])
    if missing := sorted({name for _, *ends in lines for name in ends} - lives.keys()):
        raise InputError(
            f"the state of {', '.join(missing)} is missing, which the run once had. Put it beside "
            "the other state folders."
        )
    epochs = []
    for slot in sorted({0, *(edge for edge in edges if edge < slots)}):
        configs = {n: next(c for end, c in own if slot < end) for n, own in histories.items()}
        present = {n: c for n, c in configs.items() if slot in lives[n] or not slots}
        sites = [_site(config, name in present) for name, config in configs.items()]
        own = _lines([*present.values()])
        now = {key: _line(line, own.get(key)) for key, line in lines.items() if line}
        cluster = Cluster(
            front_ends=tuple(site for site in sites if isinstance(site, FrontEnd)),
            back_ends=_metered([s for s in sites if isinstance(s, BackEnd)], epochs, slot),
            links=tuple(line for key, line in now.items() if key[0] == "link"),
            ties=tuple(line for key, line in now.items() if key[0] == "tie"),
        )
        epochs.append(Epoch(first_slot=slot, cluster=cluster))
    epochs = [next(same) for _, same in groupby(epochs, lambda epoch: epoch.cluster)]
    return _latest(epochs), tuple(epochs) if len(epochs) > 1 else ()


def fill_outside(tables: Tables, name: str, life: range) -> None:
    """A site's rows before it was added and after it was retired. Its levels stand still, and its
    prices are its own means, so that what it holds at the end keeps its value."""
    first = tables.epochs[0].cluster if tables.epochs else tables.cluster
    is_front = any(site.name == name for site in first.front_ends)
    sites = first.front_ends if is_front else first.back_ends
    index = [site.name for site in sites].index(name)
    table = tables.front_ends if is_front else tables.back_ends
    own = {column: values[:, index] for column, values in table.items()}
    battery = getattr(sites[index], "battery", None)
    before, after = slice(life.start), slice(life.stop, None)
    for level, initial in (("queue_mwh", 0.0), ("battery_mwh", battery and battery.initial_mwh)):
        if level in own:
            own[level][before] = initial or 0.0
            own[level][after] = own[level][life[-1]] if life else initial or 0.0
    for rows in (before, after):
        own["outside"][rows] = 1
        for column in own.keys() & {*PRICES, "carbon_intensity"} if life else ():
            own[column][rows] = own[column][life.start : life.stop].mean()
        if not is_front:
            own["capacity_mwh"][rows] = 0.0


def _retirement(stores: Mapping[str, Store], name: str) -> int:
    """The first slot without it. It may never have heard; a rebuilt ledger does not say."""
    closed = stores[name].slots_closed()
    later = (entry for _, entry in stores[COORDINATOR].fields("settled", max(0, closed - 1)))
    return next((entry["slot"] + 1 for entry in later if name in entry.get("retired", ())), closed)


def _is_site(store: Store) -> bool:
    return store.config.role in ("front_end", "back_end")


def _lines(configs: list[Any]) -> dict[Any, Any]:
    """Links and ties. Where the two ends differ for a while, the larger may have carried a flow."""
    found: dict[Any, Any] = {}
    for setting in (config.setting for config in configs):
        own = {("link", link.front_end, link.back_end): link for link in setting.links}
        own |= {("tie", *sorted(tie.between)): tie for tie in getattr(setting, "ties", ())}
        for key, line in own.items():
            found[key] = max(found.get(key, line), line, key=lambda one: one.capacity_mw)
    return found


def _line(latest: Any, own: Any) -> Any:
    if own is None:
        return latest.model_copy(update={"capacity_mw": 0.0})
    return own.model_copy(update={"between": latest.between}) if hasattr(own, "between") else own


def _site(config: Any, is_present: bool) -> FrontEnd | BackEnd:
    site, fields = config.setting.site, type(config.setting.site).model_fields
    none = {key: fields[key].default for key in _CHARGES if key in fields}
    return site if is_present else site.model_copy(update=none)


def _metered(sites: list[BackEnd], earlier: list[Epoch], slot: int) -> tuple[BackEnd, ...]:
    """A demand charge counts imports from the slot since which the site has had its window."""
    if not earlier:
        return tuple(sites)
    found = []
    for site, before in zip(sites, earlier[-1].cluster.back_ends, strict=True):
        since = {one.window: one.first_slot for one in before.charges}
        dated = [
            c.model_copy(update={"first_slot": since.get(c.window, slot)}) for c in site.charges
        ]
        peak = dated.pop(0) if site.peak else None
        found.append(site.model_copy(update={"peak": peak, "demand_charges": tuple(dated)}))
    return tuple(found)


def _latest(epochs: list[Epoch]) -> Cluster:
    """What a battery has gained or lost is counted from its level when it was first there."""
    latest, sites = epochs[-1].cluster, []
    for history in zip(*(epoch.cluster.back_ends for epoch in epochs), strict=True):
        site = history[-1]
        if site.battery:
            first = next(battery for earlier in history if (battery := earlier.battery))
            battery = site.battery.model_copy(update={"initial_mwh": first.initial_mwh})
            site = site.model_copy(update={"battery": battery})
        sites.append(site)
    return latest.model_copy(update={"back_ends": tuple(sites)})
