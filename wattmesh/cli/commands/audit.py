"""`wattmesh audit`."""

from typer import Exit

from wattmesh.cli.study_options import ResultsFolder


def command(folder: ResultsFolder) -> None:
    """Check a run's tables against the physics, its inputs and its summary."""
    from wattmesh.cli.verdicts import print_audit
    from wattmesh.studies.audit import audit_all

    audits = audit_all(folder)
    for path, audit in audits.items():
        print_audit(path, audit, brief=path != folder)
    if not all(audit.passed for audit in audits.values()):
        raise Exit(1)
