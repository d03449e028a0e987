"""Groups that may have had a schedule of their own, where the data cannot prove it."""

import re

import numpy as np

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
        return []
    attendance = Attendance.of(table, ~np.isnan(table[roles.outcome].values))
    if len(attendance.rows) == attendance.people * attendance.visits:
        return []
    from_the_start = [roles.exposure] if keeps_arms(table) else []
    from_the_start += [*roles.strata, *Terms(adjust=terms.adjust, by=terms.by).columns()]
    from_the_start += filter(_COHORT.search, table.names)
    others = [name for name in table.names if name not in table.role_columns()] if attendance.has_gaps else []
    time = table[roles.time or ""]
    for name in dict.fromkeys([*from_the_start, *others]):
        column = table.loaded.get(name) or table.load(name)
        if column.problem or len(column.levels or np.unique(column.values)) > _MOST_GROUPS:
            continue
        codes, groups = column.coded()
        lack = attendance.lack(codes)
        if lack is None or not (lack.is_seen_later or name in from_the_start):
            continue
        if np.ptp(table.cluster[codes == lack.group]) > 0:  # one cluster may well miss a round, or withdraw
            visits = ", ".join(f"'{(time.levels or [])[code]}'" for code in lack.visits)
            return [say("group-never-seen", factor=name, when=f"'{groups[lack.group]}'", within=visits)]
    return []
