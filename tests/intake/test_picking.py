"""A `where` that picks visits: who was due at them, and what is written elsewhere. The data is simulated."""

import numpy as np
import pandas as pd
import pytest
from advised import advice, assert_ratio, said

N, WEEKS = 150, [4, 8, 12]
RANDOM = np.random.default_rng(6)
PEOPLE = pd.DataFrame({"id": range(N), "arm": np.arange(N) % 2, "site": [*"ABC"] * (N // 3)})
PEOPLE = PEOPLE.assign(age=RANDOM.integers(20, 80, N), sex=RANDOM.choice(["F", "M"], N))
DUE = PEOPLE.merge(pd.DataFrame({"week": WEEKS}), how="cross")
CAME = DUE[RANDOM.choice(WEEKS, N, p=[0.1, 0.1, 0.8])[DUE.id] >= DUE.week]
CAME = CAME.assign(y=(RANDOM.random(len(CAME)) < 0.6 - 0.2 * CAME.arm) * 1)
FILLED = DUE.merge(CAME, how="left").fillna(0)
AT_THE_END = FILLED.query("week == 12")
KEYS = {"participant": "id", "impute": "non-event"}
SHORTER = CAME.query("site != 'C' or week < 12")
WITH_OR_WITHOUT_TIME = pytest.mark.parametrize("time", [None, "week"])


@WITH_OR_WITHOUT_TIME
@pytest.mark.parametrize("who", [{}, {"subjects": {"data": PEOPLE, "key": "id"}}])
def test_a_stratum_that_was_not_due_at_the_picked_visit_is_named(time, who):
    keys = KEYS | who | {"time": time, "strata": "site", "where": {"week": 12}}
    text = said(SHORTER, **keys)
    assert "add {site: {not: ['C']}} to 'where'" in text
    assert text.startswith("refused") or not time
    assert "next to no" not in said(SHORTER, **keys | {"impute": "none"})
    shared = {"where": {"week": 12, "site": {"not": ["C"]}}, "strata": None}
    assert_ratio(SHORTER, AT_THE_END.query("site != 'C'"), **keys | shared)
    assert "next to no" not in said(SHORTER, **keys | {"where": {"week": 8}})
    with_rows = DUE.merge(SHORTER, how="left")
    assert "'where' picks" not in said(with_rows, **keys)


@WITH_OR_WITHOUT_TIME
def test_a_cohort_that_was_not_due_at_the_picked_visit_is_named(time):
    frame = SHORTER.rename(columns={"site": "cohort"})
    assert "Those whose 'cohort' is 'C'" in said(frame, time=time, where={"week": 12}, **KEYS)


def test_one_of_the_actual_days_is_no_visit():
    frame = CAME.assign(day=7 * CAME.week + RANDOM.integers(-2, 3, len(CAME))).drop(columns="week")
    text = said(frame, where={"day": 84}, **KEYS)
    assert (
        f"{frame.day.isin([82, 83, 85, 86]).sum()} participants" in text and "'82', '83', '85', '86'" in text
    )
    for window in ([82, 83, 84, 85, 86], {"at_least": 77, "at_most": 91}):
        assert_ratio(frame, AT_THE_END, where={"day": window}, **KEYS)


def test_a_picked_visit_by_another_name_is_named():
    names = "Week " + CAME.week.astype(str) + np.where((CAME.week == 12) & (CAME.id % 5 == 0), " (phone)", "")
    frame = CAME.assign(visit=names).drop(columns="week")
    assert "had one at 'Week 12 (phone)'" in said(frame, where={"visit": "Week 12"}, **KEYS)
    assert_ratio(frame, AT_THE_END, where={"visit": ["Week 12", "Week 12 (phone)"]}, **KEYS)
    others = {"not": ["Week 4", "Week 8", "Week 12 (phone)"]}
    assert "'where' picks" not in said(frame, where={"visit": others}, **KEYS)


@pytest.mark.parametrize("name", ["Early termination", "Exit", "Week 12 unscheduled"])
def test_dropout_and_the_visits_of_those_who_leave_give_no_warning(name):
    leaving = CAME.groupby("id").tail(1).query("week < 12").assign(visit=name)
    frame = pd.concat([CAME.assign(visit="Week " + CAME.week.astype(str)), leaving]).drop(columns="week")
    assert_ratio(frame, AT_THE_END, where={"visit": "Week 12"}, **KEYS)
    assert "next to no" not in said(frame, where={"visit": "Week 12"}, strata="site", adjust=["sex"], **KEYS)


def test_each_arm_may_have_its_own_name_for_the_picked_visit():
    frame = CAME.assign(visit=[f"week_{week}_arm_{arm + 1}" for week, arm in zip(CAME.week, CAME.arm)])
    assert_ratio(frame, AT_THE_END, where={"visit": ["week_12_arm_1", "week_12_arm_2"]}, **KEYS)


WIDE = PEOPLE.join(CAME.pivot(index="id", columns="week", values="y").add_prefix("y"), on="id")
STACKED = KEYS | {"time": "visit", "wide": {"y": {f"Week {week}": f"y{week}" for week in WEEKS}}}


@pytest.mark.parametrize("weeks", [[12], [8], [4, 8]])
def test_wide_imputes_at_the_visits_that_where_keeps(weeks):
    where = {"visit": [f"Week {week}" for week in weeks]}
    assert_ratio(WIDE, FILLED[FILLED.week.isin(weeks)], where=where, **STACKED)


def test_wide_asks_for_the_visits_where_one_between_others_is_left_out():
    keys = STACKED | {"where": {"visit": {"not": "Week 8"}}}
    assert_ratio(WIDE, FILLED.query("week != 8"), **keys, **advice(said(WIDE, **keys), "visits"))


REDCAP = pd.concat([PEOPLE.assign(week=0), CAME[["id", "week", "y"]]])
PICKED = KEYS | {"where": {"week": 12}}


@pytest.mark.parametrize(
    ("column", "keys", "is_refused"),
    [
        ("arm", {}, True),
        ("site", {"strata": "site"}, True),
        ("site", {"cluster": "site"}, True),
        ("age", {"adjust": ["age"]}, False),
        ("sex", {"by": "sex"}, False),
        ("sex", {"where": {"week": 12, "sex": "F"}}, True),
        ("sex", {"where": {"week": 12, "sex": {"not": "M"}}}, False),
    ],
)
def test_a_column_of_the_enrolment_row_is_named_with_fill(column, keys, is_refused):
    text = said(REDCAP, fill=None if column == "arm" else ["arm"], **PICKED | keys)
    assert f"'{column}' is empty in every row" in text and "list it under 'fill'" in text
    assert text.startswith("refused") == is_refused
    assert "is empty in every row" not in said(REDCAP, fill=list({"arm", column}), **PICKED | keys)


def test_fill_then_gives_everyone_who_was_enrolled():
    assert_ratio(REDCAP, AT_THE_END, fill=["arm"], **PICKED)
    women = {"where": {"week": 12, "sex": {"not": "M"}}, "fill": ["arm", "sex"]}
    assert_ratio(REDCAP, AT_THE_END.query("sex == 'F'"), **PICKED | women)


def test_a_condition_that_keeps_the_empty_cells_is_no_slip():
    carried = CAME.groupby("id").tail(1).query("week < 12").assign(week=12, DTYPE="LOCF")
    where = {"week": 12, "DTYPE": {"not": "LOCF"}}
    assert "is empty in every row" not in said(pd.concat([CAME, carried]), where=where, **KEYS)
