"""The wording of messages about further files, ranges, and other shapes of file."""

WARNINGS = {
    "no-partner": "{name} has no partner for {count:#row} ({rows}), where its columns are missing.",
    "zeros-unmatched": "left {count:#value} of '{column}' unmatched that the other file has with more or "
    "fewer leading zeros, since those zeros tell other keys apart. Spell each key one way, in the files or "
    "with 'recode'.",
    "join-disagrees": "{column}: {name} disagrees in {rows}, and its values were not used. To use them, name "
    "the column '{other}'.",
    "join-unused": "no analysis uses a column of {name}, so this has no effect. 'join' leaves out no row; to "
    "keep only the people of that file, name it as 'subjects'.",
    "join-of-people": "{name} gives an arm to {people:#participant} with no record, whom 'join' does not "
    "bring into the population. If they were randomised, name that file as 'subjects' in place of 'join'.",
    "one-arm-a-row": "wide: no row has '{column}' in more than one arm, yet each was taken for a person who "
    "was due to have every arm. If each had one, remove 'wide', and make the arm and the outcome with "
    "'derive'.",
}  # fmt: skip
REMARKS = {
    "joined": "{name} lent its columns to {count:#row}.",
    "lends-to-nobody": "{name} has {count:#key} that no row of the data has.",
    "matched-by-label": "matched '{column}' by the labels, and not by the codes.",
    "matched-without-zeros": "matched {count:#value} of '{column}' without the leading zeros that only one "
    "file has. To keep them apart, list the column under 'categorical'.",
    "filled-by-join": "{column}: filled {count:#empty cell} from {name}.",
    "missing-in-range": "where: '{column}' is missing in {count:#row} ({rows}), which no range keeps.",
    "row-is-a-person": "wide: the plan names no id, so each row was taken for one person.",
    "reshaped-by-arm": "Reshaped {before:,} rows of {count} arms to {after:,} rows, one an arm.",
    "rows-pooled": "wide: the arms are pooled over the rows. If each row is a centre or a trial, name its "
    "column under 'strata' to compare within it.",
}  # fmt: skip
