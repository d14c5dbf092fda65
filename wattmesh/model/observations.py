"""What a site sees at the start of a slot. Each field is named after its scenario key."""

from wattmesh.model.sites import Frozen


class FrontEndObservation(Frozen):
    demand_mw: float
    measured_queue_mwh: float | None = None
    stale: tuple[str, ...] = ()  # fields whose live source gave no fresh value


class BackEndObservation(Frozen):
    capacity_mw: float
    buy_price: float
    sell_price: float
    solar_mw: float = 0.0
    base_load_mw: float = 0.0
    carbon_intensity: float = 0.0  # g per kWh, which is kg per MWh
    measured_queue_mwh: float | None = None
    measured_battery_mwh: float | None = None
    stale: tuple[str, ...] = ()
    # A price or the battery's level is unknown, so the battery rests and the ties carry nothing.
    hold: bool = False


Observation = FrontEndObservation | BackEndObservation
