"""The past of live series, for `warmup_days`: from a history file, or from an earlier run."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from wattmesh.inputs.clocks import DAY, HOUR, MINUTE, find_zone, micros
from wattmesh.inputs.limits import MAX_MONEY, MAX_SIZE, MAX_SLOTS
from wattmesh.inputs.problems import listed
from wattmesh.inputs.scenario import Scenario
from wattmesh.inputs.series.files import read_files
from wattmesh.inputs.series.sources import FileSource, Values
from wattmesh.inputs.series.window import Window
from wattmesh.model.errors import InputError
from wattmesh.model.quantities import ALL_SERIES, PRICES
from wattmesh.model.timeline import Timeline
from wattmesh.storage.run_folder import load_results

_OLDEST_DAYS = 370  # how long before the warm-up a history file may end
Past = tuple[int, float, Values]  # its start and its step in microseconds. NaN is a gap


def live_history(
    scenario: Scenario, timeline: Timeline
) -> tuple[dict[str, dict[str, Values]], list[str]]:
    """By site, its live series in the slots that end at slot 0; and lines for the user.

    A site learns from whole slots, so it has all of them, of one length, or is left out.
    """
    found, remarks, name = {}, [], scenario.live.table.history
    wanted = {site: sorted(scenario.live.series_of(site)) for site in scenario.history}
    wanted = {site: keys for site, keys in wanted.items() if keys}
    if name and not scenario.history:
        remarks.append("warning: live.history is not used without warmup_days under [control].")
    if not wanted:
        return found, remarks
    if name is None:
        return found, [
            f"warning: {listed(wanted)} cannot warm up, since a live series has no past. Under "
            '[live], write history = "PATH" to name a history file or a shadow run\'s folder.'
        ]
    slots = max(len(past) for site in scenario.history.values() for past in site.values())
    path = scenario.live.folder / name
    try:
        read = _from_run(path) if path.is_dir() else _from_file(path, timeline, slots, wanted)
        for site, keys in wanted.items():
            pasts = {key: _ending_at_start(key, read(site, key), timeline, slots) for key in keys}
            count, key = min((len(past), key) for key, past in pasts.items())
            if count:
                found[site] = {key: past[-count:] for key, past in pasts.items()}
                days = f"{count * timeline.slot_hours / 24:.3g}"
                kind, only = ("note", "") if count == slots else ("warning", "only ")
                remarks.append(f"{kind}: {listed([site])} warms up on {only}{days} days of {name}.")
            else:
                remarks.append(
                    f"warning: {listed([site])} cannot warm up: {name} has neither a whole day of "
                    f"its {key} in the last year, nor any in the last hour. Give a later history."
                )
    except InputError as error:
        raise InputError(f"live.history: {error}") from None
    return found, remarks


def _from_file(
    path: Path, timeline: Timeline, slots: int, wanted: dict[str, list[str]]
) -> Callable[[str, str], Past]:
    """Its columns are named as `wattmesh series` prints them."""
    step_us, start_us = timeline.slot_minutes * MINUTE, micros(timeline.start)
    reach = min(slots + round(_OLDEST_DAYS * DAY / step_us), MAX_SLOTS)
    window = Window(start_us, step_us, 0, reach, find_zone(timeline.timezone)).reaching(0, False)
    names = [f"{site}.{key}" for site, keys in wanted.items() for key in keys]
    sources = [FileSource.model_validate({"file": path.name, "column": name}) for name in names]
    readings = dict(zip(names, read_files(path.parent, sources, window).values(), strict=True))

    def read(site: str, key: str) -> Past:
        if isinstance(reading := readings[f"{site}.{key}"], InputError):
            raise reading
        values = np.where(reading.lacking, np.nan, reading.values)
        return start_us - round(reach * step_us), step_us, values

    return read


def _from_run(folder: Path) -> Callable[[str, str], Past]:
    tables = load_results(folder)
    timeline, cluster = tables.run.timeline, tables.cluster

    def read(site: str, key: str) -> Past:
        sites, columns = cluster.back_ends, tables.back_ends
        if key == "demand_mw":
            sites, columns = cluster.front_ends, tables.front_ends
        if site not in (names := [found.name for found in sites]):
            raise InputError(f"the run in {folder} has no {listed([site])}. Name another run.")
        series, index = ALL_SERIES[key], names.index(site)
        values = columns[series.column][:, index] / series.in_column(1.0, timeline.slot_hours)
        values[columns["missing"][:, index] > 0] = np.nan
        return micros(timeline.start), timeline.slot_minutes * MINUTE, values

    return read


def _ending_at_start(key: str, past: Past, timeline: Timeline, slots: int) -> Values:
    """An older past is moved by whole days, so that each hour of the day keeps its values. A gap
    takes those of the day before, or else for an hour the last; before one that remains, none."""
    first_us, step_us, values = past
    is_usable = (
        np.abs(values) <= MAX_MONEY if key in PRICES else (values >= 0) & (values <= MAX_SIZE)
    )
    values = np.where(is_usable, values, np.nan)
    if not len(good := np.flatnonzero(~np.isnan(values))):
        return np.zeros(0)
    slot_us, start_us = timeline.slot_minutes * MINUTE, micros(timeline.start)
    day, hour = timeline.slots_per_day, max(1, round(HOUR / slot_us))
    moved_us = (start_us - first_us - round((good[-1] + 1) * step_us)) // DAY * DAY
    middles_us = start_us - first_us - moved_us + (np.arange(-slots - day, 0) + 0.5) * slot_us
    rows = np.floor(middles_us / step_us).astype(np.int64).clip(-1, len(values))
    found = np.append(values, np.nan)[rows]
    for slot in np.flatnonzero(np.isnan(found[day:])) + day:
        found[slot] = found[slot - day]
    indices = np.arange(len(found))
    latest = np.maximum.accumulate(np.where(np.isnan(found), 0, indices))
    found = np.where(indices - latest <= hour, found[latest], np.nan)[day:]
    return found[np.flatnonzero(np.isnan(found)).max(initial=-1) + 1 :]
