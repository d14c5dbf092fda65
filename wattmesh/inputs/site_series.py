"""Puts every series of a scenario on the slot grid, and checks its values."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wattmesh.inputs.clocks import local_time
from wattmesh.inputs.limits import MAX_MONEY, MAX_SIZE
from wattmesh.inputs.live_checks import stand_in
from wattmesh.inputs.live_schema import Feed
from wattmesh.inputs.problems import Findings
from wattmesh.inputs.schema import ScenarioFile, site_label
from wattmesh.inputs.series.files import Reading, identity, read_files
from wattmesh.inputs.series.report import SeriesReport
from wattmesh.inputs.series.sources import FileSource, InlineSource, Source, Values
from wattmesh.inputs.series.window import Window
from wattmesh.model.errors import InputError
from wattmesh.model.quantities import ALL_SERIES, GENERATION, PRICES

NIGHT_DRAW = 0.02  # of a plant's peak: meters show the inverters' own use as negative output


def gather_series(
    file: ScenarioFile, folder: Path, window: Window, findings: Findings
) -> tuple[dict[str, dict[str, Values]], list[SeriesReport]]:
    """Each site's series over the whole window, warm-up first, and a report on those given."""
    wanted = [(site, key, getattr(site, key)) for site in file.sites for key in site.SERIES]
    in_files = [source for _, _, source in wanted if isinstance(source, FileSource)]
    outcomes = read_files(folder, in_files, window)
    series: dict[str, dict[str, Values]] = {site.name: {} for site in file.sites}
    reports, failures = [], {}
    for site, key, source in wanted:
        place = f"{site_label(site)}, {key}"
        if isinstance(source, Feed):
            count = window.warmup_slots + window.slots
            series[site.name][key] = np.full(count, stand_in(file, site, key))
            continue
        try:
            values, report, warnings = _reading(source, outcomes, window)
            values = values * source.scale + source.offset
            if ALL_SERIES[key] in GENERATION and -NIGHT_DRAW * values.max() <= values.min() < 0:
                findings.warnings.append(
                    f"{place}: values down to {values.min():g} are taken as 0."
                )
                values = np.maximum(values, 0)
            _check_range(key, values, window)
        except InputError as error:
            failures.setdefault(str(error), f"{place}: {error}")  # once, however many share it
            continue
        series[site.name][key] = values
        findings.warnings += warnings
        if key in site.model_fields_set:
            low, high = float(values.min()), float(values.max())
            reports.append(replace(report, site=site.name, key=key, low=low, high=high))
    findings.errors += failures.values()
    return series, reports


def _reading(source: Source, outcomes: dict[str, Reading | InputError], window: Window) -> Reading:
    if isinstance(source, InlineSource):
        form = "list" if isinstance(source.value, np.ndarray) else "constant"
        return _inline_values(source, window), SeriesReport(form), []
    assert isinstance(source, FileSource)
    outcome = outcomes[identity(source)]
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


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
