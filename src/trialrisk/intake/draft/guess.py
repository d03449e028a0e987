"""Which column plays which role, from names and from the shape of the data. A guess may be left open."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array, RawTable
from trialrisk.intake.values.cells import Cells

# The most levels of a column that is taken for arms, for visits or periods, and for sites.
_MOST_ARMS, _MOST_TIMES, _MOST_SITES = 12, 60, 100
_MOST_LOOKED_AT = 200  # columns; a later one is looked at only if its name suggests one of these roles
_ROLES = ("outcome", "arm", "perhaps_arm", "cluster", "person", "time", "strata", "people", "frequency")
_SHORT_WORD = 5  # letters; a level such as 'no' or 'none' is too common to show a control arm
_IDS_PER_ROW = 0.9  # with fewer distinct ids for each row, people are taken to be seen again
_FEWEST_CLUSTERS = 4  # in any column that is taken for clusters
# A column that is not named as clusters needs this many of them, with this many rows each on average.
_FEWEST_UNNAMED_CLUSTERS, _ROWS_PER_CLUSTER = 6, 5


@dataclass(eq=False)
class Seen:
    """A column that may have a role, read as levels. A code of −1 is missing."""

    name: str
    codes: Array
    levels: list[str]

    def like(self, *roles: str) -> bool:
        """Whether the column's name suggests any of these roles."""
        return any(is_like(self.name, role) for role in roles)

    def joined(self, key: Array) -> Array:
        """A code from 0 for each row's combination of `key` and this column."""
        return np.unique(key * (len(self.levels) + 1) + self.codes + 1, return_inverse=True)[1]

    def varies_within(self, other: "Seen") -> bool:
        """Whether this column has several values within some level of the other."""
        known = (self.codes >= 0) & (other.codes >= 0)
        return len(np.unique(self.joined(other.codes + 1)[known])) > len(np.unique(other.codes[known]))

    @cached_property
    def counts(self) -> Array | None:
        """Each row's value as a number, if every level is a whole count, and otherwise None."""
        if not all(map(str.isdecimal, self.levels)):
            return None
        return np.array([*self.levels, np.nan], float)[self.codes]


@dataclass
class Guess:
    """The columns that may play each role. An outcome or exposure with several, or none, is left open."""

    exposure: list[Seen]
    outcome: list[Seen] = field(default_factory=list)
    trials: Seen | None = None
    frequency: Seen | None = None
    cluster: list[Seen] = field(default_factory=list)  # one compound key
    time: Seen | None = None
    participant: list[Seen] = field(default_factory=list)
    period: Seen | None = None
    strata: list[Seen] = field(default_factory=list)
    perhaps_cluster: list[Seen] = field(default_factory=list)


def look(raw: RawTable) -> list[Seen]:
    """The columns of a file that can be read and could have a role, each as levels."""
    seen = []
    for place, name in enumerate(raw.names):
        if place >= _MOST_LOOKED_AT and not any(is_like(name, role) for role in _ROLES):
            continue
        with suppress(InputError):
            cells = Cells(name, raw.column(name), raw, declared=True)
            cells.read()
            cells.read_not_available(False)
            cells.as_levels()
            may_have_a_role = len(cells.levels) > (0 if is_like(name, "people", True) else 1)
            if may_have_a_role and raw.names.count(name) == 1:
                seen.append(Seen(name, cells.codes, cells.levels))
    return seen


def _exposure(columns: list[Seen]) -> list[Seen]:
    """The columns that may hold the arms: ADaM's planned treatment, or else by their names or levels."""
    few = [column for column in columns if len(column.levels) <= _MOST_ARMS]
    planned = [column for name in ("TRT01P", "TRTP") for column in few if column.name.upper() == name]
    if planned:
        return planned[:1]
    eligible = [column for column in few if not column.like("not_allocated")]
    for role in ("arm", "perhaps_arm"):
        if named := [column for column in eligible if column.like(role)]:
            same = all(not (one.varies_within(named[0]) or named[0].varies_within(one)) for one in named)
            return [min(named, key=lambda column: column.counts is not None)] if same else named
    named = [
        column
        for column in eligible
        if any(is_like(level, "reference", True) and len(level) > _SHORT_WORD for level in column.levels)
    ]
    return named if len(named) == 1 else []


def _counted(columns: list[Seen], trials: Seen) -> list[Seen]:
    """The columns that could count events out of the people in `trials`."""
    assert trials.counts is not None
    found = [
        column
        for column in columns
        if column is not trials
        and column.counts is not None
        and not (column.counts > trials.counts).any()
        and np.nanmax(column.counts) > 1
        and not column.like("baseline", "cluster", "person", "time", "perhaps_arm")
    ]
    return [column for column in found if column.like("outcome")] or found


def _outcome(columns: list[Seen], guess: Guess, rows: int) -> None:
    """Add the outcome to the guess, with its denominator or frequency where the rows are counts."""
    by_name = {column.name.upper(): column for column in columns}
    if adam := [by_name[name] for name in ("AVALC", "CRIT1FL", "AVAL") if name in by_name]:
        guess.outcome = [min(adam, key=lambda column: len(column.levels) > 2)]
        return
    binary = [column for column in columns if len(column.levels) == 2 and not column.like("time")]
    named = [column for column in binary if column.like("outcome") and not column.like("baseline")]
    sizes = [column for column in columns if column.counts is not None]
    if not named:
        for trials in sizes:
            if is_like(trials.name, "people", whole=True) and (events := _counted(columns, trials)):
                guess.outcome, guess.trials = events, trials
                return
    guess.outcome = named or [column for column in binary if not column.like("baseline", "person", "cluster")]
    if not named and (
        scores := [one for one in columns if one.like("outcome") and not one.like("time", "baseline")]
    ):
        guess.outcome = scores + guess.outcome
    others = [
        column
        for column in columns
        if not any(is_like(column.name, role, True) for role in ("frequency", "people"))
    ]
    key = np.zeros(rows, np.intp)
    for column in (*others, *guess.exposure):
        key = column.joined(key)
    if (
        len(others) == len(columns) - 1
        and key.max() + 1 == rows
        and not any(one.like("person") for one in others)
    ):
        guess.frequency = next((column for column in sizes if column not in others), None)


def _visits(columns: list[Seen], guess: Guess, rows: int) -> None:
    """Add the participant's id and the visit to the guess, where people have several rows."""
    people = [
        one
        for one in columns
        if one.like("person") and not one.like("cluster", "baseline") and len(one.levels) < rows
    ]
    times = [column for column in columns if column.like("time") and len(column.levels) <= _MOST_TIMES]
    times.sort(key=lambda column: (not column.name.upper().startswith("AVISIT"), len(column.levels)))
    sites = [one for one in columns if one.like("baseline", "cluster") and len(one.levels) <= _MOST_SITES]
    # Alone, or with a column such as the centre, between whose levels the ids repeat.
    for extra, person, time in product(
        (None, *sorted(sites, key=lambda one: len(one.levels))), people, times
    ):
        cell = time.joined(person.codes + 1)
        if time.varies_within(person) and len(np.unique(extra.joined(cell) if extra else cell)) == rows:
            guess.cluster, guess.time = [extra, person] if extra else [person], time
            return
    if people:  # some have a visit twice, which 'where' must settle
        person = max(people, key=lambda column: len(column.levels))
        numbered_within = any(site.joined(person.codes + 1).max() + 1 == rows for site in sites)
        if len(person.levels) < _IDS_PER_ROW * rows and not numbered_within:
            guess.cluster = [person]
            guess.time = next((time for time in times if time.varies_within(person)), None)


def _is_sized_as_clusters(column: Seen, rows: int) -> bool:
    """Whether a column has enough levels, with enough rows in each, to be clusters whatever its name."""
    return _FEWEST_UNNAMED_CLUSTERS <= len(column.levels) <= rows / _ROWS_PER_CLUSTER


def _clusters(columns: list[Seen], guess: Guess, rows: int) -> None:
    """Add the randomised clusters to the guess, or else the columns that may be such clusters."""
    arm = guess.exposure[0] if len(guess.exposure) == 1 else None
    groups = [
        column
        for column in columns
        if len(column.levels) >= _FEWEST_CLUSTERS and (guess.trials or len(column.levels) < rows)
    ]
    named = [column for column in groups if column.like("cluster")]
    whole_arms = [
        column
        for column in groups
        if arm
        and not arm.varies_within(column)
        and (column in named or _is_sized_as_clusters(column, rows))
        and (column in named or column.like("baseline", "person"))
    ]
    over_time = [
        column
        for column in named
        if any(time.like("time") and time.varies_within(column) for time in columns)
    ]
    found = (
        [column for column in whole_arms if column in named]
        or whole_arms
        or (over_time if guess.trials else [])
    )
    if found:  # of nested groups, the coarsest that keeps to one arm was randomised
        guess.cluster = [min(found, key=lambda column: len(column.levels))]
    else:
        unnamed = [
            one for one in groups if arm and not arm.varies_within(one) and _is_sized_as_clusters(one, rows)
        ]
        guess.perhaps_cluster = unnamed or named


def _keeps_arm(arm: Seen, group: Seen, time: Seen | None = None) -> bool:
    """Whether each group has one arm, throughout or, with `time`, at each time."""
    cell = Seen("", time.joined(group.codes + 1), group.levels) if time else group
    return not arm.varies_within(cell)


def _design(columns: list[Seen], guess: Guess) -> None:
    """Add to the guess the periods, the strata, and any clusters above the people who are followed."""
    if len(guess.exposure) != 1:
        return
    arm, person, time = guess.exposure[0], guess.cluster[-1:] if guess.time else [], guess.time
    times = (
        [time]
        if time
        else [one for one in columns if one.like("time", "calendar") and len(one.levels) <= _MOST_TIMES]
    )
    groups = [
        one
        for one in columns
        if one.like("cluster") and len(one.levels) >= _FEWEST_CLUSTERS and one not in person
    ]
    groups.sort(key=lambda one: len(one.levels))
    if guess.cluster and not person:
        groups = guess.cluster
    for group in groups:
        period = next(
            (one for one in times if one.varies_within(group) and _keeps_arm(arm, group, one)), None
        )
        if period or _keeps_arm(arm, group):
            guess.cluster, guess.participant = [group], person
            if period and not (person and _keeps_arm(arm, group)):
                guess.period, guess.time = period, None
            break
    if guess.time and not _keeps_arm(arm, guess.cluster[-1]) and len(guess.cluster) == 1:
        guess.period = guess.time  # a crossover of people
    named = [
        one for one in columns if one.like("strata") and one not in guess.cluster and arm.varies_within(one)
    ]
    guess.strata = [
        one for one in named if len(guess.cluster) != 1 or not one.varies_within(guess.cluster[0])
    ]


def guess_roles(columns: list[Seen], rows: int) -> Guess:
    """The likely role of each column, in a file with this number of rows."""
    guess = Guess(_exposure(columns))
    rest = [column for column in columns if column not in guess.exposure and not column.like("arm")]
    _outcome(rest, guess, rows)
    rest = [column for column in rest if column not in (*guess.outcome, guess.trials, guess.frequency)]
    if not (guess.trials or guess.frequency):
        _visits(rest, guess, rows)
    if not guess.cluster:
        _clusters(rest, guess, rows)
    _design(rest, guess)
    return guess
