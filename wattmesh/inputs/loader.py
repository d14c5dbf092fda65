"""From a scenario file, or a document of the same shape, to a checked `Scenario`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from wattmesh.inputs.advice import review_settings
from wattmesh.inputs.bounds import observed_price_range, review_bounds
from wattmesh.inputs.checks import check_file
from wattmesh.inputs.clocks import MINUTE, find_zone, iana_name, localize, micros
from wattmesh.inputs.cluster import build_cluster
from wattmesh.inputs.defaults import with_queues, with_whole_batteries
from wattmesh.inputs.documents import read_document
from wattmesh.inputs.known.foreseen import foreseen, with_later_capacities
from wattmesh.inputs.limits import MAX_SITE_SLOTS, MAX_SLOTS
from wattmesh.inputs.live_checks import live_inputs
from wattmesh.inputs.overrides import with_overrides
from wattmesh.inputs.problems import Findings
from wattmesh.inputs.scenario import Scenario, SiteSeries
from wattmesh.inputs.schema import ScenarioFile, parse
from wattmesh.inputs.series.window import Window
from wattmesh.inputs.site_series import gather_series
from wattmesh.inputs.tariffs.site_tariffs import with_tariffs
from wattmesh.inputs.units import review_units
from wattmesh.model.control import Control
from wattmesh.model.timeline import Timeline


def load_scenario(path: Path, overrides: Mapping[str, object] = {}, live: bool = False) -> Scenario:
    """Reads a scenario file. `overrides` maps dotted keys, such as `control.v`, to new values."""
    path = Path(path)
    document, warnings = read_document(path)
    document = {"name": path.stem} | document
    scenario = build_scenario(document, path.parent, overrides, str(path), live)
    return replace(scenario, warnings=(*warnings, *scenario.warnings))


def build_scenario(
    document: Mapping[str, Any],
    folder: Path = Path(),
    overrides: Mapping[str, object] = {},
    source: str = "scenario",
    live: bool = False,
) -> Scenario:
    """Checks a document shaped like the TOML file. Its paths are relative to `folder`.

    `live` allows live sources, which only a run on the wall clock can read.
    """
    findings = Findings(source)
    file = parse(with_overrides(document, overrides, findings), findings)
    file = with_whole_batteries(file, findings)
    check_file(file, findings)
    file = with_tariffs(file, Path(folder), findings)
    inputs = live_inputs(file, Path(folder), live, findings)
    timeline = _timeline(file, findings)
    # Bounds come from the file's whole period, so that a shortened run begins like the full one.
    window = _window(file, timeline, max(file.time.slots, _own_slots(document)), findings)
    gathered, known, reports = gather_series(file, Path(folder), timeline, window, findings)
    findings.raise_errors()

    warmup = window.warmup_slots
    whole_period = _cut(gathered, slice(warmup, None))
    file = with_queues(file, whole_period)
    review_bounds(file, whole_period, findings, inputs)
    review_settings(file, whole_period, findings, inputs)
    review_units(file, timeline, whole_period, reports, findings)
    cluster = build_cluster(file, foreseen(whole_period, known, timeline))
    return Scenario(
        name=file.name or "scenario",
        currency=file.currency,
        timeline=timeline,
        control=Control(
            **{key: value for key, value in file.control if key in Control.model_fields}
        ),
        cluster=with_later_capacities(cluster, known, whole_period),
        series=_cut(whole_period, slice(file.time.slots)),
        history=_cut(gathered, slice(warmup)) if warmup else {},
        warnings=tuple(dict.fromkeys(findings.warnings)),
        notes=tuple(findings.notes),
        series_reports=tuple(reports),
        live=inputs,
        known=known,
        price_range=file.control.price_range or observed_price_range(file, whole_period),
    )


def _own_slots(document: Mapping[str, Any]) -> int:
    time = document.get("time")
    slots = time.get("slots") if isinstance(time, Mapping) else None
    return slots if isinstance(slots, int) else 0


def _timeline(file: ScenarioFile, findings: Findings) -> Timeline:
    time = file.time
    zone, start, zone_name = find_zone(time.timezone), time.start, "UTC"
    try:
        zone_name = iana_name(zone)
    except ValueError as error:
        findings.errors.append(f"time.timezone: {error}")
    try:
        start = localize(start, zone)
    except ValueError as error:
        findings.errors.append(f"time.start: {error}")
        findings.raise_errors()
    return Timeline(
        start=start, slot_minutes=time.slot_minutes, slots=time.slots, timezone=zone_name
    )


def _window(file: ScenarioFile, timeline: Timeline, slots: int, findings: Findings) -> Window:
    warmup_slots = round(file.control.warmup_days * 24 / timeline.slot_hours)
    most = min(MAX_SLOTS, MAX_SITE_SLOTS // len(file.sites), int(100 * 8766 / timeline.slot_hours))
    if slots + warmup_slots > most:
        findings.errors.append(
            f"time.slots: {slots + warmup_slots:,} slots, warm-up included, are over the limit of "
            f"{most:,} for this cluster. Shorten the period."
        )
        findings.raise_errors()
    slot_us = timeline.slot_minutes * MINUTE
    return Window(
        micros(timeline.start), slot_us, slots, warmup_slots, find_zone(timeline.timezone)
    )


def _cut(series: Mapping[str, SiteSeries], part: slice) -> dict[str, SiteSeries]:
    return {name: {key: v[part] for key, v in site.items()} for name, site in series.items()}
