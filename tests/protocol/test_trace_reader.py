"""A cut is never taken for damage, nor damage for a cut."""

import io
import random
import tracemalloc
import zlib

import pytest

from tests.seeds import seed_plan
from tests.traces import frames_of, trace_of
from wattmesh.protocol.events import Pulse, Send, Start
from wattmesh.protocol.frames import MAGIC, MAX_FRAME_BYTES, DamageError, FrameReader, frame
from wattmesh.protocol.messages import Hello, Offer
from wattmesh.protocol.trace import TraceWriter
from wattmesh.protocol.trace_reader import Entry, FormatError, Header, TraceReader

CONFIG = seed_plan(0).specs[0].config


def write(path, events, message=None, every=2):
    writer = TraceWriter(path, CONFIG, {"wattmesh": "1"})
    for index, event in enumerate(events, 1):
        writer.event(event)
        writer.outputs([Send("peer", message or Hello(run="run", slot=index))])
        if index % every == 0:
            writer.flush()
    writer.close()
    return path.read_bytes()


def read(data):
    reader = TraceReader(io.BytesIO(data))
    return list(reader), reader.cut_at


@pytest.fixture
def data(tmp_path):
    return write(tmp_path / "a.trace", [Start(()), *[Pulse()] * 5])


def starts(data):
    return [position for position, _ in FrameReader(io.BytesIO(data))]


def test_what_was_written_is_read(data):
    (header, *entries), cut_at = read(data)
    assert (header.config, header.versions, cut_at) == (CONFIG, {"wattmesh": "1"}, None)
    assert [type(entry.parsed_event()) for entry in entries] == [Start, *[Pulse] * 5]
    assert [fields["slot"] for e in entries for *_, fields in e.messages()] == [1, 2, 3, 4, 5, 6]


def test_a_cut_at_any_byte_keeps_every_whole_frame(data):
    whole, ends = read(data)[0], [*starts(data), len(data)]
    for size in range(len(data)):
        items, cut_at = read(data[:size])
        frames = sum(end <= size for end in ends[1:])
        assert items == whole[: max(0, 2 * frames - 1)]
        assert cut_at == (None if size in ends else max([0, *(e for e in ends if e < size)]))


def test_a_changed_bit_in_any_byte_is_damage_at_its_frame(data):
    rng, positions = random.Random(0), [0, *starts(data)]
    for index in range(len(data)):
        changed = bytearray(data)
        changed[index] ^= 1 << rng.randrange(8)
        with pytest.raises(DamageError) as caught:
            read(bytes(changed))
        assert caught.value.position == max(p for p in positions if p <= index)


def test_bytes_lost_or_added_before_the_last_frame_are_damage(data):
    rng = random.Random(0)
    for _ in range(300):
        start = rng.randrange(starts(data)[-1] - 20)
        lost = rng.choice([0, rng.randint(1, 20)])
        with pytest.raises(DamageError):
            read(data[:start] + (b"" if lost else rng.randbytes(9)) + data[start + lost :])


def test_a_restart_trims_a_cut_and_says_so_in_its_header(tmp_path, data):
    (tmp_path / "a.trace").write_bytes(data[:-3])
    items, cut_at = read(write(tmp_path / "a.trace", [Start(())]))
    cuts = [item.cut_bytes for item in items if isinstance(item, Header)]
    assert (cuts, cut_at) == ([0, len(data) - 3 - starts(data)[-1]], None)


def test_a_later_format_is_not_damage(data):
    frames = frames_of(data)
    with pytest.raises(FormatError, match="format is 4, and this wattmesh reads formats 1 to 3"):
        read(trace_of([{"format": 4}, *frames[1:]]))
    with pytest.raises(DamageError, match="neither a header nor follows one"):
        read(trace_of(frames[1:]))


def test_a_frame_that_unpacks_beyond_the_limit_is_damage():
    bomb = frame(bytes(MAX_FRAME_BYTES + 1))
    assert len(bomb) < MAX_FRAME_BYTES / 100
    with pytest.raises(DamageError, match="too large"):
        read(MAGIC + bomb)


def test_large_messages_are_spread_over_frames(tmp_path):
    offer = Offer(run="run", slot=0, round=0, terms={}, announce=(0.5,) * 16_000)
    data = write(tmp_path / "a.trace", [Pulse()] * 30, offer, every=30)
    assert max(len(zlib.decompress(p)) for _, p in FrameReader(io.BytesIO(data))) <= 2**20
    assert sum(isinstance(item, Entry) for item in read(data)[0]) == 30


def test_memory_does_not_grow_with_the_trace(tmp_path):
    def peak(entries):
        path = tmp_path / f"{entries}.trace"
        write(path, [Pulse()] * entries, every=100)
        tracemalloc.start()
        try:
            with path.open("rb") as file:
                assert sum(1 for _ in TraceReader(file)) == entries + 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(6_000) < 1.5 * peak(600)
