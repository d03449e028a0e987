"""Baseline characteristics: of people and not of rows, with those of clusters apart."""

from typing import NamedTuple

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.people import first_known
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array, distinct_codes
from trialrisk.intake.table import Column, Table
from trialrisk.records.description import MOST_LEVELS, OTHER_LEVELS, Baseline, Characteristic
from trialrisk.results.summaries.record import Arms

_ENOUGH_TO_TELL = 30  # different values, from which a column can be taken for an id or a date
_NEARLY_ALL = 0.5  # of the people


class _Units(NamedTuple):
    """The people or clusters to describe. One who is in several groups is a unit in each."""

    of_rows: Array  # each row's unit, or −1
    group: Array  # each unit's
    number: Array  # how many each unit stands for
    groups: int

    @classmethod
    def of(cls, arms: Arms, ids: Array | None) -> "_Units":
        """The units that have these ids. With no ids, each row stands for its own people."""
        groups = len(arms.levels)
        if ids is None:
            placed = arms.codes >= 0
            return cls(
                np.where(placed, np.cumsum(placed) - 1, -1), arms.codes[placed], arms.people[placed], groups
            )
        placed, of_rows = (arms.codes >= 0) & (ids >= 0), np.full(len(ids), -1)
        keys, of_rows[placed] = np.unique((ids * groups + arms.codes)[placed], return_inverse=True)
        return cls(of_rows, keys % groups, np.ones(len(keys)), groups)

    def total(self, members: Array | slice) -> list[int]:
        """How many these units stand for, in each group."""
        return np.bincount(self.group[members], self.number[members], self.groups).astype(int).tolist()

    def first_known(self, values: Array) -> tuple[Array, bool]:
        """Each unit's first value that is not NaN, and whether any unit has another."""
        rows = np.flatnonzero((self.of_rows >= 0) & ~np.isnan(values))[::-1]
        first = np.full(len(self.group), np.nan)
        first[self.of_rows[rows]] = values[rows]  # the last to be assigned stays
        return first, bool((first[self.of_rows[rows]] != values[rows]).any())

    def moments(self, values: Array) -> list[tuple[float, float]]:
        """The mean and standard deviation in each group, of the units that have a value."""
        found = []
        for group in range(self.groups):
            members = (self.group == group) & ~np.isnan(values)
            count, total = self.number[members], self.number[members].sum()
            mean = count @ values[members] / total if total else np.nan
            squares = count @ (values[members] - mean) ** 2
            found.append((mean, np.sqrt(squares / (total - 1)) if total > 1 else np.nan))
        return found

    def quartiles(self, values: Array) -> list[tuple[float, float, float]]:
        """The three quartiles in each group. One that falls between two values is their mean."""
        found = []
        for group in range(self.groups):
            members = np.flatnonzero((self.group == group) & ~np.isnan(values) & (self.number > 0))
            if not len(members):
                found.append((np.nan, np.nan, np.nan))
                continue
            members = members[np.argsort(values[members])]
            so_far = np.cumsum(self.number[members])
            below, above = (
                values[members[np.searchsorted(so_far, so_far[-1] * np.array([0.25, 0.5, 0.75]), side)]]
                for side in ("left", "right")
            )
            found.append(tuple((below + above) / 2))
        return found


def describable(table: Table, name: str) -> str:
    """The name of a column that a baseline table can summarise. Raises `InputError` for an id or a date."""
    column = table.at_baseline(name)
    if not (column.categorical or is_like(name, "individual", whole=True)):
        return name
    codes, levels = column.coded()
    people = Arms(table).people[codes >= 0].sum()
    if table.design.follows_people and not table.design.counted:
        people = len(np.unique(table.owner[codes >= 0]))
    if len(levels) >= max(_ENOUGH_TO_TELL, _NEARLY_ALL * people):
        raise InputError(
            f"'{name}' has {len(levels):,} different values, as an id or a date does, so it has no summary. "
            "Remove it, or make groups of it with 'derive'."
        )
    return name


def changes_within_people(table: Table, name: str) -> bool:
    """Whether any participant who is followed has two values of this column."""
    if not table.design.follows_people or table.design.counted:
        return False
    return bool(first_known(table.owner, table[name].coded()[0])[1].any())


def _as_numbers(column: Column) -> tuple[Array, list[str] | None]:
    """A column's numbers or, with its levels, their codes. NaN is missing, and two values are levels."""
    values = column.values.astype(float)
    if not column.categorical and len(np.unique(values[~np.isnan(values)])) > 2:
        return values, None
    codes, levels = column.coded()
    return np.where(codes < 0, np.nan, codes), levels


def _characteristic(units: _Units, column: Column) -> Characteristic:
    by_row, levels = _as_numbers(column)
    values, varies = units.first_known(by_row)
    summary = Characteristic(name=column.name, missing=units.total(np.isnan(values)), varies=varies)
    if levels is None:
        summary.moments = units.moments(values)
        # Altman and Bland's (1996) sign of skewness, in a quantity that cannot be negative.
        if not (values < 0).any() and any(mean < 2 * spread for mean, spread in summary.moments):
            summary.quartiles = units.quartiles(values)
        return summary
    shown = [code for code, level in enumerate(levels) if level not in column.withheld()][:MOST_LEVELS]
    summary.known = units.total(~np.isnan(values))
    summary.levels = {levels[code]: units.total(values == code) for code in shown}
    if len(shown) < len(levels):
        summary.levels[OTHER_LEVELS] = units.total(~np.isnan(values) & ~np.isin(values, shown))
    return summary


def _changes_group(arms: Arms, ids: Array | None) -> bool:
    return ids is not None and len(_Units.of(arms, ids).group) > len(
        np.unique(ids[(ids >= 0) & (arms.codes >= 0)])
    )


def _table(
    arms: Arms, sequences: Arms | None, ids: Array | None, columns: list[Column]
) -> tuple[Baseline, _Units]:
    """The characteristics by arm, or by sequence where the units change arm."""
    by_sequence = sequences is not None and _changes_group(arms, ids)
    units = _Units.of(sequences if sequences and by_sequence else arms, ids)
    described = [_characteristic(units, column) for column in columns]
    for one in described:
        one.before_treatment = one.name in arms.table.with_earlier()
    return Baseline(n=units.total(slice(None)), columns=described, sequences=by_sequence), units


def baseline(table: Table, names: list[str], sequences: Arms | None) -> tuple[Baseline, Baseline | None]:
    """The characteristics of the participants and, where clusters hold several, those of the clusters.

    A column that is the same throughout each cluster describes the clusters.
    """
    arms, design, columns = Arms(table), table.design, [table.at_baseline(name) for name in names]
    person = table.owner if design.follows_people and not design.counted else None
    if table.cluster is None or design.people_are_clusters:
        return _table(arms, sequences, person, columns)[0], None
    whole = _Units.of(Arms(table, (np.zeros(len(table), np.intp), [""])), table.cluster)
    varies = [whole.first_known(_as_numbers(column)[0])[1] for column in columns]
    of_people, people = _table(arms, sequences, person, [one for one, own in zip(columns, varies) if own])
    of_clusters, clusters = _table(
        arms, sequences, table.cluster, [one for one, own in zip(columns, varies) if not own]
    )
    placed = (clusters.of_rows >= 0) & (people.of_rows >= 0)
    pairs = distinct_codes((clusters.of_rows * len(people.group) + people.of_rows)[placed])
    cluster, member = np.divmod(pairs, len(people.group))
    of_clusters.size = clusters.moments(np.bincount(cluster, people.number[member], len(clusters.group)))
    return of_people, of_clusters
