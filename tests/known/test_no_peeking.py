"""Through the agents: a value changes nothing that was decided before the site was told of it."""

import numpy as np
import pytest

from tests.known.helpers import HEEDS_EVERYTHING, PEAK, described, hourly_file
from wattmesh import api
from wattmesh.hosts.simulator.faults import Faults, Outage
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.plan import make_plan
from wattmesh.protocol.codec import encode, pack
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.contenders import run_named

PRICES = [60 + 40 * np.sin(hour / 3) + hour % 5 for hour in range(120)]
POLICIES = pytest.mark.parametrize("policy", [HEEDS_EVERYTHING, None], ids=["heeds", "adaptive"])


def loaded(folder, overrides=None, **keys):
    control = {"policy": "adaptive", "solver": "direct", "max_iterations": 4}
    return build_scenario(described(**keys) | {"control": control}, folder, overrides or {})


def decisions(scenario, policy):
    tables = run_named("custom" if policy else "adaptive", scenario, policy)
    assert audit_tables(tables).passed
    levels = [tables.back_ends[name] for name in ("battery_mwh", "queue_mwh")]
    return np.hstack([*levels, tables.front_ends["queue_mwh"]])


def assert_unseen_until(slot, one, other, policy):
    one, other = decisions(one, policy), decisions(other, policy)
    assert one[:slot].tolist() == other[:slot].tolist()
    if policy:
        assert one[slot].tolist() != other[slot].tolist()


@POLICIES
@pytest.mark.parametrize("as_hint", [False, True])
@pytest.mark.parametrize(
    ("start", "changed", "published"),
    [("2025-03-30", 23, 12), ("2025-10-26", 25, 14), ("2025-10-25", 48, 13)],
)
def test_a_day_ahead_value_is_unseen_until_it_is_published(
    tmp_path, policy, as_hint, start, changed, published
):
    def with_price(price):
        values = [price if hour == changed else value for hour, value in enumerate(PRICES)]
        given = hourly_file(tmp_path, start, values) | {"known": "day-ahead"}
        given = {"value": PRICES[:27], "forecast": given} if as_hint else given
        return loaded(tmp_path, start=start, slots=27, buy_price=given, import_limit_mw=15)

    assert_unseen_until(published, with_price(50), with_price(90_000), policy)


@POLICIES
@pytest.mark.parametrize("value", [5, 90])
def test_a_one_off_rule_is_unseen_until_its_notice(tmp_path, policy, value):
    rule = {"start": "2025-06-13T12:00", "end": "2025-06-13T15:00", "notice_minutes": 180}

    def with_rule(value):
        given = {"value": 40, "schedule": [rule | {"value": value}]}
        return loaded(tmp_path, slots=18, buy_price=PEAK, capacity_mw=given)

    assert_unseen_until(9, with_rule(40), with_rule(value), policy)


@POLICIES
def test_a_shorter_run_begins_as_the_longer_one(tmp_path, policy):
    given = hourly_file(tmp_path, "2025-06-13", PRICES) | {"known": "day-ahead", "offset": PEAK}
    whole, cut = (loaded(tmp_path, {"time.slots": n}, slots=30, buy_price=given) for n in (30, 16))
    assert decisions(whole, policy)[:16].tolist() == decisions(cut, policy).tolist()


def test_knowledge_is_in_no_message_and_outlives_a_crash(tmp_path):
    values = [*PRICES[:40], 123.456789, *PRICES[41:]]
    given = hourly_file(tmp_path, "2025-06-13", values) | {"known": "day-ahead"}
    plan = make_plan(loaded(tmp_path, slots=22, buy_price=given), snapshot_slots=4)
    sent = []

    def tap(_, send):
        sent.append(encode(send.message))
        return [send]

    def settlements(faults):
        simulation = Simulation(plan, faults, policy=HEEDS_EVERYTHING, tap=tap).run()
        store = simulation.processes["east"].disk
        return simulation, [fields["result"] for _, fields in store.fields("closed")]

    calm, wanted = settlements(Faults())
    crashes = tuple(
        Outage("east", at, at + 0.2) for at in (calm.settled_at[14], calm.settled_at[-2])
    )
    shaken, found = settlements(Faults(outages=crashes))
    assert len(wanted) == 22 and found == wanted and shaken.now > calm.now
    secret = np.array(123.456789, dtype=">f8").tobytes()
    told = pack(next(s for s in plan.specs if s.known).observation(13))
    assert secret in told and not any(secret in message for message in sent)


def test_a_folder_is_replayed_without_its_files(tmp_path):
    given = hourly_file(tmp_path, "2025-06-13", PRICES) | {"known": "day-ahead"}
    scenario = api.build(described(slots=16, buy_price=given), folder=tmp_path)
    api.run(scenario, HEEDS_EVERYTHING, out=tmp_path / "run")
    (tmp_path / "prices.csv").unlink()
    assert api.replay(tmp_path / "run", policy=HEEDS_EVERYTHING).ok
