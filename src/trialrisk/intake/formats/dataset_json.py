"""CDISC Dataset-JSON 1.1: one object, or a line of metadata and a line for each row, plain or compressed."""

import json
from dataclasses import replace
from typing import Any

from trialrisk.errors import InputError, counted
from trialrisk.intake.formats.source import Source
from trialrisk.intake.formats.unpack import inflate
from trialrisk.intake.raw import RawColumn, RawTable, from_values


def _parse(source: Source) -> Any:
    content = source.content
    if source.suffix == ".dsjc" and content[:1] != b"{":
        content = inflate(content)
    text = content.decode(json.detect_encoding(content), errors="replace").lstrip()
    try:
        about, end = json.JSONDecoder().raw_decode(text)
        lines = [line for line in text[end:].split("\n") if line.strip()]
        if lines and isinstance(about, dict):
            about["rows"] = [json.loads(line) for line in lines]
    except json.JSONDecodeError as error:
        raise InputError(f"the file is cut short or is not JSON ({error.msg}). Export it again.") from None
    return about


def read(source: Source) -> RawTable:
    """A Dataset-JSON file as a raw table. Raises `InputError` if its rows do not match its metadata."""
    about = _parse(source)
    if not isinstance(about, dict) or not {"columns", "records"} <= about.keys():
        older = isinstance(about, dict) and {"clinicalData", "referenceData"} & about.keys()
        held = "Dataset-JSON 1.0" if older else "not CDISC Dataset-JSON"
        raise InputError(f"the file is {held}. Export it as Dataset-JSON 1.1, XPT or CSV.")
    described, rows = about["columns"], about.get("rows", [])
    if str(len(rows)) != str(about["records"]):
        raise InputError(
            f"the file declares {about['records']} records and holds {len(rows)}. Export it again."
        )
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(described):
            raise InputError(
                f"row {number} does not hold {counted(len(described), 'value')}. Export it again."
            )
    names = [str(column["name"]) for column in described]

    def column(name: str) -> RawColumn:
        place = names.index(name)
        kind, label = described[place].get("dataType"), described[place].get("label") or ""
        cells = [row[place] if row[place] != "" else None for row in rows]
        # A decimal is written as a string, to keep its digits.
        return replace(from_values(cells), label=str(label), declared_text=kind == "string")

    return RawTable.of(names, column, len(rows))
