"""Whether a stored part can be run, after its files were copied or edited by hand."""

from pathlib import Path

import numpy as np

from ..model.errors import InputError
from ..model.observations import BackEndObservation, FrontEndObservation
from .parts import SERIES_FILE
from .plan import Part

_OBSERVED = {"front_end": FrontEndObservation, "back_end": BackEndObservation}


def check_series(part: Part, folder: Path) -> None:
    if (kind := _OBSERVED.get(part.config.role)) is None:
        return
    name, path = part.config.name, folder / SERIES_FILE
    required = {key for key, field in kind.model_fields.items() if field.is_required()}
    slots = 1 if part.live else part.config.run.timeline.slots or 1
    if not required <= part.series.keys() <= kind.model_fields.keys() or any(
        values.ndim != 1 or len(values) < slots for values in part.series.values()
    ):
        raise InputError(f"{path}: these are not the series of {name}'s run. Restore the file.")
    for key, values in part.series.items():
        if np.isfinite(values).all() or (part.live and key in part.live.feeds):
            continue
        if part.live:
            raise InputError(
                f"{folder / 'live.json'}: feeds.{key} is missing, and {name} has no other values "
                "for it. Give it a live source again."
            )
        raise InputError(f"{path}: {key} holds a value that is not a number. Restore the file.")
