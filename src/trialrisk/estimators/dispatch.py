"""From a method's name to its estimate and variance."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module

import numpy as np

from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.estimators.variance import bootstrap, concentration, rules
from trialrisk.messages import NotEstimable
from trialrisk.plan.methods import Method
from trialrisk.plan.model import Analysis


@contextmanager
def guarded() -> Iterator[None]:
    """Overflow on a trial step is routine; results are checked for finiteness instead."""
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise NotEstimable("singular") from None


def _function(method: Method) -> Callable[[Model, Analysis], Estimate]:
    if not isinstance(method.function, str):
        return method.function
    module, name = method.function.split(":")
    return getattr(import_module(f"trialrisk.estimators.methods.{module}"), name)


def estimate(model: Model, analysis: Analysis) -> Estimate:
    with guarded():
        return _function(analysis.estimator)(model, analysis)


def variance_of(model: Model, fit: Estimate, analysis: Analysis, seed: int) -> rules.Variance:
    with guarded():
        if analysis.resamples and fit.equations is not None:
            return _resampled(model, fit, analysis, seed)
        found = rules.analytic(fit, analysis.variance_rule)
        if not found.rule.satterthwaite:
            return found
        most = concentration.most_df(model, fit.targets, analysis.estimator.measure)
        if fit.ratio_form:
            found.of_ratio_form = rules.analytic(fit.ratio_form.parts, analysis.variance_rule)
            found.df = found.of_ratio_form.df[: len(most)]  # a view, so the limit reaches both
        np.minimum(found.df, most, out=found.df)
        return found


def _resampled(model: Model, fit: Estimate, analysis: Analysis, seed: int) -> rules.Variance:
    fixed = analysis.sampling == "fixed"
    depends_on_allocation = "sampling" in analysis.estimator.options

    def refit(resample: Model) -> Estimate:
        if fixed and depends_on_allocation:
            resample = bootstrap.with_arm_sizes_of(model, resample)
        return estimate(resample, analysis)

    covariance, warnings = bootstrap.covariance(
        model, fit, refit, analysis.replicates, seed, within_arm=fixed
    )
    return rules.normal(analysis.variance_rule, covariance, warnings)
