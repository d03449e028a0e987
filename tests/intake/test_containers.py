"""Dataset-JSON, compressed files, libraries and workbooks: whole, or refused. The trial is simulated."""

import bz2
import gzip
import io
import json
import lzma
import shutil
import struct
import zipfile
import zlib
from datetime import date

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from helpers import ARMS, ROOT, command, data_path, first, fit_file, long, read_table, simulated, write_plan

from trialrisk import InputError
from trialrisk.intake import store
from trialrisk.plan import limits
from trialrisk.plan.terms import Factor

TRIAL = simulated(13, 16).assign(x=lambda rows: rows.x.round(3))
CSV = TRIAL.to_csv(index=False).encode()
KEYS = ARMS | {"cluster": "id", "adjust": ["x", "site"]}
STORED = ROOT / "tests/files"


def assert_whole(path, frame=TRIAL, **keys):
    row, expected = fit_file(path, **KEYS | keys)[0], first(frame, **KEYS)
    assert (row.coefficient, row.std_error) == pytest.approx((expected.coefficient, expected.std_error), 1e-9)


def saved(folder, name, content):
    (folder / name).write_bytes(content)
    return folder / name


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def dataset_json(lines):
    kinds = {"site": "string", "x": "decimal"}
    columns = [
        {"name": name, "label": name.upper(), "dataType": kinds.get(name, "integer")} for name in TRIAL
    ]
    about = {"datasetJSONVersion": "1.1.0", "records": len(TRIAL), "columns": columns}
    rows = json.loads(TRIAL.astype({"x": str}).to_json(orient="values"))
    return "\n".join(map(json.dumps, [about, *rows] if lines else [about | {"rows": rows}])).encode()


def library(folder, **members):
    parts = []
    for name, frame in members.items():
        pyreadstat.write_xport(frame, str(folder / "member.xpt"), table_name=name, file_format_version=5)
        parts.append((folder / "member.xpt").read_bytes()[240 if parts else 0 :])
    return b"".join(parts)


def record(kind, body=b""):
    return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(frame, merged=()):
    """Nothing free writes this format, so it is put together from its records."""
    sheet = record(129) + record(148, struct.pack("<4I", 0, len(frame), 0, frame.shape[1] - 1)) + record(145)
    for number, row in enumerate([list(frame), *frame.to_numpy().tolist()]):
        sheet += record(0, struct.pack("<I13x", number))
        for place, cell in enumerate(row):
            head = struct.pack("<I4x", place)
            if cell == "#REF!":
                sheet += record(3, head + b"\x17")
            elif isinstance(cell, str):
                sheet += record(6, head + wide(cell))
            elif cell == cell:
                sheet += record(5, head + struct.pack("<d", cell))
    sheet += record(146) + b"".join(record(176, struct.pack("<4I", *span)) for span in merged) + record(130)
    book = (
        record(131)
        + record(143)
        + record(156, bytes(8) + wide("rId1") + wide("Data"))
        + record(144)
        + record(157, bytes(26))
        + record(132)
    )
    relations = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    return zipped(
        **{
            "xl/workbook.bin": book,
            "xl/_rels/workbook.bin.rels": relations,
            "xl/worksheets/sheet1.bin": sheet,
        }
    )


PACKED = {
    "trial.json": dataset_json(lines=False),
    "trial.ndjson": dataset_json(lines=True),
    "trial.dsjc": zlib.compress(dataset_json(lines=True)),
    "gzipped.dsjc": gzip.compress(dataset_json(lines=True)),
    "trial.csv.gz": gzip.compress(CSV),
    "trial.csv.bz2": bz2.compress(CSV),
    "trial.CSV.XZ": lzma.compress(CSV),
    "trial.zip": zipped(**{"export/trial.csv": CSV, "README.txt": "Simulated", "__MACOSX/._trial.csv": "?"}),
    "trial.parquet.gz": gzip.compress(TRIAL.to_parquet()),
    "trial.xlsb": xlsb(TRIAL),
}


@pytest.mark.parametrize("name", PACKED)
def test_the_same_result(tmp_path, name):
    assert_whole(saved(tmp_path, name, PACKED[name]))


@pytest.mark.parametrize(
    "name", [*PACKED, "library.xpt", "trial.RData", "merged.ods", "merged.xls", "merged.xlsx"]
)
def test_a_cut_file_never_gives_part_of_a_table(tmp_path, name):
    stored = ROOT / "tests/cases/data/trial.RData" if name == "trial.RData" else STORED / name
    content = PACKED.get(name) or (
        library(tmp_path, FIRST=TRIAL[["x"]], SECOND=TRIAL) if name == "library.xpt" else stored.read_bytes()
    )
    keys = (
        ARMS
        if name in (*PACKED, "library.xpt")
        else {"outcome": "ill", "exposure": "arm", "reference": "Control"}
    )
    whole, refused = len(read_table(saved(tmp_path, name, content), **keys)), 0
    for cut in np.random.default_rng(0).integers(0, len(content) - 1, 40):
        cut += (
            name == "library.xpt" and cut % 80 == 0
        )  # a cut between two records and two rows leaves no trace
        try:
            assert len(read_table(saved(tmp_path, name, content[:cut]), **keys)) == whole
        except InputError as error:
            refused += name in str(error) or "no column" in str(error)
    assert refused > 35


@pytest.mark.parametrize("name", [*PACKED, "library.xpt", "plain.RData"])
def test_a_damaged_file_gives_a_clear_error_or_every_row(tmp_path, name):
    if name == "plain.RData":
        content, keys = (
            gzip.decompress((ROOT / "tests/cases/data/trial.RData").read_bytes()),
            {"outcome": "ill", "exposure": "age"},
        )
    else:
        content, keys = PACKED.get(name) or library(tmp_path, FIRST=TRIAL[["x"]], SECOND=TRIAL), ARMS
    whole, random = len(read_table(saved(tmp_path, name, content), **keys)), np.random.default_rng(1)
    for _ in range(40):
        damaged = bytearray(content)
        damaged[random.integers(len(content))] ^= 1 << random.integers(7)
        try:
            rows = len(read_table(saved(tmp_path, name, damaged), **keys))
        except InputError:
            continue
        assert rows == whole


def test_dataset_json_keeps_labels_and_types():
    table = read_table(data_path("adsl.json"), outcome="EFFFL", exposure="TRT01P", reference="Placebo")
    assert table["AGE"].label == "Age" and "declares it text" in table.log([Factor("SITEID")])[-1].text()


@pytest.mark.parametrize("name", ["adcibc.ndjson", "adcibc.dsjc", "adcibc.xpt"])
def test_the_pilot_study_in_its_other_encodings(name):
    keys = {
        "outcome": "AVAL",
        "event": {"at_most": 4},
        "exposure": "TRTP",
        "reference": "Placebo",
        "where": {"DTYPE": ""},
    }
    row, expected = (fit_file(data_path(one), ["AGE"], **keys)[0] for one in (name, "adcibc.json"))
    assert row.estimable and row[:9] == expected[:9]


@pytest.mark.parametrize("name", [name for name in PACKED if name not in ("trial.json", "trial.ndjson")])
def test_the_limit_applies_to_what_is_unpacked(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "FILE_BYTES", 400)
    with pytest.raises(InputError, match=r"unpacked, .* over the limit"):
        read_table(saved(tmp_path, name, PACKED[name]), **ARMS)


def test_a_zip_of_two_tables(tmp_path):
    with pytest.raises(InputError, match=r"one data file.*'a.csv', 'b.csv'"):
        read_table(saved(tmp_path, "two.zip", zipped(**{"a.csv": CSV, "b.csv": CSV})), **ARMS)


def test_members_of_a_library(tmp_path):
    path = saved(tmp_path, "trial.xpt", library(tmp_path, ADSL=TRIAL[["id"]], FULL=TRIAL, PART=TRIAL[9:]))
    with pytest.raises(InputError, match="'FULL', 'PART' could each hold"):
        read_table(path, **ARMS)
    assert_whole(path, sheet="full")
    assert_whole(path, TRIAL[9:], sheet="PART")


@long
def test_a_format_catalogue_is_an_input_of_the_run(tmp_path):
    for name in ("coded.sas7bdat", "formats.sas7bcat"):
        shutil.copy(STORED / name, tmp_path)
    study = {
        "data": "coded.sas7bdat",
        "outcome": "ill",
        "exposure": "arm",
        "reference": "Control",
        "analyses": {"a": {}},
    }
    (tmp_path / "people.csv").write_text("id\n" + "\n".join(map(str, range(1, 181))))
    study["subjects"] = {"data": "people.csv", "key": "id"}
    assert "0.69 (95% CI" in command("run", write_plan(tmp_path, None, study), "--no-pdf", cwd=tmp_path)
    command("archive", "--with-data", cwd=tmp_path)
    for name in ("formats.sas7bcat", "people.csv"):
        (tmp_path / name).write_text("")
        assert f"changed: {name}" in command("verify", cwd=tmp_path, status=1)
    assert "The rerun agrees" in command("verify", "trialrisk-archive.zip", "--rerun", cwd=tmp_path)


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_merged_and_error_cells(kind):
    keys = {"outcome": "ill", "exposure": "arm", "reference": "Control", "cluster": "village"}
    row = fit_file(STORED / f"merged.{kind}", **keys)[0]
    assert (row.coefficient, row.std_error) == pytest.approx((-0.36464311, 0.27419917))
    with pytest.raises(InputError, match=r"spreadsheet error '#DIV/0!' \(row 4\)"):
        fit_file(STORED / f"merged.{kind}", ["age"], **keys)


def test_merged_and_error_cells_of_a_binary_workbook(tmp_path):
    frame = TRIAL.astype({"x": object}).assign(arm=TRIAL.arm.mask(TRIAL.id.duplicated()))
    spans = [(rows[0] + 1, rows[-1] + 1, 2, 2) for rows in TRIAL.groupby("id").groups.values()]
    assert_whole(saved(tmp_path, "trial.xlsb", xlsb(frame, spans)))
    frame.loc[2, "x"] = "#REF!"
    with pytest.raises(InputError, match=r"'#REF!' \(row 4\)"):
        assert_whole(saved(tmp_path, "trial.xlsb", xlsb(frame, spans)))


def workbook(folder, **cells):
    TRIAL.assign(other=1).to_excel(folder / "trial.xlsx", index=False)
    book = openpyxl.load_workbook(folder / "trial.xlsx")
    for address, (value, shown_as) in cells.items():
        book.active[address], book.active[address].number_format = value, shown_as
    book.save(folder / "trial.xlsx")
    return folder / "trial.xlsx"


def test_a_formula_with_no_value(tmp_path):
    with pytest.raises(InputError, match="saved with no value, in row 3"):
        assert_whole(workbook(tmp_path, F3=("=1*1", "0")))


def with_a_faulty_column(folder, kind):
    if kind == "xlsx":
        return workbook(
            folder, G2=("#REF!", "0"), G3=(1e12, "yyyy-mm-dd"), G4=(-5, "yyyy-mm-dd"), G5=(1e30, "[h]:mm")
        )
    if kind == "parquet":
        table = pa.Table.from_pandas(TRIAL).append_column(
            "other", pa.array([2**62] * len(TRIAL), pa.timestamp("ms"))
        )
        pq.write_table(table, folder / "trial.parquet")
        return folder / "trial.parquet"
    if kind == "csv":
        lines = TRIAL.assign(site=TRIAL.site + "é", other="ok").to_csv(index=False).encode()
        return saved(
            folder, "trial.csv", lines.replace(b"ok", b"caf\xc3", 1).replace(b"ok", b"long" * 50_000, 1)
        )
    if kind == "json":
        return saved(
            folder, "trial.json", dataset_json(lines=False).replace(b"[0, 0,", b'[0, {"a": [1]},', 1)
        )
    write, shown_as = {"dta": ("dta", "%td"), "sav": ("sav", "DATE11"), "xpt": ("xport", "DATE9.")}[kind]
    frame = TRIAL.assign(other=1e15, seen=date(2020, 1, 31), remark="cafXY")
    getattr(pyreadstat, f"write_{write}")(
        frame, str(folder / f"trial.{kind}"), variable_format={"other": shown_as}
    )
    return saved(
        folder, f"trial.{kind}", (folder / f"trial.{kind}").read_bytes().replace(b"cafXY", b"caf\x81\xff")
    )


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "csv", "json", "dta", "sav", "xpt"])
def test_a_fault_in_an_unused_column_stops_nothing(tmp_path, kind):
    path = with_a_faulty_column(tmp_path, kind)
    assert_whole(path)
    table = read_table(path, **ARMS)
    store.as_parquet(table)
    if kind in ("dta", "sav", "xpt"):
        assert table["seen"].levels == ["2020-01-31"] and "impossible date" in table.load("other").problem


NOTES = (
    "\nSource: simulated data\n* Ill by day 28, as judged by a nurse, a doctor, or both, blind, to, "
    "the, "
    "arm\n"
)
LABELS = "Village,Visit,Allocation,Dose (mg),Place,Ill by day 28\n"
HEADER, BODY = CSV.decode().split("\n", 1)
AROUND = {
    "labels": f"{HEADER}\n{LABELS}{BODY}",
    "labels and units": f"{HEADER}\n{LABELS}no.,no.,code,mg,text,yes/no\n{BODY}",
    "a long preamble": "".join(f"Item {n}:,value\n" for n in range(300)) + f"{HEADER}\n{BODY}",
    "notes": f"{HEADER}\n{BODY}{NOTES}",
    "notes as a sheet saves them": f"{HEADER}\n{BODY},,,,,\nNotes,,,,,\nArm 1 is the active one,,,,,\n",
    "two exports joined": f"{HEADER}\n" + BODY.replace("\n9,", f"\n{HEADER}\n9,", 1),
}


@pytest.mark.parametrize("how", AROUND)
def test_what_stands_round_the_table(tmp_path, how):
    path = saved(tmp_path, "trial.csv", AROUND[how].encode())
    assert_whole(path)
    assert len(read_table(path, **ARMS)) == len(TRIAL)


def test_header_settles_a_preamble_that_is_not_csv(tmp_path):
    assert_whole(saved(tmp_path, "trial.csv", b'He said "no\ny,arm,id\n' + CSV), header=3)


def test_a_row_of_labels_names_the_columns(tmp_path):
    assert (
        read_table(saved(tmp_path, "trial.csv", AROUND["labels"].encode()), **ARMS)["x"].label == "Dose (mg)"
    )
