"""The wording of what an analysis says about missing outcomes."""

_ENDING = (
    "Follow-up seems to end with {outcome}, as it does with death: of {due:#participant} who had one before "
    "their last visit or period, {seen:,} had any outcome known after it. "
)
_CARRY_FORWARD = (
    "For the risk by each visit, repeat that outcome in the person's later rows, and impute what is still "
    "missing. For the risk at each visit among those still followed, set 'impute: none'."
)
_ACTUAL_DAYS = (
    "'{column}' has {count:,} values and nobody has more than {held:,} of them, so they look like the actual "
    "days or dates of visits, and everyone would count as missing the days of the others. Set 'time' to a "
    "column of the scheduled visits. 'derive' can make one from the study day and the protocol's windows, as "
    "in {{visit: CASE WHEN day <= 0 THEN 0 WHEN day <= 42 THEN 4 WHEN day <= 70 THEN 8 ELSE 12 END}}. Then "
    "'pre_treatment: [0]' sets any baseline aside, and 'records' chooses where a window holds two rows. "
)
_GROUP_LACKS = (
    "those whose '{factor}' is {group} have next to no row at {visits}, and would count as missing there. "
)
_SHARED_VISITS = "If they were not due, keep the visits that everyone shares with 'where'"
WARNINGS = {
    "actual-days": _ACTUAL_DAYS + "If everyone was due on every one of these days, list them in 'visits'.",
    "actual-days-listed": _ACTUAL_DAYS + "List only the scheduled visits in 'visits'.",
    "alternative-visits": "next to nobody has both {visit} and {rival} in '{column}', so people would count "
    "as missing a visit that they were not due at. If these are one visit, on two days or by two names, give "
    "each visit one name with 'recode' or 'derive', or set 'time' to a column of the scheduled visits. If "
    "one is only for those who leave early, or for some cohorts, leave it out with 'where'.",
    "extra-visit": "by the name, nobody was due at {visits} ({rows}), yet everyone else would count as "
    "missing there. Set where: {{{column}: {{not: [{listed}]}}}}, and list only the other visits in any "
    "'visits'. If it was scheduled for everyone, give it another name with 'recode'.",
    "visits-named-by-arm": "each arm has its own names for the visits, so everyone would count as missing "
    "those of the other arms. Set recode: {{{column}: {recode}}}, and use the new names in any 'visits'.",
    "visits-of-one-arm": _GROUP_LACKS + "If the arms have their own names for the same visits, give each "
    "visit one name with 'recode'. " + _SHARED_VISITS + ". If they were due, add their rows with an empty "
    "outcome.",
    "visits-of-one-stratum": _GROUP_LACKS + _SHARED_VISITS + ", or analyse each schedule as a study of its "
    "own. If they were due, list all the 'visits'.",
    "picked-elsewhere": "'where' picks by '{column}', and {people:#participant} with no record there had one "
    "at {rival}, yet would count as missing. If that is the same visit, on another day or by another name, "
    "add it to 'where', or give it the same name with 'recode' or 'derive'. If it is another, have 'where' "
    "list the visits to leave out, under 'not', or give it a range.",
    "picked-not-due": "'where' picks by '{column}', and those whose '{factor}' is {group} have next to no "
    "row there, yet would count as missing. If they have that visit by another name, add it to 'where'. If "
    "they were not due, pick a visit that everyone shares, or add {{{factor}: {{not: [{group}]}}}} to "
    "'where'. If they were due, add their rows with an empty outcome.",
    "group-never-seen": "Those whose '{factor}' is {when} have next to no known outcome at {within}, and "
    "this analysis takes them to have missed it. " + _SHARED_VISITS + ".",
    "no-extreme-cases": "The missing outcomes were not filled in, since it is not known who was due at which "
    "visit.",
    "too-many-to-fill": "The missing outcomes were not filled in, since a row for everyone at every visit "
    "would make {rows:,} rows, and the data has {count:,}.",
    "day-or-month-first": "{column}: the dates could have the day or the month first, and the order of the "
    "{key} depends on which. List them in the order of time in '{key}'.",
    "periods-not-imputed": "There is no row for {periods:#period} of participants, and those are not "
    "imputed. Where an outcome was due, add a row with its arm and an empty outcome.",
    "nothing-observed": "No outcome of {arm:term} is known{when}, so there is nothing to impute from.",
    "no-reference-outcome": "No outcome of {arm:term} is known{when}, so 'impute: reference' has nothing to "
    "copy there. Use 'impute: multiple' with a 'shift'.",
    "reference-changes-arm": "People move into or out of the reference arm, so there is no course under that "
    "arm for 'impute: reference' to copy. Use 'impute: multiple' with a 'shift'.",
    "subgroup-unseen": "No outcome of {arm:term} is known{when}, so those are drawn from the other "
    "subgroups' outcomes. Group the levels of 'by', or leave those rows out with 'where'.",
    "unlike-any-known": "For {rows:#missing outcome}, the arm that they are drawn from has no known outcome "
    "in the same stratum, or with such covariates. They get about that arm's average risk. Group those "
    "levels, or leave the term out of 'auxiliary'.",
    "ending-unlearnt": _ENDING + "So there is nothing to impute the later outcomes from. " + _CARRY_FORWARD,
    "ending-drawn": _ENDING + "The rest are drawn from those few. " + _CARRY_FORWARD,
    "ending-undone": _ENDING + "'impute' gives them the opposite outcome from then on. " + _CARRY_FORWARD,
    "period-not-known": "'{column}' is not known for {rows:#missed visit}, and those are not imputed. Add a "
    "row with its period and an empty outcome for each.",
    "history-not-used": "Participants have several outcomes with no visit or period to tell them apart, so a "
    "missing one is drawn without the person's others. Give each a row, and name their order in 'time'.",
    "auxiliary-gaps": "The imputation model takes the gaps in {columns:quoted} as a value of their own.",
    "auxiliary-unknown": "'{column}' is not known for most of the missing outcomes, so it cannot predict "
    "them. Leave it out of 'auxiliary'.",
    "no-errors-to-pool": "Some imputations give no standard error, so they cannot be pooled.",
}  # fmt: skip
REMARKS = {
    "filled": "Counted {rows:#missing outcome} as {outcome}.",
    "pooled": "Pooled over {imputations} imputations of {rows:#missing outcome}. The fraction of missing "
    "information is {fraction:.2f}, and the coefficient's Monte Carlo error {error:.2g}.",
    "nothing-missing": "No row of the analysis lacks its outcome, so 'impute' has no effect.",
}
