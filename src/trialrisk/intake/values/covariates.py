"""A covariate as numbers or as levels, with what is doubtful about either."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.numbers import NEARLY_A_NUMBER, is_number, number
from trialrisk.intake.raw import Array, name_rows
from trialrisk.intake.table import Column
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.marks import marks, warn_of_codes, warn_of_marks, warn_of_unanswered
from trialrisk.intake.values.matching import same_number
from trialrisk.intake.values.numbered_labels import remedy, renumbered
from trialrisk.intake.words import NOT_AVAILABLE

_MANY_LEVELS = 10  # with more, texts such as '5 mg' are taken for faulty numbers
_AT_ONCE_FROM = 5000  # distinct texts, from which a column is converted at once
# A sum of squares of larger numbers can overflow. It has its own type, since 32 bits cannot hold it.
_LARGEST = np.float64(1e150)
_PLAIN = r"^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?$"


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


def _check_extremes(cells: Cells, values: Array) -> None:
    """Refuse a number that is too large to compute with, and warn of far ones that may mean 'missing'."""
    if np.count_nonzero(too_large := np.abs(values) > _LARGEST):
        raise InputError(
            f"column '{cells.name}' holds {values[too_large][0]}, which is too large to analyse, in "
            f"{name_rows(cells.table.rows[too_large])}. If it stands for an unknown value, list it under "
            "'missing'. Otherwise correct the data."
        )
    warn_of_codes(cells, values, "number")


def covariate(cells: Cells) -> Column:
    """A covariate as numbers where it looks numeric and is not declared a factor, and otherwise as levels."""
    if (values := _many_plain_numbers(cells)) is not None:
        _check_extremes(cells, values)
        return cells.typed(values)
    if cells.plain_numbers and not cells.declared:
        column = cells.number_column()
        _check_extremes(cells, column.values)
        return column
    cells.read()
    cells.read_not_available(cells.declared)
    warn_of_unanswered(cells)
    labels = {} if cells.side else cells.raw.value_labels
    if labels and not cells.declared and set(cells.levels) <= labels.keys():
        cells.note("labels-as-levels")
        if len(renumbered(cells.labels).keys() & cells.levels) > 2:
            cells.note("numbers-as-levels", remedy=remedy(cells.name), only_as="slope")
    elif not (cells.declared or cells.raw.factor) and _looks_numeric(cells):
        column = cells.typed(cells.as_numbers())
        if any(level[:1] == "0" and level[1:2].isdigit() for level in cells.levels):
            cells.note("leading-zeros", only_as="slope")
        elif cells.raw.declared_text and len(cells.levels) > 2 and not cells.recode:
            cells.note("declared-text", only_as="slope")
        _check_extremes(cells, column.values)
        return column
    warn_of_marks(cells, "a level")
    cells.as_levels()
    return cells.typed(cells.codes, cells.levels)


def amount_column(cells: Cells) -> Column:
    """A column of weights or times. Raises `InputError` if one is negative, or none is above zero."""
    column = cells.number_column()
    if (negative := column.values < 0).any():
        raise InputError(
            f"column '{column.name}' is negative in {name_rows(cells.table.rows[negative])}. Correct the "
            "data, or list the value under 'missing' if it is a code."
        )
    if not (column.values > 0).any():
        raise InputError(f"column '{column.name}' holds no value above zero.")
    warn_of_codes(cells, column.values, only_as="")
    return column


def stratum(cells: Cells) -> Column:
    """A stratifying column as levels, whatever its type in the file."""
    cells.read()
    cells.read_not_available(cells.declared)
    warn_of_unanswered(cells)
    warn_of_marks(cells, "a stratum")
    cells.as_levels()
    return cells.typed(cells.codes, cells.levels)


def _looks_numeric(cells: Cells) -> bool:
    levels = cells.levels
    if any(map(is_number, levels)) and any(level[0].isalpha() for level in levels):
        # A −99 among words does not make them faulty numbers, whether it is a mark or is confirmed as real.
        codes = {*marks(cells), *(old for old, new in cells.recode.items() if old == new)}
        levels = [level for level in levels if not (level in codes and is_number(level))]
    if any(map(is_number, levels)) or not levels:
        return True
    return len(levels) > _MANY_LEVELS and all(map(NEARLY_A_NUMBER.fullmatch, levels))
