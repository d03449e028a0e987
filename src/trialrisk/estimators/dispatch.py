"""From a method's name to its estimate and variance."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

import numpy as np

from trialrisk.errors import NotEstimable
from trialrisk.estimators import bootstrap, variance
from trialrisk.estimators.model import Estimate, Model
from trialrisk.plan.methods import METHODS
from trialrisk.plan.model import Analysis


@contextmanager
def guarded() -> Iterator[None]:
    """Overflow on a trial step is routine; results are checked for finiteness instead."""
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise NotEstimable("The fit did not converge: its equations became singular.") from None


@cache
def _function(method: str) -> Callable[[Model, Analysis], Estimate]:
    module, name = METHODS[method].function.split(":")
    return getattr(import_module(f"trialrisk.estimators.{module}"), name)


def estimate(model: Model, analysis: Analysis) -> Estimate:
    with guarded():
        return _function(analysis.method)(model, analysis)


def variance_of(model: Model, fit: Estimate, analysis: Analysis, seed: int) -> variance.Variance:
    with guarded():
        if not analysis.resamples or fit.equations is None:
            return variance.analytic(fit, analysis.variance)
        covariance, warnings = bootstrap.covariance(
            model,
            fit,
            lambda resample: estimate(resample, analysis),
            analysis.replicates,
            seed,
            within_arm=analysis.sampling == "fixed",
        )
        return variance.normal(analysis.variance, covariance, warnings)
