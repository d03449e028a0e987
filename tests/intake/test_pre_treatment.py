"""Visits and periods before randomisation. All the data here is simulated."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import data, long, render, write_plan

import trialrisk
from trialrisk import layout
from trialrisk.errors import InputError
from trialrisk.intake import store
from trialrisk.intake.clean import clean
from trialrisk.intake.formats.frames import from_frame
from trialrisk.plan.model import Columns

ARMS = {"outcome": "y", "exposure": "arm", "reference": "control"}
VISITS = ARMS | {"cluster": "id", "time": "visit"}
PERIODS = ARMS | {"cluster": "village", "period": "survey"}
STATED = {"pre_treatment": ["Baseline"]}
TERM = "pre_treatment_outcome"
NAMES = ("Baseline", "Week 4", "Week 8", "Week 12")


def followed(seed=0, people=200, names=NAMES, before=1, ratio=0.6):
    """People with a lasting frailty, whose risk treatment multiplies by `ratio` after the first visits."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.repeat(np.arange(people), len(names)), "visit": list(names) * people})
    frame["arm"] = np.where(frame.id % 2, "active", "control")
    is_treated = (frame.arm == "active") & (np.tile(np.arange(len(names)), people) >= before)
    risk = random.choice([0.2, 0.8], people)[frame.id] * np.where(is_treated, ratio, 1)
    return frame.assign(y=(random.random(len(frame)) < risk).astype(float))


def surveyed(seed=0):
    """Twenty villages, each with fresh people in three surveys."""
    random = np.random.default_rng(seed)
    cells = [(village, survey) for village in range(20) for survey in ("Baseline", "Year 1", "Year 2")]
    frame = pd.DataFrame(cells, columns=["village", "survey"])
    frame = frame.loc[frame.index.repeat(random.integers(8, 16, len(frame)))].reset_index(drop=True)
    frame["arm"] = np.where(frame.village % 2, "active", "control")
    return frame.assign(y=(random.random(len(frame)) < random.uniform(0.2, 0.6, 20)[frame.village]) * 1)


def by_hand(frame, unit="id", time="visit", before=("Baseline",)):
    """The later rows, with the earlier outcome as an ordinary column."""
    earlier = frame[frame[time].isin(before)].groupby(unit).y.mean()
    later = frame[~frame[time].isin(before)]
    return later.assign(earlier=later[unit].map(earlier))


def numbers(frame, **keys):
    table = trialrisk.fit(frame, **keys).table
    assert table.estimate.notna().any()
    return table[["estimate", "std_error", "n"]].to_numpy(float)


def agree(ours, expected):
    np.testing.assert_allclose(ours, expected, rtol=1e-7)


def table_of(frame, **keys):
    return clean(from_frame(frame), Columns(**keys))


def doubt(frame, **keys):
    return " ".join(one.text() for one in table_of(frame, **keys).roles.doubts if "pre-treatment" in one.kind)


@pytest.mark.parametrize(
    "keys",
    [
        {"baseline": "time"},
        {"adjust": ["@"], "correlation": "ar1"},
        {"adjust": ["@*visit"]},
        {"by": "@"},
        {"impute": "non-event"},
        {"impute": "multiple", "auxiliary": ["@"], "imputations": 5},
        {"method": "weighted-gee", "dropout": ["arm", "@"]},
    ],
)
def test_it_is_the_analysis_of_the_later_rows(keys):
    frame = followed().query("not (id % 7 == 0 and visit == 'Week 12')")

    def with_term(name):
        return yaml.safe_load(yaml.safe_dump(keys).replace("@", name))

    agree(
        numbers(frame, **VISITS, **STATED, **with_term(TERM)),
        numbers(by_hand(frame), **VISITS, **with_term("earlier")),
    )


def test_several_visits_give_the_share_of_known_outcomes():
    frame = followed(names=("Screening", *NAMES), before=2)
    frame.loc[(frame.visit == "Screening") & (frame.id < 50), "y"] = np.nan
    both = ["Screening", "Baseline"]
    expected = numbers(by_hand(frame, before=both), **VISITS, adjust=["earlier"])
    agree(numbers(frame, **VISITS, pre_treatment=both, adjust=[TERM]), expected)
    assert "does not list 'Screening'" in doubt(frame, **VISITS, **STATED)
    alone = numbers(frame, **VISITS, **STATED, adjust=[TERM], where={"visit": {"not": "Screening"}})
    agree(alone, numbers(by_hand(frame.query("visit != 'Screening'")), **VISITS, adjust=["earlier"]))


@pytest.mark.parametrize("arm_before", [None, "control", "", "not yet allocated"])
@pytest.mark.parametrize("shape", ["people", "named", "trials", "frequency"])
def test_fresh_samples_give_the_mean_of_the_cluster(shape, arm_before):
    frame, keys = surveyed(), {}
    expected = numbers(by_hand(frame, "village", "survey"), **PERIODS, adjust=["earlier"])
    if arm_before is not None:
        frame.loc[frame.survey == "Baseline", "arm"] = arm_before
    if shape == "named":
        frame, keys = frame.assign(child=frame.index), {"participant": "child"}
    elif shape == "trials":
        frame = frame.groupby(["village", "survey", "arm"]).y.agg(y="sum", n="size").reset_index()
        keys = {"trials": "n"}
    elif shape == "frequency":
        frame, keys = frame.value_counts().reset_index(), {"frequency": "count"}
    agree(numbers(frame, **PERIODS, **STATED, **keys, adjust=[TERM]), expected)


def test_wide_data_subjects_and_outcomes():
    frame = followed()
    expected = numbers(by_hand(frame), **VISITS, adjust=["earlier"])
    keys = VISITS | STATED | {"adjust": [TERM]}
    wide = frame.pivot(index=["id", "arm"], columns="visit", values="y").reset_index()
    agree(numbers(wide, **keys, wide={"y": {name: name for name in NAMES}}), expected)
    people = {"data": frame[["id", "arm"]].drop_duplicates(), "key": "id"}
    agree(numbers(frame.drop(columns="arm"), **keys, subjects=people), expected)
    frame["z"] = followed(1).y
    del keys["outcome"]
    both = numbers(frame, **keys, outcomes={"y": {"outcome": "y"}, "z": {"outcome": "z"}})
    other = numbers(by_hand(frame.assign(y=frame.z)), **VISITS, adjust=["earlier"])
    agree(both, np.vstack([expected, other]))


@pytest.mark.parametrize("visit", [{"visit": "Week 12"}, {"number": 3}])
def test_a_condition_on_the_visit_leaves_the_term_and_others_hold(visit):
    frame = followed()
    stacked = pd.concat([frame.assign(test="a"), followed(1).assign(test="b")], ignore_index=True)
    stacked["number"] = stacked.visit.map(NAMES.index)
    ours = numbers(stacked, **VISITS, **STATED, where=visit | {"test": "a"}, adjust=[TERM])
    agree(ours, numbers(by_hand(frame).query("visit == 'Week 12'"), **VISITS, adjust=["earlier"]))


def test_a_condition_that_no_earlier_row_meets_is_named():
    frame = followed()
    frame["flag"] = np.where((frame.visit == "Baseline") | (frame.id < 9), "N", "Y")
    with pytest.raises(InputError, match="no row before treatment meets the condition on 'flag'"):
        trialrisk.fit(frame, **VISITS, **STATED, where={"flag": "Y"}, adjust=[TERM])


def test_someone_never_seen_again_stays_in_the_population():
    frame = followed()
    lost = (frame.id < 30) & (frame.visit != "Baseline")
    expected = numbers(by_hand(frame.assign(y=frame.y.mask(lost, 0))), **VISITS, adjust=["earlier"])
    agree(numbers(frame[~lost], **VISITS, **STATED, adjust=[TERM], impute="non-event"), expected)
    table = table_of(frame[~lost], **VISITS, **STATED)
    assert table.cluster.max() + 1 == 200 and (table["visit"].values < 0).sum() == 30
    assert len(table.excluded) == 200 and (table.rows > 0).sum() == table.read - 200


def test_one_visit_with_everyone_randomised():
    frame = followed()
    lost = ((frame.id < 30) & (frame.visit != "Baseline")) | ((frame.id < 50) & (frame.visit == "Week 12"))
    filled = by_hand(frame.assign(y=frame.y.mask(lost, 0))).query("visit == 'Week 12'")
    keys = {"where": {"visit": "Week 12"}, "impute": "non-event", "adjust": [TERM]}
    agree(numbers(frame[~lost], **VISITS, **STATED, **keys), numbers(filled, **VISITS, adjust=["earlier"]))


def test_the_term_follows_derive_and_records():
    frame, again = followed(), followed(1)
    expected = numbers(by_hand(frame.assign(y=np.maximum(frame.y, again.y))), **VISITS, adjust=["earlier"])
    stacked = pd.concat([frame, again], ignore_index=True).rename(columns={"y": "score"})
    keys = {"derive": {"y": "CASE WHEN score > 0 THEN 1 ELSE 0 END"}, "records": "any"}
    agree(numbers(stacked, **VISITS, **STATED, **keys, adjust=[TERM]), expected)


def test_courses_of_visits_with_frequencies():
    frame = followed()
    courses = frame.pivot(index=["id", "arm"], columns="visit", values="y").reset_index("arm").value_counts()
    keys = {"wide": {"y": {name: name for name in NAMES}}, "frequency": "count", "adjust": [TERM]}
    ours = numbers(courses.reset_index().rename_axis("id").reset_index(), **VISITS, **STATED, **keys)
    agree(ours, numbers(by_hand(frame), **VISITS, adjust=["earlier"]))


def test_a_crossover_of_people():
    frame = followed(names=("Baseline", "Period 1", "Period 2"))
    frame["arm"] = np.where((frame.id + (frame.visit == "Period 2")) % 2, "active", "control")
    frame.loc[frame.visit == "Baseline", "arm"] = None
    keys = ARMS | {"cluster": "id", "period": "visit"}
    agree(
        numbers(frame, **keys, **STATED, adjust=[TERM]), numbers(by_hand(frame), **keys, adjust=["earlier"])
    )


@long
def test_the_run_stores_the_term_and_accounts_for_the_rows(tmp_path):
    frame = followed().query("id >= 10 or visit == 'Baseline'")
    keys = VISITS | {"adjust": [TERM], "analyses": {"primary": {"method": "modified-poisson"}}}
    folder = render(write_plan(tmp_path, frame, keys | STATED), tmp_path / "run", leave_out=["pdf"])
    stored = store.load(folder / layout.TABLE.format(study="trial"))
    np.testing.assert_array_equal(stored[TERM].values, table_of(frame, **VISITS, **STATED)[TERM].values)
    reasons = pd.read_csv(folder / layout.SET_ASIDE.format(study="trial")).reason
    assert reasons.value_counts().to_dict() == {"before treatment": 200}
    report = " ".join(path.read_text(encoding="utf-8") for path in folder.rglob("*.html"))
    assert "It counts at visit Week 4, Week 8 and Week 12. It does not count before treatment" in report


def test_a_baseline_of_controls_is_not_the_arm_of_the_lost():
    frame = followed().query("id >= 30 or visit == 'Baseline'").assign(village=lambda rows: rows.id % 10)
    expected = numbers(frame, **VISITS | {"cluster": "village"}, participant="id", **STATED, impute="event")
    frame.loc[frame.visit == "Baseline", "arm"] = "control"
    assert (table_of(frame, **VISITS, **STATED)["arm"].values < 0).sum() == 30
    agree(
        numbers(frame, **VISITS | {"cluster": "village"}, participant="id", **STATED, impute="event"),
        expected,
    )


def test_a_cluster_never_seen_again_is_reported():
    frame = surveyed().query("village > 1 or survey == 'Baseline'")
    assert any(
        "2 of the clusters had no row" in note.text() for note in table_of(frame, **PERIODS, **STATED).notes
    )


@pytest.mark.parametrize("column", ["age", "arm"])
def test_a_column_of_the_baseline_form_needs_fill(column):
    frame = followed().assign(age=lambda rows: 30.0 + rows.id % 17)
    expected = numbers(by_hand(frame), **VISITS, adjust=["age"])
    frame[column] = frame[column].where(frame.visit == "Baseline")
    with pytest.raises(InputError, match="list it under 'fill'"):
        trialrisk.fit(frame, **VISITS, **STATED, adjust=["age"])
    agree(numbers(frame, **VISITS, **STATED, adjust=["age"], fill=[column]), expected)


def test_an_event_that_nobody_had_before_treatment():
    frame = followed()
    frame["y"] = np.where((frame.y == 1) & (frame.visit != "Baseline"), "cured", "ill")
    assert (table_of(frame, **VISITS, **STATED, event="cured")[TERM].values == 0).all()


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"adjust": [TERM]}, "needs 'pre_treatment'"),
        ({"by": TERM, "pre_treatment": []}, "needs 'pre_treatment'"),
        ({"pre_treatment": ["Basline"]}, "Did you mean 'Baseline'"),
        ({"pre_treatment": ["Basline"], "adjust": [TERM]}, "^[^\n]*Did you mean 'Baseline'.$"),
        ({"pre_treatment": list(NAMES)}, "no row is left"),
    ],
)
def test_refusals(keys, error):
    with pytest.raises(InputError, match=error):
        trialrisk.fit(followed(), **VISITS, **keys)


def test_a_value_that_fits_visits_and_periods_is_refused():
    frame = followed(names=(0, 1, 2)).assign(year=lambda rows: rows.visit + rows.id // 100)
    with pytest.raises(InputError, match="fits both"):
        trialrisk.fit(frame, **VISITS, period="year", pre_treatment=[0])
    named = {"recode": {"visit": {0: "Baseline"}}, "visits": ["Baseline", 1, 2]}
    ours = numbers(frame, **VISITS, period="year", **named, **STATED)
    agree(ours, numbers(frame.query("visit > 0"), **VISITS, period="year"))


@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        (0, 3, 6),
        ("Day -7", "Day 7", "Day 14"),
        ("T0", "T1", "T2"),
        ("Pre", "Post"),
        ("baseline_arm_1", "week_4_arm_1"),
        ("Visit 1 (Screening)", "Visit 2", "Visit 3"),
    ],
)
def test_the_warning_reaches_the_result_and_its_advice_is_right(names):
    frame = followed(names=names)
    message = trialrisk.fit(frame, **VISITS).table.message[0]
    advice = yaml.safe_load(re.search(r'set "(pre_treatment: .+?)"', message)[1])
    agree(numbers(frame, **VISITS, **advice), numbers(frame[frame.visit != names[0]], **VISITS))
    assert not doubt(frame, **VISITS, **advice) and not doubt(frame, **VISITS, pre_treatment=[])


def test_signs_in_the_data():
    toenail = {"outcome": "outcome", "event": "moderate or severe", "exposure": "treatment"}
    keys = {"reference": "itraconazole", "cluster": "patientID", "time": "visit"}
    assert "the column 'time'" in doubt(data("toenail"), **toenail, **keys)
    frame = followed(names=(1, 2, 3))
    assert "the column 'VISITNAME'" in doubt(
        frame.assign(VISITNAME=np.array(NAMES)[frame.visit - 1]), **VISITS
    )
    assert "the same outcome" in doubt(frame.assign(y=frame.y.mask(frame.visit == 1, 1)), **VISITS)
    assert "alike there" in doubt(followed(people=1000, names=(1, 2, 3), ratio=0.4), **VISITS)
    by_arm = followed().assign(visit=lambda rows: rows.visit + "_arm_" + (rows.id % 2 + 1).astype(str))
    assert "'Baseline_arm_1', 'Baseline_arm_2'" in doubt(by_arm, **VISITS)
    assert "'survey' seems to start before" in doubt(surveyed(), **PERIODS)


def test_no_false_alarm():
    for seed in range(20):
        assert not doubt(followed(seed, names=(1, 2, 3), before=0), **VISITS)
    assert not doubt(followed(people=1000, names=(0, 1, 2), before=0), **VISITS)
    assert not doubt(followed(people=1000, names=NAMES[1:], ratio=0.4), **VISITS)  # an effect that comes late
    for names in (("Post-baseline 1", "End"), ("Pre-discharge", "Home"), ("Week-4", "Week-8")):
        assert not doubt(followed(names=names), **VISITS)
    assert not doubt(followed(), **VISITS | {"exposure": "visit", "reference": "Baseline"})
    wedge = surveyed()
    wedge["arm"] = np.where(
        (wedge.survey == "Year 2") | ((wedge.survey == "Year 1") & (wedge.village < 9)), "active", "control"
    )
    assert not doubt(wedge, **PERIODS)


@long
def test_the_documented_plan_finds_the_true_ratio():
    rows = pd.concat(
        trialrisk.fit(followed(seed, 400), **VISITS, **STATED, baseline="time").table[:1]
        for seed in range(400)
    )
    assert rows.estimate.mean() == pytest.approx(0.6, abs=0.01)
    assert 0.92 < ((rows.conf_low < 0.6) & (rows.conf_high > 0.6)).mean() < 0.98


def test_imputation_uses_the_term_unasked():
    frame = followed().query("not (id % 3 == 0 and visit != 'Baseline' and visit != 'Week 4')")
    drawn = {"impute": "multiple", "imputations": 5}
    agree(
        numbers(frame, **VISITS, **STATED, **drawn),
        numbers(by_hand(frame), **VISITS, **drawn, auxiliary=["earlier"]),
    )
