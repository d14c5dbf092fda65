"""The paper's two simpler online rules, as price curves solved centrally."""

import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.curves import PriceCurve
from wattmesh.model.policies.base import (
    BackEndPolicy,
    BackEndView,
    Curves,
    FrontEndPolicy,
    FrontEndView,
    Policy,
)
from wattmesh.model.policies.lyapunov import LyapunovBackEnd
from wattmesh.model.quantities import BackEndResult, FrontEndResult
from wattmesh.results.tables import Tables
from wattmesh.studies.baselines.recorder import Recorder
from wattmesh.studies.central import run_central
from wattmesh.studies.variants import with_control

_FREE = PriceCurve.flat(0.0)


class _GreedyFrontEnd(FrontEndPolicy):
    def curves(self, view: FrontEndView) -> Curves:
        return Curves(_FREE)


def greedy(scenario: Scenario, threshold: float | None = None) -> Tables:
    """Charge at full rate under a buy price, by default each site's lower quartile, and otherwise
    minimise the slot's own cost."""
    recorder = Recorder(scenario, "greedy")
    quartiles = np.quantile(recorder.deciding_prices(recorder.inputs)[0], 0.25, axis=0)
    thresholds = {
        site.name: quartile if threshold is None else threshold
        for site, quartile in zip(scenario.cluster.back_ends, quartiles, strict=True)
    }

    class GreedyBackEnd(BackEndPolicy):
        def curves(self, view: BackEndView) -> Curves:
            site = self.setting.site
            if site.battery is None or view.buy_price >= thresholds[site.name]:
                return Curves(_FREE, site.battery and _FREE)
            # Stored energy is valued above anything that charging could cost.
            dearest = abs(view.buy_price) + site.battery.wear_cost
            dearest += sum(one.charge for one in site.charges) / self.setting.timeline.slot_hours
            worth = 2 * (dearest or 1.0) / site.battery.charge_efficiency
            return Curves(_FREE, PriceCurve.flat(-worth))

    policy = Policy(_GreedyFrontEnd, GreedyBackEnd)
    return run_central(with_control(scenario, policy="greedy"), policy)


class _TraditionalFrontEnd(FrontEndPolicy):
    _backlog_mwh = 0.0

    def curves(self, view: FrontEndView) -> Curves:
        return Curves(_backlog_curve(self._backlog_mwh, self.setting.constants.v))

    def settled(self, slot: int, result: FrontEndResult) -> None:
        change_mwh = result.accepted_mwh - sum(result.sent_mwh.values())
        self._backlog_mwh = max(self._backlog_mwh + change_mwh, 0.0)


class _TraditionalBackEnd(LyapunovBackEnd):
    _backlog_mwh = 0.0

    def curves(self, view: BackEndView) -> Curves:
        queue = _backlog_curve(self._backlog_mwh, self.setting.constants.v)
        return Curves(queue, super().curves(view).battery)

    def settled(self, slot: int, result: BackEndResult) -> None:
        change_mwh = sum(result.received_mwh.values()) - result.processed_mwh
        self._backlog_mwh = max(self._backlog_mwh + change_mwh, 0.0)


def _backlog_curve(backlog_mwh: float, v: float | None) -> PriceCurve:
    assert v is not None
    return PriceCurve.flat(backlog_mwh / v)


def traditional(scenario: Scenario) -> Tables:
    """Virtual queues h' = max(h + in − out, 0), priced at h/V, and no limits.

    The tables hold the true levels, so work that is sent before it exists makes a queue negative.
    """
    policy = Policy(_TraditionalFrontEnd, _TraditionalBackEnd)
    return run_central(with_control(scenario, policy="lyapunov", limits=False), policy)
