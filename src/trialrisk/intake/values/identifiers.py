"""Ids of clusters and people: text, whatever they look like, and never two for one or one for two."""

import re

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.raw import LONG_NUMBER, Array, name_rows, spell
from trialrisk.intake.table import Column
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.marks import may_hold_a_code, warn_of_marks

_EXPONENT = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+([0-9]+)")
_EXACT_IN_32_BITS = 2**24  # a 32-bit float holds every whole number up to this
_ENOUGH_TO_TELL = 12  # large ids, from which their spacing shows that they were once in 32 bits
_EXACT_DIGITS = 15  # that a 64-bit float always keeps
_ODD_SHARE = 0.05  # of the rows; rarer ids that are not numbers, among ids that are, get a warning
# An id with an exponent above these was rounded: the first with decimals, as in 1.2E+05, the second without.
_EXPONENT_WITH_DECIMALS, _EXPONENT_WITHOUT = 4, 10
_SPELLINGS_COMPARED = 20  # sets of ids that differ only in case, whose arms are compared


def identifier(cells: Cells, arms: Array | None = None) -> Column:
    """A column of ids, checked for lost digits and for two spellings of one id.

    `arms` are each row's exposure, which tells two clusters from two spellings of one.
    """
    values = cells.raw.values
    if cells.plain_numbers and not (values.dtype.kind == "f" and (np.abs(values) >= LONG_NUMBER).any()):
        if np.fmax.reduce(values) > _EXACT_IN_32_BITS:
            _check_precision(cells, values)
        if may_hold_a_code(values):
            cells.read()
            warn_of_marks(cells, "an id", of_ids=True)
        return cells.typed(values, identifier=True)
    cells.read()
    cells.read_not_available(True)
    cells.rename([_in_digits(cells, level) if "+" in level else level for level in cells.levels])
    if not cells.declared:
        _join_decimals(cells)
        _check_case(cells, arms)
        _note_dashes(cells)
    if all(len(level) <= _EXACT_DIGITS and level.isdecimal() for level in cells.levels):
        _check_precision(cells, np.array([*cells.levels, np.nan], float)[cells.codes])
    marks = warn_of_marks(cells, "an id", of_ids=True)
    odd = [level for level in cells.levels if not level[-1].isdigit() or " " in level]
    if (
        set(odd).difference(marks)
        and all(map(str.isdigit, set(cells.levels) - set(odd)))
        and cells.rows_of(*odd).mean() < _ODD_SHARE
    ):
        cells.note("odd-id", odd)
    return cells.typed(cells.codes, cells.levels, identifier=True)


def _in_digits(cells: Cells, level: str) -> str:
    """An id such as R's 1e+05 written out. One that has lost its end, such as 1.23E+11, is refused."""
    found = _EXPONENT.fullmatch(level)
    if not found:
        return level
    if int(found[2]) > (_EXPONENT_WITH_DECIMALS if found[1] else _EXPONENT_WITHOUT):
        raise InputError(
            f"ids in column '{cells.name}' were stored as rounded numbers, such as {cells.cite([level])}, "
            "so different clusters may have merged. Export the column again as text."
        )
    return spell(float(level.replace(",", ".")))


def _join_decimals(cells: Cells) -> None:
    """Join an id such as '12.0' with '12', where the column has both."""
    known = set(cells.levels)
    twins = {
        level: level[:-2] for level in cells.levels if level.endswith((".0", ",0")) and level[:-2] in known
    }
    if twins:
        cells.note("decimal-ids", values=cells.cite(list(twins)))
        cells.rename([twins.get(level, level) for level in cells.levels])


def _note_dashes(cells: Cells) -> None:
    """Warn of ids that differ only in the kind of dash, or in the spaces round it."""
    known = set(cells.levels)
    odd = [level for level in cells.levels if " " in level or not level.isascii()]
    if twins := [
        level for level in odd if (plain := re.sub(r" ?[-‐‑–—−] ?", "-", level)) != level and plain in known
    ]:
        cells.note("dashed-ids", values=cells.cite(twins))


def _check_case(cells: Cells, arms: Array | None) -> None:
    """Refuse ids that differ only in letter case, or warn if they are in different arms."""
    if len(set(map(str.casefold, cells.levels))) == len(cells.levels):
        return
    spellings: dict[str, list[str]] = {}
    for level in cells.levels:
        spellings.setdefault(level.casefold(), []).append(level)
    groups = [variants for variants in spellings.values() if len(variants) > 1]
    cited = cells.cite([level for variants in groups for level in variants])

    def in_other_arms(variants: list[str]) -> bool:
        assert arms is not None
        held = [set(arms[cells.rows_of(level)].tolist()) for level in variants[:2]]
        return (
            min(cells.rows_of(level).sum() for level in variants[:2]) > 1
            and len(held[0]) == len(held[1]) == 1
            and held[0] != held[1]
        )

    if arms is not None and any(map(in_other_arms, groups[:_SPELLINGS_COMPARED])):
        cells.note("ids-by-case", values=cited)
        return
    first, second = groups[0][:2]
    raise InputError(
        f"column '{cells.name}' has ids that differ only in case: {cited}. Join them, as in recode: "
        f"{{{cells.name}: {{{second}: {first}}}}}, or list the column under 'categorical' to keep them apart."
    )


def _check_precision(cells: Cells, values: Array) -> None:
    """Warn of ids that a 32-bit float may have merged, and refuse them if that is likely.

    Past 2²⁴ such a float holds only every second, then every fourth, whole number.
    """
    large = np.unique(values[values > _EXACT_IN_32_BITS]).astype(float)
    if cells.declared or not len(large) or (large.astype(np.float32) != large).any():
        return
    crowded = np.diff(large) <= np.spacing(large[:-1].astype(np.float32))
    common = int(np.gcd.reduce(np.diff(large).astype(np.int64))) if len(large) > 1 else 0
    is_power_of_two = not common & (common - 1)  # as the spacing of rounded ids is
    if not cells.raw.single and (len(large) < _ENOUGH_TO_TELL or not is_power_of_two):
        return
    rows = name_rows(cells.table.rows[values > _EXACT_IN_32_BITS])
    cells.note("ids-in-32-bits", rows=rows, were="were" if cells.raw.single else "seem to have been")
    if cells.raw.single and crowded.any():
        raise InputError(cells.notes[-1].text())
