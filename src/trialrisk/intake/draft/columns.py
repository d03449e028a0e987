"""The columns of a file as a draft sees them, and the choice among those that could play a role."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array, RawTable
from trialrisk.intake.values.cells import Cells

# Every column is looked at up to the larger of these limits, and a later one if its name suggests a role.
_MOST_COLUMNS, _MOST_CELLS = 200, 250_000
_ROLES = ("endpoint", "event", "allocation", "treatment", "group", "unit", "individual", "occasion",
          "stratum", "people", "frequency")  # fmt: skip
_WORD = re.compile(r"[^\W\d_]+|\d+")
_CODE_IN_LABEL = re.compile(r"(-?\d+) ?= ?([^\d=/,;()][^=/,;()]*?)(?= *(?:[/,;)]|-?\d+ ?=|$))")


def _words(text: str) -> list[str]:
    return _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))


def mentions(text: str, *roles: str) -> bool:
    """Whether a text holds a word of any of these roles, be it joined to a number."""
    return any(is_like(form, role) for form in {text, " ".join(_words(text))} for role in roles)


def says_only(text: str, role: str, *fillers: str) -> bool:
    """Whether a text names this role and nothing else, as `school_id` does and `school_size` does not."""
    if is_like(text, role, whole=True):
        return True
    others = [word for word in _words(text) if not is_like(word, role, whole=True)]
    return len(others) < len(_words(text)) and all(
        any(is_like(word, filler, whole=True) for filler in ("filler", *fillers)) for word in others
    )


@dataclass(eq=False)
class Seen:
    """A column that may have a role, read as levels. A code of −1 is missing."""

    name: str
    codes: Array
    levels: list[str]
    label: str = ""
    is_labelled: bool = False  # its levels are the file's labels of its codes

    @cached_property
    def _title(self) -> str:
        """The label without what it has in brackets, such as a unit or the meaning of the codes."""
        return re.sub(r"\(.*", "", self.label)

    def like(self, *roles: str) -> bool:
        """Whether the column's name suggests any of these roles."""
        return mentions(self.name, *roles)

    def described_as(self, *roles: str) -> bool:
        """Whether the column's name or its label suggests any of these roles."""
        return self.like(*roles) or mentions(self._title, *roles)

    def is_just(self, role: str, *fillers: str) -> bool:
        """Whether the column's name or its label names this role and nothing else."""
        return says_only(self.name, role, *fillers) or says_only(self._title, role, *fillers)

    @cached_property
    def meanings(self) -> list[str]:
        """Each level in words, where the label explains the codes, as in 'Arm (1=drug, 2=placebo)'."""
        explained = dict(_CODE_IN_LABEL.findall(self.label))
        return [explained.get(level, level) for level in self.levels] if explained else self.levels

    @cached_property
    def sizes(self) -> Array:
        """The number of rows at each level."""
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    @property
    def filled(self) -> float:
        """The share of the rows that have a value."""
        return float(self.sizes.sum() / len(self.codes))

    @property
    def repeats(self) -> int:
        """The number of rows whose value an earlier row has too."""
        return int(self.sizes.sum()) - len(self.levels)

    @cached_property
    def counts(self) -> Array | None:
        """Each row's value as a number, if every level is a whole count, and otherwise None."""
        if not all(map(str.isdecimal, self.levels)):
            return None
        return np.array([*self.levels, np.nan], float)[self.codes]

    def varies_within(self, other: "Seen") -> bool:
        """Whether this column has several values within some level of the other."""
        known = (self.codes >= 0) & (other.codes >= 0)
        values, groups = self.codes[known], other.codes[known]
        one_of_each = np.zeros(len(other.levels), np.intp)
        one_of_each[groups] = values
        return bool((one_of_each[groups] != values).any())

    def is_same_as(self, other: "Seen") -> bool:
        """Whether the two columns divide the rows alike, as a code and its text do."""
        return len(self.levels) == len(other.levels) and not (
            self.varies_within(other) or other.varies_within(self)
        )


def combined(columns: Sequence[Seen]) -> Seen:
    """A column with a level for each combination of these. It is missing where the last of them is."""
    if len(columns) == 1:
        return columns[0]
    known = columns[-1].codes >= 0
    key = np.zeros(known.sum(), np.intp)
    for column in columns:
        key = np.unique(key * (len(column.levels) + 1) + column.codes[known] + 1, return_inverse=True)[1]
    codes = np.full(len(known), -1)
    codes[known] = key
    return Seen("", codes, [""] * (codes.max() + 1))


def distinct(columns: Iterable[Seen]) -> list[Seen]:
    """The columns, without any that only spells an earlier one differently."""
    kept: list[Seen] = []
    for column in columns:
        if not any(column.is_same_as(one) for one in kept):
            kept.append(column)
    return kept


@dataclass
class Choice:
    """The column that plays a role or, where none stands alone, the candidates with the likeliest first."""

    column: Seen | None = None
    candidates: list[Seen] = field(default_factory=list)
    is_given: bool = False  # by the user

    @classmethod
    def among(cls, strong: list[Seen], weak: Iterable[Seen] = ()) -> "Choice":
        """The one strong candidate, or an open choice if there are several or none."""
        if strong and all(one.is_same_as(strong[0]) for one in strong[1:]):
            return cls(strong[0])
        return cls(None, list(dict.fromkeys((*strong, *weak))))


def _read(raw: RawTable, name: str) -> Seen:
    cells = Cells(name, raw.column(name), raw, declared=True)
    cells.read()
    cells.read_not_available(False)
    cells.as_levels()
    return Seen(name, cells.codes, cells.levels, cells.raw.label, bool(cells.codes_of_labels))


def look(raw: RawTable, given: Sequence[str] = ()) -> list[Seen]:
    """The columns of a file that can be read and could have a role, each as levels.

    Raises `InputError` if one of the `given` columns cannot be read, or does not vary.
    """
    seen, most = [], max(_MOST_COLUMNS, _MOST_CELLS // max(len(raw.rows), _MOST_COLUMNS))
    for place, name in enumerate(raw.names):
        if name in given:
            seen.append(_read(raw, name))
            if len(seen[-1].levels) < 2:
                raise InputError(f"column '{name}' does not vary, so it compares nothing. Name another.")
        elif place < most or any(is_like(name, role) for role in _ROLES):
            with suppress(InputError):
                column = _read(raw, name)
                may_have_a_role = len(column.levels) > (0 if says_only(name, "people") else 1)
                if may_have_a_role and raw.names.count(name) == 1:
                    seen.append(column)
    return seen
