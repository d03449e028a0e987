"""The log-rank test of two arms over all their follow-up."""

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Model, Target
from trialrisk.estimators.methods.tables import association_test
from trialrisk.messages import say
from trialrisk.records.fits import ResultRow

_NO_VARIANCE = 1e-20  # a variance up to this is zero but for rounding


def at_risk(moment: Array, weight: Array) -> Array:
    """The weight of those still followed at each moment, from each row's last moment, numbered from 0."""
    return np.cumsum(np.bincount(moment, weight)[::-1])[::-1]


def _one_stratum(time: Array, ended: Array, exposed: Array, weight: Array) -> tuple[float, float, Array]:
    """Observed less expected events among the exposed, its hypergeometric variance, and each row's part."""
    moment = np.unique(time, return_inverse=True)[1]
    people, events = at_risk(moment, weight), np.bincount(moment, weight * ended)
    share, hazard = at_risk(moment, weight * exposed) / people, events / people
    variance = (events * share * (1 - share)) @ ((people - events) / np.maximum(people - 1, 1))
    expected = exposed * np.cumsum(hazard)[moment] - np.cumsum(hazard * share)[moment]
    parts = ended * (exposed - share[moment]) - expected
    return float(weight @ parts), variance, parts


def log_rank(model: Model, effect: Target, is_plain: bool) -> ResultRow:
    """The log-rank test of one arm against the reference (Mantel 1966), within any strata if `is_plain`.

    With clusters or weights the hypergeometric variance does not hold. The strata are then pooled, and the
    variance is the sum of squares of each cluster's part of the score (Lin and Wei 1989).
    """
    clusters, exposed = model.clusters, model.in_arm(effect.arm, effect.group)
    compared = np.flatnonzero(exposed | model.in_arm(0, effect.group))
    stratum = model.design_cells()[compared] if is_plain else np.zeros(len(compared), np.intp)
    order = np.argsort(stratum, kind="stable")
    weight = clusters.weighted(np.ones(len(exposed)))
    columns = np.array([model.extra["follow_up"], model.extra["ended_in_event"], exposed, weight])
    score, variance, parts = 0.0, 0.0, np.zeros(len(exposed))
    for rows in filter(len, np.split(compared[order], np.flatnonzero(np.diff(stratum[order])) + 1)):
        own_score, own_variance, parts[rows] = _one_stratum(*columns[:, rows])
        score, variance = score + own_score, variance + own_variance
    if not is_plain:
        variance = clusters.repeated(clusters.totals(parts) ** 2).sum()
    kind = "test-of-log-rank-in-strata" if len(np.unique(stratum)) > 1 else "test-of-log-rank"
    name = say(kind if is_plain else "test-of-robust-log-rank")
    statistic = score**2 / variance if variance > _NO_VARIANCE else np.nan
    return association_test(effect.term, model.groups[effect.group], statistic, name)
