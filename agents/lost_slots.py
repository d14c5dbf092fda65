"""What is assumed of slots that a site took part in, by the ledger, but that its journal lacks.

Only the flows are known. A front end is taken to have accepted just what it sent, and a back end to
have run what it received as soon as it could, with its battery at rest. So the levels stay those
of the backup, or of the scenario, until they are measured.
"""

from typing import Any

from wattmesh.model.back_end import BackEndModel
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.state import Decision, clip


def assumed_slot(
    model: FrontEndModel | BackEndModel, observation: Any, moved_mwh: float, excess_mwh: float
) -> tuple[Any, Decision]:
    """An observation and a decision. `excess_mwh` is work that earlier lost slots left queued."""
    hours = model.setting.timeline.slot_hours
    if isinstance(model, FrontEndModel):
        seen = observation.model_copy(update={"demand_mw": moved_mwh / hours})
        return seen, Decision(accepted_mwh=moved_mwh)
    if "capacity_mw" in observation.stale:
        observation = observation.model_copy(update={"capacity_mw": model.site.capacity_mw})
    processed_mwh = clip(moved_mwh + excess_mwh, 0.0, observation.capacity_mw * hours)
    return observation, Decision(processed_mwh=processed_mwh)
