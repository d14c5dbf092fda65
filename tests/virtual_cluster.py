"""The real wall-clock hosts, journals, traces and set-point files, on a virtual clock.

Only the clocks and the network are stand-ins. Messages arrive at once, and each feed is polled
when its process starts and just before each slot.
"""

import json
from collections import defaultdict

from wattmesh.hosts.logs import make_logger
from wattmesh.hosts.node import stored_node
from wattmesh.inputs.loader import build_scenario
from wattmesh.live.clock import Clocks
from wattmesh.live.host import WallHost
from wattmesh.live.wall_plan import WallOptions, plan_on_wall_clock
from wattmesh.protocol.events import Received
from wattmesh.status.monitor import Monitor
from wattmesh.storage.run_folder import export_results, process_folder, trace_path
from wattmesh.storage.run_setup import prepare_new
from wattmesh.storage.spec_files import read_spec

EPOCH = 1_893_456_000.0  # 2030-01-01T00:00:00Z
_LEAST_STEP_SECONDS = 0.002


def live_document(slots=12, front_end=(), back_end=(), live=(), **control):
    """One front end and one back end with a battery, in five-minute slots."""
    prices = [20 + 17 * (slot * slot % 11) for slot in range(slots)]
    battery = {"min_mwh": 1, "max_mwh": 9, "initial_mwh": 5, "charge_mw": 6, "discharge_mw": 6}
    battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "wear_cost": 1}
    front = {"name": "front", "queue_mwh": 20, "reject_cost": 317.25, "demand_max_mw": 12}
    front["demand_mw"] = [slot * 7 % 13 for slot in range(slots)]
    site = {"name": "site", "capacity_mw": 10, "queue_mwh": 20, "battery": battery}
    site |= {"buy_price": prices, "sell_price": [price - 5 for price in prices]}
    return {
        "name": "live",
        "time": {"start": "2030-01-01T00:00:00Z", "slot_minutes": 5, "slots": slots},
        "control": {"policy": "lyapunov", "solver": "direct", "price_range": [0, 200], **control},
        "live": dict(live),
        "front_end": [front | dict(front_end)],
        "back_end": [site | dict(back_end)],
        "link": [{"front_end": "front", "back_end": "site", "capacity_mw": 12, "cost": 1}],
    }


class _Log(list):
    def write(self, line):
        self.append(json.loads(line))

    def flush(self):
        pass


class VirtualCluster:
    def __init__(self, document, folder, skews=(), **options):
        scenario = build_scenario(document, folder, live=True)
        self.plan, self.remarks = plan_on_wall_clock(
            scenario, WallOptions(**{"start_seconds": EPOCH, **options})
        )
        self.folder = folder / "run"
        self.folder.mkdir()
        prepare_new(self.folder, self.plan)
        self.schedule = self.plan.specs[0].live.schedule
        self.now = self.schedule.epoch_seconds - 1
        self.skews = defaultdict(float, skews)  # of each machine's own clock
        self.boots = defaultdict(float)  # when each machine was last started
        self.hosts, self.monitors, self.log = {}, {}, _Log()
        self.before_polling = lambda slot: None
        self._polled_slot = -1
        for spec in self.plan.specs:
            self.start(spec.config.name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(*self.hosts)

    def state(self, name):
        return process_folder(self.folder, name)

    def start(self, name, reboot=False):
        if reboot:
            self.boots[name] = self.now
        boot = self.boots[name]
        clocks = Clocks(lambda: self.now - boot, lambda: self.now + self.skews[name], str(boot))
        spec, log = read_spec(self.state(name)), make_logger(name, self.log)
        node = stored_node(spec, self.state(name), trace_path(self.folder, name), log)
        self.hosts[name] = host = WallHost(node, spec, self.state(name), log, clocks, polls=False)
        self.monitors[name] = Monitor(node, host, dict)
        self._poll(host)
        return host

    def stop(self, *names):
        for name in names:
            host = self.hosts.pop(name)
            host.close()
            host.node.close()

    def run_to(self, slot, share=0.99):
        """Until this share of a slot has passed, by the true time."""
        end = self.schedule.opening(slot) + share * self.schedule.slot_seconds
        while True:
            poll_at = self.schedule.opening(self._polled_slot + 1) - 0.01
            if self.now >= poll_at:
                self._polled_slot += 1
                self.before_polling(self._polled_slot)
                for host in self.hosts.values():
                    self._poll(host)
                continue
            self._exchange()
            if self.now >= end:
                return
            waits = [host.seconds_to_next() for host in self.hosts.values() if not host.node.exit]
            step = max(min(waits, default=end - self.now), _LEAST_STEP_SECONDS)
            self.now = min(self.now + step, poll_at, end)

    def set_points(self, name):
        paths = sorted(self.state(name).glob("setpoints*.jsonl"))
        return [json.loads(line) for path in paths for line in path.read_text().splitlines()]

    def tables(self):
        return export_results(self.folder)

    def _poll(self, host):
        for poller in host.observer.pollers.values() if host.observer else ():
            poller.poll()

    def _exchange(self):
        inboxes = {name: [] for name in self.hosts}
        while inboxes:
            name = next(iter(inboxes))
            received, host = inboxes.pop(name), self.hosts[name]
            for receiver, message in () if host.node.exit else host.turn(received):
                if receiver in self.hosts:
                    inboxes.setdefault(receiver, []).append(Received(name, message))
