"""The check that everyone was due at the visits that `where` picks, by the records that it leaves out."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.people import first_known, holding, person_of, value_codes
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array, is_filtered_out, without_a_record
from trialrisk.intake.table import Table
from trialrisk.intake.trial.attendance import Attendance
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.marks import as_a_list
from trialrisk.intake.values.visit_order import is_named_extra, times_of, visit_column, without_arm
from trialrisk.messages import Message, say

_CLOSE = 0.25  # of the usual gap between a person's visits
_HARDLY = 0.1  # of those at a visit, who also have the one that it stands in for
_FEWEST_ELSEWHERE = 2  # people


@dataclass
class _Pick:
    """The population's records at every visit, and the visits that `where` keeps."""

    whole: Records
    cells: Cells  # of the visits
    levels: list[str]  # in their order
    rows: Array  # of `whole`: those that have a visit and meet the other conditions
    person: Array
    visit: Array
    is_picked: Array  # by visit
    is_listed: bool  # the plan names the visits to keep, and gives no range or visits to leave out


def not_due_at_the_pick(table: Table, records: Records) -> Message | None:
    """Why those with no record at a visit that `where` picks seem not to have been due at it, or None."""
    roles = table.roles
    if (
        roles.trials
        or (roles.period and not roles.time)
        or (records.spec.records == "any" and not roles.time)
    ):
        return None
    if records.selection is None or not (roles.time or (table.rows < 0).any()):
        return None
    with suppress(InputError):  # the rows that are left out need not be readable
        if pick := _pick(table, records):
            return _under_another_name(pick, table) or _lacked_by_a_group(pick, table, bool(records.visits))
    return None


def _pick(table: Table, records: Records) -> _Pick | None:
    if records.selection is None:
        return None
    whole, met_by_column = records.selection
    timed = [name for name in met_by_column if name == table.roles.time or is_like(name, "time")]
    if not timed or (person := person_of(whole)) is None:
        return None
    timed = [name for name in timed if first_known(person, value_codes(whole.cells(name)))[1].any()]
    if not timed:
        return None
    numbers = np.where(is_filtered_out(table.rows), without_a_record(table.rows), table.rows)
    counted = whole.is_record & holding(person, np.isin(whole.table.rows, numbers))[person]
    for name in met_by_column.keys() - timed:
        counted &= met_by_column[name]
    cells = whole.cells(table.roles.time or timed[0])
    column = visit_column(cells, ())[0]
    rows = np.flatnonzero(counted & (column.values >= 0))
    levels, visit = column.levels or [], column.values[rows]
    kept = np.logical_and.reduce([met_by_column[name][rows] for name in timed])
    is_picked = np.bincount(visit[kept], minlength=len(levels)) > 0
    if is_picked.all() or not is_picked.any():
        return None
    conditions = (one for typed, one in whole.spec.where.items() if whole.names.find(typed) in timed)
    is_listed = all(isinstance(condition, tuple) for condition in conditions)
    return _Pick(whole, cells, levels, rows, person[rows], visit, is_picked, is_listed)


def _under_another_name(pick: _Pick, table: Table) -> Message | None:
    """The doubt about people who had a picked visit on a nearby day, or by a longer name."""
    if not pick.is_listed:
        return None
    picked, rivals = np.flatnonzero(pick.is_picked), np.zeros(len(pick.levels), bool)
    is_unpicked = ~pick.is_picked & ~np.array([is_named_extra(level) for level in pick.levels])
    near, elsewhere = _near(pick), np.zeros(pick.person.max() + 2, bool)
    for visits in picked[:, None] if table.roles.time else [picked]:
        came = holding(pick.person, np.isin(pick.visit, visits))[pick.person]
        others = np.flatnonzero(is_unpicked & near(visits))
        at_others = np.isin(pick.visit, others)
        if (at_others & came).sum() <= _HARDLY * at_others.sum():
            rivals[pick.visit[at_others & ~came]] = True
            elsewhere |= holding(pick.person, at_others & ~came)
    if elsewhere.sum() < _FEWEST_ELSEWHERE:
        return None
    rival = as_a_list(pick.cells, [pick.levels[code] for code in np.flatnonzero(rivals)])
    return say("picked-elsewhere", column=pick.cells.name, people=int(elsewhere.sum()), rival=rival)


def _near(pick: _Pick) -> Callable[[Array], Array]:
    """A function that tells which visits are close in time to any of some visits, or have their name."""
    times, names = times_of(pick.levels), [without_arm(level).casefold() for level in pick.levels]
    reach = 0.0
    if times is not None:
        order = np.lexsort((pick.visit, pick.person))
        gaps = np.diff(times[pick.visit[order]])[np.diff(pick.person[order]) == 0]
        reach = _CLOSE * float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 0.0

    def near(visits: Array) -> Array:
        # 'Week 12 (phone)' and 'Week 12b' go with 'Week 12', and 'Week 120' and 'Week 12.5' do not.
        longer = re.compile(rf"({'|'.join(re.escape(names[code]) for code in visits)})(?![.,]?[0-9]).*")
        found = np.array([bool(longer.fullmatch(name)) for name in names])
        if times is not None:
            for code in visits:
                found |= np.abs(times - times[code]) <= reach
        return found

    return near


def _lacked_by_a_group(pick: _Pick, table: Table, is_stated: bool) -> Message | None:
    """The doubt about an arm or a stratum that has other visits, and lacks a picked one."""
    roles, visit, size = table.roles, pick.visit, len(pick.levels)
    if not roles.time:  # the picked visits are then one, as where each arm has its own name for it
        visit = np.where(pick.is_picked[visit], np.flatnonzero(pick.is_picked)[-1], visit)
    cell, first = np.unique(pick.person.astype(np.int64) * size + visit, return_index=True)
    person = np.unique(cell // size, return_inverse=True)[1]
    attendance = Attendance(pick.rows[first], person, cell % size, size)
    among = pick.is_picked & (attendance.at_visit > 0)
    arms = [roles.exposure] if roles.reference is not None else []
    for name in (*arms, *(() if is_stated else roles.strata)):
        cells = pick.whole.cells(name)
        cells.read()
        cells.as_levels()
        lack = attendance.lack(cells.codes, among)
        if lack is None or (is_stated and not lack.is_seen_later):
            continue
        is_unseen = not np.isin(
            attendance.visit[cells.codes[attendance.rows] == lack.group], lack.visits
        ).any()
        return say(
            "picked-not-due",
            column=pick.cells.name,
            factor=name,
            group=as_a_list(cells, [cells.levels[lack.group]]),
            arm_unseen=bool(name in arms and is_unseen),
        )
    return None
