"""The built-in demo: five days of seeded synthetic data for a small cluster."""

import tempfile
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np

from wattmesh.inputs.documents import read_document
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.problems import quoted, suggest
from wattmesh.inputs.scenario import Scenario, Values
from wattmesh.model.errors import InputError

SCENARIO_NAME = "scenario.toml"
SERIES_NAME = "synthetic.csv"
EXAMPLES = ("one-site", "curtailment")
START = datetime.fromisoformat("2025-06-02T00:00:00Z")
DAY_SLOTS = 288
HOURS = np.arange(DAY_SLOTS) / 12
# From Monday: how high the evening's price spike is, how sunny it is, and how busy the web is.
DAYS = (
    (1.0, 1.0, 1.0),
    (0.2, 0.9, 1.0),
    (0.0, 0.45, 1.0),
    (0.7, 0.75, 1.0),
    (0.4, 1.0, 0.7),
)


def demo_scenario(overrides: Mapping[str, object] = {}) -> Scenario:
    """Exactly what `wattmesh init` writes."""
    with tempfile.TemporaryDirectory() as folder:
        path = write_demo(Path(folder))
        return build_scenario(read_document(path)[0], path.parent, overrides, "the demo")


def write_demo(folder: Path) -> Path:
    """Writes the scenario and its series, unless either exists. Returns the scenario's path."""
    scenario = Path(__file__).with_name("demo.toml").read_text("utf-8")
    return _write_new(folder, {SERIES_NAME: _series_csv(), SCENARIO_NAME: scenario})


def write_example(folder: Path, name: str) -> Path:
    """One of `EXAMPLES`, which need no other file."""
    if name not in EXAMPLES:
        raise InputError(
            f"there is no example {quoted(name)}. {suggest(name, ('cluster', *EXAMPLES))}"
        )
    text = (Path(__file__).with_name("examples") / f"{name}.toml").read_text("utf-8")
    return _write_new(folder, {SCENARIO_NAME: text})


def _write_new(folder: Path, texts: Mapping[str, str]) -> Path:
    contents = {folder / name: text for name, text in texts.items()}
    try:
        for path in reversed(contents):
            if path.exists() or path.is_symlink():
                raise InputError(f"{path} already exists. Move it, or name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in contents.items():
            with path.open("x", encoding="utf-8") as stream:
                stream.write(text)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Name another folder."
        ) from None
    return folder / SCENARIO_NAME


@cache
def _series_csv() -> str:
    random = np.random.RandomState(7)  # unlike Generator, its stream is the same in every numpy
    days = [_synthetic_day(random, *day) for day in DAYS]
    columns = {name: np.concatenate([day[name] for day in days]) for name in days[0]}
    lines = [",".join(["time", *columns])]
    for slot, row in enumerate(zip(*columns.values(), strict=True)):
        moment = START + timedelta(minutes=5 * slot)
        lines.append(",".join([moment.isoformat(), *(f"{value:.2f}" for value in row)]))
    return "\n".join(lines) + "\n"


def _synthetic_day(
    random: np.random.RandomState, spiky: float, sunny: float, busy: float
) -> dict[str, Values]:
    def drift(size: float) -> Values:
        memory = 0.8 ** np.arange(24)
        shocks = random.standard_normal(len(HOURS) + len(memory) - 1)
        return size * np.convolve(shocks, memory / np.linalg.norm(memory), "valid")

    def solar(peak_mw: float) -> Values:
        sun = np.maximum(0, np.cos((HOURS - 12) * np.pi / 13)) ** 1.5
        return sunny * peak_mw * sun * np.clip(0.92 + drift(0.08), 0, 1)

    market = 30 + 22 * _bump(7.5, 1.5) + 45 * _bump(19, 2) + drift(4)
    glut, spike = sunny * _bump(12.5, 1.8), spiky * _bump(18.5, 0.3)
    return {
        "web_demand_mw": np.clip(26 + 16 * busy * _bump(14, 4.5) + drift(1.5), 0, 50),
        "batch_demand_mw": np.clip(22 + 9 * _bump(2, 2.5) + drift(3), 0, 40),
        "harbor_price": market + 6 - 15 * glut + 380 * spike + drift(3),
        "mesa_price": market - 3 - 58 * glut + 120 * spike + drift(3),
        "ridge_price": market - 28 * glut + 210 * spike + drift(3),
        "harbor_solar_mw": solar(14),
        "mesa_solar_mw": solar(48),
        "ridge_solar_mw": solar(22),
    }


def _bump(center_hours: float, width_hours: float) -> Values:
    return np.exp(-0.5 * ((HOURS - center_hours) / width_hours) ** 2)
