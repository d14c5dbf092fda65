"""What surrounds a rehearsed cluster: a site that can misbehave, and a cable that can be cut."""

import json
import math
import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class Site:
    """Answers feeds and takes set-points, as `tests.servers.mock_server`'s `answer`."""

    def __init__(self, server, base_load_mw, battery_mwh, efficiency):
        self._server, self._base_load_mw, self._efficiency = server, base_load_mw, efficiency
        self._level, self._grid_mw = battery_mwh, base_load_mw + 5
        self.slot = 0
        self.fault = None  # or "sensor", "feed", "webhook" or "deaf"
        self.posted = {}
        server.answer = self._answer

    def _answer(self, handler):
        if handler.path == "/set-points":
            posts = (r for r in reversed(self._server.requests) if r.headers is handler.headers)
            body = next(posts).body  # empty if the agent gave up while it was sending
            return 500 if self.fault == "webhook" or not body else self._follow(json.loads(body))
        if handler.path == "/price":
            price = 60 + 35 * math.sin(self.slot / 288 * math.tau) + self.slot * 7919 % 13
            return 503 if self.fault == "feed" else {"price": price}
        level = 5000 if self.fault == "sensor" else self._level
        return {"battery": level, "grid": 40 if self.fault == "deaf" else self._grid_mw}

    def _follow(self, point):
        if point["id"] not in self.posted and self.fault != "deaf":
            charge, discharge = point["charge_mw"], point["discharge_mw"]
            gain_mwh = (charge * self._efficiency - discharge / self._efficiency) / 12
            self._level = min(max(self._level + gain_mwh, 0), 20)
            drawn_mw = self._base_load_mw + point["run_mw"] + charge - discharge
            self._grid_mw = drawn_mw - sum(point["trade_mw"].values())
        self.posted[point["id"]] = point
        return 204


@contextmanager
def cable(port, far_port):
    """Carries connections from one loopback port to another, while the event it yields is set."""
    is_whole = threading.Event()
    is_whole.set()

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", far_port)) as far:
                other = {far: self.request, self.request: far}
                for end in other:
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while is_whole.is_set():
                    for ready in select.select(other, [], [], 0.1)[0]:
                        if not (data := ready.recv(2**16)):
                            return
                        other[ready].sendall(data)

    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with Server(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield is_whole
        finally:
            is_whole.clear()
            server.shutdown()
