"""Against a real Mosquitto."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import closing, contextmanager
from datetime import datetime

import pytest

from tests.connectors.sites import connected
from tests.live.test_http import certified
from tests.processes import free_ports, wait_for

paho = pytest.importorskip("paho.mqtt.client", reason="pip install '.[mqtt]'")


class Broker:
    """With a client of the test's own, on a second port that needs no login."""

    def __init__(self, folder, *lines):
        path = f"{os.environ['PATH']}:/usr/sbin"
        self._program = shutil.which("mosquitto", path=path) or pytest.skip("there is no mosquitto")
        self._folder, (self.port, self._own_port) = folder, free_ports(2)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        own = f"listener {self._own_port} 127.0.0.1", "allow_anonymous true"
        top = "per_listener_settings true", "user root", f"listener {self.port} 127.0.0.1"
        lines = *top, *(lines or ["allow_anonymous true"]), *own
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.start()

    def start(self):
        command = [self._program, "-c", "mosquitto.conf"]
        self._process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self._own_port)) == 0

        wait_for(listens)

    def close(self):
        self._process.kill()
        self._process.wait()

    @contextmanager
    def client(self):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        client.connect("127.0.0.1", self._own_port)
        client.loop_start()
        try:
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def publish(self, topic, document, retain=False):
        with self.client() as client:
            client.publish(topic, json.dumps(document), 1, retain).wait_for_publish()

    def retained(self):
        """By topic. A message of its own marks the end of them."""
        found = {}
        with self.client() as client:
            client.on_message = lambda _, __, message: found.update({message.topic: message})
            client.subscribe("#", 1)
            client.publish("end", "", 1)
            wait_for(lambda: "end" in found)
        return {topic: message for topic, message in found.items() if message.retain}


@pytest.fixture
def broker(tmp_path):
    with closing(Broker(tmp_path)) as running:
        yield running


def table(broker, **keys):
    own = {"kind": "mqtt", "url": broker.url, "poll_seconds": 0.05, "timeout_seconds": 100}
    return own | keys


def fault(cluster):
    return cluster.status()["connectors"]["mqtt"]["fault"]


def test_a_retained_value_counts_only_with_a_time_of_its_own(tmp_path, broker):
    broker.publish("meter", {"kw": 700}, retain=True)
    broker.publish("sun", {"kw": 900, "at": "2029-12-31T23:59:00Z"}, retain=True)
    feed = {"connector": "mqtt", "pointer": "/kw", "scale": 0.001}
    keys = {"base_load_mw": feed | {"topic": "meter"}}
    keys["solar_mw"] = feed | {"topic": "sun", "time_pointer": "/at"}
    with connected(tmp_path, table(broker), actuate=False, **keys) as cluster:
        pollers = cluster.hosts["site"].observer.pollers
        wait_for(lambda: "retained" in pollers["base_load_mw"].latest.fault)
        wait_for(lambda: pollers["solar_mw"].latest.readings)
        cluster.run_to(0)
        feeds = cluster.status()["feeds"]
        assert (feeds["base_load_mw"]["health"], feeds["base_load_mw"]["value"]) == ("safe", 0)
        assert (feeds["solar_mw"]["health"], feeds["solar_mw"]["value"]) == ("fresh", 0.9)
        broker.publish("meter", {"kw": 800}, retain=True)
        wait_for(lambda: pollers["base_load_mw"].latest.readings)
        cluster.run_to(1)
        assert cluster.status()["feeds"]["base_load_mw"]["value"] == 0.8
        cluster.run_to(3)
        cluster.read_again()
        cluster.run_to(4)
        assert {feed["health"] for feed in cluster.status()["feeds"].values()} == {"stale"}
    assert set(broker.retained()) == {"meter", "sun"}  # a shadow left nothing, not even a will


def test_set_points_expire_caps_stay_and_the_will_tells_of_a_cut(tmp_path, broker):
    call = {"start": "2030-01-01T00:00:00Z", "end": "2030-01-01T01:00:00Z", "value": 4}
    own = table(broker, done_topic="hall/done")
    with connected(tmp_path, own, import_limit_mw={"schedule": [call]}) as cluster:
        cluster.run_applying(0, connector="mqtt")
        found = broker.retained()
        message, caps = found["wattmesh/site/setpoints"], found["wattmesh/site/caps"]
        point = json.loads(message.payload)
        assert point.items() >= cluster.set_points("site")[0].items()
        assert 200 < message.properties.MessageExpiryInterval <= 600
        assert 3_400 < caps.properties.MessageExpiryInterval <= 3_600
        (cap,) = json.loads(caps.payload)["caps"]
        lasts = datetime.fromisoformat(cap["end"]) - datetime.fromisoformat(cap["start"])
        assert (cap["run_mw"], lasts.total_seconds()) == (4, 3_600)
        assert found["wattmesh/site/status"].payload == b"online"

        driver = cluster.hosts["site"].hub.drivers["mqtt"]
        broker.publish("hall/done", {"run_mw": 1.25})
        wait_for(lambda: driver.done(0))
        cluster.run_applying(1, connector="mqtt")
        assert cluster.status()["done"]["mw"]["run_mw"]["done"] == 1.25

        heard = []
        with broker.client() as client:
            client.on_message = lambda _, __, message: heard.append(message.payload)
            client.subscribe("wattmesh/site/status")
            wait_for(lambda: heard)
            driver.connector._client.socket().shutdown(socket.SHUT_RDWR)  # as a kill would
            wait_for(lambda: heard == [b"online", b"offline", b"online"])
    wait_for(lambda: broker.retained()["wattmesh/site/status"].payload == b"offline")
    assert set(broker.retained()) == {"wattmesh/site/caps", "wattmesh/site/status"}


def test_a_broker_that_was_away_gets_the_present_set_point(tmp_path, broker):
    with connected(tmp_path, table(broker)) as cluster:
        broker.close()
        cluster.run_to(1, 0.5)
        wait_for(lambda: fault(cluster) == "cannot connect to the broker")
        broker.start()
        message = wait_for(lambda: broker.retained().get("wattmesh/site/setpoints"))
        assert json.loads(message.payload)["slot"] == 1
        wait_for(lambda: cluster.status()["state"] == "healthy")


def test_tls_a_password_and_a_refusal(tmp_path):
    certified(tmp_path, "keyUsage=critical,keyCertSign")
    hashing = shutil.which("mosquitto_passwd") or pytest.skip("there is no mosquitto")
    subprocess.run([hashing, "-c", "-b", tmp_path / "users", "hall", "open-sesame"], check=True)
    (tmp_path / "rights").write_text("user hall\ntopic readwrite wattmesh/site/status\n")
    (tmp_path / "secret").write_text("wrong")
    lines = "certfile own.pem", "keyfile key.pem", "password_file users", "acl_file rights"
    with closing(Broker(tmp_path, *lines)) as broker:
        url = broker.url.replace("mqtt", "mqtts")
        own = table(broker, url=url, username="hall", password="${file:secret}")
        distrusting = own | {"name": "distrusting", "poll_seconds": 60}
        with connected(tmp_path, own | {"ca_file": "ca.pem"}, distrusting) as cluster:
            assert "not trusted" in cluster.status()["connectors"]["distrusting"]["fault"]
            assert fault(cluster) == "the broker refused the connection: not authorized"
            (tmp_path / "secret").write_text("open-sesame")
            wait_for(lambda: fault(cluster) is None)
            cluster.run_to(0, 0.5)
            wait_for(lambda: fault(cluster) == "the broker refused a message: not authorized")
    stored = (path.read_bytes() for path in cluster.folder.rglob("*") if path.is_file())
    assert not any(b"open-sesame" in content for content in stored)
