"""The stage for `derive`: new columns, each from an expression in SQL."""

from trialrisk.errors import Problems
from trialrisk.intake.assemble.records import Records


def derive(records: Records, problems: Problems) -> Records:
    """The records with a column for each of the plan's expressions. docs/derive.md says what those see."""
    if not records.spec.derive:
        return records
    from trialrisk.intake.assemble.sql.deriving import with_derived

    return with_derived(records, problems)
