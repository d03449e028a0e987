"""A figure as a paper printed it. The digits typed are its precision."""

import re
from decimal import Decimal
from math import inf, isnan
from typing import NamedTuple

_FIGURE = re.compile(r"([<>≤≥]?)=?(-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)(%?)")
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
        if self.bound:
            above = (ours - self.value) / self.step
            return max(above if self.bound in "<≤" else -above, 0)
        return max(abs(ours - self.value) / self.step - 0.5 - _FLOAT_SLACK, 0)
