"""A site without a front end, whose users submit to its scheduler."""

import numpy as np
import pytest

from tests.virtual_cluster import VirtualCluster
from wattmesh.live.connectors import registry
from wattmesh.live.connectors.base import Connector
from wattmesh.studies.audit import audit_folder


class Scheduler(Connector):
    reads = {"measured_queue_mwh": "MWh"}
    queue_mwh = 0.0

    def read(self):
        return {"measured_queue_mwh": self.queue_mwh}


@pytest.mark.parametrize("size", [{"max_wait_minutes": 360}, {"queue_mwh": 3}])
def test_work_that_is_found_in_the_queue_waits_out_a_dear_spell(tmp_path, monkeypatch, size):
    monkeypatch.setitem(registry.BUILT_IN, "scheduler", f"{__name__}:Scheduler")
    site = {"name": "site", "capacity_mw": 1, "connector": {"kind": "scheduler"}, **size}
    site |= {"buy_price": {"daily": [50, 50, 50, 200, 50, 50]}}
    site |= {"measured_queue_mwh": {"connector": "scheduler"}}
    time = {"start": "2030-01-01T00:00:00Z", "slot_minutes": 60, "slots": 1}
    document = {"time": time, "back_end": [site]}
    with VirtualCluster(document, tmp_path, actuate=True, speed=360) as cluster:
        driver = cluster.hosts["site"].hub.drivers["scheduler"]

        def submit(slot):
            ran_mwh = cluster.set_points("site")[-1]["run_mw"] if slot else 0.0
            driver.connector.queue_mwh += 0.5 - ran_mwh
            driver.read()

        cluster.before_polling = submit
        cluster.run_to(30)
        run_mw = np.array([point["run_mw"] for point in cluster.set_points("site")])
        assert run_mw[12:16].sum() < 0.1 and run_mw.sum() > 0.5 * 29
        assert not cluster.tables().back_ends["late_mwh"].any()
    assert audit_folder(cluster.folder).passed
