"""The stage for `join`."""

from trialrisk.errors import Problems
from trialrisk.intake.assemble.records import Records


def add_joins(records: Records, problems: Problems) -> Records:
    """The stage for `join`."""
    return records
