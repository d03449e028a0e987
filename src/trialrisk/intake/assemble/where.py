"""The stage for `where`: keep the records that meet the plan's conditions, and everyone in the population.

A condition on something that is constant for each person says who is in the population. Any other picks
records, and someone who is left with none keeps a row that holds only what is constant for them.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.assemble.conditions import meeting
from trialrisk.intake.assemble.people import first_known, holding, person_of, value_codes, with_several
from trialrisk.intake.assemble.records import Records, Selection
from trialrisk.intake.assemble.repeats import is_trait, unnamed_people
from trialrisk.intake.assemble.written_once import (
    conditions_on_other_rows,
    noting_emptied_columns,
    refuse_emptied_roles,
)
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array, without_a_record
from trialrisk.messages import Message, say

_SLIPS = 0.05  # of the people with several records; a column that varies in no more is meant to be constant
_ENOUGH_TO_TELL = 10  # people with several records, from whom a column is seen to be constant


def select(records: Records, problems: Problems) -> Records:
    """The records that meet every condition, and a row for each person of the population who has none."""
    if not records.spec.where and records.person is None:
        return records
    is_record, notes, met_by_column = records.is_record, list[Message](), dict[str, Array]()
    keep, faults = np.ones(len(is_record), bool), len(problems)
    for typed, condition in records.spec.where.items():
        if name := records.name("where", typed, problems):
            with problems.collect():
                met = meeting(records.cells(name), condition)
                exempt, warnings = _exempt(records, name, met.rows)
                out = keep & ~(met.rows | exempt) & is_record
                counts = {"count": int(out.sum()), "by_arm": records.count_by_arm(out)}
                notes += [*met.notes, *warnings, say("rows-kept", condition=met.words, **counts)]
                keep &= met.rows | exempt
                met_by_column[name] = met.rows
    if len(problems) > faults:
        raise InputError(*problems)
    misplaced = conditions_on_other_rows(records, met_by_column)
    if not (keep & is_record).any():
        refusal = " ".join(["where: no row meets all the conditions.", *(note.text() for note in misplaced)])
        raise InputError(*problems or [refusal])
    if keep[is_record].all():
        return _selected(records.noting(*notes), keep, met_by_column)
    refuse_emptied_roles(records, keep)
    selected = _selected(records.noting(*notes, *misplaced), keep, met_by_column)
    visits = _without_the_ends_left_out(records, met_by_column)
    selected = replace(selected, selection=Selection(records, met_by_column), visits=visits)
    return noting_emptied_columns(selected, records, keep)


def _without_the_ends_left_out(records: Records, met_by_column: dict[str, Array]) -> tuple[str, ...]:
    """The schedule that `wide` gives, from the first visit that `where` keeps to the last.

    A visit between those stays, since it sets how far apart the others are.
    """
    spec = records.spec
    timed = [rows for name, rows in met_by_column.items() if name == spec.time or is_like(name, "time")]
    if not (spec.wide and spec.time and timed) or spec.visits:
        return records.visits
    codes, labels = records.stored.column(spec.time).coded()
    places = [records.visits.index(labels[code]) for code in np.unique(codes[np.logical_and.reduce(timed)])]
    return records.visits[min(places) : max(places) + 1]


def _selected(records: Records, keep: Array, met_by_column: dict[str, Array]) -> Records:
    is_record = records.is_record
    records = replace(records, excluded=np.append(records.excluded, records.table.rows[~keep & is_record]))
    if records.person is not None:
        return _with_subjects(records, records.person, keep)
    if keep.all():
        return records
    with suppress(InputError):  # an id that cannot be read is refused by a later stage
        return _with_those_left_out(records, keep, met_by_column)
    return records.take(keep)


def _exempt(records: Records, name: str, meets: Array) -> tuple[Array, list[Message]]:
    """The rows that stay though they fail: a condition on the records takes nobody out of `subjects`."""
    spec, person, is_record = records.spec, records.person, records.is_record
    if person is None or name in records.lent:
        return np.zeros(len(meets), bool), []
    is_filled = name in map(records.names.find, spec.fill)
    if is_filled or (spec.wide and name in (*spec.wide, spec.time)):
        unknown = ~holding(person, is_record)[person] & (name != spec.time)
        if is_filled and unknown.any():
            return unknown, [
                say("unknown-without-record", column=name, people=len(np.unique(person[unknown])))
            ]
        return unknown, []
    failing = holding(person, is_record & ~meets)
    splits_people = failing.any() and not (failing & holding(person, is_record & meets)).any()
    if splits_people and spec.records == "any":  # in a file of events, most people have one record or none
        is_constant = not first_known(person, value_codes(records.cells(name)))[1].any()
        is_plain = with_several(person, is_record).sum() >= _ENOUGH_TO_TELL or is_trait(name)
        splits_people = is_constant and is_plain
    return ~is_record, [say("failing-stay", column=name, people=int(failing.sum()))] if splits_people else []


def _with_subjects(records: Records, person: Array, keep: Array) -> Records:
    """The records to keep, where `subjects` has already given everyone a row for having none."""
    spec, is_record = records.spec, records.is_record
    keep = keep & (is_record | ~holding(person, keep & is_record)[person])
    if is_record[keep].all():
        return records.take(keep)
    places = np.flatnonzero(keep)
    absent = ~is_record[places]

    def source(name: str) -> Array:
        if name in records.lent:
            return places
        own = _row_of_what_is_constant(records, person, name)[person[places]]
        return np.where(absent & (own >= 0), own, places)

    kept = records.gathered(places, source)
    if spec.records == "any" and not (spec.time or spec.period):
        return kept  # they have no event, as the stage for `records` says
    people = len(np.unique(person[places[absent]]))
    kept = kept.noting(say("no-record", people=people, by_arm=kept.count_by_arm(absent)))
    if spec.time and not spec.wide and "" in spec.recode.get(spec.outcome, {}):
        kept = kept.noting(say("no-visit-to-recode"))
    return kept


def _with_those_left_out(records: Records, keep: Array, met_by_column: dict[str, Array]) -> Records:
    """The records to keep, and a row for each person of the population whose records all fail."""
    spec, person = records.spec, person_of(records)
    if person is None:
        return records.take(keep).noting(*_about_the_unnamed(records, keep, met_by_column))
    if spec.trials or (spec.frequency and _varies(records, person, spec.frequency)):
        return records.take(keep)  # a row counts several people
    lost, picking = _lost(records, person, keep, met_by_column)
    if not lost.any():
        return records.take(keep)
    first = first_known(person, person)[0][lost]
    places = np.append(np.flatnonzero(keep), first)
    absent = np.arange(len(places)) >= keep.sum()

    def source(name: str) -> Array:
        own = np.full(len(first), -1)
        if name not in picking:
            own = _row_of_what_is_constant(records, person, name)[lost]
        return np.append(places[~absent], own)

    rows = records.table.rows[places]
    kept = records.gathered(places, source, np.where(absent, without_a_record(rows), rows))
    counts = {"people": len(first), "by_arm": kept.count_by_arm(absent)}
    notes = [say("no-record-left", columns=picking, **counts)]
    if not spec.time and (spec.period or _varies(records, person, spec.exposure)):
        notes.append(say("not-known-to-be-due"))
    for name in picking if spec.records != "any" else ():
        notes += _about_a_slip(records, person, name, met_by_column[name], lost)
    return kept.noting(*notes)


def _lost(
    records: Records, person: Array, keep: Array, met_by_column: dict[str, Array]
) -> tuple[Array, list[str]]:
    """Which people of the population are left with no record, and the columns that pick records.

    Each column is judged in the whole file, so the order of the conditions does not matter.
    """
    lost, picking = holding(person, ~keep) & ~holding(person, keep), list[str]()
    if not lost.any():
        return lost, picking
    for name, meets in met_by_column.items():
        codes = value_codes(records.cells(name))
        if first_known(person, codes + 1)[1].any():
            picking.append(name)
            if not first_known(person, codes)[1].any():
                # Only its empty cells differ, as where it is written once: another value rules a person out.
                lost &= ~holding(person, ~meets & (codes >= 0)) | holding(person, meets)
        else:
            lost &= holding(person, meets)
    exposure = records.names.find(records.spec.exposure)
    if exposure and records.spec.reference is not None and not _varies(records, person, exposure):
        # Someone who failed screening has no arm, or one such as "Not assigned" that the filter leaves out.
        arm = value_codes(records.cells(exposure))
        lost &= holding(person, holding(arm, keep)[arm])
    return lost, picking


def _varies(records: Records, person: Array, typed: str) -> bool:
    """Whether a column is meant to change within people: it does so in more than a few."""
    name = records.names.find(typed)
    return bool(name) and _is_changing(person, value_codes(records.cells(name or "")))


def _is_changing(person: Array, codes: Array) -> bool:
    return bool(first_known(person, codes)[1].sum() > _SLIPS * with_several(person, codes >= 0).sum())


def _row_of_what_is_constant(records: Records, person: Array, name: str) -> Array:
    """For each person, a row that holds their one value of this column, or −1 if they have no such value.

    One record cannot show that a value is constant, so a column that changes in others gives none. That
    keeps a crossover's first arm from someone who never reached the second period.
    """
    spec, nobody = records.spec, np.full(person.max() + 2, -1)
    of_a_record = (spec.outcome, spec.time, spec.period, *spec.wide)
    if name in (records.names.find(typed) for typed in of_a_record if typed):
        return nobody
    codes = np.where(records.is_record, value_codes(records.cells(name)), -1)
    first, disagrees = first_known(person, codes)
    return nobody if _is_changing(person, codes) else np.where(disagrees, -1, first)


def _about_a_slip(records: Records, person: Array, name: str, meets: Array, lost: Array) -> list[Message]:
    """A warning if a condition looks meant for people, and picks records because of a few of them."""
    meeting_it, several = holding(person, meets), with_several(person, records.is_record)
    on_both_sides = int((meeting_it & holding(person, ~meets)).sum())
    staying = lost & ~meeting_it
    if on_both_sides > _SLIPS * several.sum() or (staying & several).sum() <= on_both_sides:
        return []
    return [say("nearly-constant", column=name, people=int(staying.sum()))]


def _about_the_unnamed(records: Records, keep: Array, met_by_column: dict[str, Array]) -> list[Message]:
    """A warning if an id that the plan does not call the person shows that the conditions lost people."""
    found = unnamed_people(records)
    if found is None:
        return []
    name, person = found
    lost, picking = _lost(records, person, keep, met_by_column)
    if not lost.any():
        return []
    return [say("people-lost", column=name, columns=picking, people=int(lost.sum()))]
