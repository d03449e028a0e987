"""One column for each visit becomes one row for each visit."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.raw import Names, Note, RawColumn, RawTable
from trialrisk.intake.table import reorder


def lengthen(table: RawTable, wide: dict[str, dict[str, str]], time: str) -> tuple[RawTable, tuple[str, ...]]:
    """The long table, and its visits in the order of the plan."""
    names, problems = Names(table.names), Problems()
    visits = list(dict.fromkeys(visit for sources in wide.values() for visit in sources))
    sources: dict[str, dict[str, str]] = {name: {} for name in wide}
    for name, given in wide.items():
        for visit, source in given.items():
            with problems.collect("wide: "):
                sources[name][visit] = names.need(source)
    problems.raise_any()
    used = {column for columns in sources.values() for column in columns.values()}
    for name in (*wide, time):
        if names.find(name) not in (None, *used):
            raise InputError(f"wide: the data already has a column '{name}'. Choose a new name.")
    if not visits:
        raise InputError("wide: list each visit with its column, as in {Week 1: y1, Week 2: y2}.")
    each = np.tile(np.arange(len(table.rows)), len(visits))

    def column(name: str) -> RawColumn:
        if name == time:
            return RawColumn(np.repeat(np.arange(len(visits)), len(table.rows)), visits)
        if name not in sources:
            return table.column(name).take(each)
        parts = {visit: table.column(source) for visit, source in sources[name].items()}
        labels = [part.value_labels for part in parts.values() if part.value_labels]
        if any(other != labels[0] for other in labels):
            raise InputError(f"wide: the columns of '{name}' label their codes differently. Make them agree.")
        coded = {visit: part.coded() for visit, part in parts.items()}
        texts = list(dict.fromkeys(text for _, levels in coded.values() for text in levels))
        absent = np.full(len(table.rows), -1)
        codes = [reorder(*coded[visit], texts) if visit in coded else absent for visit in visits]
        return RawColumn(np.concatenate(codes), texts, value_labels=labels[0] if labels else {})

    note = Note(
        f"Reshaped {len(table.rows):,} rows of {len(visits)} visits to {len(each):,} rows, one a visit."
    )
    kept = [name for name in table.names if name not in wide and name != time]
    longer = replace(table, names=[*kept, time, *wide], column=column, rows=table.rows[each])
    return replace(longer, notes=[*table.notes, note]), tuple(visits)
