"""The wording of the warnings about keys of the plan that have no effect."""

_NO_EFFECT = "'{key}' has no effect: "

WARNINGS = {
    "needs-imputation": _NO_EFFECT + "it needs 'impute: multiple' or 'impute: reference'.",
    "needs-bootstrap": "'replicates' has no effect: it needs 'variance: bootstrap'.",
    "no-method-takes": _NO_EFFECT + "no analysis uses a method that takes it ({methods}).{hint}",
    "each-has-its-own": _NO_EFFECT + "every analysis has its own.{hint}",
    "not-for-method": _NO_EFFECT + "{method} does not take it.",
    "nothing-to-impute": "No row of the analysis lacks its outcome, so 'impute' has no effect.",
    "one-comparison": "'multiplicity' has no effect: there is one comparison.",
    "one-arm": "'arms' has no effect: there is one arm beside the reference.",
    "stored-as-numbers": "'decimal' has no effect: the columns analysed are stored as numbers, not as text.",
    "column-unused": "{key}: no analysis uses the column '{column}', so this has no effect.",
    "no-match": "{key}: {value} touches no cell of {columns}.",
    "near-match": "{key}: {value} touches no cell of {columns}. The nearest value is {nearest}.",
}
REMARKS: dict[str, str] = {}
