"""The arrays that imputation takes, and an order of their rows that no spelling can change."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.variance.content_order import free_of_spelling, ranks_of

NO_ROW = -1
_MISSING_MARK = 0.37  # any number but 0, 1 or a half, so that a missing outcome is told from both known ones
_MIXING_SEED = 0  # fixes the weights of a fingerprint; another seed would change every imputation
_PHASE = 1  # added before the sine, or opposite mixes would have fingerprints that cancel in a sum
_TIE_DECIMALS = 6  # in breaking ties, terms that agree to this many places are equal


class Levels(NamedTuple):
    """A term with a coefficient for each of many levels. Both arrays go by row."""

    codes: Array
    values: Array  # what the coefficient multiplies: 1, or a standardised covariate

    def columns(self, rows: Array | slice) -> Array:
        """The term's design columns, one for each level that these rows have, as levels × rows."""
        codes = self.codes[rows]
        return np.equal.outer(np.unique(codes), codes) * self.values[rows]


@dataclass
class Incomplete:
    """The data to impute, with a row for each person, or for each visit or period of one who is followed.

    `X` is coefficients × rows and starts with an intercept. The other arrays go by row.
    """

    y: Array  # NaN where it is missing
    X: Array
    factors: list[Levels]  # the terms that X leaves out because they have many levels
    arm: Array  # 0 is the reference
    cluster: Array | None
    period: Array  # a cluster has an effect for each
    person: Array  # codes from 0 up
    visit: Array  # the row's place among its person's visits or periods

    @cached_property
    def missing(self) -> Array:
        """Which rows lack their outcome."""
        return np.isnan(self.y)

    @cached_property
    def row_at(self) -> Array:
        """The row of each visit and person, as visits × people, or `NO_ROW` where there is none."""
        rows = np.full((self.visit.max() + 1, self.person.max() + 1), NO_ROW)
        rows[self.visit, self.person] = np.arange(len(self.y))
        return rows

    @cached_property
    def gap(self) -> Array:
        """Which outcomes are missing though a later one of the same person is known."""
        last_seen = np.full(self.person.max() + 1, -1)
        np.maximum.at(last_seen, self.person[~self.missing], self.visit[~self.missing])
        return self.missing & (self.visit < last_seen[self.person])

    @cached_property
    def after_gap(self) -> Array:
        """Which rows follow a gap, and are known or are gaps themselves."""
        first_gap = np.full(self.person.max() + 1, self.visit.max())
        np.minimum.at(first_gap, self.person[self.gap], self.visit[self.gap])
        return (self.visit > first_gap[self.person]) & (self.gap | ~self.missing)

    def canonical(self) -> tuple[Array, Array]:
        """Each row's place, and its cluster's, in an order that content alone decides.

        Random numbers are dealt out in this order, so that shuffling the rows or recoding a term leaves the
        imputations as they are. Clusters are sorted by their fingerprints, the people of a cluster by theirs,
        and a person's rows by visit. A fingerprint is a number that stands for content, as a hash does, but
        that a rounding error hardly moves. It has no statistical meaning.
        """
        of_row = _row_fingerprints(self._coding_free_features())
        of_person = _person_fingerprints(self.person, of_row)
        cluster = np.zeros(len(self.y), np.intp)
        if self.cluster is not None:
            cluster = np.unique(self.cluster, return_inverse=True)[1]
        of_cluster = _cluster_fingerprints(cluster, of_person, of_row)
        cluster_place = np.argsort(np.argsort(of_cluster))[cluster]
        # np.lexsort sorts by its last key first.
        keys = (self.visit, self.person, *self._tie_breakers(), ranks_of(of_person), cluster_place)
        return np.argsort(np.lexsort(keys)), cluster_place

    def _coding_free_features(self) -> Array:
        """Numbers that describe each row however its terms are coded, as features × rows.

        They are the outcome, the visit, and leverages and least-squares fits on the terms and the arms.
        """
        outcome = np.nan_to_num(self.y, nan=_MISSING_MARK)
        terms = np.vstack([self.X, *(factor.columns(slice(None)) for factor in self.factors)])
        columns = np.vstack([terms, np.equal.outer(np.unique(self.arm), self.arm)])
        each_row_alone = Clusters(np.ones(len(self.y), np.intp))
        return np.vstack([outcome, self.visit, *free_of_spelling(each_row_alone, columns, outcome)])

    def _tie_breakers(self) -> list[Array]:
        """By row, the terms and the arm in its person's first row, to sort people with equal fingerprints.

        These depend on the coding: a level's name is left to decide a tie, rather than the order of the rows.
        """
        first_row = np.unique(self.person, return_index=True)[1][self.person]
        by_row = [*self.X.round(_TIE_DECIMALS), *(factor.codes for factor in self.factors), self.arm]
        return [values[first_row] for values in by_row]


def _row_fingerprints(features: Array) -> Array:
    """One number for each row: the sine of a fixed, arbitrary mix of its features (features × rows).

    Fingerprints are summed over people. A sum of the mixes themselves would tell only the features' totals.
    The sine is not linear, so in practice two sums agree only where the same rows went into them.
    """
    weights = np.random.default_rng(_MIXING_SEED).normal(size=len(features))
    mix = weights @ features
    return np.sin(mix + _PHASE)


def _person_fingerprints(person: Array, of_row: Array) -> Array:
    """By row, the sum of the fingerprints of its person's rows. A sum does not depend on their order."""
    return np.bincount(person, of_row)[person]


def _cluster_fingerprints(cluster: Array, of_person: Array, of_row: Array) -> Array:
    """One number for each cluster, from the fingerprints of its rows and of their people (both by row).

    A second sine binds each row to its person before the sum. Without it, two clusters would tie if they
    held the same rows, shared out differently among their people.
    """
    row_within_person = np.sin(of_person + of_row)
    return np.bincount(cluster, row_within_person)
