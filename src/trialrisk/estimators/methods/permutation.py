"""The test of no effect over the allocations that could have been drawn: whole sequences, within strata."""

from functools import reduce
from math import lgamma, log
from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.identify import collinearity
from trialrisk.estimators.engine.model import Estimate, Model, Target
from trialrisk.estimators.methods.nuisance import regress
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.design import carried
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow

MOST_COUNTED = 1_000_000
DRAWS = 10_000
_CELLS = 2_000_000


class _Stratum(NamedTuple):
    """Clusters with the same residuals are one kind.

    Nothing here depends on a name or on the order of rows.
    """

    scores: Array  # what a cluster adds to the statistic, by kind and sequence
    copies: Array  # of each kind
    places: Array  # clusters that have each sequence

    def log_allocations(self) -> float:
        return lgamma(self.places.sum() + 1) - sum(lgamma(count + 1) for count in self.places)

    def every_sum(self) -> Array:
        """Give the clusters their sequences one by one, keeping the sums by the places that are left."""
        sums = {tuple(self.places.tolist()): np.zeros(1)}
        for own in np.repeat(self.scores, self.copies, axis=0):
            following: dict[tuple[int, ...], list[Array]] = {}
            for left, partial in sums.items():
                for sequence in np.flatnonzero(left):
                    fewer = tuple(count - (place == sequence) for place, count in enumerate(left))
                    following.setdefault(fewer, []).append(partial + own[sequence])
            sums = {left: np.concatenate(parts) for left, parts in following.items()}
        return next(iter(sums.values()))

    def drawn_sums(self, random: np.random.Generator) -> Array:
        size = self.copies.sum()
        if len(self.places) == 2 and size > 8 * len(self.copies):  # many people of few kinds
            second = random.multivariate_hypergeometric(self.copies, self.places[1], DRAWS)
            return (self.copies - second) @ self.scores[:, 0] + second @ self.scores[:, 1]
        kinds, sequences = (np.repeat(np.arange(len(part)), part) for part in (self.copies, self.places))
        batches = np.diff(np.arange(0, DRAWS, max(_CELLS // size, 1)), append=DRAWS)
        shuffled = (random.permuted(np.tile(sequences, (batch, 1)), axis=1) for batch in batches)
        return np.concatenate([self.scores[kinds, allocation].sum(axis=1) for allocation in shuffled])


def _residuals_and_sequences(model: Model, arm: int) -> tuple[Array, Array]:
    """Both by cluster and period."""
    clusters, ones = model.clusters, np.ones(len(model.y))
    terms = model.X[model.indices("baseline", "stratum", "covariate")]
    residual = regress(terms, model.y, clusters.total_weight, ones > 0).residual
    values = np.array([ones, residual, model.arm == arm]) * (
        1 if clusters.row_weight is None else clusters.row_weight
    )
    sizes, sums, exposed = (
        clusters.sum(values)[..., None] if clusters.period is None else clusters.cell_sums(values)
    )
    if ((exposed > 0) & (exposed < sizes)).any():
        raise NotEstimable("arms-mixed")
    return sums / np.maximum(sizes, 1), carried(np.where(sizes > 0, exposed > 0, -1))


def _empty_periods(model: Model) -> list[Message]:
    """Permuting the sequences leaves a cluster's empty periods with it, which is right only if they are its
    own.
    """
    clusters = model.clusters
    if clusters.period is None or model.arm is None:
        return []
    sizes, exposed = clusters.cell_sums(np.array([np.ones(clusters.rows), model.arm > 0]))
    seen = sizes[:, sizes.any(axis=0)] > 0
    incomplete = ~seen.all(axis=1)
    if incomplete.all():
        sequences = carried(np.where(sizes > 0, exposed > 0, -1))
        if len(np.unique(np.hstack([sequences, seen]), axis=0)) == len(np.unique(sequences, axis=0)):
            raise NotEstimable("empty-by-design")
    changes_arm = model.by_cluster(model.arm) is None
    return [say("many-empty")] if changes_arm and incomplete.mean() > 1 / 3 else []


def _strata(model: Model, arm: int) -> tuple[float, list[_Stratum]]:
    """The statistic as observed, and the strata that allow more than one allocation."""
    stratum = model.by_cluster(model.stratum)
    if stratum is None:
        raise NotEstimable("strata-cross")
    residuals, sequences = _residuals_and_sequences(model, arm)
    copies, observed, strata = model.clusters.repeated(np.ones(len(stratum))), 0.0, []
    for members in np.split(np.argsort(stratum), np.flatnonzero(np.diff(np.sort(stratum))) + 1):
        own, weight = residuals[members], copies[members]
        share = np.average(sequences[members], axis=0, weights=weight)
        observed += weight @ ((sequences[members] - share) * own).sum(axis=1)
        distinct, sequence = np.unique(sequences[members], axis=0, return_inverse=True)
        _, first, kind = np.unique(own.round(9), axis=0, return_index=True, return_inverse=True)
        if len(distinct) > 1:
            counts = (np.bincount(codes.ravel(), weight).round().astype(int) for codes in (kind, sequence))
            strata.append(_Stratum(own[first] @ (distinct - share).T, *counts))
    return observed, sorted(strata, key=lambda one: [part.round(9).tolist() for part in one])


def _test(model: Model, effect: Target) -> tuple[ResultRow, list[float]]:
    """One arm against the reference, among the clusters of those two."""
    rows = np.isin(np.asarray(model.arm), (0, effect.arm))
    if model.by_cluster(rows) is None:
        raise NotEstimable("arms-mixed")
    if not rows.any():
        raise NotEstimable("arm-empty", arm=effect.term)
    if not model.y[rows].any():
        raise NotEstimable("no-events")
    observed, strata = _strata(model.take(rows), effect.arm)
    if not strata:
        raise NotEstimable("one-allocation")
    exact = sum(one.log_allocations() for one in strata) < log(MOST_COUNTED + 0.5)
    if exact:
        sums = reduce(
            lambda first, second: np.add.outer(first, second).ravel(), (one.every_sum() for one in strata)
        )
    else:
        random = np.random.default_rng(model.seed)
        sums = np.sum([one.drawn_sums(random) for one in strata], axis=0)
    sizes = np.abs(sums)
    tie = 1e-9 * sizes.max() + 1e-12
    count = np.count_nonzero(sizes >= abs(observed) - tie)
    if exact:
        p_value = count / len(sizes)
        said = say(
            "permutation-exact", allocations=len(sizes), least=float((sizes >= sizes.max() - tie).mean())
        )
    else:
        p_value, said = (
            (1 + count) / (1 + DRAWS),
            say("permutation-drawn", draws=DRAWS, least=1 / (1 + DRAWS)),
        )
    row = ResultRow(
        effect.term,
        "",
        "permutation_test",
        "test",
        float(observed),
        p_value=p_value,
        status="ok",
        messages=(said,),
    )
    return row, [] if exact else sums.tolist()


def permutation(model: Model, analysis: Analysis) -> Estimate:
    estimate, draws = Estimate.own(model, np.empty(0), np.empty((0, 0)), np.inf), []
    collinear, warnings = collinearity(model)
    estimate.warnings += warnings + _empty_periods(model)
    for index in model.indices("effect"):
        effect = model.columns[index]
        try:
            row, drawn = _test(model, effect)
            if index in collinear:
                raise NotEstimable.of(collinear[index])
        except NotEstimable as error:
            row, drawn = ResultRow(effect.term, "", "permutation_test", "test", messages=(error.reason,)), []
        estimate.tests.append(row)
        draws.append(drawn)
    estimate.details.draws = draws
    return estimate
