"""Prints the tables of docs/method/savings.md: the share of the possible saving that is captured.

The policies run through the agents, ADMM and settlement, with the direct solver.
"""

import argparse
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from statistics import fmean

from wattmesh.inputs.scenario import Scenario
from wattmesh.studies.comparisons import compare
from wattmesh.studies.workers import Workers

from . import lone_battery, weeks

WARMUP_DAYS = 7
Row = dict[str, float]


def captured(scenario: Scenario, names: tuple[str, ...], workers: Workers) -> Row:
    found = compare(scenario, [*names, "offline", "immediate"], workers, gains=False).summaries
    if broken := [name for name in names if found[name]["violations"]]:
        raise SystemExit(f"{broken[0]} broke a limit on {scenario.name}")
    return {name: 100 * found[name]["saving_captured"] for name in names}


def means(rows: list[Row]) -> Row:
    return {name: fmean(row[name] for row in rows) for name in rows[0]}


def development(data: Path, workers: Workers) -> Iterator[tuple[str, Row]]:
    """The six development weeks, from a cold start."""
    for name in weeks.DEVELOPMENT:
        scenario = weeks.development_week(data, name)
        yield name, captured(scenario, ("adaptive", "mpc", "lyapunov"), workers)


def confirmation(data: Path, workers: Workers) -> Iterator[tuple[str, Row]]:
    """Weeks that played no part in choosing the constants: cold, and after a week's warm-up."""
    for market, day in weeks.CONFIRMATION:
        week = partial(weeks.market_week, data, market, day)
        cold = captured(week(), ("adaptive", "mpc"), workers)
        warm = captured(week(warmup_days=WARMUP_DAYS), ("adaptive", "mpc"), workers)
        label = f"{market} {day}, {weeks.MARKETS[market].slot_minutes} min"
        yield label, cold | {f"{name}, warm": share for name, share in warm.items()}


def clusters(data: Path, workers: Workers) -> Iterator[tuple[str, Row]]:
    """Other clusters, each the mean of three confirmation weeks, from a cold start."""
    for cluster in weeks.CLUSTERS:
        scenarios = (weeks.market_week(data, *week, cluster) for week in weeks.CLUSTER_WEEKS)
        yield cluster, means([captured(each, ("adaptive", "mpc"), workers) for each in scenarios])


def tariffs(data: Path, workers: Workers) -> Iterator[tuple[str, Row]]:
    """A lone battery for three weeks, with the charge that is left credited at what it cost."""
    for name in lone_battery.TARIFFS:
        row = {}
        for label, is_declared in (("declared", True), ("observed", False)):
            names = ["adaptive", "mpc", "offline", "immediate"]
            scenario = lone_battery.on_tariff(name, is_declared)
            runs = compare(scenario, names, workers, gains=False).tables
            *own, best, idle = (lone_battery.cost(runs[each]) for each in names)
            for each, cost in zip(names, own, strict=False):
                row[f"{each}, {label}"] = 100 * (idle - cost) / (idle - best)
        yield name, row


def day_ahead(data: Path, workers: Workers) -> Iterator[tuple[str, Row]]:
    """Confirmation weeks of day-ahead markets, with each day's prices known from 13:00 before."""
    for market, day in weeks.DAY_AHEAD:
        week = weeks.market_week(data, market, day, knowledge="day-ahead")
        yield f"{market} {day}", captured(week, ("adaptive", "mpc"), workers)


def hints(data: Path, workers: Workers) -> Iterator[tuple[str, Row]]:
    """Real-time prices, with the day-ahead ones as a hint, and with bad hints."""
    for market, day in weeks.HINTED:
        row = {}
        for knowledge in ("nothing", "hint", "useless hint", "inverted hint"):
            week = weeks.market_week(data, market, day, knowledge=knowledge)
            names = ("adaptive", "mpc") if knowledge == "hint" else ("adaptive",)
            row |= {f"{name}, {knowledge}": x for name, x in captured(week, names, workers).items()}
        yield f"{market} {day}", row


def year(data: Path, workers: Workers) -> Iterator[tuple[str, Row]]:
    """A lone battery on NYISO's five-minute prices of 2018, with the day-ahead ones as a hint."""
    for zone in lone_battery.NYISO_ZONES:
        yield zone, captured(lone_battery.in_nyiso(data, zone, True), ("adaptive",), workers)


TABLES: Mapping[str, Callable[[Path, Workers], Iterator[tuple[str, Row]]]] = {
    table.__name__: table
    for table in (development, confirmation, clusters, tariffs, day_ahead, hints, year)
}


def print_table(title: str, labelled_rows: Iterator[tuple[str, Row]]) -> None:
    def print_row(label: str, row: Row) -> None:
        print(
            "|", " | ".join([label, *(f"{share:.1f}%" for share in row.values())]), "|", flush=True
        )

    rows: list[Row] = []
    for label, row in labelled_rows:
        if not rows:
            print("|", " | ".join([title, *row]), "|\n|---" + "|--:" * len(row) + "|")
        print_row(label, row)
        rows.append(row)
    print_row("**mean**", means(rows))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.savings", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; default: all")
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tables if name not in TABLES]:
        parser.error(f"no such table: {', '.join(unknown)}")
    if not (folder := os.environ.get("WATTMESH_DATA")):
        print("skipped: WATTMESH_DATA is not set. It names the folder with scenarios/ and data/.")
        return
    for name in arguments.tables or TABLES:
        print(f"\n{TABLES[name].__doc__}\n", flush=True)
        print_table(name, TABLES[name](Path(folder), Workers(arguments.jobs)))


if __name__ == "__main__":
    main()
