"""Modified Poisson, log-binomial and logistic regression on the engine."""

import numpy as np

from trialrisk.errors import NotEstimable, counted
from trialrisk.estimators import engine, likelihood
from trialrisk.estimators.clusters import Array
from trialrisk.estimators.correlation import CORRELATIONS
from trialrisk.estimators.identify import WITH_BASELINE, Identified, coefficients, identify, log_linear
from trialrisk.estimators.model import Estimate, Model
from trialrisk.plan.model import Analysis

_BARRIERS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)
_ON_BOUNDARY = -1e-4


def from_equations(theta: Array, equations: engine.Equations) -> Estimate:
    correlation = equations.correlation
    return Estimate(
        theta,
        equations,
        np.eye(len(theta)),
        equations.clusters,
        warnings=[correlation.warning] if correlation.warning else [],
        details={"correlation": correlation.value},
    )


def fit_gee(model: Model, family: engine.Family, correlation: str, start: Array) -> Estimate:
    working = CORRELATIONS[correlation](model.clusters)
    return from_equations(*engine.solve(model.X, model.y, model.clusters, family, working, start))


def log_start(model: Model) -> Array:
    return likelihood.flat_start(len(model.X), np.log(model.clusters.mean(model.y)))


def fit_poisson(model: Model, correlation: str) -> Estimate:
    return fit_gee(model, engine.poisson, correlation, log_start(model))


def fit_logistic(found: Identified, correlation: str) -> Estimate:
    assert found.support.start is not None
    return fit_gee(found.model, engine.logit, correlation, found.support.start)


def flag_risks_above_one(estimate: Estimate, model: Model) -> Estimate:
    eta = estimate.values @ model.X
    if eta.max() > 1e-7:
        above = counted(model.clusters.headcount(eta > 1e-7), "observation")
        estimate.warnings.append(f"The fitted risk is above 1 for {above} (largest {np.exp(eta.max()):.2f}).")
    return estimate


def modified_poisson(model: Model, analysis: Analysis) -> Estimate:
    def fit(part: Model) -> Estimate:
        return flag_risks_above_one(fit_poisson(part, analysis.correlation), part)

    return log_linear(model, fit, WITH_BASELINE)


def logistic(model: Model, analysis: Analysis) -> Estimate:
    found = identify(model, "logit")
    return coefficients(found, fit_logistic(found, analysis.correlation), WITH_BASELINE)


def log_binomial(model: Model, analysis: Analysis) -> Estimate:
    return log_linear(model, lambda part: _fit_log_binomial(part, analysis.correlation), WITH_BASELINE)


def _fit_log_binomial(model: Model, correlation: str) -> Estimate:
    # Scoring can cycle or stall here, so follow a barrier path to the maximum of the likelihood.
    path = [log_start(model)]
    for barrier in _BARRIERS:
        objective = likelihood.log_binomial(model.y, model.clusters.frequency, barrier)
        path.append(likelihood.maximise(model.X, objective, path[-1]))
    on_boundary = (path[-1] @ model.X).max() > _ON_BOUNDARY
    if on_boundary and correlation == "independence":
        warning = "The maximum lies on the boundary (a fitted risk of 1), so no Wald interval is valid."
        return Estimate(path[-1], None, np.eye(len(model.X)), model.clusters, warnings=[warning])
    try:
        estimate = fit_gee(model, engine.log_binomial, correlation, path[1 if on_boundary else -1])
        if (estimate.values @ model.X).max() < _ON_BOUNDARY:
            return estimate
    except (NotEstimable, np.linalg.LinAlgError):
        pass
    raise NotEstimable(
        "The log-binomial fit did not converge inside the boundary, with every fitted risk below 1. "
        "Use modified-poisson or efficient-bounded."
    )
