"""Where two runs of a machine on the same event differ, and whether that is only rounding.

Last digits depend on the processor and on the versions of HiGHS, NumPy and Python. Left alone they
would grow until they changed a decision. So wherever a machine's result is within rounding of the
traced one, it goes on from the traced one.
"""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from statistics import median
from typing import Any, NamedTuple

from wattmesh.protocol.codec import pack, plain
from wattmesh.protocol.configs import Config
from wattmesh.protocol.events import Output, ReplayHook
from wattmesh.protocol.messages import Open
from wattmesh.protocol.records import RECORD
from wattmesh.protocol.trace_reader import Entry, output_fields

# The most that counts as rounding. HiGHS is exact only to a tolerance, of which each version uses
# another part, so its flows may differ by these shares of a site's usual flow in a slot.
HIGHS_ROUNDING, OTHER_HIGHS_ROUNDING = 1e-5, 2e-4
CURVE_ROUNDING = 1e-6  # of a curve's price, which `adaptive` keeps in single precision
ROUNDING = 1e-9  # of any other figure; near zero, of the usual flow or of 1
_COUNTS = ("solves", "solver_fallbacks")  # of attempts, which are no decision
_OF_THE_POLICY = ("queue_curve", "battery_curve", "announce", "policy")
_NOTHING = "nothing"


@dataclass(frozen=True)
class Difference:
    agent: str
    slot: int
    iteration: int | None  # None before the first, and after the last
    subject: str  # such as "proposal to 'north'" or "closed record"
    field: str
    recorded: Any
    replayed: Any
    seconds: float  # Unix time
    is_rounding: bool = False

    def __str__(self) -> str:
        iteration = "" if self.iteration is None else f", iteration {self.iteration}"
        return (
            f"{self.agent!r}, slot {self.slot}{iteration}, {self.subject}, field {self.field}: "
            f"recorded {_brief(self.recorded)}, replayed {_brief(self.replayed)}"
        )


class _Leaf(NamedTuple):
    path: tuple[Any, ...]
    recorded: Any
    replayed: Any


class Comparison(ReplayHook):
    """One machine against its trace, an entry at a time. What it finds is added to `found`.

    Of another release, the policy's outputs are taken as traced, and later fields are passed over.
    """

    entry: Entry

    def __init__(self, config: Config, is_other_release: bool, is_other_highs: bool) -> None:
        self.found: list[Difference] = []
        self._name = config.name
        self._is_other_release = is_other_release
        self._usual_mwh, self._of_flows = _usual_flow_mwh(config), ROUNDING
        if config.run.control.solver == "highs":
            self._of_flows = OTHER_HIGHS_ROUNDING if is_other_highs else HIGHS_ROUNDING

    def record(self, own: Any) -> Any:
        for output in self.entry.outputs or ():
            if output[0] == "Persist" and _place(output[1]) == (own.kind, own.slot, None, None):
                leaves = list(self._unequal((), output[1], own))
                if self._is_other_release or leaves:
                    self._add(leaves, _subject(output), own.slot, None)
                    if all(map(self._is_rounding, leaves)):
                        return RECORD.validate_python(plain(own) | output[1])
        return own

    def copies(self, opening: Open, iteration: int, own: dict[str, float]) -> dict[str, float]:
        traced = dict(own)
        for sent, peer, fields in self.entry.messages():
            if sent and _place(fields) == ("answer", opening.slot, opening.round, iteration):
                for flow, (mwh, _, _) in (
                    self.entry.parsed_message(fields).__dict__["terms"].items()
                ):
                    leaf = _Leaf(("terms", flow, 0), mwh, own.get(flow))
                    if mwh != leaf.replayed and self._is_rounding(leaf):
                        self._add([leaf], f"answer to {peer!r}", opening.slot, iteration)
                        traced[flow] = mwh
        return traced

    def outputs(self, slot: int, replayed: list[Output]) -> None:
        """`slot` is the one that the machine was in, for outputs that name none."""
        outputs = [(type(output).__name__, *output) for output in replayed]
        if pack(outputs) == pack(self.entry.outputs):
            return
        for theirs, ours in zip_longest(self.entry.outputs or (), outputs):
            leaves = [_Leaf(("kind",), _subject(theirs), _subject(ours))]
            if _subject(theirs) == _subject(ours):
                leaves = list(self._unequal((), _content(theirs), _content(ours)))
            fields = plain(_content(ours or theirs))
            place = fields.get("slot", slot), fields.get("iteration")
            self._add(leaves, _subject(theirs or ours), *place)

    def _add(self, leaves: list[_Leaf], subject: str, slot: int, iteration: int | None) -> None:
        for leaf in leaves:
            path = "".join(f"[{key}]" if type(key) is int else f".{key}" for key in leaf.path)
            facts = path[1:], leaf.recorded, leaf.replayed, self.entry.seconds
            place = self._name, slot, iteration, subject
            self.found.append(Difference(*place, *facts, self._is_rounding(leaf)))

    def _unequal(self, path: tuple[Any, ...], recorded: Any, replayed: Any) -> Iterator[_Leaf]:
        """The leaves that differ in any bit."""
        if self._is_other_release and len(path) == 1 and path[0] in _OF_THE_POLICY:
            return
        fields = plain(replayed)
        if isinstance(recorded, dict) and isinstance(fields, dict):
            may_be_later = self._is_other_release and (fields is not replayed or not path)
            for key in recorded if may_be_later else recorded | fields:
                values = recorded.get(key, _NOTHING), fields.get(key, _NOTHING)
                yield from self._unequal((*path, key), *values)
        elif pack(recorded) == pack(replayed):
            return
        elif (pairs := _pairs(recorded, fields)) is None:
            yield _Leaf(path, recorded, fields)
        else:
            for index, values in enumerate(pairs):
                yield from self._unequal((*path, index), *values)

    def _is_rounding(self, leaf: _Leaf) -> bool:
        path, recorded, replayed = leaf
        if not (isinstance(recorded, float) and isinstance(replayed, float)):
            return bool(path) and path[0] in _COUNTS
        size = max(abs(recorded), abs(replayed))
        is_energy = any(str(key).endswith("_mwh") for key in path)
        slack = ROUNDING * max(size, self._usual_mwh if is_energy else 1.0)
        if path[0] == "copies_mwh" or (path[0], path[-1]) == ("terms", 0):
            slack = max(ROUNDING * size, self._of_flows * self._usual_mwh)
        elif "prices" in path and (path[0] in ("queue_curve", "battery_curve") or "curve" in path):
            slack = max(slack, CURVE_ROUNDING * size)
        return abs(recorded - replayed) <= slack < float("inf")


def _usual_flow_mwh(config: Config) -> float:
    """The median of its sizes, so that one boundless link does not hide every difference."""
    setting = getattr(config, "setting", config)
    lines = *getattr(setting, "links", ()), *getattr(setting, "ties", ())
    sizes = [line.capacity_mw for line in lines]
    if site := getattr(setting, "site", None):
        sizes.append(site.capacity_mw if config.role == "back_end" else site.demand_max_mw)
    return median([0.0, *sizes]) * config.run.timeline.slot_hours


def _pairs(recorded: Any, replayed: Any) -> Iterator[tuple[Any, Any]] | None:
    """The items of two sequences of one length. A policy keeps long rows of numbers as bytes."""
    sides = [
        array("d", side) if isinstance(side, bytes) and len(side) % 8 == 0 else side
        for side in (recorded, replayed)
    ]
    if all(isinstance(s, tuple | list | array) for s in sides) and len(sides[0]) == len(sides[1]):
        return zip(*sides, strict=True)
    return None


def _place(fields: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(map(fields.get, ("kind", "slot", "round", "iteration")))


def _subject(output: tuple[Any, ...] | None) -> str:
    match output:
        case None:
            return _NOTHING
        case ("Send", receiver, message):
            return f"{plain(message).get('kind')} to {receiver!r}"
        case ("Persist", record):
            return f"{plain(record).get('kind')} record"
    return "set-points" if output[0] == "Issue" else output[0].lower()


def _content(output: tuple[Any, ...]) -> Any:
    return output[-1] if output[0] in ("Send", "Persist") else output_fields(output)


def _brief(value: Any) -> str:
    text = value if isinstance(value, str) else repr(value)
    return text if len(text) <= 200 else f"{text[:200]}..."
