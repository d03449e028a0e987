"""A method is one row and one function. All data is simulated."""

import zipfile

import numpy as np
import pytest
from battery import PROPERTIES
from helpers import ARMS, compiled, render, simulated, write_plan

from trialrisk.estimators.engine import scoring
from trialrisk.estimators.engine.identify import SLOPES, log_linear
from trialrisk.estimators.methods.regression import fit_gee, log_start
from trialrisk.plan.methods import METHODS, Method


def least_squares(model, analysis):
    """A log link with a constant working variance."""

    def family(eta, y):
        return np.exp(eta), y - np.exp(eta)

    def fit(part):
        start = fit_gee(part, scoring.poisson, analysis.working_correlation, log_start(part)).values
        return fit_gee(part, family, analysis.working_correlation, start)

    return log_linear(model, fit, SLOPES)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    row = Method(least_squares, "Toy least squares", "risk_ratio", "a toy", "liang", ("correlation",))
    monkeypatch.setitem(METHODS, "toy", row)


@pytest.mark.parametrize("name", [name for name in PROPERTIES if name != "reversed_event"])
def test_the_battery_covers_it(name):
    assert PROPERTIES[name].applies("toy", "small-sample") and PROPERTIES[name].run("toy", "small-sample")


def test_a_run_reports_it_in_every_format(tmp_path):
    frame, study = simulated(1), ARMS | {"cluster": "id", "method": "toy"}
    report = render(write_plan(tmp_path, frame, study), tmp_path) / "reports/trial"
    risks = frame.groupby("arm").y.mean()
    for name in (
        "report.html",
        "report.tex",
        *(f"tables/estimators.{kind}" for kind in ("tex", "rtf", "csv")),
    ):
        text = (report / name).read_text()
        assert "Toy least squares" in text and f"{risks[1] / risks[0]:.2f} (" in text, name
    assert "Toy least squares" in (report / "figures/forest.svg").read_text()
    assert b"Toy least squares" in zipfile.ZipFile(report / "report.docx").read("word/document.xml")
    compiled(report)
