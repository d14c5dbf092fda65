"""Secrets in an address or a header: `${NAME}` from the environment, `${file:PATH}` from a file.

Only the placeholder is ever stored. It is filled in for each request, so a replaced file counts
at once. No message here repeats what the user wrote, which might itself be a secret.
"""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from wattmesh.inputs.problems import quoted
from wattmesh.model.text import file_stem

_PLACEHOLDER = re.compile(r"\$\{(?:file:([^}]+)|([A-Za-z_][A-Za-z0-9_]*))\}")
_SECRET_NAME = re.compile(
    r"(authorization|cookie|token|secret|passw(or)?d|api.?key|-key|_key|^key|signature)$", re.I
)
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_MOST_BYTES = 16_384
_FIX = "Write ${NAME} for an environment variable, or ${file:PATH} for a file."


class FeedError(Exception):
    """Why there is no value. Its text holds no secret, and nothing that a server sent."""

    retry_seconds = 0.0  # for which the server asked to be left alone


def filled(template: str, folder: Path, escape: Callable[[str], str] = str) -> str:
    return _PLACEHOLDER.sub(lambda match: escape(_secret(match, folder)), template)


def variables(template: str) -> list[str]:
    return sorted({name for _, name in _PLACEHOLDER.findall(template) if name})


def secret_files(value: object) -> list[str]:
    return [path for text in templates(value) for path, _ in _PLACEHOLDER.findall(text) if path]


def credential_name(path: str) -> str:
    """That under which a systemd unit is handed a private file."""
    return f"wattmesh-{file_stem(path)}"


def private_file(folder: Path, path: str) -> Path:
    """A unit's user may read no private file itself, so systemd gives it a copy."""
    copies = os.environ.get("CREDENTIALS_DIRECTORY")
    if copies and (copy := Path(copies, credential_name(path))).exists():
        return copy
    return folder / path


def masked(template: str) -> str:
    """With a zero for each placeholder."""
    return _PLACEHOLDER.sub("0", template)


def checked_url(value: object) -> str:
    """An address may be one placeholder as a whole."""
    if isinstance(value, str) and _PLACEHOLDER.fullmatch(value):
        return value
    wrong = ValueError('must be an address like "https://example.org/path".')
    if not isinstance(value, str) or re.search(r"[\x00-\x1f]", value):
        raise wrong
    _check_placeholders(value)
    try:
        parts = urlsplit(masked(value))
        _ = parts.port
    except ValueError:
        raise wrong from None
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise wrong
    bare = urlsplit(_PLACEHOLDER.sub("", value))
    if bare.password or any(_SECRET_NAME.search(name) for name, _ in parse_qsl(bare.query)):
        raise ValueError(f"holds a password or a key, which would be stored with the run. {_FIX}")
    return value


def checked_headers(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(
        isinstance(text, str) and text.isprintable() and _HEADER_NAME.fullmatch(str(name))
        for name, text in value.items()
    ):
        raise ValueError(
            'must give text for each header, like { Authorization = "Bearer ${KEY}" }.'
        )
    for name, text in value.items():
        _check_placeholders(text)
        if _SECRET_NAME.search(name) and not _PLACEHOLDER.search(text):
            raise ValueError(f"{name} holds a secret, which would be stored with the run. {_FIX}")
    return dict(value)


def checked_secrets(key: str, value: object) -> None:
    """Of a connector's own key, whatever it holds."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            checked_secrets(str(name), inner)
    elif isinstance(value, list | tuple):
        for inner in value:
            checked_secrets(key, inner)
    elif _SECRET_NAME.search(key) and not _PLACEHOLDER.search(str(value)):
        raise ValueError(f"{key} holds a secret, which would be stored with the run. {_FIX}")


def templates(value: object) -> list[str]:
    """Every text with a placeholder, in tables and lists of any depth."""
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return [template for item in items for template in templates(item)]
    return [value] if isinstance(value, str) and _PLACEHOLDER.search(value) else []


def secrets_in(value: object, folder: Path) -> list[str]:
    found = (match for text in templates(value) for match in _PLACEHOLDER.finditer(text))
    return [_secret(match, folder) for match in found]


def _check_placeholders(template: str) -> None:
    if "${" in masked(template):
        raise ValueError(f"has a placeholder that is not understood. {_FIX}")


def _secret(match: re.Match[str], folder: Path) -> str:
    path, name = match.groups()
    if name:
        origin, text = f"the environment variable {name}", os.environ.get(name, "")
    else:
        origin = f"the secret file {quoted(folder / path)}"
        try:
            with private_file(folder, path).open("rb") as file:
                text = file.read(_MOST_BYTES).decode("utf-8-sig", "replace")
        except OSError as error:
            raise FeedError(f"{origin} cannot be read ({error.strerror})") from None
    if not (text := text.strip()):
        raise FeedError(f"{origin} is {'not set' if name else 'empty'}")
    if not text.isprintable():
        raise FeedError(f"{origin} holds more than one line")
    return text
