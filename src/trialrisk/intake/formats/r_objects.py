"""R's own files: one object from saveRDS(), or a workspace from save()."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.formats.declared import with_declared_missing
from trialrisk.intake.formats.r_serialised import RObject, objects_in
from trialrisk.intake.formats.source import Source, best_part
from trialrisk.intake.raw import RawColumn, RawTable, spell
from trialrisk.messages import Message

_NA_INTEGER64 = -(2**63)  # how R's integer64 stores NA


def _values(item: RObject) -> RawColumn | None:
    """A vector's values, or None for a factor whose codes are not those of its levels."""
    if levels := item.attribute("levels"):
        codes = np.array([(cell or 0) - 1 for cell in item.cells()], np.intp)
        if not ((codes >= -1) & (codes < len(levels))).all():
            return None
        return RawColumn(codes, list(map(spell, levels)), factor=True)
    missing = item.attribute("na_values"), np.reshape(item.attribute("na_range"), (-1, 2)).tolist()
    if item.strings:
        codes, texts = item.strings()
        return with_declared_missing(texts, *missing).take(codes)
    if item.numbers is not None and "integer64" in item.attribute("class"):
        whole = item.numbers.astype("f8").view("i8").tolist()
        return with_declared_missing([None if cell == _NA_INTEGER64 else cell for cell in whole], *missing)
    return with_declared_missing(item.cells(), *missing)


def _table(frame: RObject) -> RawTable:
    names, row_names = list(map(spell, frame.attribute("names"))), frame.attribute("row.names")
    rows = abs(row_names[1]) if row_names[:1] == [None] else len(row_names)  # R's short form is c(NA, -n)
    vectors = frame.items or []
    if len(names) != len(vectors):
        raise InputError("the data frame is damaged. Save it again.")

    def column(name: str) -> RawColumn:
        item = vectors[names.index(name)]
        found = _values(item)
        if found is None or len(found.values) != rows:  # a matrix, a list or a nested frame
            raise InputError(f"column '{name}' does not hold one plain value in each row.")
        if labels := item.attributes.get("labels"):
            found.value_labels = dict(zip(map(spell, labels.cells()), labels.attribute("names")))
        return replace(found, label=" ".join(map(spell, item.attribute("label"))))

    return RawTable.of(names, column, rows)


def read(source: Source) -> RawTable:
    """The data frame in an R file as a raw table. Of several, the plan names one or its columns decide."""
    objects, notes = objects_in(source.content, source.keys.encoding), list[Message]()
    frames = {
        name or source.keys.sheet or "": item
        for name, item in objects.items()
        if "data.frame" in item.attribute("class")
    }
    if not frames:
        raise InputError("the file does not hold a data frame. Save one with saveRDS().")
    name = source.named_part(list(frames), "data frame")
    if name is None:
        evidence = {name: (source.hits(item.attribute("names")),) for name, item in frames.items()}
        name = best_part(dict(evidence), "data frame", notes)
    return replace(_table(frames[name]), notes=notes)
