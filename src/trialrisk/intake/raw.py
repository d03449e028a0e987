"""A table as a file holds it, before any meaning is given to its columns."""

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from string import ascii_letters, digits
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialrisk.errors import InputError, listing, suggest
from trialrisk.messages import Message

Array = NDArray[Any]
_FULL_WIDTH = {ord(letter) + 0xFEE0: letter for letter in f"{digits}{ascii_letters}.-"}
_PLAIN_FORMS = str.maketrans(_FULL_WIDTH | {0x200B: "", 0xFEFF: ""})


def tidy(text: str) -> str:
    """Without stray spaces or invisible marks, with accents composed and full-width letters made plain."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN_FORMS)
    return " ".join(text.split())


def spell(value: Any) -> str:
    """A stored value as a person would type it."""
    if isinstance(value, float):
        if abs(value) >= 1e15:  # a float this long has lost the end of an id; the exponent lets that be seen
            return f"{value:.16e}"
        return "" if value != value else repr(value).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def factorise(numbers: Array) -> tuple[Array, list[str]]:
    """Codes in ascending order of value, −1 for NaN, and the values as text."""
    if len(numbers) and numbers.dtype.kind == "i":
        low, high = int(numbers.min()), int(numbers.max())
        if high - low < 256:
            shifted = numbers.astype(np.intp, copy=False) - low
            present = np.bincount(shifted) > 0
            codes = shifted if present.all() else (np.cumsum(present) - 1)[shifted]
            return codes, [str(low + value) for value in np.flatnonzero(present).tolist()]
    values = np.unique(numbers)
    codes = np.searchsorted(values, numbers)
    if len(values) and values[-1] != values[-1]:
        values = values[:-1]
        codes[codes == len(values)] = -1
    return codes, [spell(value + 0) for value in values.tolist()]


@dataclass
class RawColumn:
    """Numbers with NaN for missing or, with `texts`, codes into them with −1 for missing."""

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
        return factorise(self.values) if self.texts is None else (self.values, self.texts)

    def take(self, rows: Array) -> "RawColumn":
        declared = self.declared_missing and self.declared_missing.take(rows)
        return replace(self, values=self.values[rows], declared_missing=declared)


def from_values(cells: list[Any]) -> RawColumn:
    """Numbers if every cell is one, and otherwise texts."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float}:
        numbers = np.array(cells, float)
        if int not in kinds or not (np.abs(numbers) >= 1e15).any():  # a long id must keep its digits
            return RawColumn(numbers)
    return replace(from_cells(cells), declared_text=kinds == {str})


def from_cells(cells: Iterable[Any]) -> RawColumn:
    index: dict[str, int] = {}
    codes = np.fromiter((index.setdefault(spell(cell), len(index)) for cell in cells), np.intp)
    return RawColumn(codes, list(index))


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
        if self.names.count(wanted) == 1:
            return wanted
        matches = self._folded.get(tidy(wanted).casefold(), [])
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are headed '{wanted}'. Rename all but one in the data.")
        return matches[0] if matches else None

    def need(self, wanted: str) -> str:
        name = self.find(wanted)
        if name is None:
            raise InputError(f"there is no column '{wanted}'. {suggest(wanted, self.names)}")
        return name


@dataclass
class RawTable:
    names: list[str]
    column: Callable[[str], RawColumn]
    rows: Array  # as the user would number them: a line of a text file, a row of a sheet
    notes: list[Message] = field(default_factory=list)
    semicolons: bool = False  # where they separate fields, a point may group thousands
    subjects: "RawTable | None" = None

    @classmethod
    def of(cls, names: list[str], column: Callable[[str], RawColumn], rows: int) -> "RawTable":
        """Each column is converted when it is first asked for, so a fault in any other never matters."""
        return cls(names, cache(column), np.arange(1, rows + 1))

    def with_columns(self, columns: dict[str, RawColumn]) -> "RawTable":
        """The table with these columns added, or in the place of those with the same names."""
        names = [*self.names, *(name for name in columns if name not in self.names)]
        return replace(self, names=names, column=lambda name: columns.get(name) or self.column(name))

    def take(self, rows: Array) -> "RawTable":
        return replace(self, column=lambda name: self.column(name).take(rows), rows=self.rows[rows])


def name_rows(rows: Array) -> str:
    """A negative number is a row of `subjects`, for someone who has no record."""
    numbers = np.unique(rows[rows > 0] if (rows > 0).any() else -rows).tolist()
    place = "" if (rows > 0).any() else " of 'subjects'"
    return f"{'row' if len(numbers) == 1 else 'rows'} {listing(numbers, 5, quote=False)}{place}"
