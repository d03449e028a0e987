"""People and their records, against group-bys in pandas and a known truth. All data is simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import ARMS, first, render, write_plan

import trialrisk
from trialrisk import InputError

RANDOM = np.random.default_rng(5)
N = 120
PEOPLE = pd.DataFrame(
    {
        "id": [f"S{number:03}" for number in range(N)],
        "arm": RANDOM.integers(0, 2, N),
        "age": RANDOM.integers(20, 80, N),
        "sex": RANDOM.choice(["F", "M"], N),
        "village": np.arange(N) // 6,
    }
)
SUBJECTS = {"subjects": {"data": PEOPLE, "key": "id"}}
BY_ID = {"participant": "id"}


def numbered(counts, name):
    frame = PEOPLE.loc[PEOPLE.index.repeat(counts)].reset_index(drop=True)
    frame[name] = frame.groupby("id").cumcount() + 1
    return frame.assign(y=RANDOM.integers(0, 2, len(frame))).sample(frac=1, random_state=1)


VISITS = numbered(RANDOM.choice([1, 2, 3], N, p=[0.15, 0.15, 0.7]), "visit")
AT_THE_END = PEOPLE.merge(VISITS.query("visit == 3")[["id", "y"]], how="left")
EVENTS = numbered(RANDOM.poisson(1, N), "AESEQ")
ANY_EVENT = PEOPLE.assign(y=PEOPLE.id.isin(EVENTS.id) * 1)
SENT = numbered(RANDOM.choice([1, 2], N, p=[0.75, 0.25]), "sent")
SENT["sent"] = SENT.sent.map({1: "28 Feb 2024", 2: "1 Mar 2024"})
LATEST = SENT.sort_values("sent").drop_duplicates("id")
PARAMETERS = numbered(2, "PARAMCD").replace({"PARAMCD": {1: "RSP", 2: "PAIN"}})


def assert_same(row, other):
    columns = ["estimate", "std_error", "conf_low", "n", "clusters"]
    assert row[columns].tolist() == pytest.approx(other[columns].tolist(), 1e-7)


def said(frame, **keys):
    try:
        result = trialrisk.fit(frame, **ARMS | keys)
    except InputError as error:
        return f"refused: {error}"
    return " ".join([*result.notes, *result.table.message])


@pytest.mark.parametrize("impute", ["none", "non-event"])
@pytest.mark.parametrize(
    "who",
    [
        BY_ID,
        {"cluster": "id", "time": "visit"},
        {"cluster": "village", "participant": "id"},
        {"subjects": {"data": PEOPLE[["id"]], "key": "id"}},
    ],
)
def test_a_filter_on_the_visit_keeps_the_dropouts(who, impute):
    keys = ARMS | {"impute": impute, "adjust": ["age", "sex"]}
    expected = first(AT_THE_END, cluster="village" if who.get("cluster") == "village" else None, **keys)
    assert_same(first(VISITS, where={"visit": 3}, **who, **keys), expected)


@pytest.mark.parametrize("where", [{"visit": 3, "sex": "F"}, {"sex": "F", "visit": 3}])
def test_a_filter_on_a_trait_says_who_is_in_the_population(where):
    keys = ARMS | {"impute": "event"}
    assert_same(first(VISITS, where=where, **BY_ID, **keys), first(AT_THE_END.query("sex == 'F'"), **keys))


def test_each_outcome_has_its_own_filter():
    outcomes = {"early": {"where": {"visit": 2}}, "late": {"where": {"visit": 3}}}
    table = trialrisk.fit(VISITS, outcomes=outcomes, impute="non-event", **BY_ID, **ARMS).table
    assert set(table.n) == {N}
    assert_same(table.query("outcome == 'late'").iloc[0], first(AT_THE_END, impute="non-event", **ARMS))


def test_the_dropouts_get_no_outcome_from_a_recode_and_screen_failures_no_place():
    failed = pd.DataFrame({"id": ["X1", "X2"], "arm": [9, None], "visit": 1, "y": 0})
    frame, keys = pd.concat([VISITS, failed]), ARMS | BY_ID | {"where": {"visit": 3}}
    assert_same(first(frame, recode={"y": {"": 0}}, **keys), first(AT_THE_END, **ARMS))
    assert_same(first(frame, impute="event", **keys), first(AT_THE_END, impute="event", **ARMS))


def test_a_crossover_lends_no_arm_to_another_period():
    frame = VISITS.query("visit < 3").assign(arm=lambda rows: (rows.arm + rows.visit) % 2)
    keys = ARMS | {"impute": "event"}
    assert_same(first(frame, where={"visit": 2}, **BY_ID, **keys), first(frame.query("visit == 2"), **keys))
    assert "no outcome is imputed for them" in said(frame, where={"visit": 2}, **BY_ID)


def test_a_slip_in_a_trait_is_pointed_out():
    frame = VISITS.copy()
    frame.loc[frame.query("sex == 'F' and visit == 3").index[0], "sex"] = "M"
    assert "'sex' changes within some people" in said(frame, where={"sex": "F"}, time="visit", **BY_ID)
    assert "changes within" not in said(VISITS, where={"visit": 3}, **BY_ID)


def test_a_filter_that_loses_people_whom_the_plan_does_not_name():
    assert "Set 'participant: id'" in said(VISITS, where={"visit": 3})
    assert "participant: id" not in said(VISITS, where={"visit": 1, "sex": "F"})


@pytest.mark.parametrize("rule", ["any", "all"])
def test_any_and_all_follow_the_logic_of_sql(rule):
    frame = VISITS.assign(y=VISITS.y.mask(np.arange(len(VISITS)) % 7 == 0))
    outcome = frame.y.astype("boolean").groupby(frame.id).agg(rule, skipna=False).astype(float)
    keys = ARMS | {"adjust": "age"}
    assert_same(first(frame, records=rule, **BY_ID, **keys), first(PEOPLE.join(outcome, on="id"), **keys))


def test_a_file_of_events():
    events = EVENTS[["id", "AESEQ"]].assign(y="Y", grade=EVENTS.y + 2)
    keys = ARMS | {"method": "mantel-haenszel", "strata": "sex"}
    assert_same(first(events, records="any", **SUBJECTS, **BY_ID, **keys), first(ANY_EVENT, **keys))
    severe = PEOPLE.assign(y=PEOPLE.id.isin(events.query("grade == 3").id) * 1)
    assert_same(first(events, records="any", where={"grade": 3}, **SUBJECTS, **keys), first(severe, **keys))
    assert "give everyone who was randomised" in said(EVENTS.assign(y=1), records="any", **BY_ID)


def test_one_record_of_each_visit():
    frame = pd.concat([VISITS.assign(form=1), VISITS[:40].assign(form=2, y=1 - VISITS.y)])
    keys = ARMS | BY_ID | {"time": "visit", "correlation": "exchangeable"}
    assert_same(first(frame, records={"first": "form"}, **keys), first(VISITS, **keys))
    most = frame.groupby(["id", "arm", "visit"], as_index=False).y.max()
    assert_same(first(frame, records="any", **keys), first(most, **keys))


def test_the_last_record_by_date():
    assert_same(first(SENT, records={"last": "sent"}, **BY_ID, **ARMS), first(LATEST, **ARMS))


@pytest.mark.parametrize(("sent", "fault"), [("1 Mar 2024", "is the same in"), (None, "is empty in")])
def test_a_tie_or_a_gap_matters_only_if_the_outcomes_differ(sent, fault):
    again, keys = LATEST[:1].assign(sent=sent), BY_ID | {"records": {"last": "sent"}}
    assert_same(first(pd.concat([LATEST, again]), **keys, **ARMS), first(LATEST, **ARMS))
    assert fault in said(pd.concat([LATEST, again.assign(y=1 - again.y)]), **keys)


def test_records_that_disagree():
    keys, frame = BY_ID | {"records": "any"}, VISITS.assign(age=VISITS.age + VISITS.visit)
    assert not said(frame, **keys).startswith("refused")
    assert "disagree on 'age'" in said(frame, adjust="age", **keys)
    assert "chosen record" in said(frame, adjust="age", **keys | {"records": {"first": "visit"}})
    assert "disagree on 'arm'" in said(VISITS.assign(arm=VISITS.visit % 2), **keys)
    assert "Set 'participant'" in said(VISITS, records="any", cluster="village")


@pytest.mark.parametrize("who", [{}, BY_ID, {"cluster": "id"}, SUBJECTS, SUBJECTS | {"cluster": "village"}])
def test_a_parameter_is_named(who):
    assert "'where: {PARAMCD: VALUE}'" in said(PARAMETERS, **who)
    expected = first(PARAMETERS.query("PARAMCD == 'RSP'"), cluster=who.get("cluster"), **ARMS)
    assert_same(first(PARAMETERS, where={"PARAMCD": "RSP"}, **who, **ARMS), expected)


def test_a_parameter_at_each_visit_is_not_taken_for_a_part_of_the_id():
    text = said(pd.concat([VISITS.assign(PARAMCD=code) for code in "AB"]), cluster="id", time="visit")
    assert "'where: {PARAMCD: VALUE}'" in text and "afresh" not in text


def test_the_advice_on_events_and_on_forms_sent_twice():
    events = EVENTS[["id", "AESEQ"]].assign(y=1)
    assert "set 'records: any'" in said(events, **SUBJECTS)
    for impute in ("none", "non-event"):
        text = said(events, time="AESEQ", impute=impute, **SUBJECTS, **BY_ID)
        assert "remove 'time' and set 'records: any'" in text
    for text in (said(SENT), said(SENT, cluster="id")):
        assert "'records: {last: sent}' and 'participant: id'" in text and "cluster: id" not in text
    other = PARAMETERS.rename(columns={"id": "USUBJID", "PARAMCD": "what"})
    assert "'what' tells them apart" in said(other, cluster="village")


def test_no_false_alarm():
    within = AT_THE_END.assign(id=np.arange(N) % 6, arm=AT_THE_END.village % 2)
    in_sites = within.rename(columns={"village": "site"}).assign(arm=np.arange(N) % 2)[
        ["id", "site", "arm", "y"]
    ]
    counts = VISITS.groupby(["village", "arm"], as_index=False).y.agg(["sum", "size"]).assign(id=1)
    for frame, keys in (
        (within, {"cluster": "village"}),
        (within.assign(id=within.village).drop(columns="village"), {"cluster": "id"}),
        (in_sites, {}),
        (counts, {"outcome": "sum", "trials": "size"}),
        (VISITS, BY_ID),
        (PARAMETERS.assign(arm=(PARAMETERS.PARAMCD == "RSP") * 1).drop(columns="PARAMCD"), BY_ID),
        (VISITS, {"cluster": "id"}),
        (VISITS, {"cluster": "id", "time": "visit"}),
    ):
        text = said(frame, **keys)
        assert not text.startswith("refused") and "records" not in text


def test_a_known_risk_ratio_with_dropouts_counted_as_failures():
    random, n = np.random.default_rng(1), 6000
    arm = np.arange(n) % 2
    stays, cured = random.random(n) < np.where(arm, 0.6, 0.9), random.random(n) < 0.5
    people = pd.DataFrame({"id": np.arange(n), "arm": arm, "y": cured * 1})
    frame = pd.concat([people.assign(visit=1), people[stays].assign(visit=2)])
    row = first(frame, where={"visit": 2}, impute="non-event", **BY_ID, **ARMS)
    assert row.conf_low < 0.6 / 0.9 < row.conf_high < 0.8


def test_the_flow_and_the_rows_set_aside(tmp_path):
    study = ARMS | BY_ID | {"where": {"visit": [2, 3]}, "records": {"last": "visit"}, "analyses": {"a": {}}}
    render(write_plan(tmp_path, VISITS, study), tmp_path, leave_out=["tables", "word", "figures", "render"])
    reasons = pd.read_csv(next(tmp_path.glob("results/**/set_aside.csv"))).set_index("row").reason
    rows = VISITS.assign(row=np.arange(len(VISITS)) + 2, last=VISITS.groupby("id").visit.transform("max"))
    assert sorted(reasons.index) == rows.query("visit == 1 or visit < last").row.tolist()
    combined, lost = rows.query("visit == 2 and last == 3").row, rows.query("last == 1").row
    assert reasons.index[reasons.str.contains("combined")].tolist() == combined.tolist()
    assert reasons.index[reasons.str.contains("no record left")].tolist() == lost.tolist()
    described = json.loads(next(tmp_path.glob("results/**/description.json")).read_text())
    flow = described["flow"]
    assert (flow["combined"], flow["no_record"]) == (len(combined), len(lost))
    assert flow["allocated"]["people"] == PEOPLE.arm.value_counts().sort_index().tolist()
    assert not described["design"]["clustered"]
