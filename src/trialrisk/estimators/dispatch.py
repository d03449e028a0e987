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
    """Silence floating-point warnings, and turn a failure of linear algebra into `NotEstimable`.

    Overflow on a trial step is routine, so results are checked for finiteness instead.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise NotEstimable("singular") from None


def _function(method: Method) -> Callable[[Model, Analysis], Estimate]:
    """The function that fits a method, imported on first use where its row says "module:name"."""
    if not isinstance(method.function, str):
        return method.function
    module, name = method.function.split(":")
    return getattr(import_module(f"trialrisk.estimators.methods.{module}"), name)


def estimate(model: Model, analysis: Analysis) -> Estimate:
    """Fit the analysis's method to a model, and give the estimates on their working scale.

    The effects in the analysis's `measure` come first.
    """
    with guarded():
        fit = _function(analysis.estimator)(model, analysis)
    if analysis.main_measure == analysis.estimator.measure:
        return fit
    is_later = [(target.role, target.measure) != ("effect", analysis.measure) for target in fit.targets]
    return fit.reordered(np.argsort(is_later, kind="stable").tolist())


def variance_of(model: Model, fit: Estimate, analysis: Analysis, seed: int) -> rules.Variance:
    """The covariance and degrees of freedom of a fit, by the analysis's variance rule.

    `seed` is for the bootstrap. Satterthwaite's degrees of freedom are capped where few clusters hold an
    arm's events.
    """
    with guarded():
        if analysis.resamples and fit.equations is not None:
            return _resampled(model, fit, analysis, seed)
        variance = rules.analytic(fit, analysis.variance_rule)
        if not variance.rule.satterthwaite:
            return variance
        df_cap = concentration.most_df(model, fit.targets, analysis.estimator.measure)
        if fit.ratio_form:
            variance.of_ratio_form = rules.analytic(fit.ratio_form.parts, analysis.variance_rule)
            variance.df = variance.of_ratio_form.df[: len(df_cap)]  # a view, so the cap reaches both
        np.minimum(variance.df, df_cap, out=variance.df)
        return variance


def _resampled(model: Model, fit: Estimate, analysis: Analysis, seed: int) -> rules.Variance:
    """The bootstrap variance of a fit, with normal limits."""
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
