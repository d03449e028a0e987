"""A text file as people save it gives the clean file's result, or a message with the key that settles it."""

import pytest
from helpers import fit_file, read_table, simulated

from trialrisk import InputError
from trialrisk.plan.terms import Factor

TRIAL = simulated(2).assign(
    arm=lambda frame: frame.arm.map({0: "Placébo", 1: "Traité"}),
    y=lambda frame: frame.y.map({0: "No", 1: "Yes"}),
    x=lambda frame: frame.x.round(2),
)
ROLES = {"outcome": "y", "exposure": "arm", "reference": "Placébo", "cluster": "id"}
CLEAN = TRIAL.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    "byte-order mark": (CLEAN.encode("utf-8-sig"), ""),
    "UTF-16 with tabs": (TRIAL.to_csv(index=False, sep="\t").encode("utf-16"), "UTF-16"),
    "UTF-16 with no mark": (CLEAN.encode("utf-16-be"), "UTF-16"),
    "Windows code page": (CLEAN.replace("\n", "\r\n").encode("cp1252"), "cp1252"),
    "old Mac": (CLEAN.replace("\n", "\r").encode("mac_roman"), "mac_roman"),
    "decomposed accents": (CLEAN.replace("é", "e\u0301"), ""),
    "decimal commas": (TRIAL.to_csv(index=False, sep=";", decimal=","), "comma as the decimal mark"),
    "Excel's sep line": ("sep=;\n" + TRIAL.to_csv(index=False, sep=";"), ""),
    "title": ("Simulated trial, final,,,,\n\n" + CLEAN, "row 3 as the header"),
    "empty rows": (CLEAN.replace("\n3,", "\n,,,,,\n\n3,", 1) + "\n", "3 empty rows"),
    "stray spaces": (CLEAN.replace(",", " , ").replace("Yes", "Yes\xa0"), "stray spaces"),
    "upper-case header": (f"{HEADER.upper()}\n{BODY}", "Took the column 'ARM'"),
    "mixed yes": (CLEAN.replace("Yes", "YES", 9).replace("No", "no", 9), "as one level"),
    "R's row names": (TRIAL.to_csv(quoting=1), ""),
    "R's write.table": (TRIAL.to_csv(index_label=False, sep=" ", quoting=1), "row names"),
    "trailing commas": (CLEAN.replace("\n", ",\n"), ""),
}


def saved(folder, content):
    path = folder / "trial.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("how", SAVED)
def test_the_same_result_and_a_logged_guess(tmp_path, how):
    expected = fit_file(saved(tmp_path, CLEAN), ["x", "site"], **ROLES)[0]
    content, logged = SAVED[how]
    row = fit_file(saved(tmp_path, content), ["x", "site"], **ROLES)[0]
    assert row.estimable and row[4:9] == pytest.approx(expected[4:9], 1e-12) and row.term.endswith("[Traité]")
    table = read_table(tmp_path / "trial.csv", **ROLES)
    assert logged in " ".join(note.text() for note in table.log([Factor(name) for name in table.names]))


def test_a_cyrillic_code_page(tmp_path):
    text = CLEAN.replace("Placébo", "плацебо").replace("Traité", "лечение")
    rows = fit_file(saved(tmp_path, text.encode("cp1251")), **ROLES | {"reference": "плацебо"})
    assert rows[0].term == "arm[лечение]"


def test_a_mark_that_may_group_thousands(tmp_path):
    frame = TRIAL.assign(x=[f"{1 + row % 7},{100 + row}" for row in range(len(TRIAL))])
    path = saved(tmp_path, frame.to_csv(index=False))
    with pytest.raises(InputError, match='Set decimal: ","'):
        fit_file(path, ["x"], **ROLES)
    assert [read_table(path, decimal=mark, **ROLES)["x"].values[0] for mark in ",."] == [1.1, 1100]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n3,", "\n3,extra,", r"row \d+ has 7 cells but the header has 6"),
        ("\n3,", '\n"3,', r"row \d+ opens a quotation"),
        ("site", "arm", "2 columns are headed"),
        (BODY, "", "no rows"),
        ("\n0,", "\n0\0,", "row 2 holds a zero byte"),
    ],
    ids=["extra cell", "open quotation", "two headers alike", "no rows", "zero byte"],
)
def test_a_broken_table_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(tmp_path, CLEAN.replace(old, new, 1)), **ROLES)


def test_a_last_row_cut_short_is_flagged(tmp_path):
    notes = read_table(saved(tmp_path, CLEAN + "39,4,Traité"), **ROLES).notes
    assert [note.is_warning for note in notes if f"row {len(TRIAL) + 2}" in note.text()] == [True]
