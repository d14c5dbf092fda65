"""Defaults that follow from a site's other keys. docs/guides/choosing-values.md explains them."""

from wattmesh.inputs.bounds import AllSeries
from wattmesh.inputs.problems import Findings, listed
from wattmesh.inputs.schema import BackEndTable, FrontEndTable, ScenarioFile


def with_whole_batteries(file: ScenarioFile, findings: Findings) -> ScenarioFile:
    # No number would serve in every currency, so wear is free until it is given.
    free = [
        site.name
        for site in file.back_end
        if site.battery and "wear_cost" not in site.battery.model_fields_set
    ]
    if free:
        findings.warnings.append(
            f"the battery has no wear_cost at {listed(free)}, so cycling it counts as free and "
            "the saving is overstated. Give its price per MWh of capacity, divided by twice its "
            "life in cycles, or write wear_cost = 0."
        )
    return file.model_copy(update={"back_end": [_with_battery(site) for site in file.back_end]})


def _with_battery(site: BackEndTable) -> BackEndTable:
    if (battery := site.battery) is None:
        return site
    usual = {
        "initial_mwh": (battery.min_mwh + battery.max_mwh) / 2,
        "discharge_mw": battery.charge_mw,
    }
    missing = {key: usual[key] for key in usual.keys() - battery.model_fields_set}
    return site.model_copy(update={"battery": battery.model_copy(update=missing)})


def with_queues(file: ScenarioFile, series: AllSeries) -> ScenarioFile:
    """A site that gives only its longest wait gets a queue so large that the wait is the limit."""

    def sized(site: FrontEndTable | BackEndTable) -> FrontEndTable | BackEndTable:
        if site.gives("queue_mwh") or site.max_wait_minutes is None:
            return site
        own = series[site.name]
        links_mw = sum(k.capacity_mw for k in file.link if site.name in (k.front_end, k.back_end))
        if isinstance(site, FrontEndTable):
            declared = site.demand_max_mw
            in_mw, out_mw = own["demand_mw"].max() if declared is None else declared, links_mw
        else:
            in_mw, out_mw = links_mw, own["capacity_mw"].max()
        # The slot of inflow and outflow on top is the room that a fallback needs.
        mw_minutes = out_mw * site.max_wait_minutes + (in_mw + out_mw) * file.time.slot_minutes
        return site.model_copy(update={"queue_mwh": float(mw_minutes / 60)})

    return file.model_copy(
        update={role: list(map(sized, getattr(file, role))) for role in ("front_end", "back_end")}
    )
