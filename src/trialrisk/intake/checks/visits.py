"""The checks that the visits and periods make a schedule."""

import json
import re

import numpy as np

from trialrisk.errors import listing
from trialrisk.intake.checks.picked_visits import not_due_at_the_pick
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array, name_rows
from trialrisk.intake.table import Table
from trialrisk.intake.trial.allocation import order_of_a_wedge
from trialrisk.intake.trial.attendance import Attendance, keeps_arms
from trialrisk.intake.trial.stand_ins import sharing_of
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.visit_order import is_named_extra, times_of, without_arm
from trialrisk.messages import Message, say
from trialrisk.messages.privacy import Quoted

_RARE = 0.25  # of those at a later visit
_RARE_AT_THE_END = 0.1  # of those at the visit before
_VISITS_LISTED = 50  # in the `where` that a message offers
_MINORITY = 0.5
_MOST_NUMBERED = 50  # visits in a row, beside which 77 or 99 is a code and no visit's number
_CODE_OF_EXTRA = re.compile(r"9+[6-9]|88+|77+")  # after visits that are numbered 1, 2, 3


def _listed(table: Table, name: str, levels: list[str], most: int = 8, quote: bool = True) -> Quoted:
    return Quoted(listing(levels, most, quote), lambda: sharing_of(table, name).listing(levels, most, quote))


def check_rare_visits(table: Table, trial: Trial) -> Table:
    """Record why the visits are not a schedule that everyone was due at, if they are not.

    An analysis that fills in the schedule is then refused. A visit that few attend is also a warning.
    """
    if not table.design.follows_visits or table.cluster is None:
        return table
    time, is_stated = table[table.roles.time or ""], bool(trial.records.visits)
    rare = [] if is_stated else _rare(table)
    doubt = None
    if len(table) != len(time.levels or ()) * (table.owner.max() + 1) or time.missing() is not None:
        doubt = _not_shared(table, is_stated)
    if doubt and not (rare and doubt.kind == "extra-visit"):
        return table.with_roles(rare_visit=doubt).noting(*([doubt] if rare else []))
    if rare:
        doubt = _about_extra(table, "rare-visit", rare)
        return table.with_roles(rare_visit=doubt).noting(doubt.about(time.name))
    return table


def _rare(table: Table) -> list[int]:
    """The visits that so few attend that they are likelier extra ones than a part of the schedule."""
    time, people = table[table.roles.time or ""], table.owner.max() + 1
    seen = (time.values >= 0) & (table.owner >= 0) & ~np.isnan(table[table.roles.outcome].values)
    attended = np.bincount(time.values[seen], minlength=len(time.levels or ()))
    if len(attended) < 2 or attended.max() < _RARE * people:
        return []
    is_rare = attended < _RARE * _most_later(attended)
    # Where most have left already, it is no surprise that the rest do.
    is_rare[-1] = attended[-1] < _RARE_AT_THE_END * attended[-2] and attended[-2] > _MINORITY * attended.max()
    return [int(code) for code in np.flatnonzero(is_rare)]


def _most_later(attended: Array) -> Array:
    return np.append(np.maximum.accumulate(attended[:0:-1])[::-1], 0)


def _not_shared(table: Table, is_stated: bool) -> Message | None:
    """Why those who have no row for a visit seem not to have been due at it, or None."""
    attendance, time = Attendance.of(table), table[table.roles.time or ""]
    if attendance.visits < 2 or not attendance.people:
        return None
    if doubt := _of_some_groups(table, attendance, is_stated):
        return doubt
    if extra := _named_as_extra(table, attendance, is_stated):
        return _about_extra(table, "extra-visit", extra)
    if not attendance.has_gaps or attendance.is_complete_for_many():
        return None
    if attendance.is_sparse() and (not is_stated or attendance.avoids_neighbours()):
        kind = "actual-days-listed" if is_stated else "actual-days"
        return say(kind, column=time.name, count=attendance.visits, held=int(attendance.of_person.max()))
    times = None if is_stated else times_of(time.levels or [])
    pair = None if times is None else attendance.close_alternatives(times)
    if pair := pair or attendance.alternatives():
        fewer, more = ([(time.levels or [])[code]] for code in sorted(pair, key=attendance.at_visit.item))
        visit, rival = _listed(table, time.name, fewer), _listed(table, time.name, more)
        return say("alternative-visits", column=time.name, visit=visit, rival=rival)
    return None


def _of_some_groups(table: Table, attendance: Attendance, is_stated: bool) -> Message | None:
    """The doubt about visits that an arm or a stratum lacks.

    A stated schedule settles it, unless an arm is absent from one visit and comes to a later one.
    """
    roles, time = table.roles, table[table.roles.time or ""]
    levels = time.levels or []
    arms = [roles.exposure] if keeps_arms(table) else []
    for name in (*arms, *(() if is_stated else roles.strata)):
        codes, groups = table[name].coded()
        lack = attendance.lack(codes)
        if lack is None or (is_stated and not lack.is_seen_later):
            continue
        shared = {level: without_arm(level) for level in levels if without_arm(level) != level}
        if len(set(shared.values())) < len(shared):
            recode = Quoted(json.dumps(shared, ensure_ascii=False))
            return say("visits-named-by-arm", column=time.name, recode=recode)
        is_unseen = not np.isin(time.values[codes == lack.group], lack.visits).any()
        return say(
            "visits-of-one-arm" if name in arms else "visits-of-one-stratum",
            column=time.name,
            factor=name,
            arm_unseen=bool(name in arms and is_unseen and attendance.of_person.max() == len(levels)),
            group=_listed(table, name, [groups[lack.group]]),
            visits=_listed(table, time.name, [levels[code] for code in lack.visits]),
        )
    return None


def _named_as_extra(table: Table, attendance: Attendance, is_stated: bool) -> list[int]:
    """The visits that some people lack, and whose names or numbers are those of unscheduled ones."""
    time, came = table[table.roles.time or ""], attendance.at_visit
    levels = time.levels or []
    if not time.numeric:
        is_extra = np.array([is_named_extra(level) for level in levels])
    elif is_stated:
        return []
    else:
        is_code = np.array([bool(_CODE_OF_EXTRA.fullmatch(level)) for level in levels])
        is_whole = np.array([level.isdigit() for level in levels])
        numbers = [int(level) for level, plain in zip(levels, is_whole & ~is_code) if plain]
        if not 1 < len(numbers) <= _MOST_NUMBERED or numbers[-1] - numbers[0] >= len(numbers):
            return []
        # SDTM numbers an unscheduled visit after the second as 2.1.
        is_between = np.array([bool(re.fullmatch(r"[0-9]+\.0?[1-4]", level)) for level in levels])
        is_extra = is_code | (is_between & (came < _MINORITY * came.max()))
    return [int(code) for code in np.flatnonzero(is_extra & (came > 0) & (came < attendance.people))]


def _about_extra(table: Table, kind: str, codes: list[int]) -> Message:
    time = table[table.roles.time or ""]
    names = [(time.levels or [])[code] for code in codes]
    return say(
        kind,
        column=time.name,
        visits=_listed(table, time.name, names),
        rows=name_rows(table.rows[np.isin(time.values, codes)]),
        listed=_listed(table, time.name, names, _VISITS_LISTED, quote=False),
    )


def check_visits_left_out(table: Table, trial: Trial) -> Table:
    """Record that `where` takes out a scheduled visit, or picks one that some were not due at."""
    if not table.roles.rare_visit and (doubt := not_due_at_the_pick(table, trial.records)):
        table = table.with_roles(rare_visit=doubt)
    if not (table.roles.time and trial.records.visits):
        return table
    time = table[table.roles.time]
    empty = [level for code, level in enumerate(time.levels or ()) if not (time.values == code).any()]
    if empty and any(name == time.name or is_like(name, "time") for name in trial.records.spec.where):
        about = {"visits": _listed(table, time.name, empty)}
        if trial.records.spec.visits:
            return table.with_roles(rare_visit=say("visit-left-out", **about))
        kept = _listed(
            table, time.name, [one for one in time.levels or () if one not in empty], _VISITS_LISTED
        )
        return table.with_roles(rare_visit=say("wide-visit-left-out", listed=kept, **about))
    return table


def check_order_of_periods(table: Table, trial: Trial) -> Table:
    """Warn where the periods make a crossover as they sort, and a stepped wedge in another order."""
    if trial.records.spec.periods or not (wedge := order_of_a_wedge(table)):
        return table
    order = _listed(table, table.roles.period or "", wedge, len(wedge), quote=False)
    return table.noting(say("wedge-in-other-order", column=table.roles.period, order=order))
