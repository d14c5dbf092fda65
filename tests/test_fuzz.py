"""A few seeded cases of the fuzzer, in a process of their own for the cap on memory."""

import re
import subprocess
import sys

import pytest

from tests.containers import REPOSITORY


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_damaged_input_ends_in_a_value_or_a_clear_error():
    command = [sys.executable, "-m", "tests.fuzz", "--first=500", "--cases=150"]
    ended = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    for target in ("series", "stamps", "traces", "messages"):
        # If all were refused, the damage would never reach the depths of a parser.
        assert re.search(rf"^{target} read=[1-9]\d* refused=[1-9]", ended.stdout, re.MULTILINE)
