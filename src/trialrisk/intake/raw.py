"""A table as a file holds it, before any meaning is given to its columns."""

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from string import ascii_letters, digits
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialrisk.errors import InputError, listing, suggest
from trialrisk.messages import Message

Array = NDArray[Any]
_FULL_WIDTH = {ord(letter) + 0xFEE0: letter for letter in f"{digits}{ascii_letters}.-"}
_PLAIN_FORMS = str.maketrans(_FULL_WIDTH | {0x200B: "", 0xFEFF: ""})
LONG_NUMBER = 1e15  # from here a number has 16 digits, which a 64-bit float cannot always keep
_NARROW_RANGE = 256  # whole numbers within this range are coded by counting, which is faster than sorting
_COLUMNS_KEPT = 32  # once converted; the checks look at every column, and a file may have thousands
_ROWS_NAMED = 5  # in a message
_BEYOND_ANY_ROW = 2**32  # sets the numbers of people whom `where` left no record apart from `subjects`


def tidy(text: str) -> str:
    """A text without stray spaces or invisible marks, its accents composed and full-width letters plain."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN_FORMS)
    return " ".join(text.split())


def spell(value: Any) -> str:
    """A stored value as a person would type it."""
    if isinstance(value, float):
        if abs(value) >= LONG_NUMBER:  # the exponent shows that an id may have lost its end
            return f"{value:.16e}"
        return "" if value != value else repr(value).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def factorise(numbers: Array) -> tuple[Array, list[str]]:
    """Numbers as codes in ascending order of value, with −1 for NaN, and the distinct values as text."""
    if len(numbers) and numbers.dtype.kind == "i":
        low, high = int(numbers.min()), int(numbers.max())
        if high - low < _NARROW_RANGE:
            shifted = numbers.astype(np.intp, copy=False) - low
            if high - low <= 1:  # as with two arms: no value lies between, so there is nothing to count
                return shifted, [str(value) for value in range(low, high + 1)]
            present = np.bincount(shifted) > 0
            codes = shifted if present.all() else (np.cumsum(present) - 1)[shifted]
            return codes, [str(low + value) for value in np.flatnonzero(present).tolist()]
    values = np.unique(numbers)
    codes = np.searchsorted(values, numbers)
    if len(values) and values[-1] != values[-1]:
        values = values[:-1]
        codes[codes == len(values)] = -1
    return codes, [spell(value + 0) for value in values.tolist()]


def distinct_codes(codes: Array) -> Array:
    """The different values of some whole numbers, in order. For many, it is far quicker than `np.unique`."""
    ordered = np.sort(codes)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) > 0]


def run_lengths(codes: Array) -> Array:
    """The number of rows in each run of equal codes."""
    is_edge = np.empty(len(codes) + 1, bool)
    is_edge[0] = is_edge[-1] = True
    is_edge[1:-1] = codes[1:] != codes[:-1]
    (edges,) = is_edge.nonzero()
    return edges[1:] - edges[:-1]


@dataclass
class RawColumn:
    """A column as stored: numbers with NaN for missing or, with `texts`, codes into them with −1."""

    values: Array
    texts: list[str] | None = None
    label: str = ""
    value_labels: dict[str, str] = field(default_factory=dict)
    factor: bool = False  # the file declares levels, in the order of `texts`
    declared_missing: "RawColumn | None" = None  # the codes that the file calls missing, where they stood
    declared_text: bool = False  # the file has types, and this column's is text
    single: bool = False  # stored in 32 bits
    notes: tuple[Message, ...] = ()  # logged only if the column is used

    def coded(self) -> tuple[Array, list[str]]:
        """Each row's code, with −1 for missing, and the text of each code."""
        return factorise(self.values) if self.texts is None else (self.values, self.texts)

    def take(self, rows: Array) -> "RawColumn":
        """The column in these rows alone, given by their places or by a mask."""
        declared = self.declared_missing and self.declared_missing.take(rows)
        return replace(self, values=self.values[rows], declared_missing=declared)

    def take_or_empty(self, places: Array) -> "RawColumn":
        """The column in these places, where −1 gives an empty cell."""
        if (places >= 0).all():
            return self.take(places)
        column = self
        if self.texts is None and self.values.dtype.kind != "f" and (abs(self.values) >= LONG_NUMBER).any():
            codes, texts = self.coded()  # as floats, these numbers would lose their last digits
            column = replace(self, values=codes, texts=texts)
        values = np.append(column.values, np.nan if column.texts is None else -1)[places]
        declared = self.declared_missing and self.declared_missing.take_or_empty(places)
        return replace(column, values=values, declared_missing=declared)


def from_values(cells: list[Any]) -> RawColumn:
    """A column of numbers if every cell is one, and otherwise of texts."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float}:
        numbers = np.array(cells, float)
        if int not in kinds or not (np.abs(numbers) >= LONG_NUMBER).any():  # a long id must keep its digits
            return RawColumn(numbers)
    return replace(from_cells(cells), declared_text=kinds == {str})


def coded(cells: list[Any]) -> tuple[Array, list[Any]]:
    """Each cell's place among the distinct cells, and those in the order in which they first appear."""
    first_rows: dict[Any, int] = {}
    # One look-up for each cell, since in a column of measurements those take most of the time.
    first_row = np.fromiter(map(first_rows.setdefault, cells, range(len(cells))), np.intp, len(cells))
    is_new = first_row == np.arange(len(cells))
    return (np.cumsum(is_new) - 1)[first_row], list(first_rows)


def from_cells(cells: Iterable[Any]) -> RawColumn:
    """A column of texts, coded in the order in which they first appear."""
    return RawColumn(*coded(list(map(spell, cells))))


class Names:
    """Finds a column whatever the case and spacing of its header."""

    def __init__(self, names: list[str]) -> None:
        self.names = names

    @cached_property
    def _folded(self) -> dict[str, list[str]]:
        folded: dict[str, list[str]] = {}
        for name in self.names:
            folded.setdefault(tidy(name).casefold(), []).append(name)
        return folded

    def find(self, wanted: str) -> str | None:
        """The header that a name stands for, or None. Raises `InputError` if several headers fit."""
        if self.names.count(wanted) == 1:
            return wanted
        matches = self._folded.get(tidy(wanted).casefold(), [])
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are headed '{wanted}'. Rename all but one in the data.")
        return matches[0] if matches else None

    def need(self, wanted: str) -> str:
        """The header that a name stands for. Raises `InputError`, with a suggestion, if there is none."""
        name = self.find(wanted)
        if name is None:
            raise InputError(f"there is no column '{wanted}'. {suggest(wanted, self.names)}")
        return name


@dataclass
class RawTable:
    """A file's column names, a function that reads each column, and the log of how it was read."""

    names: list[str]
    column: Callable[[str], RawColumn]
    rows: Array  # as the user would number them: a line of a text file, a row of a sheet
    notes: list[Message] = field(default_factory=list)
    semicolons: bool = False  # where they separate fields, a point may group thousands
    subjects: "RawTable | None" = None

    @classmethod
    def of(cls, names: list[str], column: Callable[[str], RawColumn], rows: int) -> "RawTable":
        """A table that converts each column when first asked for it, so a fault in another never matters."""
        return cls(names, lru_cache(_COLUMNS_KEPT)(column), np.arange(1, rows + 1))

    def with_columns(self, columns: dict[str, RawColumn]) -> "RawTable":
        """The table with these columns added, or in the place of those with the same names."""
        names = [*self.names, *(name for name in columns if name not in self.names)]
        return replace(self, names=names, column=lambda name: columns.get(name) or self.column(name))

    def take(self, rows: Array) -> "RawTable":
        """The table in these rows alone, given by their places or by a mask."""
        return replace(self, column=lambda name: self.column(name).take(rows), rows=self.rows[rows])


def without_a_record(rows: Array) -> Array:
    """The numbers that stand for people whom `where` left no record, from a row of each; and the reverse."""
    return -rows - _BEYOND_ANY_ROW


def is_filtered_out(rows: Array) -> Array:
    """Which of these numbers stand for someone whom `where` left no record, in a plan with no `subjects`."""
    return rows < -_BEYOND_ANY_ROW


def name_rows(rows: Array) -> str:
    """Row numbers in words, for a message. A negative one stands for someone with no record."""
    rows = np.where(is_filtered_out(rows), without_a_record(rows), rows)
    numbers = np.unique(rows[rows > 0] if (rows > 0).any() else -rows).tolist()
    place = "" if (rows > 0).any() else " of 'subjects'"
    return f"{'row' if len(numbers) == 1 else 'rows'} {listing(numbers, _ROWS_NAMED, quote=False)}{place}"
