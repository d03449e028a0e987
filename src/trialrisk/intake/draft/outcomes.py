"""Which column holds the outcome, and which counts the people where the rows are counts."""

import re
from collections import Counter

import numpy as np

from trialrisk.intake.draft.columns import Choice, Seen, combined, mentions, says_only
from trialrisk.intake.words import NO_OUTCOME, TRUTH

MOST_GRADES = 12  # levels of an outcome that are listed one by one
_MISSING_CODE = re.compile(r"-[7-9]|-?(9+|88+|77+)|u")
_SERIES = 4  # columns whose names differ only in a number are, from this many, items or visits
_MOST_COLUMNS_OF_COUNTS = 25  # in a wider file, one column is below another by chance
_HALF_FILLED = 0.5
_HIGHEST_CODE = 2  # of two answers, which are 0 and 1 or 1 and 2
_NOT_AN_OUTCOME = ("trait", "before", "allocation", "stratum", "unit", "area")


def unanswered(column: Seen) -> list[str]:
    """The levels that stand for no answer, in a column that is otherwise yes or no."""
    if len(column.levels) > MOST_GRADES:
        return []
    meanings = dict(zip(column.levels, map(str.casefold, column.meanings)))
    odd = [level for level, meaning in meanings.items() if meaning not in TRUTH]
    is_missing = all(
        _MISSING_CODE.fullmatch(meanings[one]) or NO_OUTCOME.search(meanings[one]) for one in odd
    )
    truths = {TRUTH[meaning] for meaning in meanings.values() if meaning in TRUTH}
    return odd if is_missing and len(truths) == 2 else []


def find_event(outcome: Seen) -> str | None:
    """Of an outcome's two answers, the one that is the event, or None if their words do not say."""
    missing = unanswered(outcome)
    answers = {level: text for level, text in zip(outcome.levels, outcome.meanings) if level not in missing}
    events = [
        level
        for level, text in answers.items()
        if TRUTH.get(text.casefold(), not mentions(text, "non_event"))
    ]
    return events[0] if len(answers) == 2 and len(events) == 1 else None


def _is_binary(column: Seen) -> bool:
    """Whether a column has two answers. The two counts of a table with a row for each arm are not such."""
    missing = unanswered(column)
    if len(column.levels) - len(missing) != 2:
        return False
    return bool(missing) or column.counts is None or np.nanmax(column.counts) <= _HIGHEST_CODE


def _could_be_outcome(column: Seen) -> bool:
    """Whether nothing says that a column is a covariate, or part of the design."""
    if column.described_as("primary"):
        return True
    if column.is_just("individual") or column.is_just("occasion") or column.is_just("treatment", "group"):
        return False
    if column.is_just("people") and not column.like("event"):
        return False
    if any(says_only(level, "first_visit") for level in column.levels[:MOST_GRADES]):
        return False
    if column.described_as("before") and not column.described_as("after"):
        return False
    return (
        column.like("endpoint", "after") or not column.like(*_NOT_AN_OUTCOME) or _is_event_in_a_place(column)
    )


def _is_event_in_a_place(column: Seen) -> bool:
    """Whether a name is like 'hospital_death', whose first word alone would suggest a cluster."""
    return column.like("unit") and column.like("event") and _is_binary(column)


def _stem(name: str) -> str:
    return re.sub(r"\d+", "", name).casefold().strip("_. ")


def _ranked(columns: list[Seen]) -> list[Seen]:
    """The columns in the order of how much each looks like an outcome."""
    stems = Counter(_stem(column.name) for column in columns)
    # What was measured at baseline is often measured again as the outcome.
    at_baseline = {
        _stem(re.sub(r"(?i)(?<![a-z])(bl|base(line)?|pre)(?![a-z])", "", column.name))
        for column in columns
        if column.like("before")
    }

    def points(column: Seen) -> float:
        return (
            4 * column.described_as("primary")
            + 3 * column.described_as("endpoint")
            + 2 * column.described_as("event")
            + column.described_as("symptom")
            + 1.5 * column.described_as("after")
            + 2.5 * (_stem(column.name) in at_baseline)
            + 2 * _is_binary(column)
            + column.filled
            - 2 * (column.filled < _HALF_FILLED)
            - 2 * (stems[_stem(column.name)] >= _SERIES)
            - 10 * (not _could_be_outcome(column))
        )

    return sorted(columns, key=lambda column: -points(column))


def _standing_alone(columns: list[Seen], is_all_seen: bool) -> list[Seen]:
    """The columns with the best claim to be the outcome, among those that could be. One alone is a guess."""
    binary = [column for column in columns if _is_binary(column)]
    if primary := [column for column in columns if column.described_as("primary")]:
        return [column for column in primary if column in binary]
    named = [column for column in columns if column.is_just("endpoint", "endpoint_filler")]
    if any(column in binary for column in named):
        return [
            column for column in columns if column in named or (column in binary and column.like("endpoint"))
        ]
    if named:  # a score, which a binary column may have been cut from
        return [] if binary or len(named[0].levels) > MOST_GRADES else named
    if len(binary) != 1 or not is_all_seen:
        return []
    only, others = binary[0], [column for column in columns if column not in binary]
    if any(column.like("endpoint", "event", "symptom", "after") for column in others):
        return []
    # Outcomes are collected last, and so stand last.
    is_last = only is columns[-1] and (only.like("event") or len(others) <= 1)
    return binary if only.is_just("event") or is_last or not others else []


def find_outcome(columns: list[Seen], is_all_seen: bool) -> Choice:
    """The outcome, where each row is one observation. A name like 'death' is not enough beside rivals."""
    by_name = {column.name.upper(): column for column in columns}
    adam = [by_name[name] for name in ("AVALC", "CRIT1FL", "CRIT2FL", "AVAL") if name in by_name]
    if "CNSR" in by_name:  # then AVAL is a time
        return Choice(None, [by_name["CNSR"]])
    if adam:
        return Choice.among([column for column in adam if _is_binary(column)] or adam[-1:], adam)
    possible = [column for column in columns if len(column.levels) > 1 and _could_be_outcome(column)]
    strong = _standing_alone(possible, is_all_seen)
    if len(strong) == 1:
        return Choice(strong[0])
    return Choice(None, list(dict.fromkeys((*strong, *_ranked(columns)))))


def _is_a_grade(column: Seen) -> bool:
    """Whether a column of whole numbers runs through its values in turn, as a category of a table does."""
    is_run = int(column.levels[-1]) - int(column.levels[0]) == len(column.levels) - 1
    return is_run and column.sizes.min() == column.sizes.max() > 1


def _counts_among(events: Seen, people: Seen) -> bool:
    """Whether one column could count events among the people of the other."""
    if events is people or events.counts is None or people.counts is None:
        return False
    return bool(np.nanmax(events.counts) > 1 and not (events.counts > people.counts).any())


def _rows_are_people(columns: list[Seen]) -> bool:
    """Whether a file has a person's id or exact age, which a table of counts has not."""
    return any(
        (column.is_just("individual") and not column.is_just("people"))
        or (column.name.casefold() == "age" and len(column.levels) > MOST_GRADES)
        for column in columns
    )


def find_counts(columns: list[Seen], outcome: Seen | None) -> tuple[Choice, Choice] | None:
    """The events and the people that they are out of, or None if the rows do not look like counts.

    `outcome` is the column that the user named, if any.
    """
    sizes = [column for column in columns if column.counts is not None and column.is_just("people")]
    is_doubtful = _rows_are_people(columns) or len(columns) > _MOST_COLUMNS_OF_COUNTS
    if outcome:
        fitting = [one for one in sizes if _counts_among(outcome, one) and not _is_binary(outcome)]
        if not fitting or _is_a_grade(outcome):
            return None
        return Choice(outcome, is_given=True), Choice.among([] if is_doubtful else fitting, fitting)
    if is_doubtful or any(_is_binary(one) and one.like("endpoint", "event") for one in columns):
        return None
    counted = [
        column
        for column in columns
        if any(_counts_among(column, people) for people in sizes)
        and not (_is_a_grade(column) or _is_binary(column))
        and not any(column.is_just(role) for role in ("unit", "area", "occasion", "stratum", "group"))
    ]
    likely = [column for column in counted if _could_be_outcome(column)]
    if not likely:
        return None
    named = [column for column in likely if column.like("endpoint", "event")]
    events = Choice.among(named or likely, counted)
    fitting = [one for one in sizes if any(_counts_among(column, one) for column in named or likely)]
    return events, Choice.among(fitting)


def find_frequency(columns: list[Seen]) -> Seen | None:
    """The column of frequencies, in a table that has one row for each combination of the others."""
    named = [
        one
        for one in columns
        if one.counts is not None and (one.is_just("frequency") or one.is_just("people"))
    ]
    others = [column for column in columns if column not in named]
    if len(named) != 1 or not 1 < len(others) <= _MOST_COLUMNS_OF_COUNTS or _rows_are_people(others):
        return None
    has_no_repeats = not combined(others).repeats
    return named[0] if has_no_repeats and all(column.repeats for column in others) else None
