"""The seeded cluster bootstrap. A resample only changes how many copies of each cluster there are."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trialrisk.errors import NotEstimable
from trialrisk.estimators.clusters import Array
from trialrisk.estimators.model import Estimate, Model

_MOST_FAILED = 0.1


def with_copies(model: Model, copies: Array) -> Model:
    return replace(model, clusters=replace(model.clusters, copies=copies)).take(
        model.clusters.spread(copies > 0)
    )


def _kinds(model: Model, within_arm: bool) -> tuple[Array, Array, Array]:
    """One cluster of each kind, how many there are like it, and its stratum.

    Kinds are ordered by content, so the draws do not depend on row order, labels or units.
    """
    clusters = model.clusters
    rows = np.vstack(
        [model.y, model.X, *model.extra.values(), *([] if clusters.visit is None else [clusters.visit])]
    )
    rows = rows - clusters.mean(rows)[:, None]
    rows /= np.sqrt(clusters.mean(rows**2))[:, None] + 1e-9
    mixing = np.random.default_rng(0).normal(size=(2, len(rows)))
    marks = clusters.totals(np.sin(mixing @ rows + 1))
    stratum = np.zeros(len(clusters))
    if within_arm and model.arm is not None:
        lowest = np.minimum.reduceat(model.arm, clusters.starts)
        if np.array_equal(lowest, np.maximum.reduceat(model.arm, clusters.starts)):
            stratum = lowest
    order = np.lexsort((marks[0], stratum))
    changes = (np.abs(np.diff(marks[:, order])) > 1e-7).any(axis=0) | (np.diff(stratum[order]) != 0)
    firsts = np.flatnonzero(np.append(True, changes))
    counts = np.add.reduceat(clusters.repeated(np.ones(len(clusters)))[order], firsts)
    return order[firsts], counts, stratum[order[firsts]]


def covariance(
    model: Model,
    estimate: Estimate,
    refit: Callable[[Model], Estimate],
    replicates: int,
    seed: int,
    within_arm: bool,
) -> tuple[Array, list[str]]:
    examples, counts, stratum = _kinds(model, within_arm)
    strata = [stratum == level for level in np.unique(stratum)]
    random = np.random.default_rng(seed)
    draws = np.full((replicates, len(estimate.values)), np.nan)
    for draw in draws:
        copies = np.zeros(len(model.clusters))
        for members in strata:
            total = counts[members].sum()
            copies[examples[members]] = random.multinomial(round(total), counts[members] / total)
        try:
            again = refit(with_copies(model, copies))
        except NotEstimable:
            continue
        draw[:] = again.values
        draw[list(again.reasons)] = np.nan
    failed = np.isnan(draws).sum(axis=0)
    usable = failed <= _MOST_FAILED * replicates
    warnings = []
    for place, target in enumerate(estimate.targets):
        text = f"{failed[place]} of {replicates} bootstrap replicates had no estimate"
        if not usable[place]:
            estimate.reasons.setdefault(place, f"{text}. Use 'variance: small-sample'.")
        elif failed[place] and target.role == "effect":
            warnings.append(f"{text} and were left out.")
    draws[:, ~usable] = 0
    return np.ma.cov(np.ma.masked_invalid(draws), rowvar=False).filled(np.nan).reshape(
        len(failed), -1
    ), warnings
