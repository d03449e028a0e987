"""The stage for `join`: further files lend their columns, and no row is added or removed."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import PurePath

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.assemble.disagreement import not_held_by
from trialrisk.intake.assemble.partners import Keys, key_names, keys_of
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.assemble.repeats import is_id_of_a_person
from trialrisk.intake.assemble.written_once import is_written
from trialrisk.intake.formats.with_joins import waiting, with_joins
from trialrisk.intake.raw import Array, RawColumn, RawTable, name_rows
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.codebook import fold
from trialrisk.intake.values.numbered_labels import CODE, LABEL
from trialrisk.messages import Message, say


def add_joins(records: Records, problems: Problems) -> Records:
    """The records with the columns of each file in `join`.

    Beside `subjects`, only the files up to one that lends its key are joined at first. That stage joins the
    rest once it has the population, so that they reach the people who have no record.
    """
    subjects = records.spec.subjects
    while waiting(records.table):
        if subjects and records.person is None and all(map(records.names.find, subjects.key)):
            break
        records = _with_next_file(records)
    return records


def second_name(header: str, number: int) -> str:
    """The name of a column of the first, second or later joined file, where its own is taken."""
    return f"{header}_join{number}"


def _with_next_file(records: Records) -> Records:
    own, (other, *later) = records.table, waiting(records.table)
    number = len(records.spec.join) - len(later)
    spec, place = records.spec.join[number - 1], f"join.{number}"
    file = PurePath(spec.data).name + (f" ({spec.sheet})" if spec.sheet else "")
    if not len(other.rows):
        raise InputError(f"{place}: {file} has no rows.")
    key = key_names(spec, own, other, place, file)
    keys = keys_of((_key_cells(records, name, other, key[name]) for name in key), place)
    partner = _partners(keys, other, place, file)

    lender = _Lender(own, other, partner, key, number, file)
    table = replace(own, names=lender.names, column=lender.column)
    table = with_joins(replace(table, semicolons=own.semicolons or other.semicolons), tuple(later))
    lent = records.lent | lender.known_for_all() if records.lent.issuperset(key) else records.lent
    records = replace(records, table=table, stored=table, unfiltered=table, lent=lent)
    about_rows = _about_partners(records, keys, partner, file)
    if arm := _source_of_the_arm(records, lender):
        records = replace(records, arm_key=tuple(key))
        about_rows += _about_people_left_out(records, keys, partner, other.column(arm), file)
    return records.noting(*keys.notes, *(note.about(place) for note in (*other.notes, *about_rows)))


def _key_cells(records: Records, name: str, other: RawTable, other_name: str) -> tuple[Cells, Cells]:
    """One part of the key in both files. `recode` comes later, but it may mend a key that has no partner."""
    ours = records.codebook.key_cells(records.table, name)
    theirs = replace(ours, name=other_name, raw=other.column(other_name), table=other, people=None)
    if not ours.recode:
        return ours, theirs
    stored = [replace(ours), replace(theirs)]
    for cells in stored:
        cells.read_as_stored()
    in_ours, in_theirs = (cells.matcher().find for cells in stored)
    changes = ours.recode.items()
    for_ours = {old: new for old, new in changes if new and in_theirs(new) and not in_theirs(old)}
    for_theirs = {old: new for old, new in changes if in_ours(new) and not (in_ours(old) or in_theirs(new))}
    side = {old: new for old, new in changes if {old, new} == {CODE, LABEL}}
    return replace(ours, recode=for_ours | side), replace(theirs, recode=for_theirs | side)


def _partners(keys: Keys, other: RawTable, place: str, file: str) -> Array:
    """The place of each row's partner in the other file, or −1. Refuses a repeated key, and no partners."""
    keyed = keys.theirs >= 0
    if (repeated := keys.first_fault(keyed)) is not None:
        raise InputError(
            f"{place}: one key stands more than once in {file} ({name_rows(other.rows[repeated])}), so it is "
            "not plain which row lends its values. Remove the extra rows, or add the column that tells them "
            "apart to 'key'. If that file holds the records, make it the 'data', and name the file of people "
            "as 'subjects'."
        )
    partner = keys.partners(keyed)
    if (partner < 0).all():
        raise InputError(f"{place}: no row has a partner in {file}. {keys.examples} Check 'key'.")
    return partner


def _about_partners(records: Records, keys: Keys, partner: Array, file: str) -> list[Message]:
    """The counts of the rows, of either file, that have a partner and that have none."""
    counted = records.is_record
    if records.person is not None:  # the row that stands in for a record counts where there is none
        counted = counted | (~np.isin(records.person, records.person[counted]) & (keys.ours >= 0))
    alone, rows = counted & (partner < 0), records.table.rows
    notes = [say("joined", name=file, count=int((counted & ~alone).sum()))]
    for of_one_file in (alone & (rows > 0), alone & (rows < 0)):
        if of_one_file.any():
            notes.append(
                say("no-partner", name=file, count=int(of_one_file.sum()), rows=name_rows(rows[of_one_file]))
            )
    unused = keys.theirs >= 0
    unused[partner[partner >= 0]] = False
    if unused.any():
        notes.append(say("lends-to-nobody", name=file, count=int(unused.sum())))
    return notes


def _source_of_the_arm(records: Records, lender: "_Lender") -> str | None:
    """The header in the joined file of the exposure, or of a column that the exposure is derived from."""
    spec = records.spec
    texts = [text for name, text in spec.derive.items() if fold(name) == fold(spec.exposure)]
    words = [word for text in texts for word in re.findall(r"\w+", re.sub(r"'[^']*'", "", text))]
    for name in filter(None, map(records.names.find, (spec.exposure, *words))):
        if header := lender.sources.get(lender.twins.get(name, name)):
            return header
    return None


def _about_people_left_out(
    records: Records, keys: Keys, partner: Array, arm: RawColumn, file: str
) -> list[Message]:
    """A warning if the file that lends the arm is one of people, and some with an arm have no record."""
    spec, key = records.spec, records.arm_key
    ids = spec.participant or (spec.cluster if spec.time and not spec.trials else ())
    if ids:
        is_of_people = records.names.find(ids[-1]) in key
    else:
        is_of_people = is_id_of_a_person(key[-1]) and key[-1] not in map(records.names.find, spec.cluster)
    absent = (keys.theirs >= 0) & is_written(arm)
    absent[partner[partner >= 0]] = False
    if spec.subjects or not is_of_people or not absent.any():
        return []
    return [say("join-of-people", name=file, people=int(absent.sum()))]


class _Lender:
    """The columns of a table beside those of another, whose rows are taken in the order of `partner`."""

    def __init__(
        self, own: RawTable, other: RawTable, partner: Array, key: dict[str, str], number: int, file: str
    ) -> None:
        self.own, self.other, self.partner, self.file = own, other, partner, file
        self.names = list(own.names)
        self.sources: dict[str, str] = {}  # the other file's header for each new column
        self.twins: dict[str, str] = {}  # the new column for each of ours whose name that file has too
        own_names = {fold(name): name for name in own.names}
        taken = set(map(fold, (*own.names, *other.names)))
        for header in other.names:
            name, ours = header, own_names.get(fold(header))
            if ours and header in key.values():
                continue
            if ours:
                name = second_name(header, number)
                while fold(name) in taken:
                    name += "_"
                if ours not in key:
                    self.twins[ours] = name
            self.names.append(name)
            self.sources[name] = header
        self._compared = cache(self._compare)

    def column(self, name: str) -> RawColumn:
        """One column of the joined table."""
        if name in self.sources:
            return self.other.column(self.sources[name]).take_or_empty(self.partner)
        return self._compared(name)[0] if name in self.twins else self.own.column(name)

    def known_for_all(self) -> set[str]:
        """The columns that take their values from the other file."""
        names = set(self.sources)
        for name in self.twins:
            with suppress(InputError):  # a column that cannot be read is refused where it is used
                if self._compared(name)[1]:
                    names.add(name)
        return names

    def _compare(self, name: str) -> tuple[RawColumn, bool]:
        """A column that both files have, and whether it is the other's, which must hold all our values."""
        own, lent, rows = self.own.column(name), self.column(self.twins[name]), self.own.rows
        news, lost = not_held_by(lent, own), not_held_by(own, lent)
        if not news.any():
            return own, False
        about = {"column": name, "name": self.file}
        if lost.any():
            differing = news & (rows > 0) if (news & (rows > 0)).any() else news
            note = say("join-disagrees", rows=name_rows(rows[differing]), other=self.twins[name], **about)
            return replace(own, notes=(*own.notes, note)), False
        if filled := int((news & (rows > 0)).sum()):
            lent = replace(lent, notes=(*lent.notes, say("filled-by-join", count=filled, **about)))
        return lent, True
