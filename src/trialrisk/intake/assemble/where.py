"""The stage for `where`: keep the records that meet the plan's conditions."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems, counted
from trialrisk.intake.assemble.conditions import meeting
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.raw import Array, name_rows
from trialrisk.messages import Message, say


def select(records: Records, problems: Problems) -> Records:
    """The records that meet every condition, and a row for each person of the population who has none."""
    if not records.spec.where and records.person is None:
        return records
    is_record, notes = records.is_record, list[Message]()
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
    if len(problems) > faults or not (keep & is_record).any():
        raise InputError(*problems or ["where: no row meets all the conditions."])
    excluded = np.append(records.excluded, records.table.rows[~keep & is_record])
    if records.person is not None:
        keep &= is_record | ~np.isin(records.person, records.person[keep & is_record])
    kept = replace(records, excluded=excluded).take(keep)
    _refuse_repeats(kept)
    return kept.noting(*notes, *_about_the_absent(kept))


def _exempt(records: Records, name: str, meets: Array) -> tuple[Array, list[Message]]:
    """The rows that stay though they fail: a condition on the records takes nobody out of the population."""
    spec, person, is_record = records.spec, records.person, records.is_record
    if person is None or name in records.lent:
        return np.zeros(len(meets), bool), []
    is_filled = name in map(records.names.find, spec.fill)
    if is_filled or (spec.wide and name in (*spec.wide, spec.time)):
        unknown = ~np.isin(person, person[is_record]) & (name != spec.time)
        if is_filled and unknown.any():
            return unknown, [
                say("unknown-without-record", column=name, people=len(np.unique(person[unknown])))
            ]
        return unknown, []
    meeting_it, failing = np.unique(person[is_record & meets]), np.unique(person[is_record & ~meets])
    if len(failing) and not np.isin(failing, meeting_it).any():
        return ~is_record, [say("failing-stay", column=name, people=len(failing))]
    return ~is_record, []


def _about_the_absent(records: Records) -> list[Message]:
    spec, absent = records.spec, ~records.is_record
    if records.person is None or not absent.any():
        return []
    people = len(np.unique(records.person[absent]))
    notes = [say("no-record", people=people, by_arm=records.count_by_arm(absent))]
    if spec.time and not spec.wide and "" in spec.recode.get(spec.outcome, {}):
        notes.append(say("no-visit-to-recode"))
    return notes


def _refuse_repeats(records: Records) -> None:
    if records.person is None or records.spec.cluster or records.spec.participant:
        return
    counts = np.bincount(records.person)
    if counts.max() > 1:
        rows = name_rows(records.table.rows[records.person == counts.argmax()])
        raise InputError(
            f"subjects: {counted((counts > 1).sum(), 'participant')} would count more than once, as in "
            f"{rows}. Keep one record of each with 'where', or set 'participant' and 'time' to analyse "
            "their visits."
        )
