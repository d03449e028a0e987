"""Clusters in an order that their content alone decides, so that seeded draws do not depend on spelling."""

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.model import Model

_SAME = 1e-7
_SMALL_STRATUM = 4


def by_whole_strata(model: Model) -> bool:
    """Pairs and small blocks are resampled whole, since nothing varies within an arm of one."""
    if model.stratum is None or model.by_cluster(model.stratum) is None:
        return False
    strata = len(np.unique(model.stratum))
    return strata > 1 and model.clusters.count <= _SMALL_STRATUM * strata


def kinds_of_cluster(model: Model, within_arm: bool) -> tuple[Array, Array, Array]:
    """One cluster of each kind, how many there are like it, and its stratum."""
    clusters = model.clusters
    visit = [] if clusters.visit is None else [clusters.visit]
    if clusters.person is not None:  # which rows are one person's is a part of a cluster's content
        people = clusters.participants
        visit += [people.spread(people.sum(values)) for values in (model.y, np.ones(len(model.y)))]
    marks = _marks(clusters, np.vstack([model.y, model.X, *model.extra.values(), *visit]))
    stratum = np.zeros(len(clusters), np.intp)
    if within_arm and model.arm is not None:
        lowest = np.minimum.reduceat(model.arm, clusters.starts)
        if np.array_equal(lowest, np.maximum.reduceat(model.arm, clusters.starts)):
            stratum = np.unique(lowest, return_inverse=True)[1]
    if model.stratum is not None and (own := model.by_cluster(model.stratum)) is not None:
        cell = np.unique(own * (stratum.max() + 1) + stratum, return_inverse=True)[1]
        by_arm_too = np.bincount(cell, clusters.copies).min() > 1 and not by_whole_strata(model)
        stratum = cell if by_arm_too else np.unique(own, return_inverse=True)[1]
    rank = np.zeros(len(clusters))
    if _has_other_spellings(model):
        columns = np.vstack([model.X * model.extra.get("seen", 1), *model.extra.values()])
        mark = _marks(clusters, np.vstack([model.y, *free_of_spelling(clusters, columns, model.y), *visit]))[
            0
        ]
        rank = ranks_of(mark)
        stratum = np.argsort(np.argsort(np.bincount(stratum, clusters.repeated(mark))))[stratum]
    order = np.lexsort((marks[0], rank, stratum))
    changes = (np.abs(np.diff(marks[:, order])) > _SAME).any(axis=0) | (np.diff(stratum[order]) != 0)
    firsts = np.flatnonzero(np.append(True, changes))
    counts = np.add.reduceat(clusters.repeated(np.ones(len(clusters)))[order], firsts)
    return order[firsts], counts, stratum[order[firsts]]


def _marks(clusters: Clusters, rows: Array) -> Array:
    """Two numbers for each cluster that tell its content apart, whatever its rows' order and units."""
    rows = rows - clusters.mean(rows)[:, None]
    spread = np.sqrt(clusters.mean(rows**2))[:, None]
    rows = np.where(spread > 1e-9, rows / (spread + 1e-9), 0)
    mixing = np.random.default_rng(0).normal(size=(2, len(rows)))
    return clusters.totals(np.sin(mixing @ rows + 1))


def ranks_of(values: Array) -> Array:
    """Values that differ by rounding alone share a rank."""
    order = np.argsort(values)
    ranks = np.empty(len(values))
    ranks[order] = np.cumsum(np.diff(values[order], prepend=-np.inf) > _SAME)
    return ranks


def _has_other_spellings(model: Model) -> bool:
    """Whether a level's name or a covariate's origin could change the standardised columns themselves."""
    if model.extra or model.stratum is not None or len(model.indices("effect")) > 1:
        return True
    for index in model.indices("covariate"):
        derived = any(sign in model.columns[index].term for sign in "[:^")
        if derived or len(np.unique(model.X[index])) <= 2:
            return True
    return False


def free_of_spelling(clusters: Clusters, columns: Array, y: Array) -> list[Array]:
    """Leverages and least-squares fits: they depend on the span of the columns, and not on their coding."""
    values, vectors = np.linalg.eigh(clusters.weighted(columns) @ columns.T / clusters.weight_sum)
    kept = values > 1e-10 * values[-1]
    basis = (vectors[:, kept] / np.sqrt(values[kept])).T @ columns

    def fitted(response: Array) -> Array:
        return clusters.mean(basis * response) @ basis

    leverage, risk = (basis**2).sum(axis=0), fitted(y)
    return [leverage, risk, fitted(leverage * y), fitted(np.sin(10 * risk))]
