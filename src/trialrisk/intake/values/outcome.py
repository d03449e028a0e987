"""The outcome as 0/1, or as counts of events. Its direction is never guessed."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, listing, suggest
from trialrisk.intake.numbers import is_number, number, whole
from trialrisk.intake.raw import Array, name_rows, spell, tidy
from trialrisk.intake.table import Column
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.far_codes import far_codes
from trialrisk.intake.values.marks import marks, warn_of_codes, warn_of_unanswered
from trialrisk.intake.values.matching import EMPTY, no_match, same_number
from trialrisk.intake.values.numbered_labels import CODE, LABEL, CodeOrLabel
from trialrisk.intake.values.sharing import with_the_withheld
from trialrisk.intake.words import NO_OUTCOME, TRUTH
from trialrisk.messages.privacy import Quoted
from trialrisk.plan.model import Columns, Threshold

_BOUNDS = {"at_least": "≥", "above": ">", "at_most": "≤", "below": "<"}
_RTOL, _ATOL = 1e-12, 1e-13  # a score this near a bound is on it, but for rounding error
_OTHERS_NAMED = 20  # values that were counted as no event, in a warning


def binary_outcome(cells: Cells, spec: Columns) -> tuple[Column, str]:
    """The outcome as 0, 1 or NaN, and in words what counts as an event.

    Where the plan could mean the codes or the labels, it is refused unless both give the same outcome.
    """
    try:
        return _by_rule(cells, spec)
    except CodeOrLabel:
        with suppress(InputError):
            by_code, by_label = (
                _by_rule(replace(cells, recode=cells.recode | side), spec)
                for side in ({LABEL: CODE}, {CODE: LABEL})
            )
            if np.array_equal(by_code[0].values, by_label[0].values, equal_nan=True):
                return by_label
        raise


def _by_rule(cells: Cells, spec: Columns) -> tuple[Column, str]:
    event = spec.event
    if isinstance(event, Threshold):
        return _by_threshold(cells, event, spec)
    if spec.non_event:
        return _by_both_lists(cells, (event,) if isinstance(event, str) else event or (), spec.non_event)
    if isinstance(event, tuple):
        return _by_list(cells, event)
    return _by_value(cells, event, records_are_events=spec.records == "any")


def _by_threshold(cells: Cells, threshold: Threshold, spec: Columns) -> tuple[Column, str]:
    """The outcome and its rule, where a score within the plan's bounds is an event."""
    if spec.non_event:
        return _by_threshold_and_list(cells, threshold, spec.non_event)
    scores = cells.number_column().values
    warn_of_codes(cells, scores, only_as="")
    warn_of_unanswered(cells, NO_OUTCOME)
    (met, rule), known = _meeting(scores, threshold), scores == scores
    counts = {"rule": rule, "count": int(met.sum()), "by_arm": cells.count_by_arm(met)}
    records_are_events = spec.records and met.any()  # as in a file of adverse events
    if len(set(met[known].tolist())) == 1 and not records_are_events:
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


def _meeting(scores: Array, threshold: Threshold) -> tuple[Array, str]:
    """Which scores are within the bounds, and the bounds in words."""
    met, words = np.ones(len(scores), bool), []
    for key, bound in threshold.model_dump(exclude_none=True).items():
        # A change of exactly −75% may have been computed as −74.99999999999999.
        at_bound = same_number(scores, bound) | np.isclose(scores, bound, rtol=_RTOL, atol=_ATOL)
        beyond = scores > bound if key in ("at_least", "above") else scores < bound
        met &= beyond | at_bound if key.startswith("at_") else beyond & ~at_bound
        words.append(f"{_BOUNDS[key]} {spell(bound)}")
    return met, " and ".join(words)


def _by_threshold_and_list(cells: Cells, bounds: Threshold, non_event: tuple[str, ...]) -> tuple[Column, str]:
    """The outcome and its rule, where each value is within the bounds or else is listed as no event."""
    cells.read()
    cells.read_not_available(False, keep=non_event)
    others = _non_events(cells, non_event)
    codes, levels = cells.codes, cells.levels
    cells.rename([level if is_number(level) else "" for level in levels])
    scores = cells.as_numbers()
    cells.codes, cells.levels = codes, levels
    met, rule = _meeting(scores, bounds)
    events = [levels[code] for code in np.unique(codes[met])]
    _refuse_unless_each_is_listed_once(cells, events, others)
    warn_of_codes(cells, scores, only_as="", among=met)
    warn_of_unanswered(cells, NO_OUTCOME, but=others)
    cells.note("threshold", None, rule=rule, count=int(met.sum()), by_arm=cells.count_by_arm(met))
    return cells.typed(np.where(codes >= 0, met, np.nan)), rule


def _listed(cells: Cells, key: str, values: tuple[str, ...]) -> list[str]:
    """The levels that a list in the plan stands for, with a warning of each value that stands for none."""
    matcher, levels = cells.matcher(), dict[str, None]()
    for typed in values:
        found = [level for level in matcher.find(typed) if level]
        levels |= dict.fromkeys(found)
        if not found:
            cells.notes.append(no_match(key, typed, f"column '{cells.name}'", [matcher]))
    return list(levels)


def _events(cells: Cells, listed: tuple[str, ...]) -> list[str]:
    if events := _listed(cells, "event", listed):
        return events
    raise InputError(
        f"event: none of {listing(listed)} is a value of column '{cells.name}'. "
        f"{suggest(listed[0], cells.levels)}"
    )


def _non_events(cells: Cells, listed: tuple[str, ...]) -> list[str]:
    if EMPTY in listed:
        value = next(filter(None, listed), "none")
        raise InputError(
            f"non_event: an empty cell is a missing outcome. If it is no event, set recode: "
            f"{{{cells.name}: {{'': '{value}'}}}}, and list '{value}' in its place."
        )
    return _listed(cells, "non_event", listed)


def _refuse_unless_each_is_listed_once(cells: Cells, events: list[str], others: list[str]) -> None:
    if both := [level for level in others if level in events]:
        raise InputError(
            f"in column '{cells.name}', {cells.cite(both)} falls under both 'event' and 'non_event'. "
            "Take it out of one."
        )
    listed = {*events, *others}
    if neither := [level for level in cells.levels if level not in listed]:
        raise InputError(
            f"column '{cells.name}' holds {cells.cite(neither)}, which is under neither 'event' nor "
            "'non_event'. Add it to one of them, or list it under 'missing' if the outcome is not known."
        )


def _by_both_lists(cells: Cells, event: tuple[str, ...], non_event: tuple[str, ...]) -> tuple[Column, str]:
    """The outcome and its rule, where the plan accounts for every value.

    With no `event`, the event is the one value that `non_event` leaves.
    """
    if both := [typed for typed in non_event if whole(tidy(typed)) in map(whole, map(tidy, event))]:
        raise InputError(f"{listing(both)} is under both 'event' and 'non_event'. Take it out of one.")
    cells.read()
    cells.read_not_available(False, keep=(*event, *non_event))
    cells.as_levels()
    others = _non_events(cells, non_event)
    events = _listed(cells, "event", event) if event else _the_one_left(cells, others)
    _refuse_unless_each_is_listed_once(cells, events, others)
    return _with_events(cells, events, others, unmet=event)


def _the_one_left(cells: Cells, others: list[str]) -> list[str]:
    left = [level for level in cells.levels if level not in others]
    is_yes = all(TRUTH.get(level.casefold()) for level in left)
    if not left:
        raise InputError(f"non_event: it lists every value of column '{cells.name}'. Set 'event' too.")
    if (len(left) > 1 and not is_yes) or set(left).intersection(marks(cells)):
        raise InputError(
            f"besides those under 'non_event', column '{cells.name}' holds {cells.cite(left)}. List the "
            "events under 'event', and any value that means that the outcome is not known under 'missing'."
        )
    return left


def _by_list(cells: Cells, listed: tuple[str, ...]) -> tuple[Column, str]:
    """The outcome and its rule, where any of the listed values is an event and every other is none."""
    cells.read()
    cells.read_not_available(False)
    cells.as_levels()
    events = _events(cells, listed)
    others = [level for level in cells.levels if level not in events]
    is_of_texts = not all(map(is_number, listed))
    if is_of_texts and any(TRUTH.get(level.casefold()) != 0 for level in others):
        cells.note("others-no-event", values=cells.listed(others, _OTHERS_NAMED))
    if doubtful := _not_outcomes(cells, others, among_numbers=not is_of_texts):
        cells.note("unanswered-no-event", values=cells.cite(doubtful))
    return _with_events(cells, events, others)


def _not_outcomes(cells: Cells, others: list[str], among_numbers: bool) -> list[str]:
    """Those of the unlisted levels that seem to say that the outcome is not known."""
    numbers = [number(cells.codes_of_labels.get(level, level)) for level in cells.levels]
    far = far_codes(np.array([*numbers, None], float)[cells.codes])
    odd = {*marks(cells), *(level for level, value in zip(cells.levels, numbers) if value in far)}
    if among_numbers:
        odd.update(level for level in others if not is_number(cells.codes_of_labels.get(level, level)))
    return [level for level in others if level in odd or NO_OUTCOME.search(level)]


def _with_events(
    cells: Cells, events: list[str], others: list[str], unmet: tuple[str, ...] = ()
) -> tuple[Column, str]:
    """The outcome and its rule, given the levels of each kind. `unmet` is the rule if no row is an event."""
    if events:
        cells.note("events-listed", events, others=cells.listed(others) if others else "nothing")
    chosen = set(events)
    rule = _any_of(cells, events or list(unmet))
    return cells.binary([int(level in chosen) for level in cells.levels]), rule


def _any_of(cells: Cells, events: list[str]) -> Quoted:
    """The definition of an event that is any of these levels."""
    sharing = cells.sharing()

    def public() -> str:
        shown = [level for level in events if sharing.shows(level, is_planned=True)]
        return with_the_withheld(" or ".join(shown), len(events) - len(shown), "or")

    return Quoted(" or ".join(events), public)


def _is_zero_or_one(values: Array) -> bool:
    """Whether every number that is known is 0 or 1."""
    if values.dtype.kind == "f":
        return bool(((values == 0) | (values == 1) | np.isnan(values)).all())
    return bool(values.min(initial=0) >= 0 and values.max(initial=0) <= 1)


def _by_value(cells: Cells, event: str | None, records_are_events: bool) -> tuple[Column, str]:
    """The outcome and its event, where the plan names one value or the column reads as yes and no.

    With `records_are_events`, a column that holds one word in every row needs no `event`.
    """
    values = cells.raw.values
    if cells.plain_numbers and event in (None, "1") and _is_zero_or_one(values):
        return cells.typed(values.astype(float, copy=False)), "1"
    cells.read()
    cells.read_not_available(False, keep=[event or ""])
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
    elif event is None and records_are_events and len(levels) == 1 and not is_number(levels[0]):
        truths, positive = [1], 1
    elif event is None:
        raise InputError(
            f"column '{cells.name}' holds {cells.cite(levels)}, so it is not plain which is the event. "
            f"Set 'event' to one of {listing(levels)}."
        )
    else:
        chosen = _event_level(cells, event)
        truths, positive = [int(level == chosen) for level in levels], 1
        if doubtful := [level for level in marks(cells) if level != chosen]:
            cells.note("unanswered-no-event", values=cells.cite(doubtful))
    events = [level for level, truth in zip(levels, truths) if truth == positive]
    if events and events != ["1"]:
        # One of the two values of an outcome names nobody, however few have it.
        cells.note("event", events, values=Quoted(listing(events), listing(events)))
    return cells.binary([int(truth == positive) for truth in truths]), events[0] if events else event or "1"


def _event_level(cells: Cells, event: str) -> str:
    try:
        return cells.level(event)
    except InputError as error:
        raise type(error)(f"event: {error}") from None


def _not_binary(cells: Cells) -> InputError:
    if "cnsr" in cells.name.casefold():  # ADaM's name; the usual advice would drop those who were censored
        return InputError(
            f"column '{cells.name}' is a flag of censoring, in which 0 is the event and each other code is a "
            "reason for censoring. Set 'event: [0]'. Anyone censored early is not known to be free of the "
            "event."
        )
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
