"""The order of the visits."""

import re

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.numbers import is_number, number, whole
from trialrisk.intake.raw import Array, tidy
from trialrisk.intake.table import Column, natural, reorder
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.dates import readings

# Places in time for visits named by a word, beyond those of any numbered visit.
_PLACE_OF_WORD = {"screening": -3e9, "run-in": -2e9, "baseline": -1e9, "bl": -1e9, "pre": -1e9, "post": 1e9}
_PERIOD_WORDS = {"before": "pre", "after": "post", "endline": "post", "follow-up": "post", "followup": "post"}
_DAYS = {"min": 1 / 1440, "minute": 1 / 1440,
         "h": 1 / 24, "hr": 1 / 24, "hour": 1 / 24, "d": 1, "day": 1, "w": 7, "wk": 7, "week": 7,
         "m": 30.4, "mo": 30.4, "month": 30.4, "y": 365.25, "yr": 365.25, "year": 365.25}  # fmt: skip
_NUMBERED = re.compile(r"(\D*?)((?:(?<!\w)-)?[0-9]+(?:\.[0-9]+)?)(\D*)")
_MOST_NAMED = 20  # visits in a message
_QUARTER = re.compile(r"[0-9]{4}[ _-]?[QHMW]?[0-9]{1,2}", re.IGNORECASE)
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september", "october",
           "november", "december")  # fmt: skip
_SHORTEST_MONTH = 3  # letters
_REDCAP_ARM = re.compile(r"_arm_[0-9]+$", re.IGNORECASE)
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}(-[0-9]{2}.*)?")
# An extra visit that many have looks just like a scheduled one that many missed, so only its name can tell.
_NAMED_AS_EXTRA = re.compile(
    r"(.*\W)?(unsch|unplanned|non.?scheduled|ad.?hoc).*"
    r"|(uns|unv|et|(early|premature)\W?(term|disc|withdr|exit)[a-z]*|withdrawal|discontinuation)"
    r"( visit)?[ .0-9]*"
)
_SPACING_DECIMALS = 9  # to which the gaps between visits are compared


def without_arm(level: str) -> str:
    """A visit's name without the number of the arm, with which REDCap ends it."""
    return _REDCAP_ARM.sub("", level)


def is_named_extra(level: str) -> bool:
    """Whether a visit is named as one that nobody was due at, such as 'Unscheduled'."""
    return bool(_NAMED_AS_EXTRA.fullmatch(without_arm(level).casefold().replace("_", " ")))


def _by_month(levels: list[str]) -> list[str] | None:
    """The levels in order if they name one run of under twelve months, with no year, and otherwise None."""
    months = {}
    for level in levels:
        numbers = [at for at, name in enumerate(_MONTHS) if name.startswith(level.casefold())]
        if len(level) < _SHORTEST_MONTH or not numbers:
            return None
        months[level] = numbers[0]
    places = set(months.values())
    starts = [place for place in places if (place - 1) % 12 not in places]
    if len(places) < len(levels) or len(starts) != 1:
        return None
    return sorted(levels, key=lambda level: (months[level] - starts[0]) % 12)


def _by_date(levels: list[str]) -> list[list[str]]:
    """Each order that the levels have as dates. There are two if it matters whether the day is first."""
    if all(map(_ISO_DATE.fullmatch, levels)):  # these sort as texts, even where some lack the day
        return [sorted(levels)]
    distinct = (dates for dates in readings(levels) if len(np.unique(dates)) == len(levels))
    orders = dict.fromkeys(tuple(np.argsort(dates).tolist()) for dates in distinct)
    return [[levels[place] for place in order] for order in orders]


def _by_name(levels: list[str]) -> list[str] | None:
    """The levels in the order of time that their names give, or None if they give none."""
    if levels and (months := _by_month(levels)):
        return months
    if all(_QUARTER.fullmatch(level) and not level.isdigit() for level in levels):
        return sorted(levels, key=natural)
    if len(levels) == 2:
        words = [_PERIOD_WORDS.get(level.casefold(), level.casefold()) for level in levels]
        if "post" in words and ("pre" in words or "baseline" in words):
            return levels if words[1] == "post" else levels[::-1]
    places = _places_by_name(levels)
    if None in places.values() or len(set(places.values())) < len(levels):
        return None
    return sorted(levels, key=lambda level: places[level] or 0)


def _places_by_name(levels: list[str]) -> dict[str, float | None]:
    """The time that each level's number or word gives, in one unit, or None where it gives none."""
    names = {level: without_arm(level).casefold() for level in levels}
    places: dict[str, float | None] = {level: _PLACE_OF_WORD.get(names[level]) for level in levels}
    numbered = {level: _NUMBERED.fullmatch(names[level]) for level in levels if places[level] is None}
    if all(map(is_number, numbered)):
        mark = "," if any("," in level for level in numbered) else "."
        places |= {level: number(level, mark) for level in numbered}
    else:
        units = {level: (match[1] + match[3]).strip(" _-.") for level, match in numbered.items() if match}
        if "m" in units.values() and {"h", "hr", "hour", "hrs", "hours"} & set(units.values()):
            return places  # minutes, or months
        for level, match in numbered.items():
            days = 1 if len(set(units.values())) == 1 else _DAYS.get(units.get(level, "").removesuffix("s"))
            places[level] = float(match[2]) * days if match and days else None
    return places


def times_of(levels: list[str]) -> Array | None:
    """The time of each visit in one unit, where all are dates, numbers or durations, in ascending order."""
    options = [dates.astype(float) for dates in readings(levels)]
    if not options and not any(level.casefold() in _PLACE_OF_WORD for level in levels):
        options = [np.array(list(_places_by_name(levels).values()), float)]
    return next((times for times in options if (np.diff(times) > 0).all()), None)


def _has_unplaced_word(order: list[str]) -> bool:
    """Whether a name has no sure place, as 'Post' beside 'Month 3', or 'Pre' beside 'Day -7'."""
    words = [level.casefold() for level in order if level.casefold() in _PLACE_OF_WORD]
    numbered = [level for level in order if level.casefold() not in _PLACE_OF_WORD]
    before_zero = any(
        (found := _NUMBERED.fullmatch(level)) and found[2].startswith("-") for level in numbered
    )
    return bool(
        ("post" in words and numbered)
        or (words and before_zero)
        or ("pre" in words and {"screening", "run-in"} & set(words))
    )


def _follows_the_file(cells: Cells, order: list[str]) -> bool:
    """Whether the levels first appear in the file in this order."""
    codes, first = np.unique(cells.codes[cells.codes >= 0], return_index=True)
    return [cells.levels[code] for code in codes[np.argsort(first)]] == order


def _note_order(cells: Cells, kind: str, key: str, order: list[str]) -> None:
    cells.note(kind, key=key, order=cells.listed(order[:_MOST_NAMED], _MOST_NAMED, quote=False))


def _as_the_file_spells(order: list[str], levels: list[str]) -> list[str]:
    """A schedule of dates with each in the file's own spelling, if it then lists every level."""
    for stated in readings(order):
        for dates in readings(levels):
            spelt = dict(zip(dates.tolist(), levels))
            if np.isin(dates, stated).all():
                return list(dict.fromkeys(map(spelt.get, stated.tolist(), order)))
    return order


def _as_stated(cells: Cells, scheduled: tuple[str, ...], key: str, before: tuple[str, ...]) -> list[str]:
    """The schedule of the plan, as levels. Raises `InputError` if the data has others.

    The levels of `pre_treatment`, which are `before`, come first where the schedule does not list them.
    """
    matcher = cells.matcher()
    order = list(dict.fromkeys((matcher.find(visit) or [whole(tidy(visit))])[0] for visit in scheduled))
    earlier = (level for typed in before for level in matcher.find(typed) if level not in order)
    order = [*dict.fromkeys(earlier), *order]
    if not set(order).issuperset(cells.levels):
        order = _as_the_file_spells(order, cells.levels)
    listed = set(order)
    if stray := [level for level in cells.levels if level not in listed]:
        raise InputError(
            f"'{key}' does not list {cells.cite(stray)}. Add it if it was scheduled, or leave it out with "
            "'where' if it was an extra one. If it is a listed one on another day or by another name, give "
            "it that name with 'recode' or 'derive'."
        )
    return order


def visit_column(
    cells: Cells, scheduled: tuple[str, ...], key: str = "visits", before: tuple[str, ...] = ()
) -> tuple[Column, bool]:
    """The column with its levels in the order of the schedule, and whether that order is known."""
    cells.read()
    cells.read_not_available(False)
    cells.as_levels()
    levels = cells.levels
    by_date = [] if scheduled or not levels else _by_date(levels)
    order: list[str] | None
    if scheduled:
        order = _as_stated(cells, scheduled, key, before)
    elif len(by_date) == 1:
        order = by_date[0]
        _note_order(cells, "order-of-names", key, order)
    else:
        order = None if by_date else _by_name(levels)
        # A factor in alphabetical order is R's default, and says nothing about time.
        deliberate = cells.raw.factor and levels not in (sorted(levels), sorted(levels, key=natural))
        if deliberate or (order is None and cells.codes_of_labels):
            order = levels
            _note_order(cells, "order-of-file", key, order)
        elif order and _has_unplaced_word(order):
            if cells.codes_of_labels:
                order = levels
            elif not _follows_the_file(cells, order):
                order = None
            if order:
                _note_order(cells, "order-guessed", key, order)
        elif order and not all(map(is_number, order)):
            _note_order(cells, "order-of-names", key, order)
    if order is None:
        cells.note("day-or-month-first" if by_date else "order-unknown", key=key)
    column = cells.typed(reorder(cells.codes, levels, order or levels), order or levels)
    column.numeric = not (cells.declared or cells.raw.factor) and all(map(is_number, order or levels))
    places = column.level_numbers() if column.numeric and not scheduled else None
    if places is not None and len(set(np.diff(places).round(_SPACING_DECIMALS))) > 1:
        cells.note("unevenly-spaced", key=key)
    return column, order is not None
