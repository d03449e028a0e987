"""Newton's method for a log likelihood that need not be concave.

The likelihood is even in each σ, so a σ of zero is an ordinary stationary point and needs no bound.
"""

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.methods.mixed.likelihood import Likelihood, Point
from trialrisk.messages import NotEstimable

# Lengths of a step, in standard errors.
_CONVERGED = 1e-8
_ROUNDING_STEP = 1e-5  # below this, a step that has stopped shrinking is rounding error

_MOST_STEPS, _MOST_HALVINGS = 100, 30
_ROUGH_STEPS = 15  # after these, the search pays for the exact information
_LONGEST_MOVE = 2.0  # of any parameter in one step, times the largest σ where that is above 1
_OFF_SADDLE = 0.1  # the move that leaves a stationary point which is no maximum
_FLAT = 1e-14  # a floor on an eigenvalue, as a share of the largest
_ROUNDING = 1e-12  # a fall in the log likelihood by less than this share of it is rounding error


def maximise(
    likelihood: Likelihood,
    point: Point,
    held: int | None = None,
    largest: float = np.inf,
    tolerance: float = _CONVERGED,
) -> Point:
    """The maximum that is reached from `point`, with any parameter `held` at its value there.

    Each eigenvalue of the information is replaced by its size, so that every step points uphill. The search
    ends when the next step is below `tolerance`, in standard errors. Raises `NotEstimable` if there is no
    convergence, or if a σ passes `largest`.
    """
    free = np.array([index for index in range(len(point.theta)) if index != held])
    previous, exact = np.inf, False
    for count in range(_MOST_STEPS):
        exact = exact or count >= _ROUGH_STEPS
        values, vectors = np.linalg.eigh(likelihood.information(point, exact)[np.ix_(free, free)])
        sizes = np.maximum(np.abs(values), _FLAT * np.abs(values).max())
        step = np.zeros(len(point.theta))
        step[free] = vectors @ (point.gradient[free] @ vectors / sizes)
        length = float(np.sqrt(abs(point.gradient @ step)))
        if length < tolerance or previous <= length < _ROUNDING_STEP:
            if values[0] > 0:
                return point
            if not exact:
                exact = True
                continue
            step[free], length = _OFF_SADDLE * vectors[:, 0], np.inf
        point, previous = _uphill(likelihood, point, step), length
        if point.theta[likelihood.coefficients :].max() > largest:
            raise NotEstimable("mixed-unbounded")
    raise NotEstimable("mixed-diverged")


def _uphill(likelihood: Likelihood, point: Point, step: Array) -> Point:
    """The first point along a step, halved as often as it takes, at which the likelihood is no lower."""
    deviations = slice(likelihood.coefficients, None)
    reach = _LONGEST_MOVE * max(1, point.theta[deviations].max())
    step = step * min(1, reach / np.abs(step).max())
    for halvings in range(_MOST_HALVINGS):
        theta = point.theta + step * 0.5**halvings
        theta[deviations] = np.abs(theta[deviations])
        trial = likelihood.at(theta)
        if trial.value >= point.value - _ROUNDING * abs(point.value):
            return trial
    raise NotEstimable("mixed-diverged")
