"""What the file itself shows."""

from trialrisk.intake.table import Table
from trialrisk.intake.trial.trial import Trial


def check_file_signs(table: Table, trial: Trial) -> Table:
    """What the file itself shows."""
    return table
