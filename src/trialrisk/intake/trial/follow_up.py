"""Times to an event or to censoring, and the outcome that they give at the horizon."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import Problems
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column, Table
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.covariates import amount_column
from trialrisk.messages import say

ENDED_IN_EVENT = "(follow-up ended in the event)"  # the column that keeps the file's own outcome, as 0 or 1


def count_to_horizon(trial: Trial, problems: Problems) -> Trial:
    """The trial with the event by the horizon as its outcome, which is missing for those censored before."""
    roles = trial.roles
    if problems or not (roles.follow_up and roles.horizon) or trial.had_event is None:
        return trial
    with problems.collect("follow_up: "):
        times, ended = amount_column(trial.cells(roles.follow_up)), trial.had_event
        people = np.nan_to_num(trial.columns[roles.trials].values) if roles.trials else np.ones(len(ended))
        late, censored = (
            (ended == 1) & (times.values > roles.horizon),
            (ended == 0) & (times.values < roles.horizon),
        )
        by_then = np.where(censored | np.isnan(times.values), np.nan, ended * ~late)
        about = {"column": times.name, "horizon": roles.horizon}
        notes = [say("counted-to-horizon", count=int(people @ late), people=int(people @ censored), **about)]
        if not (times.values >= roles.horizon).any():
            notes.append(say("horizon-unreached", **about))
        trial = trial.with_column(replace(trial.columns[roles.outcome], values=by_then * people))
        return trial.with_column(times).with_column(Column(ENDED_IN_EVENT, ended)).noting(*notes)
    return trial


def censored_early(table: Table) -> Array:
    """A mask of the rows whose follow-up ended before the horizon with no event."""
    roles = table.roles
    if not (roles.follow_up and roles.horizon):
        return np.zeros(len(table), bool)
    return (table[ENDED_IN_EVENT].values == 0) & (table[roles.follow_up].values < roles.horizon)


def with_the_censored(table: Table) -> Table:
    """The table in which those censored early have no event, for a method that uses their times."""
    outcome = table[table.roles.outcome]
    return table.with_column(replace(outcome, values=np.where(censored_early(table), 0, outcome.values)))
