"""What `audit` and `check` print."""

from pathlib import Path

from ..studies.audit import Audit


def print_audit(folder: Path, audit: Audit) -> None:
    for check in audit.checks:
        if not check.faults:
            print(f"ok      {check.name}")
            continue
        print(f"FAILED  {check.name}: {check.faults:,} of {check.compared:,} comparisons")
        for example in check.examples:
            print(f"          {example}")
        if check.faults > len(check.examples):
            print(f"          and {check.faults - len(check.examples):,} more")
    for note in audit.notes:
        print(f"note    {note}")
    compared = sum(check.compared for check in audit.checks)
    verdict = f"passed ({compared:,} comparisons)" if audit.passed else "failed"
    print(f"{folder}: the audit {verdict}.")
