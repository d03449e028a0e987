"""What the plan says about the cells of each column: `recode`, `missing`, `categorical` and `decimal`."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.numbers import number, whole
from trialrisk.intake.raw import Array, Names, RawTable, tidy
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.sharing import FEW_LEVELS, People, names_people
from trialrisk.plan.design import Design
from trialrisk.plan.model import ROW_NUMBER, Columns


def fold(name: str) -> str:
    """A name tidied and without letter case, so that two spellings of it compare equal."""
    return tidy(name).casefold()


def _among(name: str, typed: Iterable[str | None], names: list[str]) -> str | None:
    """How the plan spells this column, if it names it. Another column may have the plan's exact spelling."""
    for one in typed:
        if one and (one == name or (one not in names and fold(one) == fold(name))):
            return one
    return None


def _whatever_the_spelling(table: RawTable, name: str) -> Array:
    """A code for each row's id, which is the same for ids that differ in their spaces or case alone."""
    column = table.column(name)
    if column.texts is None:
        return np.unique(column.values, return_inverse=True)[1]
    index: dict[str, int] = {}
    return np.array([*(index.setdefault(whole(fold(text)), len(index)) for text in column.texts), -1])[
        column.values
    ]


def _unstated_id(table: RawTable) -> dict[str, Array]:
    """The column that seems to say whose each row is, where the plan does not, with its codes.

    It is named as ids of people are, and has many values, of which each stands in several rows.
    """
    found = {}
    for name in filter(names_people, table.names):
        with suppress(InputError):
            codes = _whatever_the_spelling(table, name)
            if FEW_LEVELS <= codes.max() < len(codes) / 2:
                found[name] = codes
    finest = sorted(found, key=lambda name: found[name].max())[-1:]
    return {name: found[name] for name in finest}


class Codebook:
    """Finds, for any column, what the plan says about its cells."""

    def __init__(self, spec: Columns) -> None:
        self.spec = spec
        self.own_missing = spec.missing if isinstance(spec.missing, dict) else {}
        self.shared_missing = () if isinstance(spec.missing, dict) else spec.missing
        self._owners = (*spec.cluster, *spec.participant, *(spec.subjects.key if spec.subjects else ()))
        self.ids = (*self._owners, *(name for join in spec.join for name in join.key))
        self._people: list[tuple[Array, People]] = []  # of each set of rows that has been asked about

    def missing(self, table: RawTable, name: str) -> tuple[str, ...]:
        """The codes that mean missing in a column: its own, or else those shared by all columns.

        A shared code that begins with a digit does not reach ids, strata, periods, visits or denominators.
        """
        spec = self.spec
        if typed := _among(name, self.own_missing, table.names):
            return self.own_missing[typed]
        if self.shared_missing and _among(
            name,
            (*self._owners, *spec.strata, spec.period, spec.time, spec.trials, spec.frequency),
            table.names,
        ):
            return self._missing_in_ids()
        return self.shared_missing

    def _missing_in_ids(self) -> tuple[str, ...]:
        # 9 may mean "unknown" for an outcome, but cluster 9 and visit 9 are real.
        return tuple(code for code in self.shared_missing if not code[:1].isdigit())

    def key_cells(self, table: RawTable, name: str) -> Cells:
        """A column as the key of a join reads it, which is as an id, whatever other use it has."""
        cells = self.cells(table, name)
        codes = self._missing_in_ids() if self.shared_missing else cells.missing_codes
        return replace(cells, missing_codes=codes, of_names=True)

    def has_own_codes(self, table: RawTable, name: str) -> bool:
        """Whether the plan names this column under `recode` or `missing`."""
        return bool(_among(name, (*self.spec.recode, *self.own_missing), table.names))

    def people(self, table: RawTable) -> People:
        """Whose each row of a table is, by the ids as the file holds them."""
        for rows, people in self._people:
            if rows is table.rows:
                return people
        spec, find = self.spec, Names(table.names).find

        def ids(typed: tuple[str, ...]) -> dict[str, Array]:
            return {name: _whatever_the_spelling(table, name) for name in map(find, typed) if name}

        sizes = None
        if counts := find(spec.trials or spec.frequency or ""):
            codes, texts = table.column(counts).coded()
            sizes = np.array([*(number(tidy(text)) or 0 for text in texts), 0])[codes]
        key = spec.subjects.key_columns if spec.subjects else {}
        participant = ids(spec.participant) or ids(tuple(key)) or ids(tuple(key.values()))
        if spec.participant == (ROW_NUMBER,):  # several rows of the file may yet be one person's
            participant = _unstated_id(table) or participant
        if not participant and sizes is None and not Design.of(spec).follows_people:
            participant = _unstated_id(table)
        people = People.of(Design.of(spec), table.rows, ids(spec.cluster), participant, sizes)
        self._people.append((table.rows, people))
        return people

    def cells(
        self,
        table: RawTable,
        name: str,
        count_by_arm: Callable[[Array], dict[str, int] | None] = lambda rows: None,
    ) -> Cells:
        """One column of a table, not yet read, with all that the plan says about its cells."""
        spec = self.spec
        recoded = _among(name, spec.recode, table.names)
        of_names = (
            *self._owners,
            *spec.strata,
            spec.period,
            spec.time,
            spec.exposure if spec.reference is not None else None,
        )
        return Cells(
            name,
            table.column(name),
            table,
            self.missing(table, name),
            spec.recode[recoded] if recoded else {},
            spec.decimal,
            bool(_among(name, spec.categorical, table.names)),
            bool(_among(name, of_names, table.names)),
            count_by_arm,
            lambda: self.people(table),
            bool(_among(name, (spec.outcome,), table.names)),
        )
