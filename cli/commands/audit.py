"""`wattmesh audit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run.")],
) -> None:
    """Check a run's tables against the physics, its inputs and its summary."""
    from ...studies.audit import audit_folder
    from ..verdicts import print_audit

    audit = audit_folder(folder)
    print_audit(folder, audit)
    if not audit.passed:
        raise Exit(1)
