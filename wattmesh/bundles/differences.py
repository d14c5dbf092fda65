"""How one epoch's plan differs from the last, in the scenario's own words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wattmesh.inputs.plan import ProcessSpec
from wattmesh.model.quantities import shown
from wattmesh.protocol.configs import BackEndConfig, FrontEndConfig

_KEYS = {"peak": "peak_charge", "demand_charges": "demand_charge", "deadline": "max_wait"}


def differences(old: Sequence[ProcessSpec], new: Sequence[ProcessSpec]) -> list[str]:
    """Each list has the coordinator first."""
    before, after = _parts(old), _parts(new)
    lines = []
    for label in before | after:
        if label not in after:
            lines.append(f"{label}: {'retired' if ' end ' in label else 'removed'}")
        elif label not in before:
            lines.append(f"{label}: added")
        else:
            lines += (f"{label}: {line}" for line in _changes("", before[label], after[label]))
    return lines


def _parts(specs: Sequence[ProcessSpec]) -> dict[str, Any]:
    run, live = specs[0].config.run, specs[0].live
    assert live is not None
    parts: dict[str, Any] = {
        "scenario": {"name": run.scenario, "currency": run.currency},
        "control": run.control.model_dump(),
        "live": live.model_dump(include={"trace_piece_hours", "keep_trace_days"})
        | live.schedule.model_dump(include={"first_row", "repeat_files"}),
    }
    for spec in specs:
        config = spec.config
        if not isinstance(config, FrontEndConfig | BackEndConfig):
            continue
        assert spec.live is not None
        setting, own = config.setting, spec.live.model_dump(mode="json")
        parts[f"{config.role.replace('_', ' ')} {config.name!r}"] = {
            **{_KEYS.get(key, key): value for key, value in setting.site.model_dump().items()},
            **{f"{key} (series)": _Series(key, values) for key, values in spec.series.items()},
            **{f"{key} (rules)": _Opaque(k) for key, k in spec.known.items() if not k.is_number},
            **{f"{key} (feed)": feed for key, feed in own["feeds"].items()},
            "webhook": own["webhook"],
            **{f"connector {table['name']!r}": table for table in own["connectors"]},
        }
        for link in setting.links:
            parts[f"link {link.front_end!r} to {link.back_end!r}"] = link.model_dump()
        for tie in getattr(setting, "ties", ()):
            parts["tie {!r} to {!r}".format(*tie.between)] = tie.model_dump()
    return parts


class _Opaque:
    """A value that is too long to show."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Opaque) and self.value == other.value

    def __str__(self) -> str:
        return "given"


class _Series(_Opaque):
    def __init__(self, key: str, values: np.ndarray) -> None:
        self._key, self._span = key, (float(values.min()), float(values.max()))
        is_constant = not self._span[0] < self._span[1]  # or all NaN, for a feed
        super().__init__(str(self) if is_constant and np.isnan(values[0]) else self._span)
        if not is_constant:
            self.value = np.asarray(values, float).tobytes()

    def __str__(self) -> str:
        low, high = (_text(shown(self._key, value)) for value in self._span)
        return "a feed" if low == "nan" else low if low == high else f"{low}..{high}"


def _changes(path: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, tuple) and isinstance(new, tuple) and isinstance((*old, *new, 0)[0], dict):
        old, new = ({item.get("name", n): item for n, item in enumerate(x)} for x in (old, new))
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for key in {**old, **new}:
            yield from _changes(f"{path}.{key}".lstrip("."), old.get(key), new.get(key))
    elif old != new:
        path = path.removesuffix(" (series)")
        if _text(old) == _text(new):
            yield f"{path} has other values"
        elif old is None or new is None:
            yield f"{path} {'added' if old is None else 'removed'}"
        else:
            yield f"{path} was {_text(old)}, becomes {_text(new)}"


def _text(value: object) -> str:
    return "none" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
