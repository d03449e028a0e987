"""Rows grouped into clusters, with the sums and blocks that spare us a loop over clusters."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Rows in a block: few enough that its design stays in the processor's cache.
BLOCK_ROWS = 12_000
_LONG = 100  # rows, from which a dot product for each cluster is the quicker way to its sum


class Block(NamedTuple):
    """A run of adjacent rows that is worked on at once, with the clusters that those rows form."""

    rows: slice
    span: slice  # which clusters
    clusters: "Clusters"


@dataclass
class Clusters:
    """Rows grouped into clusters. Each cluster's rows are adjacent, and in visit order.

    Three things say how much a row counts, and each is None where it is all 1. `frequency` and `copies`
    count people and clusters that the data holds as one, so they add information. `weight` adds none: it says
    how much each of a row's people matters to the estimand.
    """

    lengths: Array  # rows in each cluster
    frequency: Array | None = None  # people that a row stands for within its cluster
    copies: Array | None = None  # identical clusters that a cluster stands for
    visit: Array | None = None  # each row's place in the schedule
    visits: int = 0
    weight: Array | None = None  # of each person in a row
    period: Array | None = None  # the visit, where there are no periods
    periods: int = 0
    person: Array | None = None  # a participant's rows are adjacent too

    def __post_init__(self) -> None:
        self.largest = int(self.lengths.max())
        self.rows = int(self.lengths.sum())
        self.balanced = self.rows == self.largest * len(self.lengths)

    @classmethod
    def of_schedule(cls, cluster: Array, visits: int) -> "Clusters":
        """Clusters with a row for every visit of each participant, from each participant's cluster code."""
        boundaries = np.flatnonzero(np.diff(cluster, prepend=-1, append=-1))
        people = np.diff(boundaries)  # in each cluster
        person, visit = np.indices((len(cluster), visits)).reshape(2, -1)
        within = person if len(people) < len(cluster) else None
        return cls(people * visits, visit=visit, visits=visits, period=visit, periods=visits, person=within)

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> Array:
        """The index of each cluster's first row."""
        return self.lengths.cumsum() - self.lengths

    @cached_property
    def sizes(self) -> Array:
        """The number of people in each cluster, each counted by their weight."""
        return self.lengths.astype(float) if self.row_weight is None else self.sum(self.row_weight)

    @cached_property
    def count(self) -> float:
        """The number of clusters, with every copy counted."""
        return len(self) if self.copies is None else float(self.copies.sum())

    @cached_property
    def row_weight(self) -> Array | None:
        """What each row counts for within its cluster: its frequency times its weight."""
        if self.frequency is None or self.weight is None:
            return self.weight if self.frequency is None else self.frequency
        return self.frequency * self.weight

    @cached_property
    def total_weight(self) -> Array | None:
        """What each row counts for in the whole sample, with the copies of its cluster."""
        return self._with_copies(self.row_weight)

    @cached_property
    def root_weight(self) -> Array | None:
        """The square root of `total_weight`."""
        return None if self.total_weight is None else np.sqrt(self.total_weight)

    @cached_property
    def weight_sum(self) -> float:
        """The sum of `total_weight`, which with no weights is the number of people."""
        return self.rows if self.total_weight is None else float(self.total_weight.sum())

    @cached_property
    def pairs(self) -> float:
        """The number of ordered pairs of people who share a cluster."""
        return float(self.repeated(self.sizes).dot(self.sizes)) - self.weight_sum

    def _with_copies(self, by_row: Array | None) -> Array | None:
        """Multiply each row's value by the copies of its cluster. None stands for all 1."""
        if self.copies is None:
            return by_row
        return self.spread(self.copies) * (1.0 if by_row is None else by_row)

    @cached_property
    def _ones(self) -> Array:
        return np.ones(self.largest)

    def sum(self, values: Array) -> Array:
        """Sum the last axis within clusters, unweighted."""
        if self.largest == 1:
            return values
        if self.balanced:
            sums = values.reshape(-1, self.largest).dot(self._ones)
            return sums if values.ndim == 1 else sums.reshape(*values.shape[:-1], len(self))
        return np.add.reduceat(values, self.starts, axis=-1)

    def sum_of_products(self, X: Array, values: Array) -> Array:
        """Sum X·values within clusters, unweighted, for an X of variables × rows."""
        if self.balanced and self.largest >= _LONG:
            shape = len(self), self.largest
            return np.vecdot(X.reshape(len(X), *shape), values.reshape(shape))
        return self.sum(X * values)

    def totals(self, values: Array) -> Array:
        """Sum the last axis within clusters, counting each row by its frequency and weight."""
        return self.sum(values if self.row_weight is None else values * self.row_weight)

    def weighted(self, values: Array) -> Array:
        """Multiply each row's value by what the row counts for in the whole sample."""
        return values if self.total_weight is None else values * self.total_weight

    def headcount(self, rows: Array | None = None) -> float:
        """The number of people in all rows, or in those of a mask, whatever their weights."""
        people = self._with_copies(self.frequency)
        if rows is None:
            return self.rows if people is None else float(people.sum())
        return int(np.count_nonzero(rows)) if people is None else float(people @ rows)

    def mean(self, values: Array) -> Any:
        """The weighted mean of the last axis over the whole sample."""
        return self.weighted(values).sum(axis=-1) / self.weight_sum

    def repeated(self, values: Array) -> Array:
        """Multiply each cluster's value by its number of copies."""
        return values if self.copies is None else values * self.copies

    def spread(self, values: Array) -> Array:
        """Give each row its cluster's value."""
        if self.largest == 1:
            return values
        return values.repeat(self.largest if self.balanced else self.lengths, axis=-1)

    def holding(self, rows: Array) -> Array:
        """A mask of the clusters that hold any row of the mask `rows`."""
        return rows if self.largest == 1 else np.logical_or.reduceat(rows, self.starts)

    def take(self, rows: Array) -> "Clusters":
        """The grouping of the rows in a mask, without the clusters that are left empty."""
        lengths = np.add.reduceat(rows, self.starts, dtype=np.intp)
        return self._part(lengths[lengths > 0], rows, lengths > 0)

    def _part(self, lengths: Array, rows: Array | slice, span: Array | slice) -> "Clusters":
        """The grouping of the chosen `rows`, which fall in the clusters `span` with these `lengths`."""
        return replace(
            self,
            lengths=lengths,
            frequency=None if self.frequency is None else self.frequency[rows],
            weight=None if self.weight is None else self.weight[rows],
            copies=None if self.copies is None else self.copies[span],
            visit=None if self.visit is None else self.visit[rows],
            period=None if self.period is None else self.period[rows],
            person=None if self.person is None else self.person[rows],
        )

    def _cut(self, edges: Array) -> list[Block]:
        """One block for the rows between each two neighbouring `edges`."""
        firsts = np.searchsorted(self.starts, edges[:-1], "right") - 1
        lasts = np.searchsorted(self.starts, edges[1:])
        blocks = []
        for (top, bottom), first, last in zip(pairwise(edges.tolist()), firsts, lasts):
            rows, span = slice(top, bottom), slice(first, last)
            lengths = np.diff(np.maximum(self.starts[span], top), append=bottom)
            blocks.append(Block(rows, span, self._part(lengths, rows, span)))
        return blocks

    def blocks_of(self, rows: int, whole: bool = True) -> list[Block]:
        """Split the rows into blocks of about `rows` each. Unless `whole`, a long cluster is cut too."""
        if self.rows <= rows:
            return [Block(slice(None), slice(None), self)]
        edges = np.arange(0, self.rows, rows)
        before = self.starts[np.searchsorted(self.starts, edges, "right") - 1]
        edges = before if whole else np.where(edges - before < rows, before, edges)
        return self._cut(np.append(np.unique(edges), self.rows))

    @cached_property
    def blocks(self) -> list[Block]:
        """The rows in blocks of whole clusters, each of about `BLOCK_ROWS` rows."""
        return self.blocks_of(BLOCK_ROWS)

    @cached_property
    def pieces(self) -> list[Block]:
        """The rows in blocks of about `BLOCK_ROWS`, with any longer cluster cut across blocks."""
        return self.blocks if self.largest <= BLOCK_ROWS else self.blocks_of(BLOCK_ROWS, whole=False)

    @cached_property
    def patterns(self) -> list[tuple[Array, Array, Array]]:
        """For each cluster length: those clusters' rows, their distinct sets of visits, and who has which."""
        assert self.visit is not None
        # One bit for each visit, so that a cluster's set of visits is one integer.
        keys = np.add.reduceat(np.left_shift(1, self.visit.astype(np.int64)), self.starts)
        found = []
        for length in np.unique(self.lengths):
            members = np.flatnonzero(self.lengths == length)
            rows = self.starts[members, None] + np.arange(length)
            _, first, pattern = np.unique(keys[members], return_index=True, return_inverse=True)
            found.append((rows, self.visit[rows[first]], pattern))
        return found

    @cached_property
    def cell(self) -> Array:
        """A code for each row's cluster and period."""
        assert self.period is not None
        return self.spread(np.arange(len(self)) * self.periods) + self.period

    def cell_sums(self, values: Array) -> Array:
        """Sum the last axis within each period of each cluster, unweighted, into clusters × periods."""
        size = len(self) * self.periods
        sums = [np.bincount(self.cell, row, size) for row in np.atleast_2d(values)]
        return np.reshape(sums, (*values.shape[:-1], len(self), self.periods))

    @cached_property
    def participants(self) -> "Clusters":
        """The rows grouped by participant, as if each participant were a cluster."""
        assert self.person is not None
        firsts = np.flatnonzero(np.diff(self.person, prepend=-1))
        copies = None if self.copies is None else self.spread(self.copies)[firsts]
        return Clusters(np.diff(firsts, append=self.rows), copies=copies)

    @cached_property
    def gaps(self) -> Array:
        """For each row, the scheduled visits since the row before; 0 at the start of a cluster."""
        assert self.visit is not None
        gaps = np.diff(self.visit, prepend=0)
        gaps[self.starts] = 0
        return gaps

    @cached_property
    def visit_pairs(self) -> Array:
        """The number of clusters that have both of each pair of visits (visits × visits)."""
        return self.visit_products(np.ones(self.rows))

    def visit_products(self, values: Array) -> Array:
        """The sum over clusters of value × value, for each pair of visits."""
        products = np.zeros((self.visits, self.visits))
        for rows, _, part in self.blocks:
            if part.rows == len(part) * self.visits:
                grid = values[rows].reshape(-1, self.visits)
            else:
                grid = np.zeros((len(part), self.visits))
                grid[part.spread(np.arange(len(part))), part.visit] = values[rows]
            products += part.repeated(grid.T) @ grid
        return products
