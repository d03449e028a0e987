"""The stage for `wide`: one column for each visit, or each arm, becomes one row for each."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.assemble.ids import owners
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.raw import Names, RawColumn, RawTable
from trialrisk.intake.table import reorder
from trialrisk.messages import Message, say
from trialrisk.plan.model import ROW_NUMBER


def lengthen(records: Records, problems: Problems) -> Records:
    """The records with a row for each visit, or with no `time` for each arm, where the plan has `wide`."""
    spec = records.spec
    if not spec.wide:
        return records
    wide, labels = _numbered(records), spec.time or spec.exposure
    if labels == spec.exposure and records.names.find(labels):
        _refuse_second_exposure(records)

    def with_own_codes(name: str) -> RawColumn:
        if name in spec.wide or not records.codebook.has_own_codes(wide, name):
            return wide.column(name)
        cells = records.cells(name)
        cells.read()
        return replace(cells.as_raw(), notes=tuple(cells.notes))

    table, visits = _long_table(wide, spec.wide, labels, with_own_codes)
    longer = replace(
        records,
        table=table,
        stored=_long_table(wide, spec.wide, labels, wide.column)[0],
        unfiltered=table,
        rows_read=int(np.count_nonzero(table.rows > 0)) + len(records.excluded),
        person=None if records.person is None else np.tile(records.person, len(visits)),
    )
    sizes = {"before": len(wide.rows), "after": len(table.rows)}
    if spec.participant == (ROW_NUMBER,) and not (spec.cluster or spec.frequency):
        longer = longer.noting(say("row-is-a-person"))
    if spec.time:
        return replace(longer, visits=records.visits or visits).noting(
            say("reshaped", visits=len(visits), **sizes)
        )
    if records.person is not None:  # the arm is known for someone with no record too
        longer = replace(longer, lent=records.lent | {labels})
    return longer.noting(
        say("reshaped-by-arm", count=len(visits), **sizes), *_about_arms(longer, len(visits))
    )


def _numbered(records: Records) -> RawTable:
    """The table with the number of each row as a column, if that is the id or may be needed as one."""
    spec, table = records.spec, records.table
    is_needed = ROW_NUMBER in (*spec.participant, *spec.cluster, *spec.strata)
    if spec.time and spec.cluster and not (spec.participant or spec.trials or is_needed):
        # Where rows share a cluster, the refusal of their repeated visits can then name this as the person.
        with suppress(InputError):  # a faulty id is refused where it is typed
            names = [records.names.need(typed) for typed in spec.cluster]
            cluster = owners(records.codebook, table, names)[records.is_record]
            is_needed = np.bincount(cluster + 1)[1:].max(initial=0) > 1
    return table.with_columns({ROW_NUMBER: RawColumn(table.rows)}) if is_needed else table


def _refuse_second_exposure(records: Records) -> None:
    spec = records.spec
    sources = [source for given in spec.wide.values() for source in given.values()]
    if records.names.find(spec.exposure) not in map(records.names.find, sources):
        raise InputError(
            f"wide: its labels would be the arms, but the data already has a column '{spec.exposure}'. "
            "If they are visits, set 'time' to a name for their new column. If they are arms, give "
            "'exposure' a new name."
        )


def _about_arms(records: Records, arms: int) -> list[Message]:
    """What there is to say about a table that has just been given a row for each arm."""
    spec = records.spec
    if spec.trials:
        is_pooled = len(records.table.rows) > arms and not (spec.strata or spec.cluster or spec.participant)
        return [say("rows-pooled")] if is_pooled else []
    if spec.frequency or spec.outcome not in spec.wide:
        return []
    with suppress(InputError):  # an outcome that cannot be read is refused where it is typed
        cells = records.cells(spec.outcome)
        cells.read()
        cells.read_not_available(False)
        if (cells.codes >= 0).reshape(arms, -1).sum(axis=0).max() == 1:
            return [say("one-arm-a-row", column=spec.outcome)]
    return []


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
