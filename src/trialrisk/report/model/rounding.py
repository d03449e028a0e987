"""The one rounding rule: halves round away from zero, once, from the full-precision value."""

import re
from decimal import ROUND_HALF_UP, Decimal
from math import floor, isinf, isnan, log10

from trialrisk.records.fits import ResultRow

NONE = "–"
RULE = (
    "Ratios are shown to two decimals, coefficients, standard errors and P values to three, and "
    "percentages to one, with more where needed to keep two significant digits, to tell an estimate "
    "from its limits, or to show that an interval excludes no effect. Halves round away from zero. "
    "results.csv holds full precision."
)
_HUGE, _TINY = 1e7, 1e-5  # beyond these sizes a number is written with an exponent
_NUMERICAL_ZERO = 1e-12  # anything smaller is floating-point error, with no digits worth keeping
_SMALL_PROPORTION = 0.001  # below 0.1%, a percentage keeps two significant digits
_SMALLEST_P = 0.001  # the least that three decimals can show
_MOST_FURTHER_DECIMALS = 4  # that an estimate and its limits may take, to be told apart
_NARROW = 0.01  # differences within one percentage point of each other take a second decimal
_NO_EFFECT = {"risk_ratio": 1, "odds_ratio": 1, "risk_difference": 0, "attributable_risk": 0}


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


def natural(measure: str, value: float, further: int = 0) -> str:
    """Write a ratio as it is, and any other measure as a percentage, with `further` decimals than usual."""
    if measure.endswith("_ratio"):
        return fixed(value, 2 + further, 2)
    return fixed(100 * value, 1 + further, 2 if abs(value) < _SMALL_PROPORTION else 0)


def further_decimals(measure: str, *values: float) -> int:
    """The further decimals that tell these values apart, and from no effect if all lie to one side."""
    distinct = {round(value, 12) for value in values if not isnan(value)}
    null = _NO_EFFECT.get(measure)
    if null is not None and len(distinct) > 1 and not min(distinct) <= null <= max(distinct):
        distinct.add(null)
    is_narrow = measure == "risk_difference" and len(distinct) > 1 and max(distinct) - min(distinct) < _NARROW
    for further in range(1 if is_narrow else 0, _MOST_FURTHER_DECIMALS):
        if len({float(natural(measure, value, further).replace("∞", "inf")) for value in distinct}) == len(
            distinct
        ):
            return further
    return _MOST_FURTHER_DECIMALS


def _further(row: ResultRow) -> int:
    return further_decimals(row.measure, row.estimate, row.conf_low, row.conf_high)


def estimate(row: ResultRow) -> str:
    """Write a row's estimate, with as many decimals as its limits have."""
    return natural(row.measure, row.estimate, _further(row))


def limits(row: ResultRow, unit: str = "") -> str:
    """Write a row's confidence limits as "low to high", each followed by the unit."""
    return " to ".join(
        natural(row.measure, limit, _further(row)) + unit for limit in (row.conf_low, row.conf_high)
    )


def effect(row: ResultRow) -> str:
    """Write a row's estimate with any confidence limits, as in "0.80 (0.65 to 0.98)", or "Not estimable"."""
    if not row.estimable:
        return "Not estimable"
    return estimate(row) + ("" if isnan(row.conf_low) else f" ({limits(row)})")


def with_minus(cell: str) -> str:
    """Replace the hyphen of each negative number by a true minus sign."""
    return re.sub(r"(?<![\w])-(?=\d|∞)", "−", cell)
