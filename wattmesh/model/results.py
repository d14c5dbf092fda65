"""What a site did in a settled slot. Quantities are MWh, and levels are those at its end."""

from wattmesh.model.sites import Frozen


class FrontEndResult(Frozen):
    demand_mwh: float
    accepted_mwh: float
    queue_mwh: float
    sent_mwh: dict[str, float]  # by back end
    late_mwh: float = 0.0
    queue_correction_mwh: float = 0.0  # measured less modelled, at the start of the slot


class BackEndResult(Frozen):
    buy_price: float
    sell_price: float
    solar_mwh: float
    curtailed_mwh: float
    processed_mwh: float
    bought_mwh: float
    sold_mwh: float
    charged_mwh: float
    discharged_mwh: float
    queue_mwh: float
    battery_mwh: float
    received_mwh: dict[str, float]  # work, by front end
    imported_mwh: dict[str, float]  # energy, by the tie's far end
    capacity_mwh: float
    base_load_mwh: float = 0.0
    carbon_intensity: float = 0.0
    marginal_price: float = 0.0  # of one more MWh of energy at this site
    late_mwh: float = 0.0
    queue_correction_mwh: float = 0.0
    battery_correction_mwh: float = 0.0


Result = FrontEndResult | BackEndResult
