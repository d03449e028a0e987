"""Double programming agrees when the engine is right, and fails the run when it is not."""

import os
import shutil

import numpy as np
import pytest
from battery import DESIGNS, cases, designs_without
from helpers import ARMS, ROOT, command, long, never_estimable, render, simulated, write_plan

from trialrisk import files
from trialrisk.audit.second import interface, regression
from trialrisk.audit.second.program import check
from trialrisk.errors import RunError
from trialrisk.estimators import dispatch
from trialrisk.intake.clean import clean
from trialrisk.intake.formats.frames import from_frame
from trialrisk.plan.analyses import conflicts
from trialrisk.plan.design import Design
from trialrisk.plan.methods import METHODS
from trialrisk.plan.model import Analysis, Columns
from trialrisk.records.fits import FitRecord
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.summaries.record import record

VISITS = {"cluster": "id", "time": "visit"}
TERMS = [
    "x",
    "site",
    "x:site",
    "x*site",
    "bs(x, df=4)",
    "poly(x, 2)",
    "x^2",
    "rare",
    "constant",
    "visit",
    "twice",
]


def checked(folder, frame, columns, analysis, plant=lambda fit: None):
    table = clean(from_frame(frame), columns)
    files.write(folder / "fit.json", record(Fit(table, analysis)).as_json())
    stored = files.read_json(folder / "fit.json")
    plant(stored)
    return check(table, FitRecord(**stored)).model_dump()


def random_case(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    frame = simulated(seed, pick(8, 15, 40), pick(3, 5), pick(2, 2, 3), pick(False, True))
    frame = frame.assign(rare=random.random(len(frame)) < 0.05, constant=1, twice=2 * frame.x)
    frame["x"] = frame.x.mask(random.random(len(frame)) < 0.03) * pick(1, 1000)
    design = pick({}, {"cluster": "id"}, VISITS, VISITS, {"trials": "n"}, {"trials": "n", "cluster": "id"})
    if "trials" in design:
        frame = frame.assign(
            y=frame.y * random.integers(1, 3, len(frame)), n=random.integers(2, 5, len(frame))
        )
    columns = Columns(**ARMS | design | pick({}, {}, {}, {"reference": None}))
    while True:
        analysis = Analysis(
            method=pick("modified-poisson", "log-binomial", "logistic", "standardized"),
            adjust=random.choice(TERMS, pick(0, 1, 2), replace=False).tolist(),
            correlation=pick("independence", "exchangeable", "ar1", "unstructured"),
            variance=pick("small-sample", "robust", "mancl-derouen", "model"),
            by=pick(None, None, "site", "visit"),
            baseline=pick("common", "time"),
            weighting=pick("participant", "cluster"),
        )
        if not conflicts(Design.of(columns), analysis):
            return frame, columns, analysis


def of_the_battery(method, variance):
    designs = designs_without("by") if METHODS[method].takes("weight") else DESIGNS
    for frame, keys in cases(method, variance, designs):
        if "weight" in keys:
            keys["weight"] = ["arm", "x^3", "site"]
        yield (
            frame,
            *(
                model(**{key: keys[key] for key in keys.keys() & model.model_fields})
                for model in (Columns, Analysis)
            ),
        )


@pytest.mark.parametrize(
    ("method", "variance"), [(name, rule) for name, row in METHODS.items() for rule in row.variances]
)
def test_no_false_alarm_on_the_batterys_designs(tmp_path, method, variance):
    found = [checked(tmp_path, *case) for case in of_the_battery(method, variance)]
    assert [one["reason"] for one in found if one["status"] == "disagrees"] == []
    unchecked = [one["reason"] for one in found if one["status"] != "agrees"]
    assert found and len(unchecked) <= len(found) / 4, unchecked


@pytest.mark.parametrize("variance", METHODS["logistic"].variances)
def test_a_method_that_never_estimates_is_no_agreement(tmp_path, monkeypatch, variance):
    never_estimable(monkeypatch, "logistic")
    with pytest.raises(pytest.fail.Exception, match="Nothing to check"):
        test_no_false_alarm_on_the_batterys_designs(tmp_path, "logistic", variance)


@pytest.mark.parametrize("method", METHODS)
def test_a_fault_planted_in_each_method_fails_the_run(tmp_path, monkeypatch, method):
    right = dispatch.estimate

    def faulty(model, analysis):
        estimate = right(model, analysis)
        if analysis.method == method:
            estimate.values = estimate.values + 1e-4
            estimate.tests = [row._replace(p_value=row.p_value + 1e-4) for row in estimate.tests]
        return estimate

    frame, *models = next(case for case in of_the_battery(method, "small-sample") if not case[2].pools)
    columns, analysis = (model.model_dump(mode="json", exclude_defaults=True) for model in models)
    plan = write_plan(tmp_path, frame, columns | {"analyses": {"a": analysis}})
    monkeypatch.setattr(dispatch, "estimate", faulty)
    with pytest.raises(RunError, match="Double programming disagrees"):
        render(plan, tmp_path, leave_out=["sensitivity"])


@long
def test_no_false_alarm_on_random_designs(tmp_path):
    drawn = [random_case(seed) for seed in range(int(os.environ.get("DESIGNS", 80)))]
    analyses = [analysis for *_, analysis in drawn]
    found = {seed: checked(tmp_path, *case) for seed, case in enumerate(drawn)}
    assert not {seed: one["reason"] for seed, one in found.items() if one["status"] == "disagrees"}
    agreed = [seed for seed, one in found.items() if one["status"] == "agrees"]
    assert len(agreed) > 0.7 * len(found)
    for key in ("method", "correlation", "variance"):
        assert {getattr(analyses[seed], key) for seed in agreed} == {getattr(one, key) for one in analyses}


@pytest.mark.parametrize("seed", range(20))
def test_no_false_alarm_on_registry_counts(tmp_path, seed):
    random, frame = np.random.default_rng(seed), simulated(seed, clusters=8, gaps=0.4)
    frame["n"] = random.integers(10**5, 10**7, len(frame))
    frame["y"] = random.binomial(frame.n, 0.1 * np.exp(random.uniform(0, 0.6) * (frame.x + frame.arm)))
    columns = Columns(trials="n", cluster="id", **ARMS)
    assert checked(tmp_path, frame, columns, Analysis(adjust=["x"]))["status"] == "agrees"


@pytest.mark.parametrize(
    "key", ["coefficient", "std_error", "estimate", "conf_low", "p_value", "correlation", "n"]
)
def test_a_small_fault_in_any_number_is_caught(tmp_path, key):
    def plant(fit):
        holder = fit["details"] if key == "correlation" else fit["counts"] if key == "n" else fit["rows"][0]
        holder[key] += 1 if key == "n" else 1e-4 * max(holder[key], 1)

    case = tmp_path, simulated(1), Columns(**ARMS, **VISITS), Analysis(adjust=["x"], correlation="ar1")
    assert checked(*case)["status"] == "agrees"
    assert checked(*case, plant)["status"] == "disagrees"


def test_a_fault_planted_in_the_engine_fails_the_run(tmp_path):
    package = shutil.copytree(files.PACKAGE, tmp_path / "src/trialrisk")
    shutil.copytree(ROOT / "workflow", tmp_path / "workflow")
    rules = package / "estimators/variance/rules.py"
    rules.write_text(rules.read_text() + PLANTED)
    plan = write_plan(tmp_path / "run", simulated(1), ARMS | {"cluster": "id", "analyses": {"primary": {}}})
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    said = command("run", plan, cwd=plan.parent, status=1, env=environment)
    assert "Double programming disagrees" in said and "trial/primary" in said
    assert not (plan.parent / "reports").exists()


PLANTED = """
_right_limits = limits
def limits(values, errors, df, confidence):
    return _right_limits(values, errors, df + 1, confidence)
"""


def test_the_report_says_what_was_not_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(interface, "MOST_PLAIN_ROWS", 100)
    study = ARMS | {"analyses": {"primary": {}, "other": {"method": "case-only"}}}
    html = tmp_path / "reports/trial/report.html"
    render(write_plan(tmp_path, simulated(1), study), tmp_path, leave_out=["tables"])
    assert "<td>Modified Poisson</td><td>Agrees" in html.read_text()
    assert (
        '<td>Case-only</td><td>Not checked</td><td class="long">The plain formula is used on up to 100 rows'
        in html.read_text()
    )
    render(write_plan(tmp_path, None, study, double_programming=False), tmp_path, leave_out=["tables"])
    assert "turned double programming off" in html.read_text() and "Agrees" not in html.read_text()


@pytest.mark.parametrize("correlation", ["independence", "exchangeable", "ar1", "unstructured"])
def test_large_data_is_checked_as_fully(tmp_path, monkeypatch, correlation):
    monkeypatch.setattr(regression, "_LARGE", 0)

    def plant(fit):
        fit["rows"][0]["coefficient"] += 1e-4

    case = tmp_path, simulated(1), Columns(**ARMS, **VISITS), Analysis(adjust=["x"], correlation=correlation)
    assert checked(*case)["status"] == "agrees" and checked(*case, plant)["status"] == "disagrees"
