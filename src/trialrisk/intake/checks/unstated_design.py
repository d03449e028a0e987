"""Signs in the file of a design that the plan does not state: periods, or a coarser unit of randomisation."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.people import decides, joint
from trialrisk.intake.assemble.repeats import is_id_of_a_person, is_place
from trialrisk.intake.column_names import is_like
from trialrisk.intake.numbers import is_number
from trialrisk.intake.raw import Array, RawColumn, RawTable, tidy
from trialrisk.intake.table import Table, natural
from trialrisk.intake.trial.trial import Trial
from trialrisk.messages import Message, say
from trialrisk.plan.design import PARALLEL

_GLANCE = 60  # rows, which rule out nearly every column
# Groups that keep to one arm are a sign if the chance of that is below these: the second for a column that
# is named as clusters are.
_BY_CHANCE, _BY_CHANCE_IF_NAMED = 0.02, 0.3
_MOST_FACTORIAL_CELLS = 4  # in an arm; more groups than that are likelier to be clusters in matched sets
_EMPTY = {"", "NA", "."}
_DATE = re.compile(r"[0-9]{1,4}([-/.][0-9]{1,4}){1,2}.*|[0-9]{4}.?[Qq][1-4]")
_DISTINCT_IN_AN_ID = 0.95  # share of distinct values, above which a column numbers the rows
_MOSTLY_KNOWN = 0.8  # share of the rows in which a column must be known
_GROUPS_PER_UNIT = 0.75  # the most, for groups to count as coarser than the plan's units
_MOST_PLACES = 6  # columns, of which each two are tried as one
_FEWEST_GROUPS = 4  # that can show a stepped design
_FRACTIONS_GLANCE = 5  # rows in which a fraction is looked for, as the sign of a measurement
# Times that clusters do not share are periods if a cluster has more of them than this, on average.
_TIMES_PER_CLUSTER = 4
# Numbered levels with repeated changes of arm are periods if each has more clusters than this, on average.
_CLUSTERS_PER_PERIOD = 3


def _candidates(raw: RawTable, table: Table, *like: str) -> Iterator[tuple[str, RawColumn]]:
    """Columns with no role, or with one that another could be hidden in. `like` narrows them by name."""
    parts = table.roles.cluster if len(table.roles.cluster) > 1 else ()
    taken = set(table.role_columns()) - {table.roles.time, table.roles.period, *parts}
    for name in raw.names:
        named = not like or any(is_like(name, role) for role in like)
        if named and name not in taken and raw.names.count(name) == 1:
            with suppress(InputError):
                yield name, raw.column(name)


def _coded(column: RawColumn, order: Array | slice) -> tuple[Array, list[str]]:
    """Each row's code, with −1 for an empty cell, and the column's levels in rising order."""
    codes, texts = column.coded()
    texts = list(map(tidy, texts))
    levels = sorted(set(texts) - _EMPTY, key=natural)
    places = {level: place for place, level in enumerate(levels)}
    return np.array([*(places.get(text, -1) for text in texts), -1])[codes[order]], levels


def group_codes(column: RawColumn, order: Array | slice) -> Array:
    """Each row's code with no levels, since spelling and sorting ids would take far longer than a fit."""
    if column.texts is None:
        values = column.values[order]
        return np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1])
    places = dict.fromkeys(_EMPTY, -1)
    codes = [places.setdefault(tidy(text), len(places)) for text in column.texts]
    return np.array([*codes, -1])[column.values[order]]


def is_timed(name: str) -> bool:
    """Whether a column is named as visits, periods or dates are."""
    return is_like(name, "time") or is_like(name, "calendar")


def _is_row_id(column: RawColumn) -> bool:
    distinct = int(np.count_nonzero(np.diff(np.sort(column.values)) > 0))
    return distinct > _DISTINCT_IN_AN_ID * len(column.values)


def _is_period(name: str, codes: Array, levels: list[str], cluster: Array, arm: Array, people: float) -> bool:
    """Whether a column acts as the period: it decides each cluster's arm, and is laid out as time is."""
    cell = cluster * len(levels) + codes
    if len(levels) < 2 or not decides(cell, arm):
        return False
    cells, first = np.unique(cell, return_index=True)
    changes = cluster[first][1:][(np.diff(arm[first]) != 0) & (np.diff(cluster[first]) == 0)]
    once = len(np.unique(changes)) == len(changes)
    shared = len(cells) >= 2 * len(levels)  # clusters go through the same levels
    grouped = people >= 2 * len(cells)
    if is_timed(name) or all(map(_DATE.fullmatch, levels)):
        return (shared and (once or grouped)) or (
            once and len(cells) > _TIMES_PER_CLUSTER * len(np.unique(cluster))
        )
    stands_for_arm = decides(codes, arm) and len(levels) <= 2 * len(np.unique(arm))
    numbered = all(is_number(level) or level[-1].isdigit() for level in levels)
    widely_shared = len(cells) > _CLUSTERS_PER_PERIOD * len(levels)
    return numbered and shared and grouped and not stands_for_arm and (once or widely_shared)


def _periods(raw: RawTable, order: Array | slice, table: Table, arm: Array) -> Iterator[Message]:
    """A warning that names the likeliest column of periods, if the file has one that the plan omits."""
    assert table.cluster is not None
    people, names = table.people(), []
    for name, column in _candidates(raw, table):
        if not decides_at_a_glance(column, order, arm, table.cluster):
            continue
        dated = any(_DATE.fullmatch(tidy(text)) for text in (column.texts or [])[:_GLANCE])
        if not (dated or is_timed(name)) and _is_row_id(column):
            continue
        codes, levels = _coded(column, order)
        known = (codes >= 0) & (arm >= 0) & (table.cluster >= 0)
        count = known.sum() if people is None else people[known].sum()
        if known.mean() > _MOSTLY_KNOWN and _is_period(
            name, codes[known], levels, table.cluster[known], arm[known], count
        ):
            names.append((not is_like(name, "time"), len(levels), name))
    if names:
        yield say("period-unstated", column=min(names)[2], unit=table.design.cluster_unit)


def decides_at_a_glance(
    column: RawColumn, order: Array | slice, arm: Array, within: Array | None = None
) -> bool:
    """Whether, in the first rows, the column is no measurement and one value of it has one arm."""
    first = slice(_GLANCE)
    values = column.values[first if isinstance(order, slice) else order[first]].tolist()
    if any(value % 1 > 0 for value in values[:_FRACTIONS_GLANCE]) and len(set(values)) > len(values) / 2:
        return False
    groups = [0] * len(values) if within is None else within[first].tolist()
    seen: dict[tuple[int, float], int] = {}
    rows = zip(groups, values, arm[first].tolist())
    return all(own < 0 or seen.setdefault((group, value), own) == own for group, value, own in rows)


def _is_factorial(raw: RawTable, order: Array | slice, known: Array, codes: Array, arm: Array) -> bool:
    """Whether these few groups are the arms crossed with other factors, each of which has its own column."""
    codes, arm = codes[known], arm[known]
    arms, crossed = len(np.unique(arm)), arm
    if len(np.unique(codes)) > _MOST_FACTORIAL_CELLS * arms:
        return False
    for name in dict.fromkeys(raw.names):
        with suppress(InputError):
            factor = group_codes(raw.column(name), order)[known] + 1
            cells = arm * (factor.max() + 1) + factor
            if decides(codes, factor) and len(np.unique(cells)) == arms * len(np.unique(factor)):
                crossed = np.unique(crossed * (factor.max() + 1) + factor, return_inverse=True)[1]
    return decides(crossed, codes)


def _compounds(
    raw: RawTable, order: Array | slice, arm: Array, key: tuple[str, ...]
) -> Iterator[tuple[str, RawColumn]]:
    """Groups that take several columns to name, as a village does whose number starts again in each district.

    They are those of the `key` on which the arm was joined, and those of each two places.
    """
    places = [name for name in raw.names if is_place(name) and raw.names.count(name) == 1]
    keys = [key] if len(key) > 1 and not any(map(is_timed, key)) else []
    first = slice(_GLANCE) if isinstance(order, slice) else order[:_GLANCE]
    for names in (*keys, *combinations(places[:_MOST_PLACES], 2)):
        with suppress(InputError):
            columns = [raw.column(name) for name in names]
            glance = joint(group_codes(column, first) for column in columns)
            known = (glance >= 0) & (arm[:_GLANCE] >= 0)
            if decides(glance[known], arm[:_GLANCE][known]):
                codes = joint(group_codes(column, slice(None)) for column in columns)
                yield f"[{', '.join(names)}]", RawColumn(np.where(codes < 0, np.nan, codes))


def _coarser(
    candidates: Iterable[tuple[str, RawColumn]], raw: RawTable, order: Array | slice, table: Table, arm: Array
) -> Iterator[Message]:
    """A warning if groups coarser than the plan's unit each keep to one arm, as if randomised whole."""
    cluster, found = table.cluster, []
    first_two = slice(2) if isinstance(order, slice) else order[:2]
    in_one_cluster = cluster is not None and cluster[0] == cluster[min(1, len(cluster) - 1)] >= 0
    for name, column in candidates:
        if in_one_cluster:
            values = column.values[first_two].tolist()
            if abs(values[0] - values[-1]) > 0:  # it varies within a cluster
                continue
        if not decides_at_a_glance(column, order, arm):
            continue
        named = is_like(name, "cluster")
        of_counts = named and cluster is None and table.design.counted
        if _is_row_id(column) and not of_counts:
            continue
        codes = group_codes(column, order)
        unit = np.arange(len(codes)) if cluster is None else cluster
        known = (codes >= 0) & (arm >= 0) & (unit >= 0)
        if known.mean() < _MOSTLY_KNOWN or not (
            decides(unit[known], codes[known]) and decides(codes[known], arm[known])
        ):
            continue
        units, groups = (
            np.bincount(arm[known][np.unique(key[known], return_index=True)[1]]) for key in (unit, codes)
        )
        # The chance that two units share an arm, once for each unit that a group has beyond its first.
        chance = ((units / units.sum()) ** 2).sum() ** (units.sum() - groups.sum())
        beyond_chance = (
            chance < (_BY_CHANCE_IF_NAMED if named else _BY_CHANCE)
            and groups.sum() <= _GROUPS_PER_UNIT * units.sum()
        )
        if groups[units > 0].min() > 1 and (beyond_chance or of_counts):
            if not named and _is_factorial(raw, order, known, codes, arm):
                continue
            found.append((not named, int(groups.sum()), name))
    if found:
        _, count, name = min(found)
        follows = table.design.people_are_clusters
        yield say(
            "coarser-people" if follows else "coarser-unit",
            column=name,
            count=count,
            ids=", ".join(table.roles.cluster),
        )


def _stepping(raw: RawTable, order: Array | slice, table: Table, arm: Array) -> Iterator[Message]:
    """A warning if groups coarser than the plan's unit change arm as a whole between periods."""
    if not any(is_timed(name) for name in raw.names):
        return
    for name, column in _candidates(raw, table, "cluster"):
        if _is_row_id(column):
            continue
        unit = np.arange(len(arm)) if table.cluster is None else table.cluster
        group = group_codes(column, order)
        known, groups = (group >= 0) & (arm >= 0) & (unit >= 0), np.unique(group[group >= 0])
        units, people = len(np.unique(unit[known])), table.people()
        if not _FEWEST_GROUPS <= len(groups) <= _GROUPS_PER_UNIT * units or known.mean() < _MOSTLY_KNOWN:
            continue
        if not decides(unit[known], group[known]) or decides(group[known], arm[known]):
            continue
        for period, times in _candidates(raw, table, "time", "calendar"):
            codes, levels = _coded(times, order)
            rows = known & (codes >= 0)
            cell = (group * len(levels) + codes)[rows]
            cells, first = np.unique(cell, return_index=True)
            count = rows.sum() if people is None else np.nansum(people[rows])
            changes = (np.diff(arm[rows][first]) != 0) & (np.diff(group[rows][first]) == 0)
            stepped = np.bincount(group[rows][first][1:][changes], minlength=1).max() == 1
            shared = len(np.unique(unit[rows] * len(levels) + codes[rows])) >= 2 * len(cells)
            # On average, two or more people in a cell, and two or more groups in a period.
            filled = count >= 2 * len(cells) and len(cells) >= 2 * len(levels)
            if filled and (stepped or shared) and decides(cell, arm[rows]):
                yield say("steps-unstated", column=name, period=period, count=len(groups))
                return


def check_unstated_design(table: Table, trial: Trial) -> Table:
    """Record the signs that the plan leaves out periods, or the unit that was really randomised."""
    raw, order, arms, design = trial.records.table, trial.in_order, table.arms(), table.design
    if not arms or design.exposure_is_visit:
        return table
    found = tuple(_stepping(raw, order, table, arms[0]))
    if not found and (table.cluster is None or design.allocation.layout == PARALLEL):
        # An id that starts again in each site names no group, even if each site used one list of arms.
        ids = list(map(trial.records.names.find, trial.records.spec.participant))
        single = (one for one in _candidates(raw, table) if not (one[0] in ids and is_id_of_a_person(one[0])))
        found = tuple(_coarser(single, raw, order, table, arms[0]))
        compounds = _compounds(raw, order, arms[0], trial.records.arm_key)
        found = found or tuple(_coarser(compounds, raw, order, table, arms[0]))
    elif not found and not design.periods:
        found = tuple(_periods(raw, order, table, arms[0]))
    return table.with_roles(doubts=(*table.roles.doubts, *found)) if found else table
