"""The two risks that weight an efficient step: the plug-in risk and the bounded series risk."""

from contextlib import suppress

import numpy as np

from trialrisk.estimators.engine import likelihood
from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.model import Model
from trialrisk.messages import Message, NotEstimable, say

# Weights go as 1/(1 − risk). Above a HIGH risk a few rows may dominate, and AT_ONE the weights are invalid.
_HIGH_PLUG_IN = 0.95
_PLUG_IN_AT_ONE = 1 - 1e-9
_HIGH_SERIES = 0.99
_SERIES_AT_ONE = 1 - 1e-4
_SAME_INDEX = 1e-7  # values of the index that are this close count as one
_SUBSAMPLE = 200  # the most rows in a first, quick count of distinct values


def plug_in(model: Model, index: Array, level: Array | None = None) -> Array:
    """Each row's plug-in risk p̂ = exp(Xβ)·mean(y·exp(−Xβ)), from Tchetgen Tchetgen (2013).

    `index` is Xβ, by row. Where `level` gives each row a code, the mean is taken within each level, which so
    has its own baseline.
    """
    relative, clusters = np.exp(index), model.clusters
    if level is None:
        return relative * clusters.mean(model.y / relative)
    totals = np.bincount(level, clusters.weighted(model.y / relative))
    return relative * totals[level] / np.bincount(level, clusters.total_weight)[level]


def check_plug_in(risk: Array, bounded_method: str) -> list[Message]:
    """Refuse plug-in risks that reach 1, and warn of high ones. Either message names `bounded_method`."""
    highest = risk.max()
    if highest >= _PLUG_IN_AT_ONE:
        raise NotEstimable("plug-in-invalid", highest=highest, method=bounded_method)
    if highest > _HIGH_PLUG_IN:
        return [say("plug-in-high", highest=highest, method=bounded_method)]
    return []


def _distinct(values: Array, enough: int) -> int:
    """Count the distinct values, stopping at a subsample if that already has `enough`."""
    for sample in (values[:: len(values) // _SUBSAMPLE + 1], values):
        count = 1 + np.count_nonzero(np.diff(np.sort(sample)) > _SAME_INDEX)
        if count >= enough:
            break
    return int(count)


def _polynomials(index: Array, degree: int) -> Array:
    """Polynomials in `index` that are orthonormal over the data, as (degree + 1) × rows.

    They come from the three-term recurrence, since raw powers are too ill-conditioned.
    """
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
    """Each row's series risk p̃, the degree that was used, and any warnings.

    p̃ is fitted by a logistic regression of y on a polynomial in `index`, which goes by row. With no
    `degree`, it starts at round(N^(1/6)) for N people, and is lowered until the risks stay below 1.
    """
    index = index - index.mean()
    asked = degree or round(clusters.headcount() ** (1 / 6))
    asked = min(asked, _distinct(index, asked + 1) - 1)
    basis = _polynomials(index, asked)
    objective = likelihood.logistic(y, clusters.total_weight)
    mean = clusters.mean(y)
    lowest = asked if degree or not asked else 1  # only the default degree may be lowered
    for used in range(asked, lowest - 1, -1):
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
