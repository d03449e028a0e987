"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from python_calamine import CalamineSheet, CalamineWorkbook

from trialrisk.errors import InputError
from trialrisk.intake.formats.grid import TOP_LINES, Line, from_lines
from trialrisk.intake.formats.sheet_marks import Marks, marks_of
from trialrisk.intake.formats.source import Source, best_part
from trialrisk.intake.locate import TOO_LARGE
from trialrisk.intake.raw import RawTable, spell
from trialrisk.messages import Message, say
from trialrisk.plan import limits


def _rows(sheet: CalamineSheet, most: int | None = None) -> list[list[str]]:
    return [[spell(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False, nrows=most)]


def _lines(rows: list[list[str]], marks: Marks, notes: list[Message]) -> Iterator[Line]:
    """A sheet's numbered rows, all of one width, with error cells put in and merged cells copied down."""

    def put(row: int, column: int, text: str) -> None:
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text

    for (row, column), error in marks.errors.items():
        put(row, column, error)
    tall = [(top, bottom, column) for top, bottom, column in marks.merged if top < min(bottom, len(rows))]
    for top, bottom, column in tall:
        for row in range(top + 1, min(bottom + 1, len(rows))):
            put(row, column, "".join(rows[top][column : column + 1]))
    if tall:
        notes.append(say("cells-merged", count=len(tall)))
    width = max(map(len, rows), default=0)
    return ((number, row + [""] * (width - len(row))) for number, row in enumerate(rows, 1))


def read(source: Source) -> RawTable:
    """One sheet of a workbook as a raw table. Of several, the plan names one or its columns decide."""
    if zipfile.is_zipfile(io.BytesIO(source.content)):
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise InputError(f"unpacked, the workbook {TOO_LARGE}")
    try:
        return _read(source)
    except OverflowError:
        return _read(replace(source, content=_without_durations(source.content)))


def _without_durations(content: bytes) -> bytes:
    """The workbook with durations shown as times of day, since one of a billion days stops calamine."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as original, zipfile.ZipFile(stream, "w") as copy:
        for name in original.namelist():
            part = original.read(name)
            if name == "xl/styles.xml":
                part = re.sub(rb"\[([hms]+)\]", rb"\1", part).replace(b'numFmtId="46"', b'numFmtId="21"')
            copy.writestr(name, part)
    return stream.getvalue()


def _read(source: Source) -> RawTable:
    book, notes = CalamineWorkbook.from_filelike(io.BytesIO(source.content)), list[Message]()
    name = source.named_part(book.sheet_names, "sheet")
    if name is None:
        evidence: dict[str, tuple[int, ...]] = {}
        for other in book.sheet_names:
            top = list(islice(_rows(book.get_sheet_by_name(other), TOP_LINES), TOP_LINES))
            evidence[other] = max(map(source.hits, top), default=0), len(top) > 1
        name = best_part(evidence, "sheet", notes)
    sheet = book.get_sheet_by_name(name)
    marks = marks_of(source.content, book.sheet_names.index(name))
    marks.merged += [(top, bottom, left) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()]
    return from_lines(_lines(_rows(sheet), marks, notes), source, notes)
