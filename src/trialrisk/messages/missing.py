"""The wording of what an analysis says about missing outcomes."""

_ENDING = (
    "Follow-up seems to end with {outcome}, as it does with death: of {due:#participant} who had one before "
    "their last visit or period, {seen:,} had any outcome known after it. "
)
_CARRY_FORWARD = (
    "For the risk by each visit, repeat that outcome in the person's later rows, and impute what is still "
    "missing. For the risk at each visit among those still followed, set 'impute: none'."
)
WARNINGS = {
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
