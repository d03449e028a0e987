"""The arrays that imputation takes, and an order of their rows that no spelling can change."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.variance.content_order import free_of_spelling, ranks_of

NO_ROW = -1
_MISSING_MARK = 0.37  # any number but 0, 1 or a half, so that a missing outcome is told from both known ones


class Levels(NamedTuple):
    """A term with a coefficient for each of many levels. Both arrays go by row."""

    codes: Array
    values: Array  # what the coefficient multiplies: 1, or a standardised covariate

    def columns(self, rows: Array | slice) -> Array:
        """One for each level that these rows have, as levels × rows."""
        codes = self.codes[rows]
        return np.equal.outer(np.unique(codes), codes) * self.values[rows]


@dataclass
class Incomplete:
    """A row for each person, or for each visit or period of a person who is followed.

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
        """Visits × people: the row, or `NO_ROW`."""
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

        Random numbers are dealt out in this order. A row's mark is a fingerprint: the sine of a fixed random
        mix of numbers that no coding changes. People and clusters are marked by sums of their rows' marks.
        The sine is not linear, so two sums agree only where the same rows went into them.
        """
        outcome, rows = np.nan_to_num(self.y, nan=_MISSING_MARK), len(self.y)
        terms = np.vstack([self.X, *(factor.columns(slice(None)) for factor in self.factors)])
        columns = np.vstack([terms, np.equal.outer(np.unique(self.arm), self.arm)])
        free = np.vstack(
            [outcome, self.visit, *free_of_spelling(Clusters(np.ones(rows, np.intp)), columns, outcome)]
        )
        mark = np.sin(np.random.default_rng(0).normal(size=len(free)) @ free + 1)
        of_person = np.bincount(self.person, mark)[self.person]
        cluster = np.zeros(rows, np.intp)
        if self.cluster is not None:
            cluster = np.unique(self.cluster, return_inverse=True)[1]
        cluster_place = np.argsort(np.argsort(np.bincount(cluster, np.sin(of_person + mark))))[cluster]
        # These break ties, so that the order of rows never decides, even where a name does.
        ties = [*self.X.round(6), *(factor.codes for factor in self.factors), self.arm]
        first_row = np.unique(self.person, return_index=True)[1][self.person]
        of_first_row = [values[first_row] for values in ties]
        order = np.lexsort((self.visit, self.person, *of_first_row, ranks_of(of_person), cluster_place))
        return np.argsort(order), cluster_place
