"""Keys that are each right alone must be right together. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import ARMS, first, long, render, simulated, write_plan
from statsmodels.genmod.families import Poisson

import trialrisk
from trialrisk import InputError

COUNTS = ARMS | {"trials": "n"}
CURES = pd.DataFrame({"arm": [0, 1], "y": [170, 130], "z": [150, 160], "n": 200})


def report_of(folder, frame, study):
    render(write_plan(folder, frame, study), folder, leave_out=["tables", "word"])
    return (folder / "reports/trial/report.html").read_text(), pd.read_csv(
        folder / "reports/trial/results.csv"
    )


@pytest.mark.parametrize(
    ("margin", "mirrored"),
    [({"risk_difference": 0.1}, {"risk_difference": -0.1}), ({"risk_ratio": 1.25}, {"risk_ratio": 0.8})],
)
def test_the_advice_on_a_margin_leads_to_the_right_test(margin, mirrored):
    keys, advice = COUNTS | {"method": "score"}, str(mirrored).replace("'", "")
    test = trialrisk.fit(CURES, margin=margin, **keys).table.iloc[-1]
    assert test.status == "warning" and f"'better: higher' and 'margin: {advice}'" in test.message
    with pytest.raises(InputError, match=f"set margin: {advice}"):
        first(CURES, margin=margin, better="higher", **keys)
    test = trialrisk.fit(CURES, margin=mirrored, better="higher", **keys).table.iloc[-1]
    assert test.status == "ok" and test.p_value > 0.5


def test_each_outcome_has_its_own_direction(tmp_path):
    outcomes = {
        "cure": {"outcome": "y", "better": "higher", "margin": {"risk_ratio": 0.8}},
        "harm": {"outcome": "z", "margin": {"risk_ratio": 1.25}},
    }
    page, _ = report_of(
        tmp_path, CURES, {"exposure": "arm", "reference": 0, "trials": "n", "outcomes": outcomes}
    )
    assert "A higher risk of the event is better." in page
    assert "The margin takes a lower risk of the event to be better." in page


@pytest.mark.parametrize("methods", [("modified-poisson", "score"), ("score", "standardized")])
def test_no_margin_is_shown_after_the_first_outcome_fails(tmp_path, methods):
    study = {
        "exposure": "arm",
        "reference": 0,
        "trials": "n",
        "multiplicity": "sequential",
        "better": "higher",
    }
    study |= {"outcomes": {"cure": {"outcome": "y"}, "response": {"outcome": "z"}}}
    study |= {"margin": {"risk_difference": -0.1}, "analyses": {name: {"method": name} for name in methods}}
    page, results = report_of(tmp_path, CURES, study)
    cure, response = results.query("measure == 'noninferiority_test' and method == 'score'").itertuples()
    assert response.p_value < 0.001 and response.p_adjusted == min(cure.p_value, 0.5)
    assert ">Shown<" not in page and "non-inferiority is shown" not in page


def test_the_order_of_arms_is_the_plans():
    frame = pd.DataFrame({"arm": ["none", "b", "a"], "y": [60, 35, 55], "n": 150})
    keys = COUNTS | {"reference": "none", "multiplicity": "sequential"}
    for names in ({"a": "a", "b": "b"}, {"a": "low", "b": "high"}):
        renamed = frame.replace({"arm": names})
        row = first(renamed, arms=[names["b"], names["a"]], **keys)
        assert (row.term, row.status, row.p_adjusted) == (f"arm[{names['b']}]", "ok", row.p_value)
        assert "'arms'" in first(renamed, **keys).message
    for arms, words in (
        (["b"], "does not list 'a'"),
        (["b", "a", "b"], "twice"),
        (["b", "a", "c"], "arms: "),
    ):
        with pytest.raises(InputError, match=words):
            first(frame, arms=arms, **keys)


def test_a_sequence_of_subgroups_says_its_order():
    assert (
        "in the order 'a', 'b', 'c'"
        in first(simulated(), by="site", multiplicity="sequential", **ARMS).message
    )


@pytest.mark.parametrize("keys", [{"period": "visit"}, {"time": "visit", "baseline": "time"}])
def test_by_is_a_model_of_each_level_apart(keys):
    """Even where a level is absent from the first period."""
    frame = simulated(2, 300).query("not (site == 'b' and visit == 0)")
    table = trialrisk.fit(frame, by="site", cluster="id", pre_treatment=[], **keys, **ARMS).table
    for site, rows in frame.groupby("site"):
        theirs = smf.glm("y ~ arm + C(visit)", rows, family=Poisson()).fit().params["arm"]
        ours = table[table.group == site].iloc[0]
        assert (ours.coefficient, ours.status) == (pytest.approx(theirs, abs=1e-7), "ok")


def test_by_with_unequal_allocation_warns_and_its_advice_holds():
    rows = [
        (site, sex, arm, n, n * (0.5 if site == sex else 0.1))
        for site in (0, 1)
        for sex in (0, 1)
        for arm, n in ((site, 900), (1 - site, 100))
    ]
    frame = pd.DataFrame(rows, columns=["site", "sex", "arm", "n", "y"])
    keys = COUNTS | {"strata": "site", "by": "sex"}
    row = first(frame, **keys)
    assert abs(row.coefficient) > 0.3 and "Add 'C(site)*C(sex)' to 'adjust'" in row.message
    row = first(frame, adjust="C(site)*C(sex)", **keys)
    assert (row.coefficient, row.status) == (pytest.approx(0, abs=1e-8), "ok")


def villages(seed, between):
    """Twelve villages of 60 with a risk ratio of 0.6, and three covariates with this ICC."""
    random, village = np.random.default_rng(seed), np.repeat(np.arange(12), 60)
    X = between**0.5 * random.normal(size=(12, 3))[village] + (1 - between) ** 0.5 * random.normal(
        size=(720, 3)
    )
    risk = 0.4 * 0.6 ** (village % 2) * np.exp(X @ [0.15, 0.1, 0.1] + random.normal(0, 0.1, 12)[village])
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    return frame.assign(village=village, arm=village % 2, y=random.random(720) < risk)


@pytest.mark.parametrize("between", [0.9, pytest.param(1, marks=long), pytest.param(0.5, marks=long)])
def test_covariates_of_clusters_absorb_none_of_the_effect(between):
    keys = ARMS | {"cluster": "village", "method": "cluster-level", "adjust": ["a", "b", "c"]}
    rows = pd.DataFrame([first(villages(seed, between), **keys) for seed in range(150)])
    assert rows.coefficient.mean() == pytest.approx(np.log(0.6), abs=0.05)
    assert ((rows.conf_low < 0.6) & (rows.conf_high > 0.6)).mean() > 0.89


@pytest.mark.parametrize("method", ["logistic", "efficient-bounded", "two-stage-bounded", "case-only"])
@pytest.mark.parametrize("keys", [{"strata": "site"}, {"adjust": "C(site)"}])
def test_small_strata_warn_and_large_ones_do_not(method, keys):
    for size, is_small in ((12, True), (200, False)):
        random, person = np.random.default_rng(1), np.arange(12 * size)
        frame = pd.DataFrame({"site": person // size, "arm": person % 2})
        frame["y"] = random.random(len(frame)) < 0.6 * 0.8**frame.arm
        row = first(frame, method=method, **keys, **ARMS)
        assert row.status != "not_estimable" and ("modified-poisson" in row.message) == is_small


@pytest.mark.parametrize(
    ("method", "events"), [("modified-poisson", 20), ("standardized", 20), ("mantel-haenszel", 0)]
)
def test_an_arm_with_one_outcome_names_score(method, events):
    frame = pd.DataFrame({"arm": [0, 1], "y": [92 if events else 8, events], "n": [100, 20]})
    row = trialrisk.fit(frame, method=method, **COUNTS).table.dropna(subset="std_error").iloc[0]
    assert row.status == "warning" and "score" in row.message
    row = first(frame, method="score", **COUNTS)
    assert (row.status, row.p_value) == ("ok", pytest.approx(0.19, abs=0.005))


@pytest.mark.parametrize("impute", ["non-event", "event"])
def test_a_visit_of_one_arm_is_not_filled_and_the_advice_holds(impute):
    frame = simulated(1, 80, gaps=0).query("arm == 1 or visit != 2")
    keys = ARMS | {"cluster": "id", "time": "visit", "impute": impute}
    row = first(frame, **keys)
    assert row.status == "not_estimable" and "where: {visit: {not: [2]}}" in row.message
    risks = frame.query("visit != 2").groupby("arm").y.mean()
    assert first(frame, where={"visit": {"not": [2]}}, **keys).estimate == pytest.approx(risks[1] / risks[0])


@pytest.mark.parametrize("keys", [{"strata": "site"}, {"period": "site"}, {"adjust": "C(site)"}])
def test_the_number_needed_to_treat_allows_for_what_the_primary_analysis_does(tmp_path, keys):
    """In each site the risk rises by ten points, but most of the exposed are in the safer site."""
    frame = pd.DataFrame({"site": [0, 0, 1, 1], "arm": [0, 1, 0, 1], "n": [100, 400, 400, 100]})
    frame["y"] = [10, 80, 240, 70]
    page, _ = report_of(tmp_path, frame, COUNTS | keys | {"analyses": {"a": {}}})
    assert "for one more event" in page and "for one fewer event" not in page
    assert ("−20.0" in page) == ("adjust" in keys)  # the crude difference, which is labelled so


@pytest.mark.parametrize(
    "keys",
    [
        {"impute": "multiple", "imputations": 2},
        {"method": "weighted-gee"},
        {"impute": "non-event", "better": "lower"},
    ],
)
@pytest.mark.parametrize("column", ["DTHFL", "EOSSTT"])
def test_visits_missed_through_death_are_named(keys, column):
    frame, keys = simulated(1, 120, gaps=0), ARMS | keys | {"cluster": "id", "time": "visit"}
    frame = frame[(frame.id % 7 > 0) | (frame.visit < 2)]
    marks = {"DTHFL": ("Y", "N"), "EOSSTT": ("Died", "Completed")}[column]
    assert (
        f"'{column}' shows"
        in first(frame.assign(**{column: np.where(frame.id % 7, *marks[::-1])}), **keys).message
    )
    # Deaths after the last visit leave no outcome missing.
    assert first(frame.assign(**{column: np.where(frame.id % 7 == 1, *marks)}), **keys).status == "ok"


def with_dropout(leaving):
    """No effect, in 3,000 people whose risk rises over the visits. `leaving` takes the arm and an outcome."""
    random, (person, visit) = np.random.default_rng(1), np.indices((3000, 4))
    y = random.random(visit.shape) < 0.05 + 0.1 * visit + 0.5 * (random.random((3000, 1)) < 0.5)
    stays = random.random(visit.shape) > leaving(person % 2, y)
    seen = np.logical_and.accumulate(np.c_[np.ones(3000, bool), stays[:, :-1]], axis=1)
    return pd.DataFrame({"id": person[seen], "visit": visit[seen], "arm": person[seen] % 2, "y": y[seen]})


@pytest.mark.parametrize(
    ("leaving", "keys", "advice", "mended"),
    [
        (
            lambda arm, y: 0.05 + 0.3 * (arm == y),
            {"method": "weighted-gee"},
            "Set dropout: [C(visit), C(arm)*previous_outcome]",
            {"dropout": ["C(visit)", "C(arm)*previous_outcome"]},
        ),
        (lambda arm, y: 0.05 + 0.35 * arm, {}, "Set 'baseline: time'", {"baseline": "time"}),
    ],
)
def test_a_default_that_dropout_biases_warns_and_the_advice_holds(leaving, keys, advice, mended):
    frame, keys = with_dropout(leaving), ARMS | keys | {"cluster": "id", "time": "visit", "pre_treatment": []}
    row = first(frame, **keys)
    assert row.p_value < 0.01 and advice in row.message
    row = first(frame, **keys, **mended)
    assert row.p_value > 0.05 and row.status == "ok"
    assert first(with_dropout(lambda arm, y: 0.05 + 0.2 * y), **keys).status == "ok"


def test_the_cells_of_a_factorial_trial_are_no_clusters():
    frame = simulated(1, 100, split=True).assign(other=lambda rows: rows.index // 2 % 2)
    frame["group"] = np.array(["neither", "first", "second", "both"])[frame.arm + 2 * frame.other]
    assert first(frame, adjust="other", **ARMS).status == "ok"
    assert "cluster: village" in first(frame.rename(columns={"group": "village"}), **ARMS).message


def test_death_written_in_the_outcome_is_named():
    frame = simulated(1).assign(y=lambda rows: rows.y.astype(str).mask(rows.index % 9 == 0, "died"))
    assert (
        "had they lived" in first(frame, missing=["died"], impute="multiple", imputations=2, **ARMS).message
    )


# In both sites the new arm cures 15 points fewer, and the crude difference is 9 points in its favour.
UNEQUAL = pd.DataFrame(
    {"site": list("aabb"), "arm": [0, 1, 0, 1], "y": [90, 300, 200, 35], "n": [100, 400, 400, 100]}
)


def test_a_crude_test_of_the_margin_beside_an_adjusted_primary_analysis(tmp_path):
    study = COUNTS | {"adjust": "site", "margin": {"risk_difference": -0.1}, "better": "higher"}
    page, _ = report_of(tmp_path, UNEQUAL, study | {"analyses": {"a": {}, "b": {"method": "score"}}})
    assert "differs from the primary analysis in" in page and "Miettinen-Nurminen (unadjusted)" in page
    assert "as in the primary analysis" in page and "−15." in page
    advised = {"a": {}, "c": {"method": "standardized"}, "b": {"method": "score"}}
    page, _ = report_of(tmp_path, UNEQUAL, study | {"analyses": advised})
    assert "differs from the primary" not in page and "non-inferiority is not shown" in page


def test_subgroups_that_share_the_effects_of_a_covariate():
    risks = {("a", "f"): 0.6, ("b", "f"): 0.2, ("a", "m"): 0.2, ("b", "m"): 0.6}
    frame = pd.DataFrame(
        {"site": site, "sex": sex, "arm": arm, "n": n, "y": round(n * risk / (1 + arm))}
        for (site, sex), risk in risks.items()
        for arm, n in enumerate([200, 800] if site == "a" else [800, 200])
    )
    assert "Add 'C(site)*C(sex)'" in first(frame, adjust="site", by="sex", **COUNTS).message
    rows = trialrisk.fit(frame, adjust=["site", "C(site)*C(sex)"], by="sex", **COUNTS).table[:2]
    assert rows.estimate.tolist() == pytest.approx([0.5, 0.5]) and set(rows.status) == {"ok"}


def test_a_visit_at_which_one_arm_is_hardly_seen():
    frame = simulated(1, 100, gaps=0).query("arm == 1 or visit < 3 or id == 0")
    row = first(frame, impute="non-event", cluster="id", time="visit", **ARMS)
    assert row.status == "warning" and "Of the 50 outcomes of arm[0] at '3', only 1" in row.message


def test_a_difference_where_an_arm_has_no_events_mirrors_the_reversed_event(tmp_path):
    frame = simulated(1).assign(y=lambda rows: rows.y * rows.arm)
    keys = ARMS | {"cluster": "id", "method": "standardized"}
    ratio, one = trialrisk.fit(frame, **keys).table.iloc[:2].itertuples()
    other = trialrisk.fit(frame, event=0, **keys).table.iloc[1]
    assert ratio.status == "not_estimable" and one.status == "warning" and "permutation" in one.message
    assert one.estimate == pytest.approx(frame.y[frame.arm == 1].mean())
    assert (one.conf_low, one.p_value) == pytest.approx((-other.conf_high, other.p_value))
    report_of(tmp_path, frame, keys | {"analyses": {"a": {}}})  # whose second program must agree
