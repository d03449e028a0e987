"""What a file shows of itself gets a warning, whose advice gives the right number. All data is simulated."""

import re
import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml
from helpers import fit_file, read_table

import trialrisk
from trialrisk.intake.formats.spss_weight import weight_among_numbers

ARMS = {"outcome": "ill", "exposure": "arm", "reference": "Control"}


def advice(text):
    """The keys that a message says to set. Where it gives a key twice, the first."""
    keys = {}
    for setting in re.findall(r"'(\w+: [^']+)'", text):
        keys = yaml.safe_load(setting) | keys
    return keys


def fitted(frame, **keys):
    row = trialrisk.fit(frame, **keys).table.iloc[0]
    return row.estimate, row.message


def crude(frame, outcome, arm):
    risks = frame.groupby(arm)[outcome].mean()
    return risks["Active"] / risks["Control"]


# A declared weight


def weighted(folder, weights, suffix=".sav"):
    frame = pd.DataFrame(
        {
            "remark": ["x" * 600] * 4,
            "arm": ["Active", "Active", "Control", "Control"],
            "ill": [1.0, 0, 1, 0],
            "number_of_people": weights,
            "after": [5.0, 6, 7, 8],
        }
    )
    path = folder / f"trial{suffix}"
    options = {"column_labels": {"ill": "Fell ill."}, "missing_ranges": {"ill": [{"lo": 8, "hi": 9}]}}
    pyreadstat.write_sav(frame, path, compress=suffix == ".zsav", **options)
    content = bytearray(path.read_bytes())
    content[76:80] = struct.pack("<i", struct.unpack_from("<i", content, 68)[0] - 1)  # the last slot but one
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("suffix", [".sav", ".zsav"])
def test_whole_weights_are_a_frequency(tmp_path, suffix):
    path = weighted(tmp_path, [10.0, 90, 20, 80], suffix)
    keys = advice(read_table(path, **ARMS).roles.doubts[0].text())
    assert keys == {"frequency": "number_of_people", "sampling_weight": "number_of_people"}
    for key, column in keys.items():
        assert not read_table(path, **ARMS, **{key: column}).roles.doubts
        assert fit_file(path, **ARMS, **{key: column})[0].estimate == pytest.approx(0.5)


@pytest.mark.parametrize(("weights", "kinds"), [([0.5, 1.5, 1, 1], ["weight-unused"]), ([1.0] * 4, [])])
def test_other_weights_are_not(tmp_path, weights, kinds):
    assert [doubt.kind for doubt in read_table(weighted(tmp_path, weights), **ARMS).roles.doubts] == kinds


def test_a_header_in_either_byte_order():
    for order in "<>":
        header = bytes(64) + struct.pack(f"{order}4i", 2, 4, 0, 4) + bytes(96)
        records = [struct.pack(f"{order}4i", 2, kind, 0, 0) + bytes(16) for kind in (0, 12, -1, 0)]
        assert weight_among_numbers(header + b"".join(records)) == 1


# A flag of censoring

TIMES = pd.DataFrame({"arm": ["Active"] * 100 + ["Control"] * 100, "died": [1] * 10 + [0] * 160 + [1] * 30})


@pytest.mark.parametrize(
    ("name", "codes", "keys"),
    [
        ("CNSR", [1], {}),
        ("CNSR", [1], {"event": 1}),
        ("OS_CNSR", [1, 2, 3], {"event": [1, 2, 3]}),
        ("CNSR", [1, 2], {"event": {"at_least": 1}}),
        ("is_censored", ["Y"], {}),
        ("censor", [1], {}),
    ],
)
def test_the_censored_are_not_events(name, codes, keys):
    flag = pd.Series(np.resize(codes, 200)).mask(TIMES.died == 1, "N" if codes == ["Y"] else 0)
    frame, roles = TIMES.assign(**{name: flag}), ARMS | {"outcome": name}
    message = fitted(frame, **roles, **keys)[1]
    assert name in message and "censored early" in message
    result = trialrisk.fit(frame, **roles, **advice(message))
    assert result.table.estimate[0] == pytest.approx(1 / 3) and result.table.status[0] == "ok"
    assert "censored early" in " ".join(result.notes)


@pytest.mark.parametrize(("name", "keys"), [("cens", {}), ("censor", {"event": 1}), ("uncensored", {})])
def test_a_flag_that_means_the_event(name, keys):
    assert not fitted(TIMES.rename(columns={"died": name}), **ARMS | {"outcome": name}, **keys)[1]


@pytest.mark.parametrize(
    ("label", "values", "event", "is_doubted"),
    [
        ("Censor", {}, None, True),
        ("Status (1=censored)", {}, 1, True),
        ("Censoring (0=censored, 1=dead)", {}, None, False),
        ("", {0: "Died", 1: "Censored"}, 1, True),
        ("Censor", {0: "Censored", 1: "Died"}, None, False),
    ],
)
def test_labels_tell_of_censoring(tmp_path, label, values, event, is_doubted):
    path, frame = tmp_path / "trial.sav", TIMES.rename(columns={"died": "ill"})
    pyreadstat.write_sav(frame, path, column_labels={"ill": label}, variable_value_labels={"ill": values})
    assert bool(read_table(path, **ARMS, event=event).roles.doubts) == is_doubted


# The arm of one period


def crossover():
    person, period = np.repeat(np.arange(80), 2), np.tile([1, 2], 80)
    arms = np.array(["Active", "Control"])
    frame = pd.DataFrame({"USUBJID": person, "APERIOD": period, "TRTP": arms[(person + period - 1) % 2]})
    frame = frame.assign(TRT01P=arms[person % 2], TRT02P=arms[1 - person % 2])
    frame["TRTSEQP"] = frame.TRT01P + "-" + frame.TRT02P
    return frame.assign(
        ill=(np.random.default_rng(1).random(160) < np.where(frame.TRTP == "Active", 0.3, 0.6)) * 1
    )


@pytest.mark.parametrize("dropped", [[], ["TRTP"]])
@pytest.mark.parametrize("keys", [{}, {"cluster": "USUBJID"}])
@pytest.mark.parametrize(("exposure", "reference"), [("TRT01P", "Control"), ("TRTSEQP", "Control-Active")])
def test_each_record_gets_its_own_treatment(exposure, reference, keys, dropped):
    whole = crossover()
    frame, roles = whole.drop(columns=dropped), {"outcome": "ill", "exposure": exposure, **keys}
    message = fitted(frame, **roles, reference=reference)[1]
    settings = advice(re.search("To compare the treatments.*?'reference'", message)[0])
    right = fitted(whole, **ARMS | {"exposure": "TRTP"}, cluster="USUBJID", period="APERIOD")
    assert fitted(frame, **roles | settings, reference="Control") == right
    first = fitted(frame, **roles, reference=reference, where={"APERIOD": 1})
    assert first[0] == pytest.approx(crude(whole.query("APERIOD == 1"), "ill", "TRTP"))
    assert "one period" not in first[1]


@pytest.mark.parametrize("dropped", [[], ["TRTP"]])
def test_the_second_period_under_the_first_arm(dropped):
    frame, roles = crossover().drop(columns=dropped), ARMS | {"where": {"APERIOD": 2}}
    assert "one period" in fitted(frame, **roles | {"exposure": "TRT01P"})[1]
    assert "one period" not in fitted(frame, **roles | {"exposure": "TRT02P"})[1]


def test_a_parallel_trial_with_a_wrong_dose_is_no_crossover():
    frame = crossover().assign(TRTP=lambda one: one.TRT01P, TRT02P=lambda one: one.TRT01P)
    frame["TRTA"] = frame.TRTP.mask(frame.index == 1, "Control")
    assert "one period" not in fitted(frame, **ARMS | {"exposure": "TRT01P"}, cluster="USUBJID")[1]


# Numbers that start again


def villages(same_arms, name="district", sizes=(6, 6, 6, 6)):
    random, parts = np.random.default_rng(3), []
    for district, size in enumerate(sizes, 1):
        arms = np.resize(["Active", "Control"], size)
        for village, arm in enumerate(arms if same_arms else random.permutation(arms), 1):
            ill = (random.random(20) < random.beta(4, 6)) * 1
            parts.append(pd.DataFrame({name: district, "village": village, "arm": arm, "ill": ill}))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("same_arms", [False, True])
@pytest.mark.parametrize(
    ("name", "is_stratum", "is_shuffled", "sizes"),
    [
        ("district", True, True, (6, 6, 6, 6)),
        ("DistrictID", False, True, (6, 6)),
        ("centre", False, False, (6, 6, 6, 6)),
        ("stratum", True, False, (6, 6)),
        ("tehsil", True, False, (6, 6, 6, 6)),
        ("tehsil", False, False, (6, 4, 8, 6)),
    ],
)
def test_numbers_that_start_again(same_arms, name, is_stratum, is_shuffled, sizes):
    frame, keys = villages(same_arms, name, sizes), ARMS | {"strata": [name] * is_stratum}
    frame = frame.sample(frac=1, random_state=1) if is_shuffled else frame
    if name == "tehsil":
        frame[name] = frame[name].map(dict(enumerate("-ABCD")))
    message = fitted(frame, **keys, cluster="village")[1]
    assert advice(message) == {"cluster": [name, "village"]}
    unique = frame.assign(village=frame[name].astype(str) + "/" + frame.village.astype(str))
    got, right = (
        trialrisk.fit(one, **keys, cluster=cluster).table.iloc[0]
        for one, cluster in ((frame, [name, "village"]), (unique, "village"))
    )
    assert got.conf_low == pytest.approx(right.conf_low) and "starts again" not in got.message + right.message


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize("is_stratum", [False, True])
@pytest.mark.parametrize(
    ("name", "levels"),
    [("sex", "FM"), ("age_group", "abc"), ("hiv", "np"), ("band", ["0-4", "5-9", "10+"]), ("round", "123")],
)
def test_a_cluster_may_span_a_trait_or_a_time(name, levels, is_stratum, is_sorted):
    frame = villages(True, sizes=[24]).drop(columns="district")
    frame[name] = np.random.default_rng(2).choice(list(levels), len(frame))
    frame = frame.sort_values([name, "village"]) if is_sorted else frame
    assert "starts again" not in fitted(frame, **ARMS, cluster="village", strata=[name] * is_stratum)[1]


def test_a_numbered_column_of_unknown_meaning_may_be_places_or_periods():
    frame = villages(False, "g")
    message = fitted(frame, **ARMS, cluster="village")[1]
    assert "'cluster: [g, village]'" in message and "'period: g'" in message
    frame["arm"] = np.where(frame.g > 1 + frame.village % 3, "Active", "Control")
    message = fitted(frame, **ARMS, cluster="village")[1]
    assert "starts again" not in message and "'period: g'" in message


def test_a_clinic_may_draw_on_several_districts():
    frame = villages(True, sizes=[24]).rename(columns={"village": "clinic"})
    frame["district"] = np.random.default_rng(2).integers(0, 3, len(frame))
    assert "starts again" not in fitted(frame, **ARMS, cluster="clinic")[1]


@pytest.mark.parametrize("name", ["half", "site"])
def test_a_person_may_be_their_own_control(name):
    frame = crossover()[["USUBJID", "APERIOD", "TRTP", "ill"]].set_axis(["id", name, "arm", "ill"], axis=1)
    assert "starts again" not in fitted(frame.loc[frame.index.repeat(3)], **ARMS, cluster="id")[1]


def test_numbers_that_start_again_in_a_stepped_wedge():
    frame = villages(True).assign(period=np.resize([1, 2, 3, 4], 480))
    frame["arm"] = np.where(frame.period > 1 + (frame.village + frame.district) % 3, "Active", "Control")
    assert "starts again" in fitted(frame, **ARMS, cluster="village", period="period")[1]
    assert "starts again" not in fitted(frame, **ARMS, cluster=["district", "village"], period="period")[1]


def test_several_codes_of_censoring_get_advice_that_keeps_everyone():
    frame = pd.DataFrame({"arm": [0] * 10 + [1] * 10, "CNSR": [0] * 4 + [1, 2] * 3 + [0] * 2 + [1, 2] * 4})
    keys = {"outcome": "CNSR", "exposure": "arm", "reference": 0}
    with pytest.raises(trialrisk.InputError, match=r"Set 'event: \[0\]'"):
        trialrisk.fit(frame, **keys)
    effect = trialrisk.fit(frame, event=[0], **keys).table.iloc[0]
    assert (effect.estimate, effect.n) == (pytest.approx(0.5), 20)
