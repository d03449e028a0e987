"""The analysis data as the plan derives it, against the same derivation in pandas. All data is simulated."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import ARMS, data_path, first, fit_file, read_table, render, simulated, write_plan

import trialrisk
from trialrisk import InputError
from trialrisk.pipeline.planning import check_plan

TRIAL = simulated(11, 60)
PEOPLE = TRIAL.drop_duplicates("id").reset_index(drop=True)
VISITS = ARMS | {"cluster": "id", "time": "visit"}


def assert_same(row, other):
    assert [row.coefficient, row.std_error] == pytest.approx([other.coefficient, other.std_error], 1e-8)


def notes(frame, **keys):
    return " ".join(trialrisk.fit(frame, **keys).notes)


def labelled(folder, frame, **labels):
    pyreadstat.write_dta(frame, str(folder / "trial.dta"), variable_value_labels=labels)
    return folder / "trial.dta"


def stored_as(folder, how):
    """A column `c` with a special value where the id is even, and what a plan may call that value."""
    even = TRIAL.id % 2 == 0
    if how in ("code", "label"):
        path = labelled(folder, TRIAL.assign(c=np.where(even, 7, 3)), c={7: "Seven", 3: "Three"})
        return path, "7.0" if how == "code" else "Seven"
    if how == "32 bits":
        TRIAL.assign(c=np.where(even, 99.9, 3).astype("f4")).to_stata(folder / "trial.dta", write_index=False)
        return folder / "trial.dta", "99.9"
    cell, typed = {"comma": ("99,9", "99.9"), "1.0": ("1.0", "1"), "exported float": ("99.90000153", "99.9")}[
        how
    ]
    TRIAL.assign(c=np.where(even, cell, "3")).to_csv(folder / "trial.csv", sep=";", index=False)
    return folder / "trial.csv", typed


@pytest.mark.parametrize("how", ["code", "label", "32 bits", "comma", "1.0", "exported float"])
@pytest.mark.parametrize("key", ["event", "reference", "where", "missing", "recode", "labels"])
def test_every_key_finds_a_value_in_the_same_way(tmp_path, key, how):
    path, value = stored_as(tmp_path, how)
    even = int((TRIAL.id % 2 == 0).sum())
    if key == "event":
        found = read_table(path, outcome="c", event=value, exposure="x")["c"].values.sum()
    elif key == "reference":
        found = (read_table(path, outcome="y", exposure="c", reference=value).arms()[0] == 0).sum()
    elif key == "where":
        found = len(read_table(path, outcome="y", exposure="x", where={"c": value}))
    elif key == "missing":
        found = read_table(path, missing={"c": [value]}, **ARMS)["c"].missing().sum()
    elif key == "recode":
        found = (read_table(path, recode={"c": {value: 1000}}, **ARMS)["c"].values == 1000).sum()
    else:
        study = {"data": path.name, "outcome": "y", "exposure": "c", "reference": 3, "analyses": {"a": {}}}
        plan = write_plan(tmp_path, None, study | {"labels": {"c": {value: "Special"}}})
        html = render(plan, tmp_path, leave_out=["tables"]) / "reports/trial/report.html"
        found = even * ("Special versus" in html.read_text())
    assert found == even


@pytest.mark.parametrize(
    ("recode", "reference"), [({1: 0, 2: 1}, "Control"), ({1: 0, 2: 1}, 0), ({"Control": "Usual"}, "Usual")]
)
def test_labels_go_with_their_cells(tmp_path, recode, reference):
    path = labelled(tmp_path, TRIAL.assign(arm=TRIAL.arm + 1), arm={1: "Control", 2: "Active"})
    row = fit_file(path, outcome="y", exposure="arm", reference=reference, recode={"arm": recode})[0]
    assert row.term == "arm[Active]"
    assert_same(row, first(TRIAL, **ARMS))


def test_a_recode_to_a_label_joins_that_level(tmp_path):
    frame = TRIAL.assign(y=TRIAL.y.mask((TRIAL.index % 5 == 0) & (TRIAL.y == 0), 9))
    path = labelled(tmp_path, frame, y={0: "No", 1: "Yes", 9: "Unknown"})
    assert_same(fit_file(path, recode={"y": {"Unknown": "No"}}, **ARMS)[0], first(TRIAL, **ARMS))


def test_a_code_that_the_file_declares_missing_can_be_recoded(tmp_path):
    frame = TRIAL.assign(y=TRIAL.y.mask((TRIAL.index % 5 == 0) & (TRIAL.y == 0), 9))
    pyreadstat.write_sav(frame, str(tmp_path / "trial.sav"), missing_ranges={"y": [9]})
    assert_same(fit_file(tmp_path / "trial.sav", recode={"y": {9: 0}}, **ARMS)[0], first(TRIAL, **ARMS))


@pytest.mark.parametrize("empty", ["", ".", "NA"])
def test_an_empty_cell_however_it_was_written(tmp_path, empty):
    TRIAL.assign(y=TRIAL.y.map({1: "Y", 0: empty})).to_csv(tmp_path / "trial.csv", index=False)
    assert_same(fit_file(tmp_path / "trial.csv", recode={"y": {"": "N"}}, **ARMS)[0], first(TRIAL, **ARMS))


def test_where_takes_a_value_after_recode_or_before_it():
    keys, expected = ARMS | {"recode": {"site": {"a": "north", "b": "north"}}}, TRIAL.query("site != 'c'")
    for where in ("north", ["a", "b"], {"not": "c"}):
        assert_same(first(TRIAL, where={"site": where}, **keys), first(expected, **ARMS))


def test_codes_of_the_source_columns_of_wide():
    frame = TRIAL.pivot(index=["id", "arm"], columns="visit", values="y").add_prefix("y").reset_index()
    frame = frame.assign(y1=frame.y1.fillna(9), y2=frame.y2 + 1)
    keys = {
        "wide": {"y": {visit: f"y{visit}" for visit in range(4)}},
        "missing": {"y1": 9},
        "recode": {"y2": {1: 0, 2: 1}},
    }
    assert_same(first(frame, **keys, **VISITS), first(TRIAL, **VISITS))
    assert "no effect" not in notes(frame, **keys, **VISITS)


@pytest.mark.parametrize(
    ("event", "events"),
    [
        ({"at_least": 0.3}, [3, 4]),
        ({"above": 0.3}, [4]),
        ({"at_most": 0.3}, [0, 1, 2, 3]),
        ({"below": 0.3}, [0, 1, 2]),
        ({"above": 0, "at_most": 0.2}, [1, 2]),
        ([0.1, 0.4], [1, 4]),
    ],
)
@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_an_event_from_a_score(event, events, kind):
    tenths = pd.Series(np.random.default_rng(0).integers(0, 5, len(TRIAL))).mask(TRIAL.index % 11 == 0)
    expected = TRIAL.assign(y=tenths.isin(events).astype(float).mask(tenths.isna()))
    assert_same(
        first(TRIAL.assign(y=(tenths / 10).astype(kind)), event=event, **ARMS), first(expected, **ARMS)
    )


@pytest.mark.parametrize(
    ("event", "message"),
    [({}, "give one of"), ({"at_lest": 1}, "Did you mean 'at_least'"), (["x"], "none of")],
)
def test_a_faulty_event(event, message):
    with pytest.raises(InputError, match=message):
        first(TRIAL, event=event, **ARMS)


@pytest.mark.parametrize("cluster", [None, "id"])
def test_a_frequency_stands_for_its_rows(cluster):
    frame = TRIAL.assign(y=TRIAL.y.map({0: "well", 1: "ill"}))
    table = frame.groupby(["arm", "site", "y", *filter(None, [cluster])], as_index=False).size()
    table = pd.concat([table, table[:1].assign(size=0)])
    keys = ARMS | {"event": "ill", "cluster": cluster, "adjust": "site"}
    row = first(table, frequency="size", **keys)
    assert_same(row, first(frame, **keys))
    assert (row.n, row.status) == (len(frame), "ok")


def test_a_frequency_of_a_course_of_visits():
    full = simulated(1, 200, visits=3, gaps=0)
    courses = full.pivot(index=["id", "arm"], columns="visit", values="y").add_prefix("y").reset_index()
    courses = (
        courses.groupby(["arm", "y0", "y1", "y2"], as_index=False).size().rename_axis("id").reset_index()
    )
    keys = VISITS | {"correlation": "ar1"}
    row = first(courses, wide={"y": {visit: f"y{visit}" for visit in range(3)}}, frequency="size", **keys)
    assert_same(row, first(full, **keys))


def test_fill_comes_before_where():
    frame = TRIAL.assign(x=TRIAL.groupby("id").x.transform("first"))
    once = frame.assign(**{name: frame[name].mask(frame.id.duplicated()) for name in ("arm", "x")})
    keys = ARMS | {"cluster": "id", "adjust": "x", "where": {"visit": [2, 3]}}
    assert_same(first(once.sample(frac=1, random_state=0), fill=["arm", "x"], **keys), first(frame, **keys))
    with pytest.raises(InputError, match=r"fill: 'x' has two values for one id.*rows 1, 2"):
        first(TRIAL, fill="x", **keys)


def test_subjects_define_the_population_and_lend_their_columns():
    subjects = PEOPLE[["id", "arm", "x"]].assign(itt=np.where(PEOPLE.id < 50, "Y", "N"))
    records = TRIAL[["id", "visit", "y", "x"]]
    keys = ARMS | {
        "adjust": "x",
        "where": {"visit": 3},
        "subjects": {"data": subjects, "key": "id", "where": {"itt": "Y"}},
    }
    merged = subjects.query("itt == 'Y'").merge(records.query("visit == 3").drop(columns="x"), how="left")
    result = trialrisk.fit(records, **keys)
    assert_same(result.table.iloc[0], first(merged, adjust="x", **ARMS))
    said = " ".join(result.notes)
    assert f"missing for {merged.y.isna().sum()} participants" in said and "x: the two files disagree" in said
    assert result.table.status[0] == "ok"
    with pytest.raises(InputError, match="would count more than once"):
        first(records, **keys | {"where": None})


def test_a_filter_on_a_column_of_subjects_narrows_the_population():
    keys = ARMS | {
        "subjects": {"data": PEOPLE[["id", "arm", "site"]], "key": "id"},
        "where": {"site": ["a", "b"]},
    }
    assert "no record" not in notes(PEOPLE[["id", "y"]], **keys)
    assert "no record" in notes(PEOPLE[["id", "y"]][9:], **keys)
    keys["subjects"]["data"] = PEOPLE[["id", "arm"]]
    assert "stay in the population" in notes(PEOPLE[["id", "y", "site"]], **keys)
    assert "no record" not in notes(PEOPLE[["id", "y", "site"]], fill="site", **keys)
    assert "not known for 3 participants" in notes(PEOPLE[["id", "y", "site"]][3:], fill="site", **keys)


def test_faults_in_subjects():
    subjects = {"data": PEOPLE[["id", "arm"]], "key": "id"}
    assert "1 record whose key is not in" in notes(
        PEOPLE[["id", "y"]], subjects=subjects | {"data": PEOPLE[1:]}, **ARMS
    )
    with pytest.raises(InputError, match="lists one person twice"):
        first(PEOPLE, subjects=subjects | {"data": TRIAL}, **ARMS)
    with pytest.raises(InputError, match="in 'subjects', there is no column 'ID2'"):
        first(PEOPLE, subjects=subjects | {"key": "ID2"}, **ARMS)


def test_the_pilot_study_and_its_derivation_table(tmp_path):
    study = {
        "data": str(data_path("adcibc.json")),
        "outcome": "AVAL",
        "event": {"at_most": 4},
        "exposure": "TRT01P",
        "reference": "Placebo",
        "where": {"AVISIT": "Week 24", "ANL01FL": "Y", "DTYPE": ""},
        "analyses": {"a": {}},
        "subjects": {"data": str(data_path("adsl.json")), "key": "USUBJID", "where": {"ITTFL": "Y"}},
    }
    plan = write_plan(tmp_path, None, study)
    assert not [note for note in check_plan(plan).findings["trial"].notes if note.is_warning]
    table = pd.read_csv(render(plan, tmp_path) / "reports/trial/tables/derivation.csv").dropna()
    assert table.groupby("Became").Rows.sum()[["missing", "Placebo"]].tolist() == [254 - 153, 86]
    assert set(table.query("Became == 'event'")["Value in the file"]) == {"2", "3", "4"}


def test_a_swap_of_labelled_codes_is_asked_about(tmp_path):
    path = labelled(tmp_path, TRIAL.assign(arm=2 - TRIAL.arm), arm={1: "Control", 2: "Active"})
    keys = {"outcome": "y", "exposure": "arm", "reference": "Control"}
    with pytest.raises(InputError, match=r"write \{1: Active, 2: Control\}"):
        read_table(path, recode={"arm": {1: 2, 2: 1}}, **keys)
    assert_same(fit_file(path, recode={"arm": {1: "Active", 2: "Control"}}, **keys)[0], first(TRIAL, **ARMS))


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_recode_to_a_number_among_decimal_commas(tmp_path, decimal):
    (tmp_path / "trial.csv").write_text("y;arm;x\n0;0;<5\n1;1;7,5\n")
    table = read_table(tmp_path / "trial.csv", recode={"x": {"<5": 2.125}}, decimal=decimal, **ARMS)
    assert table["x"].values.tolist() == [2.125, 7.5]


def test_a_threshold_allows_for_rounding_error():
    frame = TRIAL.assign(y=np.where(TRIAL.y, 100 * (1.2 - 4.8) / 4.8, -74.9))
    assert frame.y.min() > -75
    assert_same(first(frame, event={"at_most": -75}, **ARMS), first(TRIAL, **ARMS))


@pytest.mark.parametrize("missing", [(), [-99]])
def test_a_measurement_with_many_values_is_read_as_any_other(tmp_path, missing):
    frame = simulated(1, 2000)
    written = (
        frame.x.astype(object)
        .mask(frame.index % 50 == 0, "NA")
        .mask(frame.index % 70 == 0, -99 if missing else " . ")
    )
    frame.assign(x=written).to_csv(tmp_path / "trial.csv", index=False)
    expected = frame.x.mask((frame.index % 50 == 0) | (frame.index % 70 == 0))
    np.testing.assert_array_equal(
        read_table(tmp_path / "trial.csv", missing=missing, **ARMS)["x"].values, expected
    )
