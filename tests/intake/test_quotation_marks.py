"""A stray quotation mark never costs a row, and a true cell of several lines stays one. All is simulated."""

import csv
import io
import random

import pytest

from trialrisk import InputError
from trialrisk.intake.formats import read_file
from trialrisk.plan.model import DataFile

PLACES = pytest.mark.parametrize("place", [0, 2, 3])
SEPARATORS = pytest.mark.parametrize("separator", [",", "\t"])


def rows_with(notes, place, count=60):
    rows = [["id", "arm", "ill"], *([str(i), "AB"[i % 2], str(int(i % 3 == 0))] for i in range(count))]
    for number, row in enumerate(rows):
        row.insert(place, notes.get(number, "ok") if number else "note")
    return rows


def typed(rows, separator):
    return "".join(separator.join(row) + "\n" for row in rows)


def read(folder, text):
    (folder / "trial.txt").write_bytes(text.encode())
    table = read_file(folder / "trial.txt", DataFile(data="trial.txt", outcome="ill", exposure="arm"))
    columns = [[column.texts[code] for code in column.values] for column in map(table.column, table.names)]
    return table, [table.names, *map(list, zip(*columns))]


@PLACES
@SEPARATORS
@pytest.mark.parametrize(
    "notes",
    [
        {5: '"never closed'},
        {5: '"one', 6: '"two'},
        {1: '"one', 50: '"two'},
        {60: '"last'},
        {5: '"a', 9: '2" cut'},
    ],
)
def test_a_mark_with_one_reading_is_kept_as_text(tmp_path, notes, place, separator):
    rows = rows_with(notes, place)
    table, found = read(tmp_path, typed(rows, separator))
    assert found == rows and table.rows.tolist() == list(range(2, 62))
    assert str(min(notes) + 1) in table.notes[-1].text() and not table.notes[-1].is_warning
    assert table.column("note").notes[0].is_warning and not table.column("id").notes


@PLACES
@SEPARATORS
@pytest.mark.parametrize("notes", [{5: '"', 6: '"'}, {5: '"big', 6: 'cut 2"'}, {5: '"big', 50: 'cut 2"'}])
def test_marks_with_two_readings_are_refused_until_removed(tmp_path, notes, place, separator):
    text = typed(rows_with(notes, place), separator)
    with pytest.raises(InputError, match=f"row 6 opens a quotation that runs to row {max(notes) + 1}"):
        read(tmp_path, text)
    assert len(read(tmp_path, text.replace('"', ""))[0].rows) == 60


def test_inch_marks_need_no_note(tmp_path):
    rows = rows_with({5: 'cut 2"', 6: '5" by 3"'}, 3)
    table, found = read(tmp_path, typed(rows, ","))
    assert found == rows and not table.notes


def test_a_long_run_after_a_stray_mark_and_a_true_cell_after_that(tmp_path):
    rows = rows_with({5: '"open', 2400: '"again', 2450: '"two\nlines"'}, 3, 2500)
    table, found = read(tmp_path, typed(rows, ","))
    rows[2450][3] = "two\nlines"
    assert found == rows and table.rows[-1] == 2502


def test_a_mark_in_the_arm_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 7 opens a quotation in 'arm'"):
        read(tmp_path, typed(rows_with({}, 3), ",").replace("\n5,B", '\n5,"B'))


def test_a_swallowed_row_whose_note_has_a_comma(tmp_path):
    with pytest.raises(InputError, match="row 6 opens a quotation"):
        read(tmp_path, typed(rows_with({5: '"He said, no', 6: 'a cut, 2"'}, 3), ","))


def test_rows_without_their_empty_ends_are_not_swallowed(tmp_path):
    text = 'id,arm,ill,note,more\n1,A,0,ok,x\n2,B,1,"\n3,A,0,",x\n4,B,1\n'
    with pytest.raises(InputError, match="row 3 opens a quotation"):
        read(tmp_path, text)


@PLACES
@SEPARATORS
def test_what_a_writer_of_csv_quotes_is_read_back(tmp_path, place, separator):
    chance = random.Random(place)
    lines = [
        "Seen at home",
        "fever, cough, rash, pain",
        "",
        '2" cut',
        '"no"',
        "a, b, c, d, e, f",
        "3",
        "BP 120,80",
    ]
    notes = {row: chance.choice(["\n", "\r\n"]).join(chance.choices(lines, k=3)) for row in range(1, 301)}
    rows, text = rows_with(notes, place, 300), io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    table, found = read(tmp_path, text.getvalue())
    assert found == rows and not any("quotation" in note.kind for note in table.notes)
