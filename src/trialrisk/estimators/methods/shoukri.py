"""Intracluster correlations, and the published variance of the attributable risk built on them."""

from itertools import combinations
from math import isnan, nan, sqrt
from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.messages import Message, say


class Arm(NamedTuple):
    """One arm's events and people, with the cluster size and the ICC that give its design effect."""

    events: float
    total: float
    size: float  # Σn²/N
    icc: float

    @property
    def design_effect(self) -> float:
        """The variance inflation 1 + (size − 1)·ICC, or 1 where the ICC is not defined."""
        return 1.0 if isnan(self.icc) else 1 + (self.size - 1) * self.icc

    @property
    def deviation(self) -> float:
        """Standard deviation of the number of events."""
        return sqrt(max(self.events * (1 - self.events / self.total) * self.design_effect, 0))


def summarise(y: Array, clusters: Clusters, rows: Array) -> Arm:
    """The counts and the one-way ANOVA ICC of the rows where `rows` is true.

    The ICC is (MSB − MSW)/(MSB + (n₀ − 1)·MSW), from the mean squares between and within k clusters, with
    n₀ = (N − Σn²/N)/(k − 1). It is NaN where it is not defined.
    """
    sizes = clusters.totals(rows * 1.0)
    present = sizes > 0
    copies = clusters.repeated(present * 1.0)[present]
    sizes, events = sizes[present], clusters.totals(y * rows)[present]
    k, total, cases = copies.sum(), float(copies @ sizes), float(copies @ events)
    if not k:
        return Arm(0, nan, nan, nan)
    size = copies @ sizes**2 / total
    if k < 2 or total <= k or cases in (0, total):
        return Arm(cases, total, size, nan)
    squares = copies @ (events**2 / sizes)
    between, within = (squares - cases**2 / total) / (k - 1), (cases - squares) / (total - k)
    n0 = (total - size) / (k - 1)
    return Arm(cases, total, size, (between - within) / (between + (n0 - 1) * within))


def design(clusters: Clusters, exposed: Array, unexposed: Array) -> str:
    """Whether no cluster holds both sets of rows ("parallel"), all do ("split") or some do ("mixed")."""
    first, second = clusters.holding(exposed), clusters.holding(unexposed)
    if not (first & second).any():
        return "parallel"
    return "mixed" if (first ^ second).any() else "split"


def theta(exposed: Arm, unexposed: Arm) -> float:
    """θ = log(1 − attributable risk): the log of the unexposed risk over the risk of both arms together."""
    overall = (exposed.events + unexposed.events) / (exposed.total + unexposed.total)
    return float(np.log(unexposed.events / unexposed.total / overall))


def _contributions(exposed: Arm, unexposed: Arm) -> tuple[float, float]:
    """∂θ/∂X·sd(X) and ∂θ/∂Y·sd(Y), for X events among the exposed and Y among the unexposed."""
    if not unexposed.events:
        return nan, nan
    events = exposed.events + unexposed.events
    return -exposed.deviation / events, unexposed.deviation * (1 / unexposed.events - 1 / events)


def variance(exposed: Arm, unexposed: Arm, between: float) -> float:
    """The delta-method variance of θ = log(1 − attributable risk), from Shoukri et al. (2017).

    It is a² + b² + 2·between·ab, with a = ∂θ/∂X·sd(X) and b = ∂θ/∂Y·sd(Y). X and Y are the events of the
    exposed and of the unexposed, and `between` is taken as their correlation.
    """
    a, b = _contributions(exposed, unexposed)
    return a * a + b * b + 2 * between * a * b


def covariance(y: Array, clusters: Clusters, pairs: list[tuple[Array, Array]]) -> Array:
    """The covariance of several θ = log(1 − AR), by equations 6, 10 and 11 of Shoukri et al. (2017).

    Each pair marks the exposed and the unexposed rows of one comparison, and the result is pairs × pairs. The
    diagonal is `variance`. Sets of rows that share no cluster are uncorrelated, and comparisons that share a
    reference have NaN.
    """

    def pooled_icc(first: Array, second: Array) -> float:
        if design(clusters, first, second) == "parallel":
            return 0.0
        return float(np.nan_to_num(summarise(y, clusters, first | second).icc))

    arms = [
        (summarise(y, clusters, exposed), summarise(y, clusters, unexposed)) for exposed, unexposed in pairs
    ]
    matrix = np.diag([variance(*counts, pooled_icc(*pair)) for counts, pair in zip(arms, pairs)])
    for row, (exposed, unexposed) in enumerate(pairs):
        for column in range(row):
            if (unexposed & pairs[column][1]).any():  # the paper has no formula for a shared reference
                matrix[row, column] = matrix[column, row] = nan
                continue
            icc = pooled_icc(exposed | unexposed, pairs[column][0] | pairs[column][1])
            product = sum(_contributions(*arms[row])) * sum(_contributions(*arms[column]))
            matrix[row, column] = matrix[column, row] = icc * product
    return matrix


def doubts(clusters: Clusters, pairs: list[tuple[Array, Array]]) -> tuple[list[Message], list[Message]]:
    """Warnings that the published formulas do not apply: for the estimates, and for their equality test."""
    of_estimates, of_test = [], []
    if any(design(clusters, *pair) != "parallel" for pair in pairs):
        of_estimates.append(say("published-split"))
    references = list({unexposed.tobytes(): unexposed for _, unexposed in pairs if unexposed.any()}.values())
    if len(references) < sum(unexposed.any() for _, unexposed in pairs):
        of_estimates.append(say("published-shared"))
    holders = [(unexposed, clusters.holding(exposed | unexposed)) for exposed, unexposed in pairs]
    for (reference, first), (other, second) in combinations(holders, 2):
        if (first & second).any() and not (reference & other).any():
            of_test.append(say("published-test"))
            break
    return of_estimates, of_test
