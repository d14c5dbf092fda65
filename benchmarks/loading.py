"""Times the loading of a year of five-minute prices for 12 nodes, against a bare CSV pass."""

import csv
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

from wattmesh.inputs.loader import build_scenario

NODES = [f"HUB {number}" for number in range(12)]
SLOTS = 365 * 288
START = datetime(2025, 1, 1)
HEADER = (
    "datetime_beginning_utc,pnode_id,pnode_name,voltage,equipment,type,zone,"
    "system_energy_price_rt,total_lmp_rt,congestion_price_rt,marginal_loss_price_rt,"
    "row_is_current,version_nbr\n"
)


def write_prices(path: Path) -> None:
    with path.open("w") as file:
        file.write(HEADER)
        for slot in range(SLOTS):
            stamp = f"{START + timedelta(minutes=5 * slot):%m/%d/%Y %I:%M:%S %p}"
            for number, node in enumerate(NODES):
                price = (7 * slot + number) % 9973 / 97
                file.write(f"{stamp},{number},{node},,,HUB,,23.71,{price:.6f},0.14,0.20,True,1\n")


def load_seconds(path: Path, nodes: list[str]) -> float:
    def back_end(node: str) -> dict[str, object]:
        price = {"file": path.name, "column": "total_lmp_rt", "where": {"pnode_name": node}}
        sizes = {"name": node, "capacity_mw": 10, "queue_mwh": 10}
        return sizes | {"buy_price": price | {"offset": 15}, "sell_price": price}

    document = {
        "time": {"start": START, "slot_minutes": 5, "slots": SLOTS},
        "front_end": [{"name": "jobs", "queue_mwh": 10, "reject_cost": 300, "demand_mw": 5}],
        "back_end": [back_end(node) for node in nodes],
    }
    began = time.process_time()
    build_scenario(document, path.parent)
    return time.process_time() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_prices(path := Path(folder) / "prices.csv")
        began = time.process_time()
        with path.open(newline="") as file:
            rows = sum(1 for _ in csv.reader(file))
        bare = time.process_time() - began
        print(f"{rows:,} rows, {path.stat().st_size >> 20} MB; bare CSV pass: {bare:.1f} s of CPU")
        for count in (1, len(NODES)):
            seconds = load_seconds(path, NODES[:count])
            print(f"{2 * count} series: {seconds:.1f} s of CPU, {seconds / bare:.1f} times that")


if __name__ == "__main__":
    main()
