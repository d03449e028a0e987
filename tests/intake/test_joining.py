"""`join`, keys by mapping, ranges in `where`, and `wide` with no id. All data is simulated."""

import re
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import render, write_plan

from trialrisk import InputError, fit
from trialrisk.audit import compare
from trialrisk.audit.archive import pack
from trialrisk.audit.stored import open_run
from trialrisk.intake.locate import inputs
from trialrisk.pipeline.planning import check_plan, plan_work
from trialrisk.plan.model import DataFile

ARMS = {"outcome": "ill", "exposure": "arm", "reference": "Control"}
BY_VILLAGE = ARMS | {"cluster": "village"}


def people(n=240):
    rng = np.random.default_rng(1)
    columns = {"ill": rng.integers(0, 2, n), "age": rng.integers(20, 90, n)}
    return pd.DataFrame({"id": np.arange(n) + 1, "village": np.arange(n) % 12 + 1, **columns})


def villages():
    arms = np.random.default_rng(2).permutation(["Control", "Active"] * 6)
    return pd.DataFrame({"village": np.arange(12, 0, -1), "arm": arms})


def merged():
    return people().merge(villages())


def numbers(result):
    return result.table.loc[0, ["estimate", "std_error", "n", "clusters"]].tolist()


def same(result, expected):
    assert numbers(result) == pytest.approx(numbers(expected))


def said(result):
    return " ".join(result.notes)


def joined(frame, other, key="village", **keys):
    return fit(frame, join={"data": other, "key": key}, **BY_VILLAGE | keys)


def warnings_of(plan):
    found = check_plan(plan).findings.values()
    return [note.text() for one in found for note in one.notes if note.is_warning]


def estimate_of(plan):
    render(plan, plan.parent / "out", leave_out=["tables", "word", "figures", "render"])
    return pd.read_csv(plan.parent / "out/reports/trial/results.csv").estimate[0]


@pytest.mark.parametrize(
    "spelling", [int, float, str, "{}.0".format, "{:02d}".format, "{:04d}".format, " {} ".format]
)
def test_a_join_is_a_merge_however_the_key_is_spelled(spelling):
    other = villages().assign(KEY=lambda one: one.village.map(spelling)).drop(columns="village")
    same(joined(people(), other, {"village": "KEY"}), fit(merged(), **BY_VILLAGE))


def test_zeros_that_tell_keys_apart_are_kept_and_the_advice_mends_the_rest():
    other = villages().assign(village=lambda one: one.village.astype(str).replace({"2": "02", "3": "01"}))
    frame = people().assign(village=lambda one: one.village.astype(str).replace({"3": "01"}))
    result = joined(frame, other)
    assert "left 1 value of 'village' unmatched" in said(result) and numbers(result)[2] == 220
    same(joined(frame, other, recode={"village": {"02": "2"}}), fit(merged(), **BY_VILLAGE))


def test_categorical_keeps_zeros():
    other = villages().assign(village=lambda one: one.village.map("{:02d}".format))
    assert "no partner for 180 rows" in said(joined(people(), other, categorical="village"))


def test_joins_in_order_and_a_key_of_two_columns():
    frame = people().assign(district=lambda one: one.village % 3, local=lambda one: (one.village - 1) // 3)
    register = frame[["district", "local", "village"]].drop_duplicates()
    join = [{"data": register, "key": ["district", "local"]}, {"data": villages(), "key": "village"}]
    same(fit(frame.drop(columns="village"), join=join, **BY_VILLAGE), fit(merged(), **BY_VILLAGE))


def test_rows_with_no_partner_stay_and_are_counted():
    other = pd.concat([villages()[1:], pd.DataFrame({"village": [50, None, None], "arm": "Active"})])
    frame = people().assign(village=lambda one: one.village.mask(one.id == 1))
    result = joined(frame, other)
    assert "no partner for 21 rows (rows 1, 12," in said(result) and "1 key that no row" in said(result)
    same(result, fit(frame.dropna().merge(other), **BY_VILLAGE))


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (pd.concat([villages(), villages()[2:3]]), "more than once in the data frame (rows 3, 13)"),
        (villages().assign(village=lambda one: "V" + one.village.astype(str)), "holds 'V"),
        (villages().rename(columns={"village": "KEY"}), "write key: {name in the data"),
        (villages()[:0], "has no rows"),
        ("villages.csv", "join.1: give"),
    ],
)
def test_faulty_joins_are_refused(other, words):
    with pytest.raises(InputError, match=re.escape(words)):
        joined(people(), other)


def test_a_missing_code_and_a_recode_that_merges_do_not_reach_the_key():
    keys = ARMS | {"missing": [9], "adjust": "village", "categorical": "village", "reference": None}
    keys |= {"exposure": "dose", "recode": {"village": {level: level % 2 for level in range(2, 13)}}}
    other = villages().assign(dose=np.arange(12) % 5)
    same(fit(people(), join={"data": other, "key": "village"}, **keys), fit(people().merge(other), **keys))


def test_a_column_in_both_files_keeps_its_values_and_the_other_can_be_named():
    frame = merged()
    frame.loc[:4, "arm"] = frame.arm[:5].map({"Active": "Control", "Control": "Active"})
    result = joined(frame, villages())
    assert "disagrees in rows 1, 2, 3, 4, 5" in said(result) and "'arm_join1'" in said(result)
    same(result, fit(frame, **BY_VILLAGE))
    same(joined(frame, villages(), exposure="arm_join1"), fit(merged(), **BY_VILLAGE))
    assert "disagrees" not in said(joined(merged(), villages().assign(age=1)))  # which is not used


def test_a_join_that_lends_nothing_used_says_so():
    sizes = pd.DataFrame({"village": np.arange(1, 13), "size": np.arange(12)})
    assert "join.1: no analysis uses" in said(joined(merged(), sizes))
    for use in ({"adjust": "size"}, {"derive": {"large": "size > 5"}, "adjust": "large"}):
        assert "no analysis uses" not in said(joined(merged(), sizes, **use))


def test_empty_cells_of_a_column_in_both_files_are_filled_aloud():
    result = joined(merged().assign(arm=lambda one: one.arm.mask(one.id > 200)), villages())
    assert "arm: filled 40 empty cells" in said(result)
    same(result, fit(merged(), **BY_VILLAGE))


@pytest.mark.parametrize("own", [["id", "ill"], ["id", "ill", "arm"]])
def test_people_with_no_record_get_what_a_join_lends(own):
    other = villages().assign(region=lambda one: one.village % 4)
    subjects = {"data": people()[["id", "village"]].rename(columns={"id": "PID"}), "key": {"id": "PID"}}
    keys = {"impute": "non-event", "where": {"region": {"at_least": 1}}}
    result = joined(merged()[own].query("id <= 200"), other, subjects=subjects, **keys)
    whole = people().merge(other).assign(ill=lambda one: one.ill * (one.id <= 200)).query("region >= 1")
    same(result, fit(whole, **BY_VILLAGE))


def test_a_join_may_lend_the_key_of_subjects():
    link = pd.DataFrame({"specimen": people().id + 5000, "id": people().id})
    records = pd.DataFrame({"specimen": link.specimen, "ill": people().ill})
    join = [{"data": link, "key": "specimen"}, {"data": villages(), "key": "village"}]
    subjects = {"data": people()[["id", "village"]], "key": "id"}
    same(fit(records, join=join, subjects=subjects, **BY_VILLAGE), fit(merged(), **BY_VILLAGE))


def test_each_file_may_have_a_key_of_its_own_as_in_odk():
    parents = villages().assign(KEY=lambda one: "uuid:" + one.village.astype(str))
    children = people().assign(PARENT_KEY=lambda one: "uuid:" + one.pop("village").astype(str))
    children["KEY"] = children.PARENT_KEY + "/child" + children.id.astype(str)
    further = {"data": parents, "key": {"PARENT_KEY": "KEY"}}
    for key in ("join", "subjects"):
        same(fit(children, **{key: further}, **BY_VILLAGE), fit(merged(), **BY_VILLAGE))


def stata_plan(folder, labels, other, **keys):
    """A plan whose villages are numbered in Stata with these labels."""
    study = BY_VILLAGE | {"data": "trial.dta", "join": {"data": "villages.csv", "key": "village"}}
    plan = write_plan(folder, None, study | {"analyses": {"a": {}}} | keys, double_programming=False)
    pyreadstat.write_dta(people(), folder / "trial.dta", variable_value_labels={"village": labels})
    other.to_csv(folder / "villages.csv", index=False)
    return plan


@pytest.mark.parametrize(
    ("label", "key"), [("V{}".format, int), ("V{}".format, "V{}".format), (lambda code: str(code + 1),) * 2]
)
def test_a_labelled_key_goes_by_whichever_of_codes_and_labels_fits(tmp_path, label, key):
    other = villages().assign(village=lambda one: one.village.map(key))
    plan = stata_plan(tmp_path, {code: label(code) for code in range(1, 13)}, other)
    assert not warnings_of(plan)
    assert estimate_of(plan) == pytest.approx(numbers(fit(merged(), **BY_VILLAGE))[0])


def test_codes_and_labels_that_both_fit_are_refused_and_the_advice_settles_it(tmp_path):
    labels = {code: str(code % 12 + 1) for code in range(1, 13)}
    with pytest.raises(InputError, match=r"different partners.*recode: \{village: \{code: label\}\}"):
        check_plan(stata_plan(tmp_path, labels, villages()))
    relabelled = people().assign(village=lambda one: one.village % 12 + 1).merge(villages())
    for side, frame in (({"code": "label"}, relabelled), ({"label": "code"}, merged())):
        plan = stata_plan(tmp_path, labels, villages(), recode={"village": side})
        assert estimate_of(plan) == pytest.approx(numbers(fit(frame, **BY_VILLAGE))[0])


def test_a_joined_file_is_in_the_digest_the_manifest_and_the_archive(tmp_path):
    study = BY_VILLAGE | {"join": [{"data": "villages.csv", "key": "village", "delimiter": "|"}]}
    plan = write_plan(tmp_path, people(), study | {"analyses": {"a": {}}}, double_programming=False)
    skipped = ["tables", "word", "figures", "render", "index"]
    villages().to_csv(tmp_path / "villages.csv", index=False, sep="|")
    for step in ("check", "clean"):
        job = plan_work(check_plan(plan), tmp_path / "old", False, "").jobs[f"{step}/trial"]
        assert tmp_path / "villages.csv" in job.sources.values()
    with open_run(render(plan, tmp_path / "old", skipped, manifest=True)) as old:
        pack(old, tmp_path / "run.zip", with_data=True)
        assert "data/trial/join1/villages.csv" in zipfile.ZipFile(tmp_path / "run.zip").namelist()
        villages().assign(arm=villages().arm.to_numpy()[::-1]).to_csv(
            tmp_path / "villages.csv", index=False, sep="|"
        )
        assert old.faults() == [f"changed: {old.data()['trial/join1'].relative_to(old.folder)}"]
        with open_run(render(plan, tmp_path / "new", skipped, manifest=True)) as new:
            changes = list(compare.upstream(old, new))
            assert changes == ["data of trial/join1: the content of villages.csv changed"]
            for key in ("join", "derive", "records", "non_event", "pre_treatment"):  # as a released run has
                del old.manifest["studies"]["trial"][key]
            assert list(compare.upstream(old, new))[1:] == ["studies.trial.join.1: added"]


def test_the_catalogue_of_a_joined_file_is_an_input(tmp_path):
    (tmp_path / "formats.sas7bcat").touch()
    spec = DataFile(data="trial.csv", join={"data": "sites.sas7bdat", "key": "site"}, **ARMS)
    assert inputs(tmp_path, spec)["/join1/formats"] == "formats.sas7bcat"


@pytest.mark.parametrize(
    ("bounds", "query"),
    [
        ({"at_least": 40, "below": 70}, "40 <= age < 70"),
        ({"above": 40, "at_most": 70}, "40 < age <= 70"),
        ({"above": 60}, "60 < age < 999"),
        ({"below": 60}, "age < 60"),
    ],
)
def test_a_range_keeps_no_missing_value(bounds, query):
    frame = merged().assign(age=lambda one: one.age.mask(one.id < 6, 999).mask(one.id > 237))
    result = fit(frame, where={"age": bounds}, missing={"age": 999}, **ARMS)
    assert "'age' is missing in 8 rows" in said(result)
    same(result, fit(frame.query(query), **ARMS))


def test_a_code_that_passes_a_range_is_warned_of():
    frame = merged().assign(age=lambda one: one.age.mask(one.id < 6, 999))
    assert "999" in said(fit(frame, where={"age": {"at_least": 40}}, **ARMS))


@pytest.mark.parametrize(
    "stored", [lambda tenths: (tenths / 10).astype("float32"), lambda tenths: tenths * 0.1]
)
def test_a_value_on_a_bound_is_on_it_however_it_is_stored(stored):
    frame = merged().assign(tenths=lambda one: one.id % 10, score=lambda one: stored(one.tenths))
    result = fit(frame, where={"score": {"above": 0.3, "at_most": 0.7}}, **ARMS)
    same(result, fit(frame.query("3 < tenths <= 7"), **ARMS))


@pytest.mark.parametrize("spelling", [None, "%Y-%m-%d", "%Y-%m-%dT%H:%M", "%d/%m/%Y", "%d%b%Y"])
def test_a_range_of_days(spelling):
    days = pd.Timestamp("2021-01-01 15:00") + pd.to_timedelta(merged().id.mask(merged().id == 40), "D")
    frame = merged().assign(seen=days.dt.strftime(spelling) if spelling else days)
    result = fit(frame, where={"seen": {"above": date(2021, 1, 31), "at_most": "2021-06-30"}}, **ARMS)
    assert "seen after 2021-01-31 and on or before 2021-06-30" in said(result)
    same(result, fit(frame.query("30 < id <= 180 and id != 40"), **ARMS))


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({"age": {"at_lest": 40}}, "where.age.at_lest: unknown key. Did you mean 'at_least'?"),
        ({"age": {"nto": 40}}, "Did you mean 'not'?"),
        ({"age": {"above": 40, "belw": 70}}, "Did you mean 'below'?"),
        ({"age": {"above": 40, "at_least": 50}}, "give one of at_least and above"),
        ({"age": {"above": 40, "not": 99}}, "give either 'not' or a range"),
        ({"age": {"above": "2021-01-01"}}, "holds no dates"),
        ({"seen": {"above": "13/12/2021"}}, "with its year first"),
        ({"seen": {"above": 2020}}, "holds dates"),
        ({"seen": {"above": "2021-01-01"}}, "needs whole dates in one spelling, but 'seen' has '2021-03'"),
        ({"month": {"above": "2021-01-01"}}, "needs whole dates"),
        ({"arm": {"above": 1}}, "a range needs numbers"),
    ],
)
def test_faulty_ranges_are_refused_with_one_message(where, words):
    frame = merged().assign(seen=["2021-03-04", "2021-03"] * 120, month="2021-03")
    with pytest.raises(InputError, match=re.escape(words)) as refusal:
        fit(frame, where=where, **ARMS)
    assert "\n" not in str(refusal.value)


def test_ranges_of_subjects_of_the_study_and_of_an_outcome_all_hold(tmp_path):
    subjects = {"data": "people.csv", "key": "id", "where": {"id": {"at_most": 200}}}
    outcomes = {"young": {"where": {"age": {"below": 70.5}}}}
    study = ARMS | {"subjects": subjects, "where": {"age": {"at_least": 40}}, "outcomes": outcomes}
    plan = write_plan(tmp_path, merged()[["id", "ill"]], study | {"analyses": {"a": {}}})
    merged().drop(columns="ill").to_csv(tmp_path / "people.csv", index=False)
    found = check_plan(plan).findings["trial.young"]
    assert found.rows == len(merged().query("id <= 200 and 40 <= age <= 70"))
    assert "where id is at most 200" in found.population
    assert "where age is at least 40 and below 70.5" in found.population


VISITS = ARMS | {"wide": {"ill": {"Day 1": "y1", "Day 2": "y2"}}, "time": "visit"}
PAIRED = ARMS | {"wide": {"ill": {"Control": "y1", "Active": "y2"}}}


def twice():
    frame = merged().rename(columns={"ill": "y1"})
    return frame.assign(y2=frame.y1.mask(frame.age < 35, 1).mask(frame.age > 80, 0))


def test_with_no_id_each_row_is_a_person():
    expected = fit(twice(), participant="id", correlation="exchangeable", **VISITS)
    same(fit(twice().drop(columns="id"), correlation="exchangeable", **VISITS), expected)


def test_beside_subjects_the_id_is_its_key():
    subjects = {"data": twice()[["id", "arm"]], "key": "id"}
    keys = VISITS | {"subjects": subjects, "impute": "non-event"}
    result = fit(twice()[["id", "y1", "y2"]][:200], **keys)
    assert numbers(result)[2:] == [480, 240]


def test_rows_that_share_a_cluster_can_be_named_as_its_people():
    frame = twice().drop(columns="id")
    with pytest.raises(InputError, match=re.escape("participant: (row number)")):
        fit(frame, cluster="village", **VISITS)
    expected = fit(twice(), cluster="village", participant="id", **VISITS)
    same(fit(frame, cluster="village", participant="(row number)", **VISITS), expected)


def test_the_arms_of_one_row_are_paired():
    frame = twice()[["y1", "y2"]]
    first, second, discordant = frame.y1.sum(), frame.y2.sum(), (frame.y1 != frame.y2).sum()
    expected = [second / first, np.sqrt(discordant / (first * second)), 480, 240]
    assert numbers(fit(frame, variance="robust", **PAIRED)) == pytest.approx(expected)
    patterns = frame.value_counts().reset_index()
    assert numbers(fit(patterns, variance="robust", frequency="count", **PAIRED)) == pytest.approx(expected)


def test_a_row_for_each_centre_with_counts_for_each_arm():
    frame = pd.DataFrame({"centre": [1, 2, 3], "a": [11, 16, 14], "n1": [36, 20, 19], "c": [10, 22, 7]})
    frame["n0"] = [37, 32, 19]
    keys = ARMS | {"trials": "n"}
    keys["wide"] = {"ill": {"Active": "a", "Control": "c"}, "n": {"Active": "n1", "Control": "n0"}}
    pooled = fit(frame, variance="robust", **keys)
    assert numbers(pooled)[:2] == pytest.approx(
        [41 / 75 * 88 / 39, np.sqrt(1 / 41 - 1 / 75 + 1 / 39 - 1 / 88)]
    )
    assert "under 'strata'" in said(pooled)
    total = frame.n0 + frame.n1
    expected = (frame.a * frame.n0 / total).sum() / (frame.c * frame.n1 / total).sum()
    assert numbers(fit(frame, strata="centre", method="mantel-haenszel", **keys))[0] == pytest.approx(
        expected
    )


def test_a_two_by_two_table_with_a_column_for_each_arm():
    frame = pd.DataFrame({"ill": [1, 0], "a": [10, 40], "c": [20, 30]})
    result = fit(frame, frequency="n", wide={"n": {"Active": "a", "Control": "c"}}, variance="robust", **ARMS)
    assert numbers(result)[:3] == pytest.approx([0.5, np.sqrt(1 / 10 + 1 / 20 - 2 / 50), 100])


def test_a_forgotten_time_is_not_taken_for_arms():
    with pytest.raises(InputError, match="If they are visits, set 'time'"):
        fit(twice(), **VISITS | {"time": None})
    with pytest.raises(InputError, match="must give the outcome 'y1' a column for each"):
        fit(twice()[["y1", "y2"]], **PAIRED | {"outcome": "y1"})


def test_rows_with_one_arm_each_are_warned_of_and_the_advice_works():
    frame = merged()
    apart = pd.DataFrame(
        {"y1": frame.ill.where(frame.arm == "Control"), "y2": frame.ill.where(frame.arm == "Active")}
    )
    assert "no row has 'ill' in more than one arm" in said(fit(apart, **PAIRED))
    derive = {"ill": "COALESCE(y1, y2)", "arm": "CASE WHEN y1 IS NULL THEN 'Active' ELSE 'Control' END"}
    same(fit(apart, derive=derive, **ARMS), fit(frame, **ARMS))
