"""Whatever bytes arrive, the decoder gives a message within its limits or `MalformedError`."""

import math
import random
import tracemalloc

import msgpack
import pytest

from tests.traces import mutate, places
from wattmesh.protocol import messages as m
from wattmesh.protocol.codec import MAX_MESSAGE_BYTES, MalformedError, decode, encode

SLOT = {"run": "run", "slot": 3}
STEP = SLOT | {"round": 1, "iteration": 2}
SAMPLES = [
    m.Hello(**SLOT),
    m.Open(**SLOT, round=1, closed=("a",), clock_seconds=5.0),
    m.Offer(**SLOT, round=1, terms={"a": (1.0, -2.0, 3.0)}, announce=(1.0,), service_mwh=1.0),
    m.Ready(**SLOT, round=1, send_limit_mwh=4.0),
    m.Proposal(**STEP, copies_mwh={"a": 1.0}),
    m.Answer(**STEP, terms={"a": (1.0, -2.0, 3.0)}, agreed=False),
    m.Upgrade(run="run", slot=3, method=3),
    m.Report(**STEP, gap=0.5, movement=2.0, flows_mwh={"a": 1.0}),
    m.Proceed(**STEP),
    m.Waiting(**SLOT, round=1, step=3, peers=("a",)),
    m.Settle(**SLOT, transfers=(("a", "b", 1.0),), trades=(("b", "c", -1.0),)),
    m.Recall(**SLOT, term=(1, 2)),
    m.Booked(
        **SLOT, term=(1, 2), closed=5, bookings=(m.Booking(True, (("a", "b", 1.0),), (), None),)
    ),
    m.Request(**SLOT, want_mwh=1.0),
    m.Grant(**SLOT, steps=((1.0, -2.0),), announce=(1.0,), service_mwh=1.0),
    m.Handover(**SLOT, mwh=1.0),
    m.Bid(**SLOT, exports=((1.0, 2.0),), imports=((1.0, -2.0),)),
    m.Match(**SLOT, flows_mwh={"a": 1.0}),
    m.Stop(**SLOT, failure="why"),
]


def plain(message):
    return msgpack.unpackb(encode(message))


def is_accepted(data):
    try:
        message = decode(data)
    except MalformedError:
        return False
    assert decode(encode(message)) == message
    for container, key in places(plain(message)):
        if isinstance(container[key], float):
            assert math.isfinite(container[key]) and abs(container[key]) <= 1e30
    return True


def test_every_kind_of_message_comes_back_as_it_went():
    assert {sample.kind for sample in SAMPLES} == set(m.ROUTES)
    assert [decode(encode(sample)) for sample in SAMPLES] == SAMPLES


def test_changed_bytes():
    rng, accepted = random.Random(0), 0
    for _ in range(10_000):
        data = bytearray(encode(rng.choice(SAMPLES)))
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(data))
            data[start : start + rng.choice([0, 1, 1, 1, 4])] = rng.randbytes(rng.choice([0, 1, 1]))
        accepted += is_accepted(bytes(data))
    assert 0 < accepted < 5_000


def test_changed_fields():
    rng, accepted = random.Random(0), 0
    for _ in range(10_000):
        fields = plain(rng.choice(SAMPLES))
        mutate(fields, rng)
        accepted += is_accepted(msgpack.packb(fields))
    assert 0 < accepted < 5_000


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.kind)
def test_no_cut_message_and_no_wild_number_is_accepted(sample):
    data, fields = encode(sample), plain(sample)
    assert not any(is_accepted(data[:size]) for size in range(len(data)))
    assert not is_accepted(msgpack.packb(fields | {"extra": 1}))
    assert not is_accepted(msgpack.packb(fields | {"version": 2}))
    for container, key in list(places(fields)):
        if type(true := container[key]) in (int, float):
            for wild in (math.nan, math.inf, -math.inf, 1e31, -1e31, "1", True, None):
                container[key] = wild
                assert not is_accepted(msgpack.packb(fields)), (key, wild)
            container[key] = true


def test_the_largest_messages_are_accepted():
    terms = {f"{index:0200}": (1.0, 2.0, 3.0) for index in range(m.MOST_PEERS)}
    assert is_accepted(encode(m.Offer(**SLOT, round=0, terms=terms)))
    settle = m.Settle(**SLOT, trades=(("a", "b", 1.0),) * m.MOST_TRADES)
    assert decode(encode(settle)) == settle


def big_field(value):
    return msgpack.packb(plain(SAMPLES[4]) | {"copies_mwh": value})


BOMBS = {
    "oversize": lambda: big_field("a" * MAX_MESSAGE_BYTES),
    "claims 4 billion items": lambda: b"\xdd\xff\xff\xff\xff",
    "claims 4 GB of text": lambda: b"\xdb\xff\xff\xff\xff",
    "deep": lambda: b"\x91" * 100_000 + b"\xc0",
    "nested claims": lambda: b"\xdd\x00\x03\x00\x00" * 500 + bytes(200_000),
    "extension": lambda: big_field(msgpack.ExtType(5, b"x")),
    "timestamp": lambda: b"\xc7\x0c\xff" + b"\xff" * 12,
    "too many flows": lambda: big_field({str(i): 0.0 for i in range(m.MOST_PEERS + 1)}),
    "millions of empty maps": lambda: big_field([[{}] * 50_000] * 60),
    "millions of arrays": lambda: big_field([[[0]] * 50_000] * 30),
    "many faults": lambda: msgpack.packb(plain(SAMPLES[9]) | {"trades": [[None] * 3] * 100_000}),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused_in_little_memory(name):
    data = BOMBS[name]()
    tracemalloc.start()
    try:
        assert not is_accepted(data)
        assert tracemalloc.get_traced_memory()[1] < 30 * 2**20
    finally:
        tracemalloc.stop()
