"""The wording of messages about what a file shows of its own design."""

_EARLY = (
    "Anyone censored early is not known to be free of the event. Unless all were followed for the same time, "
    "set 'follow_up' and 'horizon', and use the method kaplan-meier."
)
WARNINGS = {
    "weight-as-frequency": "The SPSS file is weighted by '{column}', but each row was counted once. If a row "
    "stands for that many people, set 'frequency: {column}'. If they are sampling weights, set "
    "'sampling_weight: {column}'.",
    "weight-unused": "The SPSS file is weighted by '{column}', and this analysis is not, so it may differ "
    "from SPSS's. If they are sampling weights, set 'sampling_weight: {column}'. If they do not matter, "
    "save the file again after WEIGHT OFF.",
    "censoring-flag": "'{column}' is a flag of censoring, so the events counted here are the people who had "
    "none. Set 'event: {codes}'. " + _EARLY,
    "censoring-flag-perhaps": "'{column}' seems to be a flag of censoring, so the events counted here may be "
    "the people who had none. If so, set 'event: {codes}', and if not, 'event: 1'. " + _EARLY,
    "censored-as-event": "Those whom '{column}' calls censored are counted as events. Set 'event' to the "
    "value that means the event. " + _EARLY,
    "arm-of-one-period": "'{column}' is the arm of one period, or a sequence, and by '{name}' some records "
    "belong to another treatment. To compare the treatments, set {remedy}, and name one as 'reference'. To "
    "compare the arms as first randomised, keep the first period alone with 'where'.",
    "numbered-afresh": "The same values of '{ids}' occur in several levels of '{column}'. If the numbering "
    "starts again in each, {count:,} units were taken for {before:,} and the interval is wrong: set "
    "'{key}: [{column}, {ids}]'.",
}
REMARKS = {
    "weight-declared": "The SPSS file declares '{column}' as its weight.",
    "censored-early": "Those censored in '{column}' count as having no event. " + _EARLY,
}
