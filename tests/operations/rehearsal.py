"""A month on the wall clock, with real processes, in which every event of operating.md happens.

    python -m tests.operations.rehearsal NEW_FOLDER --earlier PATH/TO/0.2.0/bin/wattmesh

The run begins under that release, so that the upgrade is a real one. Any failed check ends it.
"""

import argparse
import json
import math
import random
import re
import subprocess
import time
from collections import Counter
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

from tests.operations.deployment import Deployment
from tests.operations.stand_ins import Site, cable
from tests.processes import wait_for
from tests.servers import mock_server
from tests.studies.commands import wattmesh
from wattmesh.storage.journal import Journal
from wattmesh.storage.run_folder import load_results

DAY = 288
NAMES = ("coordinator", "grid-operator", "web", "batch", "ridge", "mesa")
BATTERY = """
[back_end.battery]
min_mwh = 2
max_mwh = {}
initial_mwh = 8
charge_mw = 4
discharge_mw = 4
charge_efficiency = 0.95
discharge_efficiency = 0.95
wear_cost = 2
"""
LINK = '[[link]]\nfront_end = "{}"\nback_end = "{}"\ncapacity_mw = 8\ncost = {}\n'
ANNEX = """[[back_end]]
name = "annex"
capacity_mw = 4
queue_mwh = 6
buy_price = 40
"""


def scenario_text(url):
    """A week of files that repeats, and one site on feeds. The month crosses a billing date."""
    rng = random.Random(0)

    def week(mean, swing, hour):
        waves = (math.sin((slot / DAY - hour / 24) * math.tau) for slot in range(7 * DAY))
        return [round(mean + swing * (wave + rng.uniform(-0.2, 0.2)), 2) for wave in waves]

    links = (("web", "ridge", 1), ("web", "mesa", 2), ("batch", "ridge", 3), ("batch", "mesa", 1.5))
    return f"""format = 1
name = "rehearsal"
currency = "USD"
time = {{ start = 2025-06-16T00:00:00Z, slot_minutes = 5, slots = {7 * DAY} }}
control = {{ policy = "adaptive" }}
live = {{ repeat_files = true }}
[[front_end]]
name = "web"
queue_mwh = 6
reject_cost = 900
max_wait_minutes = 15
demand_mw = {week(5, 2, 8)}
[[front_end]]
name = "batch"
queue_mwh = 30
reject_cost = 300
demand_mw = {week(4, 1, 14)}
[[back_end]]
name = "ridge"
capacity_mw = 10
queue_mwh = 12
base_load_mw = 2
buy_price = {{ url = "{url}price", pointer = "/price" }}
sell_price = 10
measured_battery_mwh = {{ url = "{url}meters", pointer = "/battery" }}
webhook = "{url}set-points"
{BATTERY.format(20)}
[[back_end]]
name = "mesa"
capacity_mw = 10
queue_mwh = 12
peak_charge = 3000
buy_price = {week(62, 25, 11)}
sell_price = 10
{BATTERY.format(12)}
[[tie]]
between = ["ridge", "mesa"]
capacity_mw = 3
{"".join(LINK.format(*link) for link in links)}"""


def command(*words, status=0):
    done = wattmesh(*words)
    assert done.status == status, (words, done.out, done.err)
    return done.out + done.err


class Rehearsal(Deployment):
    def __init__(self, folder, earlier, speed, slots, server, ports=5):
        super().__init__(folder, ports)
        self.earlier, self.speed, self.slots = [earlier], speed, slots
        self.url = server.url + "/"
        self.site = Site(server, base_load_mw=2, battery_mwh=8, efficiency=0.95)
        self.scenario.write_text(scenario_text(self.url))
        self.options = dict.fromkeys((*NAMES, "annex"), ())
        self.epoch_seconds, self.cable = 0.0, None

    def now(self):
        self.site.slot = int((time.time() - self.epoch_seconds) * self.speed / 300)
        return self.site.slot

    def pass_slots(self, count):
        end = self.now() + count
        while self.now() < end:
            time.sleep(0.1)
            for name, started in self.running.items():
                assert started.process.poll() is None, f"{name} ended:\n{started.output[-2000:]}"

    def until(self, condition):
        def holds():
            self.pass_slots(1)
            with suppress(OSError, ValueError):  # a process that is starting serves nothing yet
                return condition()

        return wait_for(holds, 600)

    def restart(self, name):
        if name in self.running:
            self.kill(name)
        return self.start(name, *self.options[name])

    def journal(self, name):
        return closing(Journal.read(next(self.state(name).glob("*.sqlite"))))

    def last(self, name, kind, slots=6):
        with self.journal(name) as journal:
            first = max(journal.slots_closed() - slots, 0)
            return [fields for _, fields in journal.fields(kind, first)]

    def whole_again(self):
        """Until a slot from now on has converged with everyone in it. Returns that slot."""
        since = self.now()

        def converged():
            entries = (e for e in self.last("coordinator", "settled") if e["slot"] >= since)
            return [e for e in entries if e["outcome"] == "converged" and not e["absent"]]

        return self.until(converged)[0]["slot"]

    def causes(self, name):
        return {concern["cause"]: concern["text"] for concern in self.status(name)["concerns"]}

    def change(self, *options):
        def epoch_of(name):
            with self.journal(name) as journal:
                return journal.config.run.epoch

        epoch = epoch_of("coordinator") + 1
        assert "Nothing was changed" in command("change", self.scenario, self.out)
        shown = command("change", self.scenario, self.out, "--apply", *options)
        if "'annex': retired" in shown:
            assert "retired from the run" in self.running.pop("annex").ends_with(0)
        self.until(lambda: all(epoch_of(name) == epoch for name in self.running))
        return shown

    def gather(self, into):
        command("gather", self.out / "bundles", "--into", self.folder / into)
        (run,) = (self.folder / into).iterdir()
        return run, command("audit", run)

    def begin_under_the_earlier_release(self):
        leader, ridge, mesa, _, behind_cable = (f"127.0.0.1:{port}" for port in self.ports)
        places = {"coordinator": leader, "ridge": ridge, "mesa": mesa}
        words = ["deploy", self.scenario, f"--out={self.out}", f"--speed={self.speed}"]
        words += [f"--address={name}={place}" for name, place in places.items()]
        words.append(f"--listen=mesa={behind_cable}")
        subprocess.run([*self.earlier, *words], check=True, capture_output=True)
        live = json.loads((self.bundle("ridge") / "live.json").read_text())
        self.epoch_seconds = live["schedule"]["epoch_seconds"]
        for name in NAMES:
            self.start(name, program=self.earlier)
        self.until(lambda: self.now() > 20)

    def upgrade_one_process_at_a_time(self):
        for name in NAMES:
            self.restart(name)
            self.whole_again()
        self.until(lambda: any("method 3" in s.output for s in self.running.values()))

    def add_a_meter_and_a_grid_limit(self):
        meter = f'measured_grid_mw = {{ url = "{self.url}meters", pointer = "/grid" }}'
        self.edit("base_load_mw = 2", f"base_load_mw = 2\nimport_limit_mw = 14\n{meter}")
        assert "import_limit_mw" in self.change()

    def read_the_shadows_saving_and_actuate(self):
        self.until(lambda: self.status("ridge")["shadow_saving"]["metered_slots"] > 12)
        assert not self.site.posted
        self.options["ridge"] = ("--actuate",)
        self.restart("ridge")
        self.until(lambda: self.site.posted)

    def stop_the_coordinator_for_hours_and_restart_a_site_meanwhile(self):
        def flows_since(slot):
            points = [p for p in list(self.site.posted.values()) if p["slot"] > slot]
            return sum(p["mode"] == "fallback" and any(p["receive_mw"].values()) for p in points)

        self.kill("coordinator")
        since = self.now()
        self.until(lambda: flows_since(since) >= 12)
        self.restart("ridge")
        since = self.now()
        self.until(lambda: flows_since(since) >= 12)
        self.restart("coordinator")

    def cap_a_site_and_hold_its_battery(self):
        command("override", self.bundle("ridge"), "import_limit_mw=6", "--until=+10s")
        command("override", self.bundle("mesa"), "battery=hold")
        self.until(lambda: self.status("ridge")["overrides"] and self.status("mesa")["overrides"])
        self.until(lambda: not self.status("ridge")["overrides"])

    def read_an_impossible_level(self):
        self.site.fault = "sensor"
        self.until(lambda: "5,000 is impossible" in self.causes("ridge").get("feed", ""))

    def lose_a_feed(self):
        self.site.fault = "feed"
        self.until(lambda: "buy_price" in self.causes("ridge").get("feed", ""))
        self.pass_slots(12)

    def lose_the_webhook(self):
        self.site.fault = "webhook"
        self.until(lambda: "webhook" in self.causes("ridge"))
        command("status", self.state("ridge"), "--strict", status=1)

    def cut_a_sites_links(self):
        self.cable.clear()
        self.until(lambda: "peer" in self.causes("mesa") and "peer" in self.causes("web"))
        self.pass_slots(12)
        self.cable.set()

    def ignore_the_set_points(self):
        self.site.fault = "deaf"
        self.until(lambda: self.status("ridge")["off_plan"]["grid"])

    def change_a_battery_a_tariff_and_a_link(self):
        self.edit("max_mwh = 12", "max_mwh = 16")
        self.edit("peak_charge = 3000", "peak_charge = 4000")
        self.edit("cost = 1.5", "cost = 0.5")
        shown = self.change()
        assert all(key in shown for key in ("max_mwh", "peak_charge", "cost was 1.5"))
        self.until(lambda: self.status("mesa")["overrides"])  # the hold outlasts the change
        assert "battery=hold" in command("override", self.bundle("mesa"), "--list")
        command("override", self.bundle("mesa"), "--cancel=all")

    def replace_a_sites_disk(self):
        self.restore("ridge")
        started = self.restart("ridge")
        self.until(lambda: "peak, cycles and overrides since then are lost" in started.output)

    def restore_a_sites_backup(self):
        backup = self.back_up("mesa")
        self.pass_slots(DAY // 4)
        self.restore("mesa", backup)
        self.restart("mesa")

    def replace_the_coordinators_disk(self, backup=None):
        booked = self.closed("web")
        self.restore("coordinator", backup)
        started = self.restart("coordinator")
        self.until(lambda: "rebuilt the ledger" in started.output)
        assert self.closed("web")[: len(booked)] == booked

    def restore_an_older_ledger(self):
        backup = self.back_up("coordinator")
        self.pass_slots(DAY // 4)
        self.replace_the_coordinators_disk(backup)

    def add_a_site(self):
        self.edit("[[tie]]", ANNEX + LINK.format("batch", "annex", 1) + "[[tie]]")
        self.change(f"--address=annex=127.0.0.1:{self.ports[3]}")
        self.restart("annex")

    def stop_a_site_for_a_day(self):
        self.kill("mesa")
        self.pass_slots(DAY)
        assert "'mesa' is missing from" in self.gather("without-mesa")[1]
        self.restart("mesa")

    def retire_a_site(self):
        self.edit(ANNEX + LINK.format("batch", "annex", 1), "")
        self.change()

    def archive_and_restart(self):
        assert command("archive", self.out, "--before=2026-01-01").count("Slots 0 to") >= len(NAMES)
        self.restart("ridge")

    EVENTS = (
        begin_under_the_earlier_release,
        upgrade_one_process_at_a_time,
        add_a_meter_and_a_grid_limit,
        read_the_shadows_saving_and_actuate,
        stop_the_coordinator_for_hours_and_restart_a_site_meanwhile,
        cap_a_site_and_hold_its_battery,
        change_a_battery_a_tariff_and_a_link,
        read_an_impossible_level,
        lose_a_feed,
        lose_the_webhook,
        cut_a_sites_links,
        ignore_the_set_points,
        replace_a_sites_disk,
        restore_a_sites_backup,
        replace_the_coordinators_disk,
        restore_an_older_ledger,
        add_a_site,
        stop_a_site_for_a_day,
        retire_a_site,
        archive_and_restart,
    )

    def live_through_it(self):
        for number, event in enumerate(self.EVENTS, 1):
            first = self.now() if self.running else 0
            event(self)
            self.site.fault, mended = None, self.now()
            whole = self.whole_again()
            name = event.__name__.replace("_", " ")
            print(f"slots {first} to {mended}: {name}; all agree again in slot {whole}", flush=True)
            self.pass_slots(number * self.slots // len(self.EVENTS) - self.now())

    def check_the_books(self):
        self.whole_again()
        self.running.pop("coordinator").process.terminate()
        self.pass_slots(12)  # so that every site has booked the ledger's last slot
        for started in self.running.values():
            started.process.terminate()
            started.process.wait(60)
        run, audit = self.gather("results")
        print(audit, command("replay", run), sep="\n")
        tables = load_results(run)
        assert tables.slots >= self.slots - 2 and not tables.back_ends["missing"][:-1].any()
        pairs = zip(tables.outcomes, tables.rebuilt, strict=True)
        outcomes = Counter("rebuilt" if rebuilt else outcome for outcome, rebuilt in pairs)
        print(f"{tables.slots:,} slots: {dict(outcomes)}")
        for name in ("web", "batch", "ridge", "mesa"):
            points = [point for point in self.set_points(name) if "hold_until" in point]
            print(f"Set-points of {name}: {dict(Counter(point['mode'] for point in points))}")
            by_slot = {point["slot"]: point for point in points}
            assert points and all(by_slot[point["slot"]] == point for point in points)
            for point in points:
                ends = [datetime.fromisoformat(point[k]) for k in ("valid_until", "hold_until")]
                assert ends[0] < ends[1]

        self.scenario.write_text(re.sub(r"= \[[\d., ]+\]", "= 5", self.scenario.read_text()))
        self.edit("live = {", f'live = {{ history = "{run}",')
        self.edit("control = {", "control = { warmup_days = 2,")
        self.edit("start = 2025-06-16", f"start = {tables.run.timeline.utc_time(tables.slots):%F}")
        said = command("deploy", self.scenario, "--out", self.folder / "next", "--speed=60")
        assert "warms up on 2 days" in said, said
        print(f"The rehearsal held. Its report is {run / 'report.html'}")


def main():
    parser = argparse.ArgumentParser(description="Rehearse a month of live operation.")
    parser.add_argument("folder", type=Path, help="a new folder")
    parser.add_argument("--earlier", required=True, help="the command of release 0.2.0")
    parser.add_argument("--speed", type=int, default=1500)
    parser.add_argument("--days", type=int, default=30)
    options = parser.parse_args()
    options.folder.mkdir(parents=True)
    facts = options.folder.resolve(), options.earlier, options.speed, options.days * DAY
    with (
        mock_server() as server,
        closing(Rehearsal(*facts, server)) as rehearsal,
        cable(rehearsal.ports[2], rehearsal.ports[4]) as rehearsal.cable,
    ):
        rehearsal.live_through_it()
        rehearsal.check_the_books()


if __name__ == "__main__":
    main()
