"""The outcome as 0/1, or as counts of events. Its direction is never guessed."""

import numpy as np

from trialrisk.errors import InputError, listing
from trialrisk.intake.cells import TRUTH, Cells
from trialrisk.intake.numbers import whole
from trialrisk.intake.raw import Array, name_rows
from trialrisk.intake.table import Column


def binary_outcome(cells: Cells, event: str | None) -> tuple[Column, str]:
    """The column, and the value that counts as an event."""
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

    if plain and (event is None or (not cells.match(event) and whole(event).casefold() in TRUTH)):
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
        cells.note(f"counted {listing(events)} as the event", events)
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
        "under 'missing' or 'recode', or set 'trials' if these are counts."
    )


def check_counts(events: Column, trials: Column, rows: Array) -> None:
    for column in (events, trials):
        odd = (column.values < 0) | (column.values % 1 > 0)
        if odd.any():
            raise InputError(
                f"column '{column.name}' must hold whole counts from 0 up; see {name_rows(rows[odd])}."
            )
    over = events.values > trials.values
    if over.any():
        raise InputError(
            f"'{events.name}' is more than '{trials.name}' in {name_rows(rows[over])}. Correct the data."
        )
