"""One slot's iterations and settlement, pieced together from whichever traces are at hand."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import ValidationError

from wattmesh.model.sites import GRID_OPERATOR
from wattmesh.protocol.frames import DamageError
from wattmesh.protocol.messages import Answer, Message, Offer, Proposal, Report, Settle
from wattmesh.protocol.records import RECORD, Closed, Settled
from wattmesh.protocol.trace_reader import Entry
from wattmesh.replay.traces import Traces
from wattmesh.storage.store import closing_kind


class FlowKey(NamedTuple):
    """A link, or one end of a tie, as a flow into a back end."""

    is_energy: bool
    source: str
    back_end: str


@dataclass
class Copies:
    """Each is None where no trace at hand has it."""

    proposed_mwh: float | None = None
    answered_mwh: float | None = None
    price: float | None = None
    penalty: float | None = None


@dataclass
class Iteration:
    flows: dict[FlowKey, Copies] = field(default_factory=lambda: defaultdict(Copies))
    residuals: dict[str, tuple[float, float]] = field(default_factory=dict)  # by back end


class SlotHistory:
    def __init__(self, traces: Traces, slot: int) -> None:
        self.slot = slot
        # By round and iteration. Iteration 0 holds the offers.
        self.iterations: dict[tuple[int, int], Iteration] = defaultdict(Iteration)
        self.settled_mwh: dict[FlowKey, float] | None = None  # those that are not zero
        self.ledger_entry: Settled | None = None
        self.accounts: dict[str, Closed] = {}
        self._ties = {
            (end, far_end)
            for config in traces.configs.values()
            if config.role == "coordinator"
            for tie in config.ties
            for end, far_end in ((tie.source, tie.target), (tie.target, tie.source))
        } | {
            (config.name, tie.far_end(config.name))
            for config in traces.configs.values()
            if config.role == "back_end"
            for tie in config.setting.ties
        }
        for name in traces.files:
            self._read(traces, name)

    def last_copies(self) -> dict[FlowKey, Copies]:
        """Each flow's copies in the last iteration that its back end answered."""
        last: dict[FlowKey, Copies] = dict.fromkeys(self.settled_mwh or (), Copies())
        for _, iteration in sorted(self.iterations.items()):
            for key, copies in iteration.flows.items():
                if None not in (copies.answered_mwh, copies.proposed_mwh) or (
                    iteration.residuals.get(key.back_end) or key not in last
                ):
                    last[key] = copies
        return dict(sorted(last.items()))

    def _read(self, traces: Traces, name: str) -> None:
        closing = closing_kind(traces.configs[name])
        for path in traces.files[name]:
            try:
                for entry in traces.read(path):
                    if isinstance(entry, Entry) and self._take(name, entry, closing):
                        return
            except DamageError as error:
                traces.damaged(path, error)

    def _take(self, name: str, entry: Entry, closing: str) -> bool:
        """Take what concerns the slot, and say whether the process has gone past it."""
        outputs = entry.outputs or ()
        dropped = any(output[0] == "Dropped" for output in outputs)
        for sent, peer, fields in entry.messages():
            if fields.get("slot") == self.slot and (sent or not dropped):
                self._add(*((name, peer) if sent else (peer, name)), entry.parsed_message(fields))
        slots = []
        for output in outputs:
            if output[0] == "Persist" and output[1].get("kind") == closing:
                slots.append(output[1].get("slot"))
                if slots[-1] == self.slot:
                    self._add_record(name, entry, output[1])
        return self.slot + 1 in slots

    def _add_record(self, name: str, entry: Entry, fields: dict[str, Any]) -> None:
        try:
            record = RECORD.validate_python(fields)
        except ValidationError:
            raise DamageError(entry.position, "a record is not valid") from None
        if isinstance(record, Settled):
            self.ledger_entry = record
        elif isinstance(record, Closed):
            self.accounts[name] = record

    def _add(self, sender: str, receiver: str, message: Message) -> None:
        if isinstance(message, Offer | Answer):
            iteration = self.iterations[message.round, getattr(message, "iteration", 0)]
            for source, term in message.terms.items():
                copies = iteration.flows[FlowKey(receiver == GRID_OPERATOR, source, sender)]
                copies.answered_mwh, copies.price, copies.penalty = term
        elif isinstance(message, Proposal):
            flows = self.iterations[message.round, message.iteration].flows
            for source, mwh in message.copies_mwh.items():
                flows[FlowKey(sender == GRID_OPERATOR, source, receiver)].proposed_mwh = mwh
        elif isinstance(message, Report):
            iteration = self.iterations[message.round, message.iteration]
            iteration.residuals[sender] = message.gap, message.movement
            for source, mwh in message.flows_mwh.items():
                if (sender, source) in self._ties:
                    iteration.flows[FlowKey(True, source, sender)].proposed_mwh = mwh
                else:
                    iteration.flows[FlowKey(False, source, sender)].answered_mwh = mwh
        elif isinstance(message, Settle):
            self.settled_mwh = settled = self.settled_mwh or {}
            for source, target, mwh in message.transfers:
                settled[FlowKey(False, source, target)] = mwh
            for source, target, mwh in message.trades:
                settled[FlowKey(True, source, target)] = mwh
                settled[FlowKey(True, target, source)] = -mwh
