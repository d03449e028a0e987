"""Signs of several records of one person."""

from trialrisk.intake.table import Table
from trialrisk.intake.trial.trial import Trial


def check_repeated_records(table: Table, trial: Trial) -> Table:
    """Signs of several records of one person."""
    return table
