"""Which coordinator the agents follow, and how one that starts takes over.

A coordinator is known by its term: its ledger's generation, and the second at which it started.
The generation rises whenever a ledger is rebuilt. An agent follows the latest term that it has
heard of, and refuses earlier ones, so no two coordinators can settle a slot with it.
"""

from wattmesh.coordinator.recall import RESTART_PULSES, Recollection, is_majority
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.events import Exit, Notice, Output, Persist, Send
from wattmesh.protocol.messages import LAST_START, Booked, Hello, Recall, Term
from wattmesh.protocol.records import Began, Settled

_NOTICE_PULSES = 20
_LATEST_BELIEVED = LAST_START - 2**28  # leaves room to count on from an agent's false term


class Succession:
    def __init__(self, config: CoordinatorConfig) -> None:
        self._config = config
        self.generation = self.starts = 0
        self.needs_majority = True
        # Those who may still follow another coordinator, or have booked what this one lacks.
        self.unheard: set[str] = set()
        self._recollection: Recollection | None = None
        self._is_rebuilding = False
        self._gone_over: set[str] = set()  # to a later generation

    @property
    def term(self) -> Term:
        return self.generation, self.starts

    @property
    def is_recalling(self) -> bool:
        return self._recollection is not None

    def lacks_majority(self) -> bool:
        """Whether it has waited for one for longer than a restart takes."""
        if (found := self._recollection) is None:
            return False
        return found.pulses > RESTART_PULSES and not is_majority(self._config, found.answers)

    def begin(self, slot: int, least_starts: int = 0) -> list[Output]:
        self.starts = max(self.starts + 1, least_starts)
        return [self._began(slot)]

    def recall(self, slot: int, given_up: set[str] | None = None) -> list[Output]:
        self._recollection = Recollection(self._config, slot, given_up or set())
        return self._ask(self._recollection.silent)

    def greet(self, agent: str, hello: Hello, slot: int, is_idle: bool) -> list[Output]:
        """`slot` is the first that the ledger lacks, and `is_idle` says that none is open."""
        generation, starts = term = hello.term or (0, 0)
        if generation > self.generation and slot:
            return self._give_way(agent, generation, slot)
        if term > self.term and is_idle and max(term) < _LATEST_BELIEVED:
            self.generation = generation
            return self.begin(slot, starts + 1) + self.recall(slot)
        if self._recollection:
            return [] if agent in self._recollection.answers else self._ask((agent,))
        if term == self.term and hello.slot <= slot:
            self.unheard.discard(agent)
        return []

    def hear(self, agent: str, booked: Booked) -> None:
        found = self._recollection
        if found and (booked.term, booked.slot) == (self.term, found.slot):
            found.answers[agent] = booked

    def pulse(self) -> list[Output]:
        found = self._recollection
        assert found is not None
        found.pulses += 1
        outputs = self._ask(found.silent)
        if found.pulses % _NOTICE_PULSES == RESTART_PULSES + 1 and self.lacks_majority():
            text = "settling nothing until a majority of the sites answer; not heard:"
            outputs.append(Notice("warning", text, found.slot, found.silent))
        return outputs

    def conclude(self) -> tuple[list[Settled], list[Output]]:
        """Once enough have answered: the entries that the ledger lacked, and what to do."""
        found = self._recollection
        if found is None or not found.is_complete(self.needs_majority):
            return [], []
        entries, outputs = list(found.entries()), []
        if entries and not self._is_rebuilding:
            self._is_rebuilding = True
            self.generation += 1
            text = f"the ledger is behind the sites; rebuilding it as generation {self.generation}"
            outputs += [self._began(found.slot), Notice("warning", text, found.slot)]
        outputs += map(Persist, entries)
        slot, self.unheard = found.slot + len(entries), set(found.silent)
        if slot < found.end_slot:
            return entries, outputs + self.recall(slot, self.unheard)
        if self._is_rebuilding:
            text = "rebuilt the ledger" + (" without" if found.silent else "")
            outputs.append(Notice("warning" if found.silent else "info", text, slot, found.silent))
        self._recollection, self._is_rebuilding = None, False
        return entries, outputs

    def _began(self, slot: int) -> Persist:
        return Persist(Began(slot=slot, starts=self.starts, generation=self.generation))

    def _ask(self, agents: tuple[str, ...]) -> list[Output]:
        assert self._recollection is not None
        recall = Recall(run=self._config.run.id, slot=self._recollection.slot, term=self.term)
        return [Send(name, recall) for name in agents]

    def _give_way(self, agent: str, generation: int, slot: int) -> list[Output]:
        """One agent's word is not enough, or any could stop the coordinator."""
        if agent in self._gone_over:
            return []
        self._gone_over.add(agent)
        if not is_majority(self._config, self._gone_over):
            return [Notice("warning", "a later coordinator has taken over", slot, (agent,))]
        failure = (
            f"this ledger is of generation {self.generation}, and the sites follow generation "
            f"{generation}. Leave this coordinator stopped if the later one runs. Otherwise move "
            "its state folder away, and it rebuilds the ledger from the sites"
        )
        return [Exit(failure)]
