"""What `records` and `join` would get wrong in silence. All the data is simulated."""

import numpy as np
import pandas as pd
import pytest
from advised import advice, assert_ratio, said
from helpers import ARMS, first

N = 120
RANDOM = np.random.default_rng(3)
PEOPLE = pd.DataFrame({"id": range(N), "arm": np.arange(N) % 2, "age": RANDOM.integers(20, 80, N)})
BY_ID = {"participant": "id"}
BEFORE = "from before randomisation"


def followed():
    """A baseline and three visits. Ten people never come back, and ten more leave after one visit."""
    frame = PEOPLE.merge(pd.DataFrame({"week": [0, 4, 8, 12]}), how="cross")
    frame = frame.query("week == 0 or id >= 20 or (id >= 10 and week == 4)")
    risk = np.where(frame.week == 0, 0.6, 0.4 - 0.2 * frame.arm)
    return frame.assign(
        y=(RANDOM.random(len(frame)) < risk) * 1,
        visit=frame.week.map({0: "Baseline", 4: "Week 4", 8: "Week 8", 12: "Week 12"}),
        day=np.where(frame.week == 0, 0, 7 * frame.week + RANDOM.integers(-3, 4, len(frame))),
        seq=frame.week + 1,
    )


VISITS = followed()
LATER = VISITS.query("week > 0").groupby("id").y
SIGNS = {
    "visit": VISITS.visit,
    "redcap_event_name": VISITS.visit.str.lower().str.replace(" ", "_") + "_arm_1",
    "EPOCH": VISITS.week.map(lambda week: "TREATMENT" if week else "SCREENING"),
    "week": VISITS.week,
    "ADY": VISITS.day.replace(0, -7),
}


@pytest.mark.parametrize("column", SIGNS)
@pytest.mark.parametrize(
    ("rule", "outcome"),
    [
        ("any", LATER.max().reindex(PEOPLE.id, fill_value=0)),
        ("all", LATER.min()),
        ({"first": "seq"}, LATER.first()),
        ({"last": "seq"}, LATER.last()),
    ],
)
def test_a_baseline_record_is_not_taken_for_the_outcome_in_silence(column, rule, outcome):
    frame, keys = (
        VISITS[["id", "arm", "y", "seq"]].assign(**{column: SIGNS[column]}),
        BY_ID | {"records": rule},
    )
    text = said(frame, **keys)
    assert f"by '{column}'" in text and BEFORE in text
    assert_ratio(frame, PEOPLE.join(outcome, on="id"), **keys, **advice(text, "where"))
    assert BEFORE not in said(frame, pre_treatment=[], **keys)


def test_records_that_no_baseline_decides_give_no_warning():
    assert BEFORE not in said(VISITS.query("id >= 10"), records={"last": "day"}, **BY_ID)
    assert BEFORE not in said(VISITS.query("week > 0"), records="any", **BY_ID)
    events = VISITS.query("week > 0")[["id", "arm", "y", "day"]].assign(term="Rash")
    events.loc[events.index[::30], ["day", "term", "y"]] = 0, "Abnormal cancer screening", 1
    assert BEFORE not in said(events, records="any", **BY_ID)


WINDOWS = "WHEN day <= 42 THEN 4 WHEN day <= 70 THEN 8 ELSE 12 END"


@pytest.mark.parametrize("end", ["first", "last"])
def test_a_window_that_holds_the_baseline_says_so(end):
    frame, keys = VISITS[["id", "arm", "y", "day"]], BY_ID | {"time": "visit", "records": {end: "day"}}
    mixed, truth = {"derive": {"visit": f"CASE {WINDOWS}"}}, VISITS.query("week > 0")
    text = said(frame, **keys, **mixed)
    assert "a level of 'visit' mixes" in text and "pre_treatment: ['4']" not in text
    assert_ratio(frame, truth, **keys, **mixed, **advice(text, "where"))
    apart = {"derive": {"visit": f"CASE WHEN day <= 0 THEN 0 {WINDOWS}"}, "pre_treatment": [0]}
    assert_ratio(frame, truth, **keys, **apart)


def test_the_windows_that_a_refusal_offers_keep_the_baseline_apart():
    frame, keys = VISITS[["id", "arm", "y", "day"]], BY_ID | {"impute": "non-event"}
    text = said(frame, time="day", **keys)
    derive = {"visit": text.split("{visit: ")[1].split("}")[0]}
    due = PEOPLE.merge(pd.DataFrame({"week": [4, 8, 12]}), how="cross").merge(VISITS, how="left")
    due = due.fillna({"y": 0})
    assert_ratio(frame, due, time="visit", derive=derive, **keys, **advice(text, "pre_treatment"))


def in_sites(sizes):
    """Two records of each person, whose ids start again in each site with the same list of arms."""
    people = pd.concat(pd.DataFrame({"site": site, "id": range(size)}) for site, size in enumerate(sizes))
    people = people.assign(arm=people.id % 2, age=RANDOM.integers(20, 80, len(people)))
    frame = people.merge(pd.DataFrame({"seq": [1, 2]}), how="cross")
    return frame.assign(y=(RANDOM.random(len(frame)) < 0.25) * 1)


@pytest.mark.parametrize("sizes", [(40, 40, 40), (100, 10)])
@pytest.mark.parametrize("dropped", [[], ["age"]])
def test_ids_that_start_again_are_not_merged_in_silence(sizes, dropped):
    frame = in_sites(sizes).drop(columns=dropped)
    truth = frame.groupby(["site", "id", "arm"], as_index=False).y.max()
    for keys in ({}, {"strata": "site"}):
        text = said(frame, records="any", **BY_ID, **keys)
        assert advice(text, "participant") == {"participant": ["site", "id"]}
    assert_ratio(frame, truth, records="any", participant=["site", "id"])


def test_people_in_several_places_are_no_sign_of_shared_ids():
    frame = VISITS.query("week > 0")[["id", "arm", "age", "y"]]
    moved = np.where((frame.id % 25 == 0) & frame.id.duplicated(), 0, frame.id % 4)
    for other in (
        frame.assign(hospital=RANDOM.integers(0, 4, len(frame))),
        frame.drop(columns="age").assign(site=moved),
        frame.drop(columns="age").assign(site=RANDOM.choice(["Left arm", "Thigh"], len(frame))),
    ):
        assert "starts again" not in said(other, records="any", **BY_ID)


EVENTS = PEOPLE.loc[PEOPLE.index.repeat(RANDOM.poisson(1.2, N))].reset_index(drop=True)
EVENTS["y"] = (RANDOM.random(len(EVENTS)) < 0.3) * 1
SERIOUS = PEOPLE.assign(y=PEOPLE.id.isin(EVENTS.query("y == 1").id) * 1)
SUBJECTS = {"subjects": {"data": PEOPLE, "key": "id"}, "records": "any"}


@pytest.mark.parametrize("flag", ["Y", "Yes", 1, True])
@pytest.mark.parametrize("has_subjects", [True, False])
def test_a_flag_that_is_blank_for_no_drops_nobody_in_silence(flag, has_subjects):
    frame = EVENTS.assign(y=EVENTS.y.map({1: flag}))
    keys = SUBJECTS if has_subjects else BY_ID | {"records": "any"}
    text, lost = said(frame, **keys), (EVENTS.groupby("id").y.max() == 0).sum()
    assert f"that of {lost} participants is missing" in text and "lists events alone" not in text
    truth = SERIOUS if has_subjects else SERIOUS[SERIOUS.id.isin(EVENTS.id)]
    assert_ratio(frame, truth, **keys, **advice(text, "recode"))


def test_a_derived_flag_is_blank_where_its_source_is():
    frame = EVENTS.assign(ser=EVENTS.y.map({1: "Y"})).drop(columns="y")
    keys = SUBJECTS | {"derive": {"y": "ser = 'Y'"}}
    assert_ratio(frame, SERIOUS, **keys, **advice(said(frame, **keys), "recode"))


def test_a_gap_among_both_answers_is_no_flag():
    frame = EVENTS.assign(y=EVENTS.y.map({1: "Y", 0: "N"}).mask(EVENTS.index % 9 == 0))
    assert "either an event or empty" not in said(frame, **SUBJECTS)


def test_a_file_of_people_under_join_suggests_subjects():
    frame, keys = EVENTS[["id", "y"]], BY_ID | {"records": "any"}
    text = said(frame, join={"data": PEOPLE, "key": "id"}, **keys)
    assert f"an arm to {N - EVENTS.id.nunique()} participants with no record" in text
    assert_ratio(frame, SERIOUS, **SUBJECTS, **BY_ID)
    unrandomised = PEOPLE.assign(arm=PEOPLE.arm.where(PEOPLE.id.isin(EVENTS.id)))
    assert "'subjects'" not in said(frame, join={"data": unrandomised, "key": "id"}, **keys)
    assert "gives an arm" not in said(EVENTS, join={"data": PEOPLE[["id", "age"]], "key": "id"}, **keys)


VILLAGES = pd.DataFrame({"district": np.arange(24) // 6, "village": np.arange(24) % 6})
VILLAGES["arm"] = RANDOM.permutation(24) % 2
CHILDREN = VILLAGES.loc[VILLAGES.index.repeat(10)].assign(y=RANDOM.integers(0, 2, 240))


@pytest.mark.parametrize("names", [["district", "village"], ["lga", "ea"]])
@pytest.mark.parametrize("is_stratified", [False, True])
def test_an_arm_joined_on_two_columns_warns_of_the_coarser_unit(names, is_stratified):
    renamed = dict(zip(["district", "village"], names))
    frame = CHILDREN.drop(columns="arm").rename(columns=renamed).sample(frac=1, random_state=1)
    keys = {"join": {"data": VILLAGES.rename(columns=renamed), "key": names}}
    strata = {"strata": names[0]} if is_stratified else {}
    text = said(frame, **keys, **strata)
    assert "each of the 24 levels" in text
    row = first(frame, **ARMS | keys | advice(text, "cluster"))
    numbered = first(CHILDREN.assign(unit=CHILDREN.index), **ARMS, cluster="unit")
    assert (row.status, row.clusters, row.std_error) == ("ok", 24, pytest.approx(numbered.std_error))


def test_two_places_are_a_sign_only_if_they_decide_the_arm():
    assert "cluster: [district, village]" in said(CHILDREN)
    assert "cluster" not in said(CHILDREN.assign(arm=RANDOM.integers(0, 2, 240)))
    people = in_sites((40, 40)).query("seq == 1").assign(arm=RANDOM.integers(0, 2, 80))
    joined = {"data": people[["site", "id", "arm"]], "key": ["site", "id"]}
    assert "cluster" not in said(people.drop(columns="arm"), join=joined)
