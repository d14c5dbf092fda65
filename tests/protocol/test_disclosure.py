"""What crosses the network, against the table in docs/method/protocol.md."""

import re
from collections import defaultdict
from pathlib import Path

import msgpack
import pytest

from tests.clusters import random_document
from tests.operations.changes import without
from tests.seeds import small_plan
from tests.traces import places
from wattmesh.hosts.simulator.checks import closing_records
from wattmesh.hosts.simulator.epochs import ChangingSimulation
from wattmesh.hosts.simulator.faults import SLOT_PULSES, Cut, Faults, Outage, Restore
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.epoch_plans import as_epoch
from wattmesh.model.methods import LATEST_METHOD
from wattmesh.model.sites import COORDINATOR, GRID_OPERATOR
from wattmesh.protocol.codec import encode
from wattmesh.protocol.messages import ROUTES

PAGE = (Path(__file__).parents[2] / "docs/method/protocol.md").read_text(encoding="utf-8")
HEADER = {"version", "run", "slot", "kind", "round", "iteration"}
CLUSTER = 5  # sparse, with ties, batteries and solar
PARTLY_TIED = 27  # its tied sites agree before another, so the grid operator is told to proceed


def documented():
    """The fields of each receiver, sender and kind."""
    section = PAGE.split("## What each party receives")[1].split("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("|")][2:]

    def roles(cell):
        return [role.strip().replace(" ", "_") for role in cell.split(",")]

    return {
        (receiver, sender, kind.strip(" `")): set(re.findall(r"`(\w+)`", fields))
        for receivers, senders, kind, fields in rows
        for receiver in roles(receivers)
        for sender in roles(senders)
    }


def overheard(policy, cluster=CLUSTER, outages=()):
    """A run that needs every kind of message: with an upgrade, a cut, a lost ledger and a death."""
    document = random_document(cluster, 6, roomy=True, policy=policy, solver="direct")
    document["front_end"][0]["max_wait_minutes"] = 3 * document["time"]["slot_minutes"]
    plan = small_plan(document, "wall", method=LATEST_METHOD - 1)
    link = plan.cluster.links[0]
    faults = Faults(
        cuts=(Cut(link.front_end, link.back_end, SLOT_PULSES, 2 * SLOT_PULSES),),
        outages=(Outage(link.back_end, 5 * SLOT_PULSES - 1, 1e9), *outages),
        restores=(Restore(COORDINATOR, 2 * SLOT_PULSES - 1, 3 * SLOT_PULSES - 1),),
    )
    heard = []
    return Simulation(plan, faults, tap=tapping(heard)).run(), heard


def overheard_change():
    """A front end and a back end are retired."""
    document = random_document(PARTLY_TIED, 6, roomy=True, solver="direct")
    plan, heard = small_plan(document, "wall"), []
    later = small_plan(without(without(document, "f0"), "b0"), "wall")
    later = as_epoch(later, [spec.config for spec in plan.specs], 2)
    times = {spec.config.name: 8.0 for spec in later.specs}
    options = Faults(), 0, None, None, tapping(heard)
    return ChangingSimulation(plan, later, times, *options).run(), heard


def tapping(heard):
    def tap(sender, send):
        heard.append((sender, send.receiver, msgpack.unpackb(encode(send.message))))
        return [send]

    return tap


@pytest.fixture(scope="module")
def runs():
    return {policy: overheard(policy) for policy in ("lyapunov", "adaptive")}


def test_messages_carry_what_the_table_says_and_no_more(runs):
    carried = defaultdict(set)
    alone = overheard(
        "adaptive", outages=[Outage(COORDINATOR, 3 * SLOT_PULSES - 1, 4 * SLOT_PULSES)]
    )
    others = overheard("adaptive", PARTLY_TIED), alone, overheard_change()
    for simulation, heard in (*runs.values(), *others):
        roles = {name: process.config.role for name, process in simulation.processes.items()}
        for sender, receiver, fields in heard:
            used = {key for key, value in fields.items() if value and key not in HEADER}
            carried[roles[receiver], roles[sender], fields["kind"]] |= used
    assert carried == documented()


def test_the_table_has_every_route_and_explains_every_field():
    allowed = {(r, s, kind) for kind, (ss, rs) in ROUTES.items() for s in ss for r in rs}
    assert set(documented()) == allowed
    explained = PAGE.split("## What that gives away")[1].split("\n## ")[0]
    assert all(f"`{field}`" in explained for fields in documented().values() for field in fields)


def test_an_agent_hears_only_of_its_own_links_and_ties(runs):
    simulation, heard = runs["adaptive"]
    cluster, names = simulation.plan.cluster, set(simulation.processes)
    edges = [(k.front_end, k.back_end) for k in cluster.links] + [t.between for t in cluster.ties]
    known = {name: {end for edge in edges if name in edge for end in edge} for name in names}
    known[GRID_OPERATOR] = {end for tie in cluster.ties for end in tie.between}
    assert any(len(known[site.name]) < len(names) - 2 for site in cluster.back_ends)
    for _, receiver, fields in heard:
        if receiver != COORDINATOR:
            texts = {x for c, key in places(fields) for x in (key, c[key]) if isinstance(x, str)}
            assert texts & names <= known[receiver]
        if fields["kind"] == "settle" and receiver != GRID_OPERATOR:
            assert all(receiver in moved for moved in fields["transfers"] + fields["trades"])


def numbers(value):
    return {abs(c[key]) for c, key in places(value) if isinstance(c[key], float)}


def test_no_message_holds_a_private_parameter_or_a_batterys_level(runs):
    for simulation, heard in runs.values():
        cluster, private = simulation.plan.cluster, set()
        for site in cluster.front_ends + cluster.back_ends:
            # The page says that a busy back end's flows show its capacity.
            private |= numbers(site.model_dump(exclude={"capacity_mw"}))
        for site in cluster.back_ends:
            private |= {c.result.battery_mwh for c in closing_records(simulation, site.name)}
        private = {value for value in private if value % 1}  # a round number proves nothing
        assert len(private) > 20
        assert private.isdisjoint(numbers([fields for *_, fields in heard]))


def test_prices_do_give_a_tariff_away_as_the_page_warns(runs):
    for policy, receivers, field in (
        ("lyapunov", [GRID_OPERATOR], "terms"),
        ("adaptive", ["f0", "f1", "f2"], "announce"),
    ):
        simulation, heard = runs[policy]
        tariffs = {
            round(abs(closed.result.buy_price), 9)
            for site in simulation.plan.cluster.back_ends
            for closed in closing_records(simulation, site.name)
        }
        told = [f[field] for _, to, f in heard if f["kind"] == "offer" and to in receivers]
        assert len(tariffs & {round(value, 9) for value in numbers(told)}) > 3
