"""Signs in the file that outcomes are missing because people died, and so do not exist."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column, Table
from trialrisk.messages import Message, say
from trialrisk.plan.methods import IMPUTATIONS
from trialrisk.plan.model import Analysis

# A name or a value only says where to look. Whether those people lack their last outcome decides.
_DEATH = re.compile(r"dead(?!line)|death|died|dth|deceas|mortal|alive|vital|surviv", re.IGNORECASE)
_REASON = re.compile(r"status|reason|reas$|dispos|discon|withdr|dcdecod|dsdecod", re.IGNORECASE)
_LEAST_DEATHS = 3
_NEARLY_ALL = 0.9
_MOST_CODES = 6  # a column with more values holds dates or times


def missing_through_death(table: Table, analysis: Analysis) -> list[Message]:
    """A warning where the analysis gives the dead the outcomes of the living, or a good outcome."""
    filled_as, better = IMPUTATIONS[analysis.impute].value, table.design.better
    as_good = better is not None and filled_as == (1 if better == "higher" else 0)
    if not (analysis.pools or analysis.row.full_schedule or as_good):
        return []
    kind = "deaths-filled" if as_good else "deaths-imputed"
    if any(line.became == "missing" and _DEATH.search(line.value) for line in table.derivation()):
        return [say(kind, column=table.roles.outcome)]
    person, lost = _without_a_last_outcome(table)
    for name, rows in _marked_as_dead(table):
        dead = np.unique(person[rows & (person >= 0)])
        others = np.delete(lost, dead)
        if len(dead) >= _LEAST_DEATHS and len(others) and lost[dead].mean() >= _NEARLY_ALL > others.mean():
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
    for name in table.names:
        if name not in table.role_columns() and (_DEATH.search(name) or _REASON.search(name)):
            with suppress(InputError):  # a column that cannot be read marks nobody
                yield from ((name, rows) for rows in _marks(table[name]))


def _marks(column: Column) -> Iterator[Array]:
    codes, levels = column.coded()
    if not _DEATH.search(column.name):
        yield from (codes == code for code, level in enumerate(levels) if _DEATH.search(level))
    elif len(levels) > _MOST_CODES:
        yield codes >= 0
    else:
        yield from (codes == code for code in range(len(levels)))
