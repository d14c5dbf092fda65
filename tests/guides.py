"""Reads a page of the docs as a reader follows it: files to save, commands, and their output."""

import re
import shlex

import pytest

from tests.containers import REPOSITORY

NUMBER = r"\d[\d,]*(?:\.\d+)?"


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", (REPOSITORY / page).read_text("utf-8"))


def commands(text):
    return [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]


def assert_printed(quoted, output):
    """The words must be the same. A figure may move by a tenth, as the policy is improved."""

    def figures(line):
        return [float(figure.replace(",", "")) for figure in re.findall(NUMBER, line)]

    def words(line):
        return re.sub(NUMBER, "#", line).split()

    for line in quoted.splitlines():
        printed = [figures(other) for other in output.splitlines() if words(other) == words(line)]
        assert pytest.approx(figures(line), rel=0.1) in printed, f"{line}\nis not in\n{output}"
