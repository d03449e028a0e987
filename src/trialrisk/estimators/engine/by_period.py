"""Working correlations over the periods of a cluster. No matrix here is larger than periods × periods.

Both are R = P + UGU'. U says which period each row is in, G holds the correlations of two different people
by period, and P is diagonal or, in a cohort, has a block for each participant.
"""

from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.correlation import FINE_GRID_POINTS, GRID_STEP, REFINEMENTS, Independence
from trialrisk.messages import NotEstimable, say

_HIGHEST = 0.95  # that all the correlations of a row may add up to
_UNNOTICED = 1e-9  # a bound that moves an estimate by less than this gives no warning
_NO_PAIRS = 0.5  # a count of pairs up to this is taken as none, since it carries rounding error
_TINY = 1e-300  # keeps a denominator above zero


class _Pairs(NamedTuple):
    """Sums over ordered pairs of two rows in a cluster."""

    by_period: Array  # periods × periods
    of_one_person: float


def _pairs(clusters: Clusters, values: Array) -> _Pairs:
    """Sum value × value over pairs of rows in a cluster: by their periods, and within participants."""
    weighted = values if clusters.row_weight is None else values * clusters.row_weight
    sums, squares = clusters.cell_sums(np.array([weighted, weighted * values]))
    by_period = clusters.repeated(sums.T) @ sums - np.diag(clusters.repeated(squares.T).sum(axis=1))
    if clusters.person is None:
        return _Pairs(by_period, 0)
    own = clusters.participants.sum(values)
    return _Pairs(by_period, clusters.participants.repeated(own) @ own - clusters.weighted(values) @ values)


class _ByPeriod(Independence):
    """A working correlation that depends on two rows' periods, and on whether they are one person's.

    `G` is periods × periods. `person_excess` is what being the same participant adds to a correlation.
    """

    value: Array

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        self.lags = np.abs(np.subtract.outer(np.arange(clusters.periods), np.arange(clusters.periods)))
        self.value, self.G, self.person_excess = np.zeros(2), np.zeros(self.lags.shape), 0.0
        self._counts: _Pairs | None = None

    def update(self, clusters: Clusters, residual: Array) -> None:
        """Estimate the correlations from each row's Pearson residual, and warn if a bound holds them.

        The bounds move with the estimates and without a jump, so nothing need be held for good.
        """
        self._counts = self._counts or _pairs(clusters, np.ones(clusters.rows))
        scale = clusters.weighted(residual) @ residual / clusters.weight_sum
        if scale > 0:
            unbounded = self._fit(_pairs(clusters, residual / np.sqrt(scale)), self._counts)
            self.warnings = []
            if np.abs(unbounded - self.value).max() > _UNNOTICED:
                estimates, held = (", ".join(f"{x:.3g}" for x in part) for part in (unbounded, self.value))
                self.warnings = [say("bounds-held", estimates=estimates, held=held)]

    def _fit(self, products: _Pairs, counts: _Pairs) -> Array:
        """Set `value`, `G` and `person_excess`, and give the estimates before they were bounded."""
        raise NotImplementedError

    def _within_people(self, rows: Array, clusters: Clusters) -> Array:
        """Multiply rows by P^−½, where P = σI + person_excess·11' for each participant."""
        sigma = 1 - self.G[0, 0] - self.person_excess
        if not self.person_excess or clusters.person is None:
            return rows * sigma**-0.5
        people = clusters.participants
        pull = (1 - np.sqrt(sigma / (sigma + self.person_excess * people.sizes))) / people.sizes
        return (rows - people.spread(people.sum(rows) * pull)) * sigma**-0.5

    def whiten(self, rows: Array, clusters: Clusters) -> Array:
        """Multiply each cluster's rows (variables × rows) by L, where L'L = R⁻¹.

        With W = P^−½·U·G^½, L is (I + WW')^−½·P^−½, and (I + WW')^−½ is I − W·f(W'W)·W'. At an eigenvalue λ,
        f is 1/(s(1 + s)) with s = √(1 + λ).
        """
        root = np.ones(clusters.rows) if clusters.row_weight is None else np.sqrt(clusters.row_weight)

        def by_cell(values: Array) -> Array:  # U'P^−½
            return clusters.cell_sums(self._within_people(values, clusters) * root)

        values, vectors = np.linalg.eigh(self.G)
        half = vectors * np.sqrt(np.maximum(values, 0))  # half·half' = G
        if self.person_excess and clusters.person is not None:
            indicators = np.equal.outer(np.arange(clusters.periods), np.asarray(clusters.period)).astype(
                float
            )
            gram = by_cell(self._within_people(indicators, clusters)).transpose(1, 0, 2)
            gram = half.T @ gram @ half
        else:
            gram = (
                (half.T * clusters.cell_sums(root**2)[:, None])
                @ half
                / (1 - self.G[0, 0] - self.person_excess)
            )
        values, vectors = np.linalg.eigh(gram)
        grown, turned = np.sqrt(1 + np.maximum(values, 0)), half @ vectors
        middle = (turned / (grown * (1 + grown))[:, None]) @ turned.transpose(0, 2, 1)
        whitened = self._within_people(rows, clusters)
        shifts = (by_cell(whitened).transpose(1, 0, 2) @ middle).transpose(1, 0, 2).reshape(len(rows), -1)
        whitened -= self._within_people(shifts.take(clusters.cell, axis=1) * root, clusters)
        return whitened


class Nested(_ByPeriod):
    """The nested correlation: α₀ within a period, α₁ between periods, and α₂ for one participant.

    Each estimate is the mean of r_j·r_l/φ over its pairs, held to 0 ≤ α₁ ≤ α₀ and α₂ ≥ α₁. `value` is (α₀,
    α₁), followed by α₂ where someone is seen in two periods.
    """

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        if clusters.person is not None:
            visits = np.unique(clusters.person * clusters.periods + clusters.period)
            if len(visits) < clusters.sizes.sum():
                raise NotEstimable("twice-in-period")

    def _fit(self, products: _Pairs, counts: _Pairs) -> Array:
        def by_class(pairs: _Pairs) -> Array:
            within = np.trace(pairs.by_period)
            return np.array(
                [within, pairs.by_period.sum() - within - pairs.of_one_person, pairs.of_one_person]
            )

        has_within, has_between, has_same = by_class(counts) > _NO_PAIRS
        within, between, same = by_class(products) / np.maximum(by_class(counts), 1)
        # A class with no pairs takes its neighbour's value, which changes no matrix.
        if not has_within:
            within = between
        if not has_between:
            between = min(within, same) if has_same else within
        unbounded = np.array([within, between, same] if has_same else [within, between])
        within = min(max(within, 0), _HIGHEST)
        between = min(max(between, 0), within)
        self.person_excess = min(max(same - between, 0), _HIGHEST - within) if has_same else 0.0
        self.value = np.array([within, between, between + self.person_excess][: len(unbounded)])
        self.G = np.where(self.lags == 0, within, between)
        return unbounded


class Decay(_ByPeriod):
    """The correlation α₀·ρ^lag between two people in a cluster who are `lag` periods apart.

    `value` is (α₀, ρ), by least squares of the products r_j·r_l/φ on α₀·ρ^lag, with 0 ≤ ρ ≤ 1.
    """

    def _fit(self, products: _Pairs, counts: _Pairs) -> Array:
        sums, pairs = (np.bincount(self.lags.ravel(), part.by_period.ravel()) for part in (products, counts))
        lags = np.arange(len(sums))

        def profile(rho: Array) -> tuple[Array, Array, Array]:
            """The best α₀ at each ρ, how much it lowers the loss, and the slope of that in ρ."""
            powers = rho[:, None] ** lags
            alpha = np.clip(powers @ sums / np.maximum(powers**2 @ pairs, _TINY), 0, _HIGHEST)
            misfit = sums - alpha[:, None] * powers * pairs
            slope = (misfit * rho[:, None] ** np.maximum(lags - 1, 0)) @ lags
            return alpha, alpha * (powers * (sums + misfit)).sum(axis=1), slope

        grid = np.linspace(1, 0, round(1 / GRID_STEP) + 1)
        best = grid[np.argmax(profile(grid)[1])]
        low, high = max(best - GRID_STEP, 0), min(best + GRID_STEP, 1)
        for _ in range(REFINEMENTS):
            grid = np.linspace(low, high, FINE_GRID_POINTS)
            falling = profile(grid)[2] < 0
            first = int(np.argmax(falling)) if falling.any() else len(grid)
            low, high = grid[max(first - 1, 0)], grid[min(first, len(grid) - 1)]
        rho = (low + high) / 2
        (alpha,), _, (slope,) = profile(np.array([rho]))
        self.value, self.G = np.array([alpha, rho]), alpha * rho**self.lags
        unbounded_alpha = rho**lags @ sums / max(rho ** (2 * lags) @ pairs, _TINY)
        # Where ρ is at a bound, one Gauss-Newton step says how far past it the estimate would go.
        beyond = slope / max(alpha * (pairs * rho ** np.maximum(2 * lags - 2, 0)) @ lags**2, _TINY)
        return np.array([unbounded_alpha, rho + beyond if alpha and rho in (0, 1) else rho])
