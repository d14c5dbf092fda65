"""Servers on loopback for tests: one that answers as it is told, and the real Prometheus."""

import json
import select
import shutil
import socket
import subprocess
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from tests.processes import free_ports, wait_for


def get(url, **options):
    """The status and the text; status 0 if nothing answers."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, **options), timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return 0, ""


@contextmanager
def mock_server(tls=None):
    """Set `answer` to a document, to bytes, to a status, or to a function of the handler."""
    mock = SimpleNamespace(answer=200, requests=[], closing=threading.Event())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            mock.requests.append(SimpleNamespace(path=self.path, headers=self.headers, body=body))
            with suppress(OSError):
                answer = mock.answer(self) if callable(mock.answer) else mock.answer
                if answer is not None:
                    self.send_response_only(answer if isinstance(answer, int) else 200)
                    self.end_headers()
                    is_raw = isinstance(answer, bytes)
                    self.wfile.write(answer if is_raw else json.dumps(answer).encode())

        def do_POST(self):
            self.do_GET()

        def do_CONNECT(self):
            self.do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        mock.url = f"http{'s' if tls else ''}://127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield mock
        finally:
            mock.closing.set()
            server.shutdown()


@pytest.fixture
def server():
    with mock_server() as mock:
        yield mock


def raw(text):
    """An answer for `mock_server`, with its status line and headers."""
    return lambda handler: handler.wfile.write(text.encode()) and None


def tunnel_to(url):
    """An answer for `mock_server` that makes it a proxy for CONNECT, to this one server."""

    def relay(handler):
        with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as far:
            handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
            other = {far: handler.connection, handler.connection: far}
            while data := (ready := select.select(other, [], [])[0][0]).recv(2**16):
                other[ready].sendall(data)

    return relay


def tool(name):
    return shutil.which(name) or pytest.skip(f"there is no {name} on PATH")


@contextmanager
def prometheus(folder, urls):
    """Yields its address, once it is ready. It scrapes the processes at these."""
    targets = [url.split("/")[2] for url in urls]
    job = {
        "job_name": "wattmesh",
        "scrape_interval": "1s",
        "static_configs": [{"targets": targets}],
    }
    (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    address = f"127.0.0.1:{free_ports(1)[0]}"
    command = [tool("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with subprocess.Popen(
        [*command, f"--web.listen-address={address}"], cwd=folder, stderr=subprocess.DEVNULL
    ) as process:
        try:
            wait_for(lambda: get(f"http://{address}/-/ready")[0] == 200)
            yield f"http://{address}"
        finally:
            process.kill()
