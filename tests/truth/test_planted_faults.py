"""The battery fails when trialrisk is wrong. Each test plants a fault in a case that otherwise passes."""

from dataclasses import replace

import pytest
from choices import case_with, name_of
from event_times import HORIZON
from helpers import first_always
from judging import faults_of_a_method, judge
from running import run

import trialrisk
from trialrisk.estimators.methods.mixed import averages
from trialrisk.messages import NotEstimable, say
from trialrisk.plan.methods import METHODS

# A key that is planted to have no effect, and a case in which that matters.
IGNORED = {
    "strata": {"strata": "sites"},
    "period": {"design": "stepped wedge", "effect": "none"},
    "weighting": {"design": "clusters", "weighting": "cluster", "effect": "strong"},
    "impute": {"impute": "event"},
    "auxiliary": {"loss": "at random"},
    "shift": {"shift": "up"},
    "where": {"where": "flag"},
    "pre_treatment": {"design": "visits", "pre_treatment": "baseline"},
    "records": {"records": "last"},
    "modifiers": {"method": "doubly-robust", "modifiers": "subgroup", "effect": "differs by subgroup"},
    "sampling_weight": {"sampling_weight": "survey"},
    "missing_covariates": {"missing_covariates": "indicator"},
}
WITHIN_A_PERSON = {"design": "visits", "method": "mixed", "effect": "strong", "baseline": "time"}
BY_ARM_ALONE = {"method": "linear", "received": None}
# A case, the keys that are planted in place of its own, and any columns that are planted in its file.
MISREAD = {
    "compliers as treated": ({"method": "complier"}, BY_ARM_ALONE, {"arm": lambda frame: frame.took}),
    "compliers as assigned": (
        {"method": "complier", "received": "one-sided", "effect": "strong"},
        BY_ARM_ALONE,
        {},
    ),
    "the censored as well": (
        {"method": "kaplan-meier"},
        {},
        {"months": lambda frame: frame.months.mask(frame.y == 0, 2 * HORIZON)},
    ),
    "a horizon that leaves out its own day": ({"method": "kaplan-meier"}, {"horizon": HORIZON - 0.5}, {}),
    "events after the horizon": ({"follow_up": "complete"}, {"follow_up": None, "horizon": None}, {}),
    "one rule for every arm": ({"impute": "worst case"}, {"impute": "event"}, {}),
    "no event where an arm has no rule": (
        {"impute": "one arm"},
        {"impute": {"control": "event", "low": "non-event"}},
        {},
    ),
    "a marginal odds ratio": (WITHIN_A_PERSON, {"method": "logistic"}, {}),
    "no intercept for the person": (
        WITHIN_A_PERSON | {"design": "closed cohort with visits", "random": "people"},
        {"random": None},
        {},
    ),
}


def faults_in(case, runs=None):
    return "\n".join(faults_of_a_method({name_of(case): judge(case, runs or run(case))}))


def with_rows_changed(runs, change):
    return [one._replace(rows=[change(row) for row in one.rows]) for one in runs]


@pytest.mark.parametrize("key", first_always(*IGNORED))
def test_a_key_that_is_ignored(key, monkeypatch):
    case, fit = case_with(IGNORED[key]), trialrisk.fit
    assert not faults_in(case)
    monkeypatch.setattr(trialrisk, "fit", lambda frame, **plan: fit(frame, **plan | {key: None}))
    assert "for a true" in faults_in(case)


@pytest.mark.parametrize("name", first_always(*MISREAD))
def test_another_estimand_than_the_plan_names(name, monkeypatch):
    chosen, keys, columns = MISREAD[name]
    case, fit = case_with(chosen), trialrisk.fit
    assert not faults_in(case)
    monkeypatch.setattr(trialrisk, "fit", lambda frame, **plan: fit(frame.assign(**columns), **plan | keys))
    assert "for a true" in faults_in(case)


def test_marginal_risks_that_are_those_of_a_typical_person(monkeypatch):
    case, integrated = case_with(WITHIN_A_PERSON), averages.integrated
    assert not faults_in(case)
    monkeypatch.setattr(averages, "integrated", lambda eta, sigma: integrated(eta, 0))
    faults = faults_in(case)
    assert "risk_ratio" in faults and "odds_ratio" not in faults


def test_a_measure_that_does_not_come_first():
    case = case_with({"method": "two-by-two"})
    assert "comes first" in faults_in(case | {"measure": "odds_ratio"}, run(case))


def test_censoring_with_no_warning():
    case = case_with({"follow_up": "censored"})
    runs = with_rows_changed(run(case), lambda row: row._replace(messages=()))
    assert "no warning: censored-missing" in faults_in(case, runs)


@pytest.mark.parametrize(
    ("kind", "fault"), [("diverged", "no estimate"), ("boundary-diverged", "only 0 of 1")]
)
def test_a_method_that_never_gives_a_number(kind, fault, monkeypatch):
    """Whether or not its reason is accepted in that case."""

    def never(model, analysis):
        raise NotEstimable(kind)

    case = case_with({"method": "logistic", "impute": "event"})
    assert not faults_in(case)
    monkeypatch.setitem(METHODS, "logistic", replace(METHODS["logistic"], function=never))
    assert fault in faults_in(case)


@pytest.mark.parametrize("kind", ["heavy-weight", "small-strata"])
def test_a_bias_with_a_warning_that_is_not_its_cause(kind):
    def biased(row):
        return row._replace(estimate=1.15 * row.estimate, status="warning", messages=(say(kind),))

    case = case_with({})
    assert "for a true" in faults_in(case, with_rows_changed(run(case), biased))


@pytest.mark.parametrize(
    ("chosen", "p_value", "fault"),
    [
        ({"by": "subgroup"}, 1e-6, "a true null"),
        ({"by": "subgroup", "effect": "differs by subgroup"}, 0.5, "plainly false"),
        ({"margin": "ratio", "better": "higher"}, 1e-6, "a true null"),
        ({"margin": "ratio", "better": "lower"}, 0.5, "plainly false"),
        ({"design": "clusters", "method": "permutation", "effect": "none"}, 1e-4, "a true null"),
        ({"design": "clusters", "method": "permutation", "effect": "strong"}, 0.5, "plainly false"),
        ({"method": "kaplan-meier", "effect": "none"}, 1e-6, "a true null"),
        ({"method": "exact"}, 0.5, "plainly false"),
    ],
)
def test_a_wrong_p_value(chosen, p_value, fault):
    case = case_with(chosen)
    runs = run(case)
    assert not faults_in(case, runs)
    assert fault in faults_in(case, with_rows_changed(runs, lambda row: row._replace(p_value=p_value)))


def test_standard_errors_so_large_that_nothing_could_miss():
    case = case_with({})
    runs = with_rows_changed(run(case, trials=20), lambda row: row._replace(std_error=4 * row.std_error))
    verdicts = {str(number): judge(case, [one]) for number, one in enumerate(runs)}
    assert "not about 1" in "".join(faults_of_a_method(verdicts))
