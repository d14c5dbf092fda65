"""When each slot of a run happens. It is fixed with the plan, and is the same in every process."""

import math
from datetime import UTC, datetime

from pydantic import PositiveFloat

from wattmesh.model.sites import Frozen
from wattmesh.protocol.events import ClockPhase

_PULSES_TO_DEADLINE = 12
_LONGEST_PULSE_SECONDS = 5.0
_LOADED_PULSE_SECONDS = 0.25  # so that four of them outlast a busy machine's pauses
_LONGEST_GRACE_SECONDS = 10.0  # after the deadline, to hear of the settlement


class Schedule(Frozen):
    """Lengths are real seconds."""

    epoch_seconds: PositiveFloat  # the Unix time at which slot 0 opens
    slot_seconds: PositiveFloat
    deadline_seconds: PositiveFloat  # from a slot's opening
    speed: PositiveFloat = 1.0
    first_row: int = 0  # the slot of the scenario's period that slot 0 reads
    repeat_files: bool = False  # whether that period starts again when it is over
    repeat_declared: bool = False  # by the scenario, and not only because its period was over

    @property
    def fallback_seconds(self) -> float:
        rest = self.slot_seconds - self.deadline_seconds
        return self.deadline_seconds + min(rest / 2, _LONGEST_GRACE_SECONDS)

    @property
    def pulse_seconds(self) -> float:
        """Four pulses leave a silent agent out, and the others then need time to agree."""
        deadline = self.deadline_seconds
        usual = min(deadline / _PULSES_TO_DEADLINE, _LONGEST_PULSE_SECONDS)
        return max(usual, min(_LOADED_PULSE_SECONDS, deadline / 6))

    @property
    def idle_pulse_seconds(self) -> float:
        """Between slots, when pulses only show who is there."""
        return max(self.pulse_seconds, min(self.slot_seconds / 8, _LONGEST_PULSE_SECONDS))

    def opening(self, slot: int) -> float:
        return self.epoch_seconds + slot * self.slot_seconds

    def position(self, seconds: float) -> tuple[int, ClockPhase]:
        """Before the first slot it is as at the end of slot -1."""
        slot = math.floor((seconds - self.epoch_seconds) / self.slot_seconds)
        # Rounding must not put a boundary on another side than `opening` does.
        slot += (seconds >= self.opening(slot + 1)) - (seconds < self.opening(slot))
        if slot < 0 or seconds >= self.opening(slot) + self.fallback_seconds:
            return max(slot, -1), "fallback"
        return slot, "deadline" if seconds >= self.opening(slot) + self.deadline_seconds else "open"

    def end_of(self, slot: int, phase: ClockPhase) -> float:
        if phase == "fallback":
            return self.opening(slot + 1)
        length = self.deadline_seconds if phase == "open" else self.fallback_seconds
        return self.opening(slot) + length


def iso_time(seconds: float) -> str:
    moment = datetime.fromtimestamp(round(seconds, 3), UTC)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
