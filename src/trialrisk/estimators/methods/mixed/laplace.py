"""Laplace's approximation for several random intercepts, with its exact gradient.

At the conditional modes u, the log likelihood is Σ log P(y | u) − u'u/2 − (log det M)/2 (Bates et al. 2015).
`effects.py` defines M, C and the other letters.
"""

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Model
from trialrisk.estimators.methods.mixed.effects import Effects, Modes, Units, find_modes
from trialrisk.estimators.methods.mixed.likelihood import Point, Rows
from trialrisk.estimators.methods.mixed.working import whitened

# Differences of the gradient give the information, with an error near the square of this step.
_STEP = 1e-4
_LEAST_SCALE = 1e-2  # the step in a σ below 1 is in proportion to it, down to this
_NEARBY = 1e-2  # the rough information serves until some parameter has moved this far


def _evaluated(rows: Rows, units: Units, theta: Array, modes: Modes) -> Point:
    """The approximation and its gradient, for the clusters of one block.

    The determinant depends on the linear predictor through the weights. With t = −w'·diag(C)/2, and since the
    modes move too, that adds e = (I − WC)t to the residuals r, to give the rows' scores. The score of σ_k is
    u_k'Z_k'(r + 2e) − σ_k·tr Z_k'(W − WCW)Z_k.
    """
    (shared, personal), terms, curvature = modes
    loadings = curvature.loadings
    variance, traces = curvature.uncertainty()
    extra = -rows.skew(terms) * variance / 2
    extra -= terms.weight * loadings.times(curvature.solve(loadings.gather(extra)))
    # Large counts magnify the rounding of the modes, so the residuals take the step that is left.
    left_over = loadings.times(curvature.step(terms.residual, modes.effects))
    row_scores = terms.residual - terms.weight * left_over + extra
    drive = row_scores + extra
    by_cell = units.by_cell(drive)
    scores = [shared[:, 0] * by_cell.sum(axis=1)]
    if units.by_period:
        scores.append(np.vecdot(shared[:, 1:], by_cell))
    if units.people is not None:
        scores.append(units.members.sum(personal * units.people.sum(drive)))
    deviation_scores = np.array(scores) - traces
    penalty = (shared**2).sum() + personal @ personal + curvature.log_determinant()
    value = rows.clusters.totals(np.log(terms.fitted)).sum() - penalty / 2
    gradient = np.concatenate([rows.X @ row_scores, deviation_scores.sum(axis=1)])
    return Point(theta, value, gradient, row_scores, deviation_scores)


class Laplace:
    """The log likelihood with an intercept for each of `levels`."""

    def __init__(self, model: Model, levels: tuple[str, ...]) -> None:
        self.coefficients = len(model.X)
        self._blocks = [(rows, Units(rows.clusters, levels)) for rows in Rows.blocks(model)]
        self.effects: list[Effects] = [units.zeros() for _, units in self._blocks]  # the next search's start
        self._kept: tuple[Array, Array] | None = None  # a θ and the rough information there

    def _modes(self, place: int, theta: Array) -> Modes:
        modes = find_modes(*self._blocks[place], theta, self.effects[place])
        self.effects[place] = modes.effects
        return modes

    def at(self, theta: Array) -> Point:
        """The log likelihood and its gradient."""
        return Point.total(
            [
                _evaluated(rows, units, theta, self._modes(place, theta))
                for place, (rows, units) in enumerate(self._blocks)
            ]
        )

    def information(self, point: Point, exact: bool) -> Array:
        """Minus the second derivative. Unless `exact`, a rough one is formed, and kept while θ stays near."""
        if exact:
            return self._exact(point.theta)
        if self._kept is None or np.abs(point.theta - self._kept[0]).max() > _NEARBY:
            self._kept = point.theta, self._rough(point)
        return self._kept[1]

    def _working(self, theta: Array) -> Array:
        """The information for β in the working linear model, X'V⁻¹X."""
        designs = (whitened(rows, self._modes(place, theta)) for place, (rows, _) in enumerate(self._blocks))
        return np.sum([design @ design.T for design in designs], axis=0)

    def _steps(self, theta: Array) -> Array:
        steps = np.full(len(theta), _STEP)
        steps[self.coefficients :] *= np.clip(theta[self.coefficients :], _LEAST_SCALE, 1)
        return steps

    def _rough(self, point: Point) -> Array:
        """The working model's block for β, and a forward difference of the gradient for each σ."""
        theta, p = point.theta, self.coefficients
        lower, moves = np.zeros((len(theta), len(theta))), np.diag(self._steps(theta))
        lower[:p, :p] = self._working(theta)
        for index in range(p, len(theta)):
            lower[index] = (point.gradient - self.at(theta + moves[index]).gradient) / moves[index, index]
        return np.tril(lower) + np.tril(lower, -1).T

    def _exact(self, theta: Array) -> Array:
        """Central differences of the gradient.

        They run along the working model's own axes, so that the error in a steep direction cannot swamp a
        flat one.
        """
        axes, steps, p = np.eye(len(theta)), self._steps(theta)[:, None], self.coefficients
        axes[:p, :p] = np.linalg.eigh(self._working(theta))[1].T
        changes = [self.at(theta - move).gradient - self.at(theta + move).gradient for move in axes * steps]
        upper = np.triu(np.array(changes) @ axes.T / (2 * steps))
        return axes.T @ (upper + np.triu(upper, 1).T) @ axes
