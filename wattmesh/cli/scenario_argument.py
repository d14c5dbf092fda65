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
    scenario = demo_scenario(overrides) if path is None else load_scenario(path, overrides, live)
    for kind, messages in (("warning", scenario.warnings), ("note", scenario.notes)):
        for message in messages:
            print(f"{kind}: {message}", file=sys.stderr)
    return scenario
