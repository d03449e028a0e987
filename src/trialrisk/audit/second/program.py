"""Compare an analysis with its second implementation, which the method's row names."""

import warnings
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
from scipy import special, stats

from trialrisk.audit.second.baseline import baseline_comparisons
from trialrisk.audit.second.interaction import interaction_test
from trialrisk.audit.second.interface import Comparison, Recomputation, StoredFit, Value, key_of
from trialrisk.audit.second.matrix import Unchecked, as_frame, is_complete
from trialrisk.audit.second.pooled import pooled
from trialrisk.intake.table import Table
from trialrisk.records.description import Description
from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.records.reports import Check

TOLERANCE = 1e-6  # the largest relative difference at which the two programs agree
_HUGE = 1e300  # keeps the size of an infinite limit finite


def _distribution(df: float) -> Any:
    return stats.t(df) if np.isfinite(df) else stats.norm()


def _natural(row: ResultRow, value: Value, limits: tuple[float, float]) -> list[float]:
    working = np.array([value.estimate, *limits])
    if row.role == "risk":
        risk = working[0]
        logit_offsets = (working[1:] - risk) / (risk * (1 - risk))
        return [risk, *special.expit(special.logit(risk) + logit_offsets)]
    if row.measure == "attributable_risk":
        return list(1 - np.exp(working[[0, 2, 1]]))
    if row.measure == "risk_difference":
        return list(np.clip(working, -1, 1) if abs(value.estimate) <= 1 else working)
    return list(np.exp(working))


def _of_row(row: ResultRow, value: Value, confidence: float) -> Iterator[Comparison]:
    name = "the interaction" if row.measure == "equality_test" else f"{row.term} {row.group}".strip()
    if row.role == "test":
        yield Comparison(f"statistic of {name}", row.estimate, value.estimate, 1)
    elif np.isfinite(value.estimate) or np.isfinite(row.coefficient):
        yield Comparison(
            f"coefficient of {name}", row.coefficient, value.estimate, np.nan_to_num(row.std_error, nan=1)
        )
    distribution, p_value, limits = _distribution(value.df), value.p_value, value.limits
    if np.isfinite(value.error):
        yield Comparison(f"standard error of {name}", row.std_error, value.error, 0)
        half = distribution.ppf((1 + confidence) / 2) * value.error
        limits = limits or (value.estimate - half, value.estimate + half)
        p_value = p_value if value.limits else 2 * distribution.sf(abs(value.estimate / value.error))
    if row.role in ("effect", "risk") and limits and not np.isnan(row.estimate):
        reach = max(np.nan_to_num(np.ptp(limits), posinf=1), 1)
        for key, theirs in zip(("estimate", "conf_low", "conf_high"), _natural(row, value, limits)):
            if not np.isnan(theirs):
                size = reach * (
                    min(abs(theirs), _HUGE) if row.measure.endswith("_ratio") else max(abs(theirs), 1)
                )
                yield Comparison(f"{key} of {name}", getattr(row, key), theirs, size)
    if row.role in ("effect", "test") and np.isfinite(p_value):
        yield Comparison(f"P value of {name}", row.p_value, p_value, 1)


def _of_cells(given: StoredFit) -> Iterator[Comparison]:
    """The events and the number analysed in each arm of each subgroup."""
    arms = given.table.arms()
    if not arms or given.analysis.estimator.full_schedule:  # which also leaves out the visits after a gap
        return
    frame = as_frame(given.table, given.builder.columns, given.builder.by)
    totals = frame[is_complete(frame)].groupby(["group", "arm"], observed=True)[["y", "count"]].sum()
    for cell in given.record.cells:
        for arm, *ours in zip(arms[1], cell.events, cell.n):
            theirs = totals.loc[cell.group, arm] if (cell.group, arm) in totals.index else (0, 0)
            names = (f"{what} of {arm} {cell.group}".strip() for what in ("events", "total"))
            yield from (Comparison(*three, 1) for three in zip(names, ours, theirs))


def _comparisons(given: StoredFit, found: Recomputation) -> Iterator[Comparison]:
    record, analysis = given.record, given.analysis
    yield from (
        Comparison(name, getattr(record.counts, name), count, 1) for name, count in found.counts.items()
    )
    yield from _of_cells(given)
    for place, row in enumerate(record.rows):
        value = found.values.get(key_of(row, analysis.estimator.measure))
        if row.measure == "equality_test" and row.estimable and record.by:
            value = interaction_test(given, found, row.term)
        if not row.estimable or (value is None and row.role != "effect"):
            continue
        value = value or Value(np.nan)
        if analysis.resamples and row.role not in ("test", "summary") and not record.details.imputed:
            value = Value(
                value.estimate, float(np.nanstd([draw[place] for draw in record.details.draws], ddof=1))
            )
        elif analysis.variance_rule.satterthwaite and row.role == "effect":
            most = found.most_df.get((row.term, row.group, row.measure), np.inf)
            value = value._replace(df=min(value.df, most))
        yield from _of_row(row, value, analysis.confidence)
        margin = analysis.margin
        is_wald = np.isfinite(value.error) and not value.limits
        if margin and (row.role, row.measure) == ("effect", margin.measure) and is_wald:
            z = (value.estimate - margin.on_working_scale) / value.error
            p_value = _distribution(value.df).cdf(z * np.sign(margin.on_working_scale))
            found.values[row.term, row.group, "noninferiority_test"] = Value(z, p_value=p_value)
    if found.correlation is not None and not given.held:
        ours, theirs = np.array(record.details.correlation), np.array(found.correlation)
        ours = ours[tuple(map(slice, theirs.shape))]  # nobody may have come to the last visits
        yield from (Comparison("working correlation", *pair, 1) for pair in zip(ours.ravel(), theirs.ravel()))


def _scope(given: StoredFit, found: Recomputation) -> str:
    if given.analysis.resamples and not given.record.details.imputed:
        return "Estimates; standard errors, limits and P values from the stored replicates"
    if found.scope:
        return found.scope
    if all(np.isnan(value.error) for value in found.values.values()):
        return "Estimates alone; there are too many coefficients for the plain variance"
    scope = "Estimates, standard errors, limits, P values"
    if found.correlation is not None and not given.held:
        scope += ", correlation"
    return scope


def _second(given: StoredFit) -> Recomputation:
    if not given.analysis.estimator.second:
        raise Unchecked("This method has no second implementation.")
    if not any(row.estimable for row in given.record.rows):
        raise Unchecked("There is no estimate to check.")
    if given.record.details.imputed:
        return pooled(given)
    module, name = given.analysis.estimator.second.split(":")
    try:
        return getattr(import_module(f"trialrisk.audit.second.{module}"), name)(given)
    except np.linalg.LinAlgError:
        raise Unchecked("The plain formula met a singular matrix.") from None


def check(table: Table, record: FitRecord) -> Check:
    """Recompute a stored fit, and say whether the two programs agree, disagree or cannot be compared."""
    given = StoredFit(table, record)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            import_module("statsmodels.tools.sm_exceptions")  # it sets its own filters when first imported
            warnings.simplefilter("ignore")  # convergence is tested, not left to a warning
            found = _second(given)
            comparisons = list(_comparisons(given, found))
    except Unchecked as error:
        return Check(status="unchecked", reason=str(error))
    scope = _scope(given, found)
    if record.by and record.of_measure("equality_test"):
        is_checked = any(one.name.startswith("statistic of the interaction") for one in comparisons)
        scope += "; the test of interaction too" if is_checked else "; not the test of interaction"
    return _verdict(comparisons, scope)


def check_baseline(table: Table, description: Description) -> Check:
    """Count and average the baseline characteristics again, and say whether the two programs agree."""
    return _verdict(list(baseline_comparisons(table, description)), "Counts, means, standard deviations")


def _verdict(comparisons: list[Comparison], scope: str) -> Check:
    worst = max(comparisons, key=lambda one: one.gap)
    if worst.gap > TOLERANCE:
        reason = f"the {worst.name} is {worst.ours:.9g} here and {worst.theirs:.9g} in the second program"
        return Check(status="disagrees", reason=reason)
    return Check(
        status="agrees", scope=scope, compared=len(comparisons), largest=worst.gap, tolerance=TOLERANCE
    )
