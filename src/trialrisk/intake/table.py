"""The typed analysis table, sorted by cluster and visit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.numbers import number
from trialrisk.intake.raw import Array, Names, factorise
from trialrisk.messages import Message
from trialrisk.plan.design import Design
from trialrisk.plan.terms import Factor, Parser, Term, centred
from trialrisk.records.cleaning import Derivation, Roles

EARLIER = "trialrisk:earlier:"  # before a column's name, for its value before treatment
_FAR = 3000  # standard deviations from zero, past which a covariate is centred


def natural(text: str) -> tuple[Any, ...]:
    """A key that sorts numbers by value, and 'Week 2' before 'Week 10'."""
    if re.fullmatch(r"-?[0-9]*\.?[0-9]+", text):
        return 0, float(text), text
    parts = re.split(r"([0-9]+)", text.casefold())
    return 1, [float(part) if index % 2 else part for index, part in enumerate(parts)], text


def relevel(codes: Array, targets: list[int]) -> Array:
    """The codes with each i replaced by targets[i]. A code of −1 stays −1."""
    return codes if targets == list(range(len(targets))) else np.array([*targets, -1])[codes]


def reorder(codes: Array, levels: list[str], order: list[str]) -> Array:
    """Codes into `levels` as codes into `order`. A level that `order` lacks becomes −1."""
    places = {level: place for place, level in enumerate(order)}
    return relevel(codes, [places.get(level, -1) for level in levels])


@dataclass
class Column:
    """A typed column: numbers with NaN for missing or, with `levels`, codes with −1 for missing."""

    name: str
    values: Array
    levels: list[str] | None = None
    identifier: bool = False  # of clusters: always categorical, but put in order only when asked
    numeric: bool = False  # visits that are numbers: levels of the schedule, but a trend in a model term
    label: str = ""
    problem: str = ""  # why no model can use it
    notes: list[Message] = field(default_factory=list)
    stand_ins: Callable[[], dict[str, str]] = dict  # for the levels that a report may not show

    @property
    def categorical(self) -> bool:
        """Whether the column holds levels or ids."""
        return self.identifier or self.levels is not None

    def has_levels(self, factor: Factor) -> bool:
        """Whether this use of the column in a model term means indicators."""
        return factor.transform == "C" or (self.categorical and not self.numeric and not factor.transform)

    def missing(self) -> Array | None:
        """Which rows are missing, or None if none is."""
        return self._missing

    @cached_property
    def _missing(self) -> Array | None:
        if self.levels is None and self.values.dtype.kind != "f":
            return None
        rows = np.isnan(self.values) if self.levels is None else self.values < 0
        return rows if np.count_nonzero(rows) else None

    def coded(self) -> tuple[Array, list[str]]:
        """Each row's code, with −1 for missing, and the levels. Numbers and ids are put in order."""
        if self.levels is None:
            codes, order = factorise(self.values)
        elif self.identifier:
            order = sorted(self.levels, key=natural)
            codes = reorder(self.values, self.levels, order)
        else:
            return self.values, self.levels
        stand_ins = self.stand_ins()
        return codes, [stand_ins.get(level, level) for level in order] if stand_ins else order

    def withheld(self) -> dict[str, str]:
        """The level that each stand-in stands for."""
        return {stand_in: level for level, stand_in in self.stand_ins().items()}

    def level_numbers(self) -> Array | None:
        """Each level as a number, if they all are numbers."""
        withheld = self.withheld()
        values = [number(withheld.get(level, level).replace(",", ".")) for level in self.levels or ()]
        return None if None in values else np.array(values, float)

    def numbers(self) -> Array | None:
        """The values as numbers, where they or their levels are."""
        if self.levels is None:
            return self.values
        values = self.level_numbers()
        return None if values is None else np.append(values, np.nan)[self.values]

    def take(self, rows: Array | slice) -> "Column":
        """The column in these rows alone, given by their places, a mask or a slice."""
        if isinstance(rows, slice) and rows == slice(None):
            return self
        return replace(self, values=self.values[rows])


@dataclass
class Table:
    """The cleaned data of a study, with the role of each column. `table[name]` gives a `Column`."""

    names: list[str]
    load: Callable[[str], Column]
    roles: Roles
    rows: Array  # each row's number in the file; for someone with no record, minus their row of `subjects`
    cluster: Array | None  # ascending codes, −1 where an id is missing
    notes: list[Message] = field(default_factory=list)
    read: int = 0  # rows before `where`
    excluded: Array = field(default_factory=lambda: np.empty(0, int))  # rows that `where` left out
    derivation: Callable[[], Sequence[Derivation]] = tuple
    loaded: dict[str, Column] = field(default_factory=dict)
    person: Array | None = None  # codes like `cluster`, where people are followed within clusters
    with_earlier: Callable[[], Sequence[str]] = tuple  # the columns that had another value before treatment

    def __getitem__(self, name: str) -> Column:
        if name not in self.loaded:
            self.loaded[name] = self.load(name)
        if self.loaded[name].problem:
            raise InputError(self.loaded[name].problem)
        return self.loaded[name]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def design(self) -> Design:
        """The design of the trial, as the roles of the columns give it."""
        return Design.of(self.roles)

    @property
    def owner(self) -> Array:
        """A code for whose visit each row is: its person within a cluster, or else its cluster."""
        owner = self.cluster if self.person is None else self.person
        assert owner is not None
        return owner

    @cached_property
    def strata(self) -> Column | None:
        """The combination of all the stratifying columns as one factor, or None if there are none."""
        if not self.roles.strata:
            return None
        codes, levels = self[self.roles.strata[0]].coded()
        for name in self.roles.strata[1:]:
            more, names = self[name].coded()
            joint = np.where((codes < 0) | (more < 0), -1, codes * len(names) + more)
            present = np.unique(joint[joint >= 0])
            codes = np.where(joint < 0, -1, np.searchsorted(present, joint))
            levels = [
                f"{levels[code // len(names)]}, {names[code % len(names)]}" for code in present.tolist()
            ]
        return Column(", ".join(self.roles.strata), codes, levels)

    def at_baseline(self, name: str) -> Column:
        """A column as it was before treatment, where the data tells, and otherwise as it is."""
        return self[self._baseline_key(name)]

    def _baseline_key(self, name: str) -> str:
        return EARLIER + name if name in self.with_earlier() else name

    def with_roles(self, **roles: Any) -> "Table":
        """The same table, with these fields of its roles changed."""
        return replace(self, roles=self.roles.changed(**roles))

    def noting(self, *notes: Message) -> "Table":
        """The same table, with more in its log."""
        return replace(self, notes=[*self.notes, *notes])

    def with_column(self, column: Column, **roles: Any) -> "Table":
        """The table with this column in the place of its namesake, and with these roles changed."""
        return replace(self, roles=self.roles.changed(**roles), loaded=self.loaded | {column.name: column})

    def parser(self, *virtual: str) -> Parser:
        """A parser of model terms that knows the table's columns, and the `virtual` names beside them."""
        names = [*self.names, *(name for name in virtual if name not in self.names)]
        return Parser(Names(names).find, names)

    def arms(self) -> tuple[Array, list[str]] | None:
        """Exposure codes and levels with the reference first, or None for a continuous exposure."""
        if self.roles.reference is None:
            return None
        codes, levels = self[self.roles.exposure].coded()
        order = list(dict.fromkeys([self.roles.reference, *self.roles.arms, *levels]))
        return reorder(codes, levels, order), order

    def has_levels(self, factor: Factor) -> bool:
        """Whether this use of a column in a model term means indicators."""
        return self[factor.column].has_levels(factor)

    def steadied(self, terms: list[Term]) -> list[Term]:
        """The same model, with a covariate such as 20240131 centred before it enters a product or a power.

        Raw products of it would be collinear to rounding error.
        """
        for name in dict.fromkeys(f.column for term in terms for f in term if len(term) > 1 or f.size):
            if name in self.names and self[name].levels is None and not self[name].identifier:
                values = self[name].values[self[name].values == self[name].values]
                if len(values) and abs(values.mean()) > _FAR * values.std() > 0:
                    terms = centred(terms, name)
        return terms

    def people(self) -> Array | None:
        """How many people each row stands for, 0 where unknown. None if the rows are not counts."""
        return None if self.roles.trials is None else np.nan_to_num(self[self.roles.trials].values)

    def role_columns(self) -> list[str]:
        """The names of the columns that hold the outcome, the exposure and the design, each once."""
        roles = self.roles
        design = (*roles.cluster, *roles.participant, roles.time, roles.period, *roles.strata)
        further = (roles.sampling_weight, roles.received, roles.follow_up)
        names = (roles.outcome, roles.trials, roles.exposure, *design, *further)
        return [name for name in dict.fromkeys(names) if name]

    def log(self, factors: Sequence[Factor] = (), described: Sequence[str] = ()) -> list[Message]:
        """The cleaning log, for the table and for columns that are used in these ways.

        A doubt about a column counts only where the column is used as its `only_as` says: as a "number", or
        more narrowly as a "slope". The columns in `described` are used as they were at baseline.
        """
        uses = {name: {""} for name in self.role_columns()}
        factors = [*factors, *(Factor(self._baseline_key(name)) for name in described)]
        if self.roles.reference is None:
            factors = [*factors, Factor(self.roles.exposure)]
        for factor in factors:
            ways = uses.setdefault(factor.column, {""})
            if factor.transform != "C":
                ways.add("number")
            if not factor.transform:
                ways.add("slope")
        notes = list(self.notes)
        for name, ways in uses.items():
            notes += [note for note in self[name].notes if note.values.get("only_as", "") in ways]
        # A column that is read twice says the same thing twice, and the later count by arm is the right one.
        return list({note.text(): note for note in notes}.values())
