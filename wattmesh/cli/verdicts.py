"""What `audit` and `check` print."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from wattmesh.inputs.known_report import known_lines
from wattmesh.inputs.scenario import Scenario
from wattmesh.studies.audit import Audit
from wattmesh.studies.results import Condition


def print_audit(folder: Path, audit: Audit, brief: bool = False) -> None:
    for check in audit.checks:
        if not check.faults:
            if check.is_listed and not brief:
                print(f"ok      {check.name}")
            continue
        print(f"FAILED  {check.name}: {check.faults:,} of {check.compared:,} comparisons")
        for example in check.examples:
            print(f"          {example}")
        if check.faults > len(check.examples):
            print(f"          and {check.faults - len(check.examples):,} more")
    compared = sum(check.compared for check in audit.checks)
    verdict = f"passed ({compared:,} comparisons)" if audit.passed else "failed"
    print(f"{folder}: the audit {verdict}.")
    for note in audit.notes:
        print(f"  {note}")


def print_scenario(scenario: Scenario) -> None:
    cluster, timeline = scenario.cluster, scenario.timeline
    counts = {
        "front end": len(cluster.front_ends),
        "back end": len(cluster.back_ends),
        "link": len(cluster.links),
        "tie": len(cluster.ties),
    }
    listed = ", ".join(f"{count} {kind}{'s' * (count != 1)}" for kind, count in counts.items())
    if not cluster.front_ends and not cluster.ties:
        listed = "one site" if len(cluster.back_ends) == 1 else f"{len(cluster.back_ends)} sites"
    slots = "Slots" if timeline.slots is None else f"{timeline.slots:,} slots"
    print(f"{scenario.name}: {listed}")
    print(
        f"{slots} of {timeline.slot_minutes:g} minutes from "
        f"{timeline.local_time(0):%Y-%m-%d %H:%M} ({timeline.timezone})\n\nSeries"
    )
    for report in scenario.series_reports:
        print(f"  {report.describe()}")
        if advice := report.jobs and report.jobs.advice():
            print(textwrap.indent(textwrap.fill(advice, 92), " " * 4))
    for name, feeds in scenario.live.feeds.items():
        for key in feeds:
            print(f"  {name}.{key}: a live source, which is read only in a run")
    if lines := list(known_lines(scenario)):
        print("\nKnown ahead, beside plain numbers", *lines, sep="\n  ")


def print_conditions(conditions: Sequence[Condition]) -> None:
    print("\nThe conditions of the paper's Proposition 1")
    for condition in conditions:
        verdict = "holds" if condition.holds else "fails"
        print(f"  {condition.name}: {verdict}\n    {condition.statement}.")
        for finding in condition.findings:
            print(f"    - {finding}")
        if not condition.holds:
            print(textwrap.indent(textwrap.fill(condition.consequence, 92), " " * 4))
    failing = [condition.name for condition in conditions if not condition.holds]
    verdict = (
        f"Proposition 1 does not apply ({'; '.join(failing)}). Without its limits, the paper's "
        "method could take a queue or a battery out of range, and Proposition 2's bound is not "
        "assured. wattmesh keeps the limits in every slot, so every level stays in range."
        if failing
        else "Proposition 1 applies: under lyapunov no queue or battery limit ever binds, and "
        "Proposition 2 bounds the long-run cost above the offline optimum."
    )
    print(f"\n{textwrap.fill(verdict, 96)}\n")
