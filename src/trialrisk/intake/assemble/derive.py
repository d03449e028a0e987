"""The stage for `derive`."""

from trialrisk.errors import Problems
from trialrisk.intake.assemble.records import Records


def derive(records: Records, problems: Problems) -> Records:
    """The stage for `derive`."""
    return records
