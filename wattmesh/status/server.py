"""A process's read-only HTTP server, in threads of its own."""

import ipaddress
import json
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from wattmesh.live.setpoints import SetPoints
from wattmesh.model.errors import InputError, RunError
from wattmesh.protocol.network import split_address
from wattmesh.status.monitor import Monitor
from wattmesh.status.page import page
from wattmesh.status.status_client import URL_FILE
from wattmesh.storage import formats
from wattmesh.storage.files import read_json, write_text

_LOOPBACK = "127.0.0.1"
_MOST_CLIENTS = 32
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
    "frame-ancestors 'none'"
)
_FILES = {"/page.css": "text/css; charset=utf-8", "/page.js": "text/javascript; charset=utf-8"}


class Answer(NamedTuple):
    status: int
    body: bytes
    content_type: str = "application/json"


def _json(status: int, **fields: Any) -> Answer:
    return Answer(status, json.dumps(fields).encode() + b"\n")


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, monitor: Monitor, points: SetPoints | None) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self._monitor = monitor
        self._points = points
        self._clients: dict[Any, None] = {}  # oldest first
        self._is_private = ipaddress.ip_address(str(self.server_address[0])).is_loopback

    def process_request(self, request: Any, client_address: Any) -> None:
        """The oldest client makes way, so that idle connections cannot shut out a health check."""
        self._clients[request] = None
        for oldest in list(self._clients)[:-_MOST_CLIENTS]:
            with suppress(OSError):
                oldest.shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        self._clients.pop(request, None)
        super().close_request(request)

    def answer(self, target: str, host: str) -> Answer:
        if self._is_private and not _is_local_name(host):
            # Or a web page whose name was pointed at this machine could read a site's state.
            return _json(421, error="On loopback, ask for localhost or a numeric address.")
        match path := target.partition("?")[0]:
            case "/":
                text = page(self._monitor.status())
                return Answer(200, text.encode(), "text/html; charset=utf-8")
            case "/status":
                return _json(200, **self._monitor.status())
            case "/healthz":
                status = self._monitor.status()
                keys = "healthy", "fault", "slots_closed", "state", "concerns"
                is_strict = "strict" in target.partition("?")[2]
                is_well = status["state"] == "healthy" if is_strict else status["healthy"]
                return _json(200 if is_well else 503, **{key: status[key] for key in keys})
            case "/metrics":
                return Answer(200, self._metrics.text(), self._metrics.CONTENT_TYPE)
            case "/setpoints" | "/setpoints/shadow" if self._points:
                return self._set_points(self._points, path.endswith("shadow"))
            case _ if path in _FILES:
                return Answer(200, Path(__file__).with_name(path[1:]).read_bytes(), _FILES[path])
        return _json(404, error="This process serves nothing at that path.")

    @cached_property
    def _metrics(self) -> Any:
        from wattmesh.status.metrics import Metrics

        return Metrics(self._monitor.status)

    def _set_points(self, points: SetPoints, shadow_too: bool) -> Answer:
        point = points.in_force()
        if not shadow_too and (point["shadow"] if point else points.is_shadow):
            return _json(
                409,
                error="This is a shadow run: nothing should follow it. Look at /setpoints/shadow, "
                "or start it with --actuate.",
            )
        if point is None:
            return _json(404, error="No set-points hold now.")
        return _json(
            200,
            **point,
            seconds_left=max(0.0, points.seconds_left(point)),
            hold_seconds_left=max(0.0, points.hold_seconds_left(point)),
        )


class _Handler(BaseHTTPRequestHandler):
    server: _Server  # pyright: ignore[reportIncompatibleVariableOverride]
    timeout = 10

    def handle(self) -> None:
        with suppress(OSError):  # the client left
            super().handle()

    def do_GET(self) -> None:
        answer = self.server.answer(self.path, self.headers.get("Host", "localhost"))
        self.send_response_only(answer.status)
        self.send_header("Content-Type", answer.content_type)
        self.send_header("Content-Length", str(len(answer.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(answer.body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _is_local_name(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name in ("localhost", socket.gethostname().lower()) or bool(
            ipaddress.ip_address(name)
        )
    except ValueError:
        return False


@contextmanager
def serving(
    monitor: Monitor, points: SetPoints | None, address: str | None, folder: Path
) -> Iterator[str]:
    """Yields its URL, which it also leaves in the state folder. Without an address it takes the
    loopback port that it had before, or any."""
    places = [split_address(address)] if address else [*_former(folder), (_LOOPBACK, 0)]
    server = _bound(places, monitor, points)
    with server:
        host, port = str(server.server_address[0]), server.server_address[1]
        host = {"0.0.0.0": _LOOPBACK, "::": "::1"}.get(host, host)
        url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        whose = {key: monitor.status()[key] for key in ("run", "process")}
        write_text(
            folder / URL_FILE, json.dumps({"format": formats.STATUS, "url": url, **whose}) + "\n"
        )
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield url
        finally:
            server.shutdown()


def _former(folder: Path) -> list[tuple[str, int]]:
    with suppress(InputError, KeyError, ValueError):
        return [(_LOOPBACK, urlsplit(str(read_json(folder / URL_FILE)["url"])).port or 0)]
    return []


def _bound(places: list[tuple[str, int]], monitor: Monitor, points: SetPoints | None) -> _Server:
    (host, port), *others = places
    try:
        return _Server(host, port, monitor, points)
    except OSError as error:
        if others:
            return _bound(others, monitor, points)
        raise RunError(
            f"cannot serve HTTP on {host}:{port}: {error.strerror}. Choose another address with "
            "--http."
        ) from None
