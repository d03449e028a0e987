"""The one tidy table: a row for each estimate, on the natural and the working scale."""

from math import exp, expm1, inf, isfinite, isnan, log, nan, sqrt

import numpy as np
from scipy import special

from trialrisk.estimators.engine.model import Estimate, Target
from trialrisk.estimators.variance import rules
from trialrisk.estimators.variance.rules import Variance
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.design import Design
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow

_LARGEST_EXPONENT = 700  # exp overflows a little above this
_LOG_RISK_ROUNDING = 1e-7  # a log risk up to this is a risk of 1, but for rounding
_LEAST_RELATIVE_ERROR = 1e-6  # a standard error up to this share of the model-based one counts as zero


def empty_row(target: Target, analysis: Analysis, groups: list[str], reason: Message) -> ResultRow:
    """A row of results with no numbers, and the reason why it is not estimable."""
    measure = target.measure or ("risk" if target.role == "baseline" else analysis.estimator.measure)
    is_of_a_group = target.role in ("effect", "risk") or measure == "uptake"
    group = groups[target.group] if is_of_a_group else ""
    return ResultRow(
        target.term, group, measure, "test" if analysis.estimator.is_test else target.role, messages=(reason,)
    )


def with_warnings(row: ResultRow, warnings: tuple[Message, ...]) -> ResultRow:
    """The row with these messages added, if it has an estimate."""
    if not (warnings and row.estimable):
        return row
    doubted = any(message.is_warning for message in warnings)
    return row._replace(status="warning" if doubted else row.status, messages=row.messages + warnings)


def direction_unstated(analysis: Analysis, design: Design) -> list[Message]:
    """Where a margin's sign alone says which risk is the good one, the warning that says what it implies."""
    margin = analysis.margin
    if not margin or design.better:
        return []
    implied = margin.implies_better
    other = "lower" if implied == "higher" else "higher"
    return [
        say("better-unstated", margin=margin.value, implied=implied, other=other, mirrored=margin.mirrored)
    ]


def _expit(value: float) -> float:
    return 1 / (1 + exp(min(-value, _LARGEST_EXPONENT)))


def _natural(
    row: ResultRow, own_measure: str, value: float, low: float, high: float
) -> tuple[list[float], list[Message]]:
    """The estimate and its limits on the natural scale, none of them impossible, and any remark.

    `own_measure` is the method's, which gives the link of a baseline risk.
    """
    working = [value, low, high]
    if row.role == "risk":
        half = (high - value) / (value * (1 - value))
        return [value, *(_expit(log(value / (1 - value)) + sign * half) for sign in (-1, 1))], []
    if row.measure == "risk_difference":
        if row.role != "effect" or abs(value) > 1:  # a slope for each unit has no such bounds
            return working, []
        remarks = [say("limit-cut")] if low < -1 or high > 1 else []
        return [value, max(low, -1), min(high, 1)], remarks
    if row.role == "baseline" and own_measure == "risk_difference":
        if not 0 <= value <= 1:
            return [nan] * 3, [say("baseline-out-of-range")]
        return [value, max(low, 0), min(high, 1)], []
    if row.role == "baseline" and own_measure == "odds_ratio":
        return [nan if isnan(x) else _expit(x) for x in working], []
    if row.role == "baseline" and value > _LOG_RISK_ROUNDING:
        return [nan] * 3, [say("baseline-above-one")]
    if row.role == "baseline":
        return [exp(min(x, 0)) for x in working], []
    if any(_LARGEST_EXPONENT < abs(x) < inf for x in working):
        return [nan] * 3, [say("too-extreme")]
    if row.measure == "attributable_risk":
        return [-expm1(value), -expm1(high), -expm1(low)], []
    return [exp(x) for x in working], []


def estimate_rows(
    estimate: Estimate, variance: Variance, analysis: Analysis, groups: list[str], warnings: list[Message]
) -> list[ResultRow]:
    """A row for each target of the estimate, with its limits, P value and warnings.

    A target whose standard error is zero or not finite is added to `estimate.reasons`, as not estimable.
    """
    with np.errstate(all="ignore"):
        errors = np.sqrt(variance.covariance.diagonal())
        wald = rules.limits(estimate.values, errors, variance.df, analysis.confidence)
        if estimate.limits:
            lows, highs, p_values = estimate.limits(analysis.confidence)
        elif estimate.score:
            lows, highs, p_values = rules.inverted_limits(estimate, np.array(wald), analysis.confidence)
        elif estimate.ratio_form and variance.of_ratio_form:
            lows, highs, p_values = rules.attributable_limits(
                estimate.ratio_form, variance.of_ratio_form, analysis.confidence
            )
        else:
            lows, highs, p_values = wald
    if estimate.equations is not None:
        model_variances = np.vecdot(estimate.gradient.dot(estimate.equations.inverse), estimate.gradient)
        for place, (error, by_model) in enumerate(zip(errors.tolist(), model_variances.tolist())):
            is_usable = _LEAST_RELATIVE_ERROR * sqrt(abs(by_model)) < error < inf
            if not is_usable and estimate.targets[place].role != "summary":
                estimate.reasons.setdefault(place, say("no-variation"))
    numbers = np.array([estimate.values, lows, highs, errors, variance.df, p_values]).T.tolist()
    own_measure, not_finite = analysis.estimator.measure, say("not-finite")
    rows = []
    for place, (target, (value, low, high, error, df, p_value)) in enumerate(zip(estimate.targets, numbers)):
        row = empty_row(target, analysis, groups, estimate.reasons.get(place, not_finite))
        if place not in estimate.reasons and target.role == "summary":
            row = row._replace(estimate=value, coefficient=value, status="ok", messages=())
        elif place not in estimate.reasons and (isfinite(value) or estimate.score or estimate.limits):
            natural, remark = _natural(row, own_measure, value, low, high)
            said = (*warnings, *remark)
            working = (
                value if isfinite(value) else nan,
                error,
                nan if df == inf else df,
                nan if row.role == "risk" else p_value,
            )
            row = with_warnings(ResultRow._make((*row[:4], *natural, *working, "ok", (), nan)), said)
        rows.append(row)
    return rows


def test_rows(
    estimate: Estimate, variance: Variance, rows: list[ResultRow], exposure: str, by: str | None, measure: str
) -> list[ResultRow]:
    """Wald tests that each effect is equal in every group of `by`, or else that three or more arms are."""
    effects = [place for place, row in enumerate(rows) if row.role == "effect" and row.measure == measure]
    if by is None:
        sets = {exposure: effects} if len(effects) > 1 and measure != "attributable_risk" else {}
    else:
        sets = {
            rows[at].term: [place for place in effects if rows[place].term == rows[at].term] for at in effects
        }
    tests = []
    for term, members in sets.items():
        places = [place for place in members if isfinite(rows[place].std_error)]
        if (
            estimate.own_variance
            and np.isnan(variance.covariance[np.ix_(places or members, places or members)]).any()
        ):
            continue  # the method has no joint test
        row = ResultRow(term, "", "equality_test", "test")
        try:
            if len(places) < (1 if by is None else 2):
                raise NotEstimable("test-few-effects")
            contrasts = np.eye(len(places))
            if by is not None:
                contrasts = contrasts[1:] - contrasts[0]
            wald = rules.wald(estimate, variance, places, contrasts)
        except NotEstimable as error:
            tests.append(row._replace(messages=(error.reason,)))
            continue
        said = [say("test-of-groups", law=wald.law, by=by) if by else say("test-of-arms", law=wald.law)]
        if len(places) < len(members):
            said.append(say("test-partial", count=len(members) - len(places)))
        if wald.df == 1:
            block = variance.covariance[np.ix_(places, places)]
            difference, spread = (
                contrasts[0] @ estimate.values[places],
                (contrasts[0] @ block @ contrasts[0]) ** 0.5,
            )
            row = row._replace(coefficient=float(difference), std_error=float(spread))
        doubted = len(places) < len(members) or variance.test_warnings
        status = "warning" if doubted else rows[places[0]].status
        messages = (*said, *variance.test_warnings, *rows[places[0]].messages)
        tests.append(
            row._replace(
                estimate=wald.statistic, df=wald.df, p_value=wald.p_value, status=status, messages=messages
            )
        )
    return tests


def margin_rows(estimate: Estimate, rows: list[ResultRow], analysis: Analysis) -> list[ResultRow]:
    """For each effect, the one-sided test that it lies on the same side of the margin as no effect does."""
    margin, tests = analysis.margin, []
    for place, row in enumerate(rows):
        if not margin or (row.role, row.measure) != ("effect", margin.measure):
            continue
        test = ResultRow(row.term, row.group, "noninferiority_test", "test", messages=row.messages)
        if row.estimable and (estimate.score or isfinite(row.std_error)):
            with np.errstate(all="ignore"):
                z = estimate.score(place, margin.on_working_scale) if estimate.score else nan
                if is_wald := isnan(z):
                    z = (row.coefficient - margin.on_working_scale) / row.std_error
            if not is_wald:
                law = "likelihood ratio" if analysis.variance_rule.profiles else "score"
            elif isfinite(row.df):
                law = f"t({row.df:.1f})"
            else:
                law = "normal"
            side, sign = ("above", -1) if margin.on_working_scale < 0 else ("below", 1)
            said = say(
                "test-of-margin",
                law=law,
                measure=margin.measure.replace("_", " "),
                side=side,
                margin=margin.value,
            )
            p_value = float(special.stdtr(row.df if isfinite(row.df) else inf, sign * z))
            test = test._replace(
                estimate=z, df=row.df, p_value=p_value, status=row.status, messages=(said, *row.messages)
            )
        elif row.estimable:
            test = test._replace(messages=(say("no-test-of-margin"),))
        tests.append(test)
    return tests
