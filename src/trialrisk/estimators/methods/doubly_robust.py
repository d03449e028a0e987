"""The doubly robust risk ratio, with all its estimating equations stacked for the variance."""

from collections.abc import Callable

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.identify import log_linear
from trialrisk.estimators.engine.model import Estimate, LeverageCorrection, Model
from trialrisk.estimators.methods.intercept_free import CaseOnly, fit_case_only, slope_estimate
from trialrisk.estimators.methods.nuisance import regress
from trialrisk.messages import NotEstimable, say
from trialrisk.plan.model import Analysis

_EFFECTS = ("effect", "modifier")
_MOST_STEPS = 100  # of Newton's method
_CONVERGED = 1e-11  # Newton's method stops at a step below this in every coefficient
_LONGEST_STEP = 0.5  # in any standardised coefficient; a longer step is scaled down


def doubly_robust(model: Model, analysis: Analysis) -> Estimate:
    """Log risk ratios that hold if the outcome model or the propensity is right (Tchetgen Tchetgen 2013).

    It solves Σ (1, M)'·y·exp(−β'(A, A·M) − Lβ_L)·(A − π) = 0, for exposure A, modifiers M and covariates L.
    β_L is the case-only estimate, and π is the propensity: a logistic regression, or a linear one for a
    continuous A. `model.X` is coefficients × rows, and only the effects and their modifiers are reported.
    """
    return log_linear(model, _fit, _EFFECTS)


def _fit(model: Model) -> Estimate:
    """The case-only fit, with each arm's coefficients and influence replaced by the doubly robust ones."""
    first = fit_case_only(model)
    beta, warnings = first.beta.copy(), []
    arms: dict[int, list[int]] = {}
    for index in model.indices(*_EFFECTS):
        arms.setdefault(model.columns[index].arm, []).append(index - 1)
    influences = []
    for arm, columns in arms.items():
        beta[columns], influence, extreme = _one_arm(first, arm, columns)
        influences.append(influence)
        if extreme:
            warnings.append(say("propensity-extreme", rows=extreme))

    def row_influence(correction: LeverageCorrection) -> Array:
        y = first.corrected_outcome(correction.power)
        rows = first.direction * (y - first.risk)
        outcome_model = rows.copy()
        for columns, influence in zip(arms.values(), influences):
            rows[columns] = influence(y, outcome_model, correction.power)
        return rows

    estimate = slope_estimate(model, beta, first.risk, row_influence)
    estimate.warnings = warnings
    return estimate


def _one_arm(
    first: CaseOnly, arm: int, columns: list[int]
) -> tuple[Array, Callable[[Array, Array, float], Array], float]:
    """Solve the doubly robust equation for one arm against the reference, on the rows of those two.

    It gives the coefficients of `columns`, a function for each row's influence on them, and the number of
    people whose propensity is exactly 0 or 1.
    """
    model, clusters = first.model, first.model.clusters
    binary = model.arm is not None
    rows = np.ones(len(model.y), bool) if model.arm is None else (model.arm == 0) | (model.arm == arm)
    exposure = model.extra["exposure"] if model.arm is None else (model.arm == arm) * 1.0
    try:
        propensity = regress(model.extra["propensity"], exposure, clusters.total_weight, rows, binary)
    except NotEstimable:
        raise NotEstimable("no-overlap") from None
    modifiers = model.extra["modifiers"][[model.columns[index + 1].within for index in columns]]
    contrast = modifiers * (exposure - propensity.fitted)
    X = model.X[1:]
    others = [index - 1 for index in model.indices("baseline", "covariate", "stratum")[1:]]
    offset = first.beta[others] @ X[others]
    effects, cases = X[columns], clusters.weighted(model.y * rows)

    def equation(beta: Array) -> tuple[Array, Array]:
        # Normalised, or shrinking every term at once would pass for a solution.
        relative = np.exp(-offset - beta @ effects)
        relative /= cases @ relative
        return relative, contrast @ (cases * relative)

    beta = first.beta[columns]
    relative, value = equation(beta)
    for _ in range(_MOST_STEPS):
        terms = cases * relative
        jacobian = (contrast * terms) @ (effects - (effects @ terms)[:, None]).T
        step = np.linalg.solve(jacobian, value)
        if np.abs(step).max() < _CONVERGED:
            break
        beta = beta + step / max(1, np.abs(step).max() / _LONGEST_STEP)
        relative, value = equation(beta)
    else:
        raise NotEstimable("modifiers-diverged")

    through_outcome = (contrast * terms) @ X[others].T
    through_propensity = (modifiers * terms * propensity.slope) @ propensity.X.T

    def influence(y: Array, outcome_model: Array, power: float) -> Array:
        residual = propensity.corrected_residual(clusters, power)
        own = modifiers * (residual * y * relative) - through_outcome @ outcome_model[others]
        return np.linalg.solve(jacobian, own - through_propensity @ (propensity.direction * residual))

    return beta, influence, clusters.headcount(propensity.exact)
