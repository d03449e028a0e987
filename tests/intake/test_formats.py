"""Files that other software wrote give the result of the plain data frame."""

import struct

import numpy as np
import pandas as pd
import pytest
from helpers import ARMS, first, fit_file, read_table, render, run_r, simulated, write_plan

from trialrisk import InputError
from trialrisk.intake.formats import read_file
from trialrisk.plan.model import DataFile

TRIAL = simulated(5)
UNKNOWN = [2, 10, 19]
KEYS = {"outcome": "y", "exposure": "arm", "cluster": "id", "adjust": ["x", "site"], "categorical": "site"}


def assert_same(row, frame):
    expected = first(frame, reference=0, **KEYS)
    assert (row.coefficient, row.std_error) == pytest.approx((expected.coefficient, expected.std_error), 1e-9)


@pytest.fixture(scope="module")
def written_by_r(tmp_path_factory):
    folder = tmp_path_factory.mktemp("haven")
    TRIAL.to_csv(folder / "trial.csv", index=False)
    run_r("formats.R", "haven", folder)
    return folder


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("five.xpt", 0),
        ("eight.xpt", 0),
        ("trial.sas7bdat", 0),
        ("trial.dta", "Placebo"),
        ("trial.dta", 0),
        ("trial.sav", "Placebo"),
        ("trial.zsav", "Placebo"),
        ("labelled.rds", "Placebo"),
        ("factors.rds", "Placebo"),
        ("workspace.RData", 0),
        ("awkward.rda", 0),
        ("session.RData", 0),
        ("session2.RData", 0),
        ("text.RData", 0),
    ],
)
def test_files_from_haven(written_by_r, name, reference):
    """Zeros, .M, SPSS user-missing codes, and two codes that share a label."""
    assert_same(fit_file(written_by_r / name, reference=reference, **KEYS)[0], TRIAL.drop(UNKNOWN))


@pytest.mark.parametrize("name", ["trial.dta", "trial.sav", "labelled.rds"])
def test_labels_reach_the_report(written_by_r, tmp_path, name):
    study = KEYS | {"data": str(written_by_r / name), "reference": "Placebo", "analyses": {"primary": {}}}
    folder = render(write_plan(tmp_path, None, study), tmp_path, leave_out=["tables"])
    html = (folder / "reports/trial/report.html").read_text()
    for text in ("Active versus Placebo", "Randomised arm", "Dose in µg", "Other (2)", "Other (3)"):
        assert text in html
    assert "Set aside 3 rows" in html


@pytest.mark.parametrize("name", ["trial.dta", "trial.sav", "labelled.rds", "trial.sas7bdat"])
def test_codes_declared_missing_are_logged(written_by_r, name):
    notes = read_table(written_by_r / name, **ARMS).log([])
    assert [sum(note.by_arm.values()) for note in notes if "missing" in note.text()] == [3]


def test_two_data_frames_that_both_fit(written_by_r):
    with pytest.raises(InputError, match="Set 'sheet'"):
        read_table(written_by_r / "two.rda", **ARMS)
    assert_same(
        fit_file(written_by_r / "two.rda", sheet="plain", reference=0, **KEYS)[0], TRIAL.drop(UNKNOWN)
    )


def test_short_sas_numerics(written_by_r, tmp_path):
    """haven writes eight bytes for every number, so cut the outcome and the arm to SAS's LENGTH 3."""
    content = (written_by_r / "five.xpt").read_bytes()
    described = content.index(b"HEADER RECORD*******NAMESTR") + 80
    start = content.index(b"HEADER RECORD*******OBS") + 80
    head, lengths = bytearray(content[:start]), [8, 3, 3, 8, 8]
    for column, length in enumerate(lengths):
        struct.pack_into(">h", head, described + 140 * column + 4, length)
        struct.pack_into(">i", head, described + 140 * column + 84, sum(lengths[:column]))
    cells = (content[start + 8 * cell :][: lengths[cell % 5]] for cell in range(5 * len(TRIAL)))
    short = bytes(head) + b"".join(cells)
    (tmp_path / "short.xpt").write_bytes(short + b" " * (-len(short) % 80))
    assert_same(fit_file(tmp_path / "short.xpt", reference=0, **KEYS)[0], TRIAL.drop(UNKNOWN))


def test_parquet(tmp_path):
    frame = TRIAL.assign(
        y=TRIAL.y.astype("boolean").mask(TRIAL.index.isin(UNKNOWN)),
        id=(TRIAL.id + 2**62).astype("Int64"),
        site=TRIAL.site.astype("category"),
    )
    frame.to_parquet(tmp_path / "trial.parquet")
    assert_same(fit_file(tmp_path / "trial.parquet", reference=0, **KEYS)[0], TRIAL.drop(UNKNOWN))


def test_a_workbook_with_a_cover_sheet_and_a_title(tmp_path):
    path = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Simulated"]}).to_excel(book, sheet_name="Cover", index=False)
        TRIAL.assign(y=TRIAL.y == 1).to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["A1"] = "Simulated trial"
    assert_same(fit_file(path, reference=0, **KEYS)[0], TRIAL)
    assert "sheet 'Data'" in read_table(path, **ARMS).notes[0].text()
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        read_table(path, sheet="Dta", **ARMS)


def test_two_sheets_that_both_fit(tmp_path):
    path = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(path) as book:
        TRIAL[:60].to_excel(book, sheet_name="Interim", index=False)
        TRIAL.to_excel(book, sheet_name="Final", index=False)
    with pytest.raises(InputError, match="Set 'sheet'"):
        read_table(path, **ARMS)
    assert_same(fit_file(path, sheet="Final", reference=0, **KEYS)[0], TRIAL)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "xpt", "sas7bdat", "dta", "sav", "rds", "csv"])
@pytest.mark.parametrize("size", [0, 3000])
def test_a_damaged_file_is_named(tmp_path, suffix, size):
    path = tmp_path / f"trial.{suffix}"
    path.write_bytes(np.random.default_rng(0).bytes(size))
    with pytest.raises(InputError, match=f"trial.{suffix}"):
        read_table(path, **ARMS)


@pytest.mark.parametrize("name", ["five.xpt", "trial.sas7bdat", "trial.dta", "trial.sav", "factors.rds"])
def test_a_file_cut_short_is_refused(written_by_r, tmp_path, name):
    content = (written_by_r / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) * 3 // 5 + 1])
    with pytest.raises(InputError, match="Export it again"):
        read_table(tmp_path / name, outcome="y", exposure="x")


@pytest.mark.parametrize("name", ["compact.rds", "compact_text.rds", "compact_native.rds"])
def test_vectors_are_read_as_r_spells_them(written_by_r, name):
    expected = pd.read_csv(written_by_r / "compact.csv", dtype=str, keep_default_na=False)
    raw = read_file(written_by_r / name, DataFile(data=name, outcome="", exposure=""))
    assert raw.names == list(expected)
    for column in expected:
        codes, texts = raw.column(column).coded()
        assert [[*texts, ""][code] for code in codes] == expected[column].tolist()


def test_a_workspace_that_gives_no_frame_is_refused_with_advice(written_by_r, tmp_path):
    (tmp_path / "cut.RData").write_bytes((written_by_r / "text.RData").read_bytes()[:-99])
    for path in (written_by_r / "model.RData", tmp_path / "cut.RData"):
        with pytest.raises(InputError, match="saveRDS"):
            read_table(path, **ARMS)
