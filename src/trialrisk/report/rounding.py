"""The one rounding rule: halves round away from zero, once, from the full-precision value."""

from decimal import ROUND_HALF_UP, Decimal
from math import floor, log10

from trialrisk.files import Json

NONE = "–"
RULE = (
    "Ratios are shown to two decimals, coefficients, standard errors and P values to three, and "
    "percentages to one, with more where needed to keep two significant digits. Halves round away from "
    "zero. results.csv holds full precision."
)


def fixed(value: float | None, decimals: int = 3, significant: int = 0) -> str:
    if value is None:
        return NONE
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


def natural(row: Json, key: str) -> str:
    """On the scale that the measure is read on."""
    return ratio(row[key]) if row["measure"].endswith("_ratio") else percent(row[key])


def limits(row: Json) -> str:
    return NONE if row["conf_low"] is None else f"{natural(row, 'conf_low')} to {natural(row, 'conf_high')}"


def effect(row: Json) -> str:
    if row["status"] == "not_estimable":
        return "Not estimable"
    return natural(row, "estimate") + ("" if row["conf_low"] is None else f" ({limits(row)})")
