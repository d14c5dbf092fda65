"""Keys on disk. Each half says which it is, so that a secret cannot pass for a public key."""

import json
import os
from pathlib import Path

from wattmesh.model.errors import InputError
from wattmesh.protocol.keys import KeyPair, is_key, new_key_pair
from wattmesh.storage import formats
from wattmesh.storage.files import check_format, read_json, write_text

SECRET_FILE = "key.secret"
PUBLIC_FILE = "key.public"


def make_key_files(folder: Path) -> KeyPair:
    """A new pair in a folder. No key that is there is ever replaced."""
    path, pair = folder / SECRET_FILE, new_key_pair()
    for existing in (path, folder / PUBLIC_FILE):
        if os.path.lexists(existing):
            raise InputError(f"{existing} already exists. Move it away, or name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_private(
            path, json.dumps({"format": formats.BUNDLE, "secret_key": pair.secret}) + "\n"
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name another folder.") from None
    write_public_key(folder, pair.public)
    return pair


def write_private(path: Path, text: str) -> None:
    """A new file that only its owner can read, from its first moment."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(text)


def write_public_key(folder: Path, key: str) -> None:
    write_text(
        folder / PUBLIC_FILE, json.dumps({"format": formats.BUNDLE, "public_key": key}) + "\n"
    )


def secret_key_path(given: Path) -> Path:
    """Of the file itself, or of the folder that it is in."""
    return given / SECRET_FILE if given.is_dir() else given


def read_secret_key(path: Path) -> str:
    if not os.path.lexists(path):
        raise InputError(
            f"{path}: no such file. Copy here the {SECRET_FILE} that `wattmesh keygen` made for "
            "this site, or name it with --key."
        )
    if path.exists() and not os.access(path, os.R_OK):
        raise InputError(f"{path}: user {os.geteuid()} may not read it. Make that user its owner.")
    return _read_key(path, "secret", "public")


def read_public_key(path: Path) -> str:
    return _read_key(path / PUBLIC_FILE if path.is_dir() else path, "public", "secret")


def _read_key(path: Path, half: str, other_half: str) -> str:
    document = read_json(path)
    check_format(path, document.get("format"), formats.BUNDLE)
    if f"{other_half}_key" in document:
        raise InputError(f"{path}: this is a {other_half} key. Name the key.{half} made with it.")
    key = document.get(f"{half}_key")
    if not (isinstance(key, str) and is_key(key)):
        raise InputError(f"{path}: not a {half} key that wattmesh wrote. Restore the file.")
    return key
