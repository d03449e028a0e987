"""The stage for `records`."""

from trialrisk.errors import Problems
from trialrisk.intake.trial.trial import Trial


def combine_records(trial: Trial, problems: Problems) -> Trial:
    """The stage for `records`."""
    return trial
