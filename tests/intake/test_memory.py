"""Memory follows the columns that are used, and not the size of a sheet. The trials are simulated."""

import io
import json
import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import ARMS, ROOT, long, read_table, run_r
from test_containers import TRIAL, assert_whole, record, saved, xlsb, zipped

from trialrisk import InputError
from trialrisk.intake import store
from trialrisk.intake.draft.plan import draft_plan
from trialrisk.intake.formats import dataset_json, delimited, grid, statistical


def wide(rows, columns):
    """The trial's own columns come last, after unused ones of one digit, the costliest for their size."""
    random = np.random.default_rng(1)
    unused = pd.DataFrame(random.integers(10, size=(rows, columns))).add_prefix("v")
    return unused.assign(arm=random.integers(2, size=rows), y=random.integers(2, size=rows))


def peak(work):
    """The most bytes that Python and NumPy hold during the work, and those that Arrow holds after it."""
    before = pa.total_allocated_bytes()
    tracemalloc.start()
    try:
        _held = work()
        return tracemalloc.get_traced_memory()[1] + pa.total_allocated_bytes() - before
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["csv", "parquet", pytest.param("json", marks=long)])
def test_unused_columns_take_little_memory(tmp_path, monkeypatch, kind):
    for module, name in ((grid, "_TOP_CELLS"), (grid, "_BATCH_CELLS"), (delimited, "_TOP_CHARACTERS"),
                         (delimited, "_PIECE"), (dataset_json, "_BATCH")):  # fmt: skip
        monkeypatch.setattr(module, name, getattr(module, name) // 10)  # as the file is small too
    frame, path = wide(1500, 300), tmp_path / f"trial.{kind}"
    for part in (frame.iloc[:20, -3:], frame):  # the first loads the libraries
        if kind == "json":
            about = {"records": len(part), "columns": [{"name": name} for name in part]}
            path.write_text(json.dumps(about | {"rows": part.to_numpy().tolist()}, separators=(",", ":")))
        else:
            getattr(part, f"to_{kind}")(path, index=False)
        used = peak(lambda: read_table(path, **ARMS))
    assert used < 6 * len(frame.to_csv(index=False))


def test_a_wide_table_is_stored_whole(tmp_path):
    frame = wide(300, 250).astype(float).assign(few=[0.5, np.nan, -1] * 100, many=np.arange(300) / 7)
    frame["words"] = [f"level {row % 3}" if row else None for row in range(300)]
    frame.to_csv(tmp_path / "trial.csv", index=False)
    table = read_table(tmp_path / "trial.csv", **ARMS)
    path = saved(tmp_path, "table.parquet", store.as_parquet(table))
    stored, plain = store.load(path), pq.read_table(path)
    for name in ("v0", "v249", "few", "many"):
        np.testing.assert_array_equal(stored[name].values, frame[name])
        assert plain.schema.field(name).type == pa.float64()
    assert [[*stored["words"].levels, ""][code] for code in stored["words"].values] == list(
        frame["words"].fillna("")
    )


def test_a_draft_finds_the_roles_past_unused_columns(tmp_path):
    wide(50, 400).to_csv(tmp_path / "trial.csv", index=False)
    draft = draft_plan(tmp_path / "trial.csv", "trial.csv", None)
    assert "outcome: y" in draft.replace('"', "").replace("'", "") and "exposure: arm" in draft


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_a_data_set_read_in_blocks_is_the_same(tmp_path, monkeypatch, kind):
    import pyreadstat

    path = tmp_path / f"trial.{kind.replace('xport', 'xpt')}"
    getattr(pyreadstat, f"write_{kind}")(TRIAL, str(path), column_labels=list(TRIAL.columns.str.upper()))
    monkeypatch.setattr(statistical, "_LARGE_BYTES", 0)
    monkeypatch.setattr(statistical, "_NARROWEST_BLOCK", 2)
    assert_whole(path)
    assert read_table(path, **ARMS)["x"].label == "X"


def with_stray(folder, address, sheet="Data", value="x"):
    TRIAL.to_excel(folder / "trial.xlsx", sheet_name="Data", index=False)
    book = openpyxl.load_workbook(folder / "trial.xlsx")
    cell = (book[sheet] if sheet in book else book.create_sheet(sheet))[address]
    cell.value, cell.number_format = value, "0.00"
    book.save(folder / "trial.xlsx")
    return folder / "trial.xlsx"


@pytest.mark.parametrize("address", ["A1048576", "XFD200", "XFD1048576"])
def test_a_stray_cell_is_named(tmp_path, address):
    with pytest.raises(InputError, match=f"cell {address} of sheet 'Data' .* limit of 2,000,000"):
        read_table(with_stray(tmp_path, address), **ARMS)


def test_a_stray_cell_on_another_sheet(tmp_path):
    path = with_stray(tmp_path, "XFD1048576", "Notes")
    with pytest.raises(InputError, match=r"cell XFD1048576 of sheet 'Notes'.* set 'sheet'"):
        read_table(path, **ARMS)
    assert_whole(path, sheet="Data")


@pytest.mark.parametrize(("address", "value"), [("A5000", "x"), ("ZZ2", "x"), ("XFD1048576", None)])
def test_a_nearer_cell_or_a_mere_format_is_no_obstacle(tmp_path, address, value):
    assert_whole(with_stray(tmp_path, address, value=value))


def test_a_table_away_from_the_corner_keeps_its_rows_and_error_cells(tmp_path):
    frame = TRIAL.astype({"x": object})
    frame.loc[2, "x"] = "#REF!"
    frame.to_excel(tmp_path / "trial.xlsx", index=False, startrow=4, startcol=3)
    with pytest.raises(InputError, match=r"column 'x'.*'#REF!' \(row 8\)"):
        assert_whole(tmp_path / "trial.xlsx")


def changed(content, part, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return zipped(**members | {part: members[part].replace(old, new + old, 1)})


def test_a_stray_cell_in_a_binary_workbook(tmp_path):
    stray = record(0, struct.pack("<I13x", 2**20 - 1)) + record(5, struct.pack("<I4xd", 27, 1))
    content = changed(xlsb(TRIAL), "xl/worksheets/sheet1.bin", record(146) + record(130), stray)
    with pytest.raises(InputError, match="cell AB1048576 of sheet 'Data'"):
        read_table(saved(tmp_path, "trial.xlsb", content), **ARMS)


def test_a_stray_cell_in_an_open_document(tmp_path):
    gap = '<table:table-cell table:number-columns-repeated="26"/>'
    other = (
        f'<table:table table:name="Notes"><table:table-row table:number-rows-repeated="999999">{gap}'
        f'</table:table-row><table:table-row>{gap}<table:table-cell office:value-type="float" '
        'office:value="1"/></table:table-row></table:table>'
    )
    content = (ROOT / "tests/files/merged.ods").read_bytes()
    content = changed(content, "content.xml", b"</office:spreadsheet>", other.encode())
    with pytest.raises(InputError, match="cell AA1000000 of sheet 'Notes'"):
        read_table(saved(tmp_path, "trial.ods", content), **ARMS)


def test_a_stray_cell_in_an_old_workbook():
    with pytest.raises(InputError, match="cell IV65536 of sheet 'Notes'"):
        read_table(ROOT / "tests/files/stray.xls", **ARMS)


def test_r_strings_take_no_object_each(tmp_path):
    run_r("many_strings.R", "base", tmp_path)
    path = tmp_path / "strings.rda"
    assert set(read_table(path, **ARMS)["v40"].levels) == {"N", "U", "Y"}
    assert peak(lambda: read_table(path, **ARMS)) < 6 * path.stat().st_size
