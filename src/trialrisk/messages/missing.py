"""The wording of what an analysis says about missing outcomes."""

WORDING = {
    "filled": "Counted {rows:#missing outcome} as {outcome}.",
    "pooled": "Pooled over {imputations} imputations of {rows:#missing outcome}. The fraction of missing "
    "information is {fraction:.2f}, and the coefficient's Monte Carlo error {error:.2g}.",
    "nothing-missing": "No row of the analysis lacks its outcome, so 'impute' has no effect.",
    "periods-not-imputed": "There is no row for {periods:#period} of participants, and those are not "
    "imputed. Where an outcome was due, add a row with its arm and an empty outcome.",
    "nothing-observed": "No outcome of {arm:term} is known{when}, so there is nothing to impute from.",
    "auxiliary-gaps": "The imputation model takes the gaps in {columns:quoted} as a value of their own.",
    "auxiliary-unknown": "'{column}' is not known for most of the missing outcomes, so it cannot predict "
    "them. Leave it out of 'auxiliary'.",
    "no-errors-to-pool": "Some imputations give no standard error, so they cannot be pooled.",
}  # fmt: skip
REMARKS = {"filled", "pooled", "nothing-missing"}
