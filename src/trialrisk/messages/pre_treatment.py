"""The wording of messages about visits and periods before randomisation."""

_AS_TREATED = (
    "Those rows are analysed as if under treatment, which pulls the estimate towards no effect if they were "
    "not."
)

WARNINGS: dict[str, str] = {
    "pre-treatment-unstated": "'{column}' seems to start before randomisation, at {visits}: {reason}. "
    + _AS_TREATED + " If they came before treatment, set \"pre_treatment: [{visits}]\". If not, set "
    "\"pre_treatment: []\".",
    "pre-treatment-unlisted": "'pre_treatment' does not list {visits} of '{column}', which by name came "
    "before randomisation. " + _AS_TREATED + " If they came before treatment, list them too. If not, use "
    "'recode' to give another name.",
    "baseline-as-outcome": "records: by '{column}', the outcome of {people:#participant} is that of a record "
    "from before randomisation. To leave such records out, set where: {{{column}: {condition}}}. If they "
    'came after treatment began, set "pre_treatment: []".',
    "window-holds-baseline": "records: by '{column}', a level of '{factor}' mixes records from before "
    "randomisation with later ones, and the earlier give the outcome of {people:#participant}. Give them a "
    "level of their own, as with WHEN day <= 0 THEN 0 at the start of a CASE, and list it in "
    "'pre_treatment'. Or leave them out, with where: {{{column}: {condition}}}. If they came after treatment "
    'began, set "pre_treatment: []".',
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
