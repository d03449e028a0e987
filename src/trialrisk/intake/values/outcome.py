"""The outcome as 0/1, or as counts of events. Its direction is never guessed."""

import numpy as np

from trialrisk.errors import InputError, listing, suggest
from trialrisk.intake.numbers import number, whole
from trialrisk.intake.raw import Array, name_rows, spell
from trialrisk.intake.table import Column
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.covariates import measured, outlying_codes, warn_of_unanswered
from trialrisk.intake.values.matching import no_match, same_number
from trialrisk.intake.values.sharing import with_the_withheld
from trialrisk.intake.words import NO_OUTCOME, TRUTH
from trialrisk.messages.privacy import Quoted
from trialrisk.plan.model import Threshold

_BOUNDS = {"at_least": "≥", "above": ">", "at_most": "≤", "below": "<"}
_RTOL, _ATOL = 1e-12, 1e-13  # a score this near a bound is on it, but for rounding error


def binary_outcome(cells: Cells, event: str | tuple[str, ...] | Threshold | None) -> tuple[Column, str]:
    """The outcome as 0, 1 or NaN, and in words what counts as an event."""
    if isinstance(event, Threshold):
        return _by_threshold(cells, event)
    return _by_list(cells, event) if isinstance(event, tuple) else _by_value(cells, event)


def _by_threshold(cells: Cells, threshold: Threshold) -> tuple[Column, str]:
    """The outcome and its rule, where a score within the plan's bounds is an event."""
    scores = measured(cells, only_as="").values
    warn_of_unanswered(cells, NO_OUTCOME)
    met, words = np.ones(len(scores), bool), []
    for key, bound in threshold.model_dump(exclude_none=True).items():
        # A change of exactly −75% may have been computed as −74.99999999999999.
        at_bound = same_number(scores, bound) | np.isclose(scores, bound, rtol=_RTOL, atol=_ATOL)
        beyond = scores > bound if key in ("at_least", "above") else scores < bound
        met &= beyond | at_bound if key.startswith("at_") else beyond & ~at_bound
        words.append(f"{_BOUNDS[key]} {spell(bound)}")
    rule, known = " and ".join(words), scores == scores
    counts = {"rule": rule, "count": int(met.sum()), "by_arm": cells.count_by_arm(met)}
    if len(set(met[known].tolist())) == 1:
        least, most = spell(float(scores[known].min())), spell(float(scores[known].max()))
        cells.note(
            "threshold-one-sided",
            None,
            least=cells.quoted(least, least),
            most=cells.quoted(most, most),
            **counts,
        )
    else:
        cells.note("threshold", None, **counts)
    return cells.typed(np.where(known, met, np.nan)), rule


def _by_list(cells: Cells, listed: tuple[str, ...]) -> tuple[Column, str]:
    """The outcome and its rule, where any of the listed values is an event."""
    cells.read()
    cells.read_not_available(False)
    cells.as_levels()
    matcher, events = cells.matcher(), list[str]()
    for typed in listed:
        found = [level for level in matcher.find(typed) if level]
        events += [level for level in found if level not in events]
        if not found:
            cells.notes.append(no_match("event", typed, f"column '{cells.name}'", [matcher]))
    if not events:
        raise InputError(
            f"event: none of {listing(listed)} is a value of column '{cells.name}'. "
            f"{suggest(listed[0], cells.levels)}"
        )
    others = [level for level in cells.levels if level not in events]
    numbers = np.array(
        [*(number(cells.codes_of_labels.get(level, level)) for level in cells.levels), None], float
    )
    outlying = outlying_codes(numbers[cells.codes])
    codes = [level for level, value in zip(cells.levels, numbers) if value in outlying]
    cells.note("events-listed", events, others=cells.listed(others) if others else "nothing")
    if unanswered := [level for level in others if NO_OUTCOME.search(level) or level in codes]:
        cells.note("unanswered-no-event", values=cells.cite(unanswered))
    return cells.binary([int(level in events) for level in cells.levels]), _any_of(cells, events)


def _any_of(cells: Cells, events: list[str]) -> Quoted:
    """The definition of an event that is any of these levels."""
    sharing = cells.sharing()

    def public() -> str:
        shown = [level for level in events if sharing.shows(level, is_planned=True)]
        return with_the_withheld(" or ".join(shown), len(events) - len(shown), "or")

    return Quoted(" or ".join(events), public)


def _by_value(cells: Cells, event: str | None) -> tuple[Column, str]:
    """The outcome and its event, where the plan names one value or the column reads as yes and no."""
    values = cells.raw.values
    if (
        cells.plain_numbers
        and event in (None, "1")
        and ((values == 0) | (values == 1) | (values != values)).all()
    ):
        return cells.typed(values.astype(float, copy=False)), "1"
    cells.read()
    cells.read_not_available(False, keep=event)
    cells.as_levels()
    levels = cells.levels
    truths = [TRUTH.get(level.casefold()) for level in levels]
    by_code = [TRUTH.get(cells.codes_of_labels.get(level, level).casefold()) for level in levels]
    contradicted = None not in by_code and any(
        truth not in (None, code) for truth, code in zip(truths, by_code)
    )
    if None in truths:
        truths = by_code
    plain = None not in truths and not contradicted

    if plain and (event is None or (not cells.matcher().find(event) and whole(event).casefold() in TRUTH)):
        positive = TRUTH[whole(event or "1").casefold()]
    elif plain and event is not None:
        positive = truths[levels.index(_event_level(cells, event))] or 0
    elif len(levels) > 2:
        raise _not_binary(cells)
    elif event is None:
        raise InputError(
            f"column '{cells.name}' holds {cells.cite(levels)}, so it is not plain which is the event. "
            f"Set 'event' to one of {listing(levels)}."
        )
    else:
        chosen = _event_level(cells, event)
        truths, positive = [int(level == chosen) for level in levels], 1
    events = [level for level, truth in zip(levels, truths) if truth == positive]
    if events and events != ["1"]:
        # One of the two values of an outcome names nobody, however few have it.
        cells.note("event", events, values=Quoted(listing(events), listing(events)))
    return cells.binary([int(truth == positive) for truth in truths]), events[0] if events else event or "1"


def _event_level(cells: Cells, event: str) -> str:
    try:
        return cells.level(event)
    except InputError as error:
        raise InputError(f"event: {error}") from None


def _not_binary(cells: Cells) -> InputError:
    counts = dict(zip(cells.levels, np.bincount(cells.codes + 1)[1:].tolist()))
    levels = sorted(cells.levels, key=lambda level: -counts[level])
    plain = [level for level in levels if level.casefold() in TRUTH]
    usual = plain if len(plain) > 1 else levels[:2]
    return InputError(
        f"column '{cells.name}' is not binary: besides {listing(usual)} it holds "
        f"{cells.cite([level for level in levels if level not in usual])}. Correct the data, list the value "
        "under 'missing' or 'recode', give 'event' a list or a threshold, or set 'trials' if these are "
        "counts."
    )


def count_column(cells: Cells) -> Column:
    """A column of counts. Raises `InputError` if one is negative or is not whole."""
    column = cells.number_column()
    odd = (column.values < 0) | (column.values % 1 > 0)
    if odd.any():
        raise InputError(
            f"column '{column.name}' must hold whole counts from 0 up; see "
            f"{name_rows(cells.table.rows[odd])}."
        )
    return column


def check_counts(events: Column, trials: Column, rows: Array) -> None:
    """Raise `InputError` if any row has more events than people."""
    over = events.values > trials.values
    if over.any():
        raise InputError(
            f"'{events.name}' is more than '{trials.name}' in {name_rows(rows[over])}. Correct the data."
        )
