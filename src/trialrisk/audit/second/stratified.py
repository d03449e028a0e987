"""Stratified tables: statsmodels' Mantel-Haenszel ratio and test, and the rest from their formulas."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, stats
from statsmodels.stats.contingency_tables import StratifiedTable

from trialrisk.audit.second.interface import Recomputation, StoredFit, Value
from trialrisk.audit.second.matrix import as_frame, is_complete
from trialrisk.intake.raw import Array


def _tables(given: StoredFit) -> tuple[Recomputation, Iterator[tuple[str, str, Array]]]:
    """For each effect: x, n, y and m of the strata that hold both arms."""
    frame = as_frame(given.table, [], given.builder.by)
    frame = frame[is_complete(frame)]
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
    found, tables = _tables(given)
    for term, group, (x, n, y, m) in tables:
        (table, ratio, difference), N = _estimates(x, n, y, m), n + m
        of_ratio = sum(((x + y) * n * m - x * y * N) / N**2) / sum(x * m / N) / sum(y * n / N)
        P, Q = (
            sum((n**2 * y - m**2 * x + n * m * (m - n) / 2) / N**2),
            sum((x * (m - y) + y * (n - x)) / N) / 2,
        )
        test = table.test_null_odds(correction=False)
        found.values[term, group, ""] = Value(ratio, np.sqrt(of_ratio))
        found.values[term, group, "risk_difference"] = Value(
            difference, np.sqrt(difference * P + Q) / sum(n * m / N)
        )
        found.values[term, group, "association_test"] = Value(test.statistic, p_value=test.pvalue)
    return found


def _z(counts: Array, R: float, D: float) -> float:
    """The restricted risks come from halving the interval in which the likelihood's slope changes sign."""
    x, n, y, m = counts
    low, high = np.full(len(x), max(0, -D)), np.full(len(x), min(1, (1 - D) / R))
    for _ in range(50):
        q = (low + high) / 2
        p = R * q + D
        rising = R * (x - n * p) * q * (1 - q) + (y - m * q) * p * (1 - p) > 0
        low, high = np.where(rising, q, low), np.where(rising, high, q)
    w, V = n * m / (n + m), (p * (1 - p) / n + R**2 * q * (1 - q) / m) * (n + m) / (n + m - 1)
    return np.nan_to_num(w @ (x / n - R * y / m - D) / np.sqrt(w**2 @ V))


def score(given: StoredFit) -> Recomputation:
    found, tables = _tables(given)
    quantile, margin = stats.norm.ppf((1 + given.analysis.confidence) / 2), given.analysis.margin
    found.scope = "Estimates, limits, P values"
    for term, group, counts in tables:
        _, ratio, difference = _estimates(*counts)
        for measure, value, edge, end in (
            ("", ratio, 20, np.inf),
            ("risk_difference", difference, 1 - 1e-9, 1),
        ):

            def z(at: float, less: float = 0, counts: Array = counts, measure: str = measure) -> float:
                return (_z(counts, 1, at) if measure else _z(counts, np.exp(at), 0)) - less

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
