"""Nobody is imputed at a visit that they were not due at. All the data is simulated."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ARMS, render, write_plan

import trialrisk
from trialrisk import InputError

KEYS = ARMS | {"cluster": "id", "time": "week"}
FILLED = {"impute": "non-event"}
NEED_A_SCHEDULE = [FILLED, {"impute": "multiple"}, {"impute": "reference"}, {"method": "weighted-gee"}]
WEEKS = [4, 8, 12, 16]


def trial(people=80, leave=0.1, miss=0.05, seed=1):
    """Four visits. After the first, people leave, and miss single visits, at these rates."""
    rng = np.random.default_rng(seed)
    person, visit = np.indices((people, len(WEEKS)))
    stays = np.cumprod((rng.random(visit.shape) > leave) | (visit == 0), axis=1) > 0
    came = stays & ((rng.random(visit.shape) > miss) | (visit == 0))
    frame = pd.DataFrame({"id": person[came], "week": np.array(WEEKS)[visit[came]]})
    frame = frame.assign(arm=frame.id % 2, group=frame.id // 2 % 2)
    return frame.assign(y=(rng.random(len(frame)) < 0.6 - 0.2 * frame.arm) * 1)


def with_days(frame, jitter=(-3, -2, -1, 0, 1, 2, 3)):
    return frame.assign(day=7 * frame.week + np.random.default_rng(2).choice(jitter, len(frame)))


def refusal(frame, **keys):
    with pytest.raises(InputError) as error:
        trialrisk.fit(frame, **KEYS | FILLED | keys)
    return str(error.value)


def advice(text):
    return yaml.load(re.search(r"(where|recode): \{.*\}", text)[0], yaml.BaseLoader)


def assert_filled_as(frame, due, **keys):
    """The fit counts events out of everyone at every visit that `due` has, and has no warning."""
    row = trialrisk.fit(frame, **KEYS | FILLED | keys).table.iloc[0]
    risk = due.groupby("arm").y.sum() / due.groupby("arm").id.nunique()
    assert [row.estimate, row.n] == pytest.approx([risk[1] / risk[0], due.id.nunique() * due.week.nunique()])
    assert row.status == "ok", row.message


@pytest.mark.parametrize("people", [10, 30, 1000])
@pytest.mark.parametrize("jitter", [range(-3, 4), (0, 1), (*[0] * 8, -1, 2)])
@pytest.mark.parametrize("as_date", [False, True])
def test_actual_days_and_dates_are_refused(people, jitter, as_date):
    frame = with_days(trial(people), jitter)
    if as_date:
        frame["day"] = (pd.Timestamp("2021-12-01") + pd.to_timedelta(frame.day, "D")).dt.strftime("%d%b%Y")
    for keys in NEED_A_SCHEDULE:
        assert "column of the scheduled visits" in refusal(frame, time="day", **{"impute": "none"} | keys)


def test_the_windows_that_the_message_offers_give_the_right_number():
    due = trial().query("week < 16")
    frame = with_days(due)
    example = yaml.safe_load(re.search(r"\{visit: .*END\}", refusal(frame, time="day"))[0])
    twice = pd.concat([frame, frame[::9].assign(day=frame.day + 4, y=1 - frame.y)])
    assert_filled_as(twice, due, time="visit", derive=example, records={"first": "day"})


def test_listing_every_day_does_not_make_a_schedule():
    frame = with_days(trial())
    assert "actual days" in refusal(frame, time="day", visits=sorted(set(frame.day)))
    assert "on another day" in refusal(frame, time="day", visits=[28, 56, 84, 112])


def test_a_diary_that_few_keep_is_settled_by_visits():
    rng = np.random.default_rng(3)
    person, day = np.nonzero(rng.random((60, 40)) < 0.25)
    frame = pd.DataFrame(
        {"id": person, "week": day + 1, "arm": person % 2, "y": rng.integers(0, 2, len(day))}
    )
    assert "list them in 'visits'" in refusal(frame)
    assert_filled_as(frame, frame, visits=list(range(1, 41)))


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize("people", [12, 80])
def test_each_arm_has_its_own_names(people, stated):
    due = trial(people)
    frame = due.assign(week=[f"week_{week}_arm_{arm + 1}" for week, arm in zip(due.week, due.arm)])
    listed = {"visits": [f"week_{week}_arm_{arm}" for week in WEEKS for arm in (1, 2)]} if stated else {}
    for keys in NEED_A_SCHEDULE:
        said = refusal(frame, **{"impute": "none"} | keys, **listed)
    if people > 12:
        assert_filled_as(frame, due, **advice(said))


@pytest.mark.parametrize(("key", "column"), [({}, "arm"), ({"strata": "group"}, "group")])
@pytest.mark.parametrize("week", [4, 8, 16])
def test_a_visit_that_one_arm_or_stratum_lacks(key, column, week):
    frame = trial(200).query(f"{column} == 0 or week != {week}")
    for keys in NEED_A_SCHEDULE:
        if column == "arm" and keys.get("impute") in ("non-event", "multiple"):
            assert trialrisk.fit(frame, **KEYS | keys).table.status[0] == "not_estimable"
        else:
            said = refusal(frame, **{"impute": "none"} | key | keys)
            assert f"'{column}' is '1' have next to no row at '{week}'" in said
    shared = frame.query(f"week != {week}")
    if week > 4:
        assert_filled_as(frame, shared, where={"week": {"not": week}})


def test_a_stratum_that_was_due_is_imputed_with_a_warning():
    frame = trial().query("group == 0 or week < 16")
    row = trialrisk.fit(frame, **KEYS | FILLED, strata="group", visits=WEEKS).table.iloc[0]
    assert row.n == 320 and "'group' is '1' have next to no known outcome at '16'" in row.message


@pytest.mark.parametrize(("column", "week"), [("group", 8), ("cohort", 16)])
@pytest.mark.parametrize("keys", [FILLED, {"method": "weighted-gee"}])
def test_a_cohort_that_the_plan_does_not_name(column, week, keys):
    frame = trial().query(f"group == 0 or week != {week}").rename(columns={"group": column})
    assert f"'{column}' is '1'" in trialrisk.fit(frame, **KEYS | keys).table.message[0]
    assert trialrisk.fit(frame, **KEYS).table.status[0] == "ok"


def test_cohorts_with_no_column_to_tell_them_apart():
    frame = trial().query("week != 8 + 4 * group").drop(columns="group")
    assert re.search("nobody has both '(8|12)' and '(8|12)'", refusal(frame))


@pytest.mark.parametrize("name", ["UNSCHEDULED 2.1", "early_termination_arm_1", "ET", 99, 2.1])
def test_an_extra_visit_that_many_have(name):
    due = trial()
    due["week"] = "Week " + due.week.astype(str) if isinstance(name, str) else due.week // 4
    frame = pd.concat([due, due.drop_duplicates("id")[:30].assign(week=name)])
    assert_filled_as(frame, due, **advice(refusal(frame)))


def test_a_visit_for_those_who_leave_whatever_its_name():
    due = trial(leave=0.2, miss=0)
    left = due.groupby("id").last().reset_index().query("week < 16")
    frame = pd.concat([due, left.assign(week=20)])
    for keys in ({}, {"visits": [*WEEKS, 20]}):
        assert "those who leave early" in refusal(frame, **keys)
    assert_filled_as(frame, due, where={"week": {"not": 20}})


@pytest.mark.parametrize(("leave", "miss"), [(0.6, 0), (0.3, 0.3), (0, 0.5)])
@pytest.mark.parametrize("people", [60, 600])
def test_heavy_dropout_is_no_alarm(people, leave, miss):
    for seed in range(5):
        frame = trial(people, leave, miss, seed)
        frame["completed"] = frame.groupby("id").week.transform("max") == 16
        result = trialrisk.fit(frame, **KEYS | FILLED, strata="group")
        assert result.table.n[0] == people * frame.week.nunique()
        assert "next to no" not in result.table.message[0]


def test_a_report_says_why_it_has_no_extreme_cases(tmp_path):
    frame = with_days(trial(), (0, 1, 2))
    plan = write_plan(tmp_path, frame, KEYS | {"time": "day", "analyses": {"primary": {}}})
    render(plan, tmp_path, leave_out=["tables", "word"])
    page = (tmp_path / "reports/trial/report.html").read_text()
    assert "not known who was due at which visit" in page and "actual days or dates" in page
