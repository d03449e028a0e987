"""Whether Laplace's approximation is good enough, judged against quadrature on one level at a time."""

from dataclasses import replace

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.model import Model
from trialrisk.estimators.methods.mixed.averages import integrated
from trialrisk.estimators.methods.mixed.fitting import Maximum, fit
from trialrisk.estimators.methods.mixed.levels import UNITS, unit_codes
from trialrisk.messages import Message, NotEstimable, say

# A level is examined only with a σ above this, and fewer outcomes a unit than this.
_LEAST_DEVIATION, _MOST_OUTCOMES = 1.0, 30
_NOTICEABLE = 0.35  # standard errors; a bias of that size lowers a 95% interval's coverage to 93.6%


def _by_unit(model: Model, codes: Array) -> Model:
    """The model with these units as its clusters."""
    order, frequency = np.argsort(codes, kind="stable"), model.clusters.frequency
    lengths = np.bincount(codes)
    clusters = Clusters(lengths[lengths > 0], None if frequency is None else frequency[order])
    return replace(model, y=model.y[order], X=model.X[:, order], clusters=clusters)


def _mean_risk(model: Model, maximum: Maximum) -> float:
    return model.clusters.mean(integrated(maximum.beta @ model.X, maximum.deviations[0])[0])


def _is_moved(units: Model, logistic: Array) -> bool:
    """Whether quadrature moves an effect, or the overall risk, in the model with one random effect."""
    try:
        rough, close = (fit(units, ("cluster",), points, logistic) for points in (1, None))
    except NotEstimable:
        return True
    effects, clusters = units.indices("effect"), units.clusters
    errors = np.sqrt(close.covariance.diagonal()[effects])
    error_of_risk = np.linalg.norm(clusters.totals(units.y - clusters.mean(units.y))) / clusters.weight_sum
    moved_risk = abs(_mean_risk(units, rough) - _mean_risk(units, close)) > _NOTICEABLE * error_of_risk
    return bool(moved_risk or (np.abs(rough.beta - close.beta)[effects] > _NOTICEABLE * errors).any())


def about_laplace(model: Model, maximum: Maximum, levels: dict[str, str], logistic: Array) -> list[Message]:
    """A warning where a fit by Laplace's approximation is noticeably biased by it.

    That happens where units have few outcomes and a large σ. `levels` gives each level its name in the plan,
    and `logistic` holds the coefficients of the model with no random effects.
    """
    if maximum.points > 1:
        return []
    for (level, name), deviation in zip(levels.items(), maximum.deviations):
        if deviation > _LEAST_DEVIATION:
            units = _by_unit(model, unit_codes(model, level))
            if units.clusters.sizes.mean() < _MOST_OUTCOMES and _is_moved(units, logistic):
                return [say("laplace-biased" if len(levels) > 1 else "laplace-chosen", unit=UNITS[name])]
    return []
