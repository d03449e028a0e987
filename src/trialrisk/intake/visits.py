"""The order of the visits."""

import re

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.cells import Cells
from trialrisk.intake.numbers import is_number, number, whole
from trialrisk.intake.raw import tidy
from trialrisk.intake.table import Column, natural, reorder

_FIRST = {"screening": -3e9, "run-in": -2e9, "baseline": -1e9, "bl": -1e9, "pre": -1e9, "post": 1e9}
_DAYS = {"h": 1 / 24, "hr": 1 / 24, "hour": 1 / 24, "d": 1, "day": 1, "w": 7, "wk": 7, "week": 7,
         "m": 30.4, "mo": 30.4, "month": 30.4, "y": 365.25, "yr": 365.25, "year": 365.25}  # fmt: skip
_NUMBERED = re.compile(r"(\D*?)((?:(?<!\w)-)?[0-9]+(?:\.[0-9]+)?)(\D*)")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}(-[0-9]{2}.*)?")


def _by_name(levels: list[str]) -> list[str] | None:
    """The order that the names themselves give, if they give one."""
    if all(map(_ISO_DATE.fullmatch, levels)):
        return sorted(levels)
    places: dict[str, float | None] = {level: _FIRST.get(level.casefold()) for level in levels}
    numbered = {level: _NUMBERED.fullmatch(level.casefold()) for level in levels if places[level] is None}
    if all(map(is_number, numbered)):
        mark = "," if any("," in level for level in numbered) else "."
        places |= {level: number(level, mark) for level in numbered}
    else:
        units = {level: (match[1] + match[3]).strip(" _-.") for level, match in numbered.items() if match}
        for level, match in numbered.items():
            days = 1 if len(set(units.values())) == 1 else _DAYS.get(units.get(level, "").removesuffix("s"))
            places[level] = float(match[2]) * days if match and days else None
    if None in places.values() or len(set(places.values())) < len(levels):
        return None
    return sorted(levels, key=lambda level: places[level] or 0)


def visit_column(cells: Cells, scheduled: tuple[str, ...]) -> tuple[Column, bool]:
    """The column with its levels in the order of the schedule, and whether that order is known."""
    cells.read()
    cells.read_not_available(False)
    cells.as_levels()
    levels = cells.levels
    order: list[str] | None
    if scheduled:
        order = list(dict.fromkeys((cells.match(visit) or [whole(tidy(visit))])[0] for visit in scheduled))
        if stray := [level for level in levels if level not in order]:
            raise InputError(
                f"'visits' does not list {cells.cite(stray)}. Add it, or leave it out with 'where'."
            )
    else:
        order = _by_name(levels)
        # A factor in alphabetical order is R's default, and says nothing about time.
        deliberate = cells.raw.factor and levels not in (sorted(levels), sorted(levels, key=natural))
        if deliberate or (order is None and cells.codes_of_labels):
            order = levels
        if order and not all(map(is_number, order)):
            cells.note(f"took the visits in the order {', '.join(order[:20])}; 'visits' overrides this")
    if order is None:
        cells.note("the order of the visits is not known; 'visits' sets it", warn=True)
    column = cells.typed(reorder(cells.codes, levels, order or levels), order or levels)
    column.numeric = not (cells.declared or cells.raw.factor) and all(map(is_number, order or levels))
    places = column.level_numbers() if column.numeric and not scheduled else None
    if places is not None and len(set(np.diff(places).round(9))) > 1:
        cells.note("the visits are unevenly spaced and were taken as the schedule; 'visits' overrides this")
    return column, order is not None
