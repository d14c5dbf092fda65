from wattmesh.studies.audit import audit_tables
from wattmesh.studies.audit.accounts import check_summary


def passes_audit(tables, summary):
    audit = audit_tables(tables)
    check_summary(audit, tables, summary)
    return audit.passed
