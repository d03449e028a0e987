"""Which cluster had which arm in which period, and what design that makes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.plan import design, limits
from trialrisk.plan.design import Allocation, carried


@dataclass
class Grid:
    """The arm of each cluster in each period, as clusters × periods. An arm of −1 is an empty cell."""

    rows: Array  # of the table that have a cluster, a period and an arm
    cell: Array  # of each of those
    arms: Array
    mixed: bool  # some cell holds several arms

    @classmethod
    def of(cls, table: Table) -> "Grid":
        """The grid of a table that has clusters, arms, and periods or visits."""
        arms, time = table.arms(), table[table.roles.occasion or ""]
        assert table.cluster is not None and arms is not None
        rows = (table.cluster >= 0) & (time.values >= 0) & (arms[0] >= 0)
        shape = table.cluster.max() + 1, len(time.levels or ())
        cell, grid = (table.cluster * shape[1] + time.values)[rows], np.full(shape[0] * shape[1], -1)
        grid[cell] = arms[0][rows]
        return cls(rows, cell, grid.reshape(shape), bool((grid[cell] != arms[0][rows]).any()))

    def total(self, values: Array) -> Array:
        """The sum in each cell, as clusters × periods, of a value for each row of the table."""
        return np.bincount(self.cell, values[self.rows], self.arms.size).reshape(self.arms.shape)

    @cached_property
    def sequences(self) -> Array:
        """Each cluster's arm in each period, with arms carried into the empty cells."""
        return carried(self.arms)

    @cached_property
    def allocated(self) -> Array:
        """The sequence that each cluster was given, as far as the data shows.

        In a crossover, one that lacks some periods takes the whole sequence that fits it, if only one does.
        """
        is_whole, sequences = (self.arms >= 0).all(axis=1), self.sequences.copy()
        if self.layout() != design.CROSSOVER:
            return sequences
        whole = np.unique(self.arms[is_whole], axis=0)
        for cluster in np.flatnonzero(~is_whole):
            fits = ((whole == self.arms[cluster]) | (self.arms[cluster] < 0)).all(axis=1)
            if fits.sum() == 1:
                sequences[cluster] = whole[fits][0]
        return sequences

    def layout(self) -> str:
        """The design that the grid shows: split, parallel, crossover, before and after, or stepped wedge."""
        if self.mixed:
            return design.SPLIT
        cluster, period = np.nonzero(np.diff(self.sequences))
        if not len(cluster):
            return design.PARALLEL
        if len(set(cluster.tolist())) < len(cluster):
            return design.CROSSOVER
        left, joined = self.sequences[cluster, period], self.sequences[cluster, period + 1]
        if np.isin(left, joined).any():
            return design.CROSSOVER
        in_first_arm = self.arms[cluster] == left[:, None]
        last_before = np.where(in_first_arm, np.arange(self.arms.shape[1]), -1).max(axis=1)
        # One step would explain every change if some gap between periods lies inside each cluster's own gap.
        return design.BEFORE_AND_AFTER if last_before.max() <= period.min() else design.STEPPED_WEDGE


def sequence_of_clusters(table: Table) -> Array | None:
    """Each cluster's sequence, where clusters change arm over periods, and otherwise None.

    Sequences are numbered from 0, the first to leave the reference arm first. With no arm the code is −1.
    """
    if not table.design.periods or table.design.allocation.layout in ("", design.PARALLEL, design.SPLIT):
        return None
    grid = Grid.of(table)
    seen, codes = (grid.arms >= 0).any(axis=1), np.full(len(grid.arms), -1)
    codes[seen] = np.unique(-grid.allocated[seen], axis=0, return_inverse=True)[1].ravel()
    return codes


def order_of_a_wedge(table: Table) -> list[str] | None:
    """The rotation of the periods that turns a crossover into a stepped wedge, or None.

    Months 11, 12, 1 and 2, for example, sort into a crossover.
    """
    if table.roles.allocation.layout != design.CROSSOVER or not table.roles.period:
        return None
    grid, levels = Grid.of(table), table[table.roles.period].levels or []
    for start in range(1, len(levels)):
        if replace(grid, arms=np.roll(grid.arms, -start, axis=1)).layout() == design.STEPPED_WEDGE:
            return levels[start:] + levels[:start]
    return None


def changes_arm(cluster: Array, arm: Array) -> bool:
    """Whether any cluster has rows in more than one arm. The rows must be sorted by cluster."""
    if arm.min() < 0 or cluster[0] < 0:
        known = (arm >= 0) & (cluster >= 0)
        cluster, arm = cluster[known], arm[known]
    return bool(((arm[1:] != arm[:-1]) & (cluster[1:] == cluster[:-1])).any())


def _compares_within(level: Array, exposure: Array) -> bool:
    """Whether the exposure varies within at least one level."""
    known = (level >= 0) & (exposure == exposure)
    example = np.zeros(level.max() + 1)
    example[level[known]] = exposure[known]
    return bool((example[level[known]] != exposure[known]).any())


def _check_contrast(table: Table, arm: Array | None) -> None:
    """Refuse an exposure that is wholly confounded with the period, or with the strata."""
    roles = table.roles
    exposure = table[roles.exposure].numbers() if arm is None else np.where(arm < 0, np.nan, arm)
    assert exposure is not None
    if roles.period and not _compares_within(table[roles.period].values, exposure):
        raise InputError(
            f"period: the exposure cannot be told from the period, since each level of '{roles.period}' "
            "holds one arm alone. With no period in which arms are compared, any difference may be a trend "
            "in time."
        )
    if table.strata and not _compares_within(table.strata.values, exposure):
        raise InputError(
            f"strata: each level of '{table.strata.name}' holds one arm alone, so no arms are compared. If "
            "those groups were randomised whole, name them as 'cluster', which makes them the unit of "
            "inference."
        )


def _cohort(table: Table) -> str:
    """The kind of cohort within clusters: "closed", "open" if some join late, or "" if none is followed."""
    if table.person is None or not table.roles.occasion or table.cluster is None:
        return ""
    time = table[table.roles.occasion].values
    known = (table.person >= 0) & (time >= 0)
    person, cluster, time = table.person[known], table.cluster[known], time[known]
    if not ((person[1:] == person[:-1]) & (time[1:] != time[:-1])).any():
        return ""
    opening = np.full(cluster.max() + 1, time.max())
    np.minimum.at(opening, cluster, time)
    from_the_start = np.isin(person, person[time == opening[cluster]])
    return "closed" if from_the_start.all() else "open"


def allocation_of(table: Table) -> Allocation:
    """How the arms were allocated: the layout, the numbers of clusters, periods and strata, and the cohort.

    Raises `InputError` for too many periods, or if no period or no stratum compares arms.
    """
    roles, arms, cluster = table.roles, table.arms(), table.cluster
    periods = len(table[roles.period].levels or ()) if roles.period else 0
    if periods > limits.PERIODS:
        raise InputError(
            f"period: '{roles.period}' has {periods:,} levels and the limit is {limits.PERIODS}. "
            "Is it the exact date rather than the period?"
        )
    if roles.period or roles.strata:
        _check_contrast(table, arms and arms[0])
    layout = ""
    if cluster is not None and arms:
        layout = design.SPLIT if changes_arm(cluster, arms[0]) else design.PARALLEL
        if (
            layout == design.SPLIT
            and roles.occasion
            and len(table[roles.occasion].levels or ()) <= limits.PERIODS
        ):
            layout = Grid.of(table).layout()
    members: Array = np.zeros(0)
    if table.strata:
        stratum = table.strata.values
        if cluster is None:
            people = table.people()
            members = np.bincount(stratum + 1, people)[1:]
        else:
            members = np.bincount(np.unique([stratum + 1, cluster], axis=1)[0])[1:]
        members = members[members > 0]
    pairs = len(members) > 1 and bool((members == 2).all())
    clusters = 0 if cluster is None else int(cluster[-1]) + 1
    return Allocation(layout, clusters, periods, len(members), pairs, _cohort(table))
