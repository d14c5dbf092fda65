"""A sizing's CSV tables."""

from wattmesh.model.text import csv_text
from wattmesh.studies.sizing.results import Gain, Limits, Sizing

Rows = list[list[object]]


def battery_rows(found: Sizing) -> Rows:
    own = ("power_mw", "energy_mwh", "hours", "price", "captured", "lowest_limit_mw")
    keys = list(Gain.model_fields)
    rows: Rows = [[*own, *keys, *(f"foresight_{key}" for key in keys)]]
    for one in found.candidates:
        gains = (getattr(gain, key) for gain in (one.controller, one.foresight) for key in keys)
        rows.append([*(getattr(one, key) for key in own), *gains])
    return rows


def limit_rows(limits: Limits) -> Rows:
    steps = limits.steps
    columns = {
        "limit_mw": [step.limit_mw for step in steps],
        "kept": [str(step.is_kept).lower() for step in steps],
        "cost": [step.controller_cost for step in steps],
        "cost_per_mw": limits.marginal_costs("controller"),
        "foresight_cost": [step.foresight_cost for step in steps],
        "foresight_cost_per_mw": limits.marginal_costs("foresight"),
    }
    for key in ("highest_import_mw", "breach_mwh", "rejected_mwh", "late_mwh"):
        columns[key] = [getattr(step, key) for step in steps]
    for site in steps[0].sites_mw:
        columns[csv_text(f"{site}.import_limit_mw")] = [step.sites_mw[site] for step in steps]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
