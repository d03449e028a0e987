"""The likelihood ratio test of one coefficient, from which profile limits come."""

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.methods.mixed.fitting import Maximum
from trialrisk.estimators.methods.mixed.newton import maximise
from trialrisk.messages import NotEstimable

_AT_THE_TOP = 1e-3  # below this z the two tests agree, and a root would only magnify rounding
_LEAST_START = 0.1  # a σ starts away from zero, where its score vanishes


class Profile:
    """The signed root sign(β̂ − b)·√(2(ℓ̂ − ℓ(b))), where ℓ(b) is maximised over all else (Bates et al. 2015).

    `contrasts` (targets × coefficients) has one entry in each row, which undoes the standardisation. Targets
    after those have no profile.
    """

    def __init__(self, maximum: Maximum, contrasts: Array) -> None:
        self.maximum, self.contrasts = maximum, contrasts
        self._solved: dict[int, list[Array]] = {}  # by coefficient, so that a search starts from the nearest

    def __call__(self, place: int, value: float) -> float:
        """The signed root for the target at `place`, at a value in the user's units; NaN if it has none."""
        if place >= len(self.contrasts) or not self.contrasts[place].any():
            return np.nan
        index = int(np.abs(self.contrasts[place]).argmax())
        held, best = value / self.contrasts[place, index], self.maximum.point
        wald = (best.theta[index] - held) / np.sqrt(self.maximum.covariance[index, index])
        if abs(wald) < _AT_THE_TOP:
            return wald
        likelihood = self.maximum.likelihood
        try:
            point = maximise(likelihood, likelihood.at(self._start(index, held)), index)
        except NotEstimable:
            raise NotEstimable("mixed-profile-diverged") from None
        self._solved[index].append(point.theta)
        return np.sign(best.theta[index] - held) * np.sqrt(2 * max(best.value - point.value, 0))

    def _start(self, index: int, held: float) -> Array:
        """The nearest solution so far, with the other coefficients moved by their regression on this one."""
        maximum, p = self.maximum, len(self.maximum.beta)
        solved = self._solved.setdefault(index, [maximum.point.theta])
        start = min(solved, key=lambda theta: abs(theta[index] - held)).copy()
        start[:p] += (held - start[index]) * maximum.covariance[index, :p] / maximum.covariance[index, index]
        start[index] = held
        start[p:] = np.maximum(start[p:], _LEAST_START)
        return start
