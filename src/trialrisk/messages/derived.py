"""The wording of messages about columns that the plan derives."""

WARNINGS = {
    "derived-from-nothing": "{key}: the column '{column}' holds no values. Check the export and 'missing'.",
    "ordered-by-alphabet": "{key}: '{column}' is text, so it is put in order by the alphabet, in which "
    "'Week 10' comes before 'Week 2'. Give each value its place with a CASE, or write CAST(x AS TEXT) if the "
    "alphabet is their order.",
    "window-of-counts": "{key}: {name} takes each row once, however many people 'frequency' gives it. To "
    "count people, use SUM of that column.",
    "derived-without-record": "{key}: it is missing for {people:#participant} with no record, though it also "
    "uses columns of 'subjects'. If those columns can settle it alone, test them first, as in died = 1 OR "
    "x = 1.",
}
REMARKS = {
    "derived": "{column}: derived as {expression}. It has {values}, and is missing in {count:#row}.",
}
