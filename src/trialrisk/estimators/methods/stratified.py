"""Stratified 2×2 tables of independent participants: Mantel-Haenszel estimates, with Wald or score limits."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Estimate, Model, Target
from trialrisk.messages import Message, say
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow

_ZERO_VARIANCE = 1e-20  # a variance up to this is zero but for rounding
_TINY = 1e-300  # keeps a divisor above zero where the cubic's three roots coincide


@dataclass
class _Tables:
    """One 2×2 table for each stratum: x of n exposed and y of m unexposed have the event.

    Each array has an entry for each stratum. N = n + m is its size, and w = nm/N its weight.
    """

    x: Array
    n: Array
    y: Array
    m: Array

    def __post_init__(self) -> None:
        self.N = self.n + self.m
        self.w = self.n * self.m / self.N

    def log_ratio(self) -> tuple[float, float]:
        """The log of the risk ratio Σ(xm/N)/Σ(yn/N), and its variance (Greenland and Robins 1985)."""
        x, n, y, m, N = self.x, self.n, self.y, self.m, self.N
        numerator, denominator = (x * m / N).sum(), (y * n / N).sum()
        variance = ((n * m * (x + y) - x * y * N) / N**2).sum() / (numerator * denominator)
        return np.log(numerator / denominator), variance

    def difference(self) -> tuple[float, float]:
        """The risk difference Σw(x/n − y/m)/Σw, and Sato's variance of it."""
        x, n, y, m, N = self.x, self.n, self.y, self.m, self.N
        value = self.w @ (x / n - y / m) / self.w.sum()
        P = ((n * n * y - m * m * x + n * m * (m - n) / 2) / N**2).sum()
        Q = ((x * (m - y) + y * (n - x)) / (2 * N)).sum()
        return value, (value * P + Q) / self.w.sum() ** 2

    def _z(self, ratio: float, difference: float, q: Array) -> float:
        """The score statistic for the hypothesis p = ratio·q + difference, given the unexposed risks q."""
        p = np.clip(ratio * q + difference, 0, 1)
        variance = (p * (1 - p) / self.n + ratio**2 * q * (1 - q) / self.m) * self.N / (self.N - 1)
        excess = self.w @ (self.x / self.n - ratio * self.y / self.m - difference)
        return excess / np.sqrt(self.w**2 @ variance) if excess else 0.0

    def z_of_log_ratio(self, value: float) -> float:
        """The score statistic at this log risk ratio, where the restricted risk q solves a quadratic."""
        ratio, events = np.exp(value), self.x + self.y
        linear = ratio * (self.n + self.y) + self.x + self.m
        root = np.sqrt(np.maximum(linear**2 - 4 * self.N * ratio * events, 0))
        return self._z(ratio, 0, np.clip(2 * events / (linear + root), 0, 1))

    def z_of_difference(self, value: float) -> float:
        """The score statistic at this risk difference, where the restricted risk q solves a cubic.

        The cubic is q³ + aq² + bq + c, and its root is found by the trigonometric formula.
        """
        x, y, m, N = self.x, self.y, self.m, self.N
        a = ((N + m) * value - N - x - y) / N
        b = ((m * value - N - 2 * y) * value + x + y) / N
        c = y * value * (1 - value) / N
        radius = np.sqrt(np.maximum(a * a / 9 - b / 3, _TINY))
        angle = np.arccos(np.clip((a**3 / 27 - a * b / 6 + c / 2) / np.maximum(radius**3, _TINY), -1, 1))
        q = 2 * radius * np.cos((np.pi + angle) / 3) - a / 3
        return self._z(1, value, np.clip(q, max(0, -value), min(1, 1 - value)))


def _tables(model: Model, effect: Target) -> tuple[_Tables, list[Message]]:
    """The tables of the strata that hold both of this effect's arms, and warnings about unused strata.

    Periods divide the strata further.
    """
    cell = np.zeros(len(model.y), np.intp)
    for codes in (model.stratum, model.baseline):
        if codes is not None:
            cell = np.unique(cell * (codes.max() + 1) + codes, return_inverse=True)[1]
    counts = []
    for arm in (effect.arm, 0):
        people = model.clusters.weighted((model.in_group(effect.group) & (model.arm == arm)) * 1.0)
        counts += [np.bincount(cell, people * model.y), np.bincount(cell, people)]
    x, n, y, m = counts
    both, warnings = n * m > 0, []
    shared = {"arm": effect.term, "strata": int((n + m > 0).sum())}
    if both.any() and (alone := (n + m > 0) & ~both).any():
        warnings.append(say("strata-one-arm", unused=int(alone.sum()), people=(n + m)[alone].sum(), **shared))
    if (x + y)[both].any() and (empty := int(((x + y)[both] == 0).sum())):
        warnings.append(say("strata-no-events", unused=empty, **shared))
    return _Tables(*(part[both] for part in counts)), warnings


def _estimates(model: Model) -> tuple[Estimate, list[_Tables]]:
    """The Mantel-Haenszel log risk ratios followed by the risk differences, and each effect's tables."""
    effects = [model.columns[index] for index in model.indices("effect")]
    tables, warnings = zip(*(_tables(model, effect) for effect in effects))
    targets = [*effects, *(effect._replace(measure="risk_difference") for effect in effects)]
    values, variances = np.array([*map(_Tables.log_ratio, tables), *map(_Tables.difference, tables)]).T
    # Subgroups are independent. Within one, these formulas give no covariance.
    groups = np.array([target.group for target in targets])
    covariance = np.where(groups[:, None] == groups, np.nan, 0)
    np.fill_diagonal(covariance, variances)
    messages = [message for own in warnings for message in own]
    estimate = Estimate.own(model, values, covariance, np.inf, targets=targets, warnings=messages)
    for place, (target, one) in enumerate(zip(targets, tables * 2)):
        if not len(one.w):
            estimate.reasons[place] = say("no-shared-stratum", arm=target.term)
        elif np.isnan(values[place]):
            estimate.reasons[place] = say("no-events")
    return estimate, list(tables)


def mantel_haenszel(model: Model, analysis: Analysis) -> Estimate:
    """Mantel-Haenszel risk ratios and differences with Wald limits, and the Cochran-Mantel-Haenszel test.

    In a stratum x of n exposed and y of m unexposed have the event, with N = n + m and w = nm/N. The ratio is
    Σ(xm/N)/Σ(yn/N), with the variance of Greenland and Robins (1985). The difference is Σw(x/n − y/m)/Σw,
    with Sato's. The values are each effect's log ratio, and then each effect's difference. The test has no
    continuity correction.
    """
    estimate, tables = _estimates(model)
    assert estimate.own_variance
    for place, variance in enumerate(estimate.own_variance[0].diagonal()):
        if np.isinf(value := estimate.values[place]):
            empty = model.arm_terms[0] if value > 0 else estimate.targets[place].term
            estimate.reasons.setdefault(place, say("no-wald-ratio", arm=empty))
        elif not _ZERO_VARIANCE < variance < np.inf:
            estimate.reasons.setdefault(place, say("table-empty"))
    for effect, one in zip(estimate.targets, tables):
        row = ResultRow(
            effect.term,
            model.groups[effect.group],
            "association_test",
            "test",
            messages=(say("table-empty"),),
        )
        if ((one.x + one.y) * (one.N - one.x - one.y)).any():
            statistic = one.z_of_log_ratio(0) ** 2  # the score test of no effect is this test
            numbers = {"estimate": statistic, "df": 1, "p_value": special.chdtrc(1, statistic)}
            row = row._replace(status="ok", messages=(say("test-of-association"),), **numbers)
        estimate.tests.append(row)
    return estimate


def score(model: Model, analysis: Analysis) -> Estimate:
    """The Mantel-Haenszel estimates, with the score limits of Miettinen and Nurminen (1985).

    The limits invert z = Σw(x/n − R·y/m − D)/√(Σw²V), where V = (p(1 − p)/n + R²q(1 − q)/m)·N/(N − 1). Here p
    and q are the maximum likelihood risks under the ratio R or the difference D. The other symbols, and the
    order of the values, are those of `mantel_haenszel`.
    """
    estimate, tables = _estimates(model)
    assert estimate.own_variance
    estimate.own_variance[0].fill(np.nan)
    functions = [*(one.z_of_log_ratio for one in tables), *(one.z_of_difference for one in tables)]
    estimate.score = lambda place, value: functions[place](value)
    return estimate
