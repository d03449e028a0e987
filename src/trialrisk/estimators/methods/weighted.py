"""Weighted GEE for dropout at random. The model's rows are the full schedule of every participant."""

from dataclasses import replace

import numpy as np

from trialrisk.estimators.engine import scoring
from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.correlation import Independence, working_correlation
from trialrisk.estimators.engine.identify import WITH_BASELINE, coefficients, identify, place
from trialrisk.estimators.engine.model import Estimate, LeverageCorrection, Model
from trialrisk.estimators.methods.nuisance import Nuisance, regress
from trialrisk.estimators.methods.regression import flag_risks_above_one, from_equations, log_start
from trialrisk.messages import NotEstimable, say
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import Weights

_HEAVY_WEIGHT = 20  # a larger inverse-probability weight gets a warning


def _chance_of_being_seen(model: Model, terms: str, at_risk: Array) -> Nuisance:
    """The logistic model for being seen, among the rows `at_risk` (participants × visits).

    The chance is 1 at a visit that none of them misses. `terms` is the key of the model's terms in
    `model.extra`.
    """
    seen = model.extra["seen"].reshape(at_risk.shape)
    at_risk = at_risk & (at_risk & ~seen).any(axis=0) & seen.any(axis=0)
    try:
        chance = regress(model.extra[terms], seen.ravel() * 1.0, model.clusters.total_weight, at_risk.ravel())
        if seen.ravel()[chance.exact].all():
            return chance
    except NotEstimable:
        pass
    habit = "always drops out" if terms == "dropout" else "never comes to the first visit"
    raise NotEstimable("never-seen", habit=habit)


def _attendance_models(model: Model) -> list[Nuisance]:
    """The model for staying after a visit that was seen, and one for coming at all if some never do."""
    seen = model.extra["seen"].reshape(-1, model.clusters.visits)
    later, first = np.zeros((2, *seen.shape), bool)
    later[:, 1:], first[:, 0] = seen[:, :-1], True
    models = [_chance_of_being_seen(model, "dropout", later)]
    if "arrival" in model.extra:
        models.append(_chance_of_being_seen(model, "arrival", first))
    return models


def weighted_gee(model: Model, analysis: Analysis) -> Estimate:
    """Log risk ratios by inverse-probability-weighted GEE, for dropout at random (Lin et al. 2023).

    It solves Σ D_i'V_i⁻¹W_i(y_i − μ_i) = 0 with V over the full schedule. A row's weight is seen/Πλ, where λ
    is the fitted chance of being seen at each visit so far. The variance allows for estimating λ. `model.X`
    is coefficients × rows, and the rows are every visit of one participant after another.
    """
    clusters, seen = model.clusters, model.extra["seen"]
    grid = (len(seen) // clusters.visits, clusters.visits)
    attendance = _attendance_models(model)
    chances = [np.where(seen, part.fitted, 1) for part in attendance]
    chance_so_far = np.prod(chances, axis=0).reshape(grid).cumprod(axis=1).ravel()
    weight = seen / chance_so_far

    found = identify(model.take(seen), "log")
    if analysis.working_correlation.independent:
        needed = seen
    else:  # V spans the full schedule of everyone who came to the first visit
        needed = np.repeat(seen[:: clusters.visits], clusters.visits)
    rows = found.support.determined(model.X) & needed
    part = model.take(rows).with_columns(found.support.columns)
    correlation = working_correlation(analysis.working_correlation, part.clusters)
    theta, equations = scoring.solve(
        part.X, part.y, part.clusters, scoring.poisson, correlation, log_start(found.model), weight[rows]
    )

    def total_score(residual: Array) -> Array:
        return part.clusters.repeated(replace(equations, residual=residual).scores()).sum(axis=1)

    # Each participant also moves the equations through the fitted chances, and so through the weights.
    through_dropout = np.zeros((len(theta), len(clusters)))
    for chance, nuisance in zip(chances, attendance):
        log_weight_slopes = -(nuisance.X * (1 - chance)).reshape(len(nuisance.X), *grid).cumsum(axis=2)
        influences = clusters.sum(nuisance.direction * nuisance.residual)
        for slope, influence in zip(log_weight_slopes, influences):
            through_dropout += np.outer(total_score(equations.residual * slope.ravel()[rows]), influence)

    def influence_of(correction: LeverageCorrection) -> Array:
        residual = equations.residual.copy()
        residual[seen[rows]] += correction.outcome_shift / equations.slope[seen[rows]]
        scores = place(replace(equations, residual=residual).scores(), clusters, rows)
        return equations.inverse @ (scores + through_dropout)

    observed = found.model
    weighted_clusters = replace(observed.clusters, weight=weight[rows & seen])
    working = scoring.Equations(
        observed.X,
        *scoring.poisson(theta @ observed.X, observed.y),
        weighted_clusters,
        Independence(clusters),
    )
    estimate = replace(
        from_equations(theta, equations), equations=working, clusters=clusters, influence=influence_of
    )
    by_visit = [weights[weights > 0] for weights in weight.reshape(grid).T]
    estimate.details.weights = [
        Weights(len(kept), kept.min(), kept.mean(), kept.max()) if len(kept) else Weights(0)
        for kept in by_visit
    ]
    if weight.max() > _HEAVY_WEIGHT:
        estimate.warnings.append(say("heavy-weight", largest=weight.max()))
    return coefficients(found, flag_risks_above_one(estimate, observed), WITH_BASELINE)
