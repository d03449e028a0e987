"""Which rows lie within a range of numbers or of days."""

import operator
import re

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.numbers import is_number
from trialrisk.intake.raw import Array, name_rows
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.dates import read_dates, readings
from trialrisk.intake.values.far_dates import warn_of_far_dates
from trialrisk.intake.values.numbered_labels import CodeOrLabel
from trialrisk.intake.values.outcome import binary_outcome
from trialrisk.messages import Message, say
from trialrisk.plan.model import Columns, Range, Threshold

_COMPARISONS = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}
_ABOUT_EVENTS = ("threshold", "threshold-one-sided")
_MONTH_OR_QUARTER = r"([mq]?[0-9]{1,2}|[a-z]+)"
_WITH_NO_DAY = re.compile(
    rf"[0-9]{{4}}\W*{_MONTH_OR_QUARTER}|{_MONTH_OR_QUARTER}\W*[0-9]{{4}}|[a-z]+-?[0-9]{{2}}"
)
_TEXTS_TRIED = 20  # as dates, one by one, to word an error


def within(cells: Cells, bounds: Range) -> tuple[Array, list[Message]]:
    """The rows whose value is in the range, which a missing one never is, and what there is to say."""
    inside, unknown, notes = _of_days(cells, bounds) if bounds.of_days else _of_numbers(cells, bounds)
    rows = cells.table.rows[unknown & (cells.table.rows > 0)]
    if len(rows):
        notes.append(say("missing-in-range", column=cells.name, count=len(rows), rows=name_rows(rows)))
    return inside, notes


def _of_numbers(cells: Cells, bounds: Range) -> tuple[Array, Array, list[Message]]:
    """A range of numbers is a threshold, so that it reads rounding, codes and labels as `event` does."""
    as_event = Columns(outcome=cells.name, exposure="", event=Threshold(**bounds.bounds))
    try:
        column = binary_outcome(cells, as_event)[0]
    except InputError as error:
        texts = [level for level in cells.levels if not is_number(level)]
        if not texts or isinstance(error, CodeOrLabel):
            raise InputError(f"where: {error}") from None
        if readings(texts[:1]):
            raise InputError(
                f"where: '{cells.name}' holds dates. Give each bound as a day, such as 2021-12-13."
            ) from None
        raise InputError(
            f"where: a range needs numbers, but '{cells.name}' has {cells.cite(texts)}. Give "
            "each a number with 'recode', list it under 'missing', or list the values to keep in place of "
            "the range."
        ) from None
    notes = [note for note in column.notes if note.kind not in _ABOUT_EVENTS]
    return column.values == 1, np.isnan(column.values), notes


def _of_days(cells: Cells, bounds: Range) -> tuple[Array, Array, list[Message]]:
    """A time of day is ignored, so that `at_most` a day keeps the whole of it."""
    cells.read()
    cells.read_not_available(False)
    try:
        moments = read_dates(cells.levels)
    except InputError as error:
        raise InputError(f"where: in column '{cells.name}', {error}") from None
    partial = [level for level in cells.levels if _WITH_NO_DAY.fullmatch(level.lower())]
    if moments is None or partial:
        raise _not_days(cells, partial)
    warn_of_far_dates(cells, moments)
    days = np.append(moments.astype("datetime64[D]"), np.datetime64("NaT", "D"))[cells.codes]
    inside = np.ones(len(days), bool)
    for key, bound in bounds.bounds.items():
        inside &= _COMPARISONS[key](days, np.datetime64(bound))
    return inside, np.isnat(days), cells.notes


def _not_days(cells: Cells, partial: list[str]) -> InputError:
    if all(map(is_number, cells.levels)):
        return InputError(
            f"where: '{cells.name}' holds no dates. Give each bound as a number, as it is stored."
        )
    fewest_digits = sorted(cells.levels, key=lambda level: sum(map(str.isdigit, level)))[:_TEXTS_TRIED]
    odd = partial or [level for level in fewest_digits if not readings([level])] or cells.levels
    return InputError(
        f"where: a range of days needs whole dates in one spelling, but '{cells.name}' has "
        f"{cells.cite(odd)}. Correct it with 'recode', list it under 'missing', or list the values to keep "
        "in place of the range."
    )
