"""The wording of messages about visits and periods before randomisation."""

_COUNTS_AS_TREATED = (
    "It is analysed as if under treatment, which pulls the estimate towards no effect if it is not."
)

WARNINGS: dict[str, str] = {
    "pre-treatment-unstated": "In '{column}', {visits} looks like a {noun} before randomisation: {reason}. "
    + _COUNTS_AS_TREATED + " If it came before treatment, set \"pre_treatment: [{visits}]\". If not, set "
    "\"pre_treatment: []\".",
    "pre-treatment-unlisted": "In '{column}', {visits} is named as a {noun} before randomisation, but "
    "'pre_treatment' does not list it. " + _COUNTS_AS_TREATED + " If it came before treatment, add it to "
    "'pre_treatment'. If not, give it another name with 'recode'.",
    "clusters-only-before": "pre_treatment: {count:,} of the {unit}s had no row after treatment began. The "
    "analysis and its counts leave them out, so report them as lost to follow-up.",
}  # fmt: skip
REMARKS: dict[str, str] = {
    "before-treatment": "'pre_treatment' took {visits} of '{column}' out of the outcomes, and left out "
    "{count:#row}.",
    "only-before-treatment": "Kept {count:#participant} with no row after treatment began in the population, "
    "with a missing outcome.",
    "pre-treatment-term": "pre_treatment_outcome is each {unit}'s share of events before treatment.",
}  # fmt: skip
