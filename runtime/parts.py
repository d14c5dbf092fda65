"""One process's share of a scenario, in a folder of its own."""

import json
from pathlib import Path

import numpy as np

from ..model.errors import InputError
from ..protocol.configs import CONFIG
from .files import check_format, read_json, validating, write_text
from .plan import Part

FORMAT = 2  # adds the run's method
CONFIG_FILE = "config.json"
SERIES_FILE = "series.npy"


def write_part(part: Part, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if part.series:
        slots = len(next(iter(part.series.values())))
        table = np.empty(slots, dtype=[(key, "<f8") for key in part.series])
        for key, values in part.series.items():
            table[key] = values
        np.save(folder / SERIES_FILE, table)
    if part.live:
        from .live.settings import write_live

        write_live(part.live, folder)
    document = {"format": FORMAT, "config": part.config.model_dump(mode="json")}
    write_text(folder / CONFIG_FILE, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def read_part(folder: Path) -> Part:
    path = folder / CONFIG_FILE
    document = read_json(path)
    check_format(path, document.get("format"), FORMAT)
    with validating(path):
        config = CONFIG.validate_python(document.get("config"))
    live = None
    if config.run.clock == "wall":
        from .live.settings import read_live

        live = read_live(folder, config)
    if config.role not in ("front_end", "back_end"):
        return Part(config, live=live)
    try:
        # Mapped, so that a long run takes no more memory than a short one.
        table = np.load(folder / SERIES_FILE, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{folder / SERIES_FILE}: {error}. Restore the file.") from None
    return Part(config, {key: np.asarray(table[key]) for key in table.dtype.names or ()}, live)
