"""Settlement worked by hand, on a coordinator that is given its messages directly."""

import pytest

from tests.clusters import one_site_document
from tests.seeds import small_plan
from wattmesh.coordinator.machine import ANNOUNCED_SLOTS, Coordinator
from wattmesh.model.sites import GRID_OPERATOR
from wattmesh.protocol.events import Dropped, Persist, Pulse, Received, Send, Start, Tick
from wattmesh.protocol.messages import Hello, Ready, Report, Waiting

AGENTS = ("front", "a", "b", GRID_OPERATOR)


class Table:
    """One front end with 10 MWh links to two back ends, which share a tie of 3 MWh."""

    def __init__(self, slots=2, method=3):
        document = one_site_document(slots, v=1)
        document["back_end"] = [document["back_end"][0] | {"name": name} for name in "ab"]
        document["link"] = [document["link"][0] | {"back_end": name} for name in "ab"]
        document["tie"] = [{"between": ["a", "b"], "capacity_mw": 3}]
        self.machine = Coordinator(small_plan(document, "wall", method=method).specs[0].config)
        self.machine.handle(Start(()))
        self.machine.handle(Tick(-1, "fallback"))
        opening = self.machine.handle(Tick(0, "open"))[-1].message
        self.header = {"run": "run", "slot": 0, "round": opening.round}

    def say(self, sender, kind, **fields):
        return self.machine.handle(Received(sender, kind(**self.header | fields)))

    def ready(self, send_limit_mwh, names=AGENTS):
        for name in names:
            self.say(name, Ready, send_limit_mwh=send_limit_mwh if name == "front" else 0.0)

    def report(self, sender, iteration, **flows_mwh):
        return self.say(
            sender, Report, iteration=iteration, gap=9.0, movement=0.0, flows_mwh=flows_mwh
        )

    def deadline(self):
        first, *rest = self.machine.handle(Tick(0, "deadline"))
        assert type(first) is Persist  # before anyone is told
        assert [output.receiver for output in rest if type(output) is Send] == list(AGENTS)
        return first.record


def test_the_last_iteration_that_all_finished_is_scaled_to_what_can_be_sent():
    table = Table()
    table.ready(6.0)
    table.report("a", 1, front=8.0, b=-2.0)
    table.report("a", 2, front=1.0, b=1.0)
    table.report("b", 1, front=4.0, a=2.0)
    entry = table.deadline()
    assert (entry.iterations, entry.outcome) == (1, "deadline")
    assert entry.transfers == (("front", "a", 4.0), ("front", "b", 2.0))
    assert entry.trades == (("a", "b", 2.0),)


def test_without_a_whole_iteration_nothing_flows():
    table = Table()
    table.ready(6.0)
    table.report("a", 1, front=8.0, b=-2.0)
    entry = table.deadline()
    assert (entry.iterations, entry.transfers, entry.trades) == (0, (), ())


@pytest.mark.parametrize(
    ("absent", "transfers", "trades"), [("front", 0, 1), (GRID_OPERATOR, 2, 0)]
)
def test_nothing_flows_with_an_agent_that_never_said_ready(absent, transfers, trades):
    table = Table()
    table.ready(6.0, set(AGENTS) - {absent})
    table.report("a", 1, front=1.0, b=-2.0)
    table.report("b", 1, front=1.0, a=2.0)
    entry = table.deadline()
    assert (entry.absent, len(entry.transfers), len(entry.trades)) == ((absent,), transfers, trades)


@pytest.mark.parametrize(("claimed", "settled"), [(3.0, (("a", "b", 1.0),)), (-3.0, ())])
def test_one_end_cannot_enlarge_a_trade(claimed, settled):
    table = Table()
    table.ready(0.0)
    table.report("a", 1, b=-1.0)
    table.report("b", 1, a=claimed)
    assert table.deadline().trades == settled


def test_a_repeated_report_is_not_progress():
    table = Table()
    table.ready(6.0)
    report = Report(**table.header, iteration=1, gap=9.0, movement=0.0, flows_mwh={})
    for _ in range(4):
        table.machine.handle(Received("a", report))
        for name in ("front", "a", GRID_OPERATOR):
            table.say(name, Waiting, step=2, peers=())
        outputs = table.machine.handle(Pulse())
    assert {(send.receiver, send.message.closed) for send in outputs} == {
        (name, ("b",)) for name in ("front", "a", GRID_OPERATOR)
    }


def test_an_agent_may_blame_only_its_own_peers():
    assert Table().say("a", Waiting, step=0, peers=("b",)) == [
        Dropped("a", "waiting", "out of range")
    ]


def test_under_method_2_an_agent_that_is_ahead_of_the_ledger_is_stopped_with_the_reason():
    _, (receiver, stop) = Table(method=2).machine.handle(Received("a", Hello(run="run", slot=1)))
    assert receiver == "a" and "Restore the coordinator's ledger" in stop.failure


def test_a_long_outage_is_written_whole_and_announced_only_in_part():
    outputs = Table(1000).machine.handle(Tick(900, "open"))
    assert [output.record.slot for output in outputs if type(output) is Persist] == list(range(900))
    assert sum(type(output) is Send for output in outputs) == (ANNOUNCED_SLOTS + 2) * len(AGENTS)
