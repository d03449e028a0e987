"""The columns of results.csv and of `Result.table`."""

from typing import Any

from trialrisk.records.fits import Counts, FitRecord, ResultRow
from trialrisk.records.reports import RelativeVariance

COLUMNS = (
    "study", "analysis", "method", "term", "group", "measure", "estimate", "conf_low", "conf_high",
    "coefficient", "std_error", "df", "p_value", "n", "clusters", "events", "status", "message",
    "outcome", "p_adjusted",
)  # fmt: skip


def tidy_rows(rows: list[ResultRow], counts: Counts, **names: str) -> list[list[Any]]:
    """The rows of results as lists of values under `COLUMNS`.

    `names` are the study, the outcome, the analysis and the method.
    """
    shared = names | counts._asdict()
    return [[shared[name] if name in shared else getattr(row, name) for name in COLUMNS] for row in rows]


def relative_variances(fits: dict[str, FitRecord]) -> dict[str, RelativeVariance]:
    """Each risk ratio's variance over that of the most similar modified Poisson analysis, by name."""

    def alike(first: str, second: str, *keys: str) -> list[bool]:
        return [getattr(fits[first].settings, key) == getattr(fits[second].settings, key) for key in keys]

    def errors(name: str) -> dict[str, float]:
        effects = [row for row in fits[name].effects if row.measure == "risk_ratio" and not row.group]
        return {row.term: row.std_error for row in effects if row.std_error > 0}

    poisson = [
        name for name, fit in fits.items() if fit.settings.estimator.family == "poisson" and errors(name)
    ]
    found = {}
    for name in fits:
        if peers := [peer for peer in poisson if all(alike(name, peer, "weighting", "modifiers", "impute"))]:
            peer = max(
                peers, key=lambda other: alike(name, other, "adjust", "baseline", "correlation", "variance")
            )
            base = errors(peer)
            ratios = {term: (error / base[term]) ** 2 for term, error in errors(name).items() if term in base}
            found[name] = RelativeVariance(against=peer, ratios=ratios)
    return found
