"""Stratified tables, margins, missing outcomes and several outcomes. Unnamed data is simulated."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import ARMS, ROOT, data, first, render, run_r, simulated, write_plan
from scipy import special, stats
from statsmodels.genmod.families import Poisson
from statsmodels.stats.proportion import confint_proportions_2indep

import trialrisk
from trialrisk import InputError
from trialrisk.intake.clean import clean
from trialrisk.intake.formats.frames import from_frame
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.planning import check_plan, plan_work
from trialrisk.plan.model import Analysis, Columns
from trialrisk.records.fits import ResultRow
from trialrisk.report.content.confirmatory_sections import number_needed
from trialrisk.results.inference.missing import extreme_cases, tipping
from trialrisk.results.inference.multiplicity import adjusted
from trialrisk.simulation.coverage import INCOMPLETE, coverage
from trialrisk.simulation.study import SimulationStudy, run_chunk

COUNTS = ARMS | {"trials": "n"}


def test_the_association_test_and_the_adjustments_agree_with_r(tmp_path):
    frame, p_values = simulated(3, 100), np.array([0.03, 0.004, 0.2, 0.028, 0.03])
    frame.to_csv(tmp_path / "trial.csv", index=False)
    np.savetxt(tmp_path / "p.txt", p_values)
    run_r("tables.R", "stats", tmp_path)
    test = trialrisk.fit(frame, method="mantel-haenszel", strata="site", **ARMS).table.iloc[-1]
    assert [test.estimate, test.p_value] == pytest.approx(np.loadtxt(tmp_path / "values.txt"), rel=1e-6)
    ours = [adjusted(p_values, name) for name in ("holm", "hochberg", "bonferroni")]
    assert np.ravel(ours) == pytest.approx(np.loadtxt(tmp_path / "adjusted.txt"))
    assert adjusted(p_values, "sequential").tolist() == [0.03, 0.03, 0.2, 0.2, 0.2]


@pytest.mark.parametrize(
    ("exposed", "unexposed", "limits"),
    [
        ((56, 70), (48, 80), (0.0528, 0.3382)),
        ((9, 10), (3, 10), (0.1700, 0.8406)),
        ((5, 56), (0, 29), (-0.0326, 0.1933)),
        ((0, 10), (0, 20), (-0.1658, 0.2844)),
        ((10, 10), (0, 20), (0.7156, 1)),
    ],
)
def test_score_limits_of_newcombes_examples(exposed, unexposed, limits):
    """As in his Table II (Statistics in Medicine 1998;17:873), for Miettinen and Nurminen's method."""
    frame = pd.DataFrame([(1, *exposed), (0, *unexposed)], columns=["arm", "y", "n"])
    row = trialrisk.fit(frame, method="score", **COUNTS).table.iloc[1]
    assert (row.conf_low, row.conf_high) == pytest.approx(limits, abs=6e-5)


def test_the_association_test_is_that_of_sas():
    """CAMIS's first scenario for PROC FREQ, on two arms and two age groups of CDISC's pilot study."""
    stored = json.loads((ROOT / "config/data/adcibc.json").read_text())
    frame = pd.DataFrame(stored["rows"], columns=[column["name"] for column in stored["columns"]])
    where = {
        "EFFFL": "Y",
        "ITTFL": "Y",
        "AVISITN": 8,
        "ANL01FL": "Y",
        "TRTPN": [0, 54],
        "AGEGR1": ["65-80", ">80"],
    }
    keys = {"outcome": "SEX", "event": "F", "exposure": "TRTP", "reference": "Placebo", "strata": "AGEGR1"}
    test = trialrisk.fit(frame, method="mantel-haenszel", where=where, **keys).table.iloc[-1]
    assert [test.estimate, test.p_value] == pytest.approx([0.0176704, 0.8942487], abs=1e-7)


def test_score_limits_of_a_ratio():
    frame = pd.DataFrame({"arm": [1, 0], "y": [56, 48], "n": [70, 80]})
    theirs = confint_proportions_2indep(56, 70, 48, 80, method="score", compare="ratio")
    assert first(frame, method="score", **COUNTS)[["conf_low", "conf_high"]].tolist() == pytest.approx(
        theirs, rel=1e-5
    )


def test_strata_that_cannot_be_used_are_counted():
    frame = pd.DataFrame(
        {"arm": [0, 1, 0, 1, 1], "y": [3, 6, 0, 0, 2], "n": [10, 10, 4, 4, 5], "s": [1, 1, 2, 2, 3]}
    )
    row = first(frame, method="mantel-haenszel", strata="s", **COUNTS)
    assert (
        row.estimate == pytest.approx(2) and "1 of the 3 strata (5 participants) hold one arm" in row.message
    )
    assert "1 of the 3 strata have no events" in row.message


@pytest.mark.parametrize("method", ["standardized", "mantel-haenszel", "score"])
@pytest.mark.parametrize("measure", ["risk_ratio", "risk_difference"])
def test_a_margin_at_a_limit_has_half_the_level(method, measure):
    frame, keys = simulated(2, 60), ARMS | {"method": method}
    row = trialrisk.fit(frame, **keys).table.set_index("measure").loc[measure]
    for limit in (row.conf_low, row.conf_high):
        test = trialrisk.fit(frame, margin={measure: limit}, **keys).table.iloc[-1]
        assert (test.measure, test.p_value) == ("noninferiority_test", pytest.approx(0.025))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"margin": {"risk_difference": -12.5}}, "greater than -1"),
        ({"margin": {"risk_ratio": 1}}, "no effect at all"),
        ({"margin": {"risk_difference": -0.1}}, "reports no risk_difference"),
        ({"method": "score", "impute": "multiple"}, "no standard error"),
        ({"shift": 1}, "needs 'impute: multiple'"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        first(simulated(), **keys, **ARMS)


def test_every_scheduled_visit_is_filled():
    frame, keys = simulated(1, 60, gaps=0.2), ARMS | {"cluster": "id", "time": "visit"}
    due = 4 * frame.groupby("arm").id.nunique()
    risks = (frame.groupby("arm").y.sum() + due - frame.groupby("arm").size()) / due
    row = first(frame, impute="event", **keys)
    assert (row.n, row.estimate) == (due.sum(), pytest.approx(risks[1] / risks[0]))
    table = clean(from_frame(frame), Columns(**keys))
    cases = {
        one.setting: one.row.estimate
        for one in extreme_cases(table, Analysis(), ResultRow("arm[1]", "", "risk_ratio", "effect"))
    }
    assert cases["exposed"] == pytest.approx(risks[1] / (frame.y[frame.arm == 0].sum() / due[0]))


def test_multiple_imputation_with_no_terms_is_the_complete_cases():
    frame = simulated(4, 400).assign(y=lambda rows: rows.y.mask(rows.index % 5 < 2))
    complete, pooled = first(frame, **ARMS), first(frame, impute="multiple", imputations=400, **ARMS)
    assert pooled.coefficient == pytest.approx(complete.coefficient, abs=0.008) and pooled.n == len(frame)
    assert pooled.std_error == pytest.approx(complete.std_error, rel=0.04) and re.search(
        r"information is 0.(3[6-9]|4[0-4])", pooled.message
    )
    risks = frame.groupby("arm").y.mean()
    shifted = 0.6 * risks[1] + 0.4 * special.expit(special.logit(risks[1]) - 1)
    assert first(frame, impute="multiple", shift=-1, **ARMS).estimate == pytest.approx(
        shifted / risks[0], rel=0.02
    )
    assert first(frame, impute="reference", **ARMS).estimate == pytest.approx(
        0.6 * risks[1] / risks[0] + 0.4, rel=0.02
    )


@pytest.mark.parametrize(
    ("keys", "cells", "terms"),
    [
        ({"strata": "site"}, ["arm", "site"], "arm + C(site)"),
        ({"auxiliary": ["C(site)"]}, ["arm", "site"], "arm"),
        ({"cluster": "site"}, ["arm"], "arm"),  # the sites are noise, so their effects shrink away
    ],
    ids=["strata", "auxiliary", "cluster"],
)
def test_cells_with_no_events_get_none_invented(keys, cells, terms):
    """The reference gives each missing outcome the observed risk of its cell."""
    random, arm = np.random.default_rng(1), np.arange(3000) % 2
    frame = pd.DataFrame({"arm": arm, "site": random.integers(0, 30, 3000)})
    frame["y"] = np.where(random.random(3000) < 0.3, np.nan, random.random(3000) < 0.04 - 0.03 * arm)
    filled = frame.assign(y=frame.y.fillna(frame.groupby(cells).y.transform("mean")))
    expected = smf.glm(f"y ~ {terms}", filled, family=Poisson()).fit().params["arm"]
    row = first(frame, impute="multiple", **keys, **ARMS)
    assert row.coefficient == pytest.approx(expected, abs=0.06)


def test_an_arm_with_only_events_is_imputed_from_jeffreys_posterior():
    frame = pd.DataFrame({"arm": [0, 0, 1, 1], "y": [171, None, 180, None], "n": [180, 20, 180, 20]})
    row = trialrisk.fit(
        frame, method="mantel-haenszel", impute="multiple", imputations=400, **COUNTS
    ).table.iloc[1]
    drawn = stats.betabinom(20, np.array([171.5, 180.5]), np.array([9.5, 0.5]))
    risks = (np.array([171, 180]) + drawn.mean()) / 200
    variance = (risks * (1 - risks) / 200 + drawn.var() / 200**2).sum()
    assert [row.estimate, row.std_error] == pytest.approx([risks[1] - risks[0], variance**0.5], rel=0.02)


def test_a_cluster_with_no_outcome_gets_the_average_risk():
    random, cluster = np.random.default_rng(2), np.arange(6000) // 100
    y = random.random(6000) < special.expit(random.normal(-2.5, 1, 60))[cluster]
    frame = pd.DataFrame({"id": cluster, "arm": cluster % 2, "y": y * 1.0})
    frame.loc[(frame.arm == 1) & (frame.id > 30), "y"] = np.nan
    risks = frame.groupby("arm").y.mean()
    row = first(frame, cluster="id", impute="multiple", **ARMS)
    assert row.estimate == pytest.approx(risks[1] / risks[0], rel=0.05)


def test_periods_with_no_row_are_named():
    frame = simulated(1, 60, visits=2).assign(arm=lambda rows: (rows.id + rows.visit) % 2)
    absent = 2 * frame.id.nunique() - len(frame)
    row = first(frame, cluster="id", period="visit", impute="non-event", **ARMS)
    assert row.status == "warning" and f"no row for {absent} periods" in row.message


@pytest.mark.parametrize("scenario", INCOMPLETE[:2], ids=lambda scenario: scenario["design"])
def test_it_removes_a_bias_that_complete_cases_have(scenario):
    (truth, biased, *_), (_, pooled, _, covered, *_) = run_chunk(
        SimulationStudy([scenario], coverage.draw), 0, 40
    ).transpose(1, 2, 0)
    assert abs((pooled - truth).mean()) < 0.06 < 0.12 < abs((biased - truth).mean()) and covered.mean() > 0.85


def test_the_conclusion_changes_at_the_tipping_point():
    frame = data("actg175").query("arm in ['ZDV', 'ZDV+ddI']")
    keys, settings = (
        {"outcome": "rise_96", "exposure": "arm", "reference": "ZDV"},
        {"impute": "multiple", "imputations": 10},
    )
    found = tipping(clean(from_frame(frame), Columns(**keys)), Analysis(**settings), 1)
    before, after = (
        first(frame, shift=found.shift + step, **keys, **settings).p_value for step in (0.1, -0.05)
    )
    assert before < 0.05 < after and found.p_values[2][2] == first(frame, **keys, **settings).p_value


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ((-0.08, -0.125, -0.025), "13 for one fewer event (8 to 40)"),
        ((0.04, -0.02, 0.1), "25 for one more event (10 for one more, through ∞, to 50 for one fewer)"),
    ],
)
def test_the_number_needed_to_treat(numbers, words):
    assert number_needed(ResultRow("", "", "risk_difference", "effect", *numbers, status="ok")) == words


def test_several_outcomes_and_a_change_to_one(tmp_path):
    frame = simulated(5, 100, arms=3).assign(z=lambda rows: rows.x.round(1))
    outcomes = {
        "first": {"outcome": "y", "margin": {"risk_ratio": 1.6}},
        "second": {"outcome": "z", "event": {"above": 0}},
    }
    study = {"exposure": "arm", "reference": 0, "outcomes": outcomes, "multiplicity": "bonferroni"}
    plan = write_plan(tmp_path, frame, study | {"analyses": {"a": {}}})
    results = pd.read_csv(render(plan, tmp_path, manifest=True) / "reports/trial/results.csv")
    family = results.dropna(subset="p_adjusted")
    assert len(family) == 6 and list(results)[-2:] == ["outcome", "p_adjusted"]
    most = np.where(family.measure == "risk_ratio", 1, np.maximum(0.5, family.p_value))
    assert family.p_adjusted.to_numpy() == pytest.approx(np.minimum(4 * family.p_value, most))
    assert trialrisk.fit(frame, **study).table.p_adjusted.dropna().tolist() == pytest.approx(
        family.p_adjusted.tolist()
    )
    outcomes["second"]["event"] = {"above": 0.3}
    stale = receipts.stale(
        plan_work(
            check_plan(write_plan(tmp_path, None, study | {"analyses": {"a": {}}})), tmp_path, False, "test"
        )
    )
    assert "fit/trial.second/a" in stale and not [job for job in stale if ".first" in job]
