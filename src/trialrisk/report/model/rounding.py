"""The one rounding rule: halves round away from zero, once, from the full-precision value."""

import re
from decimal import ROUND_HALF_UP, Decimal
from math import floor, isinf, isnan, log10

from trialrisk.records.fits import ResultRow

NONE = "–"
RULE = (
    "Ratios are shown to two decimals, coefficients, standard errors and P values to three, and "
    "percentages to one, with more where needed to keep two significant digits. Halves round away from "
    "zero. results.csv holds full precision."
)
_HUGE, _TINY = 1e7, 1e-5  # beyond these sizes a number is written with an exponent
_NUMERICAL_ZERO = 1e-12  # anything smaller is floating-point error, with no digits worth keeping
_SMALL_PROPORTION = 0.001  # below 0.1%, a percentage keeps two significant digits
_SMALLEST_P = 0.001  # the least that three decimals can show


def fixed(value: float | None, decimals: int = 3, significant: int = 0) -> str:
    """Write a number to `decimals` places, or more if it needs them to keep `significant` digits.

    A missing value is a dash. A huge value, or a tiny one that must keep its digits, has an exponent.
    """
    if value is None or isnan(value):
        return NONE
    if isinf(value):
        return "∞" if value > 0 else "-∞"
    if abs(value) >= _HUGE or (significant and _NUMERICAL_ZERO < abs(value) < _TINY):
        return f"{value:.1e}"
    if significant and abs(value) > _NUMERICAL_ZERO:
        decimals = max(decimals, significant - 1 - floor(log10(abs(value))))
    # Twelve digits first, so that 2.675, which is stored as 2.67499…, counts as a half.
    rounded = Decimal(f"{value:.12g}").quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)
    return f"{rounded if rounded else abs(rounded):f}"  # never "-0.00"


def coefficient(value: float | None) -> str:
    """Write a coefficient or a standard error to three decimals and at least two significant digits."""
    return fixed(value, 3, 2)


def ratio(value: float | None) -> str:
    """Write a ratio to two decimals and at least two significant digits."""
    return fixed(value, 2, 2)


def percent(value: float | None) -> str:
    """Write a proportion as a percentage with no % sign, to one decimal or, if tiny, two digits."""
    return NONE if value is None else fixed(100 * value, 1, 2 if abs(value) < _SMALL_PROPORTION else 0)


def count(value: float | None) -> str:
    """Write a count as a whole number, with commas between the thousands."""
    return NONE if value is None else f"{round(value):,}"


def p_value(value: float | None) -> str:
    """Write a P value to three decimals, or as "<0.001"."""
    return f"<{_SMALLEST_P}" if value is not None and value < _SMALLEST_P else fixed(value)


def share(part: float, whole: float) -> str:
    """Write a count with its percentage of the whole, as in "12 (4.0%)", or alone if the whole is zero."""
    return f"{count(part)} ({percent(part / whole)}%)" if whole else count(part)


def level(confidence: float) -> str:
    """Write a confidence level as a percentage, as in "95%"."""
    return f"{confidence * 100:g}%"


def natural(measure: str, value: float) -> str:
    """Write a value on the scale that its measure is read on: a ratio as it is, any other as a percentage."""
    return ratio(value) if measure.endswith("_ratio") else percent(value)


def limits(row: ResultRow, unit: str = "") -> str:
    """Write a row's confidence limits as "low to high", each followed by the unit."""
    return " to ".join(natural(row.measure, limit) + unit for limit in (row.conf_low, row.conf_high))


def effect(row: ResultRow) -> str:
    """Write a row's estimate with any confidence limits, as in "0.80 (0.65 to 0.98)", or "Not estimable"."""
    if not row.estimable:
        return "Not estimable"
    return natural(row.measure, row.estimate) + ("" if isnan(row.conf_low) else f" ({limits(row)})")


def with_minus(cell: str) -> str:
    """Replace the hyphen of each negative number by a true minus sign."""
    return re.sub(r"(?<![\w])-(?=\d|∞)", "−", cell)
