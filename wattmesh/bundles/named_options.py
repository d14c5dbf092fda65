"""Options of the form NAME=VALUE, which give a process its address or its key."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from wattmesh.bundles.key_files import read_public_key
from wattmesh.model.errors import InputError
from wattmesh.model.text import file_stem
from wattmesh.protocol.keys import is_key
from wattmesh.protocol.network import split_address


def checked_address(option: str, address: str) -> str:
    try:
        split_address(address)
    except ValueError as error:
        raise InputError(f"{option} {address!r}: {error}.") from None
    return address


def named_addresses(option: str, texts: Sequence[str], names: Collection[str]) -> dict[str, str]:
    return {
        name: checked_address(option, address)
        for name, address in _named(option, "HOST:PORT", texts, names)
    }


def named_public_keys(option: str, texts: Sequence[str], names: Collection[str]) -> dict[str, str]:
    """A value is a key file, or the key itself."""
    return {
        name: value if is_key(value) and not Path(value).exists() else read_public_key(Path(value))
        for name, value in _named(option, "FILE", texts, names)
    }


def _named(
    option: str, form: str, texts: Sequence[str], names: Collection[str]
) -> Iterator[tuple[str, str]]:
    """A process goes by its name or by its bundle's. Names and keys may both contain `=`."""
    spellings = {name: name for name in names} | {file_stem(name): name for name in names}
    seen = set()
    for text in texts:
        matches = [spelling for spelling in spellings if text.startswith(f"{spelling}=")]
        if not matches:
            raise InputError(
                f"{option} {text!r}: write NAME={form}, where NAME is one of {', '.join(names)}."
            )
        spelling = max(matches, key=len)
        if (name := spellings[spelling]) in seen:
            raise InputError(f"{option} names {name} twice. Give it once.")
        seen.add(name)
        yield name, text[len(spelling) + 1 :]
