"""The posterior of one logistic model with normal effects, by Laplace's approximation, and draws from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.likelihood import expit, weighted_gram
from trialrisk.messages import NotEstimable

# The standard deviations that normal effects on the log odds may have, and their exponential prior's rate.
_SPREADS = np.linspace(0.2, 1.7, 11) ** 2
_PRIOR_RATE = 1.0
_FIRST_SPREAD = 0.5  # of a term whose own has not been estimated yet
_MOST_STEPS = 200  # of Newton's method
_LONGEST_STEP = 2.0  # in any row's log odds, as are the next two
_FIT_WITHIN = 1e-8
_REFIT_WITHIN = 0.2  # Newton's step is then taken, which leaves an error below half of its square
_PLACES = np.linspace(0.025, 0.975, 20)  # the quantiles over which a risk is averaged
_LEAST_RISK = 1e-12  # keeps a beta distribution's mean away from 0 and 1
_NO_CLUSTERS: Array = np.empty(0)


class Observed(NamedTuple):
    """What a model is fitted to. `X` is coefficients × rows, and the rest go by row."""

    X: Array
    cluster: Array | None  # codes from 0 up
    people: Array
    events: Array


class Noise(NamedTuple):
    """The random numbers of one draw. All but the last are standard normal."""

    of_row: Array
    of_coefficient: Array  # only those of normal effects count
    of_cluster: Array
    quantile: float  # of the clusters' spread


class _Mode(NamedTuple):
    """The joint posterior mode of the coefficients and the clusters' effects, with the curvature there."""

    beta: Array
    effects: Array  # of the clusters
    weight: Array
    inverse: Array  # of the information on beta, once the clusters' effects are taken out
    through: Array  # how each cluster's effect moves with beta
    precision: Array  # of those effects, given beta

    def solve(self, data: Observed, by_row: Array, by_beta: Array, by_cluster: Array) -> tuple[Array, Array]:
        """The inverse of the joint information, times a score that is given in three parts."""
        score = data.X @ by_row + by_beta
        if data.cluster is None:
            return self.inverse @ score, _NO_CLUSTERS
        own = np.bincount(data.cluster, by_row) + by_cluster
        beta = self.inverse @ (score - self.through @ own)
        return beta, own / self.precision - beta @ self.through


class Risks(NamedTuple):
    """One draw of each row's risk, as a quantile of its beta distribution.

    A normal draw of the log odds would be far too high on average in a cell with no events.
    """

    mean: Array
    people: Array  # that the distribution is worth
    quantile: Array

    def outcomes(self, uniform: Array, shift: Array) -> Array:
        """An event for each row whose `uniform` is below its risk, once `shift` is added to the log odds."""
        events, threshold = self.people * self.mean, special.expit(special.logit(uniform) - shift)
        return special.betainc(events, self.people - events, threshold) < self.quantile


def _log_odds(X: Array, cluster: Array | None, beta: Array, effects: Array) -> Array:
    """Each row's β'x, plus its cluster's effect where there are clusters."""
    return beta @ X if cluster is None else beta @ X + effects[cluster]


def _find_mode(
    data: Observed, penalty: Array, spread: float, beta: Array, effects: Array, within: float = _FIT_WITHIN
) -> _Mode:
    """The posterior mode, by Newton's method from `beta` and `effects`.

    `penalty` is each coefficient's prior precision, and `spread` the standard deviation of the clusters'
    effects.
    """
    X, cluster = data.X, data.cluster
    through = precision = _NO_CLUSTERS
    for _ in range(_MOST_STEPS):
        risk = special.expit(_log_odds(X, cluster, beta, effects))
        expected = data.people * risk
        weight = expected * (1 - risk)
        information = weighted_gram(X, weight)
        information.flat[:: len(X) + 1] += penalty
        if cluster is not None:
            precision = np.bincount(cluster, weight) + spread**-2
            through = np.array([np.bincount(cluster, column) for column in X * weight]) / precision
            information -= (through * precision) @ through.T
        mode = _Mode(beta, effects, weight, np.linalg.inv(information), through, precision)
        step, shift = mode.solve(data, data.events - expected, -penalty * beta, -effects / spread**2)
        longest = np.abs(_log_odds(X, cluster, step, shift)).max()
        damping = max(1, longest / _LONGEST_STEP)
        beta, effects = beta + step / damping, effects + shift / damping
        if longest < within:
            return _Mode(beta, effects, weight, mode.inverse, through, precision)
    raise NotEstimable("diverged")


def _log_evidence(data: Observed, penalty: Array, spread: float, mode: _Mode) -> float:
    """Laplace's approximation to the log of the marginal likelihood, less a constant."""
    eta = _log_odds(data.X, data.cluster, mode.beta, mode.effects)
    likelihood = data.events @ eta - data.people @ np.logaddexp(0, eta)
    prior = (
        np.log(penalty[penalty > 0]).sum() - penalty @ mode.beta**2 - mode.effects @ mode.effects / spread**2
    )
    volume = np.log(mode.precision * spread**2).sum() - np.linalg.slogdet(mode.inverse)[1]
    return likelihood + (prior - volume) / 2


def _chances(log_evidence: list[float]) -> Array:
    """The posterior probability of each of `_SPREADS`."""
    logs = np.array(log_evidence) - _PRIOR_RATE * _SPREADS
    chances = np.exp(logs - logs.max()) * np.sqrt(_SPREADS)  # the grid widens as it goes
    return chances / chances.sum()


class Posterior:
    """The posterior of the model logit P(y = 1) = β'x + b, where b is the normal effect of a cluster.

    Each slice in `shrunk` holds coefficients that are normal too, with one standard deviation, which is set
    at its posterior mean. That of the clusters is drawn from its posterior on a grid.
    """

    def __init__(self, data: Observed, shrunk: list[slice]) -> None:
        self.data, self.penalty = data, np.zeros(len(data.X))
        self._start = np.zeros(len(data.X)), np.zeros(0 if data.cluster is None else data.cluster.max() + 1)
        self._start[0][0] = special.logit(data.events.sum() / data.people.sum())
        for term in shrunk:
            self.penalty[term] = _FIRST_SPREAD**-2
        for term in shrunk:
            self.penalty[term] = self._spread_of(term) ** -2
        if data.cluster is None:
            self.modes = [_find_mode(data, self.penalty, _FIRST_SPREAD, *self._start)]
            self.cumulative = np.ones(1)
        else:
            self.modes, chances = self._along([(self.penalty, spread) for spread in _SPREADS])
            self.cumulative = np.cumsum(chances)

    def _along(self, priors: list[tuple[Array, float]]) -> tuple[list[_Mode], Array]:
        """The mode under each prior of a grid, and the grid's posterior."""
        modes, evidence, start = [], [], self._start
        for penalty, spread in priors:
            modes.append(_find_mode(self.data, penalty, spread, *start))
            evidence.append(_log_evidence(self.data, penalty, spread, modes[-1]))
            start = modes[-1].beta, modes[-1].effects
        return modes, _chances(evidence)

    def _spread_of(self, term: slice) -> float:
        """The posterior mean of the standard deviation of this term's normal effects."""
        penalties = np.tile(self.penalty, (len(_SPREADS), 1))
        penalties[:, term] = _SPREADS[:, None] ** -2
        return float(self._along([(penalty, _FIRST_SPREAD) for penalty in penalties])[1] @ _SPREADS)

    def draw(self, noise: Noise, refit: Observed | None = None, start: "Draw | None" = None) -> "Draw":
        """One draw of the coefficients and the clusters' effects, from the normal approximation.

        With `refit` it is from the posterior given that data, whose mode is sought from that of `start`.
        """
        place = min(int(self.cumulative.searchsorted(noise.quantile)), len(self.modes) - 1)
        data, mode, spread = self.data, self.modes[place], _SPREADS[place]
        if refit is not None:
            near = start.mode if start else mode
            data = refit
            mode = _find_mode(refit, self.penalty, spread, near.beta, near.effects, _REFIT_WITHIN)
        # This score has the information as its variance, so the step that it gives has the inverse.
        beta, effects = mode.solve(
            data,
            np.sqrt(mode.weight) * noise.of_row,
            np.sqrt(self.penalty) * noise.of_coefficient,
            noise.of_cluster / spread,
        )
        return Draw(data, self.penalty, mode, mode.beta + beta, mode.effects + effects)


@dataclass
class Draw:
    """One draw of a model's coefficients and of its clusters' effects."""

    data: Observed
    penalty: Array
    mode: _Mode
    beta: Array
    effects: Array

    def log_odds(self, X: Array, cluster: Array | None) -> Array:
        """The drawn log odds of rows with these terms (coefficients × rows) and clusters."""
        return _log_odds(X, cluster, self.beta, self.effects)

    def risks(self, X: Array, cluster: Array | None) -> Risks:
        """A beta distribution for each row, whose mean is the fitted risk μ, worth 1/(vμ(1 − μ)) people.

        Here v is the variance of the row's log odds, whose draw gives the quantile. That is the exact
        posterior where each cell has its own risk.
        """
        mode = self.mode
        fitted = _log_odds(X, cluster, mode.beta, mode.effects)
        mean, net = special.expit(fitted), X if cluster is None else X - mode.through[:, cluster]
        variance = (net * (mode.inverse @ net)).sum(axis=0)
        if cluster is not None:
            variance += 1 / mode.precision[cluster]
            if (unseen := self._unseen[cluster]).any():
                mean[unseen] = self._over_clusters(X[:, unseen])
        mean = np.minimum(np.maximum(mean, _LEAST_RISK), 1 - _LEAST_RISK)
        deviate = (self.log_odds(X, cluster) - fitted) / np.sqrt(variance)
        return Risks(mean, 1 / (variance * mean * (1 - mean)), special.ndtr(deviate))

    @cached_property
    def _real(self) -> Array:
        """The rows that hold more than a share of the made-up people."""
        return self.data.people >= 1

    @cached_property
    def _unseen(self) -> Array:
        """Which clusters have no real person's outcome in the fit."""
        assert self.data.cluster is not None
        return np.bincount(self.data.cluster, self._real) == 0

    def _over_clusters(self, X: Array) -> Array:
        """The risk in a cluster with no outcome to fit: the average over those of people with these terms.

        Earlier outcomes, for one, say something about a person's cluster, so the effects are regressed first.
        """
        data, fixed = self.data, self.penalty == 0
        terms, effects = data.X[fixed], self.mode.effects[data.cluster]
        slopes = np.linalg.solve(weighted_gram(terms, data.people), terms @ (data.people * effects))
        rest = np.quantile((effects - slopes @ terms)[self._real], _PLACES, method="hazen")
        return expit((self.mode.beta @ X + slopes @ X[fixed])[:, None] + rest).mean(axis=1)
