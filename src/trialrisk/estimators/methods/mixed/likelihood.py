"""What each approximation of the likelihood gives, and the terms that they share."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.model import Model

MOST_MODE_STEPS = 200
MODE_TOLERANCE = 1e-7  # Newton's method leaves an error of the square of this, on the logit scale
_LARGEST_LOGIT = 700  # exp overflows a little above this
_TINY = 1e-300  # keeps a divisor above zero


@dataclass
class Point:
    """The log likelihood at θ, with its first derivatives."""

    theta: Array
    value: float
    gradient: Array
    row_scores: Array  # the derivative in each row's linear predictor
    deviation_scores: Array  # the derivative in each σ, as effects × clusters
    information: Array | None = None  # minus the second derivative, where it comes with the first

    @classmethod
    def total(cls, parts: list["Point"]) -> "Point":
        """The point for the whole trial, from those for its blocks of clusters."""
        if len(parts) == 1:
            return parts[0]
        informations = [part.information for part in parts if part.information is not None]
        return cls(
            parts[0].theta,
            sum(part.value for part in parts),
            np.sum([part.gradient for part in parts], axis=0),
            np.concatenate([part.row_scores for part in parts]),
            np.hstack([part.deviation_scores for part in parts]),
            np.sum(informations, axis=0) if informations else None,
        )


class Likelihood(Protocol):
    """An approximation of the log likelihood. It is even in each σ."""

    coefficients: int  # the length of β

    def at(self, theta: Array) -> Point:
        """The log likelihood and its exact first derivatives."""

    def information(self, point: Point, exact: bool) -> Array:
        """Minus the second derivative. Unless `exact`, anything near enough to guide a search will do."""


class Terms(NamedTuple):
    """Each row's part in a logistic likelihood with risk μ, for the n people that the row stands for."""

    residual: Array  # n(y − μ)
    weight: Array  # w = nμ(1 − μ)
    fitted: Array  # the chance of the outcome that was seen


@dataclass
class Rows:
    """The rows of some whole clusters. X is coefficients × rows, and `sign` is 2y − 1."""

    X: Array
    sign: Array
    clusters: Clusters

    @classmethod
    def blocks(cls, model: Model) -> list["Rows"]:
        """The model in blocks that stay in the processor's cache, so that time is linear in the rows."""
        sign = 2.0 * model.y - 1
        return [cls(model.X[:, rows], sign[rows], part) for rows, _, part in model.clusters.blocks]

    def terms(self, eta: Array) -> Terms:
        """The terms at the linear predictor `eta`, whose last axis is the rows."""
        miss = eta * -self.sign
        np.exp(np.minimum(miss, _LARGEST_LOGIT, out=miss), out=miss)
        fitted = 1 / (1 + miss)
        miss *= fitted
        if self.clusters.frequency is not None:
            miss *= self.clusters.frequency
        return Terms(miss * self.sign, miss * fitted, fitted)

    def skew(self, terms: Terms) -> Array:
        """The derivative of each weight in its linear predictor, w(1 − 2μ)."""
        return terms.weight * self.sign * (1 - 2 * terms.fitted)


def damping(move: Array) -> Array:
    """The share log(1 + δ)/δ of a Newton step that moves no linear predictor by more than δ.

    The logistic weight changes by at most a factor exp(δ) along the step, so this share always gains.
    """
    move = np.maximum(move, _TINY)
    return np.log1p(move) / move
