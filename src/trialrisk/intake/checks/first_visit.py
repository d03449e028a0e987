"""Signs of a visit or period before randomisation that the plan would analyse as if under treatment."""

import re
from contextlib import suppress

import numpy as np

from trialrisk.errors import InputError, listing
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array, RawColumn
from trialrisk.intake.table import Table
from trialrisk.intake.trial.stand_ins import sharing_of
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.before_treatment import is_named_before, is_not_after_zero
from trialrisk.messages import say
from trialrisk.messages.privacy import Quoted
from trialrisk.plan.design import PARALLEL, SPLIT

_SERIAL = re.compile(r"(v|t|visit|time|wave|round|period|occasion)?[ _]?0?1", re.IGNORECASE)
_FEWEST_ALIKE = 30  # outcomes that are all the same, from which that looks like a condition of entry
_VARIED = 0.2  # of the later outcomes must then be otherwise
_SIGNIFICANT, _CLEAR = 1.96, 3.3  # standard errors, for a two-sided P of 0.05 and of 0.001
_SLIGHT = 0.25  # of the later difference between the arms; a first one below this is none


def check_first_visit(table: Table, trial: Trial) -> Table:
    """Warn of visits or periods that look as if they came before randomisation, and that compare arms."""
    roles, listed = table.roles, trial.records.spec.pre_treatment
    if not roles.occasion or listed == () or table.design.exposure_is_visit:
        return table
    if any(doubt.kind == "window-holds-baseline" for doubt in roles.doubts):
        return table  # to list that visit would take its later records out too
    for name in filter(None, dict.fromkeys((roles.time, roles.period))):
        levels = table[name].levels or []
        places, reason = _named_so(table, name), "the name says so"
        if not places and not listed and roles.allocation.layout in ("", PARALLEL, SPLIT) and len(levels) > 1:
            places, reason = _other_signs(table, trial, name)
        if places:
            return _doubting(table, name, [levels[place] for place in places], reason)
    return table


def _doubting(table: Table, name: str, levels: list[str], reason: str) -> Table:
    visits = Quoted(listing(levels), lambda: sharing_of(table, name).listing(levels))
    if table.roles.pre_treatment:
        doubt = say("pre-treatment-unlisted", column=name, visits=visits)
    else:
        doubt = say("pre-treatment-unstated", column=name, visits=visits, reason=reason)
    return table.with_roles(doubts=(*table.roles.doubts, doubt))


def _comparing(table: Table, name: str, places: list[int]) -> list[int]:
    """These visits if they hold several arms and other visits follow, and otherwise none.

    Where everyone is a control, as at the start of a stepped wedge, nobody is taken for treated.
    """
    if len(places) in (0, len(table[name].levels or ())):
        return []
    exposure = table[table.roles.exposure]
    known = ~np.isnan(table[table.roles.outcome].values)
    if (missing := exposure.missing()) is not None:
        known &= ~missing
    held = exposure.values[known & np.isin(table[name].values, places)]
    return places if len(held) and held.min() < held.max() else []


def _named_so(table: Table, name: str) -> list[int]:
    levels = table[name].levels or []
    return _comparing(table, name, [place for place, level in enumerate(levels) if is_named_before(level)])


def _other_signs(table: Table, trial: Trial, name: str) -> tuple[list[int], str]:
    """The visits that their time, another column or their outcomes put before treatment, and the reason."""
    levels = table[name].levels or []
    at_zero = [place for place, level in enumerate(levels) if is_not_after_zero(level)]
    if places := _comparing(table, name, at_zero):
        # Visits may be counted from 0 under treatment, and then the arms may differ there already.
        is_counted = levels == [str(number) for number in range(len(levels))]
        return (
            ([], "") if is_counted and _differs_at_first(table, name) else (places, "the time is 0 or less")
        )
    for other in trial.records.table.names:
        if other not in (table.roles.time, table.roles.period) and is_like(other, "time"):
            with suppress(InputError):
                column = trial.records.table.column(other)
                if _marks_the_first(column, trial.in_order, table[name].values) and _comparing(
                    table, name, [0]
                ):
                    return [0], f"the column '{other}' says so"
    # A visit such as 'Week 4' says when it was, and 'Visit 1' does not.
    is_serial = _SERIAL.fullmatch(levels[0]) and not re.search("day|week|month|year", name, re.IGNORECASE)
    if is_serial and (reason := _sign_in_the_outcomes(table, name)) and _comparing(table, name, [0]):
        return [0], reason
    return [], ""


def _marks_the_first(column: RawColumn, order: Array | slice, visit: Array) -> bool:
    """Whether a column of times or names says 'before' at the first visit alone."""
    values = column.values[order]
    if column.texts is None:
        first, later = values[visit == 0], values[visit > 0]
        is_clock = later.max(initial=0, where=later == later) > 1  # and no indicator of the later visits
        return bool(is_clock and (first <= 0).any() and not (first > 0).any() and not (later <= 0).any())
    is_before = np.array(
        [*(is_named_before(text) or is_not_after_zero(text) for text in column.texts), False]
    )
    first, later = values[(visit == 0) & (values >= 0)], values[visit > 0]
    return bool(len(first) and is_before[first].all() and (later >= 0).any() and not is_before[later].any())


class _Risks:
    """The events and people of the reference arm and of the rest, at the first visit and at later ones."""

    def __init__(self, table: Table, name: str, arm: Array) -> None:
        visit, events, people = table[name].values, table[table.roles.outcome].values, table.people()
        known = (visit >= 0) & (arm >= 0) & (events == events)
        self.cluster = None if table.cluster is None else table.cluster[known] + 1
        self.cell = (2 * (visit > 0) + (arm > 0))[known]
        self.row_events, self.row_people = events[known], None if people is None else people[known]
        self.people = np.bincount(self.cell, self.row_people, 4)
        self.events = np.bincount(self.cell, self.row_events, 4)
        self.risk = self.events / np.maximum(self.people, 1)

    def differences(self) -> tuple[float, float]:
        """The risk difference between the arms at the first visit, and at the later ones."""
        return float(self.risk[1] - self.risk[0]), float(self.risk[3] - self.risk[2])

    def exceeds(self, contrast: tuple[int, int, int, int], errors: float) -> bool:
        """Whether this contrast of the four risks is over so many standard errors, allowing for clusters."""
        if not self.people.all():
            return False
        weight = np.array(contrast) / self.people
        people = 1 if self.row_people is None else self.row_people
        influence = weight[self.cell] * (self.row_events - people * self.risk[self.cell])
        binomial = weight**2 @ (self.people * self.risk * (1 - self.risk))
        clustered = 0 if self.cluster is None else (np.bincount(self.cluster, influence) ** 2).sum()
        return bool(abs(self.risk @ contrast) > errors * np.sqrt(max(binomial, clustered)))


def _differs_at_first(table: Table, name: str) -> bool:
    """Whether the arms differ significantly at the first visit, and in the same direction as later."""
    arms = table.arms()
    if not arms:
        return False
    risks = _Risks(table, name, arms[0])
    first, later = risks.differences()
    return first * later > 0 and risks.exceeds((-1, 1, 0, 0), _SIGNIFICANT)


def _sign_in_the_outcomes(table: Table, name: str) -> str:
    """What the outcomes at the first visit show that those before treatment would, or ""."""
    if not (arms := table.arms()):
        return ""
    risks = _Risks(table, name, arms[0])
    people, later_risk = risks.people[:2].sum(), risks.events[2:].sum() / max(risks.people[2:].sum(), 1)
    are_alike = people >= _FEWEST_ALIKE and risks.events[:2].sum() in (0, people)
    if are_alike and abs(later_risk - risks.risk[0]) > _VARIED:
        return "everyone has the same outcome there"
    first, later = risks.differences()
    if abs(first) < _SLIGHT * abs(later) and risks.exceeds((1, -1, -1, 1), _CLEAR):
        return "the arms are alike there, and differ clearly at the later ones"
    return ""
