"""Correlated binary outcomes with known means and correlations."""

import numpy as np
from numpy.random import Generator
from scipy import special

from trialrisk.intake.raw import Array


def exchangeable(size: int, correlation: float) -> Array:
    """The size × size correlation matrix in which every pair has this correlation."""
    return np.full((size, size), correlation) + (1 - correlation) * np.eye(size)


def gaussian_copula(random: Generator, risks: Array, latent: Array) -> Array:
    """Binary outcomes with these risks (clusters × members), made by cutting correlated normals.

    `latent` is the correlation of the normals, not of the outcomes.
    """
    return (random.standard_normal(risks.shape) @ np.linalg.cholesky(latent).T < special.ndtri(risks)) * 1.0


def conditional_linear(random: Generator, risks: Array, correlation: Array) -> Array:
    """Binary outcomes with these risks (clusters × members), and exactly this correlation in a cluster.

    Each risk is linear in the outcomes before it. With equal risks and one correlation this is beta-binomial.
    """
    factor = np.linalg.cholesky(correlation)
    deviation = np.sqrt(risks * (1 - risks))
    y, innovations = np.zeros((2, *risks.shape))
    for member, loadings in enumerate(factor):
        risk = risks[:, member] + deviation[:, member] * (innovations[:, :member] @ loadings[:member])
        if risk.min() < 0 or risk.max() > 1:
            raise ValueError("These risks cannot have this correlation.")
        y[:, member] = random.random(len(y)) < risk
        innovations[:, member] = (y[:, member] - risk) / (deviation[:, member] * loadings[member])
    return y


def beta_risks(random: Generator, mean: Array, variance: Array) -> Array:
    """Risks drawn from beta distributions with these means and variances, or the means if none varies."""
    if not variance.any():
        return mean
    total = mean * (1 - mean) / variance - 1
    return random.beta(mean * total, (1 - mean) * total)


def cluster_sizes(random: Generator, clusters: int, mean: int, variation: float) -> Array:
    """Gamma-distributed cluster sizes with this mean and coefficient of variation, rounded and at least 1."""
    if not variation:
        return np.full(clusters, mean)
    return np.maximum(np.rint(random.gamma(variation**-2, mean * variation**2, clusters)), 1).astype(int)


def normal_below(random: Generator, size: tuple[int, ...], limit: float) -> Array:
    """Standard normal draws, truncated above at `limit`."""
    return special.ndtri(random.uniform(0, special.ndtr(limit), size))


def seen_until_dropout(random: Generator, y: Array, chance: float, odds_ratio: float) -> Array:
    """Which outcomes of `y` (participants × visits) are seen before their participant drops out.

    Each later visit is the first one missed with this chance, its odds multiplied by `odds_ratio` after an
    event.
    """
    odds = chance / (1 - chance) * odds_ratio ** y[:, :-1]
    stays = random.random(odds.shape) >= odds / (1 + odds)
    return np.logical_and.accumulate(np.column_stack([np.ones(len(y), bool), stays]), axis=1)
