"""Well-formed messages from a peer that holds a valid key and is broken, or lies."""

import pickle
import random
from dataclasses import replace

import pytest

from tests.seeds import seed_plan
from wattmesh.hosts.node import memory_node
from wattmesh.hosts.simulator import checks
from wattmesh.hosts.simulator.faults import SLOT_PULSES, Faults
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol import messages
from wattmesh.protocol.codec import decode, encode
from wattmesh.protocol.events import Received, Send

FAR = 2**48


def altered(message, **changes):
    """Through the decoder, so that only what a real peer could send is tried."""
    return decode(encode(replace(message, **changes)))


def junk(message, rng, names):
    """A message that is wrong whatever the receiver's state."""
    fields, stranger = vars(message), rng.choice(["nobody", COORDINATOR])
    options = [{"run": "another"}]
    if message.kind != "stop":
        options.append({"slot": FAR - rng.randrange(9)})
    if "round" in fields:
        options.append({"round": FAR - rng.randrange(9)})
    if "iteration" in fields:
        options.append({"iteration": 10_000})
    for key in ("copies_mwh", "flows_mwh"):
        if key in fields:
            options += [{key: fields[key] | {stranger: 0.0}}, {key: dict.fromkeys(names, 1e18)}]
    if "terms" in fields:
        options += [{"terms": dict.fromkeys(fields["terms"], (1e18, 0.0, 1.0))}]
        options += [{"terms": fields["terms"] | {stranger: (0.0, 0.0, 1.0)}}]
    if message.kind == "settle":
        options += [{key: ((stranger, "else", 1.0),)} for key in ("transfers", "trades")]
        options += [{"transfers": message.transfers * 2}] if message.transfers else []
    if message.kind == "open":
        options.append({"closed": tuple(names)})
    return altered(message, **rng.choice(options))


@pytest.mark.parametrize("seed", range(0, 20, 2))
def test_junk_is_counted_and_changes_no_result(seed):
    plan, rng = seed_plan(seed), random.Random(seed)
    names = [spec.config.name for spec in plan.specs]

    def tap(sender, send):
        # A Hello from beyond the ledger has its own sender stopped, as another test shows.
        if send.message.kind != "hello" and rng.random() < 0.3:
            yield Send(send.receiver, junk(send.message, rng, names))
        if sender != COORDINATOR and rng.random() < 0.1:
            header = {"run": plan.run.id, "slot": send.message.slot}
            usurped = rng.choice([messages.Settle(**header), messages.Stop(**header, failure="x")])
            yield Send(rng.choice(names), usurped)
        yield send

    simulation = Simulation(plan, Faults(), tap=tap).run()
    checks.check_ending(simulation)
    checks.check_same_results(simulation, Simulation(plan, Faults()).run())
    reasons = {dropped.reason for _, dropped in simulation.dropped}
    assert reasons >= {"from another run", "not allowed from this sender", "out of range"}


def lie(message, rng, capacities_mwh):
    """The same message with extreme values, most of which no range check can refuse."""

    def number():
        return rng.choice([-1, 1]) * rng.choice([0.0, 5e-324, 1e-300, 1e-9, 1.0, 1e9, 1e18])

    def flow(true):
        return rng.choice([true, 0.0, 5e-324, -true, *capacities_mwh])

    def term(true):
        return flow(true[0]), number(), rng.choice([1e-30, 1e-9, true[2], 1e9, 1e30])

    def movements(true):
        return tuple((source, target, flow(mwh)) for source, target, mwh in true)

    lies = {
        "terms": lambda true: {name: term(values) for name, values in true.items()},
        "copies_mwh": lambda true: {name: flow(mwh) for name, mwh in true.items()},
        "flows_mwh": lambda true: {name: flow(mwh) for name, mwh in true.items()},
        "announce": lambda true: tuple(number() for _ in range(rng.choice([0, 1, len(true), 40]))),
        "transfers": movements,
        "trades": movements,
        "agreed": lambda true: not true,
        "round": lambda true: rng.choice([true] * 9 + [FAR]),
        "step": lambda _: rng.choice([0, FAR]),
    } | dict.fromkeys(["gap", "movement", "send_limit_mwh", "service_mwh"], lambda _: abs(number()))
    fields = [key for key in vars(message) if key in lies and rng.random() < 0.6]
    return altered(message, **{key: lies[key](getattr(message, key)) for key in fields})


def run_with_liar(seed, choose, solver="direct"):
    plan, rng = seed_plan(seed, solver=solver), random.Random(seed)
    liar, hours = choose(plan, rng), plan.run.timeline.slot_hours
    capacities_mwh = [edge.capacity_mw * hours for edge in plan.cluster.links + plan.cluster.ties]

    def tap(sender, send):
        if sender == liar and rng.random() < 0.7:
            return [Send(send.receiver, lie(send.message, rng, capacities_mwh))]
        return [send]

    until = (plan.run.timeline.slots + 1) * SLOT_PULSES
    return liar, Simulation(plan, Faults(), tap=tap).run(until)


def any_agent(plan, rng):
    return rng.choice(plan.specs[1:]).config.name


@pytest.mark.parametrize("seed", [*range(1, 40, 2), 127, 243])
def test_a_lying_agent_cannot_break_the_books_of_the_others(seed):
    liar, simulation = run_with_liar(seed, any_agent, "highs" if seed % 5 == 0 else "direct")
    checks.check_accounts(simulation, ignored=[liar])
    for name in set(simulation.processes) - {liar}:
        assert len(checks.closing_records(simulation, name)) == simulation.plan.run.timeline.slots


@pytest.mark.parametrize("seed", range(1, 20, 2))
def test_a_lying_coordinator_cannot_drive_a_queue_out_of_range(seed):
    _, simulation = run_with_liar(seed, lambda *_: COORDINATOR)
    cluster = simulation.plan.cluster
    for site in cluster.front_ends + cluster.back_ends:
        for closed in checks.closing_records(simulation, site.name):
            assert -1e-9 <= closed.result.queue_mwh <= site.queue_mwh + 1e-9


def test_a_flood_from_the_future_takes_no_more_memory():
    plan = seed_plan(0)
    link = plan.cluster.links[0]
    node = memory_node(next(spec for spec in plan.specs if spec.config.name == link.back_end))
    node.start()

    def size_after(rounds):
        for number in rounds:
            header = {"run": plan.run.id, "slot": 1, "round": number}
            proposal = messages.Proposal(**header, iteration=1, copies_mwh={link.front_end: 0.0})
            node.handle(Received(link.front_end, proposal))
            node.handle(Received(COORDINATOR, messages.Settle(run=plan.run.id, slot=number)))
        return len(pickle.dumps(node.machine))

    assert size_after(range(1000, 1010)) == size_after(range(2000, 4000))
