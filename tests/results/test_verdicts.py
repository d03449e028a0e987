"""Each kind of verdict, on counts and simulated trials whose figures SciPy and statsmodels compute here."""

import json
from math import floor
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import ROOT, long, read_table, render, simulated, write_plan
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable, Table2x2

from trialrisk import InputError
from trialrisk.pipeline.reports import document
from trialrisk.plan.methods import METHODS
from trialrisk.plan.model import Analysis
from trialrisk.plan.printed import Printed
from trialrisk.plan.reported import Reported
from trialrisk.records.fits import ResultRow
from trialrisk.records.reproduction import Reproduction
from trialrisk.report.model import rounding
from trialrisk.results.summaries.reproduction import COLUMNS, Search, check_reported, search

ARMS = {"outcome": "y", "exposure": "arm", "reference": 0}
COUNTED = ARMS | {"trials": "n"}
TABLE = [[27, 268], [52, 255]]  # events and non-events, in the treated arm and in the reference arm


class Found(NamedTuple):
    opening: str
    lead: str
    entry: dict
    tried: pd.DataFrame


@pytest.fixture
def judge(tmp_path):
    def judged(frame, study, **reported):
        study = {"analyses": {"a": {}}} | study | {"reported": reported}
        plan = write_plan(tmp_path, frame, study, double_programming=False)
        render(plan, tmp_path, ["figures", "tables", "render", "word"])
        report, folder = document("trial", {"kind": "study"}, tmp_path), tmp_path / "reports/trial"
        stored = json.loads((folder / "verdict.json").read_text())
        assert stored["format_version"] == 1
        return Found(
            report.verdict, report.lead, stored["verdicts"][0], pd.read_csv(folder / "reproduction.csv")
        )

    return judged


def counts(*tables):
    rows = [
        {"site": site, "arm": arm, "y": events, "n": events + others}
        for site, table in enumerate(tables)
        for arm, (events, others) in zip((1, 0), table)
    ]
    return pd.DataFrame(rows)


def typed(measure, estimate, limits, decimals=2):
    values = zip((measure, "conf_low", "conf_high"), (estimate, *limits))
    return {name: f"{value:.{decimals}f}" for name, value in values}


def katz(table, decimals=2):
    found = Table2x2(table)
    return typed("risk_ratio", found.riskratio, found.riskratio_confint(), decimals)


def test_one_p_that_many_methods_give_names_none(judge):
    found = judge(counts(TABLE), COUNTED, p_value=f"{stats.fisher_exact(TABLE).pvalue:.3f}", n=602, events=27)
    assert (found.entry["verdict"], found.entry["method"], found.entry["few_digits"]) == (
        "reproduced",
        None,
        True,
    )
    assert found.entry["matching_methods"][:2] == ["two-by-two", "exact"]
    assert "do not show which the paper used" in found.opening and "valid for" not in found.opening


def test_woolfs_limits_beside_fishers_p(judge):
    table = [[18, 7], [24, 1]]
    woolf = Table2x2(table)
    figures = typed("odds_ratio", woolf.oddsratio, woolf.oddsratio_confint())
    found = judge(counts(table), COUNTED, **figures, p_value=f"{stats.fisher_exact(table).pvalue:.3f}")
    assert "gives the estimate and the limits, and Fisher's exact test gives the P value" in found.opening
    assert found.entry["nearest"]["valid"] and found.entry["nearest"]["p_value_from"]["method"] == "exact"
    assert found.tried.p_value_from[found.tried.reproduces].eq("method: exact").all()
    assert found.lead.startswith("For the event “y”, the odds ratio was 0.11")


def test_a_sample_odds_ratio_beside_exact_limits(judge):
    table = [[9, 3], [3, 10]]
    limits = stats.contingency.odds_ratio(table).confidence_interval()
    found = judge(counts(table), COUNTED, **typed("odds_ratio", Table2x2(table).oddsratio, limits))
    assert found.entry["method"] == "exact" and "Two-by-two table gives the estimate" in found.opening


def test_limits_that_invert_fishers_test(judge):
    # As Rowhani-Farid et al. 2020 printed them for these counts.
    found = judge(
        counts([[2, 55], [2, 52]]), COUNTED, odds_ratio="0.9", conf_low="0.1", conf_high="9.0", p_value="1"
    )
    assert found.entry["nearest"]["specification"]["limits"] == "fisher" and found.entry["matches"] == 1


def test_the_cochran_mantel_haenszel_p(judge):
    tables = [[[11, 25], [10, 27]], [[16, 4], [22, 10]], [[14, 5], [7, 12]], [[6, 11], [1, 11]]]
    common = StratifiedTable(np.transpose(tables, (1, 2, 0)))
    figures = typed("odds_ratio", common.oddsratio_pooled, common.oddsratio_pooled_confint())
    p_value = f"{common.test_null_odds().pvalue:.4f}"
    found = judge(counts(*tables), COUNTED | {"strata": "site"}, **figures, p_value=p_value)
    assert found.entry["method"] == "mantel-haenszel" and "Cochran-Mantel-Haenszel test" in found.opening


def test_the_p_against_a_margin(judge):
    treated, control = 0.8, 0.83
    error = np.sqrt((treated * (1 - treated) + control * (1 - control)) / 400)
    p_value = f"{stats.norm.sf((treated - control + 0.1) / error):.4f}"
    study = COUNTED | {"better": "higher", "margin": {"risk_difference": -0.1}}
    study["analyses"] = {"a": {"method": "score"}}
    for key in ("margin_p_value", "p_value"):
        found = judge(counts([[320, 80], [332, 68]]), study, risk_difference="-3.0%", **{key: p_value})
        assert found.entry["matching_methods"][0] == "two-by-two"
        assert found.entry["conclusion"]["drawn"] == "non-inferiority"
        assert found.entry["conclusion"]["outcome"] == "survives"


def test_a_worst_case_at_another_level(judge):
    cells = [(1, 1, 22), (1, 0, 95), (1, np.nan, 3), (0, 1, 42), (0, 0, 74), (0, np.nan, 2)]
    frame = pd.DataFrame([{"arm": arm, "y": y} for arm, y, people in cells for _ in range(people)])
    worst = Table2x2([[25, 95], [42, 76]])
    figures = typed("risk_ratio", worst.riskratio, worst.riskratio_confint(0.01), 3)
    found = judge(frame, ARMS, **figures, confidence=0.99, n=238)
    assert found.entry["nearest"]["specification"]["impute"] == {"1": "event", "0": "non-event"}
    assert "not under the plan's choices" in found.opening


@pytest.mark.parametrize("group", [{"group": "week 8"}, pytest.param({}, marks=long)])
def test_one_visit(judge, group):
    frame = pd.read_csv(ROOT / "tests/cases/data/v-visit.csv")
    risks = frame[frame.visit == "Week 8"].groupby("arm").ill.mean()
    study = {"outcome": "ill", "exposure": "arm", "reference": "Control", "cluster": "id", "time": "visit"}
    study["analyses"] = {"a": {}, "b": {"by": "visit"}}
    found = judge(frame, study, risk_ratio=f"{risks.Active / risks.Control:.4f}", **group)
    assert found.entry["nearest"]["specification"]["group"] == "Week 8"
    assert found.entry["verdict"] == "reproduced"


def test_a_subgroup_fitted_alone(judge):
    frame = simulated(clusters=100, gaps=0)
    fit = smf.logit("y ~ arm + x", frame[frame.site == "b"]).fit(disp=0)
    figures = typed("odds_ratio", np.exp(fit.params.arm), np.exp(fit.conf_int().loc["arm"]), 3)
    study = ARMS | {"adjust": "x", "analyses": {"a": {}, "b": {"by": "site"}}}
    found = judge(frame, study, **figures, group="b", n=int(fit.nobs))
    assert found.entry["method"] == "logistic" and "that group's rows alone" in found.opening


@pytest.mark.parametrize("of_ratio", [False, True])
def test_the_standard_error_of_a_ratio_or_of_its_log(judge, of_ratio):
    woolf = Table2x2(TABLE)
    error = woolf.log_oddsratio_se * (woolf.oddsratio if of_ratio else 1)
    found = judge(counts(TABLE), COUNTED, odds_ratio=f"{woolf.oddsratio:.3f}", std_error=f"{error:.4f}")
    assert found.entry["matching_methods"][0] == "two-by-two"


def test_the_p_that_allows_for_multiplicity(judge):
    frame = pd.DataFrame({"arm": [0, 1, 2], "y": [52, 27, 40], "n": [307, 295, 300]})
    study = COUNTED | {"multiplicity": "bonferroni", "analyses": {"a": {"method": "exact"}}}
    found = judge(frame, study, p_value=f"{2 * stats.fisher_exact(TABLE).pvalue:.5f}", term=1)
    assert found.entry["by_primary_analysis"] and set(found.tried.test[found.tried.reproduces]) == {
        "adjusted"
    }


def test_counts_come_first_and_the_nearest_changes_least(judge):
    frame = simulated(clusters=100, gaps=0)
    frame.loc[:9, "x"] = np.nan
    fit = smf.logit("y ~ arm + x + site", frame).fit(disp=0)
    figures = typed("odds_ratio", 1.1 * np.exp(fit.params.arm), 1.1 * np.exp(fit.conf_int().loc["arm"]))
    study = ARMS | {"adjust": ["x", "site"]}
    found = judge(frame, study, **figures, n=390)
    assert "not reproduced. The number analysed agrees" in found.opening
    assert found.entry["nearest"]["specification"]["adjust"] == ["x", "site"]
    assert "The search leaves out" in found.entry["text"] and "misprint" not in found.entry["text"]
    found = judge(frame, study, **figures, n=420)
    assert "not reproduced. The counts differ" in found.opening and found.entry["counts_agree"] is False


@pytest.mark.parametrize(("name", "how"), [("conf_high", "cut"), ("risk_ratio", "one off")])
def test_a_last_digit(judge, name, how):
    table = [[181, 919], [300, 800]]
    ratio, high = 1e4 * Table2x2(table).riskratio, 1e4 * Table2x2(table).riskratio_confint()[1]
    assert high % 1 > 0.5  # so that rounding and cutting differ
    wrong = floor(high) if how == "cut" else round(ratio) + 1
    found = judge(counts(table), COUNTED, **katz(table, 4) | {name: f"{wrong / 1e4:.4f}"})
    assert found.entry["verdict"] == "not reproduced" and found.entry["nearest"]["last_digit"] == {name: how}
    assert "differ only in a last digit" in found.opening and how in found.opening


def test_cut_digits_go_towards_zero():
    assert Printed.of("-0.12").is_cut_from(-0.128) and not Printed.of("-0.13").is_cut_from(-0.122)
    assert not Printed.of("0.12").is_cut_from(0.123) and not Printed.of("<0.01").is_one_off(0.011)


def test_a_hazard_ratio_cannot_be_judged(judge):
    found = judge(counts(TABLE), COUNTED, hazard_ratio="0.54", conf_low="0.35", conf_high="0.84", n=602)
    assert "hazard ratio cannot be judged" in found.opening and "number analysed agrees" in found.opening
    assert found.entry["verdict"] == "cannot be judged" and found.entry["conclusion"] is None
    assert not found.tried.reproduces.any()


def test_a_complier_effect_is_judged_on_complier_effects(judge):
    cells = [(0, 0, 11514, 11588), (1, 0, 2385, 2419), (1, 1, 9663, 9675)]  # Sommer and Zeger 1991
    frame = pd.DataFrame(cells, columns=["arm", "took", "y", "n"])
    study = COUNTED | {"received": "took", "analyses": {"a": {"method": "complier"}}}
    effect = (12048 / 12094 - 11514 / 11588) / (9675 / 12094)
    found = judge(frame, study, risk_difference=f"{effect:.3f}", conf_low="0.001")
    of_compliers = found.tried[(found.tried.method == "complier") & found.tried.valid]
    assert found.entry["conclusion"]["valid"] == len(of_compliers) < found.tried.valid.sum()
    assert f"among compliers was {100 * effect:.2f} percentage points" in found.lead


def test_a_tiny_p_is_never_zero(judge):
    found = judge(counts([[900, 100], [100, 900]]), COUNTED, risk_ratio="9.0", p_value="0.001")
    assert "P value <1e-12 (printed 0.001" in found.opening


@pytest.mark.parametrize(
    ("measure", "values", "text"),
    [
        ("risk_ratio", (1.0026, 1.0008, 1.0044), "1.003 (1.001 to 1.004)"),
        ("risk_ratio", (0.543, 0.296, 0.9971), "0.543 (0.296 to 0.997)"),
        ("odds_ratio", (0.8, 0.64, 1.002), "0.80 (0.64 to 1.00)"),
        ("odds_ratio", (np.inf, 1.5, np.inf), "∞ (1.50 to ∞)"),
        ("risk_difference", (0.00323, 0.0012, 0.0055), "0.32 (0.12 to 0.55)"),
    ],
)
def test_an_effect_has_the_digits_that_show_it(measure, values, text):
    assert rounding.effect(ResultRow("arm[1]", "", measure, "effect", *values, status="ok")) == text


@pytest.fixture
def table(tmp_path):
    simulated(clusters=30).to_csv(tmp_path / "trial.csv", index=False)
    return read_table(tmp_path / "trial.csv", **ARMS)


def test_a_small_budget_goes_to_the_usual_methods(table, monkeypatch):
    monkeypatch.setattr(search, "_BUDGET", 0)
    found = Search(table, [Analysis(adjust=("x", "site"))], Reported(p_value="0.5"), 1).run()
    methods = {one.specification.method for one in found.tried}
    assert found.left_out and {"two-by-two", "exact", "logistic"} <= methods
    assert all(METHODS[name].usage for name in methods) and "farrington-manning" not in methods


@pytest.mark.parametrize(
    ("reported", "by", "words"),
    [
        ({"group": "z"}, "site", r"site\[a\]"),
        ({"group": "a"}, None, "level of 'by'"),
        ({"margin_p_value": "0.01"}, None, "Set 'margin'"),
    ],
)
def test_a_group_or_a_margin_that_the_plan_lacks(table, reported, by, words):
    with pytest.raises(InputError, match=words):
        check_reported(table, Reported(risk_ratio="1.1", **reported), [Analysis(by=by)])


def test_what_was_released_still_holds():
    assert COLUMNS[:22][-3:] == ("valid", "differs_in", "reproduces")
    keys = {
        "method": "logistic",
        "correlation": "independence",
        "variance": "model",
        "adjust": [],
        "impute": "none",
    }
    numbers = {"estimate": 2, "conf_low": 1, "conf_high": 4, "p_value": None, "n": 9, "distance": 0}
    tried = {"specification": keys, "valid": True, "differing": [], **numbers}
    stored = {"reported": {"n": 9}, "measure": "odds_ratio", "term": "arm[1]", "primary": keys, "left_out": 0}
    assert Reproduction.model_validate(stored | {"tried": [tried]}).own.reproduces


def reversed_figures():
    table = Table2x2(TABLE[::-1])
    low, high = table.riskratio_confint()
    return {"risk_ratio": f"{table.riskratio:.2f}", "conf_low": f"{low:.2f}", "conf_high": f"{high:.2f}"}


@pytest.mark.parametrize(
    ("events", "drawn", "outcome"),
    [
        ({"events": 52, "reference_events": 27}, "a higher risk", "does not survive"),
        ({"events": 27, "reference_events": 52}, "a lower risk", "survives"),
        ({}, "a lower risk", "depends on which way round the paper meant its comparison"),
    ],
)
def test_the_events_tell_swapped_arms_from_a_comparison_the_other_way_round(judge, events, drawn, outcome):
    conclusion = judge(counts(TABLE), COUNTED, **reversed_figures(), **events).entry["conclusion"]
    assert (conclusion["drawn"], conclusion["outcome"]) == (drawn, outcome)


def test_non_inferiority_by_swapped_arms_does_not_survive(judge):
    error = np.sqrt(0.8 * 0.2 / 200 + 0.745 * 0.255 / 200)
    limits = {"conf_low": f"{0.055 - 1.96 * error:.3f}", "conf_high": f"{0.055 + 1.96 * error:.3f}"}
    study = COUNTED | {"better": "higher", "margin": {"risk_difference": -0.1}, "method": "score"}
    figures = {"risk_difference": "0.055", "events": 160, "reference_events": 149}
    conclusion = judge(counts([[149, 51], [160, 40]]), study, **figures, **limits).entry["conclusion"]
    assert (conclusion["drawn"], conclusion["outcome"]) == ("non-inferiority", "does not survive")


def test_a_significant_p_beside_limits_that_are_not(judge):
    table = Table2x2(cells := [[43, 157], [58, 142]])
    low, high = table.riskratio_confint()
    assert low < 1 < high
    figures = {"risk_ratio": f"{table.riskratio:.2f}", "conf_low": f"{low:.2f}", "conf_high": f"{high:.2f}"}
    found = judge(counts(cells), COUNTED, **figures, p_value="0.006")
    assert "though the printed limits include no effect" in found.opening
    assert found.entry["conclusion"]["outcome"] == "does not survive"


def test_the_events_of_all_follow_up_agree(judge):
    frame = pd.read_csv(ROOT / "config/data/colon.csv").query("rx != 'Lev'")
    frame = frame.assign(arm=(frame.rx != "Obs") * 1, y=frame.status)
    deaths = frame.groupby("arm").y.sum().tolist()
    study = ARMS | {"follow_up": "time", "horizon": 1000, "method": "kaplan-meier"}
    found = judge(
        frame, study, hazard_ratio="0.69", events=deaths[1], reference_events=deaths[0], n=len(frame)
    )
    assert found.entry["counts_agree"] is True


def test_a_conclusion_that_rests_on_the_best_case_says_so(judge):
    frame = pd.DataFrame({"arm": [1, 1, 0, 0], "y": [56, None, 60, None], "n": [200, 20, 200, 20]})
    table = Table2x2([[56, 164], [80, 140]])
    low, high = table.riskratio_confint()
    found = judge(
        frame, COUNTED, risk_ratio=f"{table.riskratio:.2f}", conf_low=f"{low:.2f}", conf_high=f"{high:.2f}"
    )
    assert "in no analysis with missing outcomes left out" in found.opening


def test_the_figures_of_another_arm_are_pointed_out(judge):
    frame = pd.DataFrame({"arm": [0, 1, 2], "y": [80, 70, 40], "n": [200, 200, 200]})
    found = judge(frame, COUNTED, risk_ratio="0.50", conf_low="0.36", conf_high="0.69", term=1)
    assert "ours for arm = 2 versus arm = 0" in found.opening
