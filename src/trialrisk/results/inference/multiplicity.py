"""P values adjusted over the primary analysis's comparisons, of every outcome and arm."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from trialrisk.intake.raw import Array
from trialrisk.messages import Message, say
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow
from trialrisk.results.inference.rows import with_warnings
from trialrisk.results.matrices.sample import Sample

_MARGIN = "noninferiority_test"


def adjusted(p_values: Array, method: str) -> Array:
    """Two-sided P values, in the order of testing, adjusted by one of the methods of `multiplicity`."""
    if method == "sequential":
        return np.maximum.accumulate(p_values)
    if method == "bonferroni":
        return np.minimum(p_values * len(p_values), 1)
    order = np.argsort(p_values, kind="stable")
    scaled = p_values[order] * np.arange(len(order), 0, -1)
    if method == "holm":
        # Holm's method steps down from the least P.
        stepped = np.maximum.accumulate(scaled)
    else:
        # Hochberg's steps up from the greatest.
        greatest_first = scaled[::-1]
        stepped = np.minimum.accumulate(greatest_first)[::-1]
    return np.minimum(stepped, 1)[np.argsort(order)]


class Analysed(NamedTuple):
    """One analysis of one outcome. `adjust` changes its rows in place."""

    name: str
    settings: Analysis
    rows: list[ResultRow]


def deciding(analyses: Mapping[str, Analysis]) -> str:
    """The analysis that decides an outcome: the first that tests a margin, or else the primary one."""
    return next((name for name, one in analyses.items() if one.margin), next(iter(analyses)))


def adjust(outcomes: list[list[Analysed]], method: str) -> None:
    """Set `p_adjusted`, given each outcome's analyses with the primary one first.

    Where an outcome has a margin, its tests against the margin are what is adjusted, at half the level. Its
    tests of no effect are then adjusted apart, as if no outcome had a margin. A comparison that has no P
    counts as one that failed.
    """
    _adjust_family([(analyses[0], analyses[0].settings.main_measure) for analyses in outcomes], method)
    planned = []
    for analyses in outcomes:
        name = deciding({one.name: one.settings for one in analyses})
        for one in analyses:
            if one.name == name:
                planned.append((one, _MARGIN if one.settings.margin else one.settings.main_measure))
                continue
            for place in _places(one.rows, _MARGIN):
                one.rows[place] = with_warnings(one.rows[place], (say("margin-unadjusted", analysis=name),))
    _adjust_family(planned, method)


def _places(rows: list[ResultRow], measure: str) -> list[int]:
    return [at for at, row in enumerate(rows) if row.measure == measure and row.role in ("effect", "test")]


def _adjust_family(members: list[tuple[Analysed, str]], method: str) -> None:
    family = []
    for one, measure in members:
        # An analysis that could not be fitted has its effects alone, with no P.
        places = _places(one.rows, measure) or _places(one.rows, one.settings.main_measure)
        family += [(one.rows, place) for place in places]
    sides = np.array([2 if rows[place].measure == _MARGIN else 1 for rows, place in family])
    p_values = np.array([rows[place].p_value for rows, place in family])
    found = adjusted(np.minimum(np.nan_to_num(p_values * sides, nan=1), 1), method) / sides
    for (rows, place), value in zip(family, np.maximum(found, p_values).tolist()):
        rows[place] = rows[place]._replace(p_adjusted=value)


def order_unstated(primary: Sample, method: str | None) -> list[Message]:
    """Warnings where a fixed sequence of tests would follow the names in the data."""
    if method != "sequential":
        return []
    roles, by, found = primary.table.roles, primary.terms.by, []
    in_order = {roles.time} if roles.visits_ordered else set()
    in_order |= {roles.period} if roles.periods_ordered else set()
    if primary.arms and len(primary.arms[1]) > 2 and not roles.arms and roles.exposure not in in_order:
        found.append(say("arms-unordered", arms=primary.arms[1][1:]))
    if by and by not in in_order and len(primary.groups) > 1:
        found.append(say("groups-unordered", by=by, groups=primary.groups))
    return found
