"""Runs a command connector's `safe_command` when it is due, whether or not the agent still lives.

    python watchdog.py FILE TOKEN

The file lists what is to be run and when. The agent replaces it with each set-point, and so puts
the first step off. This is a process of its own, which imports nothing of wattmesh's. It ends when
the agent has gone and no step is left, or when the file has another's token.
"""

import json
import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

_LOOK_SECONDS = 1.0
_ATTEMPTS = 5
_TAIL_BYTES = 2_000


def run(
    command: Sequence[str], text: str, folder: str, seconds: float, variables: Mapping[str, str]
) -> tuple[int | None, str]:
    """Its exit status, or None if it ran out of time; and the end of its standard error."""
    # Files, since a pipe would let a program that reads nothing, or its child, hold us up.
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as errors:
        given.write(f"{text}\n".encode())
        given.seek(0)
        process = subprocess.Popen(
            command,
            stdin=given,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            cwd=folder,
            env=variables,
            start_new_session=True,
        )
        try:
            status = process.wait(seconds)
        except subprocess.TimeoutExpired:
            status = None
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        errors.seek(max(0, errors.seek(0, os.SEEK_END) - _TAIL_BYTES))
        return status, errors.read().decode(errors="replace")


def watch(path: Path, token: str) -> None:
    done_at, failures, agent = 0.0, 0, [sys.stdin]
    while (plan := json.loads(path.read_bytes()))["token"] == token:
        steps = [step for step in plan["steps"] if step["at"] > done_at]
        if due := [step for step in steps if step["at"] <= time.time()]:
            status, text = None, json.dumps(due[-1]["input"])
            with suppress(OSError):
                status, _ = run(plan["command"], text, plan["folder"], plan["seconds"], os.environ)
            failures = 0 if status == 0 else (failures + 1) % _ATTEMPTS
            if not failures:
                done_at = due[-1]["at"]
                continue
        elif not steps and not agent:
            return
        waits = [step["at"] - time.time() for step in steps if not due]
        if select.select(agent, [], [], max(0.0, min([_LOOK_SECONDS, *waits])))[0]:
            agent = agent if os.read(sys.stdin.fileno(), 4_096) else []


if __name__ == "__main__":
    watch(Path(sys.argv[1]), sys.argv[2])
