"""CURVE keys, as the 40 characters of Z85 that ZeroMQ uses."""

from typing import Annotated, NamedTuple

import zmq
from pydantic import AfterValidator
from zmq.utils import z85

KEY_CHARACTERS = 40


class KeyPair(NamedTuple):
    public: str
    secret: str


def new_key_pair() -> KeyPair:
    public, secret = zmq.curve_keypair()
    return KeyPair(public.decode(), secret.decode())


def public_key_of(secret: str) -> str:
    return zmq.curve_public(secret.encode()).decode()


def is_key(text: str) -> bool:
    if len(text) != KEY_CHARACTERS or not set(text.encode(errors="replace")) <= set(z85.Z85CHARS):
        return False
    groups = (text[start : start + 5].encode() for start in range(0, KEY_CHARACTERS, 5))
    return text.isascii() and all(_value(group) < 2**32 for group in groups)


def _value(group: bytes) -> int:
    return sum(z85.Z85CHARS.index(digit) * 85**place for place, digit in enumerate(group[::-1]))


def _checked(text: str) -> str:
    if not is_key(text):
        raise ValueError(f"not a key ({KEY_CHARACTERS} characters, as `wattmesh keygen` prints)")
    return text


Key = Annotated[str, AfterValidator(_checked)]
