"""A front end that is given its events directly. It has 4 MWh of demand in each slot."""

from dataclasses import replace

import pytest

from tests.clusters import one_site_document
from tests.seeds import small_plan
from wattmesh.hosts.node import memory_node
from wattmesh.model.front_end import FrontEndModel
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.events import Exit, Notice, Pulse, Received, Tick
from wattmesh.protocol.messages import Offer, Open, Settle, Stop


def front_end(clock):
    document = one_site_document(3, {"demand_mw": 4}, v=1, solver="direct")
    node = memory_node(small_plan(document, clock).specs[1])
    node.start()
    return node


def tell(node, kind, sender=COORDINATOR, slot=0, **fields):
    sends = node.handle(Received(sender, kind(run="run", slot=slot, **fields)))
    return [send.message.kind for send in sends]


def offer(node):
    return tell(node, Offer, "site", round=0, terms={"front": (0.0, 0.0, 1.0)})


def settle(node, mwh):
    tell(node, Settle, transfers=(("front", "site", mwh),))


def journal(node):
    return [record.kind for record in node.store.records]


def test_messages_may_come_before_their_open_and_an_open_from_the_future_blocks_nothing():
    node = front_end("simulated")
    assert offer(node) == [] and tell(node, Open, slot=2, round=0) == ["hello"]
    assert tell(node, Open, round=0) == ["ready", "proposal"] and journal(node) == ["seen"]
    assert tell(node, Open, round=0) == ["ready", "proposal", "waiting"]


def test_a_settlement_is_booked_once():
    node = front_end("simulated")
    settle(node, 3.0)
    settle(node, 3.0)
    assert journal(node) == ["seen", "closed"] and node.store.records[-1].result.queue_mwh == 1


@pytest.mark.parametrize("fallen_back", [False, True])
def test_a_settlement_beyond_what_it_offered_is_dropped_and_the_true_one_still_counts(fallen_back):
    node = front_end("wall")
    node.handle(Tick(-2, "fallback"))  # so that no earlier life can have offered more
    node.handle(Tick(0, "open"))
    tell(node, Open, round=0)
    offer(node)
    if fallen_back:
        node.handle(Tick(0, "fallback"))
    settle(node, 4.001)
    assert node.dropped == {"more than the journal allows": 1} and "closed" not in journal(node)
    settle(node, 4.0)
    assert node.store.records[-1].result.queue_mwh == 0


def test_on_the_wall_clock_nothing_is_decided_before_the_time_is_known():
    node = front_end("wall")
    tell(node, Settle)
    assert journal(node) == []
    node.handle(Tick(1, "open"))
    assert node.store.records[-1].kind == "closed" and node.store.records[-1].mode == "idle"


def test_a_slot_beyond_the_run_is_never_opened():
    node = front_end("simulated")
    for slot in range(3):
        tell(node, Settle, slot=slot)
    assert tell(node, Open, slot=3, round=0) == [] and node.dropped == {"out of range": 1}


def test_only_a_finished_agent_leaves_without_a_reason():
    node = front_end("simulated")
    tell(node, Stop, slot=3)
    for _ in range(500):
        node.handle(Pulse())
    assert node.exit is None
    for slot in range(3):
        tell(node, Settle, slot=slot)
    tell(node, Stop, slot=3, failure="another agent did not finish")
    assert node.exit == Exit(None)


def test_a_slot_with_no_feasible_point_is_logged_and_counted(monkeypatch):
    problem = FrontEndModel._own_problem
    monkeypatch.setattr(
        FrontEndModel, "_own_problem", lambda *given: replace(problem(*given), demands=(50.0, 0.0))
    )
    node, notices = front_end("simulated"), []
    node.listeners.append(
        lambda _, outputs: notices.extend(o for o in outputs if type(o) is Notice)
    )
    settle(node, 3.0)
    assert [(notice.level, "no feasible point" in notice.event) for notice in notices] == [
        ("warning", True)
    ]
    closed = node.store.records[-1]
    assert closed.solver_fallbacks == 1 and 3 <= closed.result.accepted_mwh <= 4
