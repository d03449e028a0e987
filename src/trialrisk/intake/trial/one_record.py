"""The stages that leave one row for each person, or for each of a person's visits or periods."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems, counted
from trialrisk.intake.assemble.people import (
    first_known,
    joint,
    person_of,
    value_codes,
)
from trialrisk.intake.assemble.repeats import is_place
from trialrisk.intake.assemble.written_once import is_written
from trialrisk.intake.numbers import is_number
from trialrisk.intake.raw import Array, RawColumn, is_filtered_out, name_rows
from trialrisk.intake.trial.baseline_records import baseline_as_outcome
from trialrisk.intake.trial.shared_ids import ids_of_several_people
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.dates import read_dates
from trialrisk.intake.values.far_dates import warn_of_far_dates
from trialrisk.messages import Message, say
from trialrisk.plan.model import OneRecord


def combine_records(trial: Trial, problems: Problems) -> Trial:
    """The trial with the several records of one person, visit or period made one, as `records` says."""
    if problems:
        return trial
    trial, rule = _without_made_up_outcomes(trial), trial.records.spec.records
    if rule is None:
        return trial
    with problems.collect("records: "):
        person, group = _groups(trial)
        if isinstance(rule, OneRecord):
            trial, deciding = _at_the_end(trial, group, rule)
        else:
            deciding = _deciding(trial, group, rule)
        doubts = _blank_flag(trial, person, deciding)
        if rule != "any" or trial.records.is_record.all():  # there is then no estimate to carry the doubt
            trial = trial.noting(*doubts)
        if group.max() + 1 < len(group):
            doubts += ids_of_several_people(trial.records, person)
            doubts += baseline_as_outcome(trial, person, group, deciding)
        trial = replace(trial, roles=trial.roles.changed(doubts=(*trial.roles.doubts, *doubts)))
        trial = _combined(trial, group, deciding)
        return _with_no_event_for_the_absent(trial) if rule == "any" else trial
    return replace(trial, is_stacked=True)  # so that no later stage refuses the same repeats again


def as_participants(trial: Trial, problems: Problems) -> Trial:
    """The trial with no role for `participant` where each has one row, since nobody is then followed."""
    roles = trial.roles
    if problems or not roles.participant or roles.occasion or roles.trials:
        return trial
    owner = trial.cluster if trial.person is None else trial.person
    if owner is None or owner.min() < 0 or owner.max() + 1 < len(owner):
        return trial
    # The log holds the notes of the columns that have a role, and these are about to lose theirs.
    trial = trial.noting(*(note for name in roles.participant for note in trial.columns[name].notes))
    if trial.person is not None:
        return replace(trial, roles=roles.changed(participant=()), person=None)
    if trial.records.spec.cluster:  # the plan asks for clusters of one
        return replace(trial, roles=roles.changed(participant=())) if trial.records.spec.records else trial
    return replace(trial, roles=roles.changed(participant=(), cluster=()), cluster=None, order=None)


def _with_outcomes(trial: Trial, rows: Array, value: float) -> Trial:
    outcome = trial.columns[trial.roles.outcome]
    had_event = None if trial.had_event is None else np.where(rows, value, trial.had_event)
    changed = replace(outcome, values=np.where(rows, value, outcome.values))
    return replace(trial.with_column(changed), had_event=had_event)


def _without_made_up_outcomes(trial: Trial) -> Trial:
    """A `recode` of empty cells is about the records, so it gives none to someone whom `where` left none."""
    if not (trial.records.spec.recode and trial.records.spec.where):
        return trial
    return _with_outcomes(trial, is_filtered_out(trial.records.table.rows), np.nan)


def _groups(trial: Trial) -> tuple[Array, Array]:
    """Each row's person, and codes from 0 up that the rows which become one share.

    A row with no visit or period stands alone.
    """
    records, roles = trial.records, trial.roles
    if records.spec.trials or records.spec.frequency:
        raise InputError("it combines the records of one person, and these rows count several. Remove it.")
    person = person_of(records)
    if person is None:
        raise InputError("it needs to know whose each record is. Set 'participant' to the column of ids.")
    if (person < 0).any():
        name = (roles.participant or roles.cluster)[-1]
        raise InputError(
            f"an id is missing in {name_rows(records.table.rows[person < 0])}, so it is not known whose "
            f"record that is. Correct the data, or set where: {{{name}: {{not: ['']}}}}."
        )
    occasions = [trial.columns[name].values for name in (roles.time, roles.period) if name]
    key = joint([person, *occasions])
    key = np.where(key < 0, key.max() + 1 + np.arange(len(key)), key)
    return person, np.unique(key, return_inverse=True)[1]


def _deciding(trial: Trial, group: Array, rule: str) -> Array:
    """The rows that settle `any` or `all` by SQL's logic: an unknown counts unless another record decides."""
    outcome = trial.columns[trial.roles.outcome].values
    weight = np.where(outcome == (rule == "any"), 2, np.isnan(outcome))
    most = np.zeros(group.max() + 1, weight.dtype)
    np.maximum.at(most, group, weight)
    return np.asarray(weight == most[group])


def _blank_flag(trial: Trial, person: Array, deciding: Array) -> list[Message]:
    """A warning if the outcome is one value or an empty cell, and the empty cells leave outcomes missing."""
    records, name = trial.records, trial.roles.outcome
    outcome, raw = trial.columns[name].values, records.table.column(name)
    written = is_written(raw)
    lost = deciding & records.is_record & np.isnan(outcome) & ~written
    if (
        not lost.any()
        or (outcome[records.is_record] == 0).any()
        or len(np.unique(raw.values[outcome == 1])) != 1
    ):
        return []
    no = "N" if raw.texts and not is_number(raw.texts[raw.values[outcome == 1][0]]) else "0"
    return [say("blank-flag", column=name, people=len(np.unique(person[lost])), codes=no)]


def _at_the_end(trial: Trial, group: Array, rule: OneRecord) -> tuple[Trial, Array]:
    """The trial with any doubt about the order, and the rows that may be first, or last.

    Those are the rows at that end, and those with no place in the order.
    """
    name, end = trial.records.names.need(rule.column), "first" if rule.first else "last"
    cells = trial.cells(name)
    place = _order(cells) * (-1 if rule.first else 1)
    furthest = np.full(group.max() + 1, -np.inf)
    np.fmax.at(furthest, group, place)
    contending = (place == furthest[group]) | np.isnan(place)
    outcome = np.nan_to_num(trial.columns[trial.roles.outcome].values, nan=2).astype(int)
    undecided = first_known(group, np.where(contending, outcome, -1))[1]
    if undecided.any():
        rows = contending & (group == undecided.argmax())
        fault = "is empty in some of" if np.isnan(place[rows]).any() else "is the same in"
        raise InputError(
            f"'{name}' {fault} {name_rows(trial.records.table.rows[rows])}, whose outcomes differ, so it is "
            f"not known which is {end} ({counted(undecided.sum(), 'such set')} in all). Correct the data, "
            "leave out the extra records with 'where', or order them by another column, which 'derive' can "
            "make."
        )
    return trial.noting(*(note for note in cells.notes if note.kind == "far-date")), np.asarray(contending)


def _order(cells: Cells) -> Array:
    """A number for each row that rises with this column of numbers or dates, and NaN where it is empty."""
    if cells.plain_numbers:
        return cells.raw.values.astype(float)
    cells.read()
    cells.read_not_available(False)
    dates = read_dates(cells.levels) if cells.levels else None
    if dates is not None:
        warn_of_far_dates(cells, dates)
        return np.append(np.unique(dates, return_inverse=True)[1], np.nan)[cells.codes]
    try:
        return cells.as_numbers()
    except InputError:
        raise InputError(
            f"column '{cells.name}' must hold numbers or whole dates to put the records in order, and it has "
            f"{cells.cite(cells.levels)}. Name another column, or give its values numbers with 'recode'."
        ) from None


def _combined(trial: Trial, group: Array, deciding: Array) -> Trial:
    """The trial with a deciding row of each group, whose empty cells are filled from the group's others."""
    records, roles, rule = trial.records, trial.roles, trial.records.spec.records
    places = np.sort(first_known(group, np.where(deciding, 0, -1))[0][:-1])
    if len(places) == len(group):
        return trial.noting(say("nothing-to-combine"))
    own_group, picks_one = group[places], isinstance(rule, OneRecord)
    of_the_design = (roles.exposure, *roles.cluster, *roles.participant, *roles.strata)

    def disagreement(name: str, codes: Array, disagrees: Array) -> str:
        rows = name_rows(records.table.rows[(group == disagrees.argmax()) & (codes >= 0)])
        return f"one person's records disagree on '{name}' ({rows}; {int(disagrees.sum()):,} in all)."

    def source(name: str) -> Array:
        if name == roles.outcome:
            return places
        codes = value_codes(records.cells(name))
        is_picked = picks_one and name not in of_the_design
        among = np.where(deciding, codes, -1) if is_picked else codes
        first, disagrees = first_known(group, among)
        if disagrees.any():
            raise InputError(f"{disagreement(name, among, disagrees)} {_remedy(trial, name)}")
        if is_picked:  # an empty cell of the chosen record takes the value on which the others agree
            anywhere, changes = first_known(group, codes)
            first = np.where((first < 0) & ~changes, anywhere, first)
        return np.where(first[own_group] < 0, places, first[own_group])

    typed = {name: column.take(source(name)) for name, column in trial.columns.items()}
    gone = np.ones(len(group), bool)
    gone[places] = False
    gone &= records.is_record
    kept = records.gathered(places, source)
    if picks_one:
        gather = kept.table.column

        def noting_changes(name: str) -> RawColumn:
            column, changes = gather(name), first_known(group, value_codes(records.cells(name)))[1]
            if name in (roles.outcome, roles.follow_up) or not changes.any():
                return column
            note = say("records-disagree", column=name, count=int(changes.sum()))
            return replace(column, notes=(*column.notes, note))

        kept = replace(kept, table=replace(kept.table, column=noting_changes))
    kept = replace(kept, excluded=np.append(records.excluded, records.table.rows[gone]))
    had_event = None if trial.had_event is None else trial.had_event[places]
    combined = replace(trial, records=kept, columns=typed, had_event=had_event)
    return combined.noting(_what_was_done(trial, gone))


def _remedy(trial: Trial, name: str) -> str:
    roles = trial.roles
    if name == roles.exposure:
        return (
            "If people change arm, set 'period'. If ids start again in each site, list the site's column "
            "with them in 'participant'. Otherwise correct the data."
        )
    if is_place(name) and trial.records.person is None:
        key = "participant" if trial.records.spec.participant else "cluster"
        ids = ", ".join(roles.participant or roles.cluster)
        return f"If ids start again in each, set '{key}: [{name}, {ids}]'. Otherwise correct the data."
    return f"'records' cannot choose a value. Correct the data, or make one of '{name}' with 'derive'."


def _what_was_done(trial: Trial, gone: Array) -> Message:
    rule, roles = trial.records.spec.records, trial.roles
    if isinstance(rule, OneRecord):
        words = f"the {'first' if rule.first else 'last'} by '{rule.column}' holds"
    else:
        words = "it is an event if any of them is" if rule == "any" else "it is an event if all of them are"
    return say(
        "records-combined",
        unit="visit" if roles.time else "participant in each period" if roles.period else "participant",
        rule=words,
        count=int(gone.sum()),
        by_arm=trial.records.count_by_arm(gone),
    )


def _with_no_event_for_the_absent(trial: Trial) -> Trial:
    """Under `any`, no record means no event. That cannot hold at a visit that nobody knows was attended."""
    records, roles = trial.records, trial.roles
    outcome, absent = trial.columns[roles.outcome], ~records.is_record
    only_events = not (outcome.values == 0).any() and all(one.kind != "blank-flag" for one in roles.doubts)
    if roles.occasion:
        return trial.noting(say("only-events-by-visit", column=roles.occasion)) if only_events else trial
    absent &= outcome.values != 1  # `subjects` itself may give an event, such as a death
    if not absent.any():
        return trial.noting(say("file-of-events")) if only_events else trial
    # In a file of events, it is no surprise that every record meets the threshold.
    notes = [
        Message("threshold", {key: note.values[key] for key in ("column", "rule", "count", "by_arm")})
        if note.kind == "threshold-one-sided"
        else note
        for note in outcome.notes
    ]
    trial = _with_outcomes(trial.with_column(replace(outcome, notes=notes)), absent, 0)
    by_arm = records.count_by_arm(absent)
    return trial.noting(say("no-record-no-event", people=int(absent.sum()), by_arm=by_arm))
