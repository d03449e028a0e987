"""Signs in the file that outcomes are missing because people died, and so do not exist."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import special

from trialrisk.errors import InputError
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column, Table
from trialrisk.intake.trial.schedule import followed_over
from trialrisk.messages import Message, say
from trialrisk.plan.model import Analysis

# A name or a value only says where to look. Whether those people lack their last outcome decides.
_DEATH = re.compile(r"dead(?!line)|death|died|dth|deceas|mortal|alive|vital|surviv", re.IGNORECASE)
_LEAST_DEATHS = 3  # people marked as dead who lack their last outcome
# Some die after their last visit, so it is enough that the dead are half as often seen to the end.
_SEEN_RATIO = 0.5
_MOST_SEARCHED = 200  # columns, of those whose names do not speak of death
_MOST_CODES = 6  # a column with more values holds dates or times
# An outcome ends follow-up if this many have it before a due visit, at most this share is seen again, and
# so few would have at most this probability at the rate of the other outcome.
_LEAST_ENDINGS = 3
_NEXT_TO_NOBODY = 0.05
_BY_CHANCE = 0.001


class Ending(NamedTuple):
    """An outcome after which next to nobody is seen, as with death."""

    outcome: int
    due: int  # people who had it before their last visit
    seen: int  # those of them with a known outcome after it

    def message(self, kind: str) -> Message:
        """A message of the given kind, with the outcome and the numbers due and seen after it."""
        outcome = "an event" if self.outcome else "a non-event"
        return say(kind, outcome=outcome, due=self.due, seen=self.seen)


def end_of_follow_up(table: Table, used: Array | slice, missing: Array, occasion: str) -> Ending | None:
    """The outcome that ends follow-up in the rows `used`, if one does. `missing` goes by those rows."""
    person, visit, known = table.owner[used], table[occasion].values[used], ~missing
    last_due, last_seen = np.full((2, person.max(initial=0) + 1), -1)
    np.maximum.at(last_due, person, visit)
    np.maximum.at(last_seen, person[known], visit[known])
    y = table[table.roles.outcome].values[used][known].astype(int)
    first = np.full((2, len(last_due)), np.inf)  # each person's first non-event, and first event
    np.minimum.at(first, (y, person[known]), visit[known])
    due, seen = (first < last_due).sum(axis=1), (first < last_seen).sum(axis=1)
    for outcome, other in ((1, 0), (0, 1)):
        if due[outcome] >= _LEAST_ENDINGS and seen[outcome] <= _NEXT_TO_NOBODY * due[outcome]:
            usual = seen[other] / (due[other] + 1)
            if special.bdtr(seen[outcome], due[outcome], usual) < _BY_CHANCE:
                return Ending(outcome, int(due[outcome]), int(seen[outcome]))
    return None


def filled_after_the_end(
    table: Table, used: Array | slice, missing: Array, analysis: Analysis
) -> list[Message]:
    """A warning where `impute` can undo an outcome that ends follow-up. `missing` goes by the rows `used`."""
    occasion = followed_over(table)
    if not (occasion and (table.design.follows_visits or table.roles.periods_ordered)):
        return []
    ending = end_of_follow_up(table, used, missing, occasion)
    if ending is None or not (analysis.pools or analysis.filled_values - {ending.outcome}):
        return []
    return [ending.message("ending-drawn" if analysis.pools else "ending-undone")]


def missing_through_death(table: Table, analysis: Analysis) -> list[Message]:
    """A warning where the analysis gives the dead the outcomes of the living, or a good outcome."""
    better = table.design.better
    as_good = better is not None and (1 if better == "higher" else 0) in analysis.filled_values
    if not (analysis.pools or analysis.estimator.full_schedule or as_good):
        return []
    kind = "deaths-filled" if as_good else "deaths-imputed"
    if any(line.became == "missing" and _DEATH.search(line.value) for line in table.derivation()):
        return [say(kind, column=table.roles.outcome)]
    person, lost = _without_a_last_outcome(table)
    for name, rows in _marked_as_dead(table):
        dead = np.unique(person[rows & (person >= 0)])
        others = np.delete(lost, dead)
        if lost[dead].sum() < _LEAST_DEATHS or not len(others):
            continue
        if 1 - lost[dead].mean() < _SEEN_RATIO * (1 - others.mean()):
            return [say(kind, column=name)]
    return []


def _without_a_last_outcome(table: Table) -> tuple[Array, Array]:
    """Each row's person, and for each person whether the outcome of the last visit or period is missing."""
    known, occasion = ~np.isnan(table[table.roles.outcome].values), table.roles.time or table.roles.period
    if not (table.design.follows_people and occasion):
        return np.arange(len(table)), ~known
    when = table[occasion].values
    lost = np.ones(table.owner.max() + 1, bool)
    lost[table.owner[known & (when == when.max()) & (table.owner >= 0)]] = False
    return table.owner, lost


def _marked_as_dead(table: Table) -> Iterator[tuple[str, Array]]:
    """Each set of rows that a column may mark as those of the dead, with that column's name."""
    for place, name in enumerate(table.names):
        if name not in table.role_columns() and (_DEATH.search(name) or place < _MOST_SEARCHED):
            with suppress(InputError):  # a column that cannot be read marks nobody
                yield from ((name, rows) for rows in _marks(table[name]))


def _marks(column: Column) -> Iterator[Array]:
    if not (column.categorical or _DEATH.search(column.name)):
        return
    codes, levels = column.coded()
    if not _DEATH.search(column.name):
        yield from (codes == code for code, level in enumerate(levels) if _DEATH.search(level))
    elif len(levels) > _MOST_CODES:
        yield codes >= 0
    else:
        yield from (codes == code for code in range(len(levels)))
