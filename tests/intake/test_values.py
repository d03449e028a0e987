"""Values that do not mean what they seem to. The data is simulated, and each answer is a ratio of means."""

import json
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml
from helpers import ARMS, first, read_table, write_plan

from trialrisk import InputError
from trialrisk.intake.clean import clean
from trialrisk.intake.formats.frames import from_frame
from trialrisk.intake.values.far_codes import far_codes
from trialrisk.pipeline.planning import check_plan
from trialrisk.plan.model import Columns
from trialrisk.plan.terms import Factor

RANDOM = np.random.default_rng(3)
TRIAL = pd.DataFrame({"arm": np.arange(240) % 2, "score": RANDOM.integers(0, 7, 240)})
TRIAL["y"] = (TRIAL.score >= 3) * 1
STATES = TRIAL.assign(y=np.array(["PD", "PD", "SD", "PR", "PR", "CR", "CR"])[TRIAL.score])
SOME = TRIAL.index % 11 == 0


def ratio(events, rows=slice(None)):
    risks = events[rows].groupby(TRIAL.arm[rows]).mean()
    return pytest.approx(risks[1] / risks[0])


def warnings(frame, **keys):
    terms = keys.pop("adjust", "")
    factors = [Factor("x", "C" if terms == "C(x)" else "")] if terms else []
    log = clean(from_frame(frame), Columns(**ARMS | keys)).log(factors)
    return " ".join(note.text() for note in log if note.is_warning)


def advice(text, key):
    """Each value of this key that a message spells out."""
    found = re.findall(rf"{key}: \{{.*?\}}+", str(text))
    return [yaml.load(one, yaml.BaseLoader) for one in found]


@pytest.fixture(scope="module", params=["dta", "sav"])
def encoded(request, tmp_path_factory):
    """Each column has codes from 1 and its true values as labels."""
    path = tmp_path_factory.mktemp("encoded") / f"trial.{request.param}"
    labels = {name: {value + 1: str(value) for value in TRIAL[name].unique().tolist()} for name in TRIAL}
    labels["rankin"] = {value + 1: f"{value} - Grade" for value in range(7)}
    labels["dose"] = {1: "0", 2: "10"}
    frame = (TRIAL + 1).assign(rankin=TRIAL.score + 1, dose=TRIAL.arm + 1)
    getattr(pyreadstat, f"write_{request.param}")(frame, str(path), variable_value_labels=labels)
    return path


def summary(table):
    arms = table.arms()
    exposure = table[table.roles.exposure].values if arms is None else arms[0]
    return np.nan_to_num([table[table.roles.outcome].values, exposure], nan=-1).tolist()


@pytest.mark.parametrize(
    "keys",
    [
        {"event": 1},
        {"event": [1]},
        {"non_event": [1]},
        {"outcome": "score", "event": {"at_least": 3}},
        {"outcome": "rankin", "event": {"at_least": 3}},
        {"outcome": "rankin", "event": [1, 2]},
        {"reference": 1},
        {"reference": None},
        {"where": {"score": [3, 4]}},
        {"where": {"score": {"at_least": 2}}},
        {"outcome": "score", "event": [6], "missing": {"score": [2]}},
        {"outcome": "score", "event": [6], "recode": {"score": {"2": "6"}}},
    ],
)
def test_either_remedy_for_labels_that_are_numbers_gives_its_meaning(encoded, tmp_path, keys):
    keys = ARMS | keys
    with pytest.raises(InputError, match="is labelled") as refusal:
        read_table(encoded, **keys)
    for remedy, shift in zip(advice(refusal.value, "recode"), (0, 1), strict=True):
        ((name, side),) = remedy["recode"].items()
        plain = TRIAL.assign(rankin=TRIAL.score)
        plain.assign(**{name: plain[name] + shift}).to_csv(tmp_path / "plain.csv", index=False)
        settled = keys | {"recode": {name: keys.get("recode", {}).get(name, {}) | side}}
        assert summary(read_table(encoded, **settled)) == summary(read_table(tmp_path / "plain.csv", **keys))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"event": 2},
        {"recode": {"y": {1: 0, 2: 1}}, "event": 1},
        {"exposure": "dose", "reference": 1},
    ],
)
def test_labels_that_leave_no_doubt(encoded, keys):
    assert summary(read_table(encoded, **ARMS | keys)) == [TRIAL.y.tolist(), TRIAL.arm.tolist()]


def test_a_threshold_that_both_readings_meet_alike(encoded):
    table = read_table(encoded, **ARMS | {"outcome": "dose", "event": {"at_least": 2}})
    assert table["dose"].values.tolist() == TRIAL.arm.tolist()


def test_a_label_that_no_row_has_any_more_is_still_a_doubt(encoded):
    with pytest.raises(InputError, match="both a code and a label"):
        read_table(encoded, **ARMS | {"outcome": "score", "event": [3], "where": {"y": 0}})


def test_an_encoded_covariate(encoded, tmp_path):
    (doubt,) = [note for note in read_table(encoded, **ARMS).log([Factor("score")]) if note.is_warning]
    remedy = advice(doubt.text(), "recode")[0]
    assert read_table(encoded, **ARMS, **remedy)["score"].values.tolist() == TRIAL.score.tolist()
    study = ARMS | remedy | {"data": str(encoded), "adjust": ["score"], "analyses": {"a": {}}}
    (tmp_path / "plan.yaml").write_text(json.dumps({"studies": {"trial": study}}))
    assert not [
        note for note in check_plan(tmp_path / "plan.yaml").findings["trial"].notes if note.is_warning
    ]


def test_a_declared_code_is_not_the_label_of_the_same_number(tmp_path):
    frame = TRIAL.assign(score=(TRIAL.score + 1).mask(SOME, 0))
    labels = {"score": {value + 1: str(value) for value in range(7)}}
    path = tmp_path / "trial.sav"
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges={"score": [0]})
    values = read_table(path, **ARMS, recode={"score": {"code": "label"}})["score"].values
    np.testing.assert_array_equal(values, TRIAL.score.mask(SOME))


def test_a_factor_is_read_by_its_levels():
    frame = TRIAL.assign(y=pd.Categorical(TRIAL.score.astype(str), list("6543210")))
    assert first(frame, **ARMS, event={"at_least": 3}).estimate == ratio(TRIAL.y)


@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (STATES, {"event": ["CR", "PR"], "non_event": ["sd", "PD"]}),
        (STATES.replace({"PR": "CR"}), {"event": "CR", "non_event": ["SD", "PD"]}),
        (STATES.replace({"PR": "CR"}), {"non_event": ["SD", "PD"]}),
        (STATES.replace({"SD": "NA"}), {"event": ["CR", "PR"], "non_event": ["NA", "PD"]}),
        (TRIAL.assign(y=1 - TRIAL.y), {"non_event": 1}),
        (TRIAL.assign(y=TRIAL.score), {"event": {"at_least": 3}, "non_event": [0, 1, 2]}),
        (
            TRIAL.assign(y=TRIAL.score.astype(object).replace({0: "ND"})),
            {"event": {"at_least": 3}, "non_event": ["ND", 1, 2]},
        ),
    ],
)
def test_non_event_closes_the_list(frame, keys):
    assert first(frame, **ARMS, **keys).estimate == ratio(TRIAL.y) and not warnings(frame, **keys)
    marked = frame.assign(y=frame.y.astype(object).mask(SOME, "---"))
    with pytest.raises(InputError, match=r"'---' \(rows 1, 12"):
        first(marked, **ARMS, **keys)
    assert first(marked, **ARMS, **keys, missing=["---"]).estimate == ratio(TRIAL.y, ~SOME)


@pytest.mark.parametrize(
    "keys",
    [
        {"event": [3, 4, 5, 6], "non_event": [0, 1, 2, 3]},
        {"event": {"at_least": 3}, "non_event": [0, 1, 2, 3]},
        {"event": [3, 4, 5, 6, 7], "non_event": [0, 1, 2, 7]},
    ],
)
def test_a_value_in_both_lists(keys):
    with pytest.raises(InputError, match="both 'event' and 'non_event'"):
        first(TRIAL.assign(y=TRIAL.score), **ARMS, **keys)


def test_an_empty_cell_as_no_event():
    frame = TRIAL.assign(y=TRIAL.y.map({1: "Y"}))
    with pytest.raises(InputError, match="empty cell") as refusal:
        first(frame, **ARMS, event="Y", non_event=[""])
    (remedy,) = advice(refusal.value, "recode")
    assert first(frame, **ARMS, event="Y", non_event=["none"], **remedy).estimate == ratio(TRIAL.y)


def test_an_open_list_of_texts_names_the_rest():
    assert re.search("'PD'.*'SD' as no event.*'non_event'", warnings(STATES, event=["CR", "PR"]))
    assert not warnings(TRIAL.assign(y=TRIAL.score), event=[3, 4, 5, 6])
    assert not warnings(TRIAL.assign(y=TRIAL.y.map({0: "No", 1: "Yes"})), event=["Yes"])
    marked = TRIAL.assign(y=TRIAL.score.astype(object).mask(SOME, "xx"))
    assert "'xx' (rows" in warnings(marked, event=[3, 4, 5, 6])


@pytest.mark.parametrize(
    ("value", "event"), [("Nausea", None), ("Y", None), (1, None), ("Y", ["Y"]), (3, {"at_least": 1})]
)
def test_records_that_are_all_events(tmp_path, value, event):
    TRIAL.assign(y=value, id=TRIAL.index).to_csv(tmp_path / "events.csv", index=False)
    table = read_table(tmp_path / "events.csv", **ARMS, event=event, records="any", participant="id")
    assert table["y"].values.all() and not [note for note in table["y"].notes if note.is_warning]


@pytest.mark.parametrize("code", [-66, 555, -1234, 4444])
@pytest.mark.parametrize("event", [{"at_least": 3}, {"at_most": 2}, [3, 4, 5, 6]])
def test_a_far_code_in_an_outcome(code, event):
    frame = TRIAL.assign(y=TRIAL.score.mask(SOME, code))
    assert f"'{code}' (rows 1, 12" in warnings(frame, event=event)
    truth = 1 - TRIAL.y if "at_most" in event else TRIAL.y
    assert first(frame, **ARMS, event=event, missing={"y": [code]}).estimate == ratio(truth, ~SOME)


AGES, LAB = RANDOM.integers(18, 81, 240), RANDOM.lognormal(3, 1, 240).round()


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (AGES, [555]),
        (AGES, [-66] * 3),
        (AGES, [-77, -66, 555, 666] * 4),
        (np.tile(AGES, 30), [555]),
        (LAB, [-66] * 5),
        (LAB, [5555] * 5),
        (AGES + 1930, [555] * 5),
        (TRIAL.y, [555] * 5),
        (TRIAL.score - 3, [-66]),
    ],
)
def test_far_codes_of_any_digits(values, codes):
    assert far_codes(np.append(values, [*codes, np.nan])) == sorted(set(codes))


@pytest.mark.parametrize(
    "values",
    [
        range(94, 100),
        [92, 94, 97, 98, 99],
        [*range(94, 100)] * 10 + [60],
        range(60, 100),
        [0, 10, 100],
        [0, 81, 325],
        [0, 1, 10, 100, 1000],
        [0, 1, 2, 25, 50],
        [0, *range(150, 190)],
        LAB,
    ],
)
def test_real_values_are_no_codes(values):
    assert far_codes(np.resize(values, 240)) == []


def test_long_tails_seldom_raise_an_alarm():
    random = np.random.default_rng(0)
    columns = [random.lognormal(3, spread, 200).round() for spread in (0.5, 1, 2) for _ in range(200)]
    assert np.mean([bool(far_codes(column)) for column in columns]) < 0.01


@pytest.mark.parametrize("mark", ["##USER_MISSING_99##", "---", "?", "-99", "999", "(Missing)", "N.A."])
@pytest.mark.parametrize("role", ["adjust", "strata", "cluster"])
def test_a_mark_among_words(mark, role):
    names = pd.Series([f"site {chr(97 + row // 2 % 12)}" for row in TRIAL.index])
    frame, keys = TRIAL.assign(x=names.mask(SOME, mark)), {role: "x"}
    (remedy,) = advice(warnings(frame, **keys), "missing")
    right = first(frame[~SOME], **ARMS, **keys)
    assert first(frame, **ARMS, **keys, **remedy).std_error == pytest.approx(right.std_error)
    assert "mark" not in warnings(frame, **keys, recode={"x": {mark: mark}})


@pytest.mark.parametrize(
    "keys",
    [
        {"adjust": "x", "categorical": "x"},
        {"adjust": "C(x)"},
        {"strata": "x"},
        {"cluster": "x"},
        {"exposure": "x"},
    ],
)
def test_a_code_among_small_codes(keys):
    frame = TRIAL.assign(x=pd.Series(TRIAL.index // 2 % 8).mask(SOME, -99))
    (remedy,) = advice(warnings(frame, **keys), "missing")
    assert first(frame, **ARMS | keys | remedy).n == (~SOME).sum()


@pytest.mark.parametrize(
    "levels",
    [
        ["None", "Mild", "Severe"],
        ["-", "+", "++"],
        ["*", "**", "***"],
        ["(0,18]", "(18,65]", "(Other)"],
        ["White", "Black", "Unknown"],
        ["-1", "0", "1"],
        ["701", "702", "900"],
        ["7", "8", "9"],
    ],
)
def test_real_levels_are_no_marks(levels):
    assert not warnings(TRIAL.assign(x=np.resize(levels, 240)), adjust="x", categorical="x")


def test_a_far_value_that_may_name_someone_is_not_stored(tmp_path):
    frame = TRIAL.assign(x=[7340001, *AGES[1:]])
    plan = write_plan(tmp_path, frame, ARMS | {"adjust": ["x"], "analyses": {"a": {}}})
    (note,) = [note for note in check_plan(plan).findings["trial"].notes if note.kind == "far-code"]
    assert "7340001" in note.text() and "7340001" not in json.dumps(note.stored())
