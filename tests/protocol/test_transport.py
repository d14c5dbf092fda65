"""Real transports on loopback, all driven from the test's one thread."""

import io
import math
import socket
import time
from collections import Counter
from contextlib import suppress

import msgpack
import pytest
import zmq

from tests.clusters import one_site_document
from wattmesh.hosts.logs import make_logger
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.model.errors import RunError
from wattmesh.protocol import listener, transport
from wattmesh.protocol.codec import MAX_MESSAGE_BYTES, encode
from wattmesh.protocol.events import Received, Send
from wattmesh.protocol.handshake import MARK, Greeting, Welcome, encode_control
from wattmesh.protocol.keys import is_key, new_key_pair
from wattmesh.protocol.messages import VERSION, Hello, Ready, Stop
from wattmesh.protocol.network import network_of, split_address
from wattmesh.protocol.sockets import MAX_FRAME_BYTES

RUN = "run"
HELLO, STOP = Hello(run=RUN, slot=3), Stop(run=RUN, slot=4)


class Party:
    def __init__(self, config, network, secret_key, descriptor):
        self.received, self.dropped, self.log, self.error = [], [], io.StringIO(), None
        log = make_logger(config.name, self.log)
        self.transport = transport.Transport(
            config, network, secret_key, lambda *drop: self.dropped.append(drop), log, descriptor
        )

    def send(self, receiver, message):
        self.transport.send([Send(receiver, message)])

    def knows(self, peer):
        return peer not in self.transport.unconnected()

    def turn(self):
        try:
            self.received += self.transport.receive(0)
        except RunError as error:
            self.error = str(error)


class Cluster:
    """A coordinator, `front` and `site`. Ports stay bound, so no other test gets them."""

    def __init__(self):
        plan = make_plan(build_scenario(one_site_document()), run_id=RUN)
        self.configs = {spec.config.name: spec.config for spec in plan.specs}
        self.keys = {name: new_key_pair() for name in self.configs}
        self.servers = {n: transport.listening_socket("127.0.0.1", 0) for n in self.configs}
        self.addresses = {n: f"127.0.0.1:{s.getsockname()[1]}" for n, s in self.servers.items()}
        self.parties, self.frozen = [], []
        self.context = zmq.Context()

    def start(self, name, secret=None, public_keys=(), addresses=(), port_of=None, **run):
        config = self.configs[name]
        config = config.model_copy(update={"run": config.run.model_copy(update=run)})
        keys = {name: pair.public for name, pair in self.keys.items()} | dict(public_keys)
        network = network_of(config, keys, self.addresses | dict(addresses), self.addresses[name])
        descriptor = self.servers[port_of or name].dup().detach() if name != "front" else None
        self.parties.append(Party(config, network, secret or self.keys[name].secret, descriptor))
        return self.parties[-1]

    def joined(self, *names):
        parties = [self.start(name) for name in ("coordinator", *names)]
        self.until(lambda: all(party.knows("coordinator") for party in parties))
        return parties

    def stop(self, party):
        self.parties.remove(party)
        party.transport.close()

    def until(self, condition):
        give_up_at = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < give_up_at, [
                (p.error, p.log.getvalue()) for p in self.parties
            ]
            for party in self.parties:
                if party.error is None and party not in self.frozen:
                    party.turn()
            time.sleep(0.005)

    def bare_socket(self, name=None):
        """A connection to the coordinator that sends whatever it is told, under `name`'s key."""
        bare = self.context.socket(zmq.DEALER)
        bare.linger = 0
        if name:
            bare.curve_serverkey = self.keys["coordinator"].public.encode()
            bare.curve_publickey, bare.curve_secretkey = (key.encode() for key in self.keys[name])
        bare.connect(f"tcp://{self.addresses['coordinator']}")
        return bare

    def close(self):
        for party in list(self.parties):
            self.stop(party)
        self.context.destroy(linger=0)
        for server in self.servers.values():
            server.close()


@pytest.fixture
def cluster():
    cluster = Cluster()
    yield cluster
    cluster.close()


def greeting(name):
    return encode_control(Greeting(version=VERSION, run=RUN, name=name, instance="bare"))


def test_messages_sent_before_their_peer_is_there_arrive_under_the_senders_name(cluster):
    port = split_address(cluster.addresses["site"])[1]
    front = cluster.start("front", addresses={"site": f"localhost:{port}"})
    front.send("coordinator", HELLO)
    front.send("site", HELLO)
    assert front.transport.unconnected() == {"coordinator": cluster.addresses["coordinator"]}
    coordinator = cluster.start("coordinator")
    coordinator.send("site", STOP)
    site = cluster.start("site")
    cluster.until(lambda: len(site.received) == 2 and coordinator.received)
    assert coordinator.received == [Received("front", HELLO)]
    assert dict(site.received) == {"coordinator": STOP, "front": HELLO}
    assert not any(party.transport.unconnected() or party.dropped for party in cluster.parties)


@pytest.mark.parametrize(
    ("fault", "caller_says", "listener_says"),
    [
        ("own key", "does not know the public key", "refused a key that is no peer's"),
        ("peer's key", "does not hold the key", "wrong or stale public key for this process"),
        ("another's key", "'front' uses the key of site", "'front' uses the key of site"),
        ("run", "belongs to run 'other'", "belongs to run 'other'"),
        ("version", "speaks protocol version 99", "speaks protocol version 99"),
    ],
)
def test_a_wrong_start_fails_and_both_sides_say_why(
    cluster, monkeypatch, fault, caller_says, listener_says
):
    coordinator = cluster.start("coordinator")
    if fault == "version":
        monkeypatch.setattr(transport, "VERSION", 99)
    changes = {
        "own key": {"secret": new_key_pair().secret},
        "peer's key": {"public_keys": {"coordinator": new_key_pair().public}},
        "another's key": {"secret": cluster.keys["site"].secret},
        "run": {"id": "other"},
    }
    front = cluster.start("front", **changes.get(fault, {}))
    front.send("coordinator", HELLO)
    cluster.until(lambda: front.error and listener_says in coordinator.log.getvalue())
    assert caller_says in front.error
    assert not coordinator.received


@pytest.mark.parametrize("clock", ["simulated", "wall"])
def test_a_stale_key_for_one_back_end_does_not_stop_a_live_front_end(cluster, clock):
    cluster.joined("site")
    front = cluster.start("front", public_keys={"site": new_key_pair().public}, clock=clock)
    cluster.until(lambda: "does not hold the key" in (front.error or front.log.getvalue()))
    assert (front.error is None) == (clock == "wall")


def test_a_second_process_under_one_name_is_refused_and_the_first_carries_on(cluster):
    coordinator, first = cluster.joined("front")
    second = cluster.start("front")
    second.send("coordinator", HELLO)
    cluster.until(lambda: second.error)
    assert "already running as front" in second.error
    assert "already running as front" in coordinator.log.getvalue()
    coordinator.send("front", STOP)
    cluster.until(lambda: first.received)
    assert first.error is None
    assert not coordinator.received


def test_a_second_coordinator_on_another_address_finds_the_first(cluster):
    first = cluster.start("coordinator")
    second = cluster.start("coordinator", port_of="front")
    cluster.until(lambda: second.error)
    assert "already running as coordinator" in second.error
    assert first.error is None


def test_a_restarted_process_does_not_wait_for_its_dead_predecessor(cluster, monkeypatch):
    monkeypatch.setattr(listener, "PROBE_SECONDS", math.inf)
    coordinator, first = cluster.joined("front")
    cluster.stop(first)
    cluster.until(lambda: coordinator.send("front", STOP) or not coordinator.knows("front"))
    second = cluster.start("front")
    cluster.until(lambda: second.received)


def test_a_silent_process_loses_its_name_and_is_told_when_it_wakes(cluster, monkeypatch):
    monkeypatch.setattr(listener, "PROBE_SECONDS", 0.2)
    coordinator, first = cluster.joined("front")
    cluster.frozen.append(first)
    second = cluster.start("front")
    cluster.until(lambda: second.knows("coordinator"))
    first.send("coordinator", HELLO)
    cluster.until(lambda: coordinator.dropped)
    cluster.frozen.clear()
    cluster.until(lambda: first.error)
    assert "another process took the name front" in first.error
    coordinator.send("front", STOP)
    cluster.until(lambda: second.received)
    assert not coordinator.received


def test_callers_find_a_restarted_listener_without_sending_anything(cluster):
    _, site, front = cluster.joined("site", "front")
    cluster.until(lambda: front.knows("site"))
    cluster.stop(site)
    site = cluster.start("site")
    cluster.until(lambda: site.knows("coordinator"))
    site.send("front", STOP)
    cluster.until(lambda: front.received)
    assert front.received == [Received("site", STOP)]


def test_a_peer_that_comes_back_with_other_keys_does_not_stop_a_running_process(cluster):
    coordinator, front = cluster.joined("front")
    cluster.stop(coordinator)
    wrong = cluster.start("coordinator", public_keys={"front": new_key_pair().public})
    cluster.until(lambda: "does not know the public key" in front.log.getvalue())
    cluster.stop(wrong)
    cluster.start("coordinator").send("front", STOP)
    cluster.until(lambda: front.received)


def test_a_tunnel_to_a_peer_that_has_yet_to_start_is_not_taken_for_a_wrong_key(cluster):
    front, hang_ups = cluster.start("front"), []

    def hang_up():
        with suppress(BlockingIOError):
            cluster.servers["coordinator"].accept()[0].close()
            hang_ups.append(1)
        return len(hang_ups) > 6 or front.error

    cluster.until(hang_up)
    cluster.start("coordinator")
    cluster.until(lambda: front.knows("coordinator") or front.error)
    assert front.error is None


def test_bad_messages_are_counted_and_the_next_good_one_arrives(cluster):
    coordinator, bare = cluster.start("coordinator"), cluster.bare_socket("front")
    ready = Ready(run=RUN, slot=0, round=0).__dict__
    bad = [
        [b""],
        [b"\xff" * 50],
        [MARK + b"\x93"],
        [encode_control(Welcome())],
        [msgpack.packb(ready | {"send_limit_mwh": math.nan})],
        [msgpack.packb(ready | {"slot": -1})],
        [bytes(MAX_MESSAGE_BYTES + 1)],
        [encode(STOP), encode(STOP), encode(STOP)],
    ]
    for frames in ([encode(STOP)], [greeting("front")], *bad, [encode(HELLO)]):
        bare.send_multipart(frames)
    cluster.until(lambda: coordinator.received)
    assert coordinator.received == [Received("front", HELLO)]
    assert Counter(sender for sender, _ in coordinator.dropped) == {"front": len(bad) + 1}
    reasons = [reason for _, reason in coordinator.dropped]
    assert reasons[0] == "sent without a welcome"
    assert reasons[-2:] == [f"over {MAX_MESSAGE_BYTES} bytes", "in several frames"]


@pytest.mark.parametrize("names", [("front", "coordinator"), ("coordinator", "front")])
def test_a_connection_cut_for_a_huge_frame_is_made_again(cluster, monkeypatch, names):
    parties = dict(zip(("coordinator", "front"), cluster.joined("front"), strict=True))
    sender, receiver = (parties[name] for name in names)
    with monkeypatch.context() as patch:
        patch.setattr(transport, "encode", lambda _: bytes(MAX_FRAME_BYTES + 1))
        sender.send(names[1], STOP)
    cluster.until(lambda: not parties["front"].knows("coordinator"))
    cluster.until(lambda: sender.send(names[1], HELLO) or receiver.received)
    assert receiver.received[0] == Received(names[0], HELLO)


def test_a_caller_without_curve_gets_nothing_through(cluster):
    coordinator, bare = cluster.start("coordinator"), cluster.bare_socket()
    bare.send(greeting("front"))
    # By hand, since ZeroMQ's own socket may hang up before it has named its mechanism.
    plain_greeting = (b"\xff" + bytes(8) + b"\x7f\x03\x01NULL").ljust(64, b"\0")
    address = split_address(cluster.addresses["coordinator"])
    with socket.create_connection(address) as browser, socket.create_connection(address) as plain:
        browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
        plain.sendall(plain_greeting)
        cluster.until(lambda: "does not speak CURVE" in coordinator.log.getvalue())
    assert not coordinator.knows("front")
    assert not bare.poll(0)


def test_sending_to_a_peer_that_reads_nothing_never_blocks(cluster):
    coordinator, front = cluster.joined("front")
    large, count = Stop(run=RUN, slot=0, failure="x" * 2_000), 15_000
    for sender, receiver, name in (
        (coordinator, front, "front"),
        (front, coordinator, "coordinator"),
    ):
        sender.transport.send([Send(name, large)] * count)
        cluster.until(
            lambda s=sender, r=receiver, n=name: (
                s.send(n, HELLO) or (r.received and r.received[-1].message == HELLO)
            )
        )
        assert len(receiver.received) < count


def test_keys_and_addresses_are_checked():
    assert all(map(is_key, new_key_pair()))
    assert not any(map(is_key, ("", "a" * 39, "#" * 40, "é" * 40, " " * 40)))
    assert split_address("[::1]:80") == ("::1", 80)
    assert split_address("east.example.org:7400") == ("east.example.org", 7400)
    for address in ("east", ":1", "a:0", "a:65536", "a b:1", "::1:80", "tcp://a:1", "a;b:1", "*:1"):
        with pytest.raises(ValueError, match="HOST:PORT"):
            split_address(address)
