"""Stratified 2×2 tables of independent participants: Mantel-Haenszel estimates, with Wald or score limits."""

from dataclasses import dataclass

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.estimators.methods.tables import Tables, association_test, tables_of
from trialrisk.messages import say
from trialrisk.plan.model import Analysis

_ZERO_VARIANCE = 1e-20  # a variance up to this is zero but for rounding
_TINY = 1e-300  # keeps a divisor above zero where the cubic's three roots coincide
_SMALL_STRATUM = 10  # people; with fewer, a variance without N/(N − 1) is too small by over a tenth


def _log_ratio(tables: Tables) -> tuple[float, float]:
    """The log of the risk ratio Σ(xm/N)/Σ(yn/N), and its variance (Greenland and Robins 1985)."""
    x, n, y, m, N = tables.x, tables.n, tables.y, tables.m, tables.N
    numerator, denominator = (x * m / N).sum(), (y * n / N).sum()
    variance = ((n * m * (x + y) - x * y * N) / N**2).sum() / (numerator * denominator)
    return np.log(numerator / denominator), variance


def _difference(tables: Tables) -> tuple[float, float]:
    """The risk difference Σw(x/n − y/m)/Σw, and Sato's variance of it."""
    x, n, y, m, N, w = tables.x, tables.n, tables.y, tables.m, tables.N, tables.w
    value = w @ (x / n - y / m) / w.sum()
    P = ((n * n * y - m * m * x + n * m * (m - n) / 2) / N**2).sum()
    Q = ((x * (m - y) + y * (n - x)) / (2 * N)).sum()
    return value, (value * P + Q) / w.sum() ** 2


def _log_odds_ratio(tables: Tables) -> tuple[float, float]:
    """The log of the odds ratio ΣR/ΣS, and its variance (Robins, Breslow and Greenland 1986)."""
    x, n, y, m, N = tables.x, tables.n, tables.y, tables.m, tables.N
    R, S = x * (m - y) / N, y * (n - x) / N
    P, Q = (x + m - y) / N, (y + n - x) / N
    variance = P @ R / R.sum() ** 2 + (P @ S + Q @ R) / (R.sum() * S.sum()) + Q @ S / S.sum() ** 2
    return np.log(R.sum() / S.sum()), variance / 2


_FORMULAS = {"": _log_ratio, "risk_difference": _difference, "odds_ratio": _log_odds_ratio}
_USUAL_MEASURES = ("", "risk_difference")  # the first is the method's own, the risk ratio


def _chi_square(tables: Tables, continuity: bool) -> float:
    """The Cochran-Mantel-Haenszel statistic, or NaN where no outcome varies."""
    if not tables.outcomes_vary:
        return np.nan
    events, N = tables.x + tables.y, tables.N
    excess = abs((tables.x - tables.n * events / N).sum())
    if continuity and excess >= 0.5:
        excess -= 0.5
    return excess**2 / (tables.w * events * (N - events) / (N * (N - 1))).sum()


@dataclass
class _ScoreTest:
    """The score test of a common ratio or difference, with each stratum's variance times `factor`."""

    tables: Tables
    factor: Array | float

    def _z(self, ratio: float, difference: float, q: Array) -> float:
        """The score statistic for the hypothesis p = ratio·q + difference, given the unexposed risks q."""
        x, n, y, m, w = self.tables.x, self.tables.n, self.tables.y, self.tables.m, self.tables.w
        p = np.clip(ratio * q + difference, 0, 1)
        variance = (p * (1 - p) / n + ratio**2 * q * (1 - q) / m) * self.factor
        excess = w @ (x / n - ratio * y / m - difference)
        return excess / np.sqrt(w**2 @ variance) if excess else 0.0

    def z_of_log_ratio(self, value: float) -> float:
        """The score statistic at this log risk ratio, where the restricted risk q solves a quadratic."""
        x, n, y, m, N = self.tables.x, self.tables.n, self.tables.y, self.tables.m, self.tables.N
        ratio = np.exp(value)
        linear = ratio * (n + y) + x + m
        root = np.sqrt(np.maximum(linear**2 - 4 * N * ratio * (x + y), 0))
        return self._z(ratio, 0, np.clip(2 * (x + y) / (linear + root), 0, 1))

    def z_of_difference(self, value: float) -> float:
        """The score statistic at this risk difference, where the restricted risk q solves a cubic.

        The cubic is q³ + aq² + bq + c, and its root is found by the trigonometric formula.
        """
        x, y, m, N = self.tables.x, self.tables.y, self.tables.m, self.tables.N
        a = ((N + m) * value - N - x - y) / N
        b = ((m * value - N - 2 * y) * value + x + y) / N
        c = y * value * (1 - value) / N
        radius = np.sqrt(np.maximum(a * a / 9 - b / 3, _TINY))
        angle = np.arccos(np.clip((a**3 / 27 - a * b / 6 + c / 2) / np.maximum(radius**3, _TINY), -1, 1))
        q = 2 * radius * np.cos((np.pi + angle) / 3) - a / 3
        return self._z(1, value, np.clip(q, max(0, -value), min(1, 1 - value)))


def _estimates(model: Model, measures: tuple[str, ...]) -> tuple[Estimate, list[Tables]]:
    """The Mantel-Haenszel estimates of every effect in one measure after another, and each one's tables."""
    effects = model.effects()
    tables, warnings = zip(*(tables_of(model, effect) for effect in effects))
    targets = [effect._replace(measure=measure) for measure in measures for effect in effects]
    values, variances = np.array([_FORMULAS[measure](one) for measure in measures for one in tables]).T
    # Subgroups are independent. Within one, these formulas give no covariance.
    groups = np.array([target.group for target in targets])
    covariance = np.where(groups[:, None] == groups, np.nan, 0)
    np.fill_diagonal(covariance, variances)
    messages = [message for own in warnings for message in own]
    estimate = Estimate.own(model, values, covariance, np.inf, targets=targets, warnings=messages)
    for place, (target, one) in enumerate(zip(targets, tables * len(measures))):
        if not len(one.w):
            estimate.reasons[place] = say("no-shared-stratum", arm=target.term)
        elif target.measure == "odds_ratio" and not np.isfinite(values[place]):
            estimate.reasons[place] = say("no-wald-odds")
        elif np.isnan(values[place]):
            estimate.reasons[place] = say("no-events")
    return estimate, list(tables)


def mantel_haenszel(model: Model, analysis: Analysis) -> Estimate:
    """Mantel-Haenszel risk ratios and differences with Wald limits, and the Cochran-Mantel-Haenszel test.

    In a stratum x of n exposed and y of m unexposed have the event, with N = n + m and w = nm/N. The ratio is
    Σ(xm/N)/Σ(yn/N), with the variance of Greenland and Robins (1985). The difference is Σw(x/n − y/m)/Σw,
    with Sato's. The values are each effect's log ratio, then each effect's difference, and then its log odds
    ratio if `measure` asks for that.
    """
    asked = ("odds_ratio",) if analysis.measure == "odds_ratio" else ()
    estimate, tables = _estimates(model, (*_USUAL_MEASURES, *asked))
    assert estimate.own_variance
    for place, variance in enumerate(estimate.own_variance[0].diagonal()):
        if np.isinf(value := estimate.values[place]):
            empty = model.arm_terms[0] if value > 0 else estimate.targets[place].term
            estimate.reasons.setdefault(place, say("no-wald-ratio", arm=empty))
        elif not _ZERO_VARIANCE < variance < np.inf:
            estimate.reasons.setdefault(place, say("table-empty"))
    name = say("test-with-continuity" if analysis.continuity else "test-of-association")
    for effect, one in zip(estimate.targets, tables):
        statistic = _chi_square(one, analysis.continuity)
        estimate.tests.append(association_test(effect.term, model.groups[effect.group], statistic, name))
    return estimate


def _with_score_limits(model: Model, unbiased: bool) -> Estimate:
    estimate, tables = _estimates(model, _USUAL_MEASURES)
    assert estimate.own_variance
    estimate.own_variance[0].fill(np.nan)
    tests = [_ScoreTest(one, one.N / (one.N - 1) if unbiased else 1) for one in tables]
    functions = [*(test.z_of_log_ratio for test in tests), *(test.z_of_difference for test in tests)]
    estimate.score = lambda place, value: functions[place](value)
    return estimate


def score(model: Model, analysis: Analysis) -> Estimate:
    """The Mantel-Haenszel estimates, with the score limits of Miettinen and Nurminen (1985).

    The limits invert z = Σw(x/n − R·y/m − D)/√(Σw²V), where V = (p(1 − p)/n + R²q(1 − q)/m)·N/(N − 1). Here p
    and q are the maximum likelihood risks under the ratio R or the difference D. The other symbols, and the
    order of the values, are those of `mantel_haenszel`.
    """
    return _with_score_limits(model, unbiased=True)


def farrington_manning(model: Model, analysis: Analysis) -> Estimate:
    """The estimates and limits of `score`, without the factor N/(N − 1) (Farrington and Manning 1990)."""
    estimate = _with_score_limits(model, unbiased=False)
    cells = len(np.unique(model.design_cells())) * len(model.groups)
    if cells > 1 and (people := model.clusters.headcount() / cells) < _SMALL_STRATUM:
        estimate.warnings.append(say("score-in-small-strata", people=people))
    return estimate
