"""One reader for each file format."""

import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

import numpy as np

from trialrisk.errors import InputError, listing, suggest
from trialrisk.intake.delimited import read_delimited
from trialrisk.intake.grid import TOP_LINES, Line, from_lines, named_header
from trialrisk.intake.locate import TOO_LARGE
from trialrisk.intake.raw import Note, RawColumn, RawTable, from_cells, spell
from trialrisk.plan import limits
from trialrisk.plan.model import DataFile


def _wanted(spec: DataFile) -> list[str]:
    names = [spec.outcome, spec.exposure, spec.trials, spec.time, *spec.cluster, *spec.where]
    return [name for name in names if name]


def _text(path: Path, spec: DataFile) -> RawTable:
    values = [value for value in (spec.event, spec.reference) if value]
    return read_delimited(path, spec.encoding, spec.delimiter, _wanted(spec), values)


def _workbook(path: Path, spec: DataFile) -> RawTable:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise InputError(f"unpacked, the workbook {TOO_LARGE}")
    book = CalamineWorkbook.from_path(str(path))

    def lines(sheet: str, most: int | None = None) -> Iterator[Line]:
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False, nrows=most)
        return ((number, [spell(cell) for cell in row]) for number, row in enumerate(rows, 1))

    sheets, notes = book.sheet_names, []
    if spec.sheet is not None and spec.sheet not in sheets:
        raise InputError(f"sheet: there is no sheet '{spec.sheet}'. {suggest(spec.sheet, sheets)}")
    sheet = spec.sheet or sheets[0]
    if spec.sheet is None and len(sheets) > 1:
        tops = {name: list(islice(lines(name, TOP_LINES), TOP_LINES)) for name in sheets}
        fit = {name: (named_header(top, _wanted(spec))[0], len(top) > 1) for name, top in tops.items()}
        sheet, *rivals = [name for name in sheets if fit[name] == max(fit.values())]
        if rivals:
            raise InputError(f"the sheets {listing([sheet, *rivals])} could each hold the data. Set 'sheet'.")
        notes.append(Note(f"Took the data from sheet '{sheet}'. 'sheet' overrides this."))
    return from_lines(lines(sheet), _wanted(spec), notes)


def _parquet(path: Path, spec: DataFile) -> RawTable:
    import pyarrow.parquet as pq

    from trialrisk.intake.frames import from_frame

    stored = pq.ParquetFile(path).read()
    table = from_frame(stored.to_pandas(integer_object_nulls=True, ignore_metadata=True))

    def labelled(name: str) -> RawColumn:
        label = (stored.schema.field(name).metadata or {}).get(b"label", b"")
        return replace(table.column(name), label=spell(label))

    return replace(table, column=labelled)


def _blank_declared(
    cells: list[Any], codes: Sequence[Any], spans: Sequence[Sequence[Any]]
) -> RawColumn | None:
    """Empty the cells that the file itself declares missing, and give what they held."""
    if not (codes or spans):
        return None
    held = [None] * len(cells)
    for row, cell in enumerate(cells):
        if cell is not None and (cell in codes or any(low <= cell <= high for low, high in spans)):
            held[row], cells[row] = cell, None
    return from_cells(held)


def _check_transport_end(path: Path, rows: int, width: int) -> None:
    """A transport file states no number of rows, so only its padding shows that it is whole."""
    with path.open("rb") as stream, mmap(stream.fileno(), 0, access=ACCESS_READ) as content:
        end = content.find(b"HEADER RECORD*******OBS") + 80 + rows * width
        if len(content) % 80 or content[end : end + 1000].strip(b" \0"):
            raise InputError("the file is cut short, or holds more than one data set. Export it again.")


def _statistical(path: Path, spec: DataFile) -> RawTable:
    """SAS, Stata and SPSS."""
    import pyreadstat

    kind = {"xpt": "xport", "zsav": "sav"}.get(path.suffix[1:].lower(), path.suffix[1:].lower())
    read = getattr(pyreadstat, f"read_{kind}")
    options: dict[str, Any] = {"output_format": "dict"} | ({} if kind == "xport" else {"user_missing": True})
    notes = []
    try:
        data, meta = read(str(path), encoding=spec.encoding, **options)
    except UnicodeDecodeError:
        if spec.encoding:
            raise
        data, meta = read(str(path), encoding="WINDOWS-1252", **options)
        notes.append(Note("The file's text is not UTF-8; guessed cp1252. 'encoding' overrides this."))
    if kind == "xport":
        rows = len(next(iter(data.values())))
        _check_transport_end(path, rows, sum(meta.variable_storage_width.values()))
    columns = {}
    for name, stored in data.items():
        cells = list(stored)
        spans = [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, ())]
        declared = _blank_declared(cells, meta.missing_user_values.get(name, ()), spans)
        numeric = all(cell is None or isinstance(cell, int | float | np.number) for cell in cells)
        labels = meta.variable_value_labels.get(name, {})
        columns[name] = replace(
            RawColumn(np.array(cells, float)) if numeric else from_cells(cells),
            label=meta.column_names_to_labels.get(name) or "",
            value_labels={spell(code): label for code, label in labels.items()},
            declared_missing=declared,
        )
    return _from_columns(columns, notes)


def _from_columns(columns: dict[str, RawColumn], notes: list[Note]) -> RawTable:
    rows = len(next(iter(columns.values())).values) if columns else 0
    return RawTable(list(columns), columns.__getitem__, np.arange(1, rows + 1), notes)


def _rds(path: Path, spec: DataFile) -> RawTable:
    import rdata

    parsed = rdata.parser.parse_file(path, extension=".rds")
    converter = rdata.conversion.SimpleConverter(
        default_encoding=spec.encoding or parsed.extra.encoding or "utf-8"
    )

    def attributes(item: Any) -> dict[str, Any]:
        return dict(rdata.conversion.convert_attrs(item, converter._convert_next))

    frame = attributes(parsed.object)
    if "data.frame" not in list(frame.get("class", ())):
        raise InputError("the file does not hold a data frame. Save one with saveRDS().")
    row_names = frame["row.names"].tolist()
    rows = abs(row_names[1]) if row_names[:1] == [None] else len(row_names)  # R's short form is c(NA, -n)
    columns = {}
    for name, item in zip(frame["names"].tolist(), parsed.object.value):
        own = attributes(item)
        bare = replace(item, attributes=None, info=replace(item.info, object=False, attributes=False))
        values = converter._convert_next(bare)
        cells = values.tolist() if isinstance(values, np.ndarray) else values
        if len(cells) != rows:
            continue  # a matrix or a nested frame: no plan can name it
        spans = np.reshape(own.get("na_range", []), (-1, 2)).tolist()
        declared = _blank_declared(cells, np.ravel(own.get("na_values", [])).tolist(), spans)
        if "levels" in own:
            codes = np.array([(cell or 0) - 1 for cell in cells], np.intp)
            column = RawColumn(codes, [spell(level) for level in own["levels"].tolist()], factor=True)
        elif "integer64" in list(own.get("class", ())):
            column = from_cells(
                None if cell == -(2**63) else cell for cell in values.astype("f8").view("i8").tolist()
            )
        elif isinstance(values, np.ndarray) and values.dtype.kind in "if":
            column = RawColumn(np.array(cells, float))
        else:
            column = from_cells(cells)
        if "labels" in own:
            labels = own["labels"]
            column.value_labels = dict(
                zip(map(spell, labels.values.tolist()), labels["dim_0"].values.tolist())
            )
        label = " ".join(np.ravel(own.get("label", [])).tolist())
        columns[name] = replace(column, label=label, declared_missing=declared)
    return _from_columns(columns, [])


_READERS = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), _workbook),
    **dict.fromkeys((".parquet", ".pq"), _parquet),
    **dict.fromkeys((".xpt", ".sas7bdat", ".dta", ".sav", ".zsav"), _statistical),
    ".rds": _rds,
}


def read_file(path: Path, spec: DataFile) -> RawTable:
    reader = _READERS.get(path.suffix.lower(), _text)
    try:
        return reader(path, spec)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path.name} cannot be read as a {path.suffix} file ({error}). Export it again."
        ) from None
