"""The stage for a file that gives each course of visits once, with the number of people who had it."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.assemble.ids import owners
from trialrisk.intake.raw import Array, RawColumn
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.outcome import count_column
from trialrisk.messages import say
from trialrisk.plan import limits
from trialrisk.plan.design import Design


def expand_courses(trial: Trial, problems: Problems) -> Trial:
    """A row for each person and visit, where each id has one row a visit and one `frequency` throughout."""
    roles = trial.roles
    follows_people = roles.time or (roles.period and roles.participant)
    if roles.frequency and roles.trials and follows_people and not problems:
        with problems.collect("frequency: "):
            people = count_column(trial.cells(roles.trials)).values
            if _are_courses(trial, people):
                return _expanded(trial, people)
    return trial


def _are_courses(trial: Trial, people: Array) -> bool:
    roles, records = trial.roles, trial.records
    ids = [*roles.cluster, *roles.participant]
    owner = owners(records.codebook, records.table, ids)
    visits = owners(records.codebook, records.table, [*ids, roles.time or roles.period or ""])
    one_frequency = len(np.unique([owner, people], axis=1).T) == len(np.unique(owner))
    return one_frequency and not np.isnan(people).any() and len(np.unique(visits)) == len(visits)


def _expanded(trial: Trial, people: Array) -> Trial:
    if people.sum() > limits.EXPANDED_ROWS:
        raise InputError(f"these courses of visits stand for over {limits.EXPANDED_ROWS:,} rows.")
    source = np.repeat(np.arange(len(people)), people.astype(int))
    name = f"number within {trial.roles.trials}"
    number = RawColumn(np.arange(len(source)) - np.searchsorted(source, source))
    records = trial.records.take(source)
    records = replace(records, table=records.table.with_columns({name: number}))
    roles = trial.roles.changed(trials=None, frequency=False)
    if not Design.of(roles).people_within:
        roles = roles.changed(cluster=(*roles.cluster, name))
    if roles.participant:
        roles = roles.changed(participant=(*roles.participant, name))
    return replace(trial, records=records.noting(say("courses-expanded", count=len(source))), roles=roles)
