"""What the operator adds to a site's observations, and what the site tells the operator in return:
overrides, whether the plan is followed, and what a shadow would have saved."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from wattmesh.hosts.logs import Logger
from wattmesh.inputs.live_schema import LEVELS
from wattmesh.inputs.live_settings import Live
from wattmesh.live.off_plan import OffPlan
from wattmesh.live.overrides import Overrides
from wattmesh.live.shadow import ShadowKeeper
from wattmesh.model.quantities import BackEndObservation, Observation
from wattmesh.protocol.configs import BackEndConfig, FrontEndConfig
from wattmesh.protocol.events import Event, Output, Persist, Start
from wattmesh.protocol.records import Closed, SlotInputs
from wattmesh.storage.store import Store

_USUAL_TOLERANCE = 0.1


class Oversight:
    def __init__(
        self,
        store: Store,
        live: Live,
        folder: Path,
        observe: Callable[[int], Observation],
        log: Logger,
    ) -> None:
        config = store.config
        assert isinstance(config, FrontEndConfig | BackEndConfig)
        self._live, self._observe = live, observe
        self._off_plan = OffPlan(config, live.plan_tolerance or _USUAL_TOLERANCE, log)
        self._seen: dict[int, Observation] = {}  # by slot, until it closes
        self._overrides = self._shadow = None
        if isinstance(config, BackEndConfig):
            self._overrides = Overrides(config.run, folder, log)
            self._shadow = ShadowKeeper(config, store, folder)
            if not live.actuate:
                self._shadow.catch_up()

    def observation(self, slot: int) -> Observation:
        seen, live = self._observe(slot), self._live
        if slot and not live.actuate and live.shadow_levels == "planned":
            seen = seen.model_copy(update={key: None for key in LEVELS if hasattr(seen, key)})
        if self._overrides and isinstance(seen, BackEndObservation):
            return self._overrides.apply(slot, seen.model_copy(update={"shadow": not live.actuate}))
        return seen

    def listen(self, event: Event, outputs: list[Output]) -> None:
        if type(event) is Start and self._overrides:
            for seen in [r.observation for r in event.records if type(r) is SlotInputs][-1:]:
                self._overrides.given = list(getattr(seen, "overrides", ()))
        records = [output.record for output in outputs if type(output) is Persist]
        for record in records:
            if type(record) is SlotInputs and self._live.actuate:
                self._seen[record.slot] = record.observation
            elif type(record) is Closed and (seen := self._seen.pop(record.slot, None)):
                self._off_plan.add(record, seen)
        if self._shadow and not self._live.actuate and any(type(r) is Closed for r in records):
            self._shadow.catch_up()

    def report(self, slot: int) -> dict[str, Any]:
        """Any thread may ask."""
        found: dict[str, Any] = {"off_plan": self._off_plan.away}
        if self._overrides:
            found["overrides"] = self._overrides.report(slot)
            found["overrides_fault"] = self._overrides.fault
        if self._shadow and (self._shadow.report["slots"] or not self._live.actuate):
            found["shadow_saving"] = self._shadow.report
        return found
