"""The three displays of a trial paper, and the report's order. All data is simulated."""

import csv
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import ARMS, render, write_plan

import trialrisk
from trialrisk import InputError
from trialrisk.errors import RunError
from trialrisk.estimators.variance import rules
from trialrisk.pipeline.planning import check_plan
from trialrisk.results.summaries import baseline

ONLY_TABLES = ["word", "index", "pdf"]


def people(seed=1, count=600):
    random = np.random.default_rng(seed)
    village = random.integers(0, 20, count)
    frame = pd.DataFrame(
        {"person": range(count), "village": village, "arm": village % 2, "beds": 10 + village**2}
    )
    frame["age"] = random.normal(50, 10, count).round(1)
    frame["sex"], frame["site"] = random.choice(["f", "m"], count), random.choice(["a", "b", "c"], count)
    frame["y"] = (random.random(count) < 0.4 - 0.2 * frame.arm * (frame.sex == "f")) * 1
    return frame


def report(folder, frame, **study):
    folder = render(
        write_plan(folder, frame, ARMS | {"analyses": {"a": {}}} | study), folder, leave_out=ONLY_TABLES
    )
    return folder / "reports/trial"


def table(folder, key):
    with (folder / "tables" / f"{key}.csv").open(encoding="utf-8") as stream:
        header, *rows = csv.reader(stream)
    return {"": header[1:]} | {re.sub(r" \[\w\]", "", row[0]): row[1:] for row in rows}


def mean_and_sd(values):
    return f"{values.mean():.1f} ({values.std():.1f})"


def test_the_baseline_has_the_last_value_before_treatment(tmp_path):
    once = people(count=120).assign(
        weight=lambda rows: 70 + rows.person % 17,
        grade=lambda rows: rows.site,
        y=lambda rows: rows.person % 3 // 2,
    )
    screening = once.assign(visit="screening", weight=once.weight + 30, grade=None)
    at_baseline = once.assign(visit="baseline", weight=once.weight.mask(once.person % 10 == 0))
    later = once.query("person >= 8").assign(weight=lambda rows: rows.weight - 9 * rows.arm, grade=None)
    visits = [at_baseline, screening, later.assign(visit="week 4"), later.assign(visit="week 8", weight=60)]
    keys = {"participant": "person", "time": "visit", "pre_treatment": ["screening", "baseline"]}
    found = report(tmp_path, pd.concat(visits), **keys, describe=["weight", "grade"], subgroups=["sex"])
    expected = at_baseline.weight.fillna(screening.weight).groupby(once.arm)
    shown, flow = table(found, "baseline"), table(found, "flow")
    assert shown["weight, mean (SD)"] == [mean_and_sd(values) for _, values in expected]
    assert [int(cell.split()[0]) for cell in shown["grade: a"]] == list(
        (once.site == "a").groupby(once.arm).sum()
    )
    assert flow["In the data: observations"] == [str(2 * n) for n in later.groupby("arm").size()]
    lost = once.query("person < 8").groupby("arm").size()
    assert flow["Set aside: participants (nothing to analyse)"] == list(map(str, lost))


def test_one_who_leaves_a_crossover_stays_in_their_sequence(tmp_path):
    once = people(count=60).assign(first=lambda rows: rows.person % 2)
    second = once.query("person >= 3").assign(
        period=2, arm=lambda rows: 1 - rows["first"], y=lambda rows: rows.person % 3 // 2
    )
    frame = pd.concat([once.assign(period=1, arm=once["first"]), second])
    found = table(
        report(tmp_path, frame, participant="person", period="period", describe=["age"]), "baseline"
    )
    assert found[""] == ["Sequence 1 (n = 30)", "Sequence 2 (n = 30)"]
    assert found["age, mean (SD)"] == [mean_and_sd(once.age[once["first"] == arm]) for arm in (1, 0)]


def test_a_skewed_number_has_its_quartiles_and_levels_follow_the_labels(tmp_path):
    frame = people().assign(crp=np.random.default_rng(2).lognormal(3, 1, 600).round())
    labels = {"site": {"levels": {"c": "North", "a": "East", "b": "South"}}}
    found = table(report(tmp_path, frame, describe=["crp", "age", "site"], labels=labels), "baseline")
    quartiles = (
        np.quantile(rows.crp, [0.5, 0.25, 0.75], method="averaged_inverted_cdf")
        for _, rows in frame.groupby("arm")
    )
    assert found["crp, median (quartiles)"] == [
        "{:.1f} ({:.1f} to {:.1f})".format(*three) for three in quartiles
    ]
    assert list(found)[3:7] == ["age, mean (SD)", "site: North", "site: East", "site: South"]


def test_an_id_is_not_described(tmp_path):
    with pytest.raises(InputError, match="describe: 'person' has 600 different values"):
        report(tmp_path, people(), describe=["person"])


def test_a_subgroup_that_changes_within_people_gets_a_warning(tmp_path):
    frame = pd.concat([people(count=200).assign(visit=1), people(seed=2, count=200).assign(visit=2)])
    frame["arm"] = frame.person % 2
    found = report(tmp_path, frame, participant="person", time="visit", subgroups=["sex"])
    assert "'sex' changes within participants" in unescape((found / "report.html").read_text())


def test_a_level_with_only_events_in_an_arm_puts_no_other_level_in_doubt():
    frame = people().assign(y=lambda rows: rows.y.mask((rows.site == "a") & (rows.arm == 1), 1))
    rows = trialrisk.fit(
        frame[["y", "arm", "site"]], outcome="y", exposure="arm", reference=0, by="site"
    ).table
    status = rows[(rows.term == "arm[1]") & (rows.measure == "risk_ratio")].set_index("group").status
    assert dict(status) == {"a": "warning", "b": "ok", "c": "ok"}


def test_the_baseline_counts_people_once_and_clusters_apart(tmp_path):
    once = people().assign(age=lambda rows: rows.age.mask(rows.person % 10 == 0))
    # The old come to more visits, so a mean over rows would be too high.
    visits = pd.concat(
        [once.assign(visit=1), once.query("age > 55 or person % 3 == 0").assign(visit=2, sex=None)]
    )
    keys = {
        "cluster": "village",
        "participant": "person",
        "time": "visit",
        "describe": ["age", "sex", "beds"],
    }
    found = report(tmp_path, visits, **keys)
    of_people, of_clusters, arms = (
        table(found, "baseline"),
        table(found, "baseline-clusters"),
        once.groupby("arm"),
    )
    assert of_people[""] == [f"arm = {arm} (n = {len(rows)})" for arm, rows in arms]
    assert of_people["age, mean (SD)"] == [mean_and_sd(rows.age) for _, rows in arms]
    assert of_people["age: missing"] == [str(rows.age.isna().sum()) for _, rows in arms]
    assert [cell.split()[0] for cell in of_people["sex: f"]] == [
        str((rows.sex == "f").sum()) for _, rows in arms
    ]
    assert of_clusters["beds, mean (SD)"] == [
        mean_and_sd(rows.groupby("village").beds.first()) for _, rows in arms
    ]
    sizes = [mean_and_sd(rows.groupby("village").size()) for _, rows in arms]
    assert of_clusters["Participants in a cluster, mean (SD)"] == sizes
    assert "beds, mean (SD)" not in of_people


@pytest.fixture(scope="module")
def with_subgroups(tmp_path_factory):
    return report(
        tmp_path_factory.mktemp("displays"),
        people(),
        variance="robust",
        subgroups=["sex", "site"],
        describe="age",
    )


def test_the_outcome_table_has_events_and_both_effects(with_subgroups):
    counts = people().groupby("arm").y.agg(["sum", "size", "mean"])
    treated, control, difference, ratio, _ = table(with_subgroups, "outcomes")["y = 1"]
    assert [control, treated] == [f"{x:.0f} / {n:.0f} ({risk:.1%})" for x, n, risk in counts.to_numpy()]
    assert difference.lstrip("'").startswith(f"{100 * np.diff(counts['mean']).item():.1f} (")
    assert ratio.startswith(f"{counts['mean'][1] / counts['mean'][0]:.2f} (")


@pytest.mark.parametrize(("column", "level"), [("sex", "f"), ("site", "a")])
def test_the_subgroups_have_counts_and_tests_of_interaction(with_subgroups, column, level):
    frame = people()
    fit = sm.GLM.from_formula(f"y ~ arm * {column}", frame, family=sm.families.Poisson()).fit(cov_type="HC0")
    p_value = fit.wald_test_terms(scalar=True).table.pvalue[f"arm:{column}"]
    treated, _, ratio, interaction = table(with_subgroups, "subgroups")[f"{column}: {level}"]
    own = frame[(frame[column] == level) & (frame.arm == 1)].y
    assert treated.startswith(f"{own.sum()} / {len(own)} ") and ratio.startswith(
        f"{np.exp(fit.params.arm):.2f} ("
    )
    assert interaction == (f"{p_value:.3f}" if p_value >= 0.001 else "<0.001")


def test_the_report_is_in_its_readers_order(with_subgroups):
    page = unescape((with_subgroups / "report.html").read_text())
    sections = re.findall("<h2>(.*)</h2>", page)
    assert sections[:5] == ["Flow", "Baseline characteristics", "Outcomes", "Subgroups", "Methods"]
    assert all(title.startswith("Appendix") for title in sections[-5:-1])
    assert "Do not read a subgroup alone" in page and "the test of interaction too" in page
    assert "mancl-derouen" not in page and "Analysis: " not in page
    numbers = dict(re.findall(r'id="caption-(\w+)"><strong>(Table \d+)', page))
    consort = table(with_subgroups, "consort")
    assert numbers["baseline"] in consort["25"][1] and numbers["outcomes"] in consort["26"][1]
    assert "Only the authors" in consort["23a"][1]


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "exact"},
        {"method": "linear", "variance": "stata", "cluster": "village"},
        {"method": "cluster-level", "cluster": "village"},
        {"method": "permutation", "cluster": "village"},
        {"method": "attributable-risk"},
        {"method": "logistic", "cluster": "village", "correlation": "exchangeable"},
    ],
    ids=lambda keys: keys["method"],
)
def test_each_kind_of_primary_analysis_has_its_displays(tmp_path, keys):
    found = report(tmp_path, people(), subgroups="site", **keys)
    assert re.fullmatch(r"0\.\d{3}", table(found, "subgroups")["site: a"][-1])
    header = table(found, "outcomes")[""]
    assert header[2].startswith("Risk difference") and "ratio" in header[3]


def test_a_stepped_wedge_flows_by_sequence(tmp_path):
    frame = people(count=1500).assign(
        month=lambda rows: rows.person % 4, start=lambda rows: 1 + rows.village % 3
    )
    found = report(
        tmp_path, frame.assign(arm=(frame.month >= frame.start) * 1), cluster="village", period="month"
    )
    flow, sequences = table(found, "flow"), frame.groupby("start")
    assert flow[""] == ["Sequence 1", "Sequence 2", "Sequence 3"]
    assert flow["Analysed: clusters"] == list(map(str, sequences.village.nunique()))
    assert flow["Analysed: participants"] == list(map(str, sequences.size()))


def test_a_remark_is_made_once(tmp_path):
    analyses = {"a": {}, "b": {"method": "standardized"}, "c": {"method": "mantel-haenszel"}}
    frame = people().assign(y=lambda rows: rows.y.mask(rows.person < 30))
    page = (report(tmp_path, frame, impute="non-event", analyses=analyses) / "report.html").read_text()
    assert page.count("Counted 30 missing outcomes") == 1


def test_a_fault_in_a_display_fails_the_run(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        right = baseline._Units.moments
        patch.setattr(baseline._Units, "moments", lambda units, values: right(units, values + 0.01))
        with pytest.raises(RunError, match="mean of age"):
            report(tmp_path / "mean", people(), describe="age")
    joint_df = rules.leverage.joint_df
    monkeypatch.setattr(rules.leverage, "joint_df", lambda *arguments: joint_df(*arguments) + 1)
    with pytest.raises(RunError, match="of the interaction"):
        report(tmp_path / "test", people(), subgroups="site", cluster="village")


@pytest.mark.parametrize("key", ["describe", "subgroups"])
def test_an_unknown_column_is_named_with_its_key(tmp_path, key):
    with pytest.raises(InputError, match=f"{key}: .*'sx'"):
        check_plan(write_plan(tmp_path, people(), ARMS | {key: ["sx"]}))
