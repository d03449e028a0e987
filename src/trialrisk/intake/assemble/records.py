"""The value that each stage of assembly takes and gives."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.numbers import whole
from trialrisk.intake.raw import Array, Names, RawTable, tidy
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.codebook import Codebook
from trialrisk.intake.values.sharing import Sharing
from trialrisk.messages import Message
from trialrisk.messages.privacy import Quoted
from trialrisk.plan import limits
from trialrisk.plan.model import Columns

_SOURCES_KEPT = 32  # columns; the checks look at every one, and a file may have thousands
COMBINED, BEFORE_TREATMENT = "records-combined", "before-treatment"


def left_out_late(notes: Iterable[Message]) -> dict[str, int]:
    """How many rows each stage after `where` left out, in their order, by the kind of its message."""
    return {note.kind: note.values["count"] for note in notes if note.kind in (COMBINED, BEFORE_TREATMENT)}


class ArmCounter:
    """Counts rows by arm, given the code of each row of the records."""

    def __init__(self, records: "Records", codes: Array, levels: list[str]) -> None:
        people = partial(records.codebook.people, records.table)
        self.codes, self.levels = codes, levels
        self._sharing = Sharing(records.spec.exposure, codes, levels, people)

    def _named(self, level: str) -> str:
        return Quoted(level, lambda: self._sharing.one(level)) if level else "no arm"

    def tally(self, rows: Array) -> dict[str, int]:
        """How many of these rows each arm has, by its name. A code of −1 counts under "no arm"."""
        counts: Counter[str] = Counter()
        for level, count in zip(["", *self.levels], np.bincount(self.codes[rows] + 1).tolist()):
            counts[self._named(level)] += count
        return dict(sorted((+counts).items())[: limits.GROUPS])


class Selection(NamedTuple):
    """The records as `where` found them, and which of them meet the condition on each column."""

    whole: "Records"
    met_by_column: dict[str, Array]


@dataclass(frozen=True)
class Records:
    """The rows that will be analysed, before any column has a type.

    A row with a negative number stands for someone in the population who has no record. Each stage adds
    the rows that it leaves out to the end of `excluded`, and `left_out_late` tells whose they are.
    """

    codebook: Codebook
    table: RawTable
    stored: RawTable  # the same rows, with each cell as the file holds it
    unfiltered: RawTable  # before `where`
    notes: tuple[Message, ...]
    rows_read: int
    excluded: Array = field(default_factory=lambda: np.empty(0, int))  # the numbers of the rows left out
    person: Array | None = None  # each row's place in the population, where `subjects` gives one
    lent: frozenset[str] = frozenset()  # the columns that come from `subjects`
    visits: tuple[str, ...] = ()  # the schedule, where the plan gives it
    arm_key: tuple[str, ...] = ()  # the key of the file in `join` that lends the arm
    selection: "Selection | None" = None  # once `where` has left records out

    @classmethod
    def of(cls, raw: RawTable, spec: Columns) -> "Records":
        """The rows of a file, just as they were read."""
        if not len(raw.rows):
            raise InputError("the data has no rows.")
        return cls(Codebook(spec), raw, raw, raw, tuple(raw.notes), len(raw.rows), visits=spec.visits)

    @property
    def spec(self) -> Columns:
        """What the plan says about the columns."""
        return self.codebook.spec

    @cached_property
    def names(self) -> Names:
        """The index that finds a column by the plan's spelling of its name."""
        return Names(self.table.names)

    @property
    def is_record(self) -> Array:
        """Which rows come from the file, and do not stand for someone with no record."""
        return self.table.rows > 0

    def name(self, key: str, typed: str, problems: Problems) -> str:
        """The data's own name for the column that this key names. If there is none, "" and a problem."""
        with problems.collect(f"{key}: "):
            return self.names.need(typed)
        return ""

    def cells(self, name: str) -> Cells:
        """One column, with all that the plan says about its cells."""
        return self.codebook.cells(self.table, name)

    def noting(self, *notes: Message) -> "Records":
        """The same records, with more in their log."""
        return replace(self, notes=self.notes + notes) if notes else self

    def take(self, rows: Array) -> "Records":
        """The records in these rows alone, given by their places or by a mask."""
        person = None if self.person is None else self.person[rows]
        return replace(self, table=self.table.take(rows), stored=self.stored.take(rows), person=person)

    def gathered(self, places: Array, source: Callable[[str], Array], rows: Array | None = None) -> "Records":
        """The records in these places, where each column takes its cells from the places that `source` gives.

        A source of −1 gives an empty cell. `rows` gives the new rows other numbers than those of `places`.
        """
        numbers, source = self.table.rows[places] if rows is None else rows, lru_cache(_SOURCES_KEPT)(source)

        def gather(table: RawTable) -> RawTable:
            return replace(
                table, column=lambda name: table.column(name).take_or_empty(source(name)), rows=numbers
            )

        person = None if self.person is None else self.person[places]
        return replace(self, table=gather(self.table), stored=gather(self.stored), person=person)

    def count_by_arm(self, rows: Array) -> dict[str, int] | None:
        """How many of these rows each arm has, as the file spells the arms. None if there are no arms."""
        return self._arms.tally(rows) if self._arms else None

    @cached_property
    def _arms(self) -> ArmCounter | None:
        name = self.names.find(self.spec.exposure)
        if self.spec.reference is None or not name:
            return None
        raw = self.table.column(name)
        codes, texts = raw.coded()
        return ArmCounter(self, codes, [raw.value_labels.get(text) or whole(tidy(text)) for text in texts])
