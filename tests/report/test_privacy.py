"""No report, and no archive without data, holds a participant's id, free text or date.

The data is simulated.
"""

import io
import json
import pickle
import re
import zipfile
import zlib
from contextlib import suppress
from string import Formatter

import numpy as np
import pandas as pd
import pytest
from helpers import ARMS, render, write_plan

import trialrisk
from trialrisk import files
from trialrisk.audit.archive import pack
from trialrisk.audit.compare import upstream
from trialrisk.audit.stored import open_run
from trialrisk.cli.running import show_reports
from trialrisk.intake import store
from trialrisk.messages import WORDING, Message, say
from trialrisk.messages.privacy import PLAIN_FIELDS, Quoted
from trialrisk.pipeline.planning import check_plan, plan_work
from trialrisk.records.cleaning import Checked

PEOPLE = 60
# Every planted text holds the first, every planted date the second, and every planted number the third.
PLANTED = re.compile(r"zqx|1931-|7340[0-9]{3}(?![0-9a-f])(?<![0-9a-f.].{7})", re.IGNORECASE)
NAME, NOTE, DATE = "Jane Zqx", "fell at home, Zqx Road", "1931-02-03"
VISITS = ARMS | {"participant": "id", "time": "visit"}


def trial(visits=1, **changed):
    """A trial with text ids, free text and dates. `changed` gives other cells, by column and row."""
    person, visit = np.divmod(np.arange(PEOPLE * visits), visits)
    frame = pd.DataFrame(
        {
            "id": [f"zqx-{one}" for one in person],
            "number": 7340000 + person,
            "note": [f"lives at {one} Zqx Lane" for one in person],
            "born": [str(np.datetime64("1931-03-01") + one) for one in person],
            "visit": [f"Week {one + 1}" for one in visit],
            "site": np.array(["Leeds", "York", "Hull"])[person // 2 % 3],
            "arm": person % 2,
            "y": (np.random.default_rng(1).random(len(person)) < 0.5) * 1,
        }
    ).astype(object)
    for name, cells in changed.items():
        for row, value in cells.items():
            frame.loc[row, name] = value
    return frame


def at_visits(*names):
    return trial(len(names)).assign(visit=np.tile(names, PEOPLE))


def renamed_visit(is_renamed, name):
    """Three visits, of which some people have the second under another name."""
    frame = trial(3)
    return frame.assign(
        visit=frame.visit.mask((frame.visit == "Week 2") & is_renamed(frame.index // 3), name)
    )


def in_a_wedge():
    """Its periods make a stepped wedge in an order that is not that of their names."""
    cluster, period, _ = np.indices((6, 4, 5)).reshape(3, -1)
    names = np.array(["Day 3", "Day 4", "Day 1", "Day 2"])
    frame = pd.DataFrame({"ward": cluster, "season": names[period], "arm": (period > cluster % 3) * 1})
    return frame.assign(y=np.arange(len(frame)) % 2)


def counts_with_a_total():
    rows = {"site": [*"abcdefghijklmnopqr", "Total", "Total of north"], "arm": [0, 1] * 10}
    return pd.DataFrame(rows | {"y": range(1, 21), "n": range(101, 121)})


def scored(first):
    return trial().assign(y=[first, *range(PEOPLE - 1)])


AS_ID = ARMS | {"participant": "id"}
STATES = trial(y={0: NOTE, 1: "Zqx withdrew", 2: DATE}).replace({"y": {0: "well", 1: "ill"}})
# By name: the data and the plan's keys.
CASES = {
    "a name among numbers": (trial(number={3: NAME}), ARMS | {"participant": "number"}),
    "a name among clusters": (trial(number={3: NAME}), ARMS | {"cluster": "number"}),
    "spaces": (trial(id={3: " zqx-3"}), AS_ID),
    "decimals": (trial(number={3: "7340005.0", 4: NAME}), ARMS | {"participant": "number"}),
    "dashes": (trial(id={3: "zqx–5"}), AS_ID),
    "case": (trial(2, id={0: "ZQX-1", 1: "ZQX-1"}), VISITS),
    "one of many visits": (trial(8), VISITS | {"where": {"note": {"not": ["lives at 3 Zqx Lane"]}}}),
    "records with no stated id": (
        trial(6),
        ARMS
        | {"where": {"visit": "Week 1", "note": {"not": "lives at 3 Zqx Lane"}, "number": {"not": 7340004}}},
    ),
    "NA": (trial(id={3: "NA"}), AS_ID),
    "left out": (
        trial(),
        ARMS | {"where": {"id": {"not": ["zqx-3", "zqx-300"]}, "number": {"not": 7340004}}},
    ),
    "kept": (trial(), ARMS | {"where": {"born": list(trial().born[:40])}}),
    "two spellings": (trial(note={0: NOTE, 1: NOTE.upper()}), ARMS | {"where": {"note": {"not": NOTE}}}),
    "recoded": (
        trial(note={1: "NA", 2: None}),
        AS_ID
        | {
            "recode": {"id": {"zqx-3": "zqx-5", "zqx-999": "zqx-1"}, "note": {"": NOTE}},
            "where": {"id": {"not": "zqx-3"}, "note": {"not": NOTE}},
        },
    ),
    "recoded away": (
        trial(),
        AS_ID | {"recode": {"id": {"zqx-3": "zqx-5", "zqx-5": "zqx-0"}}, "where": {"id": {"not": "zqx-5"}}},
    ),
    "missing": (trial(y={0: NOTE, 1: DATE}), ARMS | {"missing": [NOTE, DATE, NAME, ""]}),
    "a stray arm": (trial(arm={0: NOTE}, y={0: "."}), ARMS),
    "a stray arm left out": (trial(arm={0: NOTE}), ARMS | {"where": {"arm": [0, 1]}}),
    "events": (STATES, ARMS | {"event": ["ill", NOTE, NAME]}),
    "one event": (
        trial().replace({"y": {0: "No", 1: "Yes"}}).pipe(lambda f: f.assign(y=["yes", *f.y[1:]])),
        ARMS,
    ),
    "threshold": (scored(7340001), ARMS | {"event": {"at_least": 0}}),
    "a far code": (trial().assign(x=[999, *range(PEOPLE - 1)]), ARMS | {"adjust": ["x"]}),
    "a visit by its date": (trial(3, visit={2: DATE}), VISITS),
    "visits by their dates": (trial().assign(visit=trial().born), VISITS),
    "a guessed order": (at_visits("Week 1", "Post"), VISITS),
    "a visit left out": (
        trial(2, visit={1: DATE}),
        VISITS | {"visits": ["Week 1", "Week 2", DATE], "where": {"visit": {"not": DATE}}},
    ),
    "a wedge": (in_a_wedge(), ARMS | {"cluster": "ward", "period": "season"}),
    "a total": (counts_with_a_total(), ARMS | {"trials": "n"}),
    "subjects": (
        trial(),
        ARMS | {"subjects": {"data": "trial.csv", "key": "id", "where": {"id": {"not": "zqx-3"}}}},
    ),
    "labels": (
        trial(),
        ARMS | {"adjust": ["note"], "labels": {"note": {"lives at 3 Zqx Lane": "A", NAME: "B"}}},
    ),
    "a mark": (trial(site={0: "##ZQX_MISSING_99##"}), ARMS | {"adjust": ["site"]}),
    "a baseline": (at_visits("Baseline", "Week 1"), VISITS),
    "before treatment": (
        at_visits("Screening", "Baseline", "Week 1").pipe(
            lambda frame: frame.assign(visit=[DATE, *frame.visit[1:]])
        ),
        VISITS | {"pre_treatment": ["Baseline", DATE]},
    ),
    "one visit by two names": (renamed_visit(lambda person: person % 4 < 2, "Week 2b"), VISITS),
    "an extra visit": (renamed_visit(lambda person: person % 4 < 2, "Unscheduled"), VISITS),
    "a visit of one arm": (renamed_visit(lambda person: person % 2 == 0, "Week 2b"), VISITS),
    "a visit of one site": (
        renamed_visit(lambda person: person // 2 % 3 == 0, "Week 2b"),
        VISITS | {"strata": "site"},
    ),
    "visits named by arm": (
        trial(2).pipe(lambda frame: frame.assign(visit=frame.visit + "_arm_" + (frame.arm + 1).astype(str))),
        VISITS,
    ),
    "derived": (
        trial(),
        AS_ID
        | {
            "derive": {"kept": f"id <> 'zqx-3' AND note <> '{NOTE}'", "copy": "note"},
            "where": {"kept": True},
        },
    ),
    "a placeholder": (
        trial().assign(seen=["1931-01-01", *["2021-03-04", "2021-05-06"] * (PEOPLE // 2)][:PEOPLE]),
        ARMS | {"derive": {"late": "seen > DATE '2021-04-01'"}, "adjust": ["late"]},
    ),
    "a mark in an expression": (
        trial(site={0: "##ZQX_MISSING_99##"}),
        ARMS | {"derive": {"north": "site = 'York'"}, "adjust": ["north"]},
    ),
    "a baseline record": (
        at_visits("Baseline", "Week 1").pipe(lambda f: f.assign(visit=["Zqx screening", *f.visit[1:]])),
        AS_ID | {"records": "any"},
    ),
    "a baseline in a window": (
        at_visits("Baseline", "Week 1", "Week 2").assign(window=[4, 4, 8] * PEOPLE),
        AS_ID | {"records": "any", "time": "window"},
    ),
    "a picked visit by another name": (
        trial(2, visit={1: "Week 2 Zqx", 3: "Week 2 Zqx Lane"}),
        AS_ID | {"where": {"visit": "Week 2"}},
    ),
    "a picked visit of one site": (
        trial(2).query("site != 'Leeds' or visit == 'Week 1'"),
        AS_ID | {"where": {"visit": "Week 2"}, "strata": "site"},
    ),
    "a visit of wide left out": (
        trial()
        .drop(columns="visit")
        .assign(y1=lambda f: f.y, y2=lambda f: f.y, y3=lambda f: f.y)
        .drop(columns="y"),
        VISITS | {"wide": {"y": {"W1": "y1", "W2": "y2", "W3": "y3"}}, "where": {"visit": ["W1", "W3"]}},
    ),
    "uptake": (
        trial().assign(took=["No", "Yes", "No", "Yes", "No", "No"] * (PEOPLE // 6)),
        ARMS | {"received": "took"},
    ),
    "no events": (STATES, ARMS | {"event": "ill", "non_event": ["well", NOTE, "Zqx withdrew", DATE]}),
    "subgroups": (trial(site={0: NOTE}), ARMS | {"by": "site", "multiplicity": "sequential"}),
}


def labelled_file(folder):
    """An SPSS file, whose labels and declared codes are planted too."""
    import pyreadstat

    frame = trial(2).assign(visit=[2, 1] * PEOPLE, x=[5, *[1, 2] * (PEOPLE - 1), 7340001]).infer_objects()
    labels = {"visit": {1: "Early", 2: "Late"}, "x": {1: "Low", 2: "High", 5: "Zqx refused"}}
    folder.mkdir()
    pyreadstat.write_sav(
        frame, folder / "t.sav", variable_value_labels=labels, missing_ranges={"x": [7340001]}
    )
    return write_plan(folder, None, VISITS | {"data": "t.sav", "adjust": ["x"]})


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """For each case, what the check found and the cleaned table."""
    folder = tmp_path_factory.mktemp("cases")
    one = {"analyses": {"primary": {}}}
    plans = {name: write_plan(folder / name, frame, keys | one) for name, (frame, keys) in CASES.items()}
    found = {
        name: check_plan(plan) for name, plan in (plans | {"SPSS": labelled_file(folder / "sav")}).items()
    }
    return {name: (one.findings["trial"], one.cleaned["trial"]) for name, one in found.items()}


def text_fields(kind):
    """The fields of a kind's wording, but for those whose format takes numbers alone."""
    fields = ((name, spec) for _, name, spec, _ in Formatter().parse(WORDING[kind]) if name)
    return {name for name, spec in fields if spec in ("", "term", "terms", "quoted")}


def test_every_kind_that_can_quote_a_cell_is_planted(checked):
    """A new kind fails here until its fields are in PLAIN_FIELDS, or it has a case above."""
    quoting = {kind for kind in WORDING if text_fields(kind) - PLAIN_FIELDS}
    met = {
        note.kind
        for found, table in checked.values()
        for note in (*found.notes, table.roles.rare_visit)
        if note
    }
    # These are an earlier release's finished texts.
    assert quoting - met == {"text", "remark"}


def test_no_stored_message_or_table_of_values_holds_a_planted_value(checked, tmp_path):
    for name, (found, table) in checked.items():
        (tmp_path / "table").write_bytes(store.as_parquet(table))
        loaded = store.load(tmp_path / "table")
        levels = [loaded[column].coded()[1] for column in loaded.names if not loaded.load(column).problem]
        for part in (found, loaded.log(), loaded.roles, loaded.derivation(), levels):
            assert not PLANTED.findall(json.dumps(files.plain(part))), (name, files.plain(part))


def test_the_terminal_and_the_participant_level_file_have_the_full_text(checked, tmp_path):
    found = checked["a name among numbers"][0]
    (tmp_path / "checked.json").write_text(found.as_json())
    for notes in (
        found.notes,
        Checked.load(tmp_path / "checked.json").notes,
        pickle.loads(pickle.dumps(found.notes)),
    ):
        assert notes[0].text() == "number: kept 'Jane Zqx' as an id of its own among numbers (1 row)."
        assert (
            notes[0].stored()["text"]
            == "number: kept 1 withheld value as an id of its own among numbers (1 row)."
        )
    frame, keys = CASES["a name among numbers"]
    assert NAME in " ".join(trialrisk.fit(frame, **keys).notes)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("NA", "'NA'"),
        ("a far code", "'999'"),
        ("a guessed order", "Week 1, Post"),
        ("a wedge", "Day 3, Day 4, Day 1, Day 2"),
        ("a total", "'Total' and 1 withheld value"),
        ("a stray arm left out", "arm = '0', '1'"),
        ("events", "'ill' and 1 withheld value as the event"),
        ("SPSS", "Early, Late"),
    ],
)
def test_categories_and_codes_are_shown(checked, case, words):
    assert words in " ".join(note.stored()["text"] for note in checked[case][0].notes)


def test_a_text_is_withheld_unless_it_is_known_to_be_safe():
    assert say("odd-id", column="id", values=NAME, count=1).stored()["values"]["values"] == "(withheld)"
    assert say("column-unused", key="fill", column=Quoted(NAME)).stored()["values"]["column"] == "(withheld)"


@pytest.mark.parametrize(
    "stored",
    [
        "kept 'A'",
        ["kept 'A'", True, None],
        {"text": "kept 'A'", "warn": False, "by_arm": {"0": 1}},
        {"kind": "na-kept", "values": {"column": "x", "values": "'A'", "count": 1}},
    ],
)
def test_notes_of_earlier_releases_open_as_they_were(stored):
    assert "kept 'A'" in Message.read(Message.read(stored).stored()).text()


def readable(name, content):
    """Each file's name and text, with the members of a zip file and the streams of a PDF unpacked."""
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.namelist():
                yield from readable(f"{name}/{member}", archive.read(member))
    elif name.endswith(".pdf"):
        for stream in re.findall(rb"stream\r?\n(.*?)endstream", content, re.DOTALL):
            with suppress(zlib.error):
                drawn = b"".join(
                    re.findall(rb"\((.*?)\)", b"".join(re.findall(rb"\[.*?\] ?TJ", zlib.decompress(stream))))
                )
                yield name, drawn.replace(b"\0", b"").decode("latin-1")
    elif not name.endswith((".png", ".jpeg")):  # the same drawing as an SVG, or Word's own thumbnail
        yield name, re.sub(r"base64,[\w+/=\s]+", "", content.decode())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    frame = trial(3, id={0: " zqx-0"}, site=dict.fromkeys((3, 4, 5), NOTE), y={7: DATE}, visit={11: 7340001})
    frame = frame.replace({"visit": {"Week 1": 7339990, "Week 2": 7339993, "Week 3": 7339996}})
    frame["seen"] = np.where(np.arange(len(frame)) < 12, frame.born, "2020-01-01")
    study = VISITS | {
        "where": {"id": {"not": ["zqx-9", "zqx-900"]}},
        "recode": {"id": {"zqx-8": "zqx-800"}},
        "missing": {"y": [DATE]},
        "derive": {"moved": "id = 'zqx-7'"},
        "analyses": {
            "primary": {"adjust": ["site", "seen"]},
            "sites": {"by": "site"},
            "visits": {"baseline": "time"},
            "trend": {"adjust": ["visit"]},
        },
    }
    return render(write_plan(folder / "input", frame, study), folder / "out", manifest=True), frame, study


def test_a_whole_run_and_its_archive_name_nobody(run, tmp_path):
    folder = run[0]
    with open_run(folder) as stored:
        pack(stored, tmp_path / "run.zip", with_data=False)
    paths = [tmp_path / "run.zip", *(path for path in (folder / "reports").rglob("*") if path.is_file())]
    texts = [one for path in paths for one in readable(path.name, path.read_bytes())]
    assert {name for name, text in texts if PLANTED.search(text)} == {"run.zip/results/plan.yaml"}
    # The search does read each format: it finds a site that many share.
    kinds = {name.rpartition(".")[2] for name, text in texts if "York" in text}
    assert kinds >= {"html", "tex", "csv", "rtf", "xml", "svg", "pdf", "json"}
    report = (folder / "reports/trial/report.html").read_text()
    assert "id is not 2 withheld values" in report and "checked.json" in report and "2020-01-01" in report
    assert Checked.load(folder / "results/trial/checked.json").stand_ins["site"] == {"withheld 1": NOTE}


def test_a_run_prints_its_warnings_in_full(run, capsys):
    show_reports(plan_work(check_plan(run[0].parent / "input/plan.yaml"), run[0], False, "test"))
    assert "where: 'zqx-900' touches no cell" in capsys.readouterr().out


def test_stand_ins_move_no_number(run):
    folder, frame, study = run
    results = pd.read_csv(folder / "reports/trial/results.csv")
    keys = {key: value for key, value in study.items() if key != "analyses"}
    for name, own in study["analyses"].items():
        expected = trialrisk.fit(frame, **keys | own).table
        np.testing.assert_allclose(results.estimate[results.analysis == name], expected.estimate, rtol=1e-9)


def test_a_comparison_of_runs_sees_the_plan_s_own_values(run):
    with open_run(run[0]) as first, open_run(run[0]) as second:
        assert "zqx" not in json.dumps(first.manifest)
        first.manifest["studies"]["trial"]["where"] = run[2]["where"]  # as an earlier release stored it
        assert list(upstream(first, second)) == []
