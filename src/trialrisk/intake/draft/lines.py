"""The lines of a drafted plan. A value from the data is written only if a report could show it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass

from trialrisk.intake.draft.columns import Choice, Seen
from trialrisk.intake.values.sharing import FEW_LEVELS, People, Sharing

_MOST_CANDIDATES = 10
_LEVELS_SHOWN = 4  # of a candidate
_LONGEST_LABEL = 70  # characters


def _printable(text: str) -> str:
    return " ".join("".join(mark if mark.isprintable() else " " for mark in text).split())


def quoted(text: str) -> str:
    """A text as YAML, in quotes if it needs them."""
    is_plain = re.fullmatch(r"\w[\w./-]*", text) and text != "null"
    return text if is_plain else json.dumps(text, ensure_ascii=not text.isprintable())


def as_list(texts: Sequence[str]) -> str:
    """Some texts as a YAML list on one line."""
    return f"[{', '.join(map(quoted, texts))}]"


def line(key: str, value: str, comment: str) -> str:
    """A key of the study, with its value and a comment."""
    return f"    {f'{key}: {value}':<34} # {_printable(comment)}"


def open_line(key: str, what: str, value: str = "?") -> str:
    """A line for a key that the user must choose. It is a comment, so a required key stops the plan."""
    return line(f"# {key}", value, f"CHOOSE {what}")


@dataclass
class Writer:
    """Writes the lines that describe a column. `people` tells how many people share a value."""

    people: People

    def _sharing(self, column: Seen) -> Sharing:
        return Sharing(column.name, column.codes, column.levels, lambda: self.people)

    def shows(self, column: Seen, level: str) -> bool:
        """Whether a level of a column may be written in the plan."""
        return self._sharing(column).shows(level)

    def values(self, column: Seen, most: int = FEW_LEVELS) -> str:
        """A column's levels in words, or only their number where there are many."""
        if len(column.levels) > FEW_LEVELS:
            return f"{len(column.levels):,} values"
        return self._sharing(column).listing(column.levels, most)

    def about(self, column: Seen) -> str:
        """A column's label, if it has one, and what it holds."""
        label = _printable(column.label)
        label = label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}…"
        return "; ".join(filter(None, (label, self.values(column, _LEVELS_SHOWN))))

    def candidates(self, columns: Sequence[Seen]) -> list[str]:
        """A comment for each of the likeliest columns."""
        return [
            f"    #   {quoted(column.name):<30} {_printable(self.about(column))}"
            for column in columns[:_MOST_CANDIDATES]
        ]

    def role(self, key: str, choice: Choice, what: str, is_required: bool = False) -> list[str]:
        """The line of a role that has its column, or else of an open one with its candidates."""
        if column := choice.column:
            mark = "as you named it" if choice.is_given else f"GUESS: {what}"
            return [line(key, quoted(column.name), f"{mark} ({self.about(column)})")]
        if choice.candidates:
            return [open_line(key, f"{what}. The likeliest are:"), *self.candidates(choice.candidates)]
        return [open_line(key, what)] if is_required else []
