"""Dates and texts that stand for a missing value, where a plan computes with them. The data is simulated."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from advised import advice, assert_ratio, said
from helpers import ARMS, write_plan

from trialrisk.intake.values.far_dates import far_dates
from trialrisk.pipeline.planning import check_plan

N = 120
RANDOM = np.random.default_rng(4)
ARM = np.arange(N) % 2
START = pd.Timestamp("2021-01-13") + pd.to_timedelta(RANDOM.integers(0, 300, N), "D")
DAYS, DIED = RANDOM.integers(1, 60, N), RANDOM.random(N) < 0.6
DEAD = {"derive": {"y": "died IS NOT NULL AND died <= start + 28"}}


def deaths(placeholder, spelling="%Y-%m-%d"):
    died = (START + pd.to_timedelta(DAYS, "D")).strftime(spelling)
    return pd.DataFrame({"arm": ARM, "start": START, "died": np.where(DIED, died, placeholder)})


@pytest.mark.parametrize(
    ("placeholder", "spelling"),
    [
        ("1900-01-01", "%Y-%m-%d"),
        ("2995-01-01", "%Y-%m-%d"),
        ("1911-11-11", "%Y-%m-%d"),
        ("30/12/1899", "%d/%m/%Y"),
        ("01JAN1960", "%d%b%Y"),
    ],
)
def test_a_placeholder_date_is_named(placeholder, spelling):
    frame = deaths(placeholder, spelling)
    text, truth = said(frame, **DEAD), pd.DataFrame({"arm": ARM, "y": DIED & (DAYS <= 28)})
    assert f"'{placeholder}'" in text and "placeholder" in text
    assert_ratio(frame, truth, **DEAD, **advice(text, "missing"))
    assert "placeholder" not in said(frame, **DEAD, **advice(text, "missing"))
    assert "placeholder" not in said(frame, **DEAD, recode={"died": {placeholder: placeholder}})


def test_a_placeholder_in_a_column_of_timestamps_is_named():
    frame = deaths("1900-01-01").astype({"died": "datetime64[s]"})
    truth = pd.DataFrame({"arm": ARM, "y": DIED & (DAYS <= 28)})
    assert_ratio(frame, truth, **DEAD, **advice(said(frame, **DEAD), "missing"))


def test_a_placeholder_beyond_the_calendar_is_cited_in_the_refusal():
    assert "but also '9999-12-31'" in said(deaths("9999-12-31"), **DEAD)


def test_a_placeholder_that_the_expression_names_is_no_surprise():
    derive = {"y": "died <> DATE '1900-01-01' AND died <= start + 28"}
    assert "placeholder" not in said(deaths("1900-01-01"), derive=derive)


def test_a_range_and_the_order_of_records_name_a_placeholder_too():
    frame = deaths("2995-01-01").assign(y=DAYS % 2, id=range(N))
    assert "placeholder" in said(frame, where={"died": {"at_least": "2021-03-01"}})
    assert "placeholder" in said(frame, participant="id", records={"last": "died"})


@pytest.mark.parametrize("size", [2, 5, 30, 1000])
def test_ordinary_dates_are_no_placeholders(size):
    random, today = np.random.default_rng(size), np.datetime64("2021-06-01")
    for _ in range(50):
        born = today - (365 * random.uniform(18, 100, size)).astype(int)
        diagnosed = today - (365 * random.exponential(5, size)).astype(int)
        for dates in (born, diagnosed, born.astype("M8[Y]") if size > 5 else born):
            assert not far_dates(np.unique(dates).astype("M8[us]")).any()


ANSWERS = RANDOM.choice([1, 2, 8], N, p=[0.4, 0.45, 0.15])
KNOWN = pd.DataFrame({"arm": ARM, "y": pd.Series(ANSWERS).map({1: 1, 2: 0})})
STROKE = {"derive": {"y": "st = 'Yes'"}}


def answers(other):
    return pd.DataFrame({"arm": ARM, "st": pd.Series(ANSWERS).map({1: "Yes", 2: "No", 8: other})})


@pytest.mark.parametrize("mark", ["##USER_MISSING_99##", "---", "?", "-99", "Don't know", "Unknown"])
def test_a_mark_does_not_become_no_event_in_silence(mark):
    text = said(answers(mark), **STROKE)
    assert "used as a value in derive.y" in text
    assert_ratio(answers(mark), KNOWN, **STROKE, **advice(text, "missing"))


def test_a_label_that_is_no_answer_is_named(tmp_path):
    labels = {"st": {1: "Yes", 2: "No", 8: "Don't know"}}
    frame = pd.DataFrame({"arm": ARM, "st": ANSWERS})
    pyreadstat.write_sav(frame, tmp_path / "t.sav", variable_value_labels=labels)
    keys = ARMS | {"data": "t.sav", "derive": {"y": "LABEL(st) = 'Yes'"}, "analyses": {"a": {}}}

    def checked(**more):
        found = check_plan(write_plan(tmp_path, None, keys | more))
        return " ".join(note.text() for note in found.findings["trial"].notes), found.cleaned["trial"]

    text, table = checked(**advice(checked()[0], "missing"))
    np.testing.assert_array_equal(table["y"].values, KNOWN.y)
    assert "looks like a mark" not in text


@pytest.mark.parametrize(
    ("other", "expression"),
    [
        ("Possibly", "st = 'Yes'"),
        ("Fall of unknown cause", "st = 'Yes'"),
        ("Unknown", "st IN ('Yes', 'Unknown')"),
        ("---", "NULLIF(st, '---') = 'Yes'"),
        ("---", "CASE WHEN st = 'Yes' THEN 1 WHEN st = 'No' THEN 0 END"),
    ],
)
def test_an_answer_or_a_mark_that_was_thought_of_gives_no_warning(other, expression):
    assert "looks like a mark" not in said(answers(other), derive={"y": expression})
