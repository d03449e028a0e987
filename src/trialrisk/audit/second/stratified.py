"""Stratified tables: statsmodels' Mantel-Haenszel ratio and test, and the rest from their formulas."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, stats
from statsmodels.stats.contingency_tables import StratifiedTable

from trialrisk.audit.second.interface import Recomputation, StoredFit, Value
from trialrisk.audit.second.matrix import as_frame, is_complete
from trialrisk.intake.raw import Array

_BISECTIONS = 50  # enough to find a risk to the precision of a float
# A score limit is sought within ± these, and is otherwise the end of the measure's range.
_LARGEST_LOG_RATIO = 20
_LARGEST_DIFFERENCE = 1 - 1e-9


def stratum_tables(
    given: StoredFit, pooled: bool = False
) -> tuple[Recomputation, Iterator[tuple[str, str, Array]]]:
    """The trial's counts, and each effect's term, group and table of the strata that hold both arms.

    A table is 4 × strata: x events in n exposed, and y in m unexposed. If `pooled`, it has one stratum.
    """
    frame = as_frame(given.table, [], given.builder.by)
    frame = frame[is_complete(frame)]
    if pooled:
        frame = frame.assign(stratum=0, period=0)
    people = int(frame["count"].sum())

    def each() -> Iterator[tuple[str, str, Array]]:
        for term, exposed in given.builder.exposures(frame).items():
            for group in frame["group"].unique():
                arms = (
                    frame[rows & (frame["group"] == group)]
                    for rows in (exposed, frame["arm"] == given.table.roles.reference)
                )
                first, second = (arm.groupby(["stratum", "period"])[["y", "count"]].sum() for arm in arms)
                if len(both := first.join(second, how="inner", rsuffix="0")):
                    yield term, group, both.to_numpy(float).T

    return Recomputation({"n": people, "clusters": people, "events": int(frame["y"].sum())}), each()


def _estimates(x: Array, n: Array, y: Array, m: Array) -> tuple[StratifiedTable, float, float]:
    table = StratifiedTable(np.array([[x, n - x], [y, m - y]]))
    return table, np.log(table.riskratio_pooled), np.average(x / n - y / m, weights=1 / (1 / n + 1 / m))


def mantel_haenszel(given: StoredFit) -> Recomputation:
    """The Mantel-Haenszel risk ratio, risk difference and odds ratio, and the Cochran-Mantel-Haenszel test.

    In a stratum, x of n exposed and y of m unexposed have the event; N = n + m and w = nm/N. The ratio is
    Σ(xm/N)/Σ(yn/N), with the variance of Greenland and Robins (1985). The difference is Σw(x/n − y/m)/Σw,
    with Sato's.
    """
    found, tables = stratum_tables(given)
    for term, group, (x, n, y, m) in tables:
        (table, ratio, difference), N = _estimates(x, n, y, m), n + m
        ratio_variance = sum(((x + y) * n * m - x * y * N) / N**2) / sum(x * m / N) / sum(y * n / N)
        P = sum((n**2 * y - m**2 * x + n * m * (m - n) / 2) / N**2)
        Q = sum((x * (m - y) + y * (n - x)) / N) / 2
        excess = abs(sum(x - n * (x + y) / N))  # as in R, one below a half is not corrected
        test = table.test_null_odds(correction=given.analysis.continuity and excess >= 0.5)
        found.values[term, group, "odds_ratio"] = Value(table.logodds_pooled, table.logodds_pooled_se)
        found.values[term, group, ""] = Value(ratio, np.sqrt(ratio_variance))
        found.values[term, group, "risk_difference"] = Value(
            difference, np.sqrt(difference * P + Q) / sum(n * m / N)
        )
        found.values[term, group, "association_test"] = Value(test.statistic, p_value=test.pvalue)
    return found


def _z(counts: Array, R: float, D: float, lost: int) -> float:
    """The score statistic for the hypothesis p = R·q + D about the two risks, from 4 × strata counts.

    The restricted risks come from halving the interval in which the likelihood's slope changes sign. Each
    stratum's variance has the factor N/(N − lost).
    """
    x, n, y, m = counts
    low, high = np.full(len(x), max(0, -D)), np.full(len(x), min(1, (1 - D) / R))
    for _ in range(_BISECTIONS):
        q = (low + high) / 2
        p = R * q + D
        rising = R * (x - n * p) * q * (1 - q) + (y - m * q) * p * (1 - p) > 0
        low, high = np.where(rising, q, low), np.where(rising, high, q)
    w, V = n * m / (n + m), (p * (1 - p) / n + R**2 * q * (1 - q) / m) * (n + m) / (n + m - lost)
    return np.nan_to_num(w @ (x / n - R * y / m - D) / np.sqrt(w**2 @ V))


def farrington_manning(given: StoredFit) -> Recomputation:
    """The same as `score`, without the factor N/(N − 1) (Farrington and Manning 1990)."""
    return score(given, lost=0)


def score(given: StoredFit, lost: int = 1) -> Recomputation:
    """The Mantel-Haenszel estimates with the score limits and tests of Miettinen and Nurminen (1985).

    The limits invert z = Σw(x/n − R·y/m − D)/√(Σw²V) over the strata, where V = (p(1 − p)/n + R²q(1 −
    q)/m)·N/(N − 1). Here p and q are the maximum likelihood risks under the ratio R or the difference D, and
    the rest is as in `mantel_haenszel`.
    """
    found, tables = stratum_tables(given)
    quantile, margin = stats.norm.ppf((1 + given.analysis.confidence) / 2), given.analysis.margin
    found.scope = "Estimates, limits, P values"
    for term, group, counts in tables:
        _, ratio, difference = _estimates(*counts)
        for measure, value, edge, end in (
            ("", ratio, _LARGEST_LOG_RATIO, np.inf),
            ("risk_difference", difference, _LARGEST_DIFFERENCE, 1),
        ):

            def z(at: float, less: float = 0, counts: Array = counts, measure: str = measure) -> float:
                return (_z(counts, 1, at, lost) if measure else _z(counts, np.exp(at), 0, lost)) - less

            low = optimize.brentq(z, -edge, edge, (quantile,)) if z(-edge) > quantile > z(edge) else -end
            high = optimize.brentq(z, -edge, edge, (-quantile,)) if z(edge) < -quantile < z(-edge) else end
            found.values[term, group, measure] = Value(
                value, limits=(low, high), p_value=2 * stats.norm.sf(abs(z(0)))
            )
            if margin and margin.measure == (measure or "risk_ratio"):
                against = z(margin.on_working_scale)
                found.values[term, group, "noninferiority_test"] = Value(
                    against, p_value=stats.norm.cdf(against * np.sign(margin.on_working_scale))
                )
    return found
