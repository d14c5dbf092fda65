"""A long run on the wall-clock host: memory, disk and the time of a restart, as the run ages.

    python -m benchmarks.soak [--slots 20000] [--policy adaptive]

Three parties run in one process on a virtual clock, with real journals, traces, set-point files
and rotation. The price is a growing CSV file. Every party is restarted at the first checkpoint
and at the last, and runs without a break in between.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

import psutil

from tests.virtual_cluster import VirtualCluster, live_document
from wattmesh.replay.recompute import replay
from wattmesh.status.metrics import Metrics
from wattmesh.status.page import page
from wattmesh.studies.audit import audit_tables

CHECKPOINTS = 10


def megabytes(folder: Path, pattern: str) -> float:
    return sum(path.stat().st_size for path in folder.rglob(pattern)) / 1e6


def restart_seconds(cluster: VirtualCluster, slot: int) -> float:
    began, names = time.process_time(), list(cluster.hosts)
    cluster.stop(*names)
    for name in names:
        cluster.start(name)
    cluster.run_to(slot)
    assert all(host.has_started for host in cluster.hosts.values())
    return time.process_time() - began


def soak(folder: Path, slots: int, policy: str) -> bool:
    feed = {"follow": "prices.csv", "column": "price", "max_bytes": 4096}
    prices = {"buy_price": feed | {"offset": 5}, "sell_price": feed}
    live = {"repeat_files": True, "keep_trace_days": 3}
    document = live_document(288, back_end=prices, live=live, policy=policy)
    with (
        (folder / "prices.csv").open("w", buffering=1) as rows,
        VirtualCluster(document, folder, speed=300) as cluster,
    ):
        print("time,price", file=rows)
        cluster.before_polling = lambda slot: print(
            f"{cluster.now},{60 + 40 * math.sin(slot / 46) + slot * 7 % 23:.2f}", file=rows
        )
        print("slots  memory MB  files open  traces MB  journals MB  restart s (CPU)")
        step = slots // CHECKPOINTS
        last = step * CHECKPOINTS
        for end in range(step, last + 1, step):
            cluster.run_to(end - 1)
            for monitor in cluster.monitors.values():
                page(monitor.status())
                Metrics(monitor.status).text()
            process = psutil.Process()
            memory, files = process.memory_info().rss / 1e6, process.num_fds()
            restart = f"{restart_seconds(cluster, end - 1):.3f}" if end in (step, last) else ""
            print(
                f"{end:5}  {memory:9.1f}  {files:10}  "
                f"{megabytes(folder, '*.trace'):9.1f}  {megabytes(folder, '*.sqlite'):11.1f}  "
                f"{restart:>9}",
                flush=True,
            )
    began = time.process_time()
    tables = cluster.tables()
    print(f"Writing the tables: {time.process_time() - began:.1f} s of CPU")
    outcomes = {name: tables.outcomes.count(name) for name in sorted(set(tables.outcomes))}
    pieces = [replay(path).ok for path in cluster.folder.rglob("*.trace")]
    passed = audit_tables(tables).passed
    print(f"Outcomes: {outcomes}. Audit passed: {passed}. Lines logged: {len(cluster.log)}.")
    print(f"Pieces of trace that replay alone: {sum(pieces)} of {len(pieces)}")
    return passed and all(pieces) and tables.slots == last


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=20_000)
    parser.add_argument("--policy", default="adaptive")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(not soak(Path(folder), max(options.slots, CHECKPOINTS), options.policy))


if __name__ == "__main__":
    main()
