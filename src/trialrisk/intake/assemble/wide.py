"""The stage for `wide`: one column for each visit becomes one row for each visit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.raw import Names, RawColumn, RawTable
from trialrisk.intake.table import reorder
from trialrisk.messages import say


def lengthen(records: Records, problems: Problems) -> Records:
    """The records with a row for each visit, where the plan has `wide`."""
    spec, wide = records.spec, records.table
    if not (spec.wide and spec.time):
        return records

    def with_own_codes(name: str) -> RawColumn:
        if name in spec.wide or not records.codebook.has_own_codes(wide, name):
            return wide.column(name)
        cells = records.cells(name)
        cells.read()
        return replace(cells.as_raw(), notes=tuple(cells.notes))

    table, visits = _long_table(wide, spec.wide, spec.time, with_own_codes)
    longer = replace(
        records,
        table=table,
        stored=_long_table(wide, spec.wide, spec.time, wide.column)[0],
        unfiltered=table,
        rows_read=int(np.count_nonzero(table.rows > 0)) + len(records.excluded),
        person=None if records.person is None else np.tile(records.person, len(visits)),
        visits=records.visits or visits,
    )
    return longer.noting(say("reshaped", before=len(wide.rows), visits=len(visits), after=len(table.rows)))


def _long_table(
    table: RawTable, wide: dict[str, dict[str, str]], time: str, source_column: Callable[[str], RawColumn]
) -> tuple[RawTable, tuple[str, ...]]:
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

    def stacked(parts: dict[str, RawColumn]) -> RawColumn:
        coded = {visit: part.coded() for visit, part in parts.items()}
        texts = list(dict.fromkeys(text for _, levels in coded.values() for text in levels))
        absent = np.full(len(table.rows), -1)
        codes = [reorder(*coded[visit], texts) if visit in coded else absent for visit in visits]
        return RawColumn(np.concatenate(codes), texts)

    def column(name: str) -> RawColumn:
        if name == time:
            return RawColumn(np.repeat(np.arange(len(visits)), len(table.rows)), visits)
        if name not in sources:
            return table.column(name).take(each)
        parts = {visit: source_column(source) for visit, source in sources[name].items()}
        labels: dict[str, str] = {}
        for part in parts.values():
            if any(labels.setdefault(code, label) != label for code, label in part.value_labels.items()):
                raise InputError(
                    f"wide: the columns of '{name}' label their codes differently. Make them agree."
                )
        declared = {visit: part.declared_missing for visit, part in parts.items() if part.declared_missing}
        notes = tuple(note for part in parts.values() for note in part.notes)
        return replace(
            stacked(parts),
            value_labels=labels,
            declared_missing=stacked(declared) if declared else None,
            notes=notes,
        )

    kept = [name for name in table.names if name not in wide and name != time]
    return replace(table, names=[*kept, time, *wide], column=column, rows=table.rows[each]), tuple(visits)
