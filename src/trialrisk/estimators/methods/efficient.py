"""The efficient estimator of Cefalu and Tchetgen Tchetgen: the slopes of one engine step."""

from dataclasses import replace

import numpy as np

from trialrisk.estimators.engine import scoring
from trialrisk.estimators.engine.correlation import working_correlation
from trialrisk.estimators.engine.identify import SLOPES, log_linear
from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.estimators.methods import risks
from trialrisk.estimators.methods.regression import fit_poisson, from_equations
from trialrisk.messages import NotEstimable
from trialrisk.plan.model import Analysis

_OSCILLATION = 0.7  # a step that undoes more than this share of the last one halves the damping factor
_LEAST_DAMPING = 1 / 16  # the least share of a step that is taken


def efficient(model: Model, analysis: Analysis) -> Estimate:
    """Efficient log risk ratios for clustered data (Cefalu and Tchetgen Tchetgen 2013).

    From modified Poisson it takes the slopes of one scoring step B⁻¹Σu_i, at the plug-in risk μ = p̂ and the
    working variance μ(1 − μ). `iterate` repeats the step. `model.X` is coefficients × rows, and no baseline
    risk is reported.
    """
    return log_linear(model, lambda part: _fit(part, analysis, bounded=False), SLOPES)


def efficient_bounded(model: Model, analysis: Analysis) -> Estimate:
    """Efficient log risk ratios (Cefalu and Tchetgen Tchetgen 2013), where the plug-in risk may pass 1.

    It is `efficient` with the working variance μ(1 − p̃), where the series risk p̃ stays below 1. That enters
    the weight alone, so the equation stays unbiased. `model.X` is coefficients × rows.
    """
    return log_linear(model, lambda part: _fit(part, analysis, bounded=True), SLOPES)


def _fit(model: Model, analysis: Analysis, bounded: bool) -> Estimate:
    """Step from modified Poisson, once or to convergence. If `bounded`, the weight takes the series risk."""
    first = fit_poisson(model, analysis.working_correlation)
    beta, baselines = first.values, model.indices("baseline")
    correlation = working_correlation(analysis.working_correlation, model.clusters)
    degree, damping, last = None, 1.0, np.zeros_like(beta)
    for _ in range(scoring.MAX_ITERATIONS):
        beta[baselines] = 0
        risk = risks.plug_in(model, beta @ model.X, model.baseline)
        if bounded:
            ceiling, degree, warnings = risks.series(model.y, np.log(risk), model.clusters, analysis.degree)
        else:
            ceiling, warnings = risk, risks.check_plug_in(risk, "efficient-bounded")
        deviation = np.sqrt(risk * (1 - ceiling))
        slope, residual = risk / deviation, (model.y - risk) / deviation
        correlation.update(model.clusters, residual)
        equations = scoring.Equations(model.X, slope, residual, model.clusters, correlation)
        step = equations.step
        slopes = step.copy()
        slopes[baselines] = 0
        if not analysis.iterate or equations.settled(equations.length(slopes), equations.length(last)):
            updated = replace(equations, residual=residual - slope * (step @ model.X))
            estimate = from_equations(beta + slopes, updated)
            estimate.warnings = (estimate.warnings or first.warnings) + warnings
            estimate.details.degree, estimate.details.highest_plug_in_risk = degree, float(risk.max())
            return estimate
        if last @ slopes < -_OSCILLATION * last @ last:
            damping = max(damping / 2, _LEAST_DAMPING)
        beta, last = beta + damping * slopes, slopes
    raise NotEstimable("iteration-diverged")
