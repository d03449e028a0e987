"""What a file shows of its own meaning and the plan passes over. Each doubt reaches the rows of results."""

from contextlib import suppress

from trialrisk.errors import InputError
from trialrisk.intake.checks.censoring import censoring
from trialrisk.intake.checks.numbered_afresh import is_no_period, numbered_afresh
from trialrisk.intake.checks.period_arm import arm_of_one_period
from trialrisk.intake.table import Table
from trialrisk.intake.trial.trial import Trial
from trialrisk.messages import Message, say


def _unused_weight(table: Table, trial: Trial, declared: Message) -> list[Message]:
    """A warning if the plan does not count each row as many times as its file's weight says."""
    name, roles = declared.values["column"], table.roles
    if name in (roles.trials, roles.sampling_weight):
        return []
    are_counts = False
    with suppress(InputError):
        column = trial.records.table.column(trial.records.names.need(name))
        weights = column.values[column.values == column.values]
        if column.texts is None:
            if (column.values[trial.records.is_record] == 1).all():
                return []
            are_counts = bool(((weights >= 0) & (weights % 1 == 0)).all())
    if are_counts and roles.frequency:
        return []
    # In a joined file, such as one of villages, a weight counts that file's rows and not the data's.
    place = declared.values.get("place")
    is_frequency = are_counts and not roles.trials and place in (None, "subjects")
    warning = say("weight-as-frequency" if is_frequency else "weight-unused", column=name)
    return [warning.about(place) if place else warning]


def check_file_signs(table: Table, trial: Trial) -> Table:
    """Record the doubts that come of a file's weight, its flag of censoring, its periods and its ids."""
    afresh = numbered_afresh(table, trial)
    found = [*afresh, *arm_of_one_period(table, trial), *censoring(trial)]
    if table.design.followed_up:  # those censored early are then not taken to be free of the event
        found = [message for message in found if message.kind != "censored-early"]
    for note in table.notes:
        if note.kind == "weight-declared":
            found += _unused_weight(table, trial, note)
    if not found:
        return table
    earlier = list(table.roles.doubts)
    if afresh and is_no_period(afresh[0].values["column"], table):
        # Clusters that were taken for one seem to change arm, which is then no sign of periods.
        earlier = [doubt for doubt in earlier if doubt.kind != "period-unstated"]
    doubts = (*earlier, *(message for message in found if message.is_warning))
    return table.with_roles(doubts=doubts).noting(*(message for message in found if not message.is_warning))
