"""One HTTP request, with a limit on its whole time and on the size of the answer.

A redirect is never followed, since it could carry a secret elsewhere. A library's own error may
quote the address, so only its kind is passed on.
"""

import socket
import ssl
import threading
import time
from base64 import b64encode
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import NameResolutionError, NewConnectionError
from urllib3.util import Url, parse_url

from wattmesh.inputs.credentials import FeedError, filled, masked
from wattmesh.inputs.live_schema import Client


class Request(NamedTuple):
    url: str  # with its placeholders
    client: Client
    folder: Path  # that paths are relative to
    path: str = ""  # and query, added to the address's own
    query: str = ""
    body: bytes | None = None
    headers: Mapping[str, str] = {}


class StatusError(FeedError):
    def __init__(self, status: int) -> None:
        advice = ": redirects are not followed, so give the final address" * (300 <= status < 400)
        super().__init__(f"the server answered with status {status}{advice}")
        self.status = status


def send(request: Request, max_bytes: int, seconds: float | None = None) -> bytes:
    """The answer's body. With `max_bytes` of 0 it is not read."""
    seconds = seconds or request.client.timeout_seconds
    give_up_at = time.monotonic() + seconds
    try:
        body = _exchange(request, max_bytes, give_up_at)
    except FeedError:
        raise
    except Exception as error:
        if time.monotonic() < give_up_at:
            raise FeedError(_cause(error)) from None
        body = b""
    if time.monotonic() >= give_up_at:
        raise FeedError(f"no whole answer within {seconds:.3g} s")
    if len(body) > max_bytes:
        raise FeedError(f"the answer is larger than max_bytes ({max_bytes:,})")
    return body


def _exchange(request: Request, max_bytes: int, give_up_at: float) -> bytes:
    url = _address(request)
    path = (url.path or "").rstrip("/") + request.path if request.path else url.path or "/"
    query = "&".join(filter(None, (url.query, request.query)))
    with closing(_connection(url, request, give_up_at - time.monotonic())) as connection:
        headers = _headers(request, url)
        connection.connect()
        assert connection.sock is not None
        # A socket's own time-out starts again with each byte, so a slow drip would never end.
        with socket.socket(fileno=socket.dup(connection.sock.fileno())) as line:
            cutter = threading.Timer(give_up_at - time.monotonic(), _cut, (line,))
            cutter.daemon = True
            cutter.start()
            try:
                connection.request(
                    "GET" if request.body is None else "POST",
                    f"{path}?{query}" if query else path,
                    request.body,
                    headers,
                    preload_content=False,
                )
                with closing(connection.getresponse()) as answer:
                    if not 200 <= answer.status < 300:
                        raise StatusError(answer.status)
                    # The second read raises an error if the answer was cut short.
                    body = answer.read(max_bytes) if max_bytes else b""
                    return body + answer.read(1) if max_bytes else body
            finally:
                cutter.cancel()
                cutter.join()


def _address(request: Request) -> Url:
    """A secret is escaped, unless it is the whole address."""
    whole = masked(request.url) == "0"
    escape = str if whole else lambda secret: quote(secret, safe="")
    url = parse_url(filled(request.url, request.folder, escape))
    if url.scheme not in ("http", "https") or not url.host:
        raise FeedError("the address does not start with http:// or https://")
    return url


def _connection(url: Url, request: Request, seconds: float) -> HTTPConnection:
    host = (url.host or "").strip("[]")
    if url.scheme == "http":
        return HTTPConnection(host, url.port or 80, timeout=seconds)
    ca_file = request.client.ca_file and str(request.folder / request.client.ca_file)
    return HTTPSConnection(host, url.port or 443, timeout=seconds, ca_certs=ca_file)


def _headers(request: Request, url: Url) -> dict[str, str]:
    headers = {"user-agent": "wattmesh", "accept": "application/json", "connection": "close"}
    if url.auth:
        headers["authorization"] = f"Basic {b64encode(unquote(url.auth).encode()).decode()}"
    for name, template in request.client.headers.items():
        headers[name.lower()] = filled(template, request.folder)
    return {name.title(): text for name, text in headers.items()} | dict(request.headers)


def _cut(line: socket.socket) -> None:
    with suppress(OSError):
        line.shutdown(socket.SHUT_RDWR)


def _cause(error: Exception) -> str:
    if isinstance(error, NameResolutionError):
        return "the server's name is not known"
    if isinstance(error, NewConnectionError):
        return "cannot connect to the server"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "the server's certificate is not trusted (see ca_file)"
    return f"the request failed ({type(error).__name__})"
