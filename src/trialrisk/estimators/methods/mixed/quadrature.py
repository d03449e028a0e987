"""Adaptive Gauss-Hermite quadrature for one random intercept, with exact first and second derivatives.

A cluster's likelihood is the integral of exp h(u)/√(2π), where h(u) = Σ log P(y_j | x_jβ + σu) − u²/2. With m
the mode of h, D = −h''(m) and s = 1/√D, the rule with nodes z and weights ω gives

    log s + log Σ ω_q·exp(h(m + s·z_q) + z_q²/2).

One point is Laplace's approximation, and glmer's `nAGQ` is the same rule (Liu and Pierce 1994). The nodes
move with θ, and the derivatives follow them, so Newton's method converges for any number of points. A name
that starts with `d_` is a derivative in θ, as parameters × clusters.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Model
from trialrisk.estimators.methods.mixed.likelihood import (
    MODE_TOLERANCE,
    MOST_MODE_STEPS,
    Point,
    Rows,
    Terms,
    damping,
)
from trialrisk.messages import NotEstimable


@cache
def _rule(points: int) -> tuple[Array, Array]:
    """The nodes z for a standard normal and log ω + z²/2, each as a column."""
    nodes, weights = special.roots_hermitenorm(points)
    return nodes[:, None], (np.log(weights / weights.sum()) + nodes**2 / 2)[:, None]


def _both_ways(left: Array, right: Array) -> Array:
    """The sum over clusters of ab' + ba', for two arrays of parameters × clusters."""
    product = left @ right.T
    return product + product.T


def _find_modes(rows: Rows, fixed: Array, sigma: float, mode: Array) -> Array:
    """Each cluster's mode of h by damped Newton steps from `mode`, where `fixed` is Xβ."""
    clusters = rows.clusters
    for _ in range(MOST_MODE_STEPS):
        terms = rows.terms(fixed + clusters.spread(sigma * mode))
        step = (sigma * clusters.sum(terms.residual) - mode) / (1 + sigma**2 * clusters.sum(terms.weight))
        move = np.abs(sigma * step)
        mode = mode + step * damping(move)
        if move.max() < MODE_TOLERANCE:
            return mode
    raise NotEstimable("mixed-diverged")


class _Centre:
    """Where each cluster's nodes lie, and how they move with θ.

    The mode solves σR = m, and D = 1 + σ²W, where R and W are the cluster's sums of residuals and weights.
    """

    def __init__(self, rows: Rows, fixed: Array, sigma: float, mode: Array) -> None:
        total = rows.clusters.sum
        self.sigma, self.mode = sigma, mode
        self.terms = rows.terms(fixed + rows.clusters.spread(sigma * mode))
        self.skew = rows.skew(self.terms)
        R, self.W, self.total_skew = total(self.terms.residual), total(self.terms.weight), total(self.skew)
        self.D = 1 + sigma**2 * self.W
        self.scale = self.D**-0.5
        # With the mode held still, θ moves a row's linear predictor by (x, m).
        weighted = np.vstack([total(rows.X * self.terms.weight), self.W * mode])
        skewed = np.vstack([total(rows.X * self.skew), self.total_skew * mode])
        self.d_mode = weighted * (-sigma / self.D)
        self.d_mode[-1] += R / self.D
        self.d_R = -weighted - sigma * self.W * self.d_mode
        self.d_W = skewed + sigma * self.total_skew * self.d_mode
        self.d_log_scale = self.d_W * (-(sigma**2) / (2 * self.D))
        self.d_log_scale[-1] -= sigma * self.W / self.D


class _Nodes(NamedTuple):
    """The integrand at the nodes. Arrays are points × clusters, unless they are terms of rows."""

    z: Array
    terms: Terms
    share: Array  # of the cluster's likelihood
    R: Array
    slope: Array  # h'(u)
    d_h: Array  # parameters × points × clusters, with the node moving
    log_likelihood: Array  # of each cluster


def _at_nodes(rows: Rows, fixed: Array, centre: _Centre, points: int) -> _Nodes:
    """Evaluate h and its derivatives at each cluster's nodes."""
    clusters, (z, log_weights) = rows.clusters, _rule(points)
    u = centre.mode + centre.scale * z
    terms = rows.terms(fixed + clusters.spread(centre.sigma * u))
    heights = clusters.totals(np.log(terms.fitted)) - u**2 / 2 + log_weights
    highest = heights.max(axis=0)
    share = np.exp(heights - highest)
    total = share.sum(axis=0)
    R = clusters.sum(terms.residual)
    slope = centre.sigma * R - u
    d_h = centre.d_mode[:, None] * slope
    d_h += centre.d_log_scale[:, None] * (slope * centre.scale * z)
    d_h[-1] += R * u
    for own, column in zip(d_h, rows.X):
        own += clusters.sum(terms.residual * column)
    return _Nodes(z, terms, share / total, R, slope, d_h, highest + np.log(total * centre.scale))


def _differentiated(rows: Rows, theta: Array, centre: _Centre, nodes: _Nodes) -> Point:
    """The rule's value and two derivatives, for the clusters of one block.

    With E the mean over nodes by their shares, the score is (log s)' + E(dh), and the second derivative is
    (log s)'' + E(d²h) + Var(dh). The second derivatives of m and D come from differentiating their equations
    twice. They enter through the multipliers `of_mode` and `of_D`, so no matrix is formed for a cluster.
    """
    clusters, sigma, scale = rows.clusters, centre.sigma, centre.scale
    d_mode, d_log_scale, weight = centre.d_mode, centre.d_log_scale, centre.terms.weight
    z, share = nodes.z, nodes.share
    row_share = clusters.spread(share)

    def mean(values: Array) -> Array:
        return np.einsum("...qk,qk->...k", values, share)

    stretch = scale * mean(nodes.slope * z)
    of_D = -(1 + stretch) / (2 * centre.D)
    of_mode = (mean(nodes.slope) + of_D * sigma**3 * centre.total_skew) / centre.D
    through_D, through_mode = clusters.spread(of_D * sigma**2), clusters.spread(of_mode * sigma)
    mean_d_h = mean(nodes.d_h)
    scores = d_log_scale + mean_d_h
    row_scores = np.einsum("qn,qn->n", nodes.terms.residual, row_share)
    row_scores += through_D * centre.skew - through_mode * weight

    centred = nodes.d_h - mean_d_h[:, None]
    centred *= np.sqrt(share)
    centred = centred.reshape(len(theta), -1)
    second = centred @ centred.T

    # At node z, θ moves a row's linear predictor by `d_eta` + z·`d_width`.
    d_eta = clusters.spread(sigma * d_mode)
    d_eta[:-1] += rows.X
    d_eta[-1] += clusters.spread(centre.mode)
    d_width = d_log_scale * (sigma * scale)
    d_width[-1] += scale
    powers = z.T ** np.arange(3)[:, None]
    weights, weights_z, weights_z2 = powers @ (nodes.terms.weight * row_share)
    kurtosis = weight * (1 - 6 * centre.terms.fitted * (1 - centre.terms.fitted))
    second += (d_eta * (through_D * kurtosis - through_mode * centre.skew - weights)) @ d_eta.T
    second -= _both_ways(clusters.sum(d_eta * weights_z) + d_width * clusters.sum(weights_z2) / 2, d_width)

    # The prior −u²/2, and the scale.
    _, mean_z, mean_z2 = powers @ share
    second -= d_mode @ d_mode.T + _both_ways(d_mode * (scale * mean_z), d_log_scale)
    second += (d_log_scale * (2 + 3 * stretch - scale**2 * mean_z2)) @ d_log_scale.T

    # The terms that arise because σ multiplies u.
    with_sigma = (
        centre.d_W @ (2 * sigma * of_D)
        + centre.d_R @ of_mode
        + d_mode @ (mean(nodes.R) + sigma**2 * of_D * centre.total_skew - sigma * of_mode * centre.W)
        + d_log_scale @ (scale * mean(nodes.R * z))
    )
    with_sigma[-1] += of_D @ centre.W
    second[-1] += with_sigma
    second[:, -1] += with_sigma
    return Point(theta, nodes.log_likelihood.sum(), scores.sum(axis=1), row_scores, scores[-1:], -second)


class Quadrature:
    """The log likelihood with one intercept for each cluster. `points` may be changed between calls."""

    def __init__(self, model: Model, points: int) -> None:
        self.points, self.coefficients = points, len(model.X)
        self._blocks = Rows.blocks(model)
        self.modes = [np.zeros(len(rows.clusters)) for rows in self._blocks]  # where the next search starts

    def at(self, theta: Array) -> Point:
        """The log likelihood with its first and second derivatives."""
        parts = []
        for place, rows in enumerate(self._blocks):
            fixed, sigma = theta[:-1] @ rows.X, float(theta[-1])
            self.modes[place] = _find_modes(rows, fixed, sigma, self.modes[place])
            centre = _Centre(rows, fixed, sigma, self.modes[place])
            parts.append(_differentiated(rows, theta, centre, _at_nodes(rows, fixed, centre, self.points)))
        return Point.total(parts)

    def information(self, point: Point, exact: bool) -> Array:
        """Minus the second derivative, which is always exact."""
        assert point.information is not None
        return point.information
