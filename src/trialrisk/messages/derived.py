"""The wording of messages about columns that the plan derives."""

WARNINGS = {
    "derived-from-nothing": "{key}: the column '{column}' holds no values. Check the export and 'missing'.",
    "ordered-by-alphabet": "{key}: '{column}' is text, so it is put in order by the alphabet, in which "
    "'Week 10' comes before 'Week 2'. Give each value its place with a CASE, or write CAST(x AS TEXT) if the "
    "alphabet is their order.",
    "number-taken-by-else": "{key}: ELSE gives a value to {count:#row} in which a missing value leaves a "
    "condition unknown ({rows}). To leave them missing, begin with WHEN x IS NULL THEN NULL. If ELSE is "
    "meant for them, write WHEN (the condition) IS TRUE.",
    "open-by-a-date": "{key}: it is missing, and not false, in {count:#row} with no date in '{column}'. If "
    "no date means that nothing happened, write x IS NOT NULL AND before the comparison. If it is unknown, "
    "write CASE WHEN x IS NOT NULL THEN the comparison END.",
    "window-of-counts": "{key}: {name} takes each row once, however many people 'frequency' gives it. To "
    "count people, use SUM of that column.",
    "derived-without-record": "{key}: it is missing for {people:#participant} with no record, though it also "
    "uses columns of 'subjects'. If those columns can settle it alone, test them first, as in died = 1 OR "
    "x = 1.",
}
REMARKS = {
    "taken-by-else": "{key}: ELSE gave its value to {count:#row} in which a condition is unknown, since a "
    "cell is empty.",
    "derived": "{column}: derived as {expression}. It has {values}, and is missing in {count:#row}.",
}
