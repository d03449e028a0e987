"""Times of follow-up that are not what the plan takes them for."""

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.table import Table
from trialrisk.intake.trial.follow_up import ENDED_IN_EVENT
from trialrisk.intake.trial.trial import Trial
from trialrisk.messages import Message, say

_MOSTLY = 0.5  # of those without the event lack a time, and under this share as many of those with it
_BY_CHANCE = 0.001  # below this, events do not all fall on their units' last rows by chance


def _missing_times(table: Table, name: str) -> list[Message]:
    """A warning of known outcomes with no time. Raises `InputError` if only the events have times."""
    untimed, ended, people = np.isnan(table[name].values), table[ENDED_IN_EVENT].values, table.people()
    people = np.ones(len(table)) if people is None else people
    lacking, everyone = (
        np.array([people @ (rows & (ended == one)) for one in (1, 0)]) for rows in (untimed, True)
    )
    if not lacking.any():
        return []
    doubt = say(
        "times-missing",
        column=name,
        horizon=table.roles.horizon,
        count=int(lacking[0]),
        people=int(lacking[1]),
    )
    with_event, without = lacking / np.maximum(everyone, 1)
    if without > _MOSTLY and with_event < _MOSTLY * without:
        raise InputError(f"follow_up: {doubt.text()}")
    return [doubt]


def _intervals(table: Table, name: str) -> list[Message]:
    """A warning if each unit's rows are stretches of one person's time, with any event in the last."""
    if table.cluster is None or table.roles.trials:
        return []
    times, unit = table[name].values, table.owner
    known = (unit >= 0) & ~np.isnan(times)
    times, unit, ended = times[known], unit[known], table[ENDED_IN_EVENT].values[known] == 1
    last = np.full(unit.max(initial=0) + 1, -np.inf)
    np.maximum.at(last, unit, times)
    is_last = times == last[unit]
    if (ended & ~is_last).any() or np.bincount(unit[ended]).max(initial=0) > 1:
        return []
    chance = (np.bincount(unit, is_last) / np.maximum(np.bincount(unit), 1))[unit[ended]].prod()
    ids = table.roles.participant or table.roles.cluster
    named = ids[0] if len(ids) == 1 else f"[{', '.join(ids)}]"
    return [say("intervals-as-people", ids=named, column=name)] if chance < _BY_CHANCE else []


def check_follow_up(table: Table, trial: Trial) -> Table:
    """Record the doubts that come of missing times, and of several rows for one person's follow-up."""
    if not (name := table.roles.follow_up):
        return table
    intervals = _intervals(table, name)
    earlier = [doubt for doubt in table.roles.doubts if not (intervals and doubt.kind == "several-records")]
    return table.with_roles(doubts=(*intervals, *earlier, *_missing_times(table, name)))
