"""Compare what trialrisk reported with the truth."""

from typing import NamedTuple

import numpy as np
from causes import FALSE_ALARMS, accepted_kinds, due_kinds
from choices import analysis_of, plan_of
from scipy.special import ndtr, ndtri

# By chance, one estimate in 150,000 is further than this many standard errors from the truth.
MOST_ERRORS = 4.5
# A true null hypothesis may not be rejected below this P. A permutation test can just reach it.
LEAST_P = 2e-4
# A hypothesis that is false by this many standard errors must be rejected at `LEVEL`.
PLAINLY_FALSE, LEVEL = 7, 0.05
PLAIN_LOG_RATIO = 0.3  # the same for a test of no effect, which has no standard error
SAME = 0.005  # true values closer than this are equal
# An estimate with a larger standard error shows too little to count as a number that was checked.
LARGEST_ERROR = 0.15
# Of a method's cases, at least this share must give a number that is checked and right.
LEAST_SHARE_OF_NUMBERS = 0.6
# The root mean square of a method's distances from the truth is 1 if its standard errors are right. It is
# less here, since the truth is that of the very clusters in the trial, and is sometimes a range.
LEAST_SPREAD, MOST_SPREAD, DISTANCES_FOR_A_SPREAD = 0.5, 1.6, 20

WORKING_SCALE = {
    "risk_ratio": np.log,
    "odds_ratio": np.log,
    "risk_difference": float,
    "risk": float,
    "attributable_risk": lambda share: np.log1p(-share),
}


class Estimate(NamedTuple):
    """One row's estimates against the truth, averaged over a case's trials."""

    value: float
    low: float
    high: float
    error: float  # standard

    @property
    def distance(self):
        """In standard errors, from the nearest reading of the truth."""
        return (self.value - np.clip(self.value, self.low, self.high)) / self.error


class Verdict(NamedTuple):
    faults: list[str]
    excused: list[str]  # the kinds of message that explained a miss or a refusal
    distances: list[float]  # of the estimates that were precise, and needed no excuse
    gave_a_number: bool


def _rows_named(runs, name):
    return [row for run in runs for row in run.rows if (row.term, row.group, row.measure) == name]


def _standard_error(row, confidence):
    if np.isfinite(row.std_error):
        return row.std_error
    low, high = map(WORKING_SCALE[row.measure], (row.conf_low, row.conf_high))
    return abs(high - low) / (2 * ndtri((1 + confidence) / 2))


def _averaged(runs, name, confidence):
    """None if fewer than half of the trials gave an estimate with a standard error."""
    found = [
        (WORKING_SCALE[row.measure](row.estimate), *run.truths[name], _standard_error(row, confidence) ** 2)
        for run in runs
        for row in _rows_named([run], name)
        if row.estimable
    ]
    found = [numbers for numbers in found if np.isfinite(numbers).all()]
    if 2 * len(found) < len(runs):
        return None
    value, low, high, variance = np.mean(found, axis=0)
    return Estimate(value, low, high, np.sqrt(variance / len(found)))


def _combined_p(rows):
    """Over a case's trials, by Stouffer's method."""
    scores = [ndtri(np.clip(row.p_value, 1e-300, 0.999)) for row in rows if row.estimable]
    return ndtr(np.sum(scores) / np.sqrt(len(scores))) if 2 * len(scores) >= max(len(rows), 1) else np.nan


def _miss_of_estimate(estimate):
    if estimate is None:
        return "no estimate"
    if abs(estimate.distance) > MOST_ERRORS:
        return (
            f"{estimate.value:.3f} for a true {estimate.low:.3f} to {estimate.high:.3f} on the working "
            f"scale, {estimate.distance:+.1f} standard errors"
        )
    return ""


def _miss_of_test(rows, null_is_true, null_is_plainly_false):
    p_value = _combined_p(rows)
    if np.isnan(p_value):
        return "no test"
    if null_is_true and p_value < LEAST_P:
        return f"P = {p_value:.2g} for a true null hypothesis"
    if null_is_plainly_false and p_value > LEVEL:
        return f"P = {p_value:.2g} for a plainly false null hypothesis"
    return ""


def _tests_of_no_effect(runs):
    for name in runs[0].truths:
        low, high = np.mean([run.truths[name] for run in runs], axis=0)
        yield name, max(-low, high) < SAME, max(low, -high) > PLAIN_LOG_RATIO


def _tests_beside_estimates(runs, estimates, analysis):
    """The tests of no effect that do not follow from an estimate and its standard error."""
    has_own_p = not analysis.estimator.has_errors or analysis.variance_rule.profiles
    for (term, group, measure), estimate in estimates.items():
        if measure == analysis.estimator.measure and estimate:
            is_null = max(-estimate.low, estimate.high) < SAME
            # In each trial, since two-sided P values that are combined gain less than an average does.
            error = estimate.error * np.sqrt(len(runs))
            is_plain = max(estimate.low, -estimate.high) > PLAINLY_FALSE * error
            if has_own_p:
                yield (term, group, measure), is_null, is_plain
            if analysis.estimator.test_name and not analysis.pools:
                yield (term, group, "association_test"), is_null, is_plain


def _tests_of_margin(estimates, margin):
    """The null hypothesis is an effect at the margin, or further from no effect."""
    for (term, group, measure), estimate in estimates.items():
        if measure == margin.measure and estimate:
            ends = np.array([estimate.low, estimate.high])
            inside = (margin.on_working_scale - ends) * np.sign(margin.on_working_scale)
            name = term, group, "noninferiority_test"
            yield name, inside.max() < SAME, inside.min() > PLAINLY_FALSE * estimate.error


def _tests_of_equality(runs, estimates, measure):
    """Between the levels of `by`, or else between all the arms."""
    for term in dict.fromkeys(row.term for row in runs[0].rows if row.measure == "equality_test"):
        effects = {name: one for name, one in estimates.items() if name[2] == measure}
        compared = [one for name, one in effects.items() if term in (name[0], "arm")]
        if term == "arm" and not any(group for _, group, _ in effects):
            compared.append(Estimate(0, 0, 0, 0))
        if all(compared):
            _, lows, highs, errors = np.transpose(compared)
            is_plain = lows.max() - highs.min() > PLAINLY_FALSE * np.sqrt(2) * errors.max()
            yield (term, "", "equality_test"), highs.max() - lows.min() < SAME, is_plain


def _usual_kinds(rows):
    """Of the messages that at least half of a case's trials gave."""
    kinds = [kind for row in rows for kind in {message.kind for message in row.messages}]
    return {kind for kind in kinds if 2 * kinds.count(kind) >= len(rows)}


def _causes_of_refusals(rows, accepted):
    """Trials may be refused for different reasons. Those count if each refusal has one that is accepted."""
    causes = [{message.kind for message in row.messages} & accepted for row in rows if not row.estimable]
    return set().union(*causes) if all(causes) else set()


def _faults_of_order(runs, analysis):
    fitted = [run for run in runs if any(row.estimable for row in run.rows)]
    first = {next((row.measure for row in run.rows if row.role == "effect"), None) for run in fitted}
    wrong = first - {analysis.measure, None} if analysis.measure else ()
    return [f"{measure} comes first, and not {analysis.measure}" for measure in wrong]


def judge(case, runs):
    if refusal := next((run.refusal for run in runs if run.refusal), ""):
        return Verdict([f"a sound plan was refused: {refusal}"], [], [], False)

    analysis, estimates = analysis_of(plan_of(case)), {}
    if analysis.estimator.is_test:
        tests = list(_tests_of_no_effect(runs))
    else:
        estimates = {name: _averaged(runs, name, analysis.confidence) for name in runs[0].truths}
        tests = list(_tests_of_equality(runs, estimates, analysis.estimator.measure))
        tests += _tests_beside_estimates(runs, estimates, analysis)
        tests += _tests_of_margin(estimates, analysis.margin) if analysis.margin else ()
    misses = {name: _miss_of_estimate(estimate) for name, estimate in estimates.items()}
    for name, *null in tests:
        misses[name] = misses.get(name) or _miss_of_test(_rows_named(runs, name), *null)

    faults, excused, doubted = _faults_of_order(runs, analysis), set(), set()
    for name, miss in misses.items():
        # A fit that fails gives its reason in the rows of the main measure, and has no others.
        failed = [row for run in runs for row in run.rows if not any(one.estimable for one in run.rows)]
        rows = _rows_named(runs, name) or failed
        kinds = _usual_kinds(rows)
        causes = kinds & accepted_kinds(case)
        if miss == "no estimate":
            causes |= _causes_of_refusals(rows, accepted_kinds(case))
        faults += [f"false alarm: {kind}" for kind in sorted(kinds & FALSE_ALARMS)]
        if name in estimates and not miss:
            faults += [f"no warning: {kind}" for kind in sorted(due_kinds(case) - kinds)]
        if causes:
            doubted.add(name)
        if miss and causes:
            excused |= causes
        elif miss:
            faults.append(f"{' '.join(filter(None, name))}: {miss}. Messages: {sorted(kinds)}")

    precise = {name: one for name, one in estimates.items() if one and one.error < LARGEST_ERROR}
    checked = misses if analysis.estimator.is_test else precise
    return Verdict(
        faults=list(dict.fromkeys(faults)),
        excused=sorted(excused),
        distances=[float(one.distance) for name, one in precise.items() if name not in doubted],
        gave_a_number=any(not misses[name] for name in checked),
    )


def faults_of_a_method(verdicts):
    """Those of each case, and those that only the cases together show. `verdicts` are by the case's name."""
    faults = [f"{name}: {fault}" for name, verdict in verdicts.items() for fault in verdict.faults]
    numbers = sum(verdict.gave_a_number for verdict in verdicts.values())
    if numbers < max(1, LEAST_SHARE_OF_NUMBERS * len(verdicts)):
        faults.append(f"only {numbers} of {len(verdicts)} cases gave a precise and right number")
    distances = [one for verdict in verdicts.values() if not verdict.faults for one in verdict.distances]
    if len(distances) >= DISTANCES_FOR_A_SPREAD:
        spread = np.sqrt(np.mean(np.square(distances)))
        if not LEAST_SPREAD < spread < MOST_SPREAD:
            faults.append(f"the estimates lie {spread:.2f} standard errors from the truth, and not about 1")
    return faults
