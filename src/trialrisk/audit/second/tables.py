"""One table by statsmodels and SciPy, and exact inference from SciPy's hypergeometric distribution."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats
from statsmodels.stats.contingency_tables import Table2x2

from trialrisk.audit.second.interface import Recomputation, StoredFit, Value
from trialrisk.audit.second.matrix import Unchecked
from trialrisk.audit.second.stratified import stratum_tables
from trialrisk.intake.raw import Array

_LARGEST_LOG_RATIO = 80  # a root is sought within ± this
_MOST_SUMS = 20_000  # possible sums of the exposed events, whose chances are all written out
_AS_LIKELY = 1e-7  # log chances that differ by no more than this are equal
_NUDGE = 1e-7  # either side of a limit of Fisher's test, in the log odds ratio
_FURTHER = np.geomspace(_NUDGE, 1, 200)  # beyond such a limit, where the test must go on rejecting


def _pearson(table: Array, continuity: bool) -> Value:
    if not (table.sum(axis=0).all() and table.sum(axis=1).all()):
        return Value(np.nan)
    test = stats.chi2_contingency(table, correction=continuity)
    return Value(test.statistic, p_value=test.pvalue)


def two_by_two(given: StoredFit) -> Recomputation:
    """The crude risk ratio, risk difference and odds ratio with their Wald errors, and Pearson's tests."""
    found, tables = stratum_tables(given, pooled=True)
    by_group: dict[str, list[list[float]]] = {}
    for term, group, counts in tables:
        x, n, y, m = counts.ravel()
        cells = np.array([[x, n - x], [y, m - y]])
        table = Table2x2(cells, shift_zeros=False)
        error = np.sqrt(x * (n - x) / n**3 + y * (m - y) / m**3)
        found.values[term, group, ""] = Value(table.log_riskratio, table.log_riskratio_se)
        found.values[term, group, "risk_difference"] = Value(x / n - y / m, error)
        found.values[term, group, "odds_ratio"] = Value(table.log_oddsratio, table.log_oddsratio_se)
        found.values[term, group, "association_test"] = _pearson(cells, given.analysis.continuity)
        by_group.setdefault(group, [cells[1]]).append(cells[0])
    for group, arms in by_group.items():
        found.values[given.table.roles.exposure, group, "association_test"] = _pearson(np.array(arms), False)
    return found


class _Sums:
    """The chances of each sum over strata of the events among the exposed, given every table's margins."""

    def __init__(self, x: Array, n: Array, y: Array, m: Array) -> None:
        least, most = np.maximum(x + y - m, 0), np.minimum(x + y, n)
        if len(x) > 1 and (most - least).sum() > _MOST_SUMS:
            raise Unchecked(f"The plain formula is used on up to {_MOST_SUMS:,} events in strata.")
        self.null, self.seen = np.zeros(1), int((x - least).sum())
        for low, high, events, exposed, people in zip(least, most, x + y, n, n + m):
            own = stats.hypergeom.logpmf(np.arange(low, high + 1), people, events, exposed)
            shorter, longer = sorted((own, self.null), key=len)
            self.null = np.full(len(own) + len(self.null) - 1, -np.inf)
            for shift, value in enumerate(shorter):
                part = self.null[shift : shift + len(longer)]
                np.logaddexp(part, longer + value, out=part)
        self.excess = np.arange(len(self.null)) - self.seen

    def root(self, function: Callable[[Array], float]) -> float:
        """The log odds ratio at which a function of the chances is zero."""
        return optimize.brentq(
            lambda value: function(special.softmax(self.null + value * self.excess)),
            -_LARGEST_LOG_RATIO,
            _LARGEST_LOG_RATIO,
        )

    def p_value(self, value: float, allowance: float = 0) -> float:
        """Fisher's two-sided P for this log odds ratio."""
        logs = special.log_softmax(self.null + value * self.excess)
        return np.exp(logs[logs <= logs[self.seen] + allowance]).sum()

    def limit(self, side: int, level: float, stored: float | None) -> float:
        """A central limit, or else the `stored` one of Fisher's test if the test turns to rejecting there."""
        if not (side * self.excess > 0).any():
            return side * np.inf
        if stored is None:
            return self.root(lambda chances: chances[side * self.excess <= 0].sum() - level / 2)
        rejects_beyond = all(self.p_value(stored + side * step) <= level for step in _FURTHER)
        return stored if rejects_beyond and self.p_value(stored - side * _NUDGE) > level else stored + side


def exact(given: StoredFit) -> Recomputation:
    """The conditional maximum likelihood odds ratio, with exact limits and Fisher's P (Agresti 2013)."""
    (found, tables), analysis = stratum_tables(given), given.analysis
    found.scope = "Estimates, limits, P values"
    stored = {(row.term, row.group): np.log([row.conf_low, row.conf_high]) for row in given.record.effects}
    for term, group, counts in tables:
        sums = _Sums(*counts)
        if len(sums.excess) == 1:
            continue
        if 0 in sums.excess[[0, -1]]:
            estimate = np.inf if sums.seen else -np.inf
        else:
            estimate = sums.root(sums.excess.dot)
        ends = stored[term, group] if analysis.limits == "fisher" else (None, None)
        low, high = (sums.limit(side, 1 - analysis.confidence, end) for side, end in zip((-1, 1), ends))
        found.values[term, group, ""] = Value(
            estimate, limits=(low, high), p_value=sums.p_value(0, _AS_LIKELY)
        )
    return found
