import json
import os
import signal
import subprocess
import sys

import pytest

from tests.connectors.sites import connected
from tests.processes import wait_for
from wattmesh.model.errors import InputError

# An agent's part, with a set-point that lapses in a second and a cap that lasts a little longer.
AGENT = """
import sys, time
from pathlib import Path
from types import SimpleNamespace
from wattmesh.live.connectors.base import Cap, Instruction, Site
from wattmesh.live.connectors.command import Command, Settings

site = Site(SimpleNamespace(role="front_end"), "command", True, 1.0, state_folder=Path())
settings = Settings(command=["true"], safe_command=["./keep", "safe.jsonl"])
now = time.time()
cap = Cap(now, now + 1.5, "import limit", run_mw=3.0)
Command(settings, site).apply(Instruction({"site": "hall", "id": "7"}, now, now, now + 1, (cap,)))
print("applied", flush=True)
time.sleep(600)
"""


def script(folder, name, body):
    (folder / name).write_text(f"#!/bin/sh\n{body}\n")
    (folder / name).chmod(0o755)


def lines(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def fault(cluster):
    return cluster.status()["connectors"]["command"]["fault"]


def test_a_program_gets_each_set_point_without_a_shell(tmp_path):
    script(tmp_path, "keep", 'cat >> "$1"')
    name = "$(touch pwned); *.jsonl"
    own = {"kind": "command", "command": ["./keep", name], "timeout_seconds": 100}
    with connected(tmp_path, own | {"safe_command": ["./keep", "safe.jsonl"]}) as cluster:
        cluster.run_applying(0, 1, connector="command")
        points = cluster.set_points("site")
        for given, point in zip(lines(tmp_path / name), points, strict=True):
            assert given.items() > point.items() and given["caps"] == []
        assert lines(tmp_path / "safe.jsonl") == []
    safe = wait_for(lambda: lines(tmp_path / "safe.jsonl"))
    assert safe == [{"site": "site", "last": points[-1]["id"], "cap": None}]
    assert not (tmp_path / "pwned").exists()


def test_a_failure_is_shown_without_its_secret_and_a_hang_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("SITE_TOKEN", "open-sesame")
    script(tmp_path, "fail", 'echo "$TOKEN was refused" >&2; exit 3')
    script(tmp_path, "hang", "sleep 600")
    own = {"kind": "command", "command": ["./fail"], "environment": {"TOKEN": "${SITE_TOKEN}"}}
    hang = {"kind": "command", "name": "hang", "command": ["./hang"], "timeout_seconds": 0.05}
    gone = {"kind": "command", "name": "gone", "command": ["fail"]}
    with connected(tmp_path, own | {"timeout_seconds": 100}, hang, gone) as cluster:
        assert "write ./ before" in cluster.status()["connectors"]["gone"]["fault"]
        cluster.run_to(0, 0.5)
        assert wait_for(lambda: fault(cluster)) == '"./fail" ended with status 3: "... was refused"'
        killed = wait_for(lambda: cluster.status()["connectors"]["hang"]["fault"])
        assert killed.startswith('"./hang" was killed after 0.05 s')


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_safe_command_is_run_for_an_agent_that_is_killed_or_frozen(tmp_path, number):
    script(tmp_path, "keep", 'cat >> "$1"')
    command = [sys.executable, "-c", AGENT]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as agent:
        try:
            assert agent.stdout.readline() == b"applied\n"
            os.kill(agent.pid, number)
            wait_for(lambda: [safe for safe in lines(tmp_path / "safe.jsonl") if not safe["cap"]])
        finally:
            agent.kill()
    steps = json.loads((tmp_path / "connector-command.json").read_text())["steps"]
    assert [step["input"]["cap"] and step["input"]["cap"]["run_mw"] for step in steps] == [3, None]
    # A machine so busy that both were due at once runs only the later.
    assert lines(tmp_path / "safe.jsonl") in ([s["input"] for s in steps[n:]] for n in (0, 1))


@pytest.mark.parametrize(
    ("command", "error"), [("drive.py --now", "No shell"), (["curl", "${KEY}"], "`environment`")]
)
def test_a_command_is_a_list_without_secrets(tmp_path, command, error):
    own = {"kind": "command", "command": command}
    with pytest.raises(InputError, match=error), connected(tmp_path, own):
        pass
