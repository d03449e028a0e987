"""What calamine does not report of a sheet: its error cells and, in ODS and XLSB, its merged cells."""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any
from xml.etree import ElementTree

UNCALCULATED = "#FORMULA!"  # a formula that was saved with no value
_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_XLSX_SUSPECT = re.compile(rb"""\bt=["']e["']|<(\w+:)?f[ >/]""")
ROW_RECORD, _ERROR_RECORDS, _SHEET_RECORD, _MERGE_RECORD = 0, (3, 11), 156, 176


@dataclass
class Marks:
    """The error cells and the merged cells of a sheet. Rows and columns count from 0."""

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # top row, bottom row, column


def marks_of(content: bytes, sheet: int) -> Marks:
    """The error cells and, in ODS and XLSB, the merged cells of the sheet at this place in a workbook."""
    if not zipfile.is_zipfile(io.BytesIO(content)) or not content.startswith(b"PK"):
        return _xls(content, sheet)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            return _ods(archive.read("content.xml"), sheet)
        binary, part = sheet_part(archive, sheet)
        return _xlsb(part) if binary else _xlsx(part)


def sheet_part(archive: zipfile.ZipFile, sheet: int) -> tuple[bool, bytes]:
    """Whether a workbook is XLSB and not XLSX, and the content of the sheet at this place in it."""
    if "xl/workbook.bin" in archive.namelist():
        sheets = [body for kind, body in records(archive.read("xl/workbook.bin")) if kind == _SHEET_RECORD]
        length = int.from_bytes(sheets[sheet][8:12], "little")
        return True, _part(archive, "bin", sheets[sheet][12 : 12 + 2 * length].decode("utf-16-le"))
    element = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")[sheet]
    return False, _part(archive, "xml", attribute(element, "id") or "")


def attribute(element: ElementTree.Element, name: str) -> str | None:
    """The value of an XML element's attribute, in whichever namespace, or None."""
    return next((value for key, value in element.items() if key.endswith("}" + name)), None)


def _part(archive: zipfile.ZipFile, kind: str, relation: str) -> bytes:
    relations = ElementTree.fromstring(archive.read(f"xl/_rels/workbook.{kind}.rels"))
    target = next(one.attrib["Target"] for one in relations if one.get("Id") == relation)
    return archive.read(posixpath.normpath(posixpath.join("xl", target)).lstrip("/"))


def open_xls(content: bytes) -> Any:
    """An XLS workbook as xlrd reads it: a sheet at a time, and with no padding of its rows."""
    import xlrd

    return xlrd.open_workbook(file_contents=content, on_demand=True, ragged_rows=True, logfile=io.StringIO())


def _xls(content: bytes, sheet: int) -> Marks:
    import xlrd

    cells = open_xls(content).sheet_by_index(sheet)
    marks = Marks()
    for row in range(cells.nrows):
        for column, kind in enumerate(cells.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                marks.errors[row, column] = _ERROR_CODES.get(cells.cell_value(row, column), "#VALUE!")
    return marks


@cache
def column_number(letters: str) -> int:
    """The place, from 0, of the column with these letters."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _xlsx(content: bytes) -> Marks:
    marks, row = Marks(), -1
    if not _XLSX_SUSPECT.search(content):
        return marks
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if not element.tag.endswith("}row"):
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            column = (
                column_number(cell.attrib["r"].rstrip("0123456789")) if "r" in cell.attrib else column + 1
            )
            parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
            if cell.get("t") == "e":
                marks.errors[row, column] = parts.get("v") or "#VALUE!"
            elif "f" in parts and not parts.get("v") and cell.get("t") not in ("str", "inlineStr"):
                marks.errors[row, column] = UNCALCULATED
        element.clear()
    return marks


def records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and body of each XLSB record. Its type and length come first, in groups of seven bits."""
    place = 0

    def number() -> int:
        nonlocal place
        value = 0
        for shift in range(0, 28, 7):
            byte, place = content[place], place + 1
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value

    while place < len(content):
        kind, length = number(), number()
        yield kind, content[place : place + length]
        place += length


def _xlsb(content: bytes) -> Marks:
    marks, row = Marks(), 0
    for kind, body in records(content):
        if kind == ROW_RECORD:
            row = int.from_bytes(body[:4], "little")
        elif kind in _ERROR_RECORDS:
            marks.errors[row, int.from_bytes(body[:4], "little")] = _ERROR_CODES.get(body[8], "#VALUE!")
        elif kind == _MERGE_RECORD:
            top, bottom, left, _ = struct.unpack("<4I", body[:16])
            marks.merged.append((top, bottom, left))
    return marks


def _ods(content: bytes, sheet: int) -> Marks:
    marks, table, row = Marks(), 0, 0
    if b"rows-spanned" not in content and b'"error"' not in content:
        return marks
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.endswith("}table"):
            table += 1
        elif element.tag.endswith("}table-row") and table == sheet:
            rows, column = int(attribute(element, "number-rows-repeated") or 1), 0
            for cell in element:
                columns = int(attribute(cell, "number-columns-repeated") or 1)
                if spanned := attribute(cell, "number-rows-spanned"):
                    marks.merged.append((row, row + int(spanned) - 1, column))
                if any(key.endswith("}value-type") and value == "error" for key, value in cell.items()):
                    error = "".join(cell.itertext()).strip()
                    marks.errors |= {
                        (row + down, column + across): error
                        for down in range(rows)
                        for across in range(columns)
                    }
                column += columns
            row += rows
            element.clear()
    return marks
