"""Which of a utility's events a site follows, and what it answers."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

from pydantic import ValidationError

from wattmesh.inputs.problems import quoted
from wattmesh.live.connectors.base import Call, Connector, ConnectorError, Instruction, Site, Value
from wattmesh.live.connectors.openadr import events
from wattmesh.live.connectors.openadr.events import Event
from wattmesh.live.connectors.openadr.ven import Ven
from wattmesh.model.sites import Frozen
from wattmesh.storage.files import StorageError, write_text


class _Saved(Frozen):
    run: str
    events: list[Event]


class OpenAdr(Connector[events.Settings]):
    Settings = events.Settings
    roles = ("back_end",)
    needs = {"openleadr": "openadr"}
    reads = {}
    makes_calls = True

    def __init__(self, settings: events.Settings, site: Site) -> None:
        super().__init__(settings, site)
        self._ven = Ven(settings, site)
        self._events: list[Event] = []
        self._saved: list[Event] | None = None  # None until the file has been read
        self._objections: dict[str, str] = {}

    def read(self) -> Mapping[str, Value]:
        if self._saved is None:
            self._restore()
            self._judge()
        try:
            if (news := self._ven.events()) is not None:
                # One that is no longer listed is cancelled. A changed one is judged anew.
                known = {(event.id, event.modification): event for event in self._events}
                self._events = [_updated(known.get((e.id, e.modification)), e) for e in news]
        finally:
            self._judge()
        if self.site.actuate:
            self._answer()
        return {}

    def describe(self, instruction: Instruction) -> Sequence[str]:
        self._judge()
        return [
            f"opt {'in to' if event.is_accepted else 'out of'} event {quoted(event.id)}"
            + "".join(f": {why}" for why in [self._objections.get(event.id) or event.aside] if why)
            for event in self._events
            if event.wants_answer and event.is_accepted is not None and not event.is_cancelled
        ]

    def close(self) -> None:
        self._ven.is_in_step = False

    def _answer(self) -> None:
        """An answer that the server refuses does not hold up the others."""
        refusal = None
        for index, event in enumerate(self._events):
            if (opts_in := _answer_due(event)) is not None:
                try:
                    self._ven.answer(event, opts_in)
                    self._events[index] = event.model_copy(update={"answered": opts_in})
                except ConnectorError as error:
                    refusal = error
        self._save()
        if refusal:
            raise refusal

    def _judge(self) -> None:
        """A promise is never taken back. A refusal is, if the site can keep the limit after all."""
        now = time.time() - self.site.slot_seconds  # a limit holds to the end of its last slot
        self._events = [event for event in self._events if (event.end or math.inf) > now]
        objections = {}
        for index, event in enumerate(self._events):
            if event.is_cancelled or event.aside:
                self._events[index] = event.model_copy(update={"is_accepted": event.is_cancelled})
                continue
            promised = [e for e in self._events if e.is_accepted and not e.is_cancelled]
            others = [call for e in promised if e is not event for call in e.calls]
            why = event.fault or self._objection(event, others)
            if why is not None:
                accepted = bool(event.is_accepted or not why)
                self._events[index] = event.model_copy(update={"is_accepted": accepted})
            if why:
                objections[event.id] = why
        self._objections = objections
        standing = [event for event in self._events if not (event.is_cancelled or event.aside)]
        standing.sort(key=lambda event: -(event.priority or math.inf))  # the last price wins
        self.calls = tuple(call for e in standing if self._is_followed(e) for call in e.calls)
        self.alerts = tuple(
            f"event {quoted(e.id)} {'may not be kept' if self._is_followed(e) else 'is declined'}: "
            + objections[e.id]
            for e in standing
            if e.id in objections
        )
        self._save()

    def _objection(self, event: Event, others: Sequence[Call]) -> str | None:
        if all(call.kind != "import_limit_mw" for call in event.calls):
            return ""
        return self.site.objection([*event.calls, *others], not event.is_accepted)

    def _is_followed(self, event: Event) -> bool:
        """One that cannot be declined is kept as well as the site can."""
        is_wanted = event.is_accepted is not False or not event.wants_answer
        return not event.fault and (is_wanted or self.settings.follow_declined)

    def _restore(self) -> None:
        """So that a call outlives a restart, even while the utility's server is away."""
        if path := self.site.state_file:
            with suppress(OSError, ValidationError):
                saved = _Saved.model_validate_json(path.read_bytes())
                self._events = saved.events if saved.run == self.site.config.run.id else []
        self._saved = list(self._events)

    def _save(self) -> None:
        if (path := self.site.state_file) and self._events != self._saved:
            with suppress(StorageError):  # a full disk is for the journal to report
                saved = _Saved(run=self.site.config.run.id, events=self._events)
                write_text(path, saved.model_dump_json())
                self._saved = list(self._events)


def _updated(known: Event | None, event: Event) -> Event:
    if known is None or known.is_cancelled != event.is_cancelled:
        return event
    return event.model_copy(update={"is_accepted": known.is_accepted, "answered": known.answered})


def _answer_due(event: Event) -> bool | None:
    """The standard has a cancellation confirmed by opting in to it."""
    is_due = event.wants_answer and event.is_accepted not in (None, event.answered)
    return event.is_accepted if is_due and (event.end or math.inf) > time.time() else None
