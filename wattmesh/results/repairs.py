"""What was changed, lost or assumed in a run, in sentences for the audit and the report."""

import numpy as np
from numpy.typing import ArrayLike

from wattmesh.results.tables import Tables


def repair_notes(tables: Tables) -> list[str]:
    notes = []
    if tables.epochs:
        slots = ", ".join(f"{epoch.first_slot:,}" for epoch in tables.epochs[1:])
        notes.append(
            f"A site, link or tie took up other settings at slot {slots}. Each slot is costed and "
            "audited by the settings that it ran under; limits and settings are shown as they "
            "were last."
        )
    if tables.rebuilt.any():
        notes.append(f"The ledger was rebuilt from the sites for {_span(tables.rebuilt)}.")
    if (standing := np.hstack([tables.standing_mwh, tables.standing_energy_mwh])).any():
        notes.append(
            f"{tables.standing_mwh.sum():.4g} MWh of work and "
            f"{abs(tables.standing_energy_mwh).sum():.4g} MWh of energy went by standing routes, "
            f"without the coordinator, in {_span(standing.any(axis=1))}."
        )
    for sites, columns in (
        (tables.cluster.front_ends, tables.front_ends),
        (tables.cluster.back_ends, tables.back_ends),
    ):
        for index, site in enumerate(sites):
            if (assumed := columns["assumed"][:, index]).any():
                notes.append(
                    f"{site.name!r} lost its journal for {_span(assumed)}. Its flows are the "
                    "ledger's, but its other actions and their costs were assumed."
                )
            if (outside := columns["outside"][:, index]).any():
                inside = np.flatnonzero(outside == 0)
                if outside[0] and len(inside):
                    notes.append(f"{site.name!r} was added in slot {inside[0]:,}.")
                if outside[-1] and len(inside):
                    notes.append(
                        f"{site.name!r} was retired after slot {inside[-1]:,}, with "
                        f"{columns['queue_mwh'][-1, index]:.4g} MWh of work still queued."
                    )
            if (missing := columns["missing"][:, index]).any():
                since = tables.run.timeline.local_time(int(missing.argmax())).isoformat()
                notes.append(
                    f"{site.name!r} is missing from {since}, for {_span(missing)}: it was stopped "
                    "or cut off, or this is an old copy of its state. Its demand, energy and their "
                    "costs are left out there, and its levels stand still."
                )
            if "overridden" in columns and (overridden := columns["overridden"][:, index]).any():
                notes.append(f"{site.name!r} was under an override in {_span(overridden)}.")
            for kind in ("work", "energy"):
                mwh = columns.get(f"unmatched_{kind}_mwh")
                if mwh is not None and mwh[:, index].any():
                    notes.append(
                        f"The books of {site.name!r} and of its peers leave "
                        f"{abs(mwh[:, index]).sum():.4g} MWh of {kind} unmatched, in "
                        f"{_span(mwh[:, index])}."
                    )
    return notes


def _span(values: ArrayLike) -> str:
    slots = np.flatnonzero(values)
    if len(slots) == 1:
        return f"slot {slots[0]:,}"
    return f"{len(slots):,} slots from {slots[0]:,} to {slots[-1]:,}"
