"""Puts every series of a scenario on the slot grid, and checks its values."""

from pathlib import Path

import numpy as np

from ..model.errors import InputError
from .clocks import local_time
from .limits import MAX_MONEY, MAX_SIZE
from .problems import Findings
from .schema import ScenarioFile, site_label
from .series.files import read_series
from .series.sources import FileSource, InlineSource, Values
from .series.window import Window

PRICES = ("buy_price", "sell_price")


def gather_series(
    file: ScenarioFile, folder: Path, window: Window, findings: Findings
) -> dict[str, dict[str, Values]]:
    """Each site's series over the whole window, warm-up first."""
    series: dict[str, dict[str, Values]] = {site.name: {} for site in file.sites}
    for site in file.sites:
        for key in site.SERIES:
            source = getattr(site, key)
            try:
                if isinstance(source, FileSource):
                    values = read_series(folder, source, window)
                else:
                    values = _inline_values(source, window)
                values = values * source.scale + source.offset
                _check_range(key, values, window)
                series[site.name][key] = values
            except InputError as error:
                findings.errors.append(f"{site_label(site)}, {key}: {error}")
    return series


def _inline_values(source: InlineSource, window: Window) -> Values:
    if not isinstance(source.value, np.ndarray):
        return np.full(window.warmup_slots + window.slots, source.value)
    if len(source.value) != window.slots:
        raise InputError(
            f"the list has {len(source.value):,} values for {window.slots:,} slots. "
            "Give one value for each slot, or a single number."
        )
    if window.warmup_slots:
        raise InputError(
            "a list has no values before the start, which warmup_days needs. "
            "Read this series from a file that reaches back, or remove warmup_days."
        )
    return source.value


def _check_range(key: str, values: Values, window: Window) -> None:
    low, high = (-MAX_MONEY, MAX_MONEY) if key in PRICES else (0, MAX_SIZE)
    outside = ~((values >= low) & (values <= high))
    if outside.any():
        index = int(outside.argmax())
        moment = local_time(window.start_us + window.edges_us()[index], window.zone)
        cause = "cannot be negative" if low == 0 and values[index] < 0 else "is absurdly large"
        raise InputError(
            f"the value {cause}: {values[index]:g} in slot {index - window.warmup_slots} "
            f"({moment.isoformat()}). Correct the data, or its scale and offset."
        )
