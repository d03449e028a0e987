"""Signs of a visit before randomisation."""

from trialrisk.intake.table import Table
from trialrisk.intake.trial.trial import Trial


def check_first_visit(table: Table, trial: Trial) -> Table:
    """Signs of a visit before randomisation."""
    return table
