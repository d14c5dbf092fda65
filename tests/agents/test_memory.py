"""What an agent keeps of a round."""

from wattmesh.agents.mailbox import Mailbox
from wattmesh.agents.outbox import Outbox
from wattmesh.protocol.codec import encode
from wattmesh.protocol.events import Send
from wattmesh.protocol.messages import Answer, Open

HEADER = {"run": "run", "slot": 3, "round": 0}


def answer(iteration):
    terms = {"café": (iteration / 7, -0.0, 1e-9)}
    return Answer(**HEADER, iteration=iteration, terms=terms, agreed=False)


def test_a_long_round_is_sent_again_bit_for_bit_and_in_order():
    outbox, sent = Outbox(), [Send(f"peer {n % 3}", answer(n)) for n in range(1, 100)]
    for send in sent:
        outbox.add(send)
    again = outbox.everything()
    assert again == sent
    assert [encode(send.message) for send in again] == [encode(send.message) for send in sent]


def test_a_step_that_is_forgotten_leaves_the_next():
    mailbox, opening = Mailbox(), Open(**HEADER)
    for iteration in (1, 2):
        mailbox.file("site", answer(iteration))
    mailbox.forget_step(opening, 2)
    assert mailbox.collect(opening, 2, ["site"]) is None
    assert mailbox.collect(opening, 4, ["site"]) == {"site": answer(2)}
