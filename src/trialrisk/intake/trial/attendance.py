"""Who came to which visit, and the shapes of attendance that missed visits alone would not give.

Dropout and missed visits leave those who come to one visit at least as likely as others to come to the next.
Two visits that hardly anybody has both of, or one that a whole group lacks, were not on everyone's schedule.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.plan.design import PARALLEL, SPLIT

_BY_CHANCE = 0.005  # the P, shared among the comparisons, below which a shortfall is no accident
_HARDLY = 0.1  # of the number that would be expected
_LEAST_EXPECTED = 1.5  # people; a shortfall from fewer cannot reach that P
_WELL_ATTENDED = 0.25  # of a group
_SPARSE = 1 / 3  # of the visits up to each person's last
_CLOSE = 0.25  # of the longer of the gaps before and after
_MOST_PAIRED = 100  # visits, of which every pair is compared


class Lack(NamedTuple):
    """A group, the visits that it lacks and others have, and whether it is seen after one of them."""

    group: int
    visits: list[int]
    is_seen_later: bool


@dataclass
class Attendance:
    """The person and the visit of some rows of a table, sorted by person and then by visit."""

    rows: Array
    person: Array  # numbered from 0, over those who have such a row
    visit: Array
    visits: int

    @classmethod
    def of(cls, table: Table, counted: Array | bool = True) -> "Attendance":
        """The attendance in the rows that are `counted`, and have both a person and a visit."""
        time = table[table.roles.time or ""]
        rows = np.flatnonzero((time.values >= 0) & (table.owner >= 0) & counted)
        owner = table.owner[rows]
        person = np.cumsum(owner != np.concatenate((owner[:1], owner[:-1])))
        return cls(rows, person, time.values[rows], len(time.levels or ()))

    @cached_property
    def of_person(self) -> Array:
        """How many visits each person has."""
        return np.bincount(self.person)

    @cached_property
    def at_visit(self) -> Array:
        """How many people each visit has."""
        return np.bincount(self.visit, minlength=self.visits)

    @property
    def people(self) -> int:
        """How many people have a visit."""
        return len(self.of_person)

    @cached_property
    def _up_to_last(self) -> int:
        return int(self.visit[np.cumsum(self.of_person) - 1].sum()) + self.people

    @property
    def has_gaps(self) -> bool:
        """Whether anybody lacks a visit before their last."""
        return self._up_to_last > len(self.rows)

    @cached_property
    def _with_next(self) -> Array:
        """How many people have both each visit and the next."""
        follows = (np.diff(self.person) == 0) & (np.diff(self.visit) == 1)
        return np.bincount(self.visit[:-1][follows], minlength=self.visits - 1)

    def is_complete_for_many(self) -> bool:
        """Whether so many have every visit that no two visits can take each other's place."""
        return bool(np.count_nonzero(self.of_person == self.visits) > _HARDLY * self.people)

    def is_sparse(self) -> bool:
        """Whether nobody has over half of the visits, or people lack most of those before their last."""
        held = np.count_nonzero(self.at_visit)
        return bool(2 * self.of_person.max() <= held or len(self.rows) < _SPARSE * self._up_to_last)

    def avoids_neighbours(self) -> bool:
        """Whether under half as many have two visits in a row as would if they came at random."""
        expected = (self.at_visit[:-1] * self.at_visit[1:]).sum() / self.people
        return bool(expected >= _LEAST_EXPECTED and 2 * self._with_next.sum() < expected)

    def close_alternatives(self, places: Array) -> tuple[int, int] | None:
        """Two visits that are close in time and that nobody has both of, given each visit's time."""
        gaps, is_held = np.diff(places), self.at_visit > 0
        beside = np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1]))
        apart = (gaps <= _CLOSE * beside) & (self._with_next == 0) & is_held[:-1] & is_held[1:]
        first = int(apart.argmax())
        return (first, first + 1) if apart.any() else None

    def alternatives(self) -> tuple[int, int] | None:
        """The two visits that most surely take each other's place, in that hardly anybody has both."""
        if self.visits > _MOST_PAIRED:
            first = np.arange(self.visits - 1)
            second, both = first + 1, self._with_next
        else:
            came = np.zeros((self.people, self.visits))
            came[self.person, self.visit] = 1
            first, second = np.nonzero(np.less.outer(*[np.arange(self.visits)] * 2))
            both = (came.T @ came)[first, second]
        chance = self._chance_of_so_few(both, self.at_visit[first], self.at_visit[second])
        pair = chance.argmin()
        return (int(first[pair]), int(second[pair])) if chance[pair] < _BY_CHANCE / len(chance) else None

    def lack(self, codes: Array, among: Array | bool = True) -> Lack | None:
        """The first group that lacks a visit which others attend, given each row of the table's group.

        None also where a person's group changes. The mask `among` gives the visits that count.
        """
        code, group = codes[self.rows], np.full(self.people, -1)
        known = code >= 0
        group[self.person[known]] = code[known]
        if group.max() < 1 or (group[self.person] != code)[known].any():
            return None
        sizes = np.bincount(group + 1)[1:, None]
        cells = (group[self.person] + 1) * self.visits + self.visit
        came = np.bincount(cells, minlength=(len(sizes) + 1) * self.visits).reshape(-1, self.visits)[1:]
        most_from_here = np.maximum.accumulate(came[:, ::-1], axis=1)[:, ::-1]
        # At the end it takes nobody at all, since dropout alone can leave very few.
        lacks = (came <= _HARDLY * most_from_here) & among
        if not lacks.any():
            return None
        lacks &= self.at_visit - came >= _WELL_ATTENDED * (self.people - sizes)
        # Nor has a group stopped short if it had dwindled before.
        at_its_last = came[np.arange(len(came)), np.count_nonzero(most_from_here, axis=1) - 1]
        lacks &= (most_from_here > 0) | (at_its_last[:, None] >= _WELL_ATTENDED * sizes)
        lacks &= self._chance_of_so_few(came, sizes, self.at_visit) < _BY_CHANCE / came.size
        if not lacks.any():
            return None
        is_seen_later = (lacks & (most_from_here > 0)).sum(axis=1) > 0
        first = int(is_seen_later.argmax() if is_seen_later.any() else lacks.any(axis=1).argmax())
        return Lack(first, np.flatnonzero(lacks[first]).tolist(), bool(is_seen_later[first]))

    def _chance_of_so_few(self, both: Array, one: Array, other: Array) -> Array:
        """Fisher's one-sided P for the overlap of two sets of people, or 1 unless they hardly overlap."""
        expected = one * other / self.people
        few, chance = (both <= _HARDLY * expected) & (expected >= _LEAST_EXPECTED), np.ones(both.shape)
        if few.any():
            from scipy.stats import hypergeom

            one, other = np.broadcast_arrays(one, other)
            chance[few] = hypergeom.cdf(both[few], self.people, one[few], other[few])
        return chance


def keeps_arms(table: Table) -> bool:
    """Whether there are arms, and they do not follow the calendar as those of a stepped wedge do."""
    return table.roles.reference is not None and table.roles.allocation.layout in (PARALLEL, SPLIT)
