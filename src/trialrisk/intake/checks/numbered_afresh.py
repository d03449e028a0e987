"""Cluster numbers that start again in each district, so that different clusters are taken for one.

A cluster may truly span the levels of a column, as it does the sexes or the periods. The signs that tell
the two apart are the arms, the order of the file's rows, and the names of the two columns.
"""

import re
from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.people import decides
from trialrisk.intake.checks.unstated_design import decides_at_a_glance, group_codes, is_timed
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array, RawColumn
from trialrisk.intake.table import Table
from trialrisk.intake.trial.trial import Trial
from trialrisk.messages import Message, say
from trialrisk.plan.design import PARALLEL

# Units by the words of their names, from the smallest. A unit lies within those that are larger.
_PERSON, _HOUSEHOLD, _VILLAGE, _SITE, _DISTRICT, _REGION = range(1, 7)
_SIZES = {
    _HOUSEHOLD: r"household|hh|family|litter|class(room)?|compound|pen|cage|ward",
    _VILLAGE: r"cluster|clust|village|vill|community|hamlet|psu|ea",
    _SITE: r"site|cent(er|re)|hospital|clinic|practice|facility|school|farm|town|city",
    _DISTRICT: r"(sub)?district|dist|(sub)?county|zone|area|municipality|parish|commune|woreda|upazila|lga",
    _REGION: r"region|province|country|governorate",
}
_OF_A_PERSON = re.compile(
    r"\b(sex\w*|gender|(fe)?male|age\w*|race|ethnic\w*|smok\w*|risk|sever\w*|grade|status|parity|educ\w*|"
    r"income|wealth|bmi|eye|side|limb|tooth|lesion|param\w*|cohort|birth|home|residence|origin|baseline)\b"
)
_BAND_OR_DATE = re.compile(r"[<>≤≥].*|[0-9.]+ ?([-–/+]|to\b).*|m|f|(fe)?male|yes|no", re.IGNORECASE)
_GLANCE = 20  # levels, which show what a column holds
_SPANNING = 1 / 3  # the least share of the clusters with rows in several levels; fewer are slips or movers
_BY_CHANCE = 0.001  # arms that keep to their groups are a sign if the chance of that is below this
_RUNS_PER_BLOCK = 1.5  # on average, for rows to count as standing together; a few may be added at the end
_FEWEST_UNNAMED = 3  # levels, for blocks of rows to be a sign in a column whose name says nothing


def _words(name: str) -> str:
    spaced = re.sub(r"[\W_0-9]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return spaced.casefold()


@lru_cache(4096)
def _size(name: str) -> int:
    """How large a unit this name stands for, or 0 if it does not say."""
    for size, words in _SIZES.items():
        if re.search(rf"\b({words})(id|no|num|code|name)?\b", _words(name)):
            return size
    return _PERSON if is_like(name, "person") else 0


@lru_cache(4096)
def _may_be_spanned(name: str) -> bool:
    """Whether the name is that of a time, a treatment or a trait of a person, which clusters do span."""
    return is_timed(name) or is_like(name, "arm") or bool(_OF_A_PERSON.search(_words(name)))


def _runs(values: Array) -> int:
    return 1 + int(np.count_nonzero(values[1:] != values[:-1]))


def _crossed(first: Array, second: Array) -> Array:
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _count(codes: Array) -> int:
    return len(np.unique(codes))


class _Split:
    """The plan's clusters, split by the levels of another column. The rows are in the order of the file."""

    def __init__(self, table: Table, trial: Trial, column: RawColumn) -> None:
        arms, occasion = table.arms(), table.roles.occasion
        nothing = np.zeros(len(table), int)
        parts = [table.cluster, arms[0] if arms else nothing, table[occasion].values if occasion else nothing]
        rows = np.empty((len(parts) + 1, len(table)), int)
        rows[:-1, trial.in_order] = parts
        rows[-1] = group_codes(column, slice(None))
        self.cluster, self.arm, self.occasion, self.level = rows[:, (rows >= 0).all(axis=0)]

    @cached_property
    def pair(self) -> Array:
        return _crossed(self.level, self.cluster)

    @cached_property
    def cell(self) -> Array:
        return _crossed(self.cluster, self.occasion)

    @cached_property
    def part(self) -> Array:
        return _crossed(self.cell, self.level)

    def is_spanned(self) -> bool:
        """Whether many clusters have several levels at one time, and the levels have several clusters."""
        if not len(self.level) or _count(self.pair) < 2 * _count(self.level):
            return False
        levels = np.bincount(self.cell[np.unique(self.part, return_index=True)[1]])
        return bool((levels > 1).mean() >= _SPANNING)

    def divides_arms(self) -> bool:
        """Whether clusters hold several arms, but their parts hold one, and the levels compare arms."""
        return (
            not decides(self.cell, self.arm)
            and decides(self.part, self.arm)
            and not decides(_crossed(self.level, self.occasion), self.arm)
        )

    def is_beyond_chance(self) -> bool:
        """Whether parts of this size would hardly keep to one arm if each row had been randomised."""
        shares = np.bincount(self.arm) / len(self.arm)
        return bool((shares**2).sum() ** (len(self.part) - _count(self.part)) < _BY_CHANCE)

    def is_balanced(self) -> bool:
        """Whether each cluster that is split has several arms, as when it is its own control."""
        first = np.unique(self.pair, return_index=True)[1]
        is_split = np.bincount(self.cluster[first]) > 1
        first = np.unique(_crossed(self.cluster, self.arm), return_index=True)[1]
        return bool((np.bincount(self.cluster[first])[is_split] > 1).all())

    def follows_a_schedule(self) -> bool:
        """Whether the arms change from level to level as in a wedge, all one way, or at every step."""
        first = np.unique(_crossed(self.cluster, self.level), return_index=True)[1]
        steps = np.diff(self.arm[first])[np.diff(self.cluster[first]) == 0]
        return bool((steps >= 0).all() or (steps <= 0).all() or steps.all())

    def levels_stand_together(self) -> bool:
        """Whether the file has one level after another, at least within each period."""
        return any(
            _runs(key) <= _RUNS_PER_BLOCK * _count(key)
            for key in (self.level, _crossed(self.level, self.occasion))
        )

    def parts_stand_together(self) -> bool:
        """Whether each part of a cluster is a block of several rows."""
        runs = _runs(self.pair)
        return runs <= _RUNS_PER_BLOCK * _count(self.part) and len(self.pair) >= 2 * runs

    def counts_from_one(self) -> bool:
        """Whether each level has the first so many clusters, and not all have as many."""
        first = np.unique(self.pair, return_index=True)[1]
        level = np.unique(self.level[first], return_inverse=True)[1]
        rank = np.unique(self.cluster[first], return_inverse=True)[1]
        counts = np.bincount(level)
        return bool((rank < counts[level]).all() and counts.min() < counts.max())


def _by_a_larger_unit(split: _Split, size: int, own: int, is_stratum: bool) -> bool:
    """Whether the numbers start again in a column that is named as a place."""
    if split.levels_stand_together():
        return True
    if own == _PERSON and size <= _SITE:  # as with the sites of one mouth
        return split.divides_arms() and split.is_beyond_chance() and not split.is_balanced()
    # A clinic may draw its patients from several districts, but a village lies in one.
    is_nested = size >= _DISTRICT and own in (_HOUSEHOLD, _VILLAGE)
    if is_nested or is_stratum or split.parts_stand_together():
        return True
    return split.divides_arms() and split.is_beyond_chance()


def _by_another_column(split: _Split, name: str, is_stratum: bool) -> bool:
    """Whether the numbers start again in a column whose name does not show it to be the larger unit."""
    in_blocks, is_many = split.levels_stand_together(), _count(split.level) >= _FEWEST_UNNAMED
    if split.divides_arms():
        if is_stratum:
            return split.is_beyond_chance() or in_blocks
        return split.is_beyond_chance() and (not split.is_balanced() or (in_blocks and is_many))
    if not in_blocks or not decides(split.part, split.arm):
        return False
    if (is_stratum and is_many) or is_like(name, "strata"):
        return True
    return split.counts_from_one() and split.parts_stand_together()


def _is_in_scattered_blocks(table: Table, trial: Trial) -> bool:
    """Whether the file has each cluster in several blocks of rows."""
    assert table.cluster is not None
    if trial.order is None:
        return False
    blocks = 1 + int(np.count_nonzero((np.diff(trial.order) != 1) | (np.diff(table.cluster) != 0)))
    return _RUNS_PER_BLOCK * (table.cluster[-1] + 1) <= blocks <= len(table) / 2


def numbered_afresh(table: Table, trial: Trial) -> list[Message]:
    """A warning that names the column in whose levels the clusters' numbers seem to start again."""
    roles, raw = table.roles, trial.records.table
    if table.cluster is None:
        return []
    own = _size(roles.cluster[-1])
    taken = set(table.role_columns()) - set(roles.strata) | set(roles.cluster)
    periods = [doubt.values["column"] for doubt in roles.doubts if doubt.kind == "period-unstated"]
    arms = None if roles.allocation.layout == PARALLEL else table.arms()
    is_scattered, found = _is_in_scattered_blocks(table, trial), []
    for name in raw.names:
        size, is_stratum = _size(name), name in roles.strata
        is_larger = size > max(own, _PERSON)
        if not (is_larger or is_stratum or is_scattered or arms) or name in taken or _may_be_spanned(name):
            continue
        if not (is_larger or is_stratum) and (size == _PERSON or _PERSON < size < own):
            continue
        with suppress(InputError):
            column = raw.column(name)
            if not _is_worth_a_look(column, table, trial, is_larger or is_stratum, arms and arms[0]):
                continue
            split = _Split(table, trial, column)
            may_be_period = name in periods and not (is_larger or is_stratum)
            if may_be_period and (split.follows_a_schedule() or not split.levels_stand_together()):
                continue
            if split.is_spanned() and (
                _by_a_larger_unit(split, size, own, is_stratum)
                if is_larger
                else _by_another_column(split, name, is_stratum)
            ):
                found.append(
                    (-_count(split.pair), not is_stratum, not is_larger, name, _count(split.cluster))
                )
    if not found:
        return []
    count, _, _, name, before = min(found)
    key = "cluster" if trial.records.spec.cluster else "participant"
    ids = ", ".join(roles.cluster)
    return [say("numbered-afresh", column=name, ids=ids, key=key, count=-count, before=before)]


def is_no_period(name: str, table: Table) -> bool:
    """Whether a column is known to hold places or strata."""
    return _size(name) > _PERSON or name in table.roles.strata


def _is_worth_a_look(
    column: RawColumn, table: Table, trial: Trial, is_named: bool, arm: Array | None
) -> bool:
    """A quick test, which rules out nearly every column before its rows are sorted."""
    assert table.cluster is not None
    values, clusters = column.values, int(table.cluster[-1]) + 1
    runs = _runs(values[trial.in_order])
    if runs <= clusters:  # as when it is the same throughout each cluster
        return False
    if column.texts and all(map(_BAND_OR_DATE.fullmatch, filter(None, column.texts[:_GLANCE]))):
        return False
    if is_named and (table.roles.strata or _size(table.roles.cluster[-1]) != _PERSON):
        return True
    if 2 * _runs(values) <= len(values):  # the file has it in blocks
        return True
    return arm is not None and decides_at_a_glance(column, trial.in_order, arm, _cells(table))


def _cells(table: Table) -> Array | None:
    """A code for each cluster at each of its periods or visits."""
    if table.cluster is None or not table.roles.occasion:
        return table.cluster
    time = table[table.roles.occasion]
    return table.cluster * (len(time.levels or ()) + 1) + time.values
