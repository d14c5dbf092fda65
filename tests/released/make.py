"""Store what a release writes, as evidence for every later one. It uses only the command line.

    python tests/released/make.py NAME POLICY WATTMESH [--resume-with OTHER_WATTMESH]

`WATTMESH` is the release's command, installed in an environment of its own. NAME.tar.xz then holds:

    scenario.toml   every feature, with its series in series.csv
    finished/       its whole run
    stopped/        the same, stopped half way within a slot
    deployed/       its bundles, whose processes were stopped half way. The keys guard nothing
    live.toml       the same cluster on feeds, with its readings in feed.csv
    live/           its run on the wall clock, stopped after its first snapshot

With `--resume-with`, it holds only a `finished/` run whose second half that command did.
"""

import argparse
import json
import math
import os
import shutil
import signal
import sqlite3
import subprocess
import tempfile
import threading
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

SLOTS, LIVE_SLOTS, LIVE_STOP = 16, 80, 68
SCENARIO = """\
format = 1
name = "every feature"
currency = "EUR"

[time]
start = 2025-03-31T20:00:00
timezone = "Europe/Paris"
slot_minutes = 30
slots = {slots}

[control]
policy = "{policy}"
carbon_price = 80
warmup_days = 0.5

[[front_end]]
name = "web"
queue_mwh = 40
reject_cost = 400
max_wait_minutes = 90
demand_max_mw = 12
demand_mw = {{ file = "series.csv", column = "web" }}

[[front_end]]
name = "batch"
queue_mwh = 60
reject_cost = 180
demand_max_mw = 12
demand_mw = {batch_demand}

[[back_end]]
name = "east"
capacity_mw = {{ file = "series.csv", column = "capacity" }}
queue_mwh = 30
pue = 1.25
max_wait_minutes = 240
buy_price = {east_price}
sell_price = {{ file = "series.csv", column = "east" }}
base_load_mw = {{ file = "series.csv", column = "base" }}
carbon_intensity = {{ file = "series.csv", column = "carbon" }}
peak_charge = 900
peak_interval_minutes = 60
peak_so_far_mw = 6
{east_level}
[back_end.battery]
min_mwh = 1
max_mwh = 9
initial_mwh = 7
charge_mw = 3
discharge_mw = 4
charge_efficiency = 0.93
discharge_efficiency = 0.91
wear_cost = 2

[[back_end]]
name = "west"
capacity_mw = 9
queue_mwh = 25
buy_price = {{ file = "series.csv", column = "west", offset = 12 }}
sell_price = {{ file = "series.csv", column = "west" }}
solar_mw = {{ file = "series.csv", column = "solar" }}
carbon_intensity = 120

[back_end.battery]
min_mwh = 0
max_mwh = 5
initial_mwh = 2
charge_mw = 2
discharge_mw = 2
charge_efficiency = 0.95
discharge_efficiency = 0.95
wear_cost = 1

[[link]]
front_end = "web"
back_end = "east"
capacity_mw = 8
cost = 1

[[link]]
front_end = "web"
back_end = "west"
capacity_mw = 6
cost = 3

[[link]]
front_end = "batch"
back_end = "west"
capacity_mw = 10
cost = 2

[[tie]]
between = ["east", "west"]
capacity_mw = 3
sharing_price = 55
"""


def write_inputs(policy):
    rows = ["time,web,batch,capacity,east,west,base,carbon,solar"]
    for row in range(-24, LIVE_SLOTS):
        moment = datetime(2025, 3, 31, 18, tzinfo=UTC) + timedelta(minutes=30 * row)
        values = (
            5 + 3 * math.sin(row / 2),
            4 + 4 * math.cos(row / 3),
            4 if row % 11 == 5 else 10,
            55 + 45 * math.sin(row / 1.7) + 300 * (row % 13 == 9),
            40 + 65 * math.cos(row / 2.3),
            2 + math.sin(row / 5),
            300 + 150 * math.cos(row / 4),
            max(0, 14 * math.sin(row / 2.9)),
        )
        rows.append(",".join([moment.isoformat(), *(f"{value:.3f}" for value in values)]))
    Path("series.csv").write_text("\n".join(rows) + "\n")
    from_files = {
        "batch_demand": '{ file = "series.csv", column = "batch" }',
        "east_price": '{ file = "series.csv", column = "east", offset = 15 }',
        "east_level": "",
    }
    from_feeds = {
        "batch_demand": '{ follow = "feed.csv", column = "demand" }',
        "east_price": '{ follow = "feed.csv", column = "price", offset = 15 }',
        "east_level": 'measured_battery_mwh = { follow = "feed.csv", column = "level" }\n',
    }
    Path("scenario.toml").write_text(SCENARIO.format(policy=policy, slots=SLOTS, **from_files))
    Path("live.toml").write_text(SCENARIO.format(policy=policy, slots=LIVE_SLOTS, **from_feeds))


def feed(stopped):
    with Path("feed.csv").open("w", buffering=1) as file:
        print("time,demand,price,level", file=file)
        while not stopped.wait(0.25):
            now = time.time()
            values = 4 + 3 * math.sin(now), 60 + 50 * math.sin(now / 1.3), 5 + math.sin(now / 9)
            print(now, *(f"{value:.3f}" for value in values), sep=",", file=file)


def stop_at(slot, folder, processes):
    """The coordinator is frozen first, since the run would end before a signal is acted on."""
    settled = 0
    while settled < slot:
        for path in Path(folder).rglob("ledger.sqlite"):
            uri = f"file:{path}?mode=ro"
            with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as ledger:
                query = "SELECT count(*) FROM records WHERE kind = 'settled'"
                settled = ledger.execute(query).fetchone()[0]
    coordinator = int(path.with_name("pid").read_text())
    os.kill(coordinator, signal.SIGSTOP)
    time.sleep(0.1)
    for process in processes:
        process.send_signal(signal.SIGINT)
    time.sleep(0.2)
    with suppress(ProcessLookupError):
        os.kill(coordinator, signal.SIGCONT)
    for process in processes:
        process.wait()


def write_runs(wattmesh, resume_with):
    def start(*arguments):
        return subprocess.Popen([wattmesh, *arguments])

    if resume_with:
        stop_at(SLOTS // 2, "finished", [start("run", "scenario.toml", "--out", "finished")])
        subprocess.run([resume_with, "run", "--resume", "--out", "finished"], check=True)
        Path("live.toml").unlink()
        return
    assert start("run", "scenario.toml", "--out", "finished").wait() == 0
    stop_at(SLOTS // 2, "stopped", [start("run", "scenario.toml", "--out", "stopped")])
    assert start("deploy", "scenario.toml", "--out", "deployed").wait() == 0
    bundles = Path("deployed/bundles").iterdir()
    started = [start("coordinator" if b.name == "coordinator" else "agent", b) for b in bundles]
    stop_at(SLOTS // 2, "deployed", started)
    stopped = threading.Event()
    threading.Thread(target=feed, args=(stopped,)).start()
    options = "--clock", "wall", "--speed", "3600", "--actuate"
    stop_at(LIVE_STOP, "live", [start("run", "live.toml", "--out", "live", *options)])
    stopped.set()


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    for name in ("name", "policy", "wattmesh", "--resume-with"):
        parser.add_argument(name)
    options = parser.parse_args()
    archive = Path(__file__).resolve().with_name(options.name)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_inputs(options.policy)
        write_runs(options.wattmesh, options.resume_with)
        for pattern in ("report.html", "*.log", "clock.json", "*.sqlite-shm"):
            for path in Path().rglob(pattern):
                path.unlink()
        for path in Path().rglob("*.json"):  # so that none names the folder that it was made in
            text = path.read_text().replace(json.dumps(folder)[1:-1], ".")
            path.write_text(text)
        shutil.make_archive(str(archive), "xztar")


if __name__ == "__main__":
    main()
