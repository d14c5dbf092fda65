"""Writes this example's series. They are synthetic: daily shapes and seeded noise, no real data.

python examples/three-sites/make_series.py [--seed N] [--out DIR]
"""

import argparse
import csv
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
START = datetime(2025, 6, 1)  # a Sunday, in the scenario's time zone
DAYS, PER_HOUR = 30, 4
HOURS = np.arange(DAYS * 24 * PER_HOUR) / PER_HOUR
WEEKEND = np.isin(HOURS // 24 % 7, (0, 6))


def bump(centre_hour: float, width_hours: float) -> Array:
    """Once a day, a bell of height 1."""
    return np.exp(-0.5 * (((HOURS - centre_hour + 12) % 24 - 12) / width_hours) ** 2)


def drift(rng: np.random.Generator, memory_hours: float) -> Array:
    """Noise of size 1 that forgets itself in about this time."""
    kept = np.exp(-1 / (memory_hours * PER_HOUR))
    values = rng.normal(size=len(HOURS))
    for step in range(1, len(values)):
        values[step] = kept * values[step - 1] + np.sqrt(1 - kept**2) * values[step]
    return values


def episodes(rng: np.random.Generator, chance: Array | float, size: float, hours: float) -> Array:
    """Blocks of random height and length, which start with this chance in each step."""
    values = np.zeros(len(HOURS))
    for start in np.flatnonzero(rng.random(len(HOURS)) < chance):
        length = 1 + int(rng.exponential(hours * PER_HOUR))
        values[start : start + length] += size * rng.lognormal(0, 0.5)
    return values


def series(seed: int) -> tuple[dict[str, Array], dict[str, Array]]:
    """The columns of the quarter-hourly file, and of the hourly one."""
    rng = np.random.default_rng(seed)
    heat, wind = drift(rng, 60), drift(rng, 18)
    sun = np.maximum(0, np.cos((HOURS % 24 - 13) / 14 * np.pi)) ** 1.5
    sun *= np.clip(0.8 + 0.2 * drift(rng, 8), 0.15, 1)
    evening, office = bump(19, 2.2), bump(14, 4) * np.where(WEEKEND, 0.55, 1)
    market = 32 + 12 * office + (38 + 12 * heat) * evening - 16 * sun - 6 * wind
    market += 5 * drift(rng, 1) + episodes(rng, 0.02 * evening, 220, 0.5)
    fast = {
        "quarry_price": market + 3 * drift(rng, 2),
        "prairie_price": market - 5 - 7 * np.maximum(wind, 0) ** 2 + 3 * drift(rng, 2),
        "depot_price": market + 4 + episodes(rng, 0.01 * office, 50, 1) + 3 * drift(rng, 2),
        "sun": sun,
        "interactive_mw": (4.5 + 6 * office + 2 * evening) * (1 + 0.05 * drift(rng, 1)),
        "pipelines_mw": (4 + 2.5 * office + 2 * bump(2, 1.5)) * (1 + 0.15 * drift(rng, 0.5)),
        "training_mw": np.minimum(
            6 + 0.7 * drift(rng, 12) + episodes(rng, 0.04 * office, 4, 2), 16
        ),
    }
    carbon = 410 + 110 * evening - 170 * sun - 55 * wind
    slow = {
        "base_load": 1 + 0.1 * bump(15, 4) + 0.03 * heat,
        "city_g_per_kwh": carbon + 60,
        "plains_g_per_kwh": np.maximum(carbon - 90 - 40 * wind, 40),
        # Half of one hall is serviced on the second Wednesday, from 08:00 to 16:00.
        "quarry_capacity_mw": np.where((HOURS >= 248) & (HOURS < 256), 6.0, 12.0),
    }
    return fast, {name: values[::PER_HOUR] for name, values in slow.items()}


def write(path: Path, columns: dict[str, Array], step_minutes: int) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *columns])
        for step, row in enumerate(zip(*columns.values(), strict=True)):
            time = START + timedelta(minutes=step * step_minutes)
            cells = (f"{round(value, 2) + 0.0:.3g}" for value in row)
            writer.writerow([f"{time:%Y-%m-%d %H:%M}", *cells])


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the example's synthetic series.")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    options = parser.parse_args()
    fast, slow = series(options.seed)
    options.out.mkdir(parents=True, exist_ok=True)
    write(options.out / "synthetic-15min.csv", fast, 60 // PER_HOUR)
    write(options.out / "synthetic-hourly.csv", slow, 60)


if __name__ == "__main__":
    main()
