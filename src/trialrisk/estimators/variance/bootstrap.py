"""The seeded cluster bootstrap. A resample only changes how many copies of each cluster there are."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.estimators.variance.content_order import by_whole_strata, kinds_of_cluster
from trialrisk.messages import Message, NotEstimable, say

_MOST_FAILED = 0.1  # the share of replicates that may fail before a target has no estimate


def with_copies(model: Model, copies: Array) -> Model:
    """The model with this many copies of each cluster, and without the clusters that have none."""
    resample = replace(model, clusters=replace(model.clusters, copies=copies))
    return resample.take(model.clusters.spread(copies > 0))


def with_arm_sizes_of(original: Model, resample: Model) -> Model:
    """Weight each arm of a resample back to the size that the design fixed."""
    clusters, cells = resample.clusters, resample.cells()
    wanted = np.bincount(original.cells(), original.clusters.total_weight)[cells]
    factor = wanted / np.bincount(cells, clusters.total_weight)[cells]
    weight = factor if clusters.weight is None else factor * clusters.weight
    return replace(resample, clusters=replace(clusters, weight=weight))


def _resamples(model: Model, within_arm: bool, random: np.random.Generator) -> Iterator[Array]:
    """Yield, for one resample after another, the number of copies of each cluster."""
    examples, counts, stratum = kinds_of_cluster(model, within_arm)
    strata, whole = [stratum == level for level in np.unique(stratum)], by_whole_strata(model)
    # Drawing one fewer than there are, and weighting up, keeps a small stratum's variance (Rao and Wu).
    fewer = 0 if model.stratum is None else 1
    while True:
        copies = np.zeros(len(model.clusters))
        if whole:
            drawn = random.multinomial(len(strata) - 1, np.full(len(strata), 1 / len(strata)))
            copies[examples] = counts * drawn[stratum] * len(strata) / (len(strata) - 1)
        else:
            for members in strata:
                total = counts[members].sum()
                size = max(round(total) - fewer, 1)
                copies[examples[members]] = random.multinomial(size, counts[members] / total) * (total / size)
        yield copies


def covariance(
    model: Model,
    estimate: Estimate,
    refit: Callable[[Model], Estimate],
    replicates: int,
    seed: int,
    within_arm: bool,
) -> tuple[Array, list[Message]]:
    """The cluster bootstrap's covariance of the estimates (targets × targets), and its warnings.

    It is the sample covariance of `refit` over `replicates` resamples, without those that fail. The draws are
    stored in `estimate.details`, and a target with too many failures gets a reason in `estimate.reasons`.
    """
    draws = np.full((replicates, len(estimate.values)), np.nan)
    for draw, copies in zip(draws, _resamples(model, within_arm, np.random.default_rng(seed))):
        try:
            again = refit(with_copies(model, copies))
        except NotEstimable:
            continue
        draw[:] = again.values
        draw[list(again.reasons)] = np.nan
    estimate.details.draws = draws.tolist()
    failed = np.isnan(draws).sum(axis=0)
    usable = failed <= _MOST_FAILED * replicates
    warnings = []
    for place, target in enumerate(estimate.targets):
        tally = {"failed": int(failed[place]), "replicates": replicates}
        if not usable[place]:
            estimate.reasons.setdefault(place, say("replicates-failed", **tally))
        elif failed[place] and target.role == "effect":
            warnings.append(say("replicates-left-out", **tally))
    draws[:, ~usable] = 0
    matrix = np.ma.cov(np.ma.masked_invalid(draws), rowvar=False).filled(np.nan)
    return matrix.reshape(len(failed), -1), warnings
