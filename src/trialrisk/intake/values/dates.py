"""Dates in their usual spellings. One spelling must fit a whole column."""

import re

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.raw import Array, coded

# A time of day follows a space, ISO's T or SAS's colon. Its zone is left out, so a date stays as written.
_CLOCK = re.compile(
    r"(?:,? |t|:)([0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?: ?[ap]m)?)"
    r" ?(?:z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?)?$"
)
_CLOCK_FORMATS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S%p", "%I:%M%p", "%I:%M:%S.%f%p")
_MONTH = (
    r"(?P<month>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_NUMBER = r"(?P<month>[0-9]{1,2})"
_YEAR, _SHORT_YEAR = r"(?P<year>[12][0-9]{3})", r"(?P<year>[0-9]{2})"
_ANY_YEAR = r"(?P<year>[12][0-9]{3}|[0-9]{2})"
_MARK, _GAP = r"(?:[-/]|\. ?)", r"[-/., _]{0,2}"
_SPELLINGS = (
    (f"{_YEAR}{_MARK}{_NUMBER}{_MARK}{_DAY}", "%m"),  # 2021-12-13
    (f"{_DAY}{_MARK}{_NUMBER}{_MARK}{_ANY_YEAR}", "%m"),  # 13/12/2021
    (f"{_NUMBER}{_MARK}{_DAY}{_MARK}{_ANY_YEAR}", "%m"),  # 12/13/2021
    (f"{_WEEKDAY}{_DAY}{_GAP}{_MONTH}{_GAP}{_ANY_YEAR}", "%b"),  # 13-Dec-21, 13DEC2021
    (f"{_WEEKDAY}{_MONTH}{_GAP}{_DAY}[-/., ]{{1,2}}{_ANY_YEAR}", "%b"),  # Dec 13, 2021
    (f"{_YEAR}{_GAP}{_MONTH}(?:{_GAP}{_DAY})?", "%b"),  # 2021-Dec-13, 2021 Dec
    (f"{_MONTH}{_GAP}{_YEAR}", "%b"),  # Dec 2021
    (f"{_YEAR}[-/m]{_NUMBER}", "%m"),  # 2021-12, and Stata's 2021m12
    (f"{_NUMBER}[-/]{_YEAR}", "%m"),  # 12/2021
    (f"{_YEAR}{_GAP}q(?P<quarter>[1-4])", "%m"),  # 2021Q4
    (f"q(?P<quarter>[1-4]){_GAP}{_YEAR}", "%m"),  # Q4 2021
)
_MONTH_AND_SHORT_YEAR = (f"{_MONTH}-?{_SHORT_YEAR}", "%b")  # Excel's Dec-21, and SAS's DEC21
_SHORT_YEAR_FIRST = (f"{_SHORT_YEAR}{_MARK}{_NUMBER}{_MARK}(?P<day>[0-9]{{2}})", "%m")  # SAS's 21-12-13
_FIRST_SHORT_YEAR = 1940  # a year of two digits is in the century from here, as in SAS
_LONGEST_TRIAL = np.timedelta64(3653, "D")  # ten years; a reading that spans more may have days for years
_LONGEST_PAUSE = np.timedelta64(400, "D")  # between dates, as yearly rounds may have
_SHORTEST_TEXT, _LONGEST_TEXT = 5, 60  # characters of DEC21, and of a date with its weekday, time and zone


def read_dates(texts: list[str]) -> Array | None:
    """The moment that each of a column's distinct texts names, or None if they are not all dates.

    The result is `datetime64[us]`, with NaT for an empty text. A month or a quarter is its first day, a year
    of two digits is from 1940 to 2039, and a plain number is never a date. Raises `InputError` where the day
    and the month could be swapped.
    """
    found = readings(texts)
    if len(found) > 1:
        example = texts[np.flatnonzero((found[0] != found[1]) & ~np.isnat(found[0]))[0]]
        raise InputError(
            f"the dates could have the day or the month first, as in '{example}'. Write them with the year "
            "first, as in 2021-12-31, in the data or with 'recode'."
        )
    return found[0] if found else None


def readings(texts: list[str]) -> list[Array]:
    """Each different way to read all these texts as dates: none, one, or day first and then month first."""
    first = next((text for text in texts if text.strip()), "")
    if len(first) > _LONGEST_TEXT or not _may_be_a_day(_day_and_clock(first)[0]):
        return []
    days, clocks = zip(*map(_day_and_clock, texts))
    day_codes, distinct_days = coded(list(days))
    clock_codes, distinct_clocks = coded(list(clocks))
    times = _times_of_day(distinct_clocks)
    if times is None:
        return []
    return [dates[day_codes] + times[clock_codes] for dates in _readings_of_days(distinct_days)]


def _day_and_clock(text: str) -> tuple[str, str]:
    text = " ".join(text.lower().split())
    clock = _CLOCK.search(text) if ":" in text else None
    return (text[: clock.start()], clock[1].replace(" ", "")) if clock else (text, "0:00")


def _may_be_a_day(text: str) -> bool:
    """Whether a text has any of the spellings. It spares other columns the import of pandas."""
    if len(text) < _SHORTEST_TEXT:
        return False
    return any(re.fullmatch(spelling, text) for spelling, _ in (*_SPELLINGS, _MONTH_AND_SHORT_YEAR))


def _readings_of_days(days: list[str]) -> list[Array]:
    found: list[Array] = []
    for spelling in _SPELLINGS:
        dates = _read_as(days, *spelling)
        if dates is not None and not any(np.array_equal(dates, other, equal_nan=True) for other in found):
            found.append(dates)
    if found and _span(found[0]) <= _LONGEST_TRIAL:
        return found
    # These two can be mistaken for other spellings, so they are taken only where they suit a trial.
    for spelling in (_MONTH_AND_SHORT_YEAR, _SHORT_YEAR_FIRST):
        dates = _read_as(days, *spelling)
        if dates is not None and _span(dates) <= _LONGEST_TRIAL:
            has_pause = (np.diff(np.sort(dates)) > _LONGEST_PAUSE).any()
            return found if has_pause else [dates]
    return found


def _span(dates: Array) -> np.timedelta64:
    return np.timedelta64(np.nanmax(dates) - np.nanmin(dates))


def _read_as(days: list[str], spelling: str, month_format: str) -> Array | None:
    """The days as dates, or None unless each has this spelling and is in the calendar."""
    pattern, plain = re.compile(spelling), list[str | None]()
    for day in days:
        match = pattern.fullmatch(day)
        if day and not match:
            return None
        plain.append(_year_month_day(match.groupdict()) if match else None)
    import pandas as pd

    try:
        return np.asarray(pd.to_datetime(plain, format=f"%Y-{month_format}-%d"), "datetime64[us]")
    except ValueError:
        return None


def _year_month_day(parts: dict[str, str]) -> str:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    month = parts.get("month") or 3 * int(parts["quarter"]) - 2
    return f"{year}-{month}-{parts.get('day') or 1}"


def _times_of_day(clocks: list[str]) -> Array | None:
    """The time since midnight of each clock, or None if one is no time of day."""
    import pandas as pd

    texts, times = np.array(clocks, object), np.full(len(clocks), np.datetime64("NaT", "us"))
    for clock_format in _CLOCK_FORMATS:
        unread = np.isnat(times)
        times[unread] = pd.to_datetime(texts[unread], format=clock_format, errors="coerce")
        if not np.isnat(times).any():
            return np.asarray(times - times.astype("datetime64[D]"))
    return None
