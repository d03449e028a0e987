"""The stage for `subjects`: a file of people defines the population, and lends its columns."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.assemble.conditions import meeting
from trialrisk.intake.assemble.disagreement import not_held_by
from trialrisk.intake.assemble.join import add_joins
from trialrisk.intake.assemble.partners import Keys, key_names, keys_of
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.formats.with_joins import waiting, with_joins
from trialrisk.intake.raw import Array, Names, RawColumn, RawTable, name_rows
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.codebook import Codebook, fold
from trialrisk.messages import Message, say
from trialrisk.plan.model import Range, Subjects


def add_subjects(records: Records, problems: Problems) -> Records:
    """The records of the people in `subjects`, and after them a row with no record for each of those people.

    The stage for `where` keeps such a row only for someone who is left with no record.
    """
    spec, own, subjects = records.spec.subjects, records.table, records.table.subjects
    if spec is None:
        return records
    assert subjects is not None
    key = key_names(spec, own, subjects, "subjects", "subjects")
    members, notes = _members(records.codebook, subjects, spec)
    keys = keys_of((_key_cells(records, name, subjects, key[name]) for name in key), "subjects")
    _refuse_faulty_keys(keys, members, subjects.rows)
    subject, unlisted = keys.partners(members), keys.partners(np.ones_like(members)) < 0
    if (subject < 0).all():
        examples = f" {keys.examples}" if unlisted.all() else ""
        raise InputError(
            f"subjects: no record belongs to anyone in the population.{examples} Check 'key' and 'where'."
        )
    notes += [*keys.notes, *_about_outsiders(own.rows, subject < 0, unlisted)]

    record = np.append(np.flatnonzero(subject >= 0), np.full(members.sum(), -1))
    person = np.append(subject[subject >= 0], np.flatnonzero(members))
    sources = _sources(own, subjects, key)
    table = with_joins(_side_by_side(own, record, subjects, person, sources, key), waiting(own))
    records = replace(records, table=table, stored=table, unfiltered=table, person=person)
    records = replace(records, excluded=own.rows[subject < 0], lent=frozenset(sources))
    records = records.noting(*(note.about("subjects") for note in subjects.notes), *notes)
    return add_joins(records, problems)


def _members(codebook: Codebook, subjects: RawTable, spec: Subjects) -> tuple[Array, list[Message]]:
    """Which rows of the file of subjects meet its own `where`."""
    members, notes, problems = np.ones(len(subjects.rows), bool), list[Message](), Problems()
    for typed, condition in spec.where.items():
        with problems.collect("subjects: "):
            met = meeting(codebook.cells(subjects, Names(subjects.names).need(typed)), condition)
            left_out = int((members & ~met.rows).sum())
            notes += [note.about("subjects") if isinstance(condition, Range) else note for note in met.notes]
            notes += [say("subjects-kept", condition=met.words, count=left_out)]
            members &= met.rows
    problems.raise_any()
    return members, notes


def _refuse_faulty_keys(keys: Keys, members: Array, rows: Array) -> None:
    if (faulty := keys.first_fault(members)) is not None:
        fault = "has no key" if keys.theirs[faulty[0]] < 0 else "lists one person twice"
        raise InputError(
            f"subjects: the file {fault} ({name_rows(rows[faulty])}). It needs one row for each person; see "
            "its 'key' and 'where'."
        )


def _key_cells(records: Records, name: str, subjects: RawTable, header: str) -> tuple[Cells, Cells]:
    """One part of the key in both files. What the plan says of our column holds for both."""
    ours = records.cells(name)
    return ours, replace(ours, name=header, raw=subjects.column(header), table=subjects, people=None)


def _about_outsiders(rows: Array, outside: Array, unlisted: Array) -> list[Message]:
    notes = []
    if unlisted.any():
        notes.append(say("not-in-subjects", count=int(unlisted.sum()), rows=name_rows(rows[unlisted])))
    if (outside & ~unlisted).any():
        notes.append(say("outside-population", count=int((outside & ~unlisted).sum())))
    return notes


def _side_by_side(
    own: RawTable,
    record: Array,
    subjects: RawTable,
    person: Array,
    sources: dict[str, str],
    key: dict[str, str],
) -> RawTable:
    """A row for each pair of a `record`, or −1, and a `person`. Where both have a column, `subjects` wins."""
    own_names = {fold(name): name for name in own.names}
    rows = np.where(record >= 0, own.rows[record], -subjects.rows[person])

    def column(name: str) -> RawColumn:
        if name not in sources:
            return own.column(name).take_or_empty(record)
        lent = subjects.column(sources[name]).take(person)
        if fold(name) in own_names and sources[name] not in key.values():
            differing = not_held_by(own.column(own_names[fold(name)]).take_or_empty(record), lent)
            if differing.any():
                clash = say("files-disagree", column=name, rows=name_rows(rows[differing]))
                return replace(lent, notes=(*lent.notes, clash))
        return lent

    lent_names = set(map(fold, sources))
    names = [name for name in own.names if fold(name) not in lent_names]
    names += [name for name in subjects.names if name in sources]  # a header that stands twice stays so
    names += [name for name in sources if name not in subjects.names]
    return RawTable(names, column, rows, semicolons=own.semicolons or subjects.semicolons)


def _sources(own: RawTable, subjects: RawTable, key: dict[str, str]) -> dict[str, str]:
    """The header in the file of subjects of each column that it lends. Its key also goes by our name."""
    renamed = {ours: theirs for ours, theirs in key.items() if fold(ours) != fold(theirs)}
    # As in ODK's exports, each file may have a KEY of its own.
    taken = set(map(fold, renamed)) | (set(map(fold, renamed.values())) & set(map(fold, own.names)))
    return {name: name for name in subjects.names if fold(name) not in taken} | renamed
