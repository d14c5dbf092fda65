"""A small deployment of real processes on the wall clock. Tests wait only for events."""

import json
import shutil
import time
from contextlib import closing, suppress

from tests.processes import WATTMESH, Starter, free_ports, wait_for, write_small_scenario
from tests.servers import get
from tests.studies.commands import wattmesh
from wattmesh.model.errors import InputError
from wattmesh.protocol.records import RECORD
from wattmesh.protocol.schedule import iso_time
from wattmesh.storage.journal import Journal
from wattmesh.storage.run_folder import load_results
from wattmesh.storage.store import closing_kind

NAMES = ("coordinator", "front", "site")


class Deployment:
    def __init__(self, folder, ports=4):
        self.folder, self.out = folder, folder / "cluster"
        self.scenario = write_small_scenario(folder / "small.toml", 24)
        self.scenario.write_text("live = { repeat_files = true }\n" + self.scenario.read_text())
        self.ports = free_ports(ports)
        self.starter, self.running = Starter(folder), {}

    def deploy(self, started_slots_ago=0):
        where = [
            f"--address={n}=127.0.0.1:{p}" for n, p in zip(NAMES[::2], self.ports, strict=False)
        ]
        start = f"--start={iso_time(time.time() - 0.6 * started_slots_ago)}"
        done = wattmesh("deploy", self.scenario, "--out", self.out, "--speed=6000", *where, start)
        assert done.status == 0, done.err

    def edit(self, old, new):
        text = self.scenario.read_text()
        assert old in text
        self.scenario.write_text(text.replace(old, new, 1))

    def bundle(self, name):
        return self.out / "bundles" / name

    def state(self, name):
        return self.bundle(name) / "state"

    def start(self, name, *options, program=WATTMESH):
        command = "coordinator" if name == "coordinator" else "agent"
        self.running[name] = self.starter(*program, command, self.bundle(name), *options)
        return self.running[name]

    def start_all(self):
        for name in NAMES:
            self.start(name)
        self.wait_for_work()

    def kill(self, *names):
        for name in names:
            self.running.pop(name).kill()

    def back_up(self, name):
        (path,) = self.state(name).glob("*.sqlite")
        backup = self.folder / f"backup-{name}"
        backup.mkdir()
        with closing(Journal.read(path)) as journal:
            journal.copy_to(backup / path.name)
        return backup

    def restore(self, name, backup=None):
        self.kill(name)
        shutil.rmtree(self.state(name))
        if backup:
            shutil.copytree(backup, self.state(name))

    def closed(self, name):
        for path in self.state(name).glob("*.sqlite"):
            with suppress(InputError), closing(Journal.read(path)) as journal:
                rows = journal.fields(closing_kind(journal.config))
                return [RECORD.validate_python(fields) for _, fields in rows]
        return []

    def wait_for_work(self, slots=2):
        """Until every running site has moved work in so many more settled slots."""
        sites = [name for name in self.running if name != "coordinator"]
        first = max(len(self.closed(name)) for name in self.running)

        def has_happened():
            for name in sites:
                good = [
                    c for c in self.closed(name)[-50:] if c.slot >= first and c.mode == "settled"
                ]
                if sum(any(c.flows_mwh.values()) for c in good) < slots:
                    return False
            return True

        wait_for(has_happened)

    def status(self, name):
        url = json.loads((self.state(name) / "http.json").read_text())["url"]
        return json.loads(get(url + "status")[1])

    def set_points(self, name):
        paths = sorted(self.state(name).glob("setpoints*.jsonl"))
        return [json.loads(line) for path in paths for line in path.read_text().split("\n")[:-1]]

    def gathered(self):
        """Stop, audit and replay. Returns the run's folder and its tables."""
        self.kill(*self.running)
        done = wattmesh("gather", self.out / "bundles", "--into", self.folder / "results")
        assert done.status == 0, done.err
        (run,) = (self.folder / "results").iterdir()
        for command in ("audit", "replay"):
            done = wattmesh(command, run)
            assert done.status == 0, (done.out, done.err)
        return run, load_results(run)

    def close(self):
        self.starter.close()
