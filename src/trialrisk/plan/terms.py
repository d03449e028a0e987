"""The small language of model terms. It is parsed, never evaluated, so a plan cannot run code."""

import re
from collections.abc import Callable, Iterable
from itertools import combinations
from typing import NamedTuple

from trialrisk.errors import InputError, suggest

PLAIN = ("log", "log2", "log10", "sqrt", "center", "scale", "C")
SIZED = {"poly": (1, 10), "bs": (3, 20), "power": (2, 10)}  # the least and greatest size of each
PREVIOUS_OUTCOME = "previous_outcome"
PRE_TREATMENT_OUTCOME = "pre_treatment_outcome"

_CALL = re.compile(r"(\w+)\((.+?)(?:,\s*(?:(?:df|degree)\s*=\s*)?(\d{1,3}))?\s*\)")
_POWER = re.compile(r"(?:I\((.+?)\s*(?:\*\*|\^)\s*(\d)\)|(.+?)\s*(?:\*\*|\^)\s*(\d))")
_OPEN_CALL = re.compile(r"\b(?:bs|poly)\([^()]*$")
_SIZE = re.compile(r"(?:\w+\s*=\s*)?\d+\s*\)")
_PIECE = re.compile(r"`[^`]*`|\*\*|.", re.DOTALL)
_MOST_FACTORS = 4  # columns in one interaction
_LONGEST_TERM = 1000  # characters that are parsed
_LONGEST_QUOTE = 80  # characters of an unknown column in a message


class Factor(NamedTuple):
    """One column in a term, with any transform and its size (a degree, a power or a spline's df)."""

    column: str
    transform: str = ""
    size: int = 0

    def __str__(self) -> str:
        if self.transform == "power":
            return f"{self.column}^{self.size}"
        if self.transform in ("", "C"):
            return self.column
        return f"{self.transform}({self.column})"


Term = tuple[Factor, ...]


class Parser:
    """Reads model terms. `find` gives a column's own name or None, and `columns` is for suggestions."""

    def __init__(self, find: Callable[[str], str | None], columns: Iterable[str]) -> None:
        self.find = find
        self.columns = columns

    def terms(self, texts: Iterable[str]) -> list[Term]:
        """The distinct terms that these texts stand for, with `a*b` expanded to a, b and a:b."""
        found = {frozenset(term): term for text in texts for term in self._expand(text)}
        return list(found.values())

    def _expand(self, text: str) -> list[Term]:
        if name := self.find(text):
            return [(Factor(name),)]
        crossed = [tuple(map(self._factor, _split(part, ":"))) for part in _split(text, "*")]
        if sum(map(len, crossed)) > _MOST_FACTORS:
            raise InputError(f"'{text}' joins more than {_MOST_FACTORS} columns. Use a simpler term.")
        subsets = (parts for count in range(len(crossed)) for parts in combinations(crossed, count + 1))
        return [tuple(dict.fromkeys(factor for part in parts for factor in part)) for parts in subsets]

    def _factor(self, text: str) -> Factor:
        if name := self.find(text.strip("`")):
            return Factor(name)
        if power := _POWER.fullmatch(text):
            transform, column, size = "power", power[1] or power[3], power[2] or power[4]
        elif call := _CALL.fullmatch(text):
            transform, column, size = call.groups()
        else:
            return Factor(self.column(text))
        if transform not in PLAIN and transform not in SIZED:
            raise InputError(
                f"'{transform}' is not a listed transform. {suggest(transform, [*PLAIN, *SIZED])}"
            )
        low, high = SIZED.get(transform, (0, 0))
        if not low <= int(size or 0) <= high:
            need = f"a size from {low} to {high}, as in bs(age, df=4)" if high else "only a column"
            raise InputError(f"in '{text}', {transform} takes {need}.")
        return Factor(self.column(column), transform, int(size or 0))

    def column(self, text: str) -> str:
        """The data's own name for this column, or an `InputError` with a suggestion."""
        name = self.find(text.strip().strip("`"))
        if name is None and text.strip().strip("`").casefold() == PRE_TREATMENT_OUTCOME:
            raise InputError(
                f"'{PRE_TREATMENT_OUTCOME}' needs 'pre_treatment' to list the visits or periods before "
                "randomisation, as in pre_treatment: [Baseline]. If a column holds that outcome, name the "
                "column instead."
            )
        if name is None:
            hint = (
                "List terms one by one, as in [age, sex]." if " + " in text else suggest(text, self.columns)
            )
            raise InputError(f"there is no column '{text[:_LONGEST_QUOTE]}'. {hint}")
        return name


def centred(terms: list[Term], name: str) -> list[Term]:
    """The terms with this column centred, if they hold all the lower ones that keep the model the same."""
    plain, present = Factor(name), {frozenset(term) for term in (*terms, ())}
    if any(frozenset(term) - {plain} not in present for term in terms if plain in term):
        return terms
    powers = [term for term in terms if any(f.column == name and f.transform == "power" for f in term)]
    if powers:
        ladder = [(plain,), *((Factor(name, "power", size),) for size in range(2, len(powers) + 2))]
        if not present.issuperset(map(frozenset, ladder)):
            return terms
        terms = [term for term in terms if term not in powers]
        if not any(plain in term and len(term) > 1 for term in terms):
            return [(Factor(name, "poly", len(ladder)),) if term == (plain,) else term for term in terms]
        terms.append((Factor(name, "poly", len(ladder)),))
    return [tuple(Factor(name, "center") if factor == plain else factor for factor in term) for term in terms]


def rejoin(texts: tuple[str, ...]) -> tuple[str, ...]:
    """Join the halves of a term such as bs(age, df=3), which a YAML list splits at its comma."""
    joined: list[str] = []
    for text in texts:
        if joined and _OPEN_CALL.search(joined[-1]) and _SIZE.match(text):
            joined[-1] += f", {text}"
        else:
            joined.append(text)
    return tuple(joined)


def _split(text: str, separator: str) -> list[str]:
    """Split the text at each separator that is outside brackets and backticks."""
    parts, depth = [""], 0
    for piece in _PIECE.findall(text[:_LONGEST_TERM]):
        depth += (piece == "(") - (piece == ")")
        if piece == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]
