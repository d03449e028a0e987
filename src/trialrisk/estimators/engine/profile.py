"""The profile likelihood of a regression's coefficients, for limits that invert the likelihood ratio test."""

from collections.abc import Callable, Sequence

import numpy as np

from trialrisk.estimators.engine import likelihood
from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.likelihood import Objective
from trialrisk.estimators.engine.model import Estimate
from trialrisk.messages import NotEstimable

# From a contrast c and a value v: coefficients with c'β = v and a finite likelihood, or None if none has.
Start = Callable[[Array, float], Array | None]


def _shifted(objective: Objective, offset: Array) -> Objective:
    return lambda eta: objective(eta + offset)


def _highest(X: Array, path: Sequence[Objective], contrast: Array, start: Array) -> float:
    """The highest log likelihood among the coefficients whose contrast is that of `start`."""
    free = np.linalg.svd(contrast[None])[2][1:] @ X  # the directions that leave the contrast as it is
    offset, moved = start @ X, np.zeros(len(free))
    for objective in path:
        moved = likelihood.maximise(free, _shifted(objective, offset), moved)
    return path[-1](offset + moved @ free)[0]


def signed_root(estimate: Estimate, path: Sequence[Objective], start: Start) -> Callable[[int, float], float]:
    """The function z(target, v) = ±√(2(ℓ̂ − ℓ(v))), with the sign of the estimate less v.

    ℓ(v) is the highest log likelihood at which the target equals v (Venzon and Moolgavkar 1988). Each target
    is a contrast of the coefficients, given by its row of `estimate.gradient`. The objectives of `path` are
    maximised in turn, and the last is the log likelihood.
    """
    assert estimate.equations is not None
    X, peaks = estimate.equations.X, dict[int, float]()

    def highest(place: int, value: float) -> float:
        contrast = estimate.gradient[place]
        coefficients = start(contrast, value)
        return -np.inf if coefficients is None else _highest(X, path, contrast, coefficients)

    def z(place: int, value: float) -> float:
        try:
            if place not in peaks:
                peaks[place] = highest(place, estimate.values[place])
            if peaks[place] == -np.inf:  # a baseline risk above 1, as far outside the data, has no profile
                return np.nan
            fall = np.maximum(peaks[place] - highest(place, value), 0)
        except (NotEstimable, np.linalg.LinAlgError):
            raise NotEstimable("profile-diverged") from None
        if np.isnan(fall):  # a fitted risk reached 1, but for rounding
            raise NotEstimable("profile-diverged")
        return float(np.copysign(np.sqrt(2 * fall), estimate.values[place] - value))

    return z
