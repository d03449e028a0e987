"""The one GEE engine: a scoring step, repeated. Methods differ in mean, variance and weight."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from math import isfinite, sqrt

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Block, Clusters
from trialrisk.estimators.engine.correlation import Exchangeable, Independence
from trialrisk.messages import NotEstimable

# From the linear predictor and the outcome: (dμ/dη)/√v, and the Pearson residual.
Family = Callable[[Array, Array], tuple[Array, Array]]

_LAST_STEP = 3e-7  # in standard errors
# The other lengths are root mean square changes of the linear predictor.
_NEXT_STEP = 1e-9  # at convergence, the next step is forecast to be below this
_ROUNDING = 1e-8  # below this, a step that has stopped shrinking is rounding error
_NEAR = 0.2  # from here on the residuals are good enough to estimate a correlation
_CLOSE = 1e-3  # after a step this short, B has all but stopped changing

MAX_ITERATIONS = 300
_LONGEST_MOVE = 3.0  # the most that one step may raise any row's linear predictor
_FAST_SHRINKING = 5  # B is reused only while each step is this many times shorter than the one before
_SWING = 0.7  # a step that undoes more than this share of an earlier one is swinging
_LEAST_DAMPING = 1 / 16  # swinging halves the steps, down to this share
_LEAST_SHARE = 1e-12  # a fit that can take less than this share of its step has failed
_LARGEST_LOGIT = 600  # keeps the odds from overflowing
_FEW_COEFFICIENTS = 6  # up to here, separate dot products are faster than BLAS's product of matrices


def poisson(eta: Array, y: Array) -> tuple[Array, Array]:
    """Each row's (dμ/dη)/√v and Pearson residual, for the log link with v = μ (Zou 2004)."""
    root = np.exp(eta * 0.5)
    residual = y / root
    residual -= root
    return root, residual


def logit(eta: Array, y: Array) -> tuple[Array, Array]:
    """Each row's (dμ/dη)/√v and Pearson residual, for the logit link with v = μ(1 − μ)."""
    root_odds = np.exp(np.clip(eta, -_LARGEST_LOGIT, _LARGEST_LOGIT) * 0.5)
    return 1 / (root_odds + 1 / root_odds), y / root_odds - (1 - y) * root_odds


def log_binomial(eta: Array, y: Array) -> tuple[Array, Array]:
    """Each row's (dμ/dη)/√v and Pearson residual, for the log link with v = μ(1 − μ) (Wacholder 1986)."""
    risk = np.exp(eta)
    deviation = np.sqrt(risk * -np.expm1(eta))
    return risk / deviation, (y - risk) / deviation


def identity(eta: Array, y: Array) -> tuple[Array, Array]:
    """Each row's (dμ/dη)/√v and residual, for the identity link with v = 1, as in least squares."""
    return np.ones(len(eta)), y - eta


def _cross_products(left: Array, right: Array) -> Array:
    """The matrix left·right', for two arrays of variables × rows."""
    return np.vecdot(left[:, None], right) if len(left) <= _FEW_COEFFICIENTS else left @ right.T


@dataclass
class Equations:
    """The generalised estimating equations at one value of the coefficients (Liang and Zeger 1986).

    X is coefficients × rows. For each row, `slope` is (dμ/dη)/√v and `residual` is r = (y − μ)/√v. With Z =
    X·slope, cluster i contributes B_i = Z_i'R_i⁻¹Z_i and the score u_i = Z_i'R_i⁻¹r_i.
    """

    X: Array
    slope: Array
    residual: Array
    clusters: Clusters
    correlation: Independence
    visit_weight: Array | None = None  # inverse chance of being seen: weights the residual alone

    def _rows(self, block: Block) -> Array:
        """Z with r as its last row, scaled by the root of each row's frequency."""
        slope = self.slope[block.rows]
        stacked = np.empty((len(self.X) + 1, len(slope)))
        np.multiply(self.X[:, block.rows], slope, out=stacked[:-1])
        stacked[-1] = self.residual[block.rows]
        if block.clusters.root_weight is not None:
            stacked *= block.clusters.root_weight
        return stacked

    def whitened(self, block: Block) -> tuple[Array, Array]:
        """Whitened Z, and whitened (Z, r) under the visit weights."""
        rows = self._rows(block)
        plain = self.correlation.whiten(rows, block.clusters)
        if self.visit_weight is None:
            return plain[:-1], plain
        return plain[:-1], self.correlation.whiten(rows * self.visit_weight[block.rows], block.clusters)

    @cached_property
    def _products(self) -> Array:
        """The p × (p + 1) matrix of B and, as its last column, the total score."""
        products = np.zeros((len(self.X), len(self.X) + 1))
        if not isinstance(self.correlation, Exchangeable) or self.visit_weight is not None:
            for block in self.clusters.pieces if self.correlation.value is None else self.clusters.blocks:
                left, right = self.whitened(block)
                products += _cross_products(left, right)
            return products
        # The exchangeable inverse needs only cluster sums, which is cheaper than whitening.
        shrinkage = self.correlation.shrinkage(self.clusters)
        carried: Array | None = None
        for block, following in zip_longest(self.clusters.pieces, self.clusters.pieces[1:]):
            rows, part = self._rows(block), block.clusters
            products += _cross_products(rows[:-1], rows)
            sums = part.sum(rows if part.row_weight is None else rows * np.sqrt(part.row_weight))
            if carried is not None:
                sums[:, 0] += carried
                carried = None
            if following and following.span.start < block.span.stop:  # the last cluster goes on
                carried, sums[:, -1] = sums[:, -1].copy(), 0
            products -= (sums[:-1] * shrinkage[block.span]).dot(sums.T)
        return products / (1 - self.correlation.value)

    @property
    def bread(self) -> Array:
        """The p × p matrix B = ΣB_i, whose inverse is the bread of the sandwich."""
        return self._products[:, :-1]

    @property
    def score(self) -> Array:
        """The total score Σu_i, which is zero at the solution."""
        return self._products[:, -1]

    def of(self, block: Block) -> "Equations":
        """The equations on the rows of one block alone."""
        rows = block.rows
        weight = None if self.visit_weight is None else self.visit_weight[rows]
        return Equations(
            self.X[:, rows], self.slope[rows], self.residual[rows], block.clusters, self.correlation, weight
        )

    @cached_property
    def inverse(self) -> Array:
        """The p × p matrix B⁻¹: the model-based covariance, apart from the scale."""
        return np.linalg.inv(self.bread)

    @property
    def step(self) -> Array:
        """The Fisher scoring step B⁻¹Σu_i."""
        return self.inverse.dot(self.score)

    @cached_property
    def _row_scores(self) -> Array | None:
        """What multiplies each row of X in the score, where R⁻¹r is cheap.

        This route beside whitening earns its place in the benchmark.
        """
        solved = self.correlation.solve(self.residual, self.clusters) if self.visit_weight is None else None
        if solved is None:
            return None
        solved *= self.slope
        return self.clusters.weighted(solved)

    def step_with(self, inverse: Array) -> Array | None:
        """The scoring step with an earlier B⁻¹, or None where that would not spare the p×p products."""
        return None if self._row_scores is None else inverse.dot(self.X.dot(self._row_scores))

    def length(self, step: Array) -> float:
        """The size of a step, as a weighted root mean square change of the linear predictor."""
        bread = self.bread
        return sqrt(abs(step.dot(bread).dot(step) / bread[0, 0]))

    def settled(self, length: float, previous: float) -> bool:
        """Whether scoring has converged, from the lengths of this step and the previous one.

        The variance is taken before the last step, so that step must be tiny beside a standard error.
        """
        if length >= previous:
            return length < _ROUNDING
        return length * self.bread[0, 0] ** 0.5 < _LAST_STEP and length * length < _NEXT_STEP * previous

    @property
    def scale(self) -> float:
        """The scale φ = mean(r²), with no correction for degrees of freedom."""
        return float(self.clusters.mean(self.residual**2))

    def scores(self) -> Array:
        """The score u_i of one copy of each cluster, as coefficients × clusters."""
        scores = np.empty((len(self.X), len(self.clusters)))
        for block in self.clusters.blocks:
            if self._row_scores is None:
                terms, right = self.whitened(block)
                values = right[-1]
            else:
                terms, values = self.X[:, block.rows], self._row_scores[block.rows]
            scores[:, block.span] = block.clusters.sum_of_products(terms, values)
        return scores if self.clusters.copies is None else scores / self.clusters.copies


def solve(
    X: Array,
    y: Array,
    clusters: Clusters,
    family: Family,
    correlation: Independence,
    start: Array,
    visit_weight: Array | None = None,
) -> tuple[Array, Equations]:
    """Solve ΣZ_i'R_i⁻¹r_i = 0 by Fisher scoring (Liang and Zeger 1986).

    X is coefficients × rows. Scoring starts under independence and, once near the solution, estimates the
    correlation afresh at each step. Gives the coefficients and the equations just before the last step, or
    raises `NotEstimable`.
    """
    seen = slice(None) if visit_weight is None else visit_weight > 0
    seen_clusters = clusters if isinstance(seen, slice) else clusters.take(seen)
    theta, eta = start, start.dot(X)
    # Large arrays are reused, since the system takes longer to supply a new one than we take to fill it.
    slope, residual, move = np.empty((3, len(y)))
    current = Independence(clusters)
    correlated = correlation.value is not None
    damping, last, previous = 1.0, np.zeros(len(start)), np.inf
    metric: Equations | None = None  # the latest equations whose B was formed
    closing = False  # the steps are short and shrinking fast, so that B need not be formed again
    for _ in range(MAX_ITERATIONS):
        if len(clusters.pieces) == 1:
            slope, residual = family(eta, y)
        else:
            flat = metric is None and not start[1:].any()  # then one row's exponential serves for all
            for rows, _, _ in clusters.pieces:
                slope[rows], residual[rows] = family(eta[:1] if flat else eta[rows], y[rows])
        if current is correlation:
            correlation.update(seen_clusters, residual[seen])
        equations = Equations(X, slope, residual, clusters, current, visit_weight)
        reuse = metric if closing and metric and current is metric.correlation else None
        step = equations.step_with(reuse.inverse) if reuse else None
        if step is None or metric is None:
            step, metric = equations.step, equations
        length = metric.length(step)
        if not isfinite(length):
            break
        if correlated and current is not correlation:
            if length < _NEAR:
                current = correlation
        elif metric.settled(length, previous):
            return theta + step, equations
        elif last.dot(metric.bread).dot(step + _SWING * last) < 0:
            damping = max(damping / 2, _LEAST_DAMPING)  # the steps swing back and forth
        else:
            last = step
        closing = length < min(_CLOSE, previous / _FAST_SHRINKING)
        previous = length
        step.dot(X, out=move)
        share = min(damping, _LONGEST_MOVE / max(float(move.max()), _LONGEST_MOVE))
        while family is log_binomial and (eta + share * move).max() >= 0 and share > _LEAST_SHARE:
            share /= 2
        if share < _LEAST_SHARE:
            break
        theta = theta + share * step
        eta += move if share == 1 else share * move
    raise NotEstimable("scoring-diverged")
