"""Clusters in an order that their content alone decides, so that seeded draws do not depend on spelling.

"Spelling" is whatever the user could write otherwise for the same trial: labels, the order of rows, units and
reference levels. Each cluster is reduced to a `fingerprint`, and the clusters are sorted on that.
"""

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.model import Model

_SAME = 1e-7  # fingerprints this close differ by rounding alone
_SMALL_STRATUM = 4  # strata with at most this many clusters on average are resampled whole
_CONSTANT = 1e-9  # a variable with a standard deviation up to this is left out of a fingerprint
_NULL_EIGENVALUE = 1e-10  # a direction below this share of the largest eigenvalue is not in the span

# These three are arbitrary, but a change in any of them changes the seeded draws.
_MIXING_SEED = 0
_PHASE = 1  # the sine is odd, so without a shift two opposite rows would cancel
_FREQUENCY = 10  # makes the sine far from linear over risks from 0 to 1


def by_whole_strata(model: Model) -> bool:
    """Whether the strata are so small that the bootstrap draws them whole.

    Pairs and small blocks are, since nothing varies within an arm of one.
    """
    if model.stratum is None or model.by_cluster(model.stratum) is None:
        return False
    strata = len(np.unique(model.stratum))
    return strata > 1 and model.clusters.count <= _SMALL_STRATUM * strata


def kinds_of_cluster(model: Model, within_arm: bool) -> tuple[Array, Array, Array]:
    """Group the clusters whose content is the same, and order the groups by that content.

    Gives three arrays with an entry for each group: the index of one of its clusters, how many clusters it
    has, and the stratum that it is resampled within.
    """
    clusters = model.clusters
    layout = [] if clusters.visit is None else [clusters.visit]
    if clusters.person is not None:  # which rows are one person's is a part of a cluster's content
        people = clusters.participants
        layout += [people.spread(people.sum(values)) for values in (model.y, np.ones(len(model.y)))]
    as_coded = fingerprint(clusters, np.vstack([model.y, model.X, *model.extra.values(), *layout]))
    stratum = _resampling_strata(model, within_arm)
    rank = np.zeros(len(clusters))
    if _has_other_spellings(model):
        # Then a fingerprint that no coding changes leads the order, of the strata too.
        columns = np.vstack([model.X * model.extra.get("seen", 1), *model.extra.values()])
        content = np.vstack([model.y, *free_of_spelling(clusters, columns, model.y), *layout])
        invariant = fingerprint(clusters, content)[0]
        rank = ranks_of(invariant)
        stratum_totals = np.bincount(stratum, clusters.repeated(invariant))
        stratum_ranks = np.argsort(np.argsort(stratum_totals))
        stratum = stratum_ranks[stratum]
    order = np.lexsort((as_coded[0], rank, stratum))  # by stratum first
    new_content = (np.abs(np.diff(as_coded[:, order])) > _SAME).any(axis=0)
    new_stratum = np.diff(stratum[order]) != 0
    firsts = np.flatnonzero(np.append(True, new_content | new_stratum))
    counts = np.add.reduceat(clusters.repeated(np.ones(len(clusters)))[order], firsts)
    return order[firsts], counts, stratum[order[firsts]]


def _resampling_strata(model: Model, within_arm: bool) -> Array:
    """A code for each cluster's resampling stratum: its arm, its stratum of the design, or both.

    Either counts only if it is constant within every cluster, and the arm only with `within_arm`.
    """
    clusters = model.clusters
    stratum = np.zeros(len(clusters), np.intp)
    if within_arm and model.arm is not None:
        lowest = np.minimum.reduceat(model.arm, clusters.starts)
        if np.array_equal(lowest, np.maximum.reduceat(model.arm, clusters.starts)):
            stratum = np.unique(lowest, return_inverse=True)[1]
    if model.stratum is not None and (own := model.by_cluster(model.stratum)) is not None:
        cell = np.unique(own * (stratum.max() + 1) + stratum, return_inverse=True)[1]
        by_arm_too = np.bincount(cell, clusters.copies).min() > 1 and not by_whole_strata(model)
        stratum = cell if by_arm_too else np.unique(own, return_inverse=True)[1]
    return stratum


def fingerprint(clusters: Clusters, content: Array) -> Array:
    """Two numbers for each cluster (2 × clusters) that stand for its content (variables × rows).

    Sorting on them puts clusters in an order free of their labels and row order, and puts clusters with the
    same content side by side. They have no statistical meaning, and no estimate is computed from them.

    Each row gets the sine of a fixed random mix of its standardised variables, and a cluster gets the sum
    over its people. The sum ignores the order of rows. Without the sine it would see only each variable's
    total, and so confuse clusters that pair the same values differently. A second mix makes a match by
    accident negligible.
    """
    # Standardised, so that units and origins do not matter.
    centred = content - clusters.mean(content)[:, None]
    deviation = np.sqrt(clusters.mean(centred**2))[:, None]
    standardised = np.where(deviation > _CONSTANT, centred / (deviation + _CONSTANT), 0)
    # The same weights in every run: they do not come from the user's seed.
    mixing = np.random.default_rng(_MIXING_SEED).normal(size=(2, len(content)))
    of_rows = np.sin(mixing @ standardised + _PHASE)
    return clusters.totals(of_rows)


def ranks_of(values: Array) -> Array:
    """Rank values from 1 with no gaps, giving one rank to those that differ by rounding alone."""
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
    """Four values for each row that depend on the span of `columns`, and not on how they are coded.

    They are the leverage, and the least-squares fits of y, of leverage × y and of a sine of y's fit. They
    stand in for `columns` (variables × rows) in a fingerprint, which a new reference level or origin then
    cannot change.
    """
    values, vectors = np.linalg.eigh(clusters.weighted(columns) @ columns.T / clusters.weight_sum)
    kept = values > _NULL_EIGENVALUE * values[-1]
    basis = (vectors[:, kept] / np.sqrt(values[kept])).T @ columns

    def fitted(response: Array) -> Array:
        return clusters.mean(basis * response) @ basis

    leverage, risk = (basis**2).sum(axis=0), fitted(y)
    # The fit of a linear function of `risk` would only repeat it. That of a sine can tell more rows apart.
    nonlinear = np.sin(_FREQUENCY * risk)
    return [leverage, risk, fitted(leverage * y), fitted(nonlinear)]
