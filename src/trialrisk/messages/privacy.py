"""What of a message may go into a report. A text is withheld unless it is known to quote no participant."""

from collections.abc import Callable
from typing import Any, Self

WITHHELD = "(withheld)"
# The fields that never hold a cell. A text in any other field is withheld, unless it is `Quoted`.
PLAIN_FIELDS = frozenset((
    # The names of columns, sheets and parts of the plan
    "analysis", "by", "column", "columns", "factor", "ids", "key", "keys", "name", "period", "place", "typed",
    # Model terms and their levels, which have stand-ins once a step has loaded the table
    "arm", "arms", "by_arm", "groups", "others", "term", "terms", "when", "within",
    # Our own words, and those of a library about a file that holds no record
    "between", "codes", "encoding", "error", "habit", "hint", "implied", "law", "measure", "method",
    "methods", "noun", "only_as", "other", "outcome", "outcomes", "reason", "reasons", "remedy", "rule",
    "separator", "side", "size", "suffix", "unit", "were",
    # Counts, row numbers and estimates
    "after", "asked", "average", "before", "count", "degree", "estimates", "exchangeable", "failed", "held",
    "imputations", "independence", "mirrored", "p_value", "replicates", "risk", "row", "rows", "strata",
    "unused", "used", "df",
))  # fmt: skip


class Quoted(str):
    """A text that quotes cells, with the form of it that a report may hold.

    `public` is that form, or a function that gives it. The function is called only if the text is stored,
    so a fit in Python never pays for it.
    """

    _public: str | Callable[[], str]

    def __new__(cls, text: str, public: str | Callable[[], str] = WITHHELD) -> Self:
        """The text, which is wholly withheld unless `public` says otherwise."""
        quoted = super().__new__(cls, text)
        quoted._public = public
        return quoted

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Quoted, (str(self), self.stored())

    def stored(self) -> str:
        """The text as a report or an archive without data may hold it."""
        if not isinstance(self._public, str):
            self._public = self._public()
        return str(self._public)


def public_form(value: Any, is_plain: bool) -> Any:
    """The value of a field as a report may hold it. `is_plain` says that the field is known to be safe."""
    if isinstance(value, Quoted):
        return value.stored()
    if isinstance(value, str):
        return value if is_plain else WITHHELD
    if isinstance(value, list | tuple):
        return [public_form(item, is_plain) for item in value]
    if isinstance(value, dict):  # of counts, which add up where their names are withheld
        counts: dict[str, int] = {}
        for name, count in value.items():
            shown = public_form(name, is_plain)
            counts[shown] = counts.get(shown, 0) + count
        return counts
    return value
