"""R's own files: one object from saveRDS(), or a workspace from save()."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObject, RObjectType, parse_data

from trialrisk.errors import InputError
from trialrisk.intake.formats.declared import with_declared_missing
from trialrisk.intake.formats.source import Source, best_part
from trialrisk.intake.raw import RawColumn, RawTable, spell
from trialrisk.messages import Message

_VECTORS = (RObjectType.INT, RObjectType.REAL, RObjectType.LGL)
_NA_INTEGER64 = -(2**63)  # how R's integer64 stores NA


def _resolved(item: RObject) -> RObject:
    return item.referenced_object or item


class _Reader:
    """Turns parsed R objects into texts, columns and tables. `encoding` serves for unmarked strings."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def text(self, item: RObject) -> str | None:
        """An R string as text, or None for NA."""
        if item.value is None:
            return None
        encoding = self.encoding
        if item.info.gp & CharFlags.LATIN1:
            encoding = "latin-1"
        elif item.info.gp & CharFlags.UTF8:
            encoding = "utf-8"
        return str(item.value.decode(encoding, errors="backslashreplace"))

    def pairs(self, item: RObject | None) -> Iterator[tuple[str, RObject]]:
        """The names and values of a pair list."""
        while item is not None and item.info.type == RObjectType.LIST and item.tag is not None:
            yield self.text(_resolved(item.tag).value) or "", _resolved(item.value[0])
            item = item.value[1]

    def cells(self, item: RObject | None) -> list[Any]:
        """The elements of a vector of strings, numbers or logicals. Any other object has none."""
        if item is not None and item.info.type == RObjectType.STR:
            return [self.text(cell) for cell in item.value]
        return item.value.tolist() if item is not None and item.info.type in _VECTORS else []

    def attribute(self, item: RObject, name: str) -> list[Any]:
        """The elements of an object's attribute, or none if it lacks that attribute."""
        return self.cells(dict(self.pairs(item.attributes)).get(name))

    def column(self, item: RObject, rows: int) -> RawColumn | None:
        """A vector as a column with its levels and labels, or None if it is not one value a row."""
        cells = self.cells(item)
        if len(cells) != rows:  # a matrix, a list or a nested frame
            return None
        if levels := self.attribute(item, "levels"):
            codes = np.array([(cell or 0) - 1 for cell in cells], np.intp)
            if not ((codes >= -1) & (codes < len(levels))).all():
                return None
            column = RawColumn(codes, list(map(spell, levels)), factor=True)
        else:
            if "integer64" in self.attribute(item, "class"):
                cells = [
                    None if cell == _NA_INTEGER64 else cell
                    for cell in item.value.astype("f8").view("i8").tolist()
                ]
            spans = np.reshape(self.attribute(item, "na_range"), (-1, 2)).tolist()
            column = with_declared_missing(cells, self.attribute(item, "na_values"), spans)
        if labels := dict(self.pairs(item.attributes)).get("labels"):
            column.value_labels = dict(zip(map(spell, self.cells(labels)), self.attribute(labels, "names")))
        return replace(column, label=" ".join(map(spell, self.attribute(item, "label"))))

    def table(self, frame: RObject) -> RawTable:
        """An R data frame as a raw table."""
        names = list(map(spell, self.attribute(frame, "names")))
        row_names = self.attribute(frame, "row.names")
        rows = abs(row_names[1]) if row_names[:1] == [None] else len(row_names)  # R's short form is c(NA, -n)

        def column(name: str) -> RawColumn:
            found = self.column(_resolved(frame.value[names.index(name)]), rows)
            if found is None:
                raise InputError(f"column '{name}' does not hold one plain value in each row.")
            return found

        if len(names) != len(frame.value):
            raise InputError("the data frame is damaged. Save it again.")
        return RawTable.of(names, column, rows)


def read(source: Source) -> RawTable:
    """The data frame in an R file as a raw table. Of several, the plan names one or its columns decide."""
    workspace = source.content.startswith(b"RD")
    parsed = parse_data(source.content, extension=".rda" if workspace else ".rds")
    reader, notes = _Reader(source.keys.encoding or parsed.extra.encoding or "utf-8"), list[Message]()
    "".encode(reader.encoding)  # an unknown encoding fails here, and not in some column
    objects = dict(reader.pairs(parsed.object)) if workspace else {source.keys.sheet or "": parsed.object}
    frames = {name: item for name, item in objects.items() if "data.frame" in reader.attribute(item, "class")}
    if not frames:
        raise InputError("the file does not hold a data frame. Save one with saveRDS().")
    name = source.named_part(list(frames), "data frame")
    if name is None:
        evidence = {name: (source.hits(reader.attribute(item, "names")),) for name, item in frames.items()}
        name = best_part(dict(evidence), "data frame", notes)
    return replace(reader.table(frames[name]), notes=notes)
