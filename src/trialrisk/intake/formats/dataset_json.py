"""CDISC Dataset-JSON 1.1: one object, or a line of metadata and a line for each row, plain or compressed."""

import json
import re
from dataclasses import replace
from typing import Any

from trialrisk.errors import InputError, counted
from trialrisk.intake.formats.source import Source
from trialrisk.intake.formats.unpack import inflate
from trialrisk.intake.raw import RawColumn, RawTable, from_values

_BATCH = 100_000  # values that are stored at once
_ROWS_BEGIN = re.compile(r'"rows"\s*:\s*\[\s*')
_SPACE, _AFTER_A_ROW = re.compile(r"\s*"), re.compile(r"\s*(?:,\s*(?!\s*\])|(?=\]))")


class _Rows:
    """Rows kept as the JSON text of each column, which takes no more memory than the file."""

    def __init__(self) -> None:
        self.count = 0
        self.first_of_width: dict[int | None, int] = {}  # None is the width of a row that is no list
        self._batch: list[list[Any]] = []
        self._columns: dict[int, bytearray] = {}

    def add(self, row: Any) -> None:
        self.count += 1
        self.first_of_width.setdefault(len(row) if isinstance(row, list) else None, self.count)
        if isinstance(row, list):
            self._batch.append(row)
            if len(self._batch) * len(row) >= _BATCH:
                self._store()

    def _store(self) -> None:
        for place, cells in enumerate(zip(*self._batch)):
            run = self._columns.setdefault(place, bytearray())
            run += json.dumps(cells, separators=(",", ":"))[1:-1].encode() + b","
        self._batch = []

    def column(self, place: int) -> list[Any]:
        self._store()
        return list(json.loads(b"[" + self._columns.get(place, b"")[:-1] + b"]"))


def _past(pattern: re.Pattern[str], text: str, place: int) -> int:
    found = pattern.match(text, place)
    if not found:
        raise json.JSONDecodeError("Expecting ',' or ']' after a row", text, place)
    return found.end()


def _parse(source: Source) -> tuple[Any, _Rows]:
    """The metadata and the rows, which are parsed one at a time."""
    content, rows, decode = source.content, _Rows(), json.JSONDecoder().raw_decode
    if source.suffix == ".dsjc" and content[:1] != b"{":
        content = inflate(content)
    text = content.decode(json.detect_encoding(content), errors="replace").lstrip()
    try:
        if begin := _ROWS_BEGIN.search(text):
            place = begin.end()
            while not text.startswith("]", place):
                row, place = decode(text, place)
                rows.add(row)
                place = _past(_AFTER_A_ROW, text, place)
            text = text[: begin.end()] + text[place:]
        about, place = decode(text)
        while (place := _past(_SPACE, text, place)) < len(text):
            row, place = decode(text, place)
            rows.add(row)
    except json.JSONDecodeError as error:
        raise InputError(f"the file is cut short or is not JSON ({error.msg}). Export it again.") from None
    return about, rows


def read(source: Source) -> RawTable:
    """A Dataset-JSON file as a raw table. Raises `InputError` if its rows do not match its metadata."""
    about, rows = _parse(source)
    if not isinstance(about, dict) or not {"columns", "records"} <= about.keys():
        older = isinstance(about, dict) and {"clinicalData", "referenceData"} & about.keys()
        held = "Dataset-JSON 1.0" if older else "not CDISC Dataset-JSON"
        raise InputError(f"the file is {held}. Export it as Dataset-JSON 1.1, XPT or CSV.")
    described = about["columns"]
    if str(rows.count) != str(about["records"]):
        raise InputError(
            f"the file declares {about['records']} records and holds {rows.count}. Export it again."
        )
    for width, number in rows.first_of_width.items():
        if width != len(described):
            raise InputError(
                f"row {number} does not hold {counted(len(described), 'value')}. Export it again."
            )
    names = [str(column["name"]) for column in described]

    def column(name: str) -> RawColumn:
        place = names.index(name)
        kind, label = described[place].get("dataType"), described[place].get("label") or ""
        cells = [cell if cell != "" else None for cell in rows.column(place)]
        # A decimal is written as a string, to keep its digits.
        return replace(from_values(cells), label=str(label), declared_text=kind == "string")

    return RawTable.of(names, column, rows.count)
