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


def fixed(value: float | None, decimals: int = 3, significant: int = 0) -> str:
    if value is None or isnan(value):
        return NONE
    if isinf(value):
        return "∞" if value > 0 else "-∞"
    if abs(value) >= 1e7 or (significant and 1e-12 < abs(value) < 1e-5):
        return f"{value:.1e}"
    if significant and abs(value) > 1e-12:
        decimals = max(decimals, significant - 1 - floor(log10(abs(value))))
    rounded = Decimal(f"{value:.12g}").quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)
    return f"{rounded if rounded else abs(rounded):f}"


def coefficient(value: float | None) -> str:
    return fixed(value, 3, 2)


def ratio(value: float | None) -> str:
    return fixed(value, 2, 2)


def percent(value: float | None) -> str:
    return NONE if value is None else fixed(100 * value, 1, 2 if abs(value) < 0.001 else 0)


def count(value: float | None) -> str:
    return NONE if value is None else f"{round(value):,}"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else fixed(value)


def share(part: float, whole: float) -> str:
    return f"{count(part)} ({percent(part / whole)}%)" if whole else count(part)


def level(confidence: float) -> str:
    return f"{confidence * 100:g}%"


def natural(measure: str, value: float) -> str:
    """On the scale that the measure is read on."""
    return ratio(value) if measure.endswith("_ratio") else percent(value)


def limits(row: ResultRow, unit: str = "") -> str:
    return " to ".join(natural(row.measure, limit) + unit for limit in (row.conf_low, row.conf_high))


def effect(row: ResultRow) -> str:
    if not row.estimable:
        return "Not estimable"
    return natural(row.measure, row.estimate) + ("" if isnan(row.conf_low) else f" ({limits(row)})")


def with_minus(cell: str) -> str:
    return re.sub(r"(?<![\w])-(?=\d|∞)", "−", cell)
