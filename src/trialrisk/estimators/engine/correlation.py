"""Working correlations: geepack's moment estimates, and a whitening L with L'L = R⁻¹."""

from importlib import import_module

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.messages import Message, say
from trialrisk.plan.methods import Correlation

# An estimate out of range is replaced by a value well inside it. At the very edge, one cluster or
# one contrast of visits would take all the weight.
_EDGE = 1e-6
_HELD_HIGH = 0.95
_HELD_SHARE_OF_LOW = 0.5
_HELD_EIGENVALUE = 0.05
_STRIKES = 4


class Independence:
    def __init__(self, clusters: Clusters) -> None:
        self.value: float | Array | None = None
        self.warnings: list[Message] = []
        self._strikes = 0

    def update(self, clusters: Clusters, residual: Array) -> None:
        """Estimate from Pearson residuals. One that keeps leaving its range is held for good."""
        if self._strikes < _STRIKES:
            self.warnings = []
            scale = clusters.weighted(residual) @ residual / clusters.weight_sum
            if scale > 0:
                self._estimate(clusters, residual, scale)
            self._strikes += bool(self.warnings)

    def _estimate(self, clusters: Clusters, residual: Array, scale: float) -> None:
        pass

    def _within(self, estimate: float, low: float) -> float:
        if low * (1 - _EDGE) < estimate < 1 - _EDGE:
            return estimate
        held = _HELD_HIGH if estimate > 0 else low * _HELD_SHARE_OF_LOW
        self.warnings = [say("correlation-held", estimate=estimate, low=low, held=held)]
        return held

    def whiten(self, rows: Array, clusters: Clusters) -> Array:
        """`rows` are already scaled by the root of their frequency."""
        return rows

    def solve(self, values: Array, clusters: Clusters) -> Array | None:
        """R⁻¹ times one vector as a new array, or None where that is no cheaper than whitening."""
        return values.copy() if self.value is None else None


class Exchangeable(Independence):
    value: float

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        self.value = 0.0
        self._low = -1 / max(clusters.sizes.max() - 1, 1)

    def _estimate(self, clusters: Clusters, residual: Array, scale: float) -> None:
        pairs = clusters.repeated(clusters.sizes) @ clusters.sizes - clusters.weight_sum
        if pairs > 0:
            sums = clusters.totals(residual)
            self.value = self._within(
                (clusters.repeated(sums) @ sums / scale - clusters.weight_sum) / pairs, self._low
            )

    def shrinkage(self, clusters: Clusters) -> Array:
        """c in R⁻¹ = (I − c·11')/(1 − ρ)."""
        return self.value / (1 - self.value + clusters.sizes * self.value)

    def solve(self, values: Array, clusters: Clusters) -> Array:
        solved = clusters.spread(clusters.totals(values) * self.shrinkage(clusters))
        np.subtract(values, solved, out=solved)
        solved /= 1 - self.value
        return solved

    def whiten(self, rows: Array, clusters: Clusters) -> Array:
        pull = (1 - np.sqrt(1 - self.shrinkage(clusters) * clusters.sizes)) / clusters.sizes
        if clusters.row_weight is None:
            centre = clusters.spread(clusters.sum(rows) * pull)
        else:
            root = np.sqrt(clusters.row_weight)
            centre = clusters.spread(clusters.sum(rows * root) * pull) * root
        np.subtract(rows, centre, out=centre)
        centre *= (1 - self.value) ** -0.5
        return centre


class Autoregressive(Independence):
    value: float

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        self.value = 0.0
        self._lags = np.abs(np.subtract.outer(np.arange(clusters.visits), np.arange(clusters.visits))).ravel()

    def _estimate(self, clusters: Clusters, residual: Array, scale: float) -> None:
        products = np.bincount(self._lags, clusters.visit_products(residual).ravel() / scale)[1:]
        pairs = np.bincount(self._lags, clusters.visit_pairs.ravel())[1:]
        if not pairs.any():
            return
        lags = np.arange(1, clusters.visits)
        # The loss may have two minima: find the lower on a grid, then halve down to its zero slope.
        grid = np.linspace(1, -1, 201)
        powers = grid[:, None] ** lags
        best = grid[np.argmin(powers**2 @ pairs - 2 * powers @ products)]
        low, high = max(best - 0.01, -1), min(best + 0.01, 1)
        for _ in range(8):
            grid = np.linspace(low, high, 65)
            powers = grid[:, None] ** (lags - 1)
            rising = (powers * grid[:, None] * pairs - products) * powers @ lags > 0
            first = max(int(np.argmax(rising)), 1) if rising.any() else len(grid) - 1
            low, high = grid[first - 1], grid[first]
        self.value = self._within(float(low + high) / 2, -1)

    def whiten(self, rows: Array, clusters: Clusters) -> Array:
        by_gap = self.value ** np.arange(clusters.visits)
        by_gap[0] = 0
        whitened = np.empty_like(rows)
        whitened[:, 0] = 0
        np.multiply(rows[:, :-1], by_gap[clusters.gaps[1:]], out=whitened[:, 1:])
        np.subtract(rows, whitened, out=whitened)
        whitened *= ((1 - by_gap**2) ** -0.5)[clusters.gaps]
        return whitened


class Unstructured(Independence):
    value: Array

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        self.value = np.eye(clusters.visits)

    def _estimate(self, clusters: Clusters, residual: Array, scale: float) -> None:
        matrix = clusters.visit_products(residual) / scale / np.maximum(clusters.visit_pairs, 1)
        np.fill_diagonal(matrix, 1)
        lowest = np.linalg.eigvalsh(matrix)[0]
        if lowest < _EDGE:
            share = (1 - _HELD_EIGENVALUE) / (1 - lowest)
            matrix *= share
            np.fill_diagonal(matrix, 1)
            self.warnings = [say("matrix-held", share=share)]
        self.value = matrix

    def whiten(self, rows: Array, clusters: Clusters) -> Array:
        if clusters.rows == len(clusters) * clusters.visits:
            factor = np.linalg.inv(np.linalg.cholesky(self.value))
            return (rows.reshape(-1, clusters.visits) @ factor.T).reshape(rows.shape)
        whitened = np.empty_like(rows)
        for members, visits, pattern in clusters.patterns:
            factors = np.linalg.inv(np.linalg.cholesky(self.value[visits[:, :, None], visits[:, None, :]]))
            whitened.T[members] = factors[pattern] @ rows.T[members]
        return whitened


def working_correlation(row: Correlation, clusters: Clusters) -> Independence:
    module, name = row.implementation.split(":")
    return getattr(import_module(f"trialrisk.estimators.engine.{module}"), name)(clusters)
