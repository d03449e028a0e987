"""Columns that `where` leaves empty, since they are written in other rows, as on REDCap's enrolment form."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.people import holding, person_of, with_several
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.raw import Array, RawColumn
from trialrisk.intake.words import BLANK
from trialrisk.messages import Message, say

_NOTHING = {"", "NA", *BLANK}
_MOST_PEOPLE = 0.5  # of whom a column must be written, to be taken for a part of everyone's form


def is_written(column: RawColumn) -> Array:
    """Which rows of a column hold anything."""
    if column.texts is None:
        return column.values == column.values
    return np.array([*(text.strip() not in _NOTHING for text in column.texts), False])[column.values]


def _is_emptied(records: Records, name: str, keep: Array) -> bool:
    """Whether a column is written in some records, and in none of those to keep."""
    with suppress(InputError):  # a column that cannot be read is refused where it is used
        written = is_written(records.table.column(name)) & records.is_record
        is_recoded = "" in records.cells(name).recode
        return bool(written.any() and not (written & keep).any() and not is_recoded)
    return False


def _about(records: Records, name: str) -> Message:
    spec = records.spec
    knows_people = spec.participant or spec.subjects or (spec.cluster and spec.time)
    beside = "" if knows_people else ", and set 'participant' to the column of ids"
    return say("emptied-by-where", column=name, remedy=beside)


def refuse_emptied_roles(records: Records, keep: Array) -> None:
    """Raise `InputError` if the records to keep have no arm, cluster or stratum, and others have."""
    spec = records.spec
    names = dict.fromkeys(map(records.names.find, (*spec.cluster, spec.exposure, *spec.strata)))
    emptied = [name for name in names if name and _is_emptied(records, name, keep)]
    # One that is under `fill` already can only be waiting for its cluster.
    unfilled = [name for name in emptied if name not in map(records.names.find, spec.fill)]
    if unfilled:
        raise InputError(*(_about(records, name).text() for name in unfilled))


def conditions_on_other_rows(records: Records, met_by_column: dict[str, Array]) -> list[Message]:
    """A message for each condition on a column that is written once a person, in a row that others drop."""
    found = []
    for name, meets in met_by_column.items():
        others = [rows for other, rows in met_by_column.items() if other != name]
        if not others or not (kept := np.logical_and.reduce(others) & records.is_record).any():
            continue
        if not _is_emptied(records, name, kept):
            continue
        if not (kept & meets).any() or _is_on_every_form(records, name):
            found.append(
                say("condition-on-other-rows", column=name, remedy=_about(records, name).values["remedy"])
            )
    return found


def _is_on_every_form(records: Records, name: str) -> bool:
    person, written = person_of(records), is_written(records.table.column(name)) & records.is_record
    if person is None or with_several(person, written).any():
        return False
    return bool(holding(person, written)[:-1].mean() > _MOST_PEOPLE)


def noting_emptied_columns(selected: Records, records: Records, keep: Array) -> Records:
    """The selected records, where a column that the selection empties says so to whatever uses it."""
    read, outcome = selected.table.column, records.names.find(records.spec.outcome)

    def column(name: str) -> RawColumn:
        own = read(name)
        if (
            name == outcome
            or is_written(own)[selected.is_record].any()
            or not _is_emptied(records, name, keep)
        ):
            return own
        return replace(own, notes=(*own.notes, _about(records, name)))

    return replace(selected, table=replace(selected.table, column=column))
