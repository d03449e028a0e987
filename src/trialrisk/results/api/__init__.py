"""The public names: `fit`, `attributable_risk` and the `Result` that they give."""

from trialrisk.results.api.calculator import attributable_risk
from trialrisk.results.api.result import Result
from trialrisk.results.api.signature import fit

__all__ = ["Result", "attributable_risk", "fit"]
