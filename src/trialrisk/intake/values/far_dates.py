"""Dates that lie so far from the rest of their column that they stand for 'unknown' or 'not yet'."""

from collections.abc import Container

import numpy as np

from trialrisk.intake.raw import Array, name_rows
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.marks import as_a_list, is_confirmed

_YEAR = np.timedelta64(365, "D")
_LATEST_ORIGIN, _NEVER = np.datetime64("1904-01-01"), np.datetime64("2099-01-01")
_TURN_OF_THE_YEAR = ("-12-30", "-12-31", "-01-01")  # where programs count from, and what people type
_MOST_PLACEHOLDERS = 4  # at each end of a column
# Years between a placeholder and the nearest date: for an early origin, a turn of the year, and any day.
_ORIGIN_GAP, _ROUND_GAP, _ANY_GAP = 1, 10, 80


def far_dates(moments: Array) -> Array:
    """Which of a column's distinct moments are placeholders, such as 1900-01-01 or 2995-01-01."""
    days = moments.astype("M8[D]")
    distinct = np.unique(days[days < _NEVER])
    if len(distinct) == 1 and distinct[0] <= _LATEST_ORIGIN and _is_round(distinct):
        return np.ones(len(days), bool)
    rest = _without_an_end(_without_an_end(distinct[::-1])[::-1])
    return ~np.isin(days, rest)


def _is_round(days: Array) -> bool:
    return all(str(day).endswith(_TURN_OF_THE_YEAR) for day in days)


def _without_an_end(days: Array) -> Array:
    """These days, which rise or fall, without the last few if those stand apart."""
    for count in range(min(_MOST_PLACEHOLDERS, len(days) - 1), 0, -1):
        rest, suspects = days[:-count], days[-count:]
        gap, span = abs(suspects[0] - rest[-1]), abs(rest[-1] - rest[0])
        # Where only the year is known, every date is the first of January.
        if _is_round(suspects) and not (len(rest) > 1 and _is_round(rest[-_MOST_PLACEHOLDERS:])):
            is_origin = suspects.max() <= _LATEST_ORIGIN and gap > _ORIGIN_GAP * _YEAR
            if is_origin or gap > max(span, _ROUND_GAP * _YEAR):
                return rest
        elif count < len(rest) and gap > max(span, _ANY_GAP * _YEAR):
            return rest
    return days


def warn_of_far_dates(cells: Cells, moments: Array, but: Container[str] = ()) -> None:
    """Warn of placeholders among the `moments` of a column's levels, `but` for these days, as YYYY-MM-DD."""
    far = [
        level
        for place in np.flatnonzero(far_dates(moments))
        if not is_confirmed(cells, level := cells.levels[place]) and str(moments[place])[:10] not in but
    ]
    if far:
        rows = name_rows(cells.table.rows[cells.rows_of(*far)])
        cells.note("far-date", values=as_a_list(cells, far), rows=rows)
