"""The checks that the visits and periods make a schedule."""

import numpy as np

from trialrisk.errors import listing
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import name_rows
from trialrisk.intake.table import Table
from trialrisk.intake.trial.allocation import order_of_a_wedge
from trialrisk.intake.trial.stand_ins import sharing_of
from trialrisk.intake.trial.trial import Trial
from trialrisk.messages import say
from trialrisk.messages.privacy import Quoted

_RARE = 0.25  # of those at a later visit
_RARE_AT_THE_END = 0.1  # of those at the visit before
_VISITS_LISTED = 50  # in the `where` that a message offers


def _listed(table: Table, name: str, levels: list[str], most: int = 8, quote: bool = True) -> Quoted:
    return Quoted(listing(levels, most, quote), lambda: sharing_of(table, name).listing(levels, most, quote))


def check_rare_visits(table: Table, trial: Trial) -> Table:
    """Warn of a visit that few attend, which is likelier an extra one than a part of everyone's schedule."""
    if not table.roles.time or table.cluster is None or table.roles.trials or trial.records.visits:
        return table
    time = table[table.roles.time]
    levels = time.levels or []
    seen = (time.values >= 0) & (table.owner >= 0) & ~np.isnan(table[table.roles.outcome].values)
    attended = np.bincount(time.values[seen], minlength=len(levels))
    most_later = np.append(np.maximum.accumulate(attended[:0:-1])[::-1], 0)
    is_rare = attended < _RARE * most_later
    is_rare[-1] = len(levels) > 1 and attended[-1] < _RARE_AT_THE_END * attended[-2]
    rare = np.flatnonzero(is_rare)
    if not len(rare) or attended.max() < _RARE * (table.owner.max() + 1):
        return table
    names, rows = [levels[code] for code in rare], name_rows(table.rows[np.isin(time.values, rare)])
    listed = _listed(table, time.name, names, _VISITS_LISTED, quote=False)
    doubt = say(
        "rare-visit", column=time.name, visits=_listed(table, time.name, names), rows=rows, listed=listed
    )
    return table.with_roles(rare_visit=doubt).noting(doubt.about(time.name))


def check_visits_left_out(table: Table, trial: Trial) -> Table:
    """Record that `where` takes out a scheduled visit, so that nobody counts as having missed it."""
    if not (table.roles.time and trial.records.visits):
        return table
    time = table[table.roles.time]
    empty = [level for code, level in enumerate(time.levels or ()) if not (time.values == code).any()]
    if empty and any(name == time.name or is_like(name, "time") for name in trial.records.spec.where):
        return table.with_roles(rare_visit=say("visit-left-out", visits=_listed(table, time.name, empty)))
    return table


def check_order_of_periods(table: Table, trial: Trial) -> Table:
    """Warn where the periods make a crossover as they sort, and a stepped wedge in another order."""
    if trial.records.spec.periods or not (wedge := order_of_a_wedge(table)):
        return table
    order = _listed(table, table.roles.period or "", wedge, len(wedge), quote=False)
    return table.noting(say("wedge-in-other-order", column=table.roles.period, order=order))
