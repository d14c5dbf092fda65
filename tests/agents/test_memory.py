"""What an agent keeps of a round."""

import weakref

from tests.clusters import one_site_document
from tests.seeds import small_plan
from wattmesh.agents.outbox import MOST_UNPACKED, Outbox
from wattmesh.hosts.node import memory_node
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.codec import encode
from wattmesh.protocol.events import Received, Send
from wattmesh.protocol.messages import Answer, Offer, Open

HEADER = {"run": "run", "slot": 3, "round": 0}


def answer(iteration):
    terms = {"café": (iteration / 7, -0.0, 1e-9)}
    return Answer(**HEADER, iteration=iteration, terms=terms, agreed=False)


def test_a_long_round_is_sent_again_bit_for_bit_and_in_order():
    outbox, sent = Outbox(), [Send(f"peer {n % 3}", answer(n)) for n in range(1, 200)]
    for send in sent:
        outbox.add(send)
    again = outbox.everything()
    assert again == sent
    assert [encode(send.message) for send in again] == [encode(send.message) for send in sent]


def test_an_agent_holds_no_more_whole_messages_late_in_a_slot_than_early():
    document = one_site_document(1, {"demand_mw": 4}, v=1, solver="direct", max_iterations=500)
    node = memory_node(small_plan(document).specs[1])
    node.start()
    header, terms = HEADER | {"slot": 0}, {"front": (1.0, 50.0, 1.0)}
    node.handle(Received(COORDINATOR, Open(**header)))
    node.handle(Received("site", Offer(**header, terms=terms)))
    alive = []
    for iteration in range(1, 200):
        heard = Answer(**header, iteration=iteration, terms=terms, agreed=False)
        (send,) = node.handle(Received("site", heard))
        alive += weakref.ref(heard), weakref.ref(send.message)
    assert sum(reference() is not None for reference in alive) < MOST_UNPACKED + 4 < 100
    assert len(node.handle(Received(COORDINATOR, Open(**header)))) == 202  # with ready and waiting
