"""A figure as a paper printed it. The digits typed are its precision."""

import re
from decimal import Decimal
from math import inf, isinf, isnan
from typing import NamedTuple

_FIGURE = re.compile(r"([<>≤≥]?)=?(-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)(%?)")
_INFINITE = re.compile(r"∞|inf(inity)?", re.IGNORECASE)  # the upper limit of a ratio with an empty cell
_AS_TYPESET = str.maketrans({"−": "-", "–": "-", "·": ".", ",": ".", " ": None})
_FLOAT_SLACK = 1e-9  # in last digits, so that an exact half agrees whichever way it was rounded
_LONGEST_QUOTE = 30  # characters of a faulty figure in a message


class Printed(NamedTuple):
    """A printed number, the size of its last digit, and any sign such as '<' that makes it a bound."""

    value: float
    step: float  # of its last digit
    bound: str = ""

    @classmethod
    def of(cls, text: str) -> "Printed":
        """Read a figure such as '0.54', '9.2%' or '<0.001', or raise a `ValueError`."""
        if _INFINITE.fullmatch(text.strip()):
            return cls(inf, 1)
        found = _FIGURE.fullmatch(text.translate(_AS_TYPESET))
        if not found:
            raise ValueError(
                f"'{text[:_LONGEST_QUOTE]}' is not a printed figure, such as 0.54, 9.2% or <0.001."
            )
        number = Decimal(found[2]).scaleb(-2 if found[3] else 0)
        return cls(float(number), 10.0 ** int(number.as_tuple().exponent), found[1])

    def distance(self, ours: float) -> float:
        """How far `ours` is from the figure, in last digits beyond rounding: 0 where they agree."""
        if isnan(ours):
            return inf
        if isinf(self.value):
            return 0 if ours == self.value else inf
        if self.bound:
            above = (ours - self.value) / self.step
            return max(above if self.bound in "<≤" else -above, 0)
        return max(abs(ours - self.value) / self.step - 0.5 - _FLOAT_SLACK, 0)

    def is_one_off(self, ours: float) -> bool:
        """Whether `ours`, once rounded, differs from the figure by one in its last digit."""
        return not self.bound and 0 < self.distance(ours) <= 1

    def is_cut_from(self, ours: float) -> bool:
        """Whether `ours` gives the figure only when its further digits are cut off, and not rounded."""
        return (
            self.is_one_off(ours) and ours * self.value >= 0 and 0 < abs(ours) - abs(self.value) < self.step
        )

    @property
    def digits(self) -> int:
        """The number of significant digits. A bound has none, since many values satisfy it."""
        if self.bound or isinf(self.value) or not self.value:
            return 0
        return len(str(round(abs(self.value) / self.step)))
