"""Whether a site does what its set-points say, by its measured grid power and levels.

A slot is judged when the next one closes, whose observation holds the measurements.
"""

from collections import defaultdict, deque
from collections.abc import Iterator

from wattmesh.hosts.logs import Logger
from wattmesh.live.possible import steered_mw
from wattmesh.model.quantities import BackEndObservation, BackEndResult, Observation
from wattmesh.protocol.configs import BackEndConfig, FrontEndConfig
from wattmesh.protocol.records import Closed

_WINDOW, _STRIKES = 6, 3  # a measurement is away when so many of the last slots were
_GAUGE_STEP = 0.01  # of a level's size: gauges often count in whole per cent
_LABELS = {"grid": "grid power", "battery": "battery level", "queue": "queue"}


class OffPlan:
    def __init__(
        self, config: FrontEndConfig | BackEndConfig, tolerance: float, log: Logger
    ) -> None:
        self.away: dict[str, str | None] = {}  # by measurement. Replaced whole, for any thread
        self._config, self._tolerance, self._log = config, tolerance, log
        self._hours = config.run.timeline.slot_hours
        self._errors: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_WINDOW))
        self._before: Closed | None = None

    def add(self, closed: Closed, seen: Observation) -> None:
        before, self._before = self._before, closed
        if before is None or before.mode in ("idle", "lost"):  # it gave no set-points
            return
        for name, error_mwh, rate_mw, size_mwh in self._measured(before, closed, seen):
            errors, allowed_mwh = self._errors[name], self._tolerance * rate_mw * self._hours
            errors.append(error_mwh)
            step_mwh = _GAUGE_STEP * size_mwh + 1e-9
            beyond = [error for error in errors if abs(error) > allowed_mwh + step_mwh]
            # A slow battery's errors hide in the gauge's steps, but add up. One jump is no drift.
            drift_mwh = sum(sorted(errors, key=abs)[: 1 - _STRIKES])
            has_drifted = size_mwh and abs(drift_mwh) > _WINDOW * allowed_mwh + step_mwh
            text = None
            if len(beyond) >= _STRIKES or has_drifted:
                worst_mwh = max(errors, key=abs)
                worst = abs(worst_mwh) / (1 if size_mwh else self._hours)
                text = (
                    f"the measured {_LABELS[name]} stays away from the plan: up to "
                    f"{worst:.3g} {'MWh a slot' if size_mwh else 'MW'} "
                    f"too {'high' if worst_mwh > 0 else 'low'}"
                )
            if text and not self.away.get(name):
                self._log.warning("not following the set-points", cause=text, slot=before.slot)
            elif self.away.get(name) and not text:
                self._log.info("following the set-points again", measured=name, slot=before.slot)
            self.away = self.away | {name: text}

    def _measured(
        self, before: Closed, closed: Closed, seen: Observation
    ) -> Iterator[tuple[str, float, float, float]]:
        """Each measurement less the plan in MWh, with the rate and the size to judge it by."""
        config, result = self._config, closed.result
        if seen.measured_queue_mwh is not None:
            site = config.setting.site
            rate_mw = getattr(site, "capacity_mw", 0.0) or getattr(site, "demand_max_mw", 0.0)
            yield "queue", result.queue_correction_mwh, rate_mw, site.queue_mwh
        if not isinstance(config, BackEndConfig):
            return
        assert isinstance(seen, BackEndObservation) and isinstance(result, BackEndResult)
        planned = before.result
        assert isinstance(planned, BackEndResult)
        site, battery = config.setting.site, config.setting.site.battery
        if battery and seen.measured_battery_mwh is not None:
            rate_mw = max(battery.charge_mw, battery.discharge_mw)
            yield "battery", result.battery_correction_mwh, rate_mw, battery.max_mwh
        if seen.measured_grid_mw is not None:
            error_mwh = seen.measured_grid_mw * self._hours - planned.bought_mwh + planned.sold_mwh
            own_mwh = planned.base_load_mwh + planned.solar_mwh + planned.wind_mwh
            # Load and generation move within a slot, and the plan has only their first values.
            yield "grid", error_mwh, max(steered_mw(site), own_mwh / self._hours), 0.0
