"""The checks for people who have several records, where the plan does not say why."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import Problems, counted
from trialrisk.intake.assemble.people import joint, person_of, with_several
from trialrisk.intake.assemble.repeats import (
    DATE,
    OCCASION,
    PARAMETER,
    SEQUENCE,
    Telling,
    kind_of,
    telling_apart,
    unnamed_people,
)
from trialrisk.intake.raw import Array, name_rows
from trialrisk.intake.table import Table
from trialrisk.intake.trial.trial import Trial
from trialrisk.messages import say

_MOSTLY = 0.5  # of the people; what more than this share have is taken for a part of the schedule
_ENOUGH_EVENTS = 10  # rows, all of them events, from which a file is taken for a list of events


def refuse_repeated_subjects(trial: Trial, problems: Problems) -> Trial:
    """Refuse several rows of someone in `subjects`, where the plan takes all its rows as independent."""
    records = trial.records
    if records.person is None or trial.roles.cluster or trial.is_stacked:
        return trial
    repeats = with_several(records.person, records.is_record)
    if repeats.any() and not (problems and records.spec.records):
        assert records.spec.subjects
        rows = name_rows(records.table.rows[records.person == repeats.argmax()])
        remedy = _remedy(trial, _telling(trial, records.person), ", ".join(records.spec.subjects.key))
        problems.append(
            f"subjects: {counted(repeats.sum(), 'participant')} would count more than once, as in {rows}. "
            f"{remedy}"
        )
    return trial


def check_repeated_records(table: Table, trial: Trial) -> Table:
    """Warn where records seem to count as people, and name the column that tells a person's apart."""
    roles, records, spec = table.roles, trial.records, trial.records.spec
    if spec.trials or spec.frequency:
        return table
    if roles.time:
        return _check_sequence(table, trial)
    if spec.records or (spec.participant and not roles.participant):
        return table
    if spec.participant or spec.subjects:
        ids, person = spec.participant or (spec.subjects.key if spec.subjects else ()), person_of(records)
    elif found := unnamed_people(records, _beyond_doubt(trial)):
        ids, person = found[:1], found[1]
    else:
        return table
    assert person is not None
    owner = joint([person, trial.columns[roles.period].values]) if roles.period else person
    if with_several(owner, records.is_record).any():  # a row under each arm is the design, as in a crossover
        owner = joint([owner, trial.columns[roles.exposure].coded()[0] + 1])
    repeats = with_several(owner, records.is_record)
    if not repeats.any():
        return table
    telling, names = _telling(trial, owner), [records.names.find(typed) for typed in ids]
    kind = telling.kind if telling else None
    if kind == OCCASION and roles.cluster:
        return table  # repeated measures, whose correlation the clusters allow for
    is_sent_again = kind == DATE and repeats.sum() <= _MOSTLY * len(np.unique(owner))
    is_plain = kind in (PARAMETER, SEQUENCE) or is_sent_again
    if not spec.participant and names[-1] in roles.cluster and not is_plain:
        return table  # the plan says that these rows belong together, and nothing shows otherwise
    others = [doubt for doubt in roles.doubts if doubt.values.get("column") not in names]
    if kind == OCCASION and len(others) < len(roles.doubts):
        return table  # it has been said already that these ids may be what was randomised
    doubt = say(
        "several-records",
        ids=", ".join(ids),
        people=len(np.unique(person[repeats[owner]])),
        rows=name_rows(records.table.rows[owner == repeats.argmax()]),
        remedy=_remedy(trial, telling, ", ".join(ids)),
    )
    return table.with_roles(doubts=(doubt, *others))


def _beyond_doubt(trial: Trial) -> tuple[str, ...]:
    """The columns of the clusters, unless another column's name is a reason to look at their rows."""
    kinds = set(map(kind_of, trial.records.table.names))
    return () if kinds & {PARAMETER, SEQUENCE, DATE} else trial.roles.cluster


def _telling(trial: Trial, owner: Array) -> Telling | None:
    roles = trial.roles
    return telling_apart(trial.records, owner, (roles.outcome, roles.exposure, roles.period or ""))


def _remedy(trial: Trial, telling: Telling | None, ids: str) -> str:
    """What to set, with the likeliest answer first. It quotes no cell."""
    spec = trial.records.spec
    participant = f"'participant: {f'[{ids}]' if ',' in ids else ids}'"
    if spec.records:
        return f"Each has a row in several periods, so set {participant}."
    beside = "" if spec.participant or spec.subjects else f" and {participant}"
    of_any = f"for an event in any of them, set 'records: any'{beside}"
    if telling is None:
        return (
            f"No one column tells them apart. Keep one of each with 'where'; or, {of_any}; or for the "
            "latest, 'records: {last: COLUMN}'."
        )
    name, kind = telling
    start = f"'{name}' tells them apart."
    visits = f"'time: {name}'" if spec.participant else f"{participant} and 'time: {name}'"
    if kind == PARAMETER:
        return f"{start} Keep the one that is the outcome, with 'where: {{{name}: VALUE}}'{beside}."
    if kind == OCCASION:
        return f"{start} To analyse them all, set {visits}. For one, set 'where: {{{name}: VALUE}}'{beside}."
    latest = f"if the latest holds, set 'records: {{last: {name}}}'{beside}"
    if kind == SEQUENCE:
        return f"{start} If they are events, set 'records: any'{beside}; {latest}."
    if kind == DATE:
        return f"They differ in '{name}'. {latest[0].upper()}{latest[1:]}; {of_any}."
    return (
        f"{start} Keep one with 'where: {{{name}: VALUE}}'{beside}; or, {of_any}. If they are scheduled "
        f"visits or parts of the body, set {visits}."
    )


def _check_sequence(table: Table, trial: Trial) -> Table:
    """Warn where `time` is no visit, and numbers each person's events."""
    name, spec = table.roles.time or "", trial.records.spec
    kind = kind_of(name)
    if table.cluster is None or kind == OCCASION or table.design.exposure_is_visit or trial.records.visits:
        return table
    outcome = table[table.roles.outcome].values
    only_events = not (outcome == 0).any() and np.nansum(outcome) >= _ENOUGH_EVENTS
    if not (kind == SEQUENCE or only_events):
        return table
    counts = np.bincount(table.owner[table.owner >= 0], minlength=1)
    if counts.max() < 2 or (counts == counts.max()).mean() > _MOSTLY:
        return table
    beside = "" if spec.participant or spec.subjects else ", with the column of ids as 'participant'"
    doubt, about_the_schedule = say("events-as-visits", column=name, remedy=beside), table.roles.rare_visit
    if about_the_schedule:  # its advice would mend a schedule, where there is none
        table = replace(table, notes=[note for note in table.notes if note.kind != about_the_schedule.kind])
    if only_events:  # there is no estimate to carry a doubt, and an imputed one would be wrong
        return table.with_roles(rare_visit=doubt).noting(doubt)
    return table.with_roles(doubts=(doubt, *table.roles.doubts), rare_visit=about_the_schedule and doubt)
