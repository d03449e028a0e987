"""Stray cells far from the rest of a sheet. calamine sets memory aside for every empty cell up to them."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from trialrisk.errors import InputError
from trialrisk.intake.formats import sheet_marks
from trialrisk.intake.formats.sheet_marks import attribute, column_number
from trialrisk.plan import limits

Cell = tuple[int, int]  # its row and column, from 0
_XLSX_ROW_OR_CELL = re.compile(rb"<(?:\w+:)?(?:(row)|c)(?=[\s>/])(?:[^>]*?\sr=[\"'](\w+))?[^>]*(>(?:\s*</)?)")
_XLSB_CELLS = range(2, 12)  # the types of record for a cell that is not blank


def check_sheet(content: bytes, place: int, name: str, remedy: str = "") -> None:
    """Refuse a sheet of an XLSX or XLSB workbook that has a stray cell. Other formats pass."""
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "content.xml" not in archive.namelist():
                binary, part = sheet_marks.sheet_part(archive, place)
                _check(name, _xlsb(part) if binary else _xlsx(part), remedy)


def check_before_opening(content: bytes) -> None:
    """Refuse an XLS or ODS workbook with a stray cell on any sheet, since calamine loads them all."""
    if not content.startswith(b"PK"):
        _check_xls(content)
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            with archive.open("content.xml") as stream:
                events = ElementTree.iterparse(stream, ("start", "end"))
                for event, element in events:
                    if event == "start" and element.tag.endswith("}table"):
                        _check(attribute(element, "name") or "", _ods(events))


def _check(name: str, cells: Iterator[Cell], remedy: str = "") -> None:
    """Refuse a sheet if its empty rows and columns hold more cells than the limit, and than the others."""
    last_column: dict[int, int] = {}  # by row
    last_row: dict[int, int] = {}  # by column
    for row, column in cells:
        last_column[row], last_row[column] = column, row
    height, width = max(last_column, default=-1) + 1, max(last_row, default=-1) + 1
    used = len(last_column) * len(last_row)
    if height * width - used <= max(limits.SHEET_GAP_CELLS, used):
        return
    far_below = height / len(last_column) >= width / len(last_row)
    row, column = (height - 1, last_column[height - 1]) if far_below else (last_row[width - 1], width - 1)
    raise InputError(
        f"cell {_letters(column)}{row + 1} of sheet '{name}' lies so far out that the empty rows and columns "
        f"before it hold {height * width - used:,} cells, over the limit of {limits.SHEET_GAP_CELLS:,}. "
        f"Delete that cell, or the empty rows and columns.{remedy}"
    )


def _letters(column: int) -> str:
    before, last = divmod(column, 26)
    return (_letters(before - 1) if before else "") + chr(ord("A") + last)


def _xlsx(part: bytes) -> Iterator[Cell]:
    row = column = -1
    for found in _XLSX_ROW_OR_CELL.finditer(part):
        is_row, address, ending = found.groups()
        if is_row:
            row, column = int(address) - 1 if address else row + 1, -1
            continue
        column = column_number(address.rstrip(b"0123456789").decode()) if address else column + 1
        if ending == b">" and not found[0].endswith(b"/>"):  # a cell that is only formatted costs nothing
            yield row, column


def _xlsb(part: bytes) -> Iterator[Cell]:
    row = 0
    for kind, body in sheet_marks.records(part):
        if kind == sheet_marks.ROW_RECORD:
            row = int.from_bytes(body[:4], "little")
        elif kind in _XLSB_CELLS:
            yield row, int.from_bytes(body[:4], "little")


def _ods(events: Iterator[tuple[str, ElementTree.Element]]) -> Iterator[Cell]:
    """The cells of the table that has just begun. Of repeated rows, enough to show each row and column."""
    row = 0
    for event, element in events:
        if event == "end" and element.tag.endswith("}table"):
            return
        if event == "end" and element.tag.endswith("}table-row"):
            rows, column, filled = int(attribute(element, "number-rows-repeated") or 1), 0, list[int]()
            for cell in element:
                columns = int(attribute(cell, "number-columns-repeated") or 1)
                if attribute(cell, "value-type"):
                    filled += range(column, column + columns)
                column += columns
            if filled:
                yield from ((row, column) for column in filled)
                yield from ((row + down, filled[-1]) for down in range(1, rows))
            row += rows
            element.clear()


def _check_xls(content: bytes) -> None:
    book = sheet_marks.open_xls(content)
    for place, name in enumerate(book.sheet_names()):
        sheet = book.sheet_by_index(place)
        kinds = map(sheet.row_types, range(sheet.nrows))
        _check(name, ((row, at) for row, cells in enumerate(kinds) for at, kind in enumerate(cells) if kind))
        book.unload_sheet(place)
