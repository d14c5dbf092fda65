"""Where a site's observations come from."""

from collections.abc import Callable

from ..model.observations import BackEndObservation, FrontEndObservation, Observation
from .plan import Part

Source = Callable[[int], Observation]  # by slot


def series_source(part: Part) -> Source:
    kind = FrontEndObservation if part.config.role == "front_end" else BackEndObservation

    def observe(slot: int) -> Observation:
        return kind.model_validate({key: values.item(slot) for key, values in part.series.items()})

    return observe
