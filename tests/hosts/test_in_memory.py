"""A run in memory skips checks, records and even messages. None of that may change its tables."""

from dataclasses import fields

import numpy as np
import pytest

from tests.clusters import random_document
from wattmesh.hosts.bus import run_nodes
from wattmesh.hosts.local_run import run_in_memory
from wattmesh.hosts.node import memory_node
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.protocol.codec import decode, encode, pack, unpack
from wattmesh.protocol.events import Persist, Send
from wattmesh.protocol.records import RECORD
from wattmesh.storage import table_stores
from wattmesh.storage.journal_tables import collect


def validate(_, outputs):
    """Validation accepts every message and record, and changes no bit of it."""
    for output in outputs:
        if type(output) is Send:
            assert pack(decode(encode(output.message))) == pack(output.message)
        elif type(output) is Persist:
            stored = pack(output.record)
            assert pack(RECORD.validate_python(unpack(stored))) == stored


@pytest.mark.parametrize("is_linked", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_it_gives_the_tables_of_a_run_with_every_check_and_record(seed, is_linked, monkeypatch):
    monkeypatch.setattr(table_stores, "_SLOTS_AT_ONCE", 4)
    document = random_document(seed, slots=11, solver="direct")
    if seed % 2:
        document["back_end"][0]["peak_charge"] = 5_000
    if not is_linked:
        document |= {"link": [], "tie": []}
        if seed < 2:
            document["front_end"][0]["demand_mw"] = 0
    scenario = build_scenario(document)
    nodes = [memory_node(spec) for spec in make_plan(scenario).specs]
    for node in nodes:
        node.listeners.append(validate)
    run_nodes(nodes)
    assert not any(node.dropped for node in nodes)
    full, quick = collect({node.name: node.store for node in nodes}), run_in_memory(scenario)
    assert (quick.cluster, quick.seconds > 0) == (full.cluster, True)
    for name in {field.name for field in fields(full)} - {"run", "cluster", "seconds"}:
        np.testing.assert_equal(getattr(quick, name), getattr(full, name), name)
