"""Text to numbers, with either decimal mark."""

import re
from math import isfinite


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("−", "-", ", '’"), ",": str.maketrans("−,", "-.", ". '’")}
_WHOLE = re.compile(r"(-?[0-9]+)[.,]0{1,2}|(-?[0-9]+)\.0+")
# A number with a unit or a sign beside it, or a date.
NEARLY_A_NUMBER = re.compile(r"[^\w]{0,2} ?[0-9][-0-9.,:/ T]*[^0-9]{0,8}")


def number(text: str, mark: str = ".") -> float | None:
    """The finite number that a text spells with this decimal mark, or None. Thousands may be grouped."""
    if not _PATTERNS[mark].fullmatch(text):
        return None
    value = float(text.translate(_PLAIN[mark]))
    return value if isfinite(value) else None


def is_number(text: str) -> bool:
    """Whether a text spells a number, with either decimal mark."""
    return number(text) is not None or number(text, ",") is not None


def whole(text: str) -> str:
    """A whole number without its decimal zeros: '1.0' gives '1', while '01' and '1.10' stay as typed."""
    match = _WHOLE.fullmatch(text) if text[-1:] == "0" else None
    return match[1] or match[2] if match else text
