"""Exact inference on an odds ratio, given the margins of each 2×2 table (Agresti 2013)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.estimators.methods.tables import Tables, tables_of
from trialrisk.messages import say
from trialrisk.plan.model import Analysis

_NEGLIGIBLE = 1e-290  # a count with a smaller probability is left out of the distribution
_AS_LIKELY = 1 + 1e-7  # R's allowance for rounding, where tables are as likely as the one that was seen
_FARTHEST = 60  # log odds ratios, either side of the rough estimate, within which roots are sought
_TOLERANCE = 1e-13


@dataclass
class _Distribution:
    """The distribution of the events among the exposed, summed over strata, at the log odds ratio `origin`.

    `excess` holds each possible sum less the one that was seen, in rising order.
    """

    excess: Array
    log_chance: Array
    origin: float

    @classmethod
    def of(cls, tables: Tables, origin: float) -> "_Distribution":
        """The convolution of each stratum's noncentral hypergeometric distribution."""
        chance, lowest = np.ones(1), 0.0
        for x, n, y, m in zip(tables.x, tables.n, tables.y, tables.m):
            possible = np.arange(max(0, x + y - m), min(n, x + y) + 1)
            cells = np.array([possible, n - possible, x + y - possible, m - x - y + possible])
            own = special.softmax(origin * possible - special.gammaln(cells + 1).sum(axis=0))
            chance = np.convolve(chance, own[own > _NEGLIGIBLE])
            lowest += possible[own > _NEGLIGIBLE][0] - x + np.argmax(chance > _NEGLIGIBLE)
            chance = chance[chance > _NEGLIGIBLE]
        return cls(lowest + np.arange(len(chance)), np.log(chance), origin)

    def at(self, value: float) -> Array:
        """The probability of each sum at this log odds ratio."""
        return special.softmax(self.log_chance + (value - self.origin) * self.excess)

    def mirrored(self) -> "_Distribution":
        """The same for the unexposed, whose upper limit is minus our lower one."""
        return _Distribution(-self.excess[::-1], self.log_chance[::-1], -self.origin)

    def _root(self, function: Callable[[float], float], low: float = -np.inf, high: float = np.inf) -> float:
        from scipy.optimize import brentq

        low, high = max(low, self.origin - _FARTHEST), min(high, self.origin + _FARTHEST)
        return brentq(function, low, high, xtol=_TOLERANCE)

    def most_likely(self) -> float:
        """The log odds ratio at which the expected sum is the one that was seen."""
        if self.excess[0] == 0 or self.excess[-1] == 0:
            return np.inf if self.excess[-1] == 0 else -np.inf
        return self._root(lambda value: float(self.at(value) @ self.excess))

    def fisher_p(self) -> float:
        """The probability at `origin` of every sum that is no more likely than the one that was seen."""
        chance = self.at(self.origin)
        return min(chance[chance <= chance[self.excess == 0].sum() * _AS_LIKELY].sum(), 1)

    def central_upper(self, level: float) -> float:
        """The log odds ratio at which a sum as low as the one that was seen has the probability level/2."""
        if self.excess[-1] == 0:
            return np.inf
        return self._root(lambda value: self.at(value)[self.excess <= 0].sum() - level / 2)

    def fisher_upper(self, level: float) -> float:
        """The highest log odds ratio that Fisher's two-sided test does not reject (Fay 2010).

        As the odds ratio rises, one higher sum after another becomes more likely than the one that was seen,
        and P drops. Between two drops P is highest at an end, so those ends are all that need be searched.
        """
        if self.excess[-1] == 0:
            return np.inf
        seen, higher = self.excess == 0, self.excess > 0
        drops = self.origin + (self.log_chance[seen] - self.log_chance[higher]) / self.excess[higher]

        def p_less_level(value: float, left: int) -> float:
            """P less the level, once the first `left` of the higher sums have left it."""
            return self.at(value)[(self.excess <= 0) | (self.excess > left)].sum() - level

        last = 0  # the last drop before which the test does not reject
        for place, drop in enumerate(drops):
            if self.at(drop)[seen].sum() * len(self.excess) < level:
                break  # P is a sum of no larger terms, so it cannot reach the level again
            if p_less_level(drop, place) > 0:
                last = place
        if p_less_level(drops[last], last + 1) <= 0:
            return drops[last]
        following = drops[last + 1] if last + 1 < len(drops) else np.inf
        return self._root(lambda value: p_less_level(value, last + 1), drops[last], following)


def _near_the_estimate(tables: Tables) -> _Distribution:
    """The distribution at about the Mantel-Haenszel estimate, which holds every sum that the limits need."""
    x, n, y, m, N = tables.x, tables.n, tables.y, tables.m, tables.N
    return _Distribution.of(tables, np.log(((x * (m - y) / N).sum() + 0.5) / ((y * (n - x) / N).sum() + 0.5)))


def exact(model: Model, analysis: Analysis) -> Estimate:
    """The conditional maximum likelihood log odds ratios, with exact limits and Fisher's two-sided P.

    Given a table's margins, its events among the exposed are noncentral hypergeometric. With strata, the
    sum of those counts is used. Central limits leave half of the level in each tail, and `limits: fisher`
    inverts the two-sided test itself.
    """
    effects = model.effects()
    tables, warnings = zip(*(tables_of(model, effect) for effect in effects))
    found = {place: _near_the_estimate(one) for place, one in enumerate(tables) if one.outcomes_vary}
    values, unknown = np.full(len(effects), np.nan), np.full((len(effects), len(effects)), np.nan)
    messages = [message for own in warnings for message in own]
    estimate = Estimate.own(model, values, unknown, np.inf, targets=effects, warnings=messages)
    for place, effect in enumerate(effects):
        if place in found:
            values[place] = found[place].most_likely()
        elif len(tables[place].w):
            estimate.reasons[place] = say("table-empty")
        else:
            estimate.reasons[place] = say("no-shared-stratum", arm=effect.term)
    upper = _Distribution.fisher_upper if analysis.limits == "fisher" else _Distribution.central_upper

    def limits(confidence: float) -> Array:
        numbers = np.full((3, len(effects)), np.nan)
        for place, distribution in found.items():
            numbers[0, place] = -upper(distribution.mirrored(), 1 - confidence)
            numbers[1, place] = upper(distribution, 1 - confidence)
            numbers[2, place] = _Distribution.of(tables[place], 0).fisher_p()
        return numbers

    estimate.limits = limits
    return estimate
