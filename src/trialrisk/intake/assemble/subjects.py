"""The stage for `subjects`: a file of people defines the population, and lends its columns."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.assemble.conditions import meeting
from trialrisk.intake.assemble.ids import ids_of
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.numbers import number, whole
from trialrisk.intake.raw import LONG_NUMBER, Array, Names, RawColumn, RawTable, name_rows, tidy
from trialrisk.intake.values.codebook import Codebook, fold
from trialrisk.intake.values.matching import same_number
from trialrisk.messages import Message, say
from trialrisk.plan.model import Subjects


def add_subjects(records: Records, problems: Problems) -> Records:
    """The records of the people in `subjects`, and after them a row with no record for each of those people.

    The stage for `where` keeps such a row only for someone who is left with no record.
    """
    spec, own, subjects = records.spec.subjects, records.table, records.table.subjects
    if spec is None:
        return records
    assert subjects is not None
    key, own_key = _key(subjects, spec, "subjects"), _key(own, spec, "data")
    members, notes = _members(records.codebook, subjects, spec)
    listed, ids = ids_of(records.codebook, subjects, key), ids_of(records.codebook, own, own_key)
    place, everyone = _places(listed, members, subjects.rows), set(listed)
    subject = np.array([place.get(one, -1) for one in ids])
    unlisted = np.array([one is None or one not in everyone for one in ids])
    notes += _about_outsiders(own.rows, subject < 0, unlisted)

    record = np.append(np.flatnonzero(subject >= 0), np.full(members.sum(), -1))
    person = np.append(subject[subject >= 0], np.flatnonzero(members))
    table = _side_by_side(own, record, subjects, person, key)
    records = replace(records, table=table, stored=table, unfiltered=table, person=person)
    records = replace(records, excluded=own.rows[subject < 0], lent=frozenset(subjects.names))
    return records.noting(*(note.about("subjects") for note in subjects.notes), *notes)


def _key(table: RawTable, spec: Subjects, part: str) -> list[str]:
    try:
        return [Names(table.names).need(name) for name in spec.key]
    except InputError as error:
        raise InputError(f"subjects.key: in '{part}', {error}") from None


def _members(codebook: Codebook, subjects: RawTable, spec: Subjects) -> tuple[Array, list[Message]]:
    """Which rows of the file of subjects meet its own `where`."""
    members, notes, problems = np.ones(len(subjects.rows), bool), list[Message](), Problems()
    for typed, condition in spec.where.items():
        with problems.collect("subjects: "):
            met = meeting(codebook.cells(subjects, Names(subjects.names).need(typed)), condition)
            left_out = int((members & ~met.rows).sum())
            notes += [*met.notes, say("subjects-kept", condition=met.words, count=left_out)]
            members &= met.rows
    problems.raise_any()
    return members, notes


def _places(ids: list[tuple[str, ...] | None], members: Array, rows: Array) -> dict[object, int]:
    """The place in the file of subjects of each member's id."""
    place: dict[object, int] = {}
    for row in np.flatnonzero(members).tolist():
        if ids[row] is None or place.setdefault(ids[row], row) != row:
            fault = "has no key" if ids[row] is None else "lists one person twice"
            raise InputError(
                f"subjects: the file {fault} ({name_rows(rows[[place.get(ids[row], row), row]])}). It needs "
                "one row for each person; see its 'key' and 'where'."
            )
    return place


def _about_outsiders(rows: Array, outside: Array, unlisted: Array) -> list[Message]:
    if outside.all():
        raise InputError("subjects: no record belongs to anyone in the population. Check 'key' and 'where'.")
    notes = []
    if unlisted.any():
        notes.append(say("not-in-subjects", count=int(unlisted.sum()), rows=name_rows(rows[unlisted])))
    if (outside & ~unlisted).any():
        notes.append(say("outside-population", count=int((outside & ~unlisted).sum())))
    return notes


def _side_by_side(
    own: RawTable, record: Array, subjects: RawTable, person: Array, key: list[str]
) -> RawTable:
    """A row for each pair of a `record`, or −1, and a `person`. Where both have a column, `subjects` wins."""
    own_names = {fold(name): name for name in own.names}
    rows = np.where(record >= 0, own.rows[record], -subjects.rows[person])

    def column(name: str) -> RawColumn:
        if name not in subjects.names:
            return _with_gaps(own.column(name), record)
        lent = subjects.column(name).take(person)
        if fold(name) in own_names and name not in key:
            clash = _disagreement(name, _with_gaps(own.column(own_names[fold(name)]), record), lent, rows)
            return replace(lent, notes=lent.notes + clash)
        return lent

    lent_names = set(map(fold, subjects.names))
    names = [name for name in own.names if fold(name) not in lent_names] + subjects.names
    return RawTable(names, column, rows, semicolons=own.semicolons or subjects.semicolons)


def _with_gaps(column: RawColumn, rows: Array) -> RawColumn:
    """These rows of the column, where a place of −1 gives an empty cell."""
    if (
        column.texts is None
        and column.values.dtype.kind != "f"
        and (np.abs(column.values) >= LONG_NUMBER).any()
    ):
        column = replace(column, values=column.coded()[0], texts=column.coded()[1])
    values = np.append(column.values, np.nan if column.texts is None else -1)[rows]
    return replace(
        column,
        values=values,
        declared_missing=column.declared_missing and _with_gaps(column.declared_missing, rows),
    )


def _disagreement(name: str, own: RawColumn, lent: RawColumn, rows: Array) -> tuple[Message, ...]:
    """A warning if the two files disagree, on the rows in which the data has a value."""
    (own_codes, own_texts), (lent_codes, lent_texts) = own.coded(), lent.coded()

    def agree(first: str, second: str) -> bool:
        names = [
            {whole(tidy(text)), one.value_labels.get(text, text)}
            for text, one in ((first, own), (second, lent))
        ]
        a, b = number(tidy(first)), number(tidy(second))
        equal = (
            a is not None
            and b is not None
            and bool(same_number(np.array(a), b) | same_number(np.array(b), a))
        )
        return not tidy(first) or equal or bool(names[0] & names[1])

    pairs, member = np.unique(np.stack([own_codes, lent_codes]), axis=1, return_inverse=True)
    own_texts, lent_texts = [*own_texts, ""], [*lent_texts, ""]
    differing = ~np.array([agree(own_texts[a], lent_texts[b]) for a, b in pairs.T.tolist()])[member.ravel()]
    if not differing.any():
        return ()
    return (say("files-disagree", column=name, rows=name_rows(rows[differing])),)
