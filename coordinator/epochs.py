"""When the run takes up a later method, or the next epoch: once every process has it."""

from wattmesh.model.methods import METHODS
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.events import Notice, Output, Persist, Staged
from wattmesh.protocol.messages import Upgrade
from wattmesh.protocol.records import Settled

_NOTICE_SLOTS = 12


class Epochs:
    def __init__(self, config: CoordinatorConfig) -> None:
        self._config = config
        self.next_method: int | None = None
        self.epoch = config.run.epoch  # of the first unsettled slot, by the ledger
        self.staged: Staged | None = None
        self.latest_methods = {COORDINATOR: 1}  # of each process that has said
        self._latest_epochs: dict[str, int] = {}

    @property
    def method(self) -> int:
        return self.next_method or self._config.run.method

    def hear(self, agent: str, upgrade: Upgrade) -> None:
        self.latest_methods[agent] = upgrade.method
        self._latest_epochs[agent] = upgrade.epoch or 0

    def lacking(self) -> tuple[str, ...]:
        """Those who stay in the run, and have not said that they have the latest epoch."""
        if (staged := self.staged) is None:
            return ()
        staying = (name for name in self._config.agents if name in staged.agents)
        return tuple(n for n in staying if self._latest_epochs.get(n, 0) < max(staged.epochs))

    def recover(self, settled: Settled) -> None:
        self.next_method, self.epoch = settled.next_method, settled.next_epoch or 0

    def written(self, settled: Settled) -> tuple[Settled, list[Output]]:
        """The entry with what follows it, and the outputs that write it."""
        outputs: list[Output] = []
        following, retired = settled.slot + 1, ()
        if len(self.latest_methods) > len(self._config.agents):
            common = min(self.latest_methods.values())
            if common > self.method:
                self.next_method = common
                outputs.append(Notice("info", f"taking up method {common}", following))
        if (staged := self.staged) and self._is_due(staged, following):
            latest, lacking = max(staged.epochs), self.lacking()
            if not lacking and METHODS[self.method].has_terms:
                self.epoch = latest
                retired = tuple(name for name in self._config.agents if name not in staged.agents)
                outputs.append(Notice("info", f"taking up epoch {latest}", following))
            elif following % _NOTICE_SLOTS == 0:
                outputs.append(Notice("warning", f"epoch {latest} waits", following, lacking))
        settled = self.with_what_follows(settled, retired)
        return settled, [*outputs, Persist(settled)]

    def with_what_follows(self, settled: Settled, retired: tuple[str, ...] = ()) -> Settled:
        if not (self.next_method or self.epoch):
            return settled
        facts = {"next_method": self.next_method, "next_epoch": self.epoch or None}
        return settled.model_copy(update={**facts, "retired": retired})

    def _is_due(self, staged: Staged, slot: int) -> bool:
        is_later = max(staged.epochs) > self.epoch
        return is_later and staged.first_slot <= slot != self._config.run.timeline.slots
