"""Random faults on both clocks, and proof that the checks notice what they are there to notice."""

import pytest

from tests.clusters import random_document
from tests.seeds import run_seed, small_plan, what_happened
from wattmesh.agents.accounts import SiteAccounts
from wattmesh.agents.back_end import BackEndAgent
from wattmesh.agents.site import SiteAgent
from wattmesh.coordinator.machine import Coordinator
from wattmesh.coordinator.succession import Succession
from wattmesh.hosts.simulator.checks import Violation, check
from wattmesh.hosts.simulator.faults import Faults
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.model.back_end import BackEndModel
from wattmesh.model.front_end import FrontEndModel
from wattmesh.protocol.events import Exit, Issue, Persist
from wattmesh.storage.journal_tables import collect

SEEDS_PER_TEST = 100


@pytest.mark.parametrize("first", range(0, 200, SEEDS_PER_TEST))
def test_every_promise_survives_random_faults(first):
    happened = set()
    for seed in range(first, first + SEEDS_PER_TEST):
        happened.update(+what_happened(run_seed(seed)))
    faults = {"crashes", "freezes", "lost", "duplicated", "late", "slots rebuilt"}
    assert happened >= faults | {"slots without someone", "site slots fallback", "site slots idle"}
    assert happened >= {"site slots lost with flows", "site slots on standing routes"}


@pytest.mark.parametrize(("policy", "solver"), [("lyapunov", "highs"), ("adaptive", "direct")])
def test_what_a_policy_has_learned_survives_restarts_bit_for_bit(policy, solver):
    document = random_document(4, slots=60, policy=policy, solver=solver, max_iterations=2)
    document["time"]["slot_minutes"] = 30
    plan = small_plan(document, snapshot_slots=7)
    faults = Faults(end=500, crash_on_write=0.06, longest=1)
    disturbed, undisturbed = Simulation(plan, faults).run(), Simulation(plan, Faults()).run()
    assert disturbed.counts["crashes"] > 10 and disturbed.settled_at[-1] < faults.end
    check(disturbed, undisturbed)
    ours, theirs = (
        collect({name: process.disk for name, process in simulation.processes.items()})
        for simulation in (disturbed, undisturbed)
    )
    for column, values in ours.back_ends.items():
        assert values.tobytes() == theirs.back_ends[column].tobytes()


def test_a_seed_always_gives_the_same_run():
    first, second = run_seed(5), run_seed(5)
    assert first.counts == second.counts and first.counts["messages"] > 0
    assert first.issued == second.issued and first.settled_at == second.settled_at


def announce_before_the_ledger_write(patch):
    handle = Coordinator.handle

    def writing_with_the_next_event(self, event):
        outputs, owed = handle(self, event), vars(self).get("owed", [])
        self.owed = [output for output in outputs if type(output) is Persist]
        if any(type(output) is Exit for output in outputs):
            return owed + outputs
        return owed + [output for output in outputs if type(output) is not Persist]

    patch.setattr(Coordinator, "handle", writing_with_the_next_event)


def report_before_journalling_the_observation(patch):
    handle = SiteAgent.handle

    def writing_with_the_decision(self, event):
        outputs = vars(self).pop("owed", []) + handle(self, event)
        writes = [output for output in outputs if type(output) is Persist]
        if writes and writes[-1].record.kind == "seen":
            self.owed = writes
            return [output for output in outputs if type(output) is not Persist]
        return outputs

    patch.setattr(SiteAgent, "handle", writing_with_the_decision)


def as_if_nothing_were_settled(model, now, reported, counts):
    return model.decide(now, {}, counts)


def front_end_fallback_that_ignores_possible_transfers(patch):
    patch.setattr(FrontEndModel, "fallback", as_if_nothing_were_settled)


def back_end_fallback_that_ignores_possible_transfers(patch):
    patch.setattr(BackEndModel, "fallback", as_if_nothing_were_settled)


def forget_the_last_flows_in_a_snapshot(patch):
    take = SiteAccounts.snapshot_if_due

    def forgetful(self):
        snapshot = take(self)
        return snapshot and snapshot.model_copy(update={"last_flows_mwh": {}})

    patch.setattr(SiteAccounts, "snapshot_if_due", forgetful)


def never_repeat_set_points(patch):
    handle = SiteAgent.handle

    def once(self, event):
        return [o for o in handle(self, event) if not (type(o) is Issue and o.repeat)]

    patch.setattr(SiteAgent, "handle", once)


def never_take_an_absent_agent_back(patch):
    greet = Coordinator._greet

    def unforgiving(self, agent, slot):
        missing = set(self._missing)
        greet(self, agent, slot)
        self._missing = missing

    patch.setattr(Coordinator, "_greet", unforgiving)


def take_over_without_asking(patch):
    patch.setattr(Succession, "recall", lambda *_: [])


def drive_a_battery_whose_level_is_lost(patch):
    patch.setattr(SiteAccounts, "is_battery_lost", False)


def forget_work_that_is_heard_of_late(patch):
    patch.setattr(
        BackEndAgent, "_found_mwh", lambda self: dict.fromkeys(self._routes.handed_mwh(), 0.0)
    )


# To save time, a search may start shortly before the first seed that shows its bug.
SIMULATED_CLOCK, WALL_CLOCK = range(0, 600, 2), range(1, 600, 2)
AT_THE_LIMITS = range(5, 3000, 10)


@pytest.mark.parametrize(
    ("plant", "seeds", "finding"),
    [
        (announce_before_the_ledger_write, WALL_CLOCK[38:], None),
        (report_before_journalling_the_observation, WALL_CLOCK[10:], None),
        (front_end_fallback_that_ignores_possible_transfers, AT_THE_LIMITS, "a queue"),
        (back_end_fallback_that_ignores_possible_transfers, AT_THE_LIMITS[22:], "a queue"),
        (forget_the_last_flows_in_a_snapshot, SIMULATED_CLOCK, "differs from an undisturbed run"),
        (never_repeat_set_points, WALL_CLOCK, "no set-points"),
        (never_take_an_absent_agent_back, WALL_CLOCK, "no recovery"),
        (take_over_without_asking, WALL_CLOCK[20:], "from nowhere|trades differ"),
        (drive_a_battery_whose_level_is_lost, WALL_CLOCK[17:], "a lost battery"),
        (forget_work_that_is_heard_of_late, WALL_CLOCK[8:], "work handed over"),
    ],
)
def test_a_planted_bug_is_caught_and_its_seed_is_named(monkeypatch, plant, seeds, finding):
    with monkeypatch.context() as patch, pytest.raises(Violation, match=finding) as caught:
        plant(patch)
        for seed in seeds:
            run_seed(seed)
    assert f"--first {seed} " in caught.value.__notes__[0]
    run_seed(seed)  # without the bug, the same seed passes
