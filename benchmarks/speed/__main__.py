"""Prints the figures of docs/speed.md. Run it on an otherwise idle machine."""

import argparse
import os
import platform

# Before numpy is imported: its threads would count as CPU time.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from . import agreement, hosts, iterations, kept_curves, releases, scaling, textbook, with_pypsa

MEASURES = {
    "release": releases.against_old_release,
    "years": releases.ten_years_against_one,
    "kept": kept_curves.against_every_slot,
    "pypsa": with_pypsa.against_rolling_plan,
    "offline": with_pypsa.check_offline,
    "iterations": agreement.with_and_without_quotes,
    "sensitivity": iterations.sensitivity,
    "solvers": iterations.direct_against_highs,
    "textbook": textbook.against_textbook,
    "hosts": hosts.processes_against_in_process,
    "scaling": scaling.ten_times_the_agents,
    "crowd": hosts.forty_two_processes,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"of {', '.join(MEASURES)}; default: all")
    parser.add_argument(
        "--old-python",
        metavar="PATH",
        help="for `release`: an interpreter that has 0.2.0; default: build that from git",
    )
    given = parser.parse_args()
    names, arguments = given.measures or list(MEASURES), {"release": [given.old_python]}
    if unknown := [name for name in names if name not in MEASURES]:
        parser.error(f"no such measure: {', '.join(unknown)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        print(f"\n{name}: {MEASURES[name].__doc__}", flush=True)
        try:
            for line in MEASURES[name](*arguments.get(name, ())):
                print(f"  {line}", flush=True)
        except FileNotFoundError as missing:
            print(f"  skipped: {missing}")


if __name__ == "__main__":
    main()
