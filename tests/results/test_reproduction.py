"""The verdict on printed figures, which statsmodels makes here from the Achievement Awards trial."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import data, render, write_plan
from statsmodels.genmod.families import Binomial, Poisson

from trialrisk import InputError
from trialrisk.pipeline.planning import check_plan
from trialrisk.pipeline.reports import document
from trialrisk.plan.printed import Printed
from trialrisk.records.reproduction import EVENT

STUDY = {
    "outcome": "Bagrut_status",
    "exposure": "treated",
    "reference": 0,
    "cluster": "school_id",
    "adjust": "sex",
}
NO_REPORT = ["figures", "tables", "render", "word"]


def printed(formula, family, clustered, scale=1):
    frame = data("awards")
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": frame.school_id, "use_correction": False}}
    fit = smf.glm(formula, frame, family=family).fit(**errors if clustered else {"cov_type": "HC0"})
    low, high = sorted(np.exp(scale * fit.conf_int().loc["treated"]))
    return {
        "risk_ratio": f"{np.exp(scale * fit.params.treated):.3f}",
        "conf_low": f"{low:.3f}",
        "conf_high": f"{high:.3f}",
    }


@pytest.mark.parametrize(
    ("made", "words"),
    [
        (("Bagrut_status ~ treated + sex", Poisson(), True), "by the plan's own analysis"),
        (("Bagrut_status ~ treated", Poisson(), False), "only when clustering is ignored"),
        (
            ("Bagrut_status ~ treated + sex", Binomial(), True),
            "only when an odds ratio is read as the risk ratio",
        ),
        (("Bagrut_status ~ treated + sex", Poisson(), True, -1), "only when the arms are reversed"),
        (
            ("I(1 - Bagrut_status) ~ treated", Poisson(), True),
            "only when the event and the non-event are reversed",
        ),
        (("Bagrut_status ~ treated", Poisson(), True, 3), "are not reproduced."),
    ],
)
def test_the_verdict(tmp_path, made, words):
    study = STUDY | {"reported": printed(*made), "analyses": {"a": {"variance": "robust"}}}
    render(write_plan(tmp_path, data("awards"), study, double_programming=False), tmp_path, NO_REPORT)
    assert words in document("trial", {"kind": "study"}, tmp_path).verdict
    tried = pd.read_csv(tmp_path / "reports/trial/reproduction.csv")
    assert tried.reproduces.any() != ("not reproduced" in words)
    assert set(tried.valid[tried.cluster.isna()]) == {False}
    keys = [*tried.columns[:10], "options", "by", "group", "estimate_from", "p_value_from"]
    assert not tried.duplicated(keys).any()


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("0.50", 0.504, 0.506),
        ("0.5", 0.54, 0.56),
        ("<0.001", 1e-9, 0.0011),
        ("9.2%", 0.0915, 0.0926),
        ("−0·04", -0.036, 0.04),
        ("2e-5", 2.4e-5, 2.6e-5),
        ("∞", np.inf, 1e9),
    ],
)
def test_the_digits_typed_are_the_precision(text, inside, outside):
    assert not Printed.of(text).distance(inside) and Printed.of(text).distance(outside)


@pytest.mark.parametrize(
    ("reported", "words"),
    [
        ({"risk_ratio": "about 2"}, "not a printed figure"),
        ({"risk_difference": "-4.2"}, "as in 9.2%"),
        ({"n": 5, "term": 7}, "set 'term'"),
        ({"risk_ratio": "2", "hazard_ratio": "2"}, "give one measure"),
        ({"std_error": "-0.1"}, "cannot be negative"),
    ],
)
def test_figures_that_cannot_be_compared(tmp_path, reported, words):
    with pytest.raises(InputError, match=words):
        check_plan(write_plan(tmp_path, data("awards"), STUDY | {"reported": reported}))


def test_plain_logistic_regression_is_found(tmp_path):
    frame = data("awards")
    fit = smf.glm("Bagrut_status ~ treated + sex", frame, family=Binomial()).fit()
    figures = np.exp([fit.params.treated, *fit.conf_int().loc["treated"]])
    reported = dict(zip(("odds_ratio", "conf_low", "conf_high"), (f"{value:.6f}" for value in figures)))
    study = STUDY | {"reported": reported, "analyses": {"a": {}}}
    plan = write_plan(tmp_path, frame, study, double_programming=False)
    render(plan, tmp_path, NO_REPORT)
    verdict = document("trial", {"kind": "study"}, tmp_path).verdict
    assert "model-based variance;" in verdict and "only when clustering is ignored" in verdict


def test_no_slip_is_read_into_an_estimate_that_was_not_printed(tmp_path):
    study = STUDY | {"reported": {"p_value": "0.2", "n": 3821}, "analyses": {"a": {}}}
    plan = write_plan(tmp_path, data("awards"), study, double_programming=False)
    render(plan, tmp_path, NO_REPORT)
    tried = pd.read_csv(tmp_path / "reports/trial/reproduction.csv")
    assert set(tried.slip.dropna()) == {EVENT} and "logistic" in set(tried.method)
