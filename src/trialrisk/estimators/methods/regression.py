"""Modified Poisson, log-binomial and logistic regression on the engine."""

import numpy as np

from trialrisk.estimators.engine import likelihood, scoring
from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.correlation import working_correlation
from trialrisk.estimators.engine.identify import WITH_BASELINE, Identified, coefficients, identify, log_linear
from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.messages import NotEstimable, say
from trialrisk.plan.methods import Correlation
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import Details

_BARRIERS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)
_ON_BOUNDARY = -1e-4


def from_equations(theta: Array, equations: scoring.Equations) -> Estimate:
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
    working = working_correlation(correlation, model.clusters)
    return from_equations(*scoring.solve(model.X, model.y, model.clusters, family, working, start))


def log_start(model: Model) -> Array:
    return likelihood.flat_start(len(model.X), np.log(model.clusters.mean(model.y)))


def fit_poisson(model: Model, correlation: Correlation) -> Estimate:
    return fit_gee(model, scoring.poisson, correlation, log_start(model))


def fit_logistic(found: Identified, correlation: Correlation) -> Estimate:
    assert found.support.start is not None
    return fit_gee(found.model, scoring.logit, correlation, found.support.start)


def flag_risks_above_one(estimate: Estimate, model: Model) -> Estimate:
    eta = estimate.values @ model.X
    if eta.max() > 1e-7:
        above = model.clusters.headcount(eta > 1e-7)
        estimate.warnings.append(say("risk-above-one", rows=above, largest=np.exp(eta.max())))
    return estimate


def modified_poisson(model: Model, analysis: Analysis) -> Estimate:
    def fit(part: Model) -> Estimate:
        return flag_risks_above_one(fit_poisson(part, analysis.working_correlation), part)

    return log_linear(model, fit, WITH_BASELINE)


def logistic(model: Model, analysis: Analysis) -> Estimate:
    found = identify(model, "logit")
    return coefficients(found, fit_logistic(found, analysis.working_correlation), WITH_BASELINE)


def log_binomial(model: Model, analysis: Analysis) -> Estimate:
    return log_linear(
        model, lambda part: _fit_log_binomial(part, analysis.working_correlation), WITH_BASELINE
    )


def _fit_log_binomial(model: Model, correlation: Correlation) -> Estimate:
    # Scoring can cycle or stall here, so follow a barrier path to the maximum of the likelihood.
    path = [log_start(model)]
    for barrier in _BARRIERS:
        objective = likelihood.log_binomial(model.y, model.clusters.total_weight, barrier)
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
