"""The wording of what cleaning makes of the cells of one column."""

_ROWS = " ({count:#row})."
_AS_A_SLOPE = (
    "fitted as a slope; list it under 'categorical' if it holds codes, or write center() round it if it is a "
    "measure."
)

WARNINGS = {
    # Values that may mean "missing"
    "blank-not-recoded": "{column}: {values} is not an empty cell, so it was not recoded; 'recode' can list "
    "it too" + _ROWS,
    "na-kept": "{column}: kept {values} as a level; if it means missing, list it under 'missing'" + _ROWS,
    "label-unanswered": "{column}: the file labels {values} as '{label}', and it is used as a value. If it "
    "is "
    "none, list it under 'missing'.",
    "far-code": "{column}: {values} ({rows}) lies far from the other values and is used as one of them. If "
    "it is a code, add missing: {{{column}: [{codes}]}}. If it is real, a 'recode' of it to itself confirms "
    "that.",
    "far-date": "{column}: {values} ({rows}) looks like a placeholder, and is used as a date. If it stands "
    "for no date, add missing: {{{column}: [{values}]}}. If it is real, a 'recode' of it to itself confirms "
    "that.",
    "mark-kept": "{column}: {values} looks like a mark for a missing value, and is used as {noun}. If it is "
    "such a mark, add missing: {{{column}: [{codes}]}}. If it is real, a 'recode' of it to itself confirms "
    "that.",
    # Covariates
    "numbers-as-levels": "{column}: its labels are other numbers than its codes, and it is fitted as levels; "
    "'categorical' confirms that. It can be fitted as a slope instead. {remedy}",
    "leading-zeros": "{column}: has leading zeros but is " + _AS_A_SLOPE,
    "declared-text": "{column}: the file declares it text, but it is " + _AS_A_SLOPE,
    "written-once": "{column}: it is written once for each id, so its other rows are set aside. 'fill' makes "
    "it hold for them.",
    # The outcome
    "threshold-one-sided": "{column}: counted {rule} as the event ({count:#row}). The values run from "
    "{least} "
    "to {most}.",
    "others-no-event": "{column}: counted {values} as no event, since 'event' does not list them. List under "
    "'non_event' those that are no event, and under 'missing' any that mean that the outcome is not known.",
    "unanswered-no-event": "{column}: counted {values} as no event. List it under 'missing' if the outcome "
    "is not known, or confirm it with 'non_event'.",
    # Ids
    "odd-id": "{column}: kept {values} as an id of its own among numbers" + _ROWS,
    "decimal-ids": "{column}: took {values} for the same ids without '.0'. If they are others, list the "
    "column under 'categorical'.",
    "dashed-ids": "{column}: kept {values} apart from the same id with a plain hyphen; 'recode' joins them.",
    "ids-by-case": "{column}: kept apart ids that differ only in case, {values}; 'recode' joins them and "
    "'categorical' confirms this.",
    "ids-in-32-bits": "{column}: ids above 16,777,216 ({rows}) {were} stored as 32-bit floats, so different "
    "ones may have merged. Export the column again as text or as a long integer, or list it under "
    "'categorical' if the ids are right.",
    # Visits and periods
    "order-guessed": "{column}: guessed the order of the {key}, {order}; '{key}' sets it.",
    "order-unknown": "{column}: the order of the {key} is not known; '{key}' sets it.",
}  # fmt: skip
REMARKS = {
    "spaces-removed": "{column}: removed stray spaces" + _ROWS,
    "recoded": "{column}: recoded {old} as '{new}'" + _ROWS,
    "read-as-missing": "{column}: read {values} as missing" + _ROWS,
    "declared-missing": "{column}: the file declares {values} missing" + _ROWS,
    "one-level": "{column}: read {values} as one level" + _ROWS,
    "decimal-comma": "{column}: read the comma as the decimal mark.",
    "labels-as-levels": "{column}: every value has a label, so they were taken as levels.",
    "read-by": "{column}: read each value by its {side}.",
    "threshold": "{column}: counted {rule} as the event ({count:#row}).",
    "events-listed": "{column}: counted {values} as the event, and {others} as none" + _ROWS,
    "event": "{column}: counted {values} as the event" + _ROWS,
    "order-of-file": "{column}: took the {key} in the file's order, {order}; '{key}' overrides this.",
    "order-of-names": "{column}: took the {key} in the order {order}; '{key}' overrides this.",
    "unevenly-spaced": "{column}: the {key} are unevenly spaced and were taken as the schedule; '{key}' "
    "overrides this.",
}  # fmt: skip
