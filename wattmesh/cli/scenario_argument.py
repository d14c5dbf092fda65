"""Loads the scenario that a command was given."""

import sys
from collections.abc import Mapping
from pathlib import Path

from wattmesh.inputs.demo import demo_scenario
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.scenario import Scenario


def load_for_command(
    path: Path | None, overrides: Mapping[str, object] = {}, live: bool = False
) -> Scenario:
    """None is the demo. Warnings and notes go to standard error."""
    scenario = load_quietly(path, overrides, live)
    print_remarks(scenario)
    return scenario


def load_quietly(
    path: Path | None, overrides: Mapping[str, object] = {}, live: bool = False
) -> Scenario:
    return demo_scenario(overrides) if path is None else load_scenario(path, overrides, live)


def print_remarks(scenario: Scenario) -> None:
    for kind, messages in (("warning", scenario.warnings), ("note", scenario.notes)):
        for message in messages:
            print(f"{kind}: {message}", file=sys.stderr)
