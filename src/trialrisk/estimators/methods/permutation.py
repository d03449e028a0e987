"""The test of no effect over the allocations that could have been drawn: whole sequences, within strata."""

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

MOST_COUNTED = 1_000_000  # up to this many allocations, all are counted
DRAWS = 10_000  # random allocations, where there are more than that
_CELLS = 2_000_000  # allocations × clusters in one batch of draws, which bounds the memory
_MANY_OF_A_KIND = 8  # above this mean number of clusters of a kind, counts are drawn in place of shuffles
_MANY_INCOMPLETE = 1 / 3  # a larger share of clusters with an empty period gets a warning
_DECIMALS = 9  # residuals and scores that agree to this many places are the same
# Statistics that differ by no more than these are tied. The first is a share of the largest statistic.
_RELATIVE_TIE = 1e-9
_ABSOLUTE_TIE = 1e-12


class _Stratum(NamedTuple):
    """One stratum's clusters and sequences of exposure, with clusters of equal residuals as one kind.

    Nothing here depends on a name or on the order of rows.
    """

    scores: Array  # what a cluster adds to the statistic, by kind and sequence
    copies: Array  # of each kind
    places: Array  # clusters that have each sequence

    def log_allocations(self) -> float:
        """The log of the number of ways to give the stratum's sequences to its clusters."""
        return lgamma(self.places.sum() + 1) - sum(lgamma(count + 1) for count in self.places)

    def every_sum(self) -> Array:
        """The stratum's part of the statistic under every possible allocation.

        The clusters get their sequences one by one, and the partial sums are kept by the places that are
        left.
        """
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
        """The stratum's part of the statistic under each of `DRAWS` random allocations."""
        size = self.copies.sum()
        if len(self.places) == 2 and size > _MANY_OF_A_KIND * len(self.copies):
            second = random.multivariate_hypergeometric(self.copies, self.places[1], DRAWS)
            return (self.copies - second) @ self.scores[:, 0] + second @ self.scores[:, 1]
        kinds, sequences = (np.repeat(np.arange(len(part)), part) for part in (self.copies, self.places))
        batches = np.diff(np.arange(0, DRAWS, max(_CELLS // size, 1)), append=DRAWS)
        shuffled = (random.permuted(np.tile(sequences, (batch, 1)), axis=1) for batch in batches)
        return np.concatenate([self.scores[kinds, allocation].sum(axis=1) for allocation in shuffled])


def _residuals_and_sequences(model: Model, arm: int) -> tuple[Array, Array]:
    """The mean residuals under no effect, and the exposure to `arm`, both as clusters × periods."""
    clusters, ones = model.clusters, np.ones(len(model.y))
    terms = model.X[model.indices("baseline", "stratum", "covariate")]
    residual = regress(terms, model.y, clusters.total_weight, ones > 0).residual
    values = np.array([ones, residual, model.arm == arm])
    if clusters.row_weight is not None:
        values = values * clusters.row_weight
    sizes, sums, exposed = (
        clusters.sum(values)[..., None] if clusters.period is None else clusters.cell_sums(values)
    )
    if ((exposed > 0) & (exposed < sizes)).any():
        raise NotEstimable("arms-mixed")
    return sums / np.maximum(sizes, 1), carried(np.where(sizes > 0, exposed > 0, -1))


def _empty_periods(model: Model) -> list[Message]:
    """Refuse a design whose sequences decide the empty periods, and warn where many clusters have one.

    Permuting the sequences leaves a cluster's empty periods with it, which is right only if they are its own.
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
    return [say("many-empty")] if changes_arm and incomplete.mean() > _MANY_INCOMPLETE else []


def _strata(model: Model, arm: int) -> tuple[float, list[_Stratum]]:
    """The statistic as observed, and the strata that allow more than one allocation."""
    stratum = model.by_cluster(model.stratum)
    if stratum is None:
        raise NotEstimable("strata-cross")
    residuals, sequences = _residuals_and_sequences(model, arm)
    copies, observed, strata = model.clusters.repeated(np.ones(len(stratum))), 0.0, []
    boundaries = np.flatnonzero(np.diff(np.sort(stratum))) + 1
    for members in np.split(np.argsort(stratum), boundaries):
        own, weight = residuals[members], copies[members]
        share = np.average(sequences[members], axis=0, weights=weight)
        observed += weight @ ((sequences[members] - share) * own).sum(axis=1)
        distinct, sequence = np.unique(sequences[members], axis=0, return_inverse=True)
        _, first, kind = np.unique(own.round(_DECIMALS), axis=0, return_index=True, return_inverse=True)
        if len(distinct) > 1:
            counts = (np.bincount(codes.ravel(), weight).round().astype(int) for codes in (kind, sequence))
            strata.append(_Stratum(own[first] @ (distinct - share).T, *counts))
    return observed, sorted(strata, key=lambda one: [part.round(_DECIMALS).tolist() for part in one])


def _test(model: Model, effect: Target) -> tuple[ResultRow, list[float]]:
    """The test of one arm against the reference among the clusters of those two, and any drawn statistics."""
    rows = np.isin(np.asarray(model.arm), (0, effect.arm))
    if model.by_cluster(rows) is None:
        # Over periods, a cluster that goes from the reference to a third arm has no part in this test.
        clusters = model.clusters
        rows = clusters.spread(clusters.sum(~rows * 1.0) == 0)
        if clusters.period is None or not rows.any():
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
        sums = strata[0].every_sum()
        for one in strata[1:]:  # any allocation of one stratum can go with any of another
            sums = np.add.outer(sums, one.every_sum()).ravel()
    else:
        random = np.random.default_rng(model.seed)
        sums = np.sum([one.drawn_sums(random) for one in strata], axis=0)
    sizes = np.abs(sums)
    tie = _RELATIVE_TIE * sizes.max() + _ABSOLUTE_TIE
    count = np.count_nonzero(sizes >= abs(observed) - tie)
    if exact:
        p_value = count / len(sizes)
        message = say(
            "permutation-exact", allocations=len(sizes), least=float((sizes >= sizes.max() - tie).mean())
        )
    else:
        p_value = (1 + count) / (1 + DRAWS)
        message = say("permutation-drawn", draws=DRAWS, least=1 / (1 + DRAWS))
    row = ResultRow(
        effect.term,
        "",
        "permutation_test",
        "test",
        float(observed),
        p_value=p_value,
        status="ok",
        messages=(message,),
    )
    return row, [] if exact else sums.tolist()


def permutation(model: Model, analysis: Analysis) -> Estimate:
    """The permutation test of no effect, for each arm against the reference (Gail et al. 1996).

    The statistic is Σ(a_it − ā_t)·r_it, over arrays of clusters × periods. Here r is the mean residual from a
    logistic model without the exposure, a is the exposure, and ā its mean in the stratum. P is the share of
    allocations whose statistic is at least as large in size, or (1 + count)/(1 + DRAWS) where there are too
    many to count. The result has tests and no values.
    """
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
