"""One process's share of a scenario, in a folder of its own."""

import json
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from wattmesh.inputs.known.terms import Knowledge
from wattmesh.inputs.live_schema import MEASURED
from wattmesh.inputs.live_settings import Live
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.model.errors import InputError
from wattmesh.model.quantities import OBSERVATIONS, SERIES
from wattmesh.protocol.configs import CONFIG, Config
from wattmesh.storage import formats
from wattmesh.storage.files import check_format, read_json, validating, write_text

CONFIG_FILE = "config.json"
SERIES_FILE = "series.npy"
LIVE_FILE = "live.json"
_KNOWN = TypeAdapter(dict[str, Knowledge])


def write_spec(spec: ProcessSpec, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if spec.series:
        slots = len(next(iter(spec.series.values())))
        table = np.empty(slots, dtype=[(key, "<f8") for key in spec.series])
        for key, values in spec.series.items():
            table[key] = values
        np.save(folder / SERIES_FILE, table)
    if spec.live:
        write_live(spec.live, folder)
    document = {"format": formats.CONFIG, "config": spec.config.model_dump(mode="json")}
    if spec.known:  # beside the configuration, which is also in journals and traces
        document["known"] = _KNOWN.dump_python(dict(spec.known), mode="json", exclude_defaults=True)
    write_text(folder / CONFIG_FILE, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def read_config(folder: Path) -> Config:
    return _read_config_file(folder)[0]


def _read_config_file(folder: Path) -> tuple[Config, dict[str, Knowledge]]:
    path = folder / CONFIG_FILE
    document = read_json(path)
    check_format(path, document.get("format"), formats.CONFIG)
    with validating(path):
        config = CONFIG.validate_python(document.get("config"))
        return config, _KNOWN.validate_python(document.get("known", {}))


def read_spec(folder: Path) -> ProcessSpec:
    config, known = _read_config_file(folder)
    live = None
    if config.run.clock == "wall":
        live = read_live(folder, config)
    if config.role not in SERIES:
        return ProcessSpec(config, live=live)
    try:
        # Mapped, so that a long run takes no more memory than a short one.
        table = np.load(folder / SERIES_FILE, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{folder / SERIES_FILE}: {error}. Restore the file.") from None
    series = {key: np.asarray(table[key]) for key in table.dtype.names or ()}
    for key, declared in SERIES[config.role].items():
        if key not in series and declared.default is not None:  # an earlier release wrote it
            series[key] = np.broadcast_to(declared.default, table.shape)
    return ProcessSpec(config, series, live, known)


def write_live(live: Live, folder: Path) -> None:
    fields = live.model_dump(mode="json", exclude_none=True)
    text = json.dumps({"format": formats.LIVE, **fields}, indent=2, ensure_ascii=False)
    write_text(folder / LIVE_FILE, text + "\n")


def read_live(folder: Path, config: Config) -> Live:
    path = folder / LIVE_FILE
    document = read_json(path)
    check_format(path, document.pop("format", None), formats.LIVE)
    with validating(path, "Correct it."):
        live = Live.model_validate(document)
    if live.run != config.run.id:
        raise InputError(f"{path}: this is of run {live.run}, not {config.run.id}. Restore it.")
    kind = OBSERVATIONS.get(config.role)
    known = {*SERIES[config.role], *MEASURED} & set(kind.model_fields) if kind else set()
    if unknown := sorted(name for name in live.feeds if name.partition(".")[0] not in known):
        raise InputError(f"{path}: feeds: {config.name} has no series {unknown[0]!r}. Remove it.")
    return live


def check_series(spec: ProcessSpec, folder: Path) -> None:
    """Whether the series can be run, after their files were copied or edited by hand."""
    if spec.config.role not in SERIES:
        return
    name, path = spec.config.name, folder / SERIES_FILE
    slots = 1 if spec.live else spec.config.run.timeline.slots or 1
    if spec.series.keys() != SERIES[spec.config.role].keys() or any(
        values.ndim != 1 or len(values) < slots for values in spec.series.values()
    ):
        raise InputError(f"{path}: these are not the series of {name}'s run. Restore the file.")
    terms = [term for known in spec.known.values() for term in (*known.terms, *known.hint)]
    for term in terms:
        if term.is_live and not (spec.live and term.name in spec.live.feeds):
            raise _without_feed(folder, name, term.name)
    for key, values in spec.series.items():
        if np.isfinite(values).all() or (spec.live and key in spec.live.feeds):
            continue
        if spec.live:
            raise _without_feed(folder, name, key)
        raise InputError(f"{path}: {key} holds a value that is not a number. Restore the file.")


def _without_feed(folder: Path, site: str, series: str) -> InputError:
    return InputError(
        f"{folder / LIVE_FILE}: feeds.{series} is missing, and {site} has no other values "
        "for it. Give it a live source again."
    )
