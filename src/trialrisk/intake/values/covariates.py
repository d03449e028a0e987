"""A covariate as numbers or as levels, with what is doubtful about either."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np

from trialrisk.errors import listing
from trialrisk.intake.numbers import NEARLY_A_NUMBER, is_number, number, whole
from trialrisk.intake.raw import Array, name_rows
from trialrisk.intake.table import Column
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.matching import same_number
from trialrisk.intake.words import NOT_AVAILABLE, UNANSWERED
from trialrisk.messages.privacy import Quoted

_MANY_LEVELS = 10  # with more, texts such as '5 mg' are taken for faulty numbers
_AT_ONCE_FROM = 5000  # distinct texts, from which a column is converted at once
_PLAIN = r"^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?$"
# 9, 99, 999.9, 88, 997, 777, −1, −9, −99 and their like.
_CODE = re.compile(r"-?(9+[6-9]|88+|77+|9|9+\.9+)|-[1-8]|-9+[0-9]")
# A negative code stands apart from this many distinct values, none negative, if the gap is over this.
_ENOUGH_VALUES, _NEGATIVE_GAP = 5, 2
# A code of one digit may be a real value, so it needs at least this gap, and under this share of the rows.
_ONE_DIGIT, _ONE_DIGIT_GAP, _ONE_DIGIT_SHARE = 9, 3, 1 / 4
_LONGER_CODE_GAP = 1 / 2  # of the range of the other values, beyond which a longer code stands apart


def _many_plain_numbers(cells: Cells) -> Array | None:
    """A text column of thousands of plain numbers, converted at once. None for any other column."""
    raw, texts = cells.raw, cells.raw.texts or []
    coded = (
        cells.declared
        or cells.recode
        or raw.factor
        or raw.value_labels
        or raw.declared_missing
        or raw.declared_text
    )
    if len(texts) < _AT_ONCE_FROM or coded or cells.table.semicolons or cells.decimal == ",":
        return None
    import pyarrow as pa
    import pyarrow.compute as pc

    from trialrisk.intake.arrow import to_numpy

    array = pa.array(texts, pa.large_string())
    plain = pc.match_substring_regex(array, _PLAIN)
    numbers = to_numpy(pc.if_else(plain, array, None).cast(pa.float64()), np.nan)
    special = np.isnan(numbers)
    for code in cells.missing_codes:
        special |= same_number(numbers, number(code) or number(code, ",") or 0.0)
    if special.sum() > len(texts) / 2:
        return None
    # The few other cells, such as NA or a code, are read as ever.
    places = np.append(np.where(special, np.cumsum(special) - 1, special.sum()), -1)
    rest = replace(
        cells, raw=replace(raw, values=places[raw.values], texts=[*compress(texts, special), "0.1234567"])
    )
    rest.read()
    rest.drop(sorted(NOT_AVAILABLE.intersection(rest.levels)))
    if any(not re.fullmatch(_PLAIN, level) for level in rest.levels):
        return None
    cells.notes = rest.notes
    return np.where(
        np.append(special, True)[raw.values], rest.as_numbers(), np.append(numbers, np.nan)[raw.values]
    )


def covariate(cells: Cells) -> Column:
    """A covariate as numbers where it looks numeric and is not declared a factor, and otherwise as levels."""
    if (values := _many_plain_numbers(cells)) is not None:
        warn_of_codes(cells, values, "number")
        return cells.typed(values)
    if cells.plain_numbers and not cells.declared:
        return measured(cells)
    cells.read()
    cells.read_not_available(cells.declared)
    warn_of_unanswered(cells)
    labels = cells.raw.value_labels
    if labels and not cells.declared and set(cells.levels) <= labels.keys():
        cells.note("labels-as-levels")
    elif not (cells.declared or cells.raw.factor) and _looks_numeric(cells.levels):
        column = cells.typed(cells.as_numbers())
        if any(level[:1] == "0" and level[1:2].isdigit() for level in cells.levels):
            cells.note("leading-zeros", only_as="slope")
        elif cells.raw.declared_text and len(cells.levels) > 2 and not cells.recode:
            cells.note("declared-text", only_as="slope")
        warn_of_codes(cells, column.values, "number")
        return column
    cells.as_levels()
    return cells.typed(cells.codes, cells.levels)


def stratum(cells: Cells) -> Column:
    """A stratifying column as levels, whatever its type in the file."""
    cells.read()
    cells.read_not_available(cells.declared)
    cells.as_levels()
    return cells.typed(cells.codes, cells.levels)


def measured(cells: Cells, only_as: str = "number") -> Column:
    """A column as numbers, with a warning of far values that look like codes for 'missing'."""
    column = cells.number_column()
    warn_of_codes(cells, column.values, only_as)
    return column


def _looks_numeric(levels: list[str]) -> bool:
    if any(map(is_number, levels)) or not levels:
        return True
    return len(levels) > _MANY_LEVELS and all(map(NEARLY_A_NUMBER.fullmatch, levels))


def warn_of_unanswered(cells: Cells, words: re.Pattern[str] = UNANSWERED) -> None:
    """Warn of each level whose label, such as 'Refused', says that there is no answer."""
    if not cells.labels:
        return
    for level in cells.levels:
        label = cells.labels.get(whole(level), "")
        if words.search(label) and not cells.declared:
            cells.note(
                "label-unanswered", values=cells.cite([level]), label=cells.quoted(label, label, level)
            )


def _as_code(value: float) -> str | None:
    """A value as text if it looks like a code for 'missing', such as 99 or −1, and otherwise None."""
    text = f"{value:.6g}" if value % 1 else f"{value:.0f}"
    return text if _CODE.fullmatch(text) and same_number(np.array(value), float(text)) else None


def outlying_codes(values: Array) -> list[float]:
    """Values that look like codes for 'missing', and lie far from all the others."""
    if not len(values) or not (
        _as_code(float(np.fmin.reduce(values))) or _as_code(float(np.fmax.reduce(values)))
    ):
        return []
    distinct, counts = np.unique(values[values == values], return_counts=True)
    low, high = 0, len(distinct)
    while low < high and distinct[low] < 0 and _as_code(float(distinct[low])):
        low += 1
    while low < high and distinct[high - 1] > 0 and _as_code(float(distinct[high - 1])):
        high -= 1
    if high - low < 2:
        return []

    def stands_apart(place: int) -> bool:
        """Whether this value, the next beyond the regular ones, is far from them."""
        value, least, most = distinct[place], distinct[low], distinct[high - 1]
        gap, span = max(least - value, value - most), most - least
        if value < 0 <= least and gap > _NEGATIVE_GAP and high - low >= _ENOUGH_VALUES:
            return True
        if abs(value) > _ONE_DIGIT:
            return bool(gap > _LONGER_CODE_GAP * span)
        return bool(gap >= max(_ONE_DIGIT_GAP, span) and counts[place] < _ONE_DIGIT_SHARE * len(values))

    while low > 0 and not stands_apart(low - 1):
        low -= 1
    while high < len(distinct) and not stands_apart(high):
        high += 1
    return np.delete(distinct, slice(low, high)).tolist()


def warn_of_codes(cells: Cells, values: Array, only_as: str) -> None:
    """Warn of far values that look like codes for 'missing', unless a label already says so.

    `only_as` is the use of the column for which the warning counts; see `Table.log`.
    """
    labelled = {
        float(code) for code, label in cells.labels.items() if is_number(code) and UNANSWERED.search(label)
    }
    if codes := [value for value in outlying_codes(values) if value not in labelled]:
        texts = [_as_code(value) for value in codes]
        rows = name_rows(cells.table.rows[np.isin(values, codes)])
        codes_as_typed = listing(texts, quote=False)
        as_listed = Quoted(listing(texts), listing(texts))  # such a code names nobody
        cells.note("far-code", values=as_listed, rows=rows, codes=codes_as_typed, only_as=only_as)
