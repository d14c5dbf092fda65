"""Trace files taken apart and put together again, with true checksums."""

import io

import msgpack

from wattmesh.protocol.frames import MAGIC, FrameReader, frame, unframe

_ODD_VALUES = (
    *(None, True, -1, 0, 2**63, 0.5, -0.0, 1e300, float("nan"), float("inf")),
    *("", "\x1b[2J", "Send", "settle", b"\xff", [], [[]], {}, {"kind": []}),
)


def frames_of(data):
    """Each frame's content, as lists and dicts."""
    return [msgpack.unpackb(unframe(*found)) for found in FrameReader(io.BytesIO(data))]


def trace_of(frames):
    return MAGIC + b"".join(frame(msgpack.packb(content)) for content in frames)


def places(value):
    """Every container in a nested value, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def mutate(value, rng):
    """Replace or remove one part, at any depth."""
    container, key = rng.choice(list(places(value)))
    if rng.random() < 0.2:
        del container[key]
    else:
        container[key] = rng.choice(_ODD_VALUES)
