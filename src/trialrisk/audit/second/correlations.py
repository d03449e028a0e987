"""Working correlations, written a second time: their inverses, and their estimates from residuals."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from trialrisk.audit.second.matrix import Unchecked
from trialrisk.intake.raw import Array

_MOST_DENSE_WORK = 1e9  # the sum over clusters of rows cubed
_GRID_POINTS = 201  # at which a loss is first evaluated
_BRACKET = 0.01  # its minimum is then sought this far either side of the best
_ROOT_TOLERANCE = 1e-14
_MOST_CORRELATION = 0.95  # an estimate is held at this, as in the first program
_TINY = 1e-300  # keeps a divisor above zero


def _minimise(slope: Callable[[float], float], loss: Callable[[float], float], low: float) -> float:
    """The point between `low` and 1 at which the loss is least: by a grid, then a root of its slope."""
    best = min(np.linspace(1, low, _GRID_POINTS), key=loss)
    left, right = max(best - _BRACKET, low), min(best + _BRACKET, 1)
    return (
        optimize.brentq(slope, left, right, xtol=_ROOT_TOLERANCE)
        if slope(left) < 0 < slope(right)
        else float(best)
    )


class DenseIndependence:
    """The working correlation R = I, and the base of the other structures.

    `people` has the model's rows, sorted by cluster. `value` holds a structure's parameters.
    """

    def __init__(self, people: pd.DataFrame) -> None:
        self.people = people
        self.value: Any = None
        self.starts = np.flatnonzero(np.diff(people["cluster"], prepend=-1))
        self.sizes = np.diff(self.starts, append=len(people))
        self.weight = (people["weight"] / people["copies"]).to_numpy()

    def solve(self, values: Array) -> Array:
        """R⁻¹ times these columns, summed over the people of each row, for one copy of each cluster."""
        return values * self.weight[:, None]

    def estimate(self, residual: Array) -> Any:
        """The moment estimate of the parameters from each row's Pearson residual, scaled by φ = mean(r²)."""
        return self._estimate(residual / np.sqrt(np.average(residual**2, weights=self.weight)))

    def _estimate(self, r: Array) -> Any:
        return None

    def alike(self) -> Iterator[Array]:
        """For each size of cluster, the row numbers of the clusters of that size, as clusters × size."""
        for size in np.unique(self.sizes):
            yield self.starts[self.sizes == size, None] + np.arange(size)


class DenseExchangeable(DenseIndependence):
    """One correlation ρ for any two people of a cluster, estimated as the mean of r_j·r_l/φ."""

    def solve(self, values: Array) -> Array:
        """R⁻¹ times these columns (rows × columns), by the Sherman-Morrison formula."""
        weighted, people = super().solve(values), np.add.reduceat(self.weight, self.starts)
        sums = (
            np.add.reduceat(weighted, self.starts) * (self.value / (1 + (people - 1) * self.value))[:, None]
        )
        return super().solve(values - np.repeat(sums, self.sizes, axis=0)) / (1 - self.value)

    def _estimate(self, r: Array) -> float:
        people, sums = (np.add.reduceat(values, self.starts) for values in (self.weight, self.weight * r))
        pairs = people @ (people - 1)
        return (sums @ sums - people.sum()) / pairs if pairs else 0.0


class DenseUnstructured(DenseIndependence):
    """A correlation for each pair of visits, estimated as that pair's mean of r_j·r_l/φ."""

    def by_visit(self, visits: Array) -> Array:
        """The correlation matrix of a cluster that was seen at these visits."""
        return np.array(self.value)[np.ix_(visits, visits)]

    def solve(self, values: Array) -> Array:
        """R⁻¹ times these columns (rows × columns), with one inverse for each pattern of visits."""
        solved, visit = np.empty_like(values), self.people["visit"].to_numpy()
        for rows in self.alike():
            patterns, member = np.unique(visit[rows], axis=0, return_inverse=True)
            for place, seen in enumerate(patterns):
                same = rows[member.ravel() == place]
                solved[same] = np.linalg.inv(self.by_visit(seen)) @ values[same]
        return solved

    def _sums(self, r: Array) -> list[Array]:
        """The sums of products of residuals and the numbers of pairs, each as visits × visits."""
        wide = self.people.assign(r=r).pivot(index="cluster", columns="visit", values="r")
        wide = wide.reindex(columns=range(wide.columns.max() + 1))
        return [part.T @ part for part in (wide.fillna(0).to_numpy(), wide.notna().to_numpy(float))]

    def _estimate(self, r: Array) -> Any:
        products, pairs = self._sums(r)
        return np.where(np.eye(len(pairs)), 1, products / np.maximum(pairs, 1))


class DenseAutoregressive(DenseUnstructured):
    """The AR(1) correlation ρ^lag between visits, estimated by least squares on r_j·r_l/φ."""

    def by_visit(self, visits: Array) -> Array:
        """The matrix of ρ^lag for a cluster that was seen at these visits."""
        return self.value ** np.abs(visits[:, None] - visits)

    def _estimate(self, r: Array) -> float:
        products, pairs = self._sums(r)
        first, second = np.nonzero(np.triu(pairs, 1))
        counts, lag = pairs[first, second], second - first
        means = products[first, second] / counts

        def slope(rho: float) -> float:
            return float(counts @ ((rho**lag - means) * lag * rho ** (lag - 1)))

        return _minimise(slope, lambda rho: float(counts @ (rho**lag - means) ** 2), -1) if len(lag) else 0.0


class DenseNested(DenseIndependence):
    """The correlations α₀ within a period, α₁ between periods, and α₂ for one person in two periods.

    Each is the mean of r_j·r_l/φ over its pairs. Every cluster has a full matrix, in which a row of w people
    has the variance of their mean.
    """

    def __init__(self, people: pd.DataFrame) -> None:
        super().__init__(people)
        if (self.sizes.astype(float) ** 3).sum() > _MOST_DENSE_WORK:
            raise Unchecked("Its clusters are too large for full matrices.")
        period, person = people["period"].to_numpy(), people["person"].to_numpy()
        self.clusters = [
            (rows, np.abs(period[rows, None] - period[rows]), person[rows, None] == person[rows])
            for rows in np.split(np.arange(len(people)), self.starts[1:])
        ]
        self._inverses: tuple[list[float], list[Array]] = [], []

    def between(self, lag: Array, same_person: Array) -> Array:
        """The correlation of each pair of rows, from their lag in periods and whether they are one person."""
        return np.where(lag == 0, self.value[0], np.where(same_person, self.value[-1], self.value[1]))

    def solve(self, values: Array) -> Array:
        """R⁻¹ times these columns (rows × columns), by the inverse of each cluster's full matrix."""
        if self._inverses[0] != list(self.value):
            matrices = (
                self.between(*pair) + np.diag((1 - self.value[0]) / self.weight[rows])
                for rows, *pair in self.clusters
            )
            self._inverses = list(self.value), list(map(np.linalg.inv, matrices))
        return np.vstack(
            [inverse @ values[rows] for inverse, (rows, _, _) in zip(self._inverses[1], self.clusters)]
        )

    def _sums(self, r: Array, kind: Callable[[Array, Array], Array], kinds: int) -> Array:
        """The sums of products of residuals and the numbers of pairs, as 2 × kinds of pair."""
        sums = np.zeros((2, kinds))
        for rows, lag, same_person in self.clusters:
            pairs = np.outer(self.weight[rows], self.weight[rows]) - np.diag(self.weight[rows])
            for total, values in zip(sums, (pairs * np.outer(r[rows], r[rows]), pairs)):
                total += np.bincount(kind(lag, same_person).ravel(), values.ravel(), kinds)
        return sums

    def _estimate(self, r: Array) -> list[float]:
        # Pairs are of kind 0 in one period, 1 for two people in two periods, and 2 for one person in two.
        products, pairs = self._sums(r, lambda lag, same_person: (lag > 0) * (1 + same_person), 3)
        if not pairs[:2].all():
            raise Unchecked("One kind of pair does not occur, so its correlation has no formula.")
        within, between, same = products / np.maximum(pairs, 1)
        within = np.clip(within, 0, _MOST_CORRELATION)
        between = np.clip(between, 0, within)
        if not pairs[2]:  # nobody is seen in two periods
            return [within, between]
        return [within, between, np.clip(same, between, _MOST_CORRELATION - within + between)]


class DenseDecay(DenseNested):
    """The correlation α₀·ρ^lag between periods, estimated by least squares on r_j·r_l/φ."""

    def between(self, lag: Array, same_person: Array) -> Array:
        """The correlation α₀·ρ^lag of each pair of rows, from their lag in periods."""
        return self.value[0] * self.value[1] ** lag

    def _estimate(self, r: Array) -> list[float]:
        lags = np.arange(self.people["period"].max() + 1)
        products, pairs = self._sums(r, lambda lag, _: lag, len(lags))

        def alpha(rho: float) -> float:
            return np.clip(products @ rho**lags / max(pairs @ rho ** (2 * lags), _TINY), 0, _MOST_CORRELATION)

        def loss(rho: float) -> float:
            return pairs @ (alpha(rho) * rho**lags) ** 2 - 2 * alpha(rho) * products @ rho**lags

        def slope(rho: float) -> float:
            return (pairs * alpha(rho) * rho**lags - products)[1:] @ (lags[1:] * rho ** lags[:-1])

        rho = _minimise(slope, loss, 0)
        if alpha(rho) == 0:  # then every ρ gives the same matrix
            return [0, self.value[1]]
        return [alpha(rho), rho]
