"""A cluster as arrays: which site is at each end of each link and tie, and the sites' settings."""

from collections.abc import Mapping

import numpy as np

from wattmesh.model.quantities import LIMITS, power_balance
from wattmesh.model.sites import Cluster
from wattmesh.results.tables import Array


class Network:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        fronts = {site.name: index for index, site in enumerate(cluster.front_ends)}
        backs = {site.name: index for index, site in enumerate(cluster.back_ends)}
        self.senders = np.array([fronts[link.front_end] for link in cluster.links], dtype=int)
        self.receivers = np.array([backs[link.back_end] for link in cluster.links], dtype=int)
        self.exporters = np.array([backs[tie.between[0]] for tie in cluster.ties], dtype=int)
        self.importers = np.array([backs[tie.between[1]] for tie in cluster.ties], dtype=int)
        self.pue = np.array([site.pue for site in cluster.back_ends])
        self._at_site = np.eye(len(backs))

    def battery(self, key: str) -> Array:
        """By back end. A site without a battery has one of no size."""
        default = 1.0 if key.endswith("efficiency") else 0.0
        return np.array([getattr(site.battery, key, default) for site in self.cluster.back_ends])

    def deciding_prices(self, inputs: Mapping[str, Array]) -> tuple[Array, Array]:
        """Carbon is in the buy price. A sell price above that would make a program unbounded."""
        carbon_prices = np.array([site.carbon_price for site in self.cluster.back_ends])
        buy = inputs["buy_price"] + carbon_prices * inputs["carbon_intensity"] / 1000
        return buy, np.minimum(inputs["sell_price"], buy)

    def received(self, work_mwh: Array) -> Array:
        """By back end, from the work on each link."""
        return work_mwh @ self._at_site[self.receivers]

    def imported(self, energy_mwh: Array) -> Array:
        """By back end, from the energy on each tie."""
        return energy_mwh @ (self._at_site[self.importers] - self._at_site[self.exporters])


def enter_meter(back: Mapping[str, Array], network: Network, ties_mwh: Array, hours: float) -> None:
    """Fill in what is bought and sold, which balances whatever the other columns leave."""
    imported = network.imported(ties_mwh)
    used, made = power_balance(back, network.pue)
    grid = used - made - imported
    most_in, most_out = (back[key] * hours for key in LIMITS)
    breach = np.maximum(grid - most_in, -grid - most_out)
    back["breach_mwh"][:] = np.where(breach > 1e-10 * (used + made + np.abs(imported)), breach, 0.0)
    grid[np.abs(grid) <= 1e-12 * (used + made)] = 0.0
    back["bought_mwh"][:], back["sold_mwh"][:] = np.maximum(grid, 0), np.maximum(-grid, 0)
