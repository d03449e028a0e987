"""Modified Poisson, log-binomial, logistic and linear regression on the engine."""

from functools import partial

import numpy as np

from trialrisk.estimators.engine import likelihood, profile, scoring
from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.correlation import working_correlation
from trialrisk.estimators.engine.identify import WITH_BASELINE, Identified, coefficients, identify, log_linear
from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.messages import NotEstimable, say
from trialrisk.plan.methods import Correlation
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import Details

_BARRIERS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)  # falling weights of the barrier that keeps risks below 1
_ON_BOUNDARY = -1e-4  # a log-binomial fit with a higher log risk is on the boundary
_ABOVE_ONE = 1e-7  # a higher log risk is a risk above 1, and not rounding


def from_equations(theta: Array, equations: scoring.Equations) -> Estimate:
    """The estimate of coefficients `theta` that solve these equations, with their working correlation."""
    correlation = equations.correlation
    return Estimate(
        theta,
        equations,
        np.eye(len(theta)),
        equations.clusters,
        warnings=list(correlation.warnings),
        details=Details(correlation=np.asarray(correlation.value).tolist()),
    )


def fit_gee(model: Model, family: scoring.Family, correlation: Correlation, start: Array) -> Estimate:
    """Solve the generalised estimating equations Σ Z_i'R_i⁻¹r_i = 0 from `start` (Liang and Zeger 1986).

    With mean μ and working variance v from `family`, r = (y − μ)/√v and Z = X·(dμ/dη)/√v. R is the working
    correlation. `model.X` is coefficients × rows, and `start` has a value for each coefficient.
    """
    working = working_correlation(correlation, model.clusters)
    return from_equations(*scoring.solve(model.X, model.y, model.clusters, family, working, start))


def log_start(model: Model) -> Array:
    """Starting coefficients for a log link: the log of the overall risk, and no slopes."""
    return likelihood.flat_start(len(model.X), np.log(model.clusters.mean(model.y)))


def fit_poisson(model: Model, correlation: Correlation) -> Estimate:
    """Fit the GEE with a log link and the working variance μ, to a model that is already identified."""
    return fit_gee(model, scoring.poisson, correlation, log_start(model))


def fit_logistic(found: Identified, correlation: Correlation) -> Estimate:
    """Fit the GEE with a logit link, from the starting values that identifying the model gave."""
    assert found.support.start is not None
    return fit_gee(found.model, scoring.logit, correlation, found.support.start)


def flag_risks_above_one(estimate: Estimate, model: Model) -> Estimate:
    """Add a warning to a log-linear estimate if any of its fitted risks exceeds 1, and return it."""
    eta = estimate.values.dot(model.X)
    if eta.max() > _ABOVE_ONE:
        above = model.clusters.headcount(eta > _ABOVE_ONE)
        estimate.warnings.append(say("risk-above-one", rows=above, largest=np.exp(eta.max())))
    return estimate


def modified_poisson(model: Model, analysis: Analysis) -> Estimate:
    """Log risk ratios by Poisson regression of a binary outcome (Zou 2004).

    It is the GEE with log μ = Xβ and the working variance μ. `model.X` is coefficients × rows. Fitted risks
    above 1 are counted in a warning.
    """

    def fit(part: Model) -> Estimate:
        return flag_risks_above_one(fit_poisson(part, analysis.working_correlation), part)

    return log_linear(model, fit, WITH_BASELINE)


def logistic(model: Model, analysis: Analysis) -> Estimate:
    """Log odds ratios by logistic regression, as a GEE (Liang and Zeger 1986).

    The mean is logit μ = Xβ, and the working variance μ(1 − μ). `model.X` is coefficients × rows.
    """
    found = identify(model, "logit")
    fit = fit_logistic(found, analysis.working_correlation)
    estimate = coefficients(found, fit, WITH_BASELINE)

    def start(contrast: Array, value: float) -> Array:
        assert fit.equations is not None
        along = fit.equations.inverse @ contrast  # where a quadratic log likelihood would have its maximum
        return fit.values + along * (value - contrast @ fit.values) / (contrast @ along)

    path = [likelihood.logistic(found.model.y, found.model.clusters.total_weight)]
    estimate.profile = profile.signed_root(estimate, path, start)
    return estimate


def linear(model: Model, analysis: Analysis) -> Estimate:
    """Risk differences by the linear probability model (Angrist and Pischke 2009).

    It is the GEE with μ = Xβ and a constant working variance, which under independence is least squares.
    `model.X` is coefficients × rows.
    """
    found = identify(model, "identity", needs_events=False)
    start = likelihood.flat_start(len(found.model.X), model.clusters.mean(model.y))
    fit = fit_gee(found.model, scoring.identity, analysis.working_correlation, start)
    fit.least_squares = True
    return coefficients(found, fit, WITH_BASELINE)


def log_binomial(model: Model, analysis: Analysis) -> Estimate:
    """Log risk ratios by binomial regression with a log link (Wacholder 1986).

    The mean is log μ = Xβ, and the working variance μ(1 − μ). `model.X` is coefficients × rows. A maximum on
    the boundary, where a fitted risk is 1, has no interval.
    """
    found = identify(model, "log")
    part = found.model
    path = [likelihood.log_binomial(part.y, part.clusters.total_weight, barrier) for barrier in _BARRIERS]
    estimate = coefficients(found, _fit_log_binomial(part, path, analysis.working_correlation), WITH_BASELINE)
    if estimate.equations is not None:
        estimate.profile = profile.signed_root(estimate, path, partial(_risks_below_one, part))
    return estimate


def _risks_below_one(model: Model, contrast: Array, value: float) -> Array | None:
    """Log-linear coefficients with this value of the contrast, at which every risk is below 1."""
    slopes, overall = np.append(0, contrast[1:]), log_start(model)[0]
    if contrast[0] and (value >= overall or not slopes.any()):  # a baseline risk, given to every row
        return likelihood.flat_start(len(contrast), value) if value < 0 else None
    start = slopes / (slopes @ slopes)
    if contrast[0]:  # a low baseline risk may lie far from the data, so the slopes lead down to it
        start *= (value - overall) / (1 - (start @ model.X).min())
    else:
        start *= value
    start[0] = overall - (start @ model.X).max()
    return start


def _fit_log_binomial(
    model: Model, objectives: list[likelihood.Objective], correlation: Correlation
) -> Estimate:
    """Maximise the log-binomial likelihood, and then solve the GEE from there where that is possible."""
    # Scoring can cycle or stall here, so follow a barrier path to the maximum of the likelihood.
    path = [log_start(model)]
    for objective in objectives:
        path.append(likelihood.maximise(model.X, objective, path[-1]))
    on_boundary = (path[-1] @ model.X).max() > _ON_BOUNDARY
    if on_boundary and correlation.independent:
        return Estimate(path[-1], None, np.eye(len(model.X)), model.clusters, warnings=[say("boundary")])
    try:
        estimate = fit_gee(model, scoring.log_binomial, correlation, path[1 if on_boundary else -1])
        if (estimate.values @ model.X).max() < _ON_BOUNDARY:
            return estimate
    except (NotEstimable, np.linalg.LinAlgError):
        pass
    raise NotEstimable("boundary-diverged")
