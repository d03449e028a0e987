"""Data that cannot mean what it seems to. Following a message's advice must give the right analysis."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml
from helpers import ARMS, ROOT, data_path, first, read_table, simulated

import trialrisk
from trialrisk import InputError
from trialrisk.intake.draft.plan import draft_plan
from trialrisk.pipeline.planning import check_plan
from trialrisk.plan.terms import Factor

TRIAL = simulated(12, 24, visits=8).assign(village=lambda rows: "v" + rows.id.astype(str))
COUNTS = TRIAL.groupby(["arm", "village"], as_index=False).y.agg(y="sum", n="count")
VISITS = ARMS | {"cluster": "id", "time": "visit"}


def said(frame, **keys):
    try:
        return " ".join(trialrisk.fit(frame, **keys).notes)
    except InputError as error:
        return f"refused: {error}"


def advice(text):
    """The keys that a message spells out."""
    return yaml.load(re.search(r"(where|missing|recode): \{.*\}", text)[0], yaml.BaseLoader)


def assert_same(row, other):
    assert [row.coefficient, row.std_error, row.n] == pytest.approx(
        [other.coefficient, other.std_error, other.n]
    )


@pytest.mark.parametrize("cluster", [None, "village"])
@pytest.mark.parametrize("word", ["Subtotal", "TOTAL", "All villages", "Summe"])
@pytest.mark.parametrize("place", ["after", "before", "at the end"])
def test_totals_of_each_arm(word, place, cluster):
    totals = COUNTS.groupby("arm", as_index=False)[["y", "n"]].sum().assign(village=word)
    frame = pd.concat([totals, COUNTS] if place == "before" else [COUNTS, totals])
    frame = frame if place == "at the end" else frame.sort_values("arm", kind="stable")
    keys = ARMS | {"trials": "n", "cluster": cluster}
    text = said(frame, **keys)
    assert text.startswith("refused") and "rows " in text
    assert_same(first(frame, **keys, **advice(text)), first(COUNTS, **keys))


def test_a_total_under_the_participants():
    frame = pd.concat([TRIAL, pd.DataFrame({"village": ["Total"], "y": [TRIAL.y.sum()]})])
    assert_same(first(frame, **ARMS, **advice(said(frame, **ARMS))), first(TRIAL, **ARMS))


def test_totals_with_no_name():
    totals = COUNTS.groupby("arm", as_index=False)[["y", "n"]].sum().assign(village="v99")
    assert "holds the sum of the others" in said(pd.concat([COUNTS, totals]), trials="n", **ARMS)


def test_an_arm_may_be_called_total():
    frame = COUNTS.assign(arm=COUNTS.arm.map({0: "Subtotal hysterectomy", 1: "Total"}))
    assert said(frame, outcome="y", trials="n", exposure="arm", reference="Total") == ""


def test_two_spellings_of_an_id():
    keys, odd = ARMS | {"cluster": "village"}, (TRIAL.id == 3) & (TRIAL.visit > 3)
    frame = TRIAL.assign(village=TRIAL.village.mask(odd, "V3"))
    assert_same(first(frame, **keys, **advice(said(frame, **keys))), first(TRIAL, **keys))
    assert first(frame, categorical="village", **keys).clusters == 25
    frame = TRIAL.assign(village=TRIAL.id.astype(str).mask(odd, "3.0"))
    assert "'3.0' (rows" in said(frame, **keys) and first(frame, **keys).clusters == 24
    in_other_arms = TRIAL.assign(village=TRIAL.village.replace("v3", "V2"))
    assert "kept apart" in said(in_other_arms, **keys) and first(in_other_arms, **keys).clusters == 24


def test_ids_that_a_32_bit_float_merged():
    frame, keys = simulated(1, 200), ARMS | {"cluster": "id"}
    merged = (frame.id + 20_240_000).astype("f4")
    assert re.match("refused.*32-bit", said(frame.assign(id=merged), **keys))
    assert "seem to have been stored as 32-bit" in said(
        frame.assign(id=merged.astype(int).astype(str)), **keys
    )
    for ids in (frame.id + 20_240_000, 100 * frame.id + 20_000_000, frame.id.astype("f4")):
        assert said(frame.assign(id=ids), **keys) == ""


@pytest.mark.parametrize(
    ("values", "code"),
    [((18, 80), -99), ((18, 80), 999), ((18, 80), -9), ((18, 80), -1), ((1, 5), 9), ((15, 40), 99.9)],
)
def test_an_undeclared_code(values, code):
    clean = TRIAL.assign(x=np.resize(range(values[0], values[1] + 1), len(TRIAL)))
    frame, keys = clean.assign(x=clean.x.mask(clean.index % 20 == 0, code)), ARMS | {"adjust": "x"}
    assert said(clean, **keys) == "" and said(frame, **ARMS) == ""
    assert_same(
        first(frame, **keys, **advice(said(frame, **keys))), first(clean[clean.index % 20 > 0], **keys)
    )


@pytest.mark.parametrize(
    "values", [range(18, 100), range(-9, 10), [-1, 0, 1], [0, 3, 9], range(1, 10), range(-1, 30)]
)
def test_values_that_only_look_like_codes(values):
    assert said(TRIAL.assign(x=np.resize(values, len(TRIAL))), adjust="x", **ARMS) == ""


def test_a_value_labelled_as_refused(tmp_path):
    frame = TRIAL.assign(x=np.resize([1, 2, 3, 4, 5], len(TRIAL)))
    pyreadstat.write_sav(frame, str(tmp_path / "trial.sav"), variable_value_labels={"x": {5: "Refused"}})
    for missing, warned in (((), True), ({"x": "Refused"}, False)):
        notes = read_table(tmp_path / "trial.sav", missing=missing, **ARMS).log([Factor("x")])
        assert any("as 'Refused'" in note.text() and note.is_warning for note in notes) == warned


def test_text_is_doubted_only_as_a_slope(tmp_path):
    frame = TRIAL.assign(site=(700 + TRIAL.visit).astype(str))
    assert "'categorical'" in said(frame, adjust="site", **ARMS)
    for keys in (
        {"adjust": "C(site)"},
        {"by": "site"},
        {"adjust": "center(site)"},
        {"adjust": "site", "categorical": "site"},
    ):
        assert said(frame, **keys, **ARMS) == ""
    frame.to_csv(tmp_path / "trial.csv", index=False)  # a CSV declares nothing
    assert not read_table(tmp_path / "trial.csv", **ARMS).log([Factor("site")])


@pytest.mark.parametrize("name", ["_Imputation_", ".imp", "_mi_m", "Imputation_", "imp"])
def test_stacked_imputations(name):
    frame = pd.concat(TRIAL.assign(**{name: copy}) for copy in range(4))
    text = said(frame, **VISITS)
    assert text.startswith("refused") and "same visit twice" not in text
    assert_same(first(frame, **VISITS, **advice(text)), first(TRIAL, **VISITS))
    assert "before imputation" in said(frame[frame[name] > 0], **ARMS)


def test_a_column_that_only_sounds_like_imputations():
    assert said(TRIAL.assign(imp=TRIAL.index % 3 + 1), **ARMS) == ""


def test_a_guessed_order_of_visits():
    frame = simulated(2, 80, gaps=0)
    keys = VISITS | {"correlation": "ar1"}
    in_the_middle = frame.assign(
        visit=frame.visit.map(dict(enumerate(["Pre", "Post", "Month 3", "Month 12"])))
    )
    assert re.match("refused.*Set visits", said(in_the_middle, **keys))
    last = frame.assign(visit=frame.visit.map(dict(enumerate(["Pre", "Week 1", "Week 2", "Post"]))))
    assert "guessed the order" in said(last, **keys)
    assert_same(first(last, **keys), first(frame, **keys))


@pytest.mark.parametrize("extra", [-1, 1.5, 99])
def test_a_visit_that_few_attend(extra):
    frame = simulated(2, 80, gaps=0)
    more = pd.concat([frame, frame.query("visit == 1 and id < 6").assign(visit=extra)])
    keys = VISITS | {"method": "weighted-gee"}
    assert "few attend" in said(more, **VISITS) and said(more, **keys).startswith("refused")
    assert_same(first(more, **keys, **advice(said(more, **keys))), first(frame, **keys))


def test_no_alarm_on_the_bundled_plan():
    findings = check_plan(ROOT / "config/config.yaml").findings
    assert any(found.notes for found in findings.values())
    assert [note.text() for found in findings.values() for note in found.notes if note.is_warning] == []


OPEN = None
TRIALS = {
    "awards.csv": ("Bagrut_status", OPEN, "treated", "school_id"),
    "respiratory.csv": ("outcome", OPEN, "treat", ["center", "id"]),
    "toenail.csv": ("outcome", OPEN, "treatment", ["patientID"]),
    "indomethacin.csv": ("outcome", OPEN, "rx", OPEN),
    "litters.csv": ("dead", "pups", "diet", "litter"),
    "actg175.csv": (OPEN, OPEN, "arm", OPEN),
    "cict.csv": (OPEN, "cases", "condition", "zip"),
    "reprove.csv": ("cured", "patients", "arm", OPEN),
    "adcibc.json": ("AVAL", OPEN, "TRTP", ["USUBJID"]),
    "adcibc.xpt": ("AVAL", OPEN, "TRTP", ["USUBJID"]),
    "adcibc.dsjc": ("AVAL", OPEN, "TRTP", ["USUBJID"]),
    "adsl.json": (OPEN, OPEN, "TRT01P", OPEN),
    "amenorrhea.csv": ("amenorrhea", OPEN, "Dose", ["ID"]),
    "heart.csv": ("Deaths", "Patients", OPEN, OPEN),
    "hhn.csv": ("screened", "patients", OPEN, "practice"),
    "hiv.csv": ("tested", "men", "intervention", "city"),
    "mkv.csv": ("know", OPEN, "arm", "community"),
    "resp_gee.xlsx": ("outcome", OPEN, "trtp", ["usubjid"]),
    "trial01.csv": ("aval", OPEN, "trtp", OPEN),
    "washb.csv": ("diarrhoea", "children", "arm", "cluster"),
}


@pytest.mark.parametrize("name", TRIALS)
def test_init_guesses_right_or_leaves_the_key_open(name):
    path = data_path(name)
    study = next(iter(yaml.safe_load(draft_plan(path, str(path), None))["studies"].values()))
    assert tuple(study.get(key) for key in ("outcome", "trials", "exposure", "cluster")) == TRIALS[name]


@pytest.mark.parametrize(
    "name", [name for name, roles in TRIALS.items() if roles[0] and roles[2] and "adcibc" not in name]
)
def test_no_column_of_a_real_trial_raises_an_alarm(tmp_path, name):
    path = data_path(name)
    study = next(iter(yaml.load(draft_plan(path, str(path), None), yaml.BaseLoader)["studies"].values()))
    if "reference" not in study:  # no arm is named as a control, and any will do here
        study["reference"] = pd.read_csv(path)[study["exposure"]][0]
    table = read_table(path, **{key: value for key, value in study.items() if key != "data"})
    usable = [Factor(column) for column in table.names if not table.load(column).problem]
    assert len(usable) >= 2
    assert [
        note.text() for note in table.log(usable) if note.is_warning and "period" not in note.text()
    ] == []


def test_init_finds_a_table_of_frequencies(tmp_path):
    TRIAL.groupby(["arm", "y"]).size().rename("count").to_csv(tmp_path / "table.csv")
    assert re.search(r"\n    frequency: count ", draft_plan(tmp_path / "table.csv", "table.csv", None))


def test_totals_that_are_blank_in_the_column_summed_over():
    table = TRIAL.groupby(["arm", "y", "site"], as_index=False).size()
    frame = pd.concat([table, table.groupby(["arm", "y"], as_index=False)["size"].sum()])
    keys = ARMS | {"frequency": "size"}
    assert_same(first(frame, **keys, **advice(said(frame, **keys))), first(TRIAL, **ARMS))


@pytest.mark.parametrize("event", [[3, 4], {"at_least": 3}])
@pytest.mark.parametrize("code", [-95, 99])
def test_a_code_in_a_score(event, code):
    assert f"'{code}' (rows" in said(
        TRIAL.assign(y=np.resize([0, 1, 2, 3, 4, code, 1], len(TRIAL))), event=event, **ARMS
    )


def test_an_arm_written_once():
    assert "'fill'" in said(TRIAL.assign(arm=TRIAL.arm.mask(TRIAL.id.duplicated())), **VISITS)


def test_minutes_are_not_months():
    frame = simulated(2, 80, gaps=0).replace({"visit": dict(enumerate(["15m", "30m", "1h", "2h"]))})
    assert "In no order" in said(frame, correlation="ar1", **VISITS)
