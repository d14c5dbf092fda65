"""Writes the invented files that the guides read: a meter's export, a Slurm log and market prices.

Each has the layout of the real thing, and covers June 2025.
"""

import argparse
import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

START = datetime.fromisoformat("2025-06-01")
DAYS = 30


def bump(moment: datetime, hour: float, width_hours: float) -> float:
    return math.exp(-0.5 * ((moment.hour + moment.minute / 60 - hour) / width_hours) ** 2)


def meter(random: Random) -> Iterator[str]:
    """A campus whose cooling peaks on hot afternoons."""
    yield "time,kw"
    for day in range(DAYS):
        heat_kw = 1200 + 900 * random.random()
        for quarter in range(96):
            moment = START + timedelta(days=day, minutes=15 * quarter)
            kw = 7500 + heat_kw * bump(moment, 15, 2.5) + 100 * random.random()
            yield f"{moment:%Y-%m-%d %H:%M},{kw:.0f}"


def sacct(random: Random) -> Iterator[str]:
    """GPU jobs, most of which are submitted by day."""
    yield "JobID|Partition|Submit|Start|End|Elapsed|State|AllocTRES"
    for job, minute in enumerate(range(0, DAYS * 24 * 60, 3), 1000):
        submit = START + timedelta(minutes=minute)
        if random.random() > 0.4 + 0.6 * bump(submit, 14, 3):
            continue
        gpus = 8 * 2 ** int(3 * random.random())
        minutes = 30 + int(330 * random.random())
        start = submit + timedelta(minutes=int(400 * random.random() ** 2))
        times = "|".join(t.isoformat() for t in (submit, start, start + timedelta(minutes=minutes)))
        elapsed = f"{minutes // 60:02}:{minutes % 60:02}:00"
        yield f"{job}|gpu|{times}|{elapsed}|COMPLETED|cpu={8 * gpus},gres/gpu={gpus}"


def prices(random: Random) -> Iterator[str]:
    """Two hubs, laid out as PJM's hourly files are. The west is cheaper, except at night."""
    yield "datetime_beginning_utc,pnode_name,total_lmp_rt"
    for day in range(DAYS):
        evening = 40 + 160 * random.random() ** 2
        for hour in range(24):
            local = START + timedelta(days=day, hours=hour)
            stamp = f"{local + timedelta(hours=4):%m/%d/%Y %I:%M:%S %p}"
            east = 22 + 25 * bump(local, 13, 4) + evening * bump(local, 18, 2)
            west = 28 + 0.6 * evening * bump(local, 19, 2)
            for hub, price in (("EAST", east), ("WEST", west)):
                yield f"{stamp},{hub} HUB,{price + 8 * random.random():.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder")
    folder = parser.parse_args().folder
    files = {"meter.csv": meter, "sacct.txt": sacct, "prices.csv": prices}
    if taken := [name for name in files if (folder / name).exists()]:
        parser.error(f"{folder / taken[0]} already exists. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines(Random(1))) + "\n", "utf-8")
    print(f"Wrote {', '.join(files)} in {folder}")


if __name__ == "__main__":
    main()
