"""A column of the data as an expression sees it: numbers, dates, truth values or text."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.assemble.sql.engine import Values
from trialrisk.intake.numbers import is_number, number, whole
from trialrisk.intake.raw import LONG_NUMBER, Array, spell, tidy
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.dates import read_dates, readings
from trialrisk.intake.values.sharing import names_people

_NOT_A_QUANTITY = re.compile(r"0[0-9]+|[0-9]{16,}")  # as a number it would lose a zero, or its last digits
_FAR_YEAR = re.compile(r"(?<![0-9.])[03-9][0-9]{3}(?![0-9])")  # as in 9999-12-31 and 0000-00-00
_MOSTLY = 0.5  # of the cells, from which the others are taken for strays
_TEXTS_TRIED = 30  # one by one, to find out whether a column is mostly dates
_DIGITS_TYPED = 12  # a decimal with more digits than these was not typed by anybody
_WORDS = {"BOOLEAN": "true or false", "VARCHAR": "text", "DATE": "dates", "TIMESTAMP": "dates with times"}


@dataclass
class Operand:
    """One column that an expression uses. `cells` has been read, unless the column is plain numbers."""

    cells: Cells
    values: Values
    labels: dict[str, str] = field(default_factory=dict)  # by code, where the values are labelled codes
    is_id: bool = False
    is_derived: bool = False

    @property
    def name(self) -> str:
        """The column's name in the data."""
        return self.cells.name

    def in_words(self) -> str:
        """The column's name with what it holds, for a message."""
        kind = "labelled codes" if self.labels else _WORDS.get(self.values.type, "numbers")
        return f"'{self.name}' ({kind})"


def read(records: Records, name: str, as_labels: bool = False) -> Operand:
    """A column after `recode` and `missing`, in the type of its cells. With `as_labels`, its labels."""
    cells = records.codebook.cells(records.table, name, records.count_by_arm)
    is_id = name in map(records.names.find, records.codebook.ids) or names_people(name)
    if cells.plain_numbers and not as_labels:
        return Operand(cells, _numbers(cells.number_column().values, cells.raw.single), is_id=is_id)
    cells.read()
    cells.read_not_available(cells.declared or cells.of_names)
    labels = {level: tidy(cells.labels.get(whole(level), "")) for level in cells.levels}
    labels = {whole(code): label for code, label in labels.items() if label}
    if as_labels:
        if not labels:
            raise InputError(f"'{name}' has no labels. Write its name without LABEL.")
        cells.rename([labels.get(whole(level), level) for level in cells.levels])
        cells.labels, labels = {}, {}
    return Operand(cells, _typed(cells, is_id, as_labels), labels, is_id)


def _typed(cells: Cells, is_id: bool, of_labels: bool) -> Values:
    levels = cells.levels
    if not levels:
        return Values.empty("DOUBLE", len(cells.codes))
    if {level.casefold() for level in levels} <= {"true", "false"}:
        return _by_level("BOOLEAN", np.array([level.casefold() == "true" for level in levels]), cells)
    are_names = cells.declared or is_id
    is_numeral = np.array([is_number(level) for level in levels])
    if is_numeral.all():
        # Among names, 1.10 is not 1.1.
        respelt = are_names and any(spell(number(level)) != whole(level) for level in levels)
        if not (respelt or any(map(_NOT_A_QUANTITY.fullmatch, levels))):
            return _numbers(cells.as_numbers(), cells.raw.single)
    elif (dates := _dates(cells)) is not None:
        has_times = (dates != dates.astype("M8[D]")).any()
        return _by_level("TIMESTAMP" if has_times else "DATE", dates, cells)
    elif not (are_names or cells.of_names or of_labels):
        _refuse_strays(cells, is_numeral)
    return _by_level("VARCHAR", np.array(levels, object), cells)


def _by_level(sql_type: str, of_levels: Array, cells: Cells) -> Values:
    return Values(sql_type, np.ma.masked_array(of_levels[cells.codes], cells.codes < 0))


def _numbers(numbers: Array, is_single: bool) -> Values:
    if numbers.dtype.kind in "iu" and numbers.max() <= np.iinfo(np.int64).max:
        return Values("BIGINT", np.ma.masked_array(numbers.astype(np.int64), False))
    missing = np.isnan(numbers)
    numbers = np.where(missing, 0, numbers).astype(float)
    if not (numbers % 1).any() and np.abs(numbers).max() < LONG_NUMBER:
        return Values("BIGINT", np.ma.masked_array(numbers.astype(np.int64), missing))
    return Values("DOUBLE", np.ma.masked_array(_as_typed(numbers, is_single), missing))


def _as_typed(numbers: Array, is_single: bool) -> Array:
    """Numbers that were stored in 32 bits as they were typed, so that 6.1 is not 6.0999999."""
    with np.errstate(over="ignore"):
        if (numbers.astype(np.float32) != numbers).any():
            return numbers
    distinct, places = np.unique(numbers, return_inverse=True)
    if is_single or any(float(f"{value:.{_DIGITS_TYPED}g}") != value for value in distinct.tolist()):
        return distinct.astype(np.float32).astype(str).astype(float)[places]
    return numbers


def _dates(cells: Cells) -> Array | None:
    try:
        return read_dates(cells.levels)
    except InputError:
        if cells.declared:
            return None
        raise InputError(
            f"the dates in '{cells.name}' could have the day or the month first. Write them with the year "
            "first, or list the column under 'categorical' and say which, "
            f"""as in CAST(STRPTIME("{cells.name}", '%d/%m/%Y') AS DATE)."""
        ) from None


def _refuse_strays(cells: Cells, is_numeral: Array) -> None:
    """Refuse a column of numbers or of dates that a few other cells would turn into text."""
    counts = np.bincount(cells.codes + 1, minlength=len(cells.levels) + 1)[1:]
    tried = cells.levels[:_TEXTS_TRIED]
    if counts[is_numeral].sum() >= _MOSTLY * counts.sum() or is_numeral.mean() > _MOSTLY:
        kind, strays = "numbers", [level for level, usual in zip(cells.levels, is_numeral) if not usual]
    elif len(dated := [level for level in tried if readings([level])]) >= _MOSTLY * len(tried):
        kind, usual = "dates", _shape(max(dated, key=len))
        strays = [level for level in cells.levels if _shape(level) != usual]
        strays = strays or [level for level in cells.levels if _FAR_YEAR.search(level)]
    else:
        return
    raise InputError(
        f"column '{cells.name}' holds {kind}, but also {cells.cite(strays) or 'some that no calendar has'}. "
        "Correct the data, or list the value under 'missing' or 'recode'. To use the whole column as text, "
        "list it under 'categorical'."
    )


def _shape(text: str) -> str:
    """The spelling of a date without its digits, its month's name and its time of day."""
    day = re.sub(r"[ T][0-9]+:.*", "", text)
    return re.sub(r"[^\W\d]+", "a", re.sub(r"[0-9]+", "0", day))


def of_derived(records: Records, name: str, values: Values) -> Operand:
    """An earlier derived column, in the type that its expression gave unless the plan recodes it."""
    cells = records.cells(name)
    if cells.recode or cells.missing_codes:
        operand = read(records, name)
        if values.type == "BOOLEAN" and set(operand.cells.levels) <= {"0", "1"}:
            return replace(operand, values=Values("BOOLEAN", operand.values.data != 0), labels={})
        return operand
    if values.type == "VARCHAR":
        cells.read_as_stored()
    return Operand(cells, values, is_derived=True)
