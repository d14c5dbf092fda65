"""A pretend data center for wattmesh to drive: it gives out readings, and follows set-points.

`Hall.take` and `Hall.following` are the part to copy for a real site. The battery here is less
efficient than the scenario says, so the run's tables show corrections from its measured level.
"""

import argparse
import hmac
import json
import math
import os
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

RACK_MW = 0.25
EFFICIENCY = 0.9


class Hall:
    def __init__(self, speed: float) -> None:
        self.battery_mwh = 3.5  # not what the scenario says: the measurement corrects that
        self.hours = 0.0
        self._speed = speed
        self._point: dict[str, Any] | None = None

    def take(self, point: dict[str, Any]) -> None:
        """A retry repeats an id, and must not be acted on twice."""
        if point["shadow"] or (self._point and self._point["id"] == point["id"]):
            return
        self._point = point
        racks = math.ceil(point["run_mw"] / RACK_MW - 1e-6)
        battery_mw = point["charge_mw"] - point["discharge_mw"]
        print(f"slot {point['slot']}: {racks} racks on, battery {battery_mw:+.1f} MW", flush=True)

    def following(self) -> dict[str, Any]:
        """Set-points are kept until the next come. If `hold_until` passes first, the agent is
        gone, and the site does what it would do with no controller."""
        point = self._point
        if point and datetime.now(UTC) < datetime.fromisoformat(point["hold_until"]):
            return point
        return {"run_mw": self.arriving_mw(), "charge_mw": 0.0, "discharge_mw": 0.0}

    def arriving_mw(self) -> float:
        return 5 + 2 * math.cos(3 * self.hours)

    def advance(self, seconds: float) -> None:
        hours, point = seconds * self._speed / 3600, self.following()
        stored_mw = point["charge_mw"] * EFFICIENCY - point["discharge_mw"] / EFFICIENCY
        self.battery_mwh = min(max(self.battery_mwh + stored_mw * hours, 0.0), 8.0)
        self.hours += hours

    def readings(self) -> dict[str, float]:
        point = self.following()
        return {
            "price": 60 + 50 * math.sin(2 * self.hours),
            "battery_kwh": 1000 * self.battery_mwh,
            "grid_kw": 1000 * (point["run_mw"] + point["charge_mw"] - point["discharge_mw"]),
        }


def handler_for(hall: Hall, token: str) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.answer(200, json.dumps(hall.readings()).encode())

        def do_POST(self) -> None:
            given = self.headers.get("Authorization", "")
            if not hmac.compare_digest(given.encode(), f"Bearer {token}".encode()):
                self.answer(401)
                return
            hall.take(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.answer(204)

        def answer(self, status: int, body: bytes = b"") -> None:
            self.send_response_only(status)
            self.end_headers()
            self.wfile.write(body)

    return Handler


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8750)
    parser.add_argument("--speed", type=float, default=1.0, help="the same as the run's")
    options = parser.parse_args()
    if not (token := os.environ.get("SITE_TOKEN")):
        parser.error("set SITE_TOKEN to any secret, here and for wattmesh")
    hall = Hall(options.speed)
    server = ThreadingHTTPServer(("127.0.0.1", options.port), handler_for(hall, token))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with Path(__file__).with_name("arrivals.csv").open("w", buffering=1) as arrivals:
        print("time,kw", file=arrivals)
        print(f"The site is at http://127.0.0.1:{options.port}/", flush=True)
        last = time.monotonic()
        while True:
            kw = 1000 * hall.arriving_mw()
            print(f"{datetime.now(UTC).isoformat()},{kw:.0f}", file=arrivals)
            time.sleep(min(1.0, 15 / options.speed))
            now = time.monotonic()
            hall.advance(now - last)
            last = now


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        raise SystemExit(130) from None
