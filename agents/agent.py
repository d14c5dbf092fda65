"""What every agent does, whatever its role.

The rules:
- Slots are closed in order, each once, and only on the coordinator's Settle.
- An agent takes part in a round only when all earlier slots are closed.
- Messages of a round may come early, late or twice. They are filed by round and iteration, and
  a step is taken when all of its messages are there, so the order of arrival changes nothing.
- A repeated Open means that something was lost: the agent sends the whole round again.
- An agent follows the latest coordinator that it has heard of, and refuses earlier ones.
- An agent joins only slots of its own epoch. When the ledger names another that its host has, it
  exits between two slots, and is started again with that configuration.
- An agent that made no progress between two pulses says Hello, which fetches what it lacks.

`rounds.Phase` has the phases that an agent goes through in a slot.
"""

from abc import ABC, abstractmethod
from typing import Any

from wattmesh.agents.bookings import Bookings
from wattmesh.agents.mailbox import FILED, Mailbox
from wattmesh.agents.rounds import Phase, Round
from wattmesh.model.methods import METHODS
from wattmesh.model.problem import SlotProblem
from wattmesh.model.sites import COORDINATOR
from wattmesh.model.solvers.checked import CheckedSolver, SolveCounts
from wattmesh.protocol.configs import GridOperatorConfig, SiteConfig
from wattmesh.protocol.events import (
    Dropped,
    Event,
    Exit,
    Fetched,
    Notice,
    Observed,
    Output,
    Persist,
    Pulse,
    Received,
    ReplayHook,
    Send,
    Staged,
    Start,
    Tick,
)
from wattmesh.protocol.messages import (
    FETCH_SLOTS,
    Answer,
    Hello,
    Message,
    Offer,
    Open,
    Proceed,
    Proposal,
    Ready,
    Recall,
    Role,
    Settle,
    Stop,
    Term,
    Upgrade,
    Waiting,
    refusal,
)
from wattmesh.protocol.records import Followed, Record

SETTLEMENTS_AHEAD = 512  # how far beyond its accounts an agent keeps settlements
# How long a finished agent waits to be told that all are. A coordinator that is restarted within
# this time can still hear from everyone.
LINGER_PULSES = 120
NOTICE_PULSES = 20
UPGRADE_SLOTS = 12  # how often a later method is offered; an earlier coordinator drops each offer
EARLIER_GENERATION = "from an earlier generation of coordinator"


class Agent(ABC):
    replay_hook = ReplayHook()
    trusts_peers = False  # a host that runs them all itself may spare the checks of their messages

    def __init__(self, config: SiteConfig | GridOperatorConfig) -> None:
        self.name = config.name
        self._role: Role = config.role
        self._run = config.run
        self._slots = config.run.timeline.slots
        self._max_iterations = config.run.control.max_iterations
        self._roles = config.peers()
        self._mailbox = Mailbox()
        self._settlements: dict[int, Settle] = {}
        self._opening: Open | None = None  # the latest heard
        self._round: Round | None = None
        self._tick: Tick | None = None
        self._counts = SolveCounts()
        self._quiet_pulses = self._slot_pulses = 0  # since any progress, and since the slot opened
        self._start, self._staged = Start(()), Staged(())
        self._first_slot = config.first_slot
        self._hello_slot = 0  # of the last one
        self._has_left = False
        self._term: Term | None = None  # of the coordinator that it follows
        self._bookings = Bookings(config.run.id, config.name, config.first_slot)
        self._woke_slot: int | None = None  # on the wall clock, the one in which it was started
        self._out: list[Output] = []

    @property
    @abstractmethod
    def unsettled_slot(self) -> int:
        """The first slot that is not closed."""

    @property
    @abstractmethod
    def method_number(self) -> int:
        """The version of the rules (`model.methods`) in force in the first unsettled slot."""

    @property
    @abstractmethod
    def ledger_epoch(self) -> int:
        """That of the first unsettled slot."""

    @property
    def phase(self) -> Phase:
        if self.unsettled_slot == self._slots:
            return Phase.FINISHED
        return self._round.phase if self._round else Phase.BETWEEN_SLOTS

    @abstractmethod
    def _recover(self, records: tuple[Record, ...]) -> None: ...

    @abstractmethod
    def _close_slots(self) -> None:
        """Close or decide every slot that can be."""

    @abstractmethod
    def _begin(self, opening: Open) -> Round | None:
        """Join a round of the first unsettled slot, if that is possible yet."""

    @abstractmethod
    def _take_step(self, current: Any) -> bool:
        """Take the round's next step if its messages are there, and say whether it was taken."""

    @abstractmethod
    def _is_plausible(self, sender: str, message: Offer | Answer | Proposal | Settle) -> bool:
        """Whether it names only this agent's own flows, within their capacities."""

    def _observed(self, event: Observed) -> None:
        raise TypeError(f"{self.name} observes nothing")

    def _end_epoch(self) -> bool:
        """Journal all that is to be carried over, unless a slot is under way."""
        return True

    @abstractmethod
    def _hear_peer(self, sender: str, message: Any) -> None:
        """A message of the standing routes."""

    def handle(self, event: Event) -> list[Output]:
        self._out = []
        if self._has_left:
            return self._out
        if type(event) is Received and type(event.message) in FILED:
            self._file(*event)
            return self._out
        match event:
            case Received():
                self._receive(*event)
            case Observed():
                self._observed(event)
            case Start():
                self._start = event
                terms = (record.term for record in event.records if record.kind == "followed")
                self._term = max(terms, default=None)
                self._recover(event.records)
                self._offer_upgrade()
                self._say_hello()
            case Fetched():
                self._out.append(
                    self._bookings.from_journal(event, self.unsettled_slot, self._term)
                )
            case Tick():
                self._slot_pulses *= event.phase != "open"
                self._tick = event
                self._woke_slot = event.slot if self._woke_slot is None else self._woke_slot
            case Staged():
                self._staged = event
                self._offer_upgrade()
            case Pulse() if self._is_outdated() and self._end_epoch():
                # On a pulse, so that the last slot's set-points have gone out.
                self._leave(self.ledger_epoch)
                return self._out
            case Pulse():
                self._pulse()
        self._advance()
        return self._out

    def _is_outdated(self) -> bool:
        epoch = self.ledger_epoch
        is_other = epoch != self._run.epoch and epoch in self._staged.epochs
        return is_other and self.phase is not Phase.FINISHED

    def _leave(self, epoch: int | None = None) -> None:
        self._has_left = True
        self._out.append(Exit(epoch=epoch))

    def _following(self, settle: Settle) -> dict[str, Any]:
        """The fields that every closing record takes from its settlement and its solves."""
        if settle.retired:
            self._out.append(Notice("info", "retired from the run", settle.slot + 1))
            self._leave()
        elif (epoch := settle.next_epoch or 0) > self.ledger_epoch and epoch > self._latest_epoch:
            text = f"the run is in epoch {epoch}, which this process cannot join without its bundle"
            self._out.append(Notice("warning", text, settle.slot))
        facts = {"next_method": settle.next_method, "next_epoch": settle.next_epoch}
        return facts | self._take_counts()

    @property
    def _latest_epoch(self) -> int:
        return max([self._run.epoch, *self._staged.epochs])

    def _file(self, sender: str, message: Any) -> None:
        """Most messages come this way. They close no slot, and at most complete a step."""
        is_accepted = self.trusts_peers or self._accepts(sender, message)
        if is_accepted and message.slot >= self.unsettled_slot:
            heard, current = self._mailbox.file(sender, message), self._round
            is_enough = current and heard >= len(current.peers)
            if current and is_enough and current.opening.slot not in self._settlements:
                self._take_steps(current)

    def _receive(self, sender: str, message: Message) -> None:
        if not (self.trusts_peers or self._accepts(sender, message)):
            return
        if isinstance(message, (Open, Settle, Recall)) and not self._follows(message):
            return
        slot = self.unsettled_slot
        if sender != COORDINATOR:
            self._hear_peer(sender, message)
        elif type(message) is Recall:
            self._out += self._bookings.answer(message, slot, self._term)
        elif type(message) is Stop:
            if self.phase is Phase.FINISHED and message.slot == slot:
                self._out.append(Exit())  # another's failure to finish is not this agent's
            elif message.failure is not None:
                self._out.append(Exit(message.failure))
        elif type(message) is Open and message.slot >= slot:
            self._opened(message)
        elif type(message) is Settle and slot <= message.slot < slot + SETTLEMENTS_AHEAD:
            self._settlements[message.slot] = message

    def _follows(self, message: Open | Settle | Recall) -> bool:
        term, followed = message.term or (0, 0), self._term or (0, 0)
        if term < followed:
            if term[0] < followed[0]:
                self._out.append(Dropped(COORDINATOR, message.kind, EARLIER_GENERATION))
            if message.kind != "settle":  # each Hello may bring many
                self._say_hello()
        elif term > followed:
            self._term = term
            self._out.append(Persist(Followed(slot=self.unsettled_slot, term=term)))
            self._settlements.clear()  # its successor may never learn of them
            self._opening = self._round = None
        return term >= followed

    def _accepts(self, sender: str, message: Message) -> bool:
        reason = refusal(message, self._run.id, self._roles.get(sender), self._role)
        if reason is None and type(message) not in (Stop, Recall):
            if not self._is_in_range(sender, message):
                reason = "out of range"
            elif self._tick and message.slot > max(self._tick.slot + 1, 0):
                reason = "more than a slot ahead of this clock"
        if reason is not None:
            self._out.append(Dropped(sender, message.kind, reason))
        return reason is None

    def _is_in_range(self, sender: str, message: Message) -> bool:
        if self._slots is not None and message.slot >= self._slots:
            return False
        if type(message) is Proposal or type(message) is Answer:
            return message.iteration <= self._max_iterations and self._is_plausible(sender, message)
        if message.kind in ("request", "grant", "handover", "bid", "match"):
            return self._run.clock == "wall"
        if type(message) is Offer:
            return self._is_plausible(sender, message)
        if type(message) is Settle:
            flows = message.transfers + message.trades
            pairs = {frozenset(flow[:2]) for flow in flows}
            is_known = message.next_method is None or message.next_method in METHODS
            is_own = self._is_plausible(sender, message) or self._may_be_of_other_links(message)
            return is_known and len(pairs) == len(flows) and is_own
        if type(message) is Open and self._run.clock == "simulated":
            return not (message.round or message.excluded)  # nobody is ever left out
        return type(message) is not Proceed or message.iteration <= self._max_iterations

    def _may_be_of_other_links(self, settle: Settle) -> bool:
        """An agent that lost its journal books the slots of every epoch by one configuration."""
        is_past = self._woke_slot is not None and settle.slot <= self._woke_slot + 1
        has_changed = bool(settle.next_epoch or self._run.epoch)
        return is_past and has_changed and all(mwh >= 0 for *_, mwh in settle.transfers)

    def _opened(self, opening: Open) -> None:
        known = self._opening
        current = self._round
        # Between slots the last word counts, so that an Open from the future blocks nothing.
        if known is None or opening.slot != known.slot or opening.round > known.round:
            self._opening = opening
        elif opening.round == known.round and current and current.opening is known:
            missing = self._mailbox.missing(opening, current.iteration, current.peers)
            self._out += current.sent.everything()
            waiting = Waiting(**self._header(current), step=current.hops, peers=missing)
            self._out.append(Send(COORDINATOR, waiting))
            return
        if opening.slot > self.unsettled_slot:
            self._say_hello()

    def _advance(self) -> None:
        if self._tick is None and self._run.clock == "wall":
            return  # without the time, a slot that is past cannot be told from the present one
        before = self.unsettled_slot
        self._close_slots()
        slot = self.unsettled_slot
        if slot > before:
            self._quiet_pulses = 0
            self._mailbox.forget_before(slot)
            self._round = None
            if self.phase is Phase.FINISHED or self._needs_more_settlements(slot):
                self._say_hello()
        opening = self._opening
        if opening is None or opening.slot != slot or slot in self._settlements:
            return
        if (opening.epoch or 0) != self._run.epoch or self._has_left:
            return
        if self._round is None or self._round.opening is not opening:
            self._round = self._begin(opening)
        if self._round:
            self._take_steps(self._round)

    def _needs_more_settlements(self, slot: int) -> bool:
        if self._tick and METHODS[self._start.latest_method].catches_up_by_ledger:
            # No Open comes to an agent that is far behind.
            return self._hello_slot + FETCH_SLOTS <= slot < self._tick.slot
        is_behind = self._opening is not None and self._opening.slot > slot
        return is_behind and not (self._settlements or slot % 64)

    def _take_steps(self, current: Round) -> None:
        while current.opening is self._opening and self._take_step(current):
            self._quiet_pulses = 0
            if METHODS[self.method_number].drops_used_messages:
                self._mailbox.forget_iteration(current.opening, current.iteration - 1)

    def _pulse(self) -> None:
        self._bookings.pulse()
        self._quiet_pulses += 1
        self._slot_pulses += 1
        if self._quiet_pulses == 1:
            return
        self._say_hello()
        if self.phase is Phase.FINISHED:
            if self._quiet_pulses > LINGER_PULSES:
                self._out.append(Exit())
        elif self._quiet_pulses % NOTICE_PULSES == 4 and (self._round or self._tick is None):
            current, awaited = self._round, ()
            if current:
                awaited = self._mailbox.missing(current.opening, current.iteration, current.peers)
            self._out.append(
                Notice("info", "waiting", self.unsettled_slot, awaited or (COORDINATOR,))
            )

    def _say_hello(self) -> None:
        self._hello_slot = self.unsettled_slot
        hello = Hello(run=self._run.id, slot=self.unsettled_slot, term=self._term)
        self._out.append(Send(COORDINATOR, hello))

    def _offer_upgrade(self) -> None:
        method, epoch = self._start.latest_method, self._latest_epoch
        is_later = method > self.method_number or epoch > self.ledger_epoch
        if is_later and self.phase is not Phase.FINISHED:
            offer = Upgrade(
                run=self._run.id, slot=self.unsettled_slot, method=method, epoch=epoch or None
            )
            self._out.append(Send(COORDINATOR, offer))

    def _header(self, current: Round) -> dict[str, Any]:
        return {"run": self._run.id, "slot": current.opening.slot, "round": current.opening.round}

    def _send(self, current: Round, receiver: str, message: Message) -> None:
        send = Send(receiver, message)
        current.sent.add(send)
        self._out.append(send)

    def _send_ready(self, current: Round, send_limit_mwh: float = 0.0) -> None:
        if current.opening.slot % UPGRADE_SLOTS == 0 or self._latest_epoch > self._run.epoch:
            self._offer_upgrade()
        # Rounding can leave an empty queue a hair below zero.
        ready = Ready(**self._header(current), send_limit_mwh=max(0.0, send_limit_mwh))
        self._send(current, COORDINATOR, ready)

    def _solver_for(self, problem: SlotProblem) -> CheckedSolver:
        """A new one for each round, so that no answer depends on an earlier round's."""
        control = self._run.control
        return CheckedSolver(problem, control.solver, self._counts, control.tuning.reuse_active_set)

    def _take_counts(self) -> dict[str, Any]:
        counts, self._counts = self._counts, SolveCounts()
        return {"solves": counts.solves, "solver_fallbacks": counts.fallbacks}
