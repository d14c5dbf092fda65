"""A cluster on a virtual clock, whose connectors run in their real threads."""

from contextlib import contextmanager

from tests.processes import wait_for
from tests.virtual_cluster import VirtualCluster, live_document


class ConnectedCluster(VirtualCluster):
    def start(self, name, reboot=False):
        host = super().start(name, reboot)
        host.hub.start()
        for driver in host.hub.drivers.values():
            wait_for(driver.has_read.is_set)
        return host

    def status(self, name="site"):
        return self.monitors[name].status()

    def read_again(self, name="site"):
        """Until each connector has begun and ended a read, which needs a short `poll_seconds`."""
        for driver in self.hosts[name].hub.drivers.values():
            for _ in range(2):
                driver.has_read.clear()
                wait_for(driver.has_read.is_set)

    def run_applying(self, *slots, connector, name="site"):
        """Each of these slots, until that connector has taken its set-points."""
        driver = self.hosts[name].hub.drivers[connector]
        for slot in slots:
            wanted = driver.report()["applied"] + 1
            self.run_to(slot, 0.5)
            wait_for(lambda wanted=wanted: driver.report()["applied"] >= wanted)


@contextmanager
def connected(folder, *connectors, actuate=True, slots=12, front_end=(), **keys):
    policy = keys.pop("policy", "lyapunov")
    back_end = {"connector": list(connectors), **keys}
    document = live_document(slots, front_end, back_end, policy=policy)
    with ConnectedCluster(document, folder, actuate=actuate) as cluster:
        yield cluster
