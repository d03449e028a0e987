"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat

from python_calamine import CalamineSheet, CalamineWorkbook

from trialrisk.errors import InputError
from trialrisk.intake.formats.grid import END_OF_CELL, Line, from_lines, top_of
from trialrisk.intake.formats.sheet_extent import check_before_opening, check_sheet
from trialrisk.intake.formats.sheet_marks import Marks, marks_of
from trialrisk.intake.formats.source import Source, best_part
from trialrisk.intake.locate import TOO_LARGE
from trialrisk.intake.raw import RawTable, spell
from trialrisk.messages import Message, say
from trialrisk.plan import limits

_NAME_THE_SHEET = " If the data is on another sheet, it is enough to set 'sheet'."


def _rows(sheet: CalamineSheet) -> Iterator[list[str]]:
    """A sheet's rows as text, from cell A1."""
    if sheet.end is None:
        return
    width = sheet.end[1] + 1
    for cells in sheet.iter_rows():  # which leaves out the empty columns on the left
        yield [""] * (width - len(cells)) + [spell(cell).replace(END_OF_CELL, "\\0") for cell in cells]


def _lines(sheet: CalamineSheet, marks: Marks, notes: list[Message]) -> Iterator[Line]:
    """A sheet's numbered rows, all of one width, with error cells put in and merged cells copied down."""
    corners = [sheet.end or (-1, -1), *marks.errors]
    height, width = (max(places) + 1 for places in zip(*corners))
    errors: dict[int, dict[int, str]] = {}
    for (row, column), error in marks.errors.items():
        errors.setdefault(row, {})[column] = error
    tall: dict[int, dict[int, int]] = {}  # the bottom row of each merged cell, by its top row and its column
    for top, bottom, column in marks.merged:
        if top < min(bottom, height) and column < width:
            tall.setdefault(top, {})[column] = bottom
    if tall:
        notes.append(say("cells-merged", count=sum(map(len, tall.values()))))
    spanning: dict[int, tuple[int, str]] = {}  # the bottom row and the text of a merged cell, by its column
    for row, stored in zip(range(height), chain(_rows(sheet), repeat(list[str]()))):
        cells = stored + [""] * (width - len(stored))
        for column, error in errors.get(row, {}).items():
            cells[column] = error
        for column, (bottom, text) in spanning.items():
            if row <= bottom:
                cells[column] = text
        for column, bottom in tall.get(row, {}).items():
            spanning[column] = bottom, cells[column]
        yield row + 1, cells


def read(source: Source) -> RawTable:
    """One sheet of a workbook as a raw table. Of several, the plan names one or its columns decide."""
    if zipfile.is_zipfile(io.BytesIO(source.content)):
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise InputError(f"unpacked, the workbook {TOO_LARGE}")
    check_before_opening(source.content)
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
        for place, other in enumerate(book.sheet_names):
            check_sheet(source.content, place, other, _NAME_THE_SHEET)
            top = top_of(enumerate(_rows(book.get_sheet_by_name(other))))
            evidence[other] = max((source.hits(cells) for _, cells in top), default=0), len(top) > 1
        name = best_part(evidence, "sheet", notes)
    else:
        check_sheet(source.content, book.sheet_names.index(name), name)
    sheet = book.get_sheet_by_name(name)
    marks = marks_of(source.content, book.sheet_names.index(name))
    marks.merged += [(top, bottom, left) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()]
    return from_lines(_lines(sheet, marks, notes), source, notes)
