"""The README and the guides do what they say. live/test_live_processes.py follows the live one."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.containers import REPOSITORY
from tests.guides import assert_printed, blocks, commands
from tests.studies.commands import wattmesh

# These options give the same results in less time.
ONE_BY_ONE = ["--jobs=1", "--solver=direct"]
QUICKER = {"run": ["--in-process", "--solver=direct"], "compare": ONE_BY_ONE, "size": ONE_BY_ONE}


@pytest.mark.parametrize("page", ["README.md", "docs/guides/one-site.md", "docs/guides/cluster.md"])
def test_a_reader_can_follow(page, tmp_path, monkeypatch):
    def run(program, first, *rest):
        if program == "cd":
            monkeypatch.chdir(first)
        elif program == "python":
            subprocess.run([sys.executable, REPOSITORY / first, *rest], check=True)
        elif program not in ("python3", "pip"):  # those install it
            assert program == "wattmesh"
            done = wattmesh(first, *rest, *QUICKER.get(first, ()))
            assert done.status == 0 and "warning:" not in done.err.lower(), done.err
            return done.out
        return ""

    monkeypatch.chdir(tmp_path)
    output, quotes = "", 0
    for language, text in blocks(page):
        if language == "toml":
            with Path(re.match(r"# ([\w.]+)", text)[1]).open("a", encoding="utf-8") as file:
                file.write(text)
        elif language == "sh":
            output = "".join(run(*words) for words in commands(text))
        elif language == "csv":
            assert any(path.read_text().startswith(text) for path in Path().glob("*.csv"))
        else:
            assert_printed(text, output)
            quotes += 1
    pages = re.findall(r"`([\w/]+\.html)`", (REPOSITORY / page).read_text("utf-8"))
    assert quotes and pages and all(Path(name).exists() for name in pages)
