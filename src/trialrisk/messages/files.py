"""The wording of what is guessed, or passed over, as a file is read."""

WARNINGS = {
    "key-not-for-file": "'{key}' has no effect on a {suffix} file.",
    "encoding-marked": "'encoding' has no effect: the file marks itself as {encoding}.",
    "notes-without-gap": "Passed over {rows} as notes under the table.",
    "header-again": "Passed over {rows}: the header again.",
    "single-cell": "Passed over {rows}: a single cell, not a record.",
    "short-rows": "Fewer cells than the header in {rows}; the last were read as missing.",
    "stray-quotation-used": "In {rows}, '{column}' begins with a quotation mark that is never closed. It was "
    "kept as part of the value; remove it from the data if it is a slip.",
    "catalogue-unreadable": "The format catalogue cannot be read ({error}), so codes have no labels.",
}
REMARKS = {
    "part-taken": "Took the data from {noun} '{name}'. 'sheet' overrides this.",
    "bytes-escaped": "A few bytes of the file are not UTF-8, and were kept as escapes such as \\xe9.",
    "encoding-guessed": "The file is not UTF-8; guessed the encoding {encoding}. 'encoding' overrides this.",
    "text-guessed": "The file's text is not UTF-8; guessed cp1252. 'encoding' overrides this.",
    "encoding-read": "Read the file as {encoding}.",
    "separator-guessed": "Took the fields to be separated by {separator}.",
    "row-names": "Took the first cell of each row for R's row names, which have no header.",
    "notes-below": "Passed over {rows} as notes under the table.",
    "header-found": "Took row {row} as the header and passed over what stands above it; 'header' overrides "
    "this.",
    "row-of-labels": "Took row {row} for labels of the columns, and not for a record.",
    "stray-quotation": "Took the quotation mark that is left open in {rows} as part of a note, and each line "
    "below it as a record.",
    "empty-rows": "Passed over {count:#empty row}.",
    "cells-merged": "Took each merged cell to hold for every row that it spans ({count:,} in all).",
    "catalogue-read": "Took the labels of values from the SAS format catalogue.",
}
