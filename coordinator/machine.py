"""The coordinator's transitions.

The rules:
- Slots are settled in order, each once. The ledger is written before anyone is told.
- A slot without progress between two pulses is opened again, and all send their messages again.
- On the simulated clock the next slot opens at once, and nobody is left out: if a stall outlasts
  the coordinator's patience, the run stops.
- On the wall clock a slot opens and ends on ticks. A short stall starts a new round without those
  who cause it, and whoever was absent stays out until it is heard again.
- An agent that says Hello from an earlier slot is sent what it missed, from the ledger.
- On the wall clock, a coordinator that starts settles nothing until the sites have said what they
  booked meanwhile (`succession`).
- Once every process has a later method or epoch, the next settlement says that it follows. For an
  epoch, the coordinator then exits, and its host starts it again.
"""

from collections.abc import Iterable

from wattmesh.coordinator.agreement import Agreement
from wattmesh.coordinator.epochs import Epochs
from wattmesh.coordinator.limits import Limits
from wattmesh.coordinator.roster import Roster
from wattmesh.coordinator.settlement import announcements
from wattmesh.coordinator.stalls import Stall
from wattmesh.coordinator.succession import Succession
from wattmesh.model.methods import METHODS
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.events import (
    Dropped,
    Event,
    Exit,
    Fetch,
    Fetched,
    Notice,
    Output,
    Persist,
    Pulse,
    Received,
    Send,
    Staged,
    Start,
    Tick,
)
from wattmesh.protocol.messages import (
    FETCH_SLOTS,
    Hello,
    Message,
    Open,
    Proceed,
    Ready,
    Report,
    Stop,
    Term,
    Waiting,
    refusal,
)
from wattmesh.protocol.records import Began, Ended, Record, Settled

ANNOUNCED_SLOTS = 4  # of those that passed while the coordinator was down; agents fetch the rest
ABSENCE_PULSES = 4  # on the wall clock, the stall after which a round goes on without someone
NOTICE_PULSES = 20
ROUNDS_PER_START = 2**16  # keeps a restarted coordinator's rounds above its predecessor's


class Coordinator:
    def __init__(self, config: CoordinatorConfig) -> None:
        self._config = config
        self._run = config.run
        self._on_wall_clock = config.run.clock == "wall"
        self._everyone = Roster(config)
        self._limits = Limits(config, self._everyone)
        self.slot = 0  # the first that is not settled
        self._succession = Succession(config)
        self._began = self._ended = self._must_recall = False
        self._agreement: Agreement | None = None
        self._proceeds: list[Send] = []  # of the present round
        self._stall = Stall()
        self._hellos: dict[str, int] = {}  # each agent's furthest slot
        self._missing: set[str] = set()  # absent, and not heard since
        self._now = Tick(-1, "fallback")
        self._epochs = Epochs(config)
        self._out: list[Output] = []

    def handle(self, event: Event) -> list[Output]:
        self._out = []
        match event:
            case Received():
                self._receive(event.sender, event.message)
            case Pulse():
                self._pulse()
            case Tick():
                self._tick(event)
            case Fetched():
                for settled in event.records:
                    if settled.kind != "settled":  # archived, so the agent has lost its journal
                        settled = self._without_flows(settled.slot, ())
                    self._announce(settled, [event.agent])
            case Start():
                self._epochs.latest_methods[COORDINATOR] = event.latest_method
                self._succession.needs_majority = event.needs_majority
                self._must_recall = event.recalls
                self._recover(event.records)
            case Staged():
                self._epochs.staged = event
        if self._is_outdated and type(event) is not Start:
            self._out.append(Exit(epoch=self._epochs.epoch))
        return self._out

    def lacks_majority(self) -> bool:
        return self._succession.lacks_majority()

    def lacking_next_epoch(self) -> tuple[str, ...]:
        return self._epochs.lacking()

    @property
    def _all_settled(self) -> bool:
        return self.slot == self._run.timeline.slots

    @property
    def _is_outdated(self) -> bool:
        """Whether the next slot is of another epoch than this configuration."""
        is_other = self._epochs.epoch != self._run.epoch
        return is_other and not (self._all_settled or self._succession.is_recalling)

    @property
    def _term(self) -> Term | None:
        """None where agents do not know of terms, or need none."""
        has_terms = self._must_recall or METHODS[self._epochs.method].has_terms
        return self._succession.term if has_terms and self._on_wall_clock else None

    def _recover(self, records: tuple[Record, ...]) -> None:
        for record in records:
            match record:
                case Settled():
                    self.slot = record.slot + 1
                    self._epochs.recover(record)
                    self._succession.unheard = set(record.unconfirmed)
                case Began():
                    self._succession.generation = record.generation
                    self._succession.starts = record.starts
                case Ended():
                    self._ended = True

    def _receive(self, sender: str, message: Message) -> None:
        reason = refusal(message, self._run.id, self._config.agents.get(sender), "coordinator")
        if reason is None and not self._limits.allow(sender, message):
            reason = "out of range"
        if reason is None and message.kind == "booked" and message.closed > self._now.slot + 2:
            reason = "more than a slot ahead of this clock"
        if reason is not None:
            self._out.append(Dropped(sender, message.kind, reason))
            return
        if message.kind == "hello":
            if self._is_follower(sender, message):
                self._greet(sender, message.slot)
            return
        if message.kind == "booked":
            self._succession.hear(sender, message)
            self._take_over()
            return
        if message.kind == "upgrade":
            self._epochs.hear(sender, message)
            return
        agreement = self._agreement
        assert type(message) is Report or type(message) is Ready or type(message) is Waiting
        if agreement is None or (message.slot, message.round) != (agreement.slot, agreement.round):
            return
        if message.kind == "waiting":
            self._stall.answered(sender, message)
        elif message.kind == "report":
            if agreement.add(sender, message):
                self._progress(agreement)
        elif sender not in agreement.send_limits_mwh:
            agreement.send_limits_mwh[sender] = message.send_limit_mwh
            self._progress(agreement)

    def _is_follower(self, agent: str, hello: Hello) -> bool:
        """Whether its Hello is to be answered from this ledger."""
        self._must_recall |= hello.term is not None
        if self._term is None:
            return True
        succession = self._succession
        self._out += succession.greet(agent, hello, self.slot, self._agreement is None)
        is_later = (hello.term or (0, 0)) > succession.term
        return not (succession.is_recalling or is_later or hello.slot > self.slot)

    def _take_over(self) -> None:
        succession = self._succession
        if succession.is_recalling:
            entries, outputs = succession.conclude()
            self._out += outputs
            self._recover(tuple(entries[-1:]))
            if not succession.is_recalling:
                self._missing = set(succession.unheard)
                self._tick(self._now)

    def _greet(self, agent: str, slot: int) -> None:
        if slot > self.slot:
            self._out.append(Dropped(agent, "hello", "ahead of the ledger"))
            self._out.append(Send(agent, self._stop_message(self._lost_ledger(agent, slot))))
            return
        if slot > self._hellos.get(agent, -1):
            self._hellos[agent] = slot
            if self._agreement is None:
                self._stall = Stall()
        if slot < self.slot:
            self._out.append(Fetch(agent, slot, FETCH_SLOTS))
        if slot >= self.slot - FETCH_SLOTS:
            self._missing.discard(agent)
        if self._all_settled:
            if not self._awaited():
                self._end()
            elif self._ended:
                self._out.append(Send(agent, self._stop_message(None)))
        elif not (self._on_wall_clock or self._agreement or self._awaited()):
            self._open()

    def _lost_ledger(self, agent: str, slot: int) -> str:
        return (
            f"{agent} has closed {slot} slots, but the ledger holds only {self.slot}. Restore the "
            "coordinator's ledger, or start a new run in new folders."
        )

    def _awaited(self) -> tuple[str, ...]:
        """Who has yet to say Hello: at all before the first slot, or from after the last."""
        least = self.slot if self._all_settled else 0
        return tuple(name for name in self._config.agents if self._hellos.get(name, -1) < least)

    def _tick(self, tick: Tick) -> None:
        self._now = tick
        if self._is_outdated:
            return
        if self._term and not (self._began or self._all_settled):
            self._began = True
            self._out += self._succession.begin(self.slot, int(tick.clock_seconds))
            if self.slot <= tick.slot:
                self._out += self._succession.recall(self.slot)
        if self._succession.is_recalling:
            return
        while not (self._all_settled or self._is_outdated):
            if self.slot >= tick.slot + (tick.phase != "open"):
                if self.slot == tick.slot and self._agreement is None:
                    self._open()
                return
            if self._agreement:
                self._settle(self._agreement.settle())
            else:
                passed = self._without_flows(self.slot, tuple(self._config.agents))
                if self.slot < tick.slot - ANNOUNCED_SLOTS:
                    self._write(passed)
                    self.slot += 1
                else:
                    self._settle(passed)

    def _without_flows(self, slot: int, absent: tuple[str, ...]) -> Settled:
        settled = Settled(slot=slot, iterations=0, outcome="deadline", absent=absent)
        return self._epochs.with_what_follows(settled)

    def _open(self) -> None:
        if not self._began:
            self._began = True
            self._out += self._succession.begin(self.slot)
        # On the simulated clock a restart repeats the same round, with the same values.
        number = self._succession.starts * ROUNDS_PER_START if self._on_wall_clock else 0
        roster = Roster(self._config, self._missing) if self._missing else self._everyone
        self._agreement = Agreement(self._config, self.slot, number, roster)
        self._begin_round(self._agreement)

    def _begin_round(self, agreement: Agreement) -> None:
        self._proceeds = []
        self._send_opens(agreement)
        self._progress(agreement)

    def _send_opens(self, agreement: Agreement) -> None:
        for name in agreement.roster.present:
            opening = Open(
                run=self._run.id,
                slot=agreement.slot,
                round=agreement.round,
                closed=agreement.roster.excluded[name],  # the protocol's name for them
                clock_seconds=self._now.clock_seconds,
                term=self._term,
                epoch=self._run.epoch or None,
            )
            self._out.append(Send(name, opening))

    def _progress(self, agreement: Agreement) -> None:
        if self._stall.pulses:
            self._stall = Stall()
        while (waiting := agreement.finish_iteration()) is not None:
            for name in waiting:
                proceed = Proceed(
                    run=self._run.id,
                    slot=agreement.slot,
                    round=agreement.round,
                    iteration=agreement.iteration,
                )
                self._proceeds.append(Send(name, proceed))
                self._out.append(self._proceeds[-1])
        if agreement.outcome:
            self._settle(agreement.settle())
            if not (self._on_wall_clock or self._all_settled):
                self._open()

    def _settle(self, settled: Settled) -> None:
        self._announce(self._write(settled), self._config.agents)
        if settled.absent:
            self._out.append(Notice("warning", "settled without", settled.slot, settled.absent))
        self.slot += 1
        self._agreement = None
        self._stall = Stall()

    def _write(self, settled: Settled) -> Settled:
        if unheard := self._succession.unheard:
            settled = settled.model_copy(update={"unconfirmed": tuple(sorted(unheard))})
        settled, outputs = self._epochs.written(settled)
        self._out += outputs
        return settled

    def _announce(self, settled: Settled, agents: Iterable[str]) -> None:
        parts = announcements(self._run.id, settled, agents, self._term)
        self._out += (Send(*item) for item in parts.items())

    def _pulse(self) -> None:
        if self._succession.is_recalling:
            self._out += self._succession.pulse()
            self._take_over()
            return
        stall, agreement = self._stall, self._agreement
        stall.pulses += 1
        out_of_patience = stall.pulses > self._config.patience_pulses
        if agreement is None:
            self._wait_for_hellos(out_of_patience)
        elif self._on_wall_clock and stall.pulses >= ABSENCE_PULSES and self._leave_out(agreement):
            self._begin_round(agreement)
        elif out_of_patience and not self._on_wall_clock:
            self._stop(f"slot {self.slot} could not be settled: {stall.describe(agreement.roster)}")
        elif stall.pulses > 1 and (self._on_wall_clock or stall.is_time_to_repeat):
            self._send_opens(agreement)
            self._out += self._proceeds
            if stall.pulses % NOTICE_PULSES == ABSENCE_PULSES:
                self._out.append(
                    Notice("warning", "waiting", self.slot, stall.silent(agreement.roster))
                )

    def _leave_out(self, agreement: Agreement) -> bool:
        """Start a round without whoever causes the stall, if that is known."""
        roster = agreement.roster
        silent = self._stall.silent(roster)
        cuts = set() if silent else self._stall.cuts() - roster.cuts
        if not (silent or cuts):
            return False
        self._missing.update(silent)
        roster = Roster(self._config, roster.absent.union(silent), roster.cuts | cuts)
        agreement.restart(agreement.round + 1, roster)
        return True

    def _wait_for_hellos(self, out_of_patience: bool) -> None:
        awaited, pulses = self._awaited(), self._stall.pulses
        if self._ended and pulses > ABSENCE_PULSES:
            self._stop(None)
        elif self._all_settled and out_of_patience:
            self._stop(
                f"every slot is settled, but {', '.join(awaited)} did not confirm the last. "
                "Start every process again to finish the run."
            )
        elif awaited and pulses % NOTICE_PULSES == ABSENCE_PULSES:
            self._out.append(Notice("info", "waiting", self.slot, awaited))

    def _end(self) -> None:
        if not self._ended:
            self._ended = True
            self._out.append(Persist(Ended(slot=self.slot)))
        self._stop(None)

    def _stop(self, failure: str | None) -> None:
        stop = self._stop_message(failure)
        self._out += (Send(name, stop) for name in self._config.agents)
        self._out.append(Exit(failure))

    def _stop_message(self, failure: str | None) -> Stop:
        return Stop(run=self._run.id, slot=self.slot, failure=failure and failure[:2000])
