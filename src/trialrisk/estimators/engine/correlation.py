"""Working correlations: geepack's moment estimates, and a whitening L with L'L = R⁻¹."""

from importlib import import_module

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.messages import Message, say
from trialrisk.plan.methods import Correlation

# An estimate out of range is replaced by a value well inside it. At the very edge, one cluster or
# one contrast of visits would take all the weight.
_EDGE = 1e-6  # this near a bound counts as out of range
_HELD_HIGH = 0.95  # replaces an estimate that is too high
_HELD_SHARE_OF_LOW = 0.5  # this share of the lower bound replaces one that is too low
_HELD_EIGENVALUE = 0.05  # a matrix is shrunk until this is its least eigenvalue
_MOST_TIMES_HELD = 4  # after which the held value is no longer estimated again

# The search for a least-squares ρ: a coarse grid, then ever finer ones round its best point.
GRID_STEP = 0.01
REFINEMENTS = 8  # each narrows the bracket 64 times, so these reach rounding error
FINE_GRID_POINTS = 65


class Independence:
    """The working correlation R = I, and the base class of the others (Liang and Zeger 1986).

    `value` is the current estimate, or None where there is nothing to estimate. Below, r is the Pearson
    residual and φ = mean(r²) is the scale.
    """

    def __init__(self, clusters: Clusters) -> None:
        self.value: float | Array | None = None
        self.warnings: list[Message] = []
        self._times_held = 0

    def update(self, clusters: Clusters, residual: Array) -> None:
        """Estimate the correlation from each row's Pearson residual.

        An estimate that keeps leaving its valid range is held for good, so that scoring can converge.
        """
        if self._times_held < _MOST_TIMES_HELD:
            self.warnings = []
            scale = float(clusters.weighted(residual).dot(residual)) / clusters.weight_sum
            if scale > 0:
                self._estimate(clusters, residual, scale)
            if self.warnings:
                self._times_held += 1

    def _estimate(self, clusters: Clusters, residual: Array, scale: float) -> None:
        """Set `value` from the Pearson residuals and their mean square `scale`."""
        pass

    def _within(self, estimate: float, low: float) -> float:
        """The estimate if it lies between `low` and 1; otherwise a value well inside, with a warning."""
        if low * (1 - _EDGE) < estimate < 1 - _EDGE:
            return estimate
        held = _HELD_HIGH if estimate > 0 else low * _HELD_SHARE_OF_LOW
        self.warnings = [say("correlation-held", estimate=estimate, low=low, held=held)]
        return held

    def whiten(self, rows: Array, clusters: Clusters) -> Array:
        """Multiply each cluster's rows by L, where L'L = R⁻¹.

        `rows` is variables × rows, and is already scaled by the root of each row's frequency.
        """
        return rows

    def solve(self, values: Array, clusters: Clusters) -> Array | None:
        """R⁻¹ times one vector as a new array, or None where that is no cheaper than whitening."""
        return values.copy() if self.value is None else None


class Exchangeable(Independence):
    """One correlation ρ for every pair in a cluster (Liang and Zeger 1986).

    The estimate is the mean of r_j·r_l/φ over all pairs within clusters.
    """

    value: float

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        self.value = 0.0
        self._low = -1 / max(float(clusters.sizes.max()) - 1, 1)

    def _estimate(self, clusters: Clusters, residual: Array, scale: float) -> None:
        if clusters.pairs > 0:
            sums = clusters.totals(residual)
            # A squared cluster sum holds every pair's product, and each row's own square.
            products = float(clusters.repeated(sums).dot(sums)) / scale - clusters.weight_sum
            self.value = self._within(products / clusters.pairs, self._low)

    def shrinkage(self, clusters: Clusters) -> Array:
        """Each cluster's c in R⁻¹ = (I − c·11')/(1 − ρ), which is ρ/(1 − ρ + nρ) for size n."""
        return self.value / (1 - self.value + clusters.sizes * self.value)

    def solve(self, values: Array, clusters: Clusters) -> Array:
        """R⁻¹ times a vector with a value for each row, from cluster sums alone."""
        solved = clusters.spread(clusters.totals(values) * self.shrinkage(clusters))
        np.subtract(values, solved, out=solved)
        solved *= 1 / (1 - self.value)
        return solved

    def whiten(self, rows: Array, clusters: Clusters) -> Array:
        """Whiten variables × rows: take off a share of each cluster's mean, and divide by √(1 − ρ)."""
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
    """The AR(1) correlation ρ^lag between two visits (Liang and Zeger 1986).

    The estimate is by least squares of the products r_j·r_l/φ on ρ^lag, with lags counted in scheduled
    visits.
    """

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
        # The loss may have two minima: find the lower on a grid, then close in on its zero slope.
        grid = np.linspace(1, -1, round(2 / GRID_STEP) + 1)
        powers = grid[:, None] ** lags
        best = grid[np.argmin(powers**2 @ pairs - 2 * powers @ products)]
        low, high = max(best - GRID_STEP, -1), min(best + GRID_STEP, 1)
        for _ in range(REFINEMENTS):
            grid = np.linspace(low, high, FINE_GRID_POINTS)
            powers = grid[:, None] ** (lags - 1)
            rising = (powers * grid[:, None] * pairs - products) * powers @ lags > 0
            first = max(int(np.argmax(rising)), 1) if rising.any() else len(grid) - 1
            low, high = grid[first - 1], grid[first]
        self.value = self._within(float(low + high) / 2, -1)

    def whiten(self, rows: Array, clusters: Clusters) -> Array:
        """Whiten variables × rows: x_j becomes (x_j − a·x_(j−1))/√(1 − a²), with a = ρ^gap."""
        by_gap = self.value ** np.arange(clusters.visits)
        by_gap[0] = 0
        whitened = np.empty_like(rows)
        whitened[:, 0] = 0
        np.multiply(rows[:, :-1], by_gap[clusters.gaps[1:]], out=whitened[:, 1:])
        np.subtract(rows, whitened, out=whitened)
        whitened *= ((1 - by_gap**2) ** -0.5)[clusters.gaps]
        return whitened


class Unstructured(Independence):
    """A correlation for each pair of visits, in a visits × visits matrix (Liang and Zeger 1986).

    Each estimate is the mean of r_j·r_l/φ over the clusters with both visits. A matrix that is not positive
    definite is shrunk towards I, with a warning.
    """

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
        """Whiten variables × rows by the inverse Cholesky factor of R at each cluster's own visits."""
        if clusters.rows == len(clusters) * clusters.visits:
            factor = np.linalg.inv(np.linalg.cholesky(self.value))
            return (rows.reshape(-1, clusters.visits) @ factor.T).reshape(rows.shape)
        whitened = np.empty_like(rows)
        for members, visits, pattern in clusters.patterns:
            factors = np.linalg.inv(np.linalg.cholesky(self.value[visits[:, :, None], visits[:, None, :]]))
            whitened.T[members] = factors[pattern] @ rows.T[members]
        return whitened


def working_correlation(row: Correlation, clusters: Clusters) -> Independence:
    """A new working correlation, not yet estimated, of the class that a row of `CORRELATIONS` names."""
    module, name = row.implementation.split(":")
    return getattr(import_module(f"trialrisk.estimators.engine.{module}"), name)(clusters)
