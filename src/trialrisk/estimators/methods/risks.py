"""The two risks that weight an efficient step: the plug-in risk and the bounded series risk."""

from contextlib import suppress

import numpy as np

from trialrisk.estimators.engine import likelihood
from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.model import Model
from trialrisk.messages import Message, NotEstimable, say

_HIGH_PLUG_IN = 0.95
_HIGH_SERIES = 0.99
_SERIES_AT_ONE = 1 - 1e-4


def plug_in(model: Model, index: Array, level: Array | None = None) -> Array:
    """With a baseline for each `level`, where that is given."""
    relative, clusters = np.exp(index), model.clusters
    if level is None:
        return relative * clusters.mean(model.y / relative)
    totals = np.bincount(level, clusters.weighted(model.y / relative))
    return relative * totals[level] / np.bincount(level, clusters.total_weight)[level]


def check_plug_in(risk: Array, bounded_method: str) -> list[Message]:
    highest = risk.max()
    if highest >= 1 - 1e-9:
        raise NotEstimable("plug-in-invalid", highest=highest, method=bounded_method)
    if highest > _HIGH_PLUG_IN:
        return [say("plug-in-high", highest=highest, method=bounded_method)]
    return []


def _distinct(values: Array, enough: int) -> int:
    for sample in (values[:: len(values) // 200 + 1], values):
        count = 1 + np.count_nonzero(np.diff(np.sort(sample)) > 1e-7)
        if count >= enough:
            break
    return int(count)


def _polynomials(index: Array, degree: int) -> Array:
    """Orthonormal over the data, by the three-term recurrence: raw powers are too ill-conditioned."""
    basis = np.ones((degree + 1, len(index)))
    for order in range(degree):
        following = index * basis[order]
        earlier = basis[max(order - 1, 0) : order + 1]
        following -= (earlier @ following / len(index)) @ earlier
        basis[order + 1] = following / np.sqrt(following @ following / len(index))
    return basis


def series(
    y: Array, index: Array, clusters: Clusters, degree: int | None
) -> tuple[Array, int, list[Message]]:
    """The risk from a logistic regression on a polynomial in the index; its degree; and any warning."""
    index = index - index.mean()
    asked = degree or round(clusters.headcount() ** (1 / 6))
    asked = min(asked, _distinct(index, asked + 1) - 1)
    basis = _polynomials(index, asked)
    objective = likelihood.logistic(y, clusters.total_weight)
    mean = clusters.mean(y)
    for used in range(asked, asked - 1 if degree or not asked else 0, -1):
        with suppress(NotEstimable, np.linalg.LinAlgError):
            start = likelihood.flat_start(used + 1, np.log(mean / (1 - mean)))
            risk = likelihood.expit(
                likelihood.maximise(basis[: used + 1], objective, start) @ basis[: used + 1]
            )
            if risk.max() < _SERIES_AT_ONE:
                warnings = []
                if used < asked:
                    warnings.append(say("series-lowered", asked=asked, used=used))
                if risk.max() > _HIGH_SERIES:
                    warnings.append(say("series-high", highest=risk.max()))
                return risk, used, warnings
    raise NotEstimable("series-invalid")
