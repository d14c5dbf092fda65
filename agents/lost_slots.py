"""What is assumed of slots that a site took part in, by the ledger, but that its journal lacks.

Only the flows are known. A front end is taken to have accepted just what it sent, and a back end to
have run what it received as soon as it could, with its battery at rest. So the levels stay those
of the backup, or of the scenario, until they are measured.
"""

from typing import Any

from wattmesh.model.back_end import BackEndModel
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.quantities import Result
from wattmesh.model.state import Decision, SiteState, clip
from wattmesh.protocol.records import Acted


def assumed_slot(
    model: Any,
    state: SiteState,
    seen: Any,
    acted: Acted,
    flows_mwh: dict[str, float],
    kept_mwh: float | None,
) -> tuple[Decision, Result]:
    """A correction keeps the queue in range, whatever the flows. `kept_mwh` is the level before
    the loss, or None if later set-points count on the level that the journal expected."""
    decision, level = acted.decision, model.measured(state, seen).queue_mwh
    expected_mwh = model.result(state, seen, decision, acted.handed_mwh).queue_mwh
    if acted.mode == "idle":
        work_mwh = sum(flows_mwh.get(end, 0.0) for end in model.links_mwh)
        excess_mwh = 0.0 if kept_mwh is None else max(0.0, level - kept_mwh)
        seen, decision = _passed_through(model, seen, work_mwh, excess_mwh)
    result = model.result(state, seen, decision, flows_mwh)
    due_mwh = expected_mwh if kept_mwh is None else max(result.queue_mwh, 0.0)
    # A queue that was measured over its size may stay there, but may not take in more than it runs.
    has_grown = result.queue_mwh > level
    due_mwh = min(due_mwh, max(model.site.queue_mwh, 0.0 if has_grown else expected_mwh))
    if excess_mwh := result.queue_mwh - due_mwh:
        seen = seen.model_copy(update={"measured_queue_mwh": level - excess_mwh})
        result = model.result(state, seen, decision, flows_mwh)
    return decision, result


def _passed_through(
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
