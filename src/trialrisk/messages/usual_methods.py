"""The wording of what the methods for tables, the linear model, compliers and Kaplan-Meier risks say."""

WARNINGS = {
    "baseline-out-of-range": "The fitted baseline risk lies outside 0 to 1, so it is not shown.",
}
REMARKS: dict[str, str] = {}
