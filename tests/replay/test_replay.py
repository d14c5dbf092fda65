import json
import random
import shutil
import subprocess
import sys
from functools import partial

import pytest
from typer.testing import CliRunner

from tests.clusters import RANDOM_POLICY, one_site_document
from tests.features import document_with_everything
from tests.seeds import run_seed, seed_policy, small_plan
from tests.traces import frames_of, mutate, trace_of
from wattmesh.cli.app import app
from wattmesh.cli.commands.replay import command as replay_command
from wattmesh.cli.commands.trace import command as trace_command
from wattmesh.coordinator.machine import Coordinator
from wattmesh.hosts.simulator.faults import Faults
from wattmesh.hosts.simulator.simulation import Simulation
from wattmesh.model import battery
from wattmesh.model.curves import PriceCurve
from wattmesh.model.errors import InputError, RunError
from wattmesh.model.solvers.checked import CheckedSolver
from wattmesh.protocol.events import Received
from wattmesh.replay.recompute import replay
from wattmesh.storage.run_folder import trace_path

SITE = '[red]<b>&"x'


def one_site_run(folder, policy=None, slots=3):
    """The back end asks for all 10 MWh in the first slot, and the front end has 4."""
    document = one_site_document(
        slots, {"demand_mw": 4}, {"name": SITE}, v=0.01, solver="direct", max_iterations=2
    )
    document["link"][0]["back_end"] = SITE
    plan = small_plan(document, tolerance=1e-9, textbook_penalty=1.0)
    return Simulation(plan, Faults(), policy=policy, folder=folder).run()


@pytest.fixture
def simulation(tmp_path):
    return one_site_run(tmp_path)


def wattmesh(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def change_message(path, kind, slot, iteration, change):
    frames = frames_of(path.read_bytes())
    for _, _, outputs in (entry for entries in frames[1:] for entry in entries):
        for message in (output[2] for output in outputs if output[0] == "Send"):
            if [message.get(k) for k in ("kind", "slot", "iteration")] == [kind, slot, iteration]:
                result = change(message)
    path.write_bytes(trace_of(frames))
    return result


def test_every_message_and_record_is_confirmed(tmp_path, simulation):
    result = replay(tmp_path)
    assert result.ok and result.notes == () and len(result.processes) == 3
    assert result.messages == simulation.counts["messages"]
    assert result.records == sum(len(p.disk.records) for p in simulation.processes.values())


def test_runs_with_restarts_and_deadlines_replay(tmp_path):
    restarts = 0
    for seed in range(8):
        run_seed(seed, tmp_path / str(seed))
        result = replay(tmp_path / str(seed), policy=seed_policy(seed))
        assert result.ok, (seed, result)
        restarts += result.restarts
    assert restarts > 10


def test_pieces_replay_alone_from_files_under_any_names(tmp_path):
    seed = next(s for s in range(3, 999, 10) if run_seed(s).counts["crashes"] > 10)
    run_seed(seed, tmp_path / "whole")
    (tmp_path / "kept").mkdir()
    kept = 0
    for path in (tmp_path / "whole").rglob("*.trace"):
        frames = frames_of(path.read_bytes())
        starts = [i for i, content in enumerate(frames) if isinstance(content, dict)]
        for start, end in list(zip(starts, [*starts[1:], None], strict=True))[-2:]:
            kept += 1
            (tmp_path / "kept" / f"{-kept}.trace").write_bytes(trace_of(frames[start:end]))
    result = replay(tmp_path / "kept")
    assert result.ok and result.restarts == kept - len(result.processes) > 0
    assert 0 < result.messages < replay(tmp_path / "whole").messages


def test_one_trace_alone(tmp_path, simulation):
    alone = tmp_path / "alone"
    alone.mkdir()
    path = shutil.move(trace_path(tmp_path, SITE), alone)
    assert replay(alone, SITE) == replay(path) and replay(path).processes == (SITE,)
    assert "no trace here of 'coordinator', 'front'" in replay(alone).notes[0]
    with pytest.raises(InputError, match=r"no trace here is of 'frnot'.*'front'"):
        replay(tmp_path, "frnot")


def test_the_first_difference_is_named(tmp_path, simulation):
    def nudge(message):
        true = message["terms"]["front"][1]
        message["terms"]["front"][1] = wrong = true * (1 + 1e-7)
        return wrong, true

    wrong, true = change_message(trace_path(tmp_path, SITE), "answer", 1, 2, nudge)
    change_message(trace_path(tmp_path, "front"), "proposal", 2, 1, lambda m: m.update(round=9))
    first, later = replay(tmp_path).differences
    assert (first.agent, first.slot, first.iteration, first.field) == (SITE, 1, 2, "terms.front[1]")
    assert (first.recorded, first.replayed, later.agent) == (wrong, true, "front")
    result = wattmesh("replay", tmp_path)
    assert isinstance(result.exception, RunError)
    assert result.stdout.startswith(
        f"First difference: {SITE!r}, slot 1, iteration 2, answer to 'front', field "
        f"terms.front[1]: recorded {wrong!r}, replayed {true!r}\n"
    )


def test_a_changed_journal_record_is_not_blamed_on_another_library(tmp_path, simulation):
    path = trace_path(tmp_path, "front")
    frames = frames_of(path.read_bytes())
    frames[0]["versions"]["highspy"] = "0.1"
    outputs = [output for entries in frames[1:] for entry in entries for output in entry[2]]
    closed = next(o[1] for o in outputs if o[0] == "Persist" and o[1]["kind"] == "closed")
    closed["result"]["queue_mwh"] = 99.0
    path.write_bytes(trace_of(frames))
    result = replay(tmp_path)
    assert (result.difference.subject, result.difference.slot) == ("closed record", 0)
    assert (result.difference.field, result.difference.recorded) == ("result.queue_mwh", 99.0)
    assert result.notes == ()


def test_rounding_is_told_from_a_difference_and_the_replay_goes_on(tmp_path, simulation):
    def nudge(message):
        message["terms"]["front"][1] *= 1 + 2**-52

    change_message(trace_path(tmp_path, SITE), "answer", 1, 2, nudge)
    result = replay(tmp_path)
    assert (result.ok, result.identical, result.rounded) == (True, False, 1)
    assert result.messages == simulation.counts["messages"]
    done = wattmesh("replay", tmp_path)
    assert done.exit_code == 0 and done.stdout.startswith("The same but for rounding: ")
    assert "another kind of processor" in done.stderr
    exact = wattmesh("replay", tmp_path, "--exact")
    assert isinstance(exact.exception, RunError)
    assert exact.stdout.startswith(f"First difference (rounding): {SITE!r}, slot 1, iteration 2")
    change_message(trace_path(tmp_path, SITE), "answer", 2, 1, lambda m: m.update(agreed=True))
    assert (replay(tmp_path).difference.slot, replay(tmp_path).difference.field) == (2, "agreed")


def jitter(patch, size):
    """Another machine, whose solver, curves and sums are each off by a share of themselves."""
    rng, flows, steps = random.Random(0), CheckedSolver.flows, PriceCurve.steps.__func__

    def off(value):
        return value * (1 + size * rng.uniform(-1, 1))

    patch.setattr(CheckedSolver, "flows", lambda *given: list(map(off, flows(*given))))
    patch.setattr(battery, "next_level", lambda *given, true=battery.next_level: off(true(*given)))
    shifted = classmethod(lambda cls, a, b, prices: steps(cls, a, b, sorted(map(off, prices))))
    patch.setattr(PriceCurve, "steps", shifted)


@pytest.mark.parametrize("policy", ["adaptive", "lyapunov"])
def test_last_digits_never_grow_into_a_difference_but_a_small_bug_is_one(tmp_path, policy):
    document = document_with_everything(3, 40, solver="direct", policy=policy)
    simulation = Simulation(small_plan(document, snapshot_slots=8), Faults(), folder=tmp_path).run()
    assert replay(tmp_path, exact=True).identical
    with pytest.MonkeyPatch.context() as patch:
        jitter(patch, 1e-11)
        result = replay(tmp_path)
    assert result.ok and result.rounded > 1000 and result.messages == simulation.counts["messages"]
    with pytest.MonkeyPatch.context() as patch:
        jitter(patch, 1e-5)
        found = replay(tmp_path).difference
    assert found.slot == 0 and not found.is_rounding


def test_a_changed_policy_shows_in_a_trace_of_this_release(tmp_path, monkeypatch):
    document = document_with_everything(3, 4, solver="direct", policy="adaptive")
    Simulation(small_plan(document), Faults(), folder=tmp_path).run()
    monkeypatch.setattr("wattmesh.model.policies.adaptive.back_end.IMPATIENCE", 0.0021)
    found = replay(tmp_path).difference
    assert (found.subject, found.field[:18]) == ("seen record", "queue_curve.prices")


def test_a_machines_error_is_reproduced(tmp_path, monkeypatch):
    handle = Coordinator.handle

    def failing(self, event):
        if isinstance(event, Received) and event.message.slot == 1:
            raise ZeroDivisionError("planted")
        return handle(self, event)

    one_site_run(tmp_path / "good")
    monkeypatch.setattr(Coordinator, "handle", failing)
    with pytest.raises(ZeroDivisionError):
        one_site_run(tmp_path / "bad")
    notes = replay(tmp_path / "bad", "coordinator").notes
    assert notes[0].endswith("failed in slot 1, and does so again: ZeroDivisionError: planted")
    assert replay(tmp_path / "good").difference.replayed == "ZeroDivisionError: planted"


def test_a_custom_policy_must_be_given_again(tmp_path):
    one_site_run(tmp_path, RANDOM_POLICY)
    with pytest.raises(InputError, match=r"policy of its own \(tests.clusters.RandomFrontEnd"):
        replay(tmp_path)
    assert replay(tmp_path, policy=RANDOM_POLICY).ok and replay(tmp_path, "coordinator").ok


@pytest.mark.parametrize("command", ["replay", "trace"])
def test_a_cut_is_a_note_and_damage_is_an_error(tmp_path, simulation, command):
    path = trace_path(tmp_path, "front")
    data = path.read_bytes()
    path.write_bytes(data[:-5])
    result = wattmesh(command, tmp_path)
    assert result.exit_code == 0 and f"{path} is cut short at byte " in result.stderr
    path.write_bytes(data[:-5] + bytes(255 - byte for byte in data[-5:]))
    error = wattmesh(command, tmp_path).exception
    assert isinstance(error, RunError) and f"{path}: damaged at byte " in str(error)


def test_a_slot_shows_its_iterations_and_what_settlement_changed(tmp_path, simulation):
    lines = wattmesh("replay", tmp_path, "--slot", 0).stdout.splitlines()
    assert lines[0] == "Slot 0: truncated, iterations: 2"
    rows = [line.split()[4:] for line in lines if line.startswith(f"  work front -> {SITE} ")]
    assert len(rows) == 4  # the offer, two iterations and the settlement
    assert rows[1] == ["0", "10", "-10", "1"]
    assert rows[3] == ["0", "10", "4", "4", "-6"]
    for agent in ("front", SITE, "coordinator"):
        alone = wattmesh("replay", tmp_path, "--slot", 0, "--agent", agent).stdout
        assert "Iteration 2" in alone and " -6\n" in alone and "Identical up to slot 0" in alone
    assert "nothing of slot 9" in str(wattmesh("replay", tmp_path, "--slot", 9).exception)


def test_trace_lists_each_message_once_in_order_of_time(tmp_path, simulation):
    def listed(*options):
        lines = wattmesh("trace", tmp_path, "--json", *options).stdout.splitlines()
        return list(map(json.loads, lines))

    def without_times(messages):
        return sorted(json.dumps(message | {"time": None}) for message in messages)

    everything = listed()
    assert len(everything) == simulation.counts["messages"]
    assert [m["time"] for m in everything] == sorted(m["time"] for m in everything)
    chosen = listed("--agent", "front", "--slot", 1, "--kind", "proposal,answer")
    assert [(m["sender"], m["iteration"]) for m in chosen] == [
        (sender, iteration) for iteration in (1, 2) for sender in ("front", SITE)
    ]
    table = wattmesh("trace", tmp_path, "--slot", 1, "--kind", "answer").stdout.splitlines()
    assert [line.split()[2:7] for line in table[1:]] == [
        ["1", iteration, "answer", SITE, "front"] for iteration in "12"
    ]
    trace_path(tmp_path, "front").unlink()  # its peers heard all that it sent
    assert without_times(listed()) == without_times(everything)
    assert "Use hello, upgrade, open" in str(
        wattmesh("trace", tmp_path, "--kind", "helo").exception
    )


def test_trace_ends_quietly_when_its_reader_leaves(tmp_path):
    one_site_run(tmp_path, slots=100)
    command = [sys.executable, "-m", "wattmesh", "trace", tmp_path, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert json.loads(process.stdout.readline())["kind"] == "hello"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_what_is_not_one_runs_traces_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        replay(tmp_path / "absent")
    with pytest.raises(InputError, match=r"holds no \.trace file"):
        replay(tmp_path)
    with pytest.raises(InputError, match="is not a trace"):
        replay(__file__)
    one_site_run(tmp_path)
    frames = frames_of(trace_path(tmp_path, "front").read_bytes())
    frames[0]["config"]["run"]["id"] = "other"
    (tmp_path / "other.trace").write_bytes(trace_of(frames))
    with pytest.raises(InputError, match="more than one run"):
        replay(tmp_path)


def test_nothing_behind_true_checksums_causes_a_traceback(tmp_path, simulation, capsys):
    rng, outcomes = random.Random(0), set()
    traces = [path.read_bytes() for path in sorted(tmp_path.rglob("*.trace"))]
    for _ in range(150):
        frames = frames_of(rng.choice(traces))
        mutate(frames, rng)
        (path := tmp_path / "fuzzed.trace").write_bytes(trace_of(frames))
        for command in (partial(replay_command, path, slot=2), partial(trace_command, path)):
            try:
                outcomes.add(command())
            except (InputError, RunError) as error:
                outcomes.add(type(error))
            assert "\x1b" not in "".join(capsys.readouterr())
    assert outcomes >= {None, RunError}
