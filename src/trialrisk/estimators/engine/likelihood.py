"""Newton's method for the concave problems: starts, nuisance models and the case-only equation."""

from collections.abc import Callable

import numpy as np

from trialrisk.estimators.engine.clusters import BLOCK_ROWS, Array
from trialrisk.messages import NotEstimable

# From the linear predictor: the objective, and each row's first and negated second derivative.
Objective = Callable[[Array], tuple[float, Array, Array]]

_LOWEST_LOGIT = -700  # exp overflows a little past 700

# A step shows separation by what the rows gain on the scale of the linear predictor.
_SEPARATING_GAIN = 0.3  # some row must gain more than this
_NO_HARM = 1e-7  # no row may lose this share of the largest gain
_SEPARATED_SHARE = 1e-3  # a row that gains more than this share of the largest is separated

_MAX_ITERATIONS = 200
_MAX_HALVINGS = 60
_CONVERGED_GAIN = 1e-12  # gradient·step, as a share of the objective
_CONVERGED_MOVE = 1e-3  # of any row's linear predictor; under separation the gain vanishes but this does not
_ROUNDING = 1e-13  # a fall in the objective by less than this share of it is rounding error


class Separated(Exception):
    """Raised when the likelihood rises without end as the fitted risks of `rows` go to 0 or 1."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows


def expit(eta: Array) -> Array:
    """The inverse logit, 1/(1 + exp(−η)), safe from overflow."""
    return 1 / (1 + np.exp(-np.maximum(eta, _LOWEST_LOGIT)))


def weighted_gram(X: Array, weight: Array) -> Array:
    """The p × p matrix Σ w·xx' over the rows of the data, from X as coefficients × rows."""
    pieces = (slice(top, top + BLOCK_ROWS) for top in range(0, X.shape[1], BLOCK_ROWS))
    return sum(((X[:, rows] * weight[rows]) @ X[:, rows].T for rows in pieces), np.zeros((len(X), len(X))))


def _times(weight: Array | None, values: Array) -> Array:
    """Values times their weights, where None stands for all 1."""
    return values if weight is None else weight * values


def poisson(y: Array, weight: Array | None) -> Objective:
    """The Poisson log likelihood Σ w·(yη − exp(η)), as an objective for `maximise`."""
    events = _times(weight, y)

    def objective(eta: Array) -> tuple[float, Array, Array]:
        risk = _times(weight, np.exp(eta))
        return events @ eta - risk.sum(), events - risk, risk

    return objective


def logistic(y: Array, weight: Array | None) -> Objective:
    """The log likelihood Σ w·log expit((2y − 1)η) of a logistic model, as an objective for `maximise`."""
    sign = 2 * y - 1

    def objective(eta: Array) -> tuple[float, Array, Array]:
        observed = expit(sign * eta)
        miss = _times(weight, 1 - observed)
        return _times(weight, np.log(observed)).sum(), sign * miss, observed * miss

    return objective


def log_binomial(y: Array, weight: Array | None, barrier: float) -> Objective:
    """The log-binomial log likelihood (Wacholder 1986) with a barrier, as an objective for `maximise`.

    It is Σ w·(yη + (1 − y + barrier·y)·log(1 − exp(η))). So each event also counts as `barrier` non-events,
    which keeps its risk below 1.
    """
    events, others = _times(weight, y), _times(weight, 1 - y + barrier * y)

    def objective(eta: Array) -> tuple[float, Array, Array]:
        rest = -np.expm1(eta)
        odds = others * (1 - rest) / rest
        return events @ eta + others @ np.log(rest), events - odds, odds / rest

    return objective


def separation_watch(y: Array, both_ways: bool) -> Callable[[Array], None]:
    """A check of each Newton step's change in η, which raises `Separated` if the fit is running off.

    A step that helps some rows and harms none proves that no finite maximum exists. With `both_ways` a risk
    may run to 1 as well as to 0, as under the logit link.
    """
    sign = 2 * y - 1

    def watch(move: Array) -> None:
        gain = sign * move if both_ways else np.where(y > 0, -np.abs(move), -move)
        most = gain.max()
        if most > _SEPARATING_GAIN and gain.min() > -_NO_HARM * most:
            raise Separated(gain > _SEPARATED_SHARE * most)

    return watch


def maximise(
    X: Array, objective: Objective, start: Array, watch: Callable[[Array], None] | None = None
) -> Array:
    """The coefficients that maximise a concave objective, by Newton's method with step halving.

    X is coefficients × rows. `watch` sees each full step's change in the linear predictor. Raises
    `NotEstimable` if there is no convergence.
    """
    theta, eta = start, start @ X
    value, slope, curvature = objective(eta)
    for _ in range(_MAX_ITERATIONS):
        gradient = X @ slope
        step = np.linalg.solve(weighted_gram(X, curvature), gradient)
        move = step @ X
        if watch:
            watch(move)
        levelled_off = abs(gradient @ step) < _CONVERGED_GAIN * abs(value)
        if levelled_off and (not watch or np.abs(move).max() < _CONVERGED_MOVE):
            return theta + step
        for halvings in range(_MAX_HALVINGS):
            share = 0.5**halvings
            moved = eta + share * move
            trial = objective(moved)
            if trial[0] >= value - _ROUNDING * abs(value):
                break
        else:
            break
        theta, eta = theta + share * step, moved
        value, slope, curvature = trial
    raise NotEstimable("diverged")


def flat_start(columns: int, intercept: float) -> Array:
    """Starting coefficients with this intercept and every slope at zero."""
    start = np.zeros(columns)
    start[0] = intercept
    return start
