"""Groups that may have had a schedule of their own, where the data cannot prove it."""

import re
from collections.abc import Iterator

import numpy as np

from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.intake.trial.attendance import Attendance, keeps_arms
from trialrisk.messages import Message, say
from trialrisk.results.matrices.selection import Terms

_MOST_GROUPS = 20  # levels of a column that could name cohorts
_COHORT = re.compile(r"cohort|schedule|strat|protocol.?(version|amend)|sub.?study", re.IGNORECASE)


def groups_never_seen(table: Table, terms: Terms) -> list[Message]:
    """A warning of the first group of people with no known outcome at a visit that others attend.

    Any column may mark a group that skips a visit and comes back. One that stops early counts only in a
    column that is known from the start, since a reason for leaving marks such a group in every trial.
    """
    roles = table.roles
    if not table.design.follows_visits or table.cluster is None:
        return [roles.rare_visit] if roles.rare_visit else _with_no_record_kept(table, terms)
    attendance = Attendance.of(table, ~np.isnan(table[roles.outcome].values))
    if len(attendance.rows) == attendance.people * attendance.visits:
        return _with_no_record_kept(table, terms)
    from_the_start = [*([roles.exposure] if keeps_arms(table) else []), *_known_at_the_start(table, terms)]
    others = [name for name in table.names if name not in table.role_columns()] if attendance.has_gaps else []
    time = table[roles.time or ""]
    for name, codes, groups in _groupings(table, [*from_the_start, *others]):
        lack = attendance.lack(codes)
        if lack is None or not (lack.is_seen_later or name in from_the_start):
            continue
        if np.ptp(table.cluster[codes == lack.group]) > 0:  # one cluster may well miss a round, or withdraw
            visits = ", ".join(f"'{(time.levels or [])[code]}'" for code in lack.visits)
            return [say("group-never-seen", factor=name, when=f"'{groups[lack.group]}'", within=visits)]
    return _with_no_record_kept(table, terms)


def _known_at_the_start(table: Table, terms: Terms) -> list[str]:
    analysed = Terms(adjust=terms.adjust, by=terms.by).columns()
    return [*table.roles.strata, *analysed, *filter(_COHORT.search, table.names)]


def _groupings(table: Table, names: list[str]) -> Iterator[tuple[str, Array, list[str]]]:
    """Each of these columns that could name cohorts, with its codes and its levels."""
    for name in dict.fromkeys(names):
        column = table.loaded.get(name) or table.load(name)
        if not column.problem and len(column.levels or np.unique(column.values)) <= _MOST_GROUPS:
            yield name, *column.coded()


def _with_no_record_kept(table: Table, terms: Terms) -> list[Message]:
    """A warning of the first group of people whom `where` leaves no record, where others have one."""
    is_kept, notes = table.rows > 0, table.notes
    if is_kept.all() or table.roles.period or not any(note.kind == "rows-kept" for note in notes):
        return []
    rows = np.arange(len(table))
    if table.design.follows_visits:
        rows = np.unique(table.owner, return_index=True)[1]
    # Everyone has a first visit, at which they entered, and those with a record have a second.
    person = np.repeat(np.arange(len(rows)), 1 + is_kept[rows])
    attendance = Attendance(rows[person], person, np.append(0, np.diff(person) == 0), 2)
    for name, codes, groups in _groupings(table, _known_at_the_start(table, terms)):
        lack = attendance.lack(codes)
        if lack and (table.cluster is None or np.ptp(table.cluster[codes == lack.group]) > 0):
            within = "the visits that 'where' keeps"
            return [say("group-never-seen", factor=name, when=f"'{groups[lack.group]}'", within=within)]
    return []
