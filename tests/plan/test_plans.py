"""A faulty or hostile plan stops before any fit, with a message that names the cause and the remedy."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ARMS, ROOT, command, contents, data_path, first, render, simulated, write_plan

from trialrisk import InputError
from trialrisk.intake.draft.plan import draft_plan
from trialrisk.pipeline.planning import check_plan
from trialrisk.plan import limits
from trialrisk.plan.analyses import analyses_of, plan_problems
from trialrisk.plan.load import load
from trialrisk.plan.model import Plan, Study

TRIAL = simulated(4)
TOP = "studies:\n  trial:\n    data: trial.csv\n    outcome: y\n    exposure: arm\n"


def typed_plan(folder, text, frame=TRIAL):
    frame.to_csv(folder / "trial.csv", index=False)
    (folder / "plan.yaml").write_text(text)
    return folder / "plan.yaml"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ajust": ["x"]}, "Did you mean 'adjust'"),
        ({"adjust": ["sit"]}, "no column 'sit'. Did you mean 'site'"),
        ({"method": "modified-poison"}, "Did you mean 'modified-poisson'"),
        ({"reference": "placebo"}, "'placebo' is not a value of column 'arm'. Choose from '0', '1'"),
        ({"outcome": "visit"}, "is not binary"),
        ({"data": "trail.csv"}, "Did you mean 'trial.csv'"),
        ({"correlation": "ar1", "cluster": "id"}, "Set 'time'"),
        ({"confidence": 95}, "less than 1"),
        ({"adjust": ["log(x)"]}, r"log\(x\) is not defined for .*rows"),
        ({"analyses": {"a": {"method": "case-only", "iterate": True}}}, "'iterate' does not apply"),
        ({"analyses": {"a": {}, "A": {}}}, "differ only in case"),
        ({"labels": {"ste": "Site"}}, "Did you mean 'site'"),
    ],
)
def test_a_mistake_is_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message) as caught:
        check_plan(write_plan(tmp_path, TRIAL, ARMS | change))
    assert len(caught.value.problems) == 1 and "plan.yaml: studies.trial" in caught.value.problems[0]


@pytest.mark.parametrize("verb", ["check", "run"])
def test_every_problem_at_once_and_nothing_written(tmp_path, verb):
    study = ARMS | {
        "reference": 7,
        "adjust": ["sit"],
        "varaince": "robust",
        "analyses": {"a": {"method": "logit"}},
    }
    said = command(verb, write_plan(tmp_path, TRIAL, study, sed=1), cwd=tmp_path, status=2)
    assert all(word in said for word in ("'seed'", "'variance'", "'logistic'", "'7' is not", "'site'"))
    assert set(contents(tmp_path, "")) == {"plan.yaml", "trial.csv"}


@pytest.mark.parametrize("level", ["No", "01", "1.10", "on", "1e3", "0x1F", "12:30"])
def test_values_are_compared_as_typed(tmp_path, level):
    frame = TRIAL.assign(arm=TRIAL.arm.map({0: level, 1: "1"}))
    assert (
        check_plan(typed_plan(tmp_path, f"{TOP}    reference: {level}\n", frame))
        .plan.studies["trial"]
        .reference
        == level
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{TOP}    outcome: x\n", "line 6: the key 'outcome' is repeated"),
        (f"{TOP}\treference: 0\n", "line 6: not valid YAML"),
        (f"{TOP}    title: !!python/object/apply:os.mkdir [made]\n", "tags"),
        ("a: &a [*a]\n", "nested without end"),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)), "expands"),
        ("", "studies: this key is required"),
        ("- a list\n", "key: value"),
        (f"version: 2\n{TOP}", "version"),
        (f"version: []\n{TOP}", "version"),
    ],
    ids=lambda value: value[-20:],
)
def test_faulty_yaml(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        check_plan(typed_plan(tmp_path, text))


@pytest.mark.parametrize(
    "term", ["__import__('os').mkdir('made')", "log(open('made','w'))", "{exec('1')}", "I(x+1)"]
)
def test_a_term_never_runs_code(tmp_path, monkeypatch, term):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"not a listed transform|no column"):
        first(TRIAL, adjust=[term], **ARMS)
    assert not list(tmp_path.iterdir())


def test_a_column_whose_name_looks_like_code_is_only_a_column(tmp_path):
    name = "__import__('os').mkdir('made') + `dose` (mg/dL)"
    plan = write_plan(
        tmp_path, TRIAL.rename(columns={"x": name}), ARMS | {"adjust": [name], "analyses": {"a": {}}}
    )
    results = pd.read_csv(render(plan, tmp_path, leave_out=["tables"]) / "reports/trial/results.csv")
    assert results.estimate[0] == pytest.approx(first(TRIAL, adjust=["x"], **ARMS).estimate)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "name", ["../up", "/top", "a b", "$(id)", "a;b", "-rf", "{x}", "a\n", ".hidden", "x" * 300]
)
def test_names_cannot_leave_the_folder_or_reach_a_shell(tmp_path, name):
    for plan in ({"study": ARMS, "name": name}, {"study": ARMS | {"analyses": {name: {}}}}):
        with pytest.raises(InputError, match="cannot be a name"):
            check_plan(write_plan(tmp_path, TRIAL, **plan))


def test_a_comma_inside_a_term_needs_no_quotes(tmp_path):
    plan = check_plan(typed_plan(tmp_path, f"{TOP}    adjust: [site, bs(x, df=3), poly(visit,2)]\n")).plan
    assert plan.studies["trial"].adjust == ("site", "bs(x, df=3)", "poly(visit, 2)")


def test_an_input_is_never_overwritten(tmp_path):
    plan = write_plan(tmp_path / "reports/trial", TRIAL, ARMS | {"data": "results.csv"})
    (plan.parent / "trial.csv").rename(plan.parent / "results.csv")
    assert "is where the run writes" in command("run", plan, "--out", tmp_path, status=2)


def test_limits(tmp_path):
    many = simulated(0, clusters=12, visits=60).assign(name=lambda frame: "p" + frame.index.astype(str))
    with pytest.raises(InputError, match="model columns and the limit is 500"):
        first(many, adjust=["name"], **ARMS)
    with pytest.raises(InputError, match="60 visits and the limit"):
        first(many, cluster="id", time="visit", correlation="unstructured", **ARMS)
    with pytest.raises(InputError, match="levels and the limit is 50"):
        first(many, by="x", **ARMS)
    plan = write_plan(tmp_path, TRIAL, ARMS)
    with (tmp_path / "trial.csv").open("ab") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 4 GB"):
        check_plan(plan)
    (tmp_path / "trial.csv").unlink()


@pytest.mark.parametrize(
    ("keys", "extra"),
    [
        ({}, "two-stage-bounded"),
        ({"cluster": "id"}, "attributable-risk"),
        ({"cluster": "id", "time": "t"}, "by-visit"),
    ],
)
def test_the_standard_set(keys, extra):
    analyses = analyses_of(Study(data="absent.csv", **ARMS, **keys))
    primary = next(iter(analyses.values()))
    assert (primary.method, primary.correlation) == ("modified-poisson", "independence") and extra in analyses


@pytest.mark.parametrize(
    ("name", "guessed"),
    [
        ("awards", {"outcome": "Bagrut_status", "exposure": "treated", "cluster": ("school_id",)}),
        ("respiratory", {"reference": "P", "cluster": ("center", "id"), "time": "visit"}),
        ("toenail", {"event": "moderate or severe", "cluster": ("patientID",), "time": "visit"}),
        ("indomethacin", {"event": "1_yes", "reference": "0_placebo", "cluster": ()}),
        ("litters", {"outcome": "dead", "trials": "pups", "reference": "control", "cluster": ("litter",)}),
    ],
)
def test_a_drafted_plan_passes_its_check(tmp_path, name, guessed):
    path = data_path(f"{name}.csv")
    draft = draft_plan(path, str(path), None)
    (tmp_path / "plan.yaml").write_text(draft.replace("# reference: ?", "reference: itraconazole"))
    study = check_plan(tmp_path / "plan.yaml").plan.studies[name]
    assert {key: getattr(study, key) for key in guessed} == guessed


def test_init_finds_trials_that_never_vary(tmp_path):
    counts = pd.DataFrame({"village": range(12), "arm": [0, 1] * 6, "events": [3, 9, 4] * 4, "n": 50})
    counts.to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "plan.yaml").write_text(draft_plan(tmp_path / "counts.csv", "counts.csv", None))
    study = check_plan(tmp_path / "plan.yaml").plan.studies["counts"]
    assert (study.outcome, study.trials, study.cluster) == ("events", "n", ("village",))


def test_init_from_another_folder(tmp_path):
    TRIAL.to_csv(tmp_path / "l'essai été.csv", index=False)
    command("init", "l'essai été.csv", "--out", "plans/plan.yaml", cwd=tmp_path)
    assert "No problems found" in command("check", tmp_path / "plans/plan.yaml")
    assert "exists" in command("init", "l'essai été.csv", "--out", "plans/plan.yaml", cwd=tmp_path, status=2)


@pytest.mark.parametrize("name", ["young-citizens", "dcct"])
def test_the_ready_plans_fit_simulated_columns(tmp_path, name):
    path = ROOT / f"config/plans/{name}.yaml"
    plan = load(Plan, path)
    study, random = plan.studies[name], np.random.default_rng(0)
    frame = pd.DataFrame({column: random.integers(0, 3, 600) for column in study.adjust})
    frame[study.outcome], frame["community"] = random.random(600) < 0.3, np.arange(600) % 30
    frame[study.exposure] = np.where(frame.community % 2, "other", study.reference)
    frame.to_csv(tmp_path / "simulated.csv", index=False)
    assert not plan_problems(plan) and check_plan(path, data={name: tmp_path / "simulated.csv"})
    with pytest.raises(InputError, match=re.escape(f"no file '{name}.csv'")):
        check_plan(path)
