"""Starting, watching and stopping real processes in tests."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

from wattmesh.model.errors import InputError
from wattmesh.storage.journal import Journal

TABLES = ("front_ends.csv", "back_ends.csv", "links.csv", "ties.csv", "slots.csv")
WATTMESH = [sys.executable, "-P", "-m", "wattmesh"]
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def write_small_scenario(path, slots, front="front", site="site"):
    """Three processes, with a queue and a battery that carry state from slot to slot."""
    prices = [20 + 17 * (slot * slot % 11) for slot in range(slots)]
    front, site = json.dumps(front), json.dumps(site)
    path.write_text(
        f"""
        format = 1
        name = "small"
        currency = "USD"
        time = {{ start = 2025-01-01T00:00:00Z, slot_minutes = 60, slots = {slots} }}
        control = {{ policy = "lyapunov", solver = "direct", price_range = [20, 200] }}
        [[front_end]]
        name = {front}
        queue_mwh = 100
        reject_cost = 317.25
        demand_mw = {[slot * 7 % 13 for slot in range(slots)]}
        [[back_end]]
        name = {site}
        capacity_mw = 10
        queue_mwh = 100
        buy_price = {prices}
        sell_price = {prices}
        [back_end.battery]
        min_mwh = 2
        max_mwh = 43.75
        initial_mwh = 6
        charge_mw = 2
        discharge_mw = 2
        charge_efficiency = 0.9
        discharge_efficiency = 0.9
        wear_cost = 1
        [[link]]
        front_end = {front}
        back_end = {site}
        capacity_mw = 10
        cost = 1
        """,
        encoding="utf-8",
    )
    return path


def tables_of(folder):
    return {name: (folder / name).read_bytes() for name in TABLES}


def wait_for(condition, seconds=120, pause=0.02):
    give_up_at = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up_at, "it never happened"
        time.sleep(pause)
    return result


def slots_settled(folder):
    for path in folder.rglob("ledger.sqlite"):
        with suppress(InputError), closing(Journal.read(path)) as ledger:
            return ledger.slots_closed()
    return 0


def free_ports(count):
    """Below the range from which the system picks, and apart from other test workers' ports."""
    found, port = [], 10_000 + os.getpid() % 1_000 * 20
    while len(found) < count:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            found.append(port)
        port += 1
    return found


class Started:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, command, output: Path, environment=ENVIRONMENT, **options):
        self._output = output
        with output.open("wb") as file:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=environment,
                start_new_session=True,
                **options,
            )

    @property
    def output(self):
        return self._output.read_text(encoding="utf-8")

    def says(self, text):
        wait_for(lambda: self.process.poll() is not None or text in self.output)
        assert text in self.output

    def ends_with(self, status):
        assert self.process.wait(200) == status, self.output
        assert "Traceback" not in self.output
        return self.output

    def kill(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


class Starter:
    """Starts commands, and kills whatever is left of them on closing."""

    def __init__(self, folder):
        self._folder = folder
        self._started = []

    def __call__(self, *command, **options):
        output = self._folder / f"output-{len(self._started)}.txt"
        self._started.append(Started(command, output, **options))
        return self._started[-1]

    def wattmesh(self, *arguments, **options):
        return self(*WATTMESH, *arguments, **options)

    def close(self):
        for started in self._started:
            started.kill()
