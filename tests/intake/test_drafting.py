"""`trialrisk init`: each role is right or left open. The data made here is simulated."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from drafted_roles import BUNDLED, NOT_BUNDLED, SHEETS, offer, score, study_of
from helpers import command, data_path, read_table

from trialrisk.errors import InputError
from trialrisk.intake.draft.plan import draft_plan
from trialrisk.pipeline.planning import check_plan

ROWS = 240
ARM = np.arange(ROWS) % 2
PERSON, VISIT = np.divmod(np.arange(ROWS), 4)


def coin(seed):
    return np.random.default_rng(seed).integers(2, size=ROWS)


@pytest.fixture
def draft(tmp_path):
    def drafted(columns, labels=None, **options):
        path = tmp_path / ("t.dta" if labels else "t.csv")
        if labels:
            pd.DataFrame(columns).to_stata(path, write_index=False, variable_labels=labels)
        else:
            pd.DataFrame(columns).to_csv(path, index=False)
        return draft_plan(path, path.name, None, **options)

    return drafted


def checked(folder, text):
    (folder / "plan.yaml").write_text(text)
    return check_plan(folder / "plan.yaml")


@pytest.mark.parametrize(("files", "right", "unlisted"), [(BUNDLED, 42, 0), (NOT_BUNDLED, 96, 5)])
def test_no_role_of_a_real_trial_is_wrong(files, right, unlisted):
    paths, marks = {name: data_path(name) for name in files}, {}
    for name, path in paths.items():
        scored = score(draft_plan(path, name, SHEETS.get(name)), files[name])
        marks |= {(name, key): mark for key, mark in scored.items()}
    assert [role for role, mark in marks.items() if mark == "wrong"] == []
    counts = Counter(marks.values())
    assert counts["right"] >= right and counts["unlisted"] <= unlisted


def test_the_score_tells_wrong_from_open(draft):
    text = draft({"arm": ARM, "death": coin(1), "sepsis": coin(2)})
    assert score(text, {"outcome": "sepsis", "exposure": "x"}) == {
        "outcome": "listed",
        "exposure": "wrong",
        "reference": "wrong",
    }


@pytest.mark.parametrize(
    ("columns", "right"),
    [
        ({"preOp_pain": coin(1), "pain_24h": PERSON % 7}, "pain_24h"),
        ({"death": coin(1), "aki": coin(2)}, "aki"),
        ({"hiv_status": coin(1), "weeks_at_birth": PERSON}, "weeks_at_birth"),
        ({"outcome_1": coin(1), "outcome_2": coin(2)}, "outcome_2"),
        ({"AVAL": PERSON, "CNSR": coin(1)}, "CNSR"),
    ],
)
def test_an_outcome_with_a_rival_is_left_open(draft, columns, right):
    text = draft({"arm": ARM, **columns})
    assert "outcome" not in study_of(text) and right in offer(text, "outcome")


@pytest.mark.parametrize(
    ("columns", "arm"),
    [
        ({"Treat_time": PERSON % 5, "TX": ARM}, "TX"),
        ({"drug_received": coin(2), "drug_assigned": ARM}, "drug_assigned"),
        ({"age_group": coin(2), "g": np.where(ARM, "Aspirin", "Placebo")}, "g"),
        ({"arm": coin(2), "treatment": ARM}, None),
        ({"treatment_notes": np.where(PERSON < 3, PERSON.astype(str), ""), "z": ARM}, None),
    ],
)
def test_the_arm(draft, columns, arm):
    assert study_of(draft({"y": coin(1), **columns})).get("exposure") == arm


@pytest.mark.parametrize(
    ("name", "levels", "reference"),
    [
        ("arm", ("Usual care", "Exercise"), "Usual care"),
        ("arm", ("Invited", "Not invited"), "Not invited"),
        ("arm", ("Tight control", "Liberal"), None),
        ("arm", ("A", "B"), None),
        ("placebo", (0, 1), None),
    ],
)
def test_the_reference(draft, name, levels, reference):
    study = study_of(draft({"y": coin(1), name: np.array(levels)[ARM]}))
    assert (study["exposure"], study.get("reference")) == (name, reference)


def test_labels_explain_the_codes(draft):
    labels = {"v1": "Kind (1=intervention/ 2= control)", "v2": "Fell (1=Yes, 2=No, 3=unknown)", "v3": "Sad"}
    columns = {"v1": ARM + 1, "v2": PERSON % 3 + 1, "v3": coin(1)}
    assert "Sad" in offer(draft(columns, labels), "outcome")
    study = study_of(draft(columns, labels, outcome="v2"))
    found = [study[key] for key in ("exposure", "reference", "event", "missing")]
    assert found == ["v1", "2", "1", {"v2": ["3"]}]


def test_a_clusters_covariate_is_no_cluster(draft):
    village = np.arange(ROWS) // 10
    columns = {"arm": village % 2, "y": coin(1), "cluster_nurses": village // 4 * 2 + village % 2}
    assert "cluster" not in study_of(draft(columns))
    study = study_of(draft(columns | {"clusterid": village, "month": VISIT}))
    assert study["cluster"] == "clusterid" and "period" not in study


def test_a_period_is_open_while_the_arm_is(draft):
    text = draft({"herd": PERSON, "period": VISIT, "ill": PERSON % 7, "size": 20})
    assert "period" not in study_of(text) and "period" in offer(text, "exposure")


def test_ids_that_start_again_in_each_site_are_not_visits(draft):
    text = draft({"site": VISIT, "id": PERSON, "month": coin(2), "arm": coin(3), "y": coin(1)})
    assert not {"cluster", "time"} & set(study_of(text)) and not offer(text, "records")


def test_counts_are_told_from_scores_and_grades(draft):
    study = study_of(draft({"arm": ["a", "b"], "ill": [12, 30], "people": [100, 101]}))
    assert (study["outcome"], study["trials"]) == ("ill", "people")
    study = study_of(draft({"arm": [0, 1] * 3, "grade": [1, 1, 2, 2, 3, 3], "n": [9, 8, 7, 12, 30, 5]}))
    assert study["frequency"] == "n" and "trials" not in study
    assert "trials" not in study_of(
        draft({"id": range(ROWS), "arm": ARM, "item": VISIT, "total": PERSON + 4})
    )


def test_a_baseline_is_guessed_by_name_and_offered_by_number(draft, tmp_path):
    columns = {"id": PERSON, "arm": PERSON % 2, "y": coin(1)}
    text = draft(columns | {"visit": np.array(["Baseline", "Week 1", "Week 2", "Week 3"])[VISIT]})
    assert checked(tmp_path, text).plan.studies["t"].pre_treatment == ("Baseline",)
    text = draft(columns | {"visit": VISIT})
    assert "pre_treatment" not in study_of(text) and "[0]" in offer(text, "pre_treatment")
    assert "pre_treatment" not in draft(columns | {"visit": VISIT + 1})


def test_several_records_of_a_person(draft):
    columns = {"USUBJID": PERSON, "arm": PERSON % 2, "y": coin(1)}
    text = draft(columns | {"PARAMCD": np.array(list("ABCD"))[VISIT]})
    assert "PARAMCD" in offer(text, "where") and "cluster" not in study_of(text)
    text = draft(columns)
    assert "any" in offer(text, "records") and "cluster" not in study_of(text)


def test_a_list_of_events_comes_with_its_non_events(draft):
    text = draft({"arm": ARM, "response": np.array(["CR", "PR", "SD", "PD"])[PERSON % 4]})
    assert "'CR'" in offer(text, "event") and offer(text, "non_event")


def test_no_text_id_or_date_of_a_participant_is_copied(draft):
    rare = np.where(PERSON == 0, "Zed fell at home", np.where(PERSON == 1, "Zed's wife rang", ""))
    columns = {"patient": np.char.add("Zed", PERSON.astype(str)), "visit": VISIT, "treatment_note": rare}
    columns |= {"outcome_date": np.where(PERSON < 3, np.char.add("1987-03-1", PERSON.astype(str)), "")}
    columns |= {"status": np.where(PERSON == 5, "Zed moved away", np.where(coin(1), "ill", "well")), "z": ARM}
    for options in ({}, {"outcome": "status", "exposure": "treatment_note"}, {"outcome": "outcome_date"}):
        text = draft(columns, **options)
        assert "Zed" not in text and "1987" not in text and "withheld" in text


def test_check_refuses_an_open_role_until_it_is_filled_in(draft, tmp_path):
    columns = {"arm": ARM + 1, "death": coin(1), "aki": coin(2)}
    with pytest.raises(InputError, match="outcome"):
        checked(tmp_path, draft(columns))
    text = draft(columns).replace("# outcome: ?", "outcome: aki")
    with pytest.raises(InputError, match=r"reference: .* Name one: '1', '2'"):
        checked(tmp_path, text)
    study = study_of(text.replace("# reference: ?", "reference: 2"))
    table = read_table(tmp_path / study.pop("data"), **study)
    assert table["arm"].levels == ["1", "2"] and table["aki"].values.sum() == coin(2).sum()


def test_the_options_name_columns_and_sharpen_the_rest(draft, tmp_path):
    village = np.arange(ROWS) // 10
    columns = {"village": village, "offer": village % 2, "got": coin(1), "owns": coin(2), "same": 1}
    assert set(study_of(draft(columns))) == {"data"}
    study = study_of(command("init", "t.csv", "--outcome", "GOT", "--arm", "offer", cwd=tmp_path))
    found = [study[key] for key in ("outcome", "exposure", "reference", "cluster")]
    assert found == ["got", "offer", "0", "village"]
    for options, words in (
        ({"exposure": "ofer"}, "--exposure: .*Did you mean 'offer'"),
        ({"outcome": "got", "exposure": "got"}, "both name"),
        ({"outcome": "same"}, "does not vary"),
    ):
        with pytest.raises(InputError, match=words):
            draft(columns, **options)
