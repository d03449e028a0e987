"""The stage for `pre_treatment`."""

from trialrisk.errors import Problems
from trialrisk.intake.trial.trial import Trial


def set_aside_pre_treatment(trial: Trial, problems: Problems) -> Trial:
    """The stage for `pre_treatment`."""
    return trial
