"""Time and memory through `api.run`: against release 0.2.0, and as the run gets longer."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .clusters import week_path

OLD_COMMIT = "b830d9b"  # 0.2.0
CASES = {
    "one site, real-time prices, 60 days": ("market", 60),
    "one site, a daily tariff, 20 days": ("tariff", 20),
    "one site, a demand charge, 10 days": ("demand charge", 10),
    "the pjm-2 week": ("pjm", 7),
}


class Release(NamedTuple):
    python: str = sys.executable
    folder: str = ""  # searched for the package before the interpreter's own


@contextmanager
def _old_release(python: str | None) -> Iterator[Release]:
    if python:
        yield Release(python)
        return
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(folder, "source.tar"), Path(folder, "built")
        archive = ["git", "archive", "--prefix=old/", f"--output={source}", OLD_COMMIT]
        subprocess.run(archive, cwd=Path(__file__).parents[2], check=True)
        install = ["pip", "install", "--quiet", "--no-deps", "--target", built, source]
        subprocess.run([sys.executable, "-m", *install], check=True)
        yield Release(folder=str(built))


def _side_by_side(*runs: tuple[Release, str, float, int]) -> list[dict[str, Any]]:
    """They share one core, so that a machine whose speed drifts treats them alike."""
    week_path("pjm-2")  # says so if the data are missing
    script, core = Path(__file__).with_name("one_run.py"), {max(os.sched_getaffinity(0))}
    children = []
    for release, *case in runs:
        command = [release.python, "-P", "-W", "ignore", script, *map(str, case)]
        environment = os.environ | {"PYTHONPATH": release.folder}
        children.append(subprocess.Popen(command, env=environment, stdout=subprocess.PIPE))
        os.sched_setaffinity(children[-1].pid, core)
    outputs = [child.communicate()[0] for child in children]
    if any(child.returncode for child in children):
        raise RuntimeError("a run failed; its error is above")
    found = [json.loads(output) for output in outputs]
    if any(run["faults"] for run in found):
        raise RuntimeError(f"an audit failed: {found}")
    return found


def against_old_release(python: str | None) -> Iterator[str]:
    """CPU time and the rise in peak memory, under adaptive with the direct solver."""
    week_path("pjm-2")
    with _old_release(python) as release:
        for name, case in CASES.items():
            old, new = _side_by_side((release, *case, 5), (Release(), *case, 5))
            if old["package"] == new["package"]:
                raise RuntimeError(f"both interpreters import wattmesh from {new['package']}")
            yield (
                f"{name}: {new['seconds']:.1f} s against {old['seconds']:.1f} s, "
                f"{old['seconds'] / new['seconds']:.2f} times faster; {new['added_mb']:.1f} MB "
                f"against {old['added_mb']:.1f} MB; saves {new['saving']:,.0f} against "
                f"{old['saving']:,.0f}"
            )


def ten_years_against_one() -> Iterator[str]:
    """One site on New York's prices of 2018, repeated. Memory includes building the scenario."""
    runs = {"one year, hourly": (365, 60), "ten years, hourly": (3650, 60)}
    runs["one year of five minutes"] = (365, 5)
    found = _side_by_side(*((Release(), "market", *case) for case in runs.values()))
    for name, run in zip(runs, found, strict=True):
        yield (
            f"{name}: {run['seconds']:.1f} s, {run['with_inputs_mb']:.1f} MB, of which the run "
            f"{run['added_mb']:.1f}; the arrays of inputs and results are {run['arrays_mb']:.1f} MB"
        )
    one, ten, _ = found
    grown = (ten["with_inputs_mb"] - one["with_inputs_mb"]) / (ten["arrays_mb"] - one["arrays_mb"])
    yield (
        f"ten years take {ten['seconds'] / one['seconds']:.1f} times as long, and memory grows by "
        f"{grown:.2f} times the arrays"
    )
