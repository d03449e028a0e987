"""The maximum likelihood fit, with its number of points and its standard deviations of zero."""

from dataclasses import dataclass

import numpy as np

from trialrisk.estimators.engine import likelihood as fixed_effects
from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Model
from trialrisk.estimators.methods.mixed.laplace import Laplace
from trialrisk.estimators.methods.mixed.likelihood import Likelihood, Point
from trialrisk.estimators.methods.mixed.newton import maximise
from trialrisk.estimators.methods.mixed.quadrature import Quadrature
from trialrisk.messages import NotEstimable

POINTS = (5, 9, 15, 25, 41, 67, 109, 177)  # tried in turn, each about 1.6 times the last
_SETTLED = 1e-5  # the root mean square change of the linear predictor that more points may make
_NEAR = 3e-3  # in standard errors; from this near, one Newton step finds a rule's maximum well enough
_FIRST_DEVIATION = 0.5
_ZERO = 1e-6  # a σ below this is zero, but for the tolerance of the search
_LARGEST_DEVIATION = 30  # a latent ICC above 0.996, past which σ is taken to be running away
_HIGHER = 1e-9  # a log likelihood is higher than another by more than this share of it


@dataclass
class Maximum:
    """A fitted model. `covariance` is the inverse of the observed information, and 0 for a σ of zero."""

    likelihood: Likelihood
    point: Point
    covariance: Array
    points: int
    settled: bool

    @property
    def beta(self) -> Array:
        """The coefficients of the standardised columns."""
        return self.point.theta[: self.likelihood.coefficients]

    @property
    def deviations(self) -> Array:
        """The standard deviation of each level."""
        return self.point.theta[self.likelihood.coefficients :]


def fit(model: Model, levels: tuple[str, ...], points: int | None, logistic: Array) -> Maximum:
    """Maximise the likelihood, from the coefficients `logistic` of the model with no random effects.

    With one level and no `points`, points are added until the estimate settles. The likelihood can have a
    second maximum where every σ is zero, so that one is always compared. Raises `NotEstimable`.
    """
    start, settled = np.append(logistic, np.full(len(levels), _FIRST_DEVIATION)), True
    likelihood: Likelihood
    if len(levels) == 1 and points is None:
        likelihood = quadrature = Quadrature(model, POINTS[0])
        point, settled = _adding_points(model, quadrature, start)
        points = quadrature.points
    else:
        points = points or 1
        likelihood = Quadrature(model, points) if len(levels) == 1 else Laplace(model, levels)
        point = maximise(likelihood, likelihood.at(start), largest=_LARGEST_DEVIATION)
    without = fixed_effects.logistic(model.y, model.clusters.frequency)(logistic @ model.X)[0]
    if without > point.value + _HIGHER * abs(without):
        point = likelihood.at(np.append(logistic, np.zeros(len(levels))))
        point = maximise(likelihood, point, largest=_LARGEST_DEVIATION)
    is_zero = point.theta < _ZERO
    is_zero[: len(logistic)] = False
    if is_zero.any():
        point = likelihood.at(np.where(is_zero, 0, point.theta))
    return Maximum(likelihood, point, _covariance(likelihood, point, ~is_zero), points, settled)


def _adding_points(model: Model, quadrature: Quadrature, start: Array) -> tuple[Point, bool]:
    """The maximum with the first number of `POINTS` that agrees with the one before, and whether any did."""
    last: Array | None = None
    for points in POINTS:
        quadrature.points = points
        try:
            point = quadrature.at(start if last is None else last)
            point = maximise(quadrature, point, largest=_LARGEST_DEVIATION, tolerance=_NEAR)
        except NotEstimable:
            if points == POINTS[-1]:
                raise
            last = None  # a coarse rule can lack a maximum that the likelihood has
            continue
        theta = point.theta + np.linalg.solve(quadrature.information(point, exact=True), point.gradient)
        theta[-1] = abs(theta[-1])
        if settled := last is not None and _size(model, theta - last) < _SETTLED:
            break
        last = theta
    return maximise(quadrature, point, largest=_LARGEST_DEVIATION), settled


def _size(model: Model, change: Array) -> float:
    """The root mean square change of the linear predictor, its random effect included, as θ changes."""
    return float(np.sqrt(model.clusters.mean((change[:-1] @ model.X) ** 2) + change[-1] ** 2))


def _covariance(likelihood: Likelihood, point: Point, free: Array) -> Array:
    """The inverse of the observed information of the `free` parameters, with zeros for the rest."""
    pairs = np.ix_(free, free)
    information = likelihood.information(point, exact=True)[pairs]
    if not np.linalg.eigvalsh(information)[0] > 0:
        raise NotEstimable("mixed-diverged")
    covariance = np.zeros((len(free), len(free)))
    covariance[pairs] = np.linalg.inv(information)
    return covariance
