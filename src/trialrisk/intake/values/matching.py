"""The one way in which a value in the plan finds its cells."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from trialrisk.intake.numbers import number, whole
from trialrisk.intake.raw import Array, tidy
from trialrisk.intake.values.numbered_labels import CODE, LABEL, refuse_either
from trialrisk.intake.values.sharing import Sharing
from trialrisk.messages import Message, say
from trialrisk.messages.privacy import WITHHELD, Quoted

EMPTY = ""
_LEADING_ZERO = re.compile(r"[-+]?0[0-9]")
_LARGEST_IN_32_BITS = 1e30  # a larger number is compared exactly, well short of overflow in 32 bits
_RELATIVE_TOLERANCE = 3e-8  # between a cell and the plan's number as 32 bits store it
# The search for a near value reads at most so many levels, names and characters, to stay fast.
_LEVELS_SEARCHED, _NAMES_SEARCHED, _CHARACTERS_SEARCHED = 20_000, 5000, 200
_SIMILARITIES = (0.9, 0.6, 0.3, 0)  # difflib's cutoffs, tried in turn
_CHARACTERS_SHOWN = 60  # of the nearest value, in a message


def same_number(cells: Array, typed: float) -> Array:
    """Which cells equal the plan's number, as typed or as 32 bits store it, like 99.9 in Stata."""
    if typed.is_integer() or abs(typed) > _LARGEST_IN_32_BITS:
        return cells == typed
    stored = float(np.float32(typed))
    return (cells == typed) | (np.abs(cells - stored) <= _RELATIVE_TOLERANCE * abs(stored))


@dataclass
class Matcher:
    """Finds the plan's values among a column's levels. `codes` and `labels` go by level."""

    levels: list[str]
    codes: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    empty: list[str] = field(default_factory=list)  # the levels that stand for an empty cell
    decimal: str | None = None
    of_names: bool = False  # ids, arms and visits: 1.1 and 1.10 are two of them
    sharing: Sharing | None = None  # without it, a report shows no value
    column: str = ""
    all_labels: dict[str, str] = field(default_factory=dict)  # by code, whether or not a row has it
    side: str | None = None  # that the plan's `recode` reads the whole column by: codes or labels

    @cached_property
    def _by_code(self) -> dict[str, list[str]]:
        index = defaultdict(list)
        for level in self.levels:
            index[whole(self.codes.get(level, level)).casefold()].append(level)
        return index

    @cached_property
    def _by_label(self) -> dict[str, list[str]]:
        index = defaultdict(list)
        for level in self.levels:
            names = {self.labels.get(level), level if level in self.codes else None}
            for name in {whole(name).casefold() for name in names if name}:
                index[name].append(level)
        return index

    def _number(self, text: str, marks: str) -> float:
        if _LEADING_ZERO.match(text):
            return np.nan
        return next((value for mark in marks if (value := number(text, mark)) is not None), np.nan)

    @cached_property
    def _numbers(self) -> Array:
        return np.array(
            [self._number(self.codes.get(level, level), self.decimal or ".,") for level in self.levels]
        )

    def _as_typed(self, found: list[str], typed: str) -> list[str]:
        """The found levels that have the plan's own letter case, or all of them if none has."""
        return [level for level in found if typed in map(whole, self._names(level))] or found

    def _names(self, level: str) -> list[str]:
        return [level, self.codes.get(level, level), self.labels.get(level, level)]

    def by_code_and_label(self, typed: str, every_spelling: bool) -> tuple[list[str], list[str]]:
        """The levels that have the typed value as their code, and any others that have it as a label."""
        typed = whole(tidy(typed))
        if typed == EMPTY:
            return self.empty, []
        coded, labelled = (index.get(typed.casefold(), []) for index in (self._by_code, self._by_label))
        exact_first = self.of_names and not every_spelling
        value = np.nan if exact_first and (coded or labelled) else self._number(typed, ".,")
        if value == value:
            equal = [self.levels[place] for place in np.flatnonzero(same_number(self._numbers, value))]
            coded = list(dict.fromkeys(coded + equal))
        if exact_first:
            coded, labelled = self._as_typed(coded, typed), self._as_typed(labelled, typed)
        return coded, [level for level in labelled if level not in coded]

    def refuse_doubt(self, typed: str) -> None:
        """Raise `CodeOrLabel` if a number in the plan is one value's code and another's label."""
        if self.all_labels:
            codes = [self.codes.get(level, level) for level in self.levels]
            refuse_either(self.column, tidy(typed), self.all_labels, codes)

    def find(self, typed: str, every_spelling: bool = False) -> list[str]:
        """The levels that a value in the plan stands for, by their code or else by their label.

        Among names an exact spelling wins, unless `every_spelling`. Raises `CodeOrLabel` for a number that
        is both a code and the label of another.
        """
        self.refuse_doubt(typed)
        return self._found(typed, every_spelling)

    def _found(self, typed: str, every_spelling: bool = False) -> list[str]:
        if self.side and typed in (CODE, LABEL):  # these words of `recode` stand for every level
            return self.levels
        coded, labelled = self.by_code_and_label(typed, every_spelling)
        return coded or labelled

    def shows(self, typed: str) -> bool:
        """Whether a report may show this value of the plan, by the levels that it stands for."""
        if self.side and typed in (CODE, LABEL):
            return True
        if not self.sharing:
            return False
        return all(self.sharing.shows(typed, level) for level in self._found(typed) or [typed])

    def nearest(self, typed: str) -> tuple[float, str]:
        """How near the column's nearest value is to the typed one, from 0 to 1, and that value."""
        names = list(
            dict.fromkeys(name for level in self.levels[:_LEVELS_SEARCHED] for name in self._names(level))
        )
        value = self._number(tidy(typed), ".,")
        if value == value and np.isfinite(self._numbers).any():
            gaps = np.abs(self._numbers - value)
            level = self.levels[int(np.nanargmin(gaps))]
            return 1 / (1 + np.nanmin(gaps)), self.codes.get(level, level)
        folded = {name.casefold(): name for name in names[:_NAMES_SEARCHED]}
        for cutoff in _SIMILARITIES:
            if close := get_close_matches(typed.casefold()[:_CHARACTERS_SEARCHED], folded, 1, cutoff):
                return cutoff, folded[close[0]]
        return -1, ""


def shows(typed: str, matchers: list[Matcher]) -> bool:
    """Whether a report may show a value of the plan, by the first reading of its column that holds it."""
    return next((one for one in matchers if one._found(typed)), matchers[0]).shows(typed)


def no_match(key: str, typed: str, columns: str, matchers: list[Matcher]) -> Message:
    """The warning that a value under this key touches no cell of these columns, with the nearest one."""
    words = repr(typed) if typed else "an empty value"
    value = Quoted(words, lambda: words if any(one.shows(typed) for one in matchers) else WITHHELD)
    found = [(matcher.nearest(typed), matcher) for matcher in matchers]
    (_, nearest), its_own = max(found, key=lambda pair: pair[0], default=((0, ""), Matcher([])))
    if not (nearest and typed):
        return say("no-match", key=key, value=value, columns=columns)
    near = f"'{nearest[:_CHARACTERS_SHOWN]}'"
    quoted = Quoted(near, lambda: near if its_own.shows(nearest) else "withheld")
    return say("near-match", key=key, value=value, columns=columns, nearest=quoted)
