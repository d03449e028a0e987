"""Every key of a study takes effect or says that it did not. A key that is added must be listed here."""

import json

import numpy as np
import pytest
from helpers import ARMS, run_steps, simulated, write_plan

from trialrisk import InputError
from trialrisk.pipeline.planning import check_plan, plan_work
from trialrisk.pipeline.reports import document
from trialrisk.plan.model import Study

TRIAL = simulated(6, 90, gaps=0).assign(
    x=lambda rows: rows.groupby("id").x.transform("first").round(1),
    y=lambda rows: rows.y.mask((rows.visit == 3) & (rows.id % 5 == 0)),
    other=lambda rows: np.arange(len(rows)) % 3 == 0,
    group=lambda rows: rows.id // 6 * 2 + rows.arm,
    half=lambda rows: rows.id // 45,
    n=lambda rows: 1 + rows.id % 3,
    took=lambda rows: rows.arm * (rows.id % 7 > 0),
    once=lambda rows: rows.x.where(rows.visit == 0),
    comma=lambda rows: [f"{1 + row % 5},{100 + row}" for row in range(len(rows))],
)
VISITS = {"cluster": "id", "time": "visit"}
PERIODS = {"cluster": "group", "period": "visit"}
OWN = {
    "analyses": {"a": {"method": "modified-poisson", "adjust": [], "variance": "robust", "confidence": 0.95}}
}
DRAWN = {"impute": "multiple", "imputations": 5}
PARQUET = {"data": "trial.parquet"}
ALWAYS = None  # the key cannot be idle: it has an effect, or the plan is refused

# Each key: other keys, a value that changes the run, and a study in which the key is idle.
KEYS = {
    "data": ({}, "other.csv", ALWAYS),
    "sheet": ({"data": "trial.xlsx", "sheet": "first"}, "second", {"sheet": "first"}),
    "header": ({"data": "stacked.csv"}, 101, PARQUET | {"header": 2}),
    "encoding": ({"data": "latin.csv", "adjust": "site"}, "mac_roman", PARQUET | {"encoding": "cp1252"}),
    "delimiter": ({"data": "tilde.csv"}, "~", PARQUET | {"delimiter": ";"}),
    "decimal": ({"adjust": "comma"}, ",", PARQUET | {"decimal": ","}),
    "outcome": ({}, "other", ALWAYS),
    "exposure": ({}, "half", ALWAYS),
    "event": ({}, 0, {"event": [1, 7]}),
    "non_event": ({}, 1, {"event": 1, "non_event": [0, 7]}),
    "records": ({"participant": "id"}, "any", {"participant": "row", "records": "any"}),
    "pre_treatment": (VISITS, [0], VISITS | {"pre_treatment": [7]}),
    "derive": ({"outcome": "both"}, {"both": "y = 1 OR other"}, {"derive": {"twice": "2 * x"}}),
    "join": (
        {"adjust": "beds"},
        [{"data": "sites.csv", "key": "site"}],
        {"join": [{"data": "sites.csv", "key": "site"}]},
    ),
    "reference": ({}, 1, ALWAYS),
    "arms": ({"exposure": "n", "reference": 1}, [3, 2], {"arms": [1]}),
    "better": ({}, "lower", ALWAYS),
    "trials": ({}, "n", ALWAYS),
    "frequency": ({}, "n", ALWAYS),
    "cluster": ({}, "id", ALWAYS),
    "participant": ({}, "id", ALWAYS),
    "period": ({}, "visit", ALWAYS),
    "periods": (
        {"cluster": "group", "period": "visit", "correlation": "decay"},
        [0, 2, 1, 3],
        {"periods": [0, 1]},
    ),
    "strata": ({}, "site", ALWAYS),
    "time": ({"cluster": "id", "correlation": "ar1"}, "visit", ALWAYS),
    "visits": (VISITS | {"correlation": "ar1"}, [0, 2, 1, 3], {"visits": [0, 1]}),
    "where": ({}, {"site": "a"}, {"where": {"site": ["a", "bb"]}}),
    "fill": ({"cluster": "id", "adjust": "once"}, "once", {"cluster": "id", "fill": "arm"}),
    "subjects": ({"cluster": "id"}, {"data": "subjects.csv", "key": "id"}, ALWAYS),
    "wide": (
        {"cluster": "row", "time": "when", "outcome": "z"},
        {"z": {1: "y", 2: "half"}},
        {"cluster": "row", "time": "when", "wide": {"z": {1: "y", 2: "half"}}},
    ),
    "categorical": ({"adjust": "n"}, "n", {"categorical": "n"}),
    "missing": ({"adjust": "x"}, [0.5], {"missing": [99]}),
    "recode": ({"adjust": "site"}, {"site": {"a": "b"}}, {"recode": {"arm": {7: 1}}}),
    "title": ({}, "A title", ALWAYS),
    "source": ({}, "A credit", ALWAYS),
    "labels": ({}, {"arm": {1: "Active"}}, {"labels": {"arm": {7: "Active"}}}),
    "analyses": ({}, {"a": {"method": "logistic"}}, ALWAYS),
    "method": ({}, "logistic", OWN | {"method": "logistic"}),
    "adjust": ({}, "x", OWN | {"adjust": "x"}),
    "correlation": (VISITS, "ar1", VISITS | {"method": "case-only", "correlation": "ar1"}),
    "variance": ({}, "robust", OWN | {"variance": "model"}),
    "confidence": ({}, 0.9, OWN | {"confidence": 0.9}),
    "by": ({}, "site", {"by": "site", "analyses": {"a": {"by": None}}}),
    "baseline": (VISITS, "time", VISITS | {"baseline": "time", "analyses": {"a": {"baseline": "common"}}}),
    "weighting": ({"cluster": "id"}, "cluster", {"weighting": "cluster"}),
    "iterate": ({"method": "efficient", "adjust": "x"}, True, {"iterate": True}),
    "update": ({"method": "breslow-lee", "adjust": "x"}, "published", {"update": "published"}),
    "degree": ({"method": "efficient-bounded", "adjust": "x"}, 1, {"degree": 1}),
    "dropout": (VISITS | {"method": "weighted-gee"}, "x", {"dropout": "x"}),
    "propensity": ({"method": "doubly-robust"}, "x", {"propensity": "x"}),
    "modifiers": ({"method": "doubly-robust"}, "x", {"modifiers": "x"}),
    "weight": (
        {"method": "one-step", "adjust": "n", "weight": ["arm", "n"]},
        ["arm", "log(n)"],
        {"weight": "n"},
    ),
    "sampling": ({"method": "attributable-risk"}, "population", {"sampling": "population"}),
    "margin": ({}, {"risk_ratio": 1.3}, {"margin": {"risk_difference": 0.1}}),
    "impute": ({}, "event", {"outcome": "other", "impute": "event"}),
    "auxiliary": (DRAWN, "half", {"auxiliary": "half"}),
    "imputations": (DRAWN, 6, {"imputations": 6}),
    "shift": (DRAWN, 2, {"shift": 2}),
    "reference_shift": (DRAWN, 2, {"reference_shift": 2}),
    "outcomes": ({}, {"same": {}, "other": {"outcome": "other"}}, ALWAYS),
    "multiplicity": ({"exposure": "n", "reference": 1}, "holm", {"multiplicity": "holm"}),
    "reported": ({}, {"risk_ratio": "0.5"}, ALWAYS),
    "estimand": ({}, {"population": "Adults."}, ALWAYS),
    "describe": ({}, "x", ALWAYS),
    "subgroups": ({}, "site", ALWAYS),
    "measure": ({"method": "standardized"}, "risk_difference", OWN | {"measure": "odds_ratio"}),
    "continuity": ({"method": "two-by-two"}, True, {"continuity": True}),
    "limits": ({"method": "exact"}, "fisher", {"limits": "fisher"}),
    "random": (PERIODS | {"method": "mixed"}, ["cluster", "period"], PERIODS | {"random": ["period"]}),
    "quadrature": ({"cluster": "id", "method": "mixed"}, 1, {"quadrature": 1}),
    "missing_covariates": ({"adjust": "once"}, "indicator", {"missing_covariates": "indicator"}),
    "sampling_weight": ({}, "n", ALWAYS),
    "received": ({"method": "complier"}, "took", {"received": "took"}),
    "follow_up": ({"horizon": 2}, "n", ALWAYS),
    "horizon": ({"follow_up": "n"}, 2, ALWAYS),
    "replicates": ({"variance": "bootstrap", "replicates": 20}, 21, {"replicates": 50}),
}

# Without one of these, its study above is refused.
NEEDED_TO_RUN = {"decimal", "delimiter", "derive", "join", "time", "wide", "received", "follow_up", "horizon"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    import pandas as pd

    folder, frame = tmp_path_factory.mktemp("keys"), TRIAL.rename_axis("row").reset_index()
    frame.to_csv(folder / "trial.csv", index=False)
    frame[100:].to_csv(folder / "other.csv", index=False)
    frame.drop(columns="comma").to_csv(folder / "tilde.csv", index=False, sep="~")
    frame.assign(site=frame.site + "é").to_csv(folder / "latin.csv", index=False, encoding="cp1252")
    (folder / "stacked.csv").write_text(frame[:99].to_csv(index=False) + frame[99:].to_csv(index=False))
    frame.drop_duplicates("id")[10:][["id", "arm"]].to_csv(folder / "subjects.csv", index=False)
    (folder / "sites.csv").write_text("site,beds\na,10\nb,30\nc,20\n")
    frame.to_parquet(folder / "trial.parquet")
    with pd.ExcelWriter(folder / "trial.xlsx") as book:
        frame[:200].to_excel(book, sheet_name="first", index=False)
        frame[200:].to_excel(book, sheet_name="second", index=False)
    return folder


def checked(folder, keys):
    return check_plan(
        write_plan(folder, None, ARMS | {"analyses": {"a": {}}} | keys, double_programming=False)
    )


def what_a_user_gets(folder, keys):
    try:
        plan = checked(folder, keys)
    except InputError:
        return None
    work = plan_work(plan, folder / "out", False, "test")
    page = work.jobs["render/trial"].settings
    out = run_steps(work, ["figures", "tables", "render", "word", "index", "manifest"])
    report = document("trial", page, out)
    shown = [report.title, report.subtitle, report.lead, [table.rows for table in report.tables[:4]]]
    return json.dumps([(out / "reports/trial/results.csv").read_text(), shown])


def test_every_key_is_listed():
    assert KEYS.keys() == Study.model_fields.keys()


@pytest.mark.parametrize("key", KEYS)
def test_a_key_takes_effect(folder, key):
    others, value, _ = KEYS[key]
    with_key, without = what_a_user_gets(folder, others | {key: value}), what_a_user_gets(folder, others)
    assert with_key not in (None, without)
    assert "not estimable" not in with_key
    assert (without is None) == (key in NEEDED_TO_RUN)
    notes = [
        note for found in checked(folder, others | {key: value}).findings.values() for note in found.notes
    ]
    assert not [note for note in notes if "has no effect" in note.text() or "touches no" in note.text()]


@pytest.mark.parametrize("key", [key for key, (*_, idle) in KEYS.items() if idle is not ALWAYS])
def test_an_idle_key_says_so(folder, key):
    try:
        notes = checked(folder, KEYS[key][2]).findings["trial"].notes
        # A rule for `records` guards against repeats, so it is no cause for doubt that there are none.
        said = [note.text() for note in notes if note.is_warning or key == "records"]
    except InputError as error:
        said = error.problems
    assert [text for text in said if f"'{key}" in text or f"{key}: " in text]


def test_the_nearest_value_is_named(folder):
    keys = {"adjust": ["site", "n"], "missing": {"n": [4]}, "recode": {"site": {"bb": "a"}}}
    said = checked(folder, keys).findings["trial"].idle
    assert [note.text().split()[-1] for note in said] == ["'b'.", "'3'."]
