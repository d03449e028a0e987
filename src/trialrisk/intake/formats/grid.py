"""Rows of cells, from a text file or a sheet: find the header, and keep the data."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from trialrisk.errors import InputError
from trialrisk.intake.formats.arrow import codes_and_values
from trialrisk.intake.formats.source import Source
from trialrisk.intake.numbers import is_number
from trialrisk.intake.raw import RawColumn, RawTable, name_rows, tidy
from trialrisk.intake.words import BLANK, NOT_AVAILABLE
from trialrisk.messages import Message, say

Line = tuple[int, list[str]]
TOP_LINES = 1000
_SAMPLE = 200
_MOST_LABEL_ROWS = 3
_MOST_NOTES = 50
_BATCH = 20_000
_PROSE = re.compile(r"\S\s+\S.*\s\S|[:=]|^[*†‡#]|^(notes?|source|key|legend|abbreviations?)\b", re.IGNORECASE)


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _header(lines: Sequence[Line], source: Source) -> int:
    # A header that lacks the plan's names is rare, so most files need only their first line compared.
    best, most = 0, 1
    for place, (_, cells) in enumerate(lines):
        if (hits := source.hits(cells)) > most:
            best, most = place, hits
        if most == len(set(source.columns)) or (most > 1 and place > best + 60):
            break
    if most > 1:
        return best
    counts = [_filled(cells) for _, cells in lines]
    usual = max(Counter(counts).items(), key=lambda seen: seen[0] * seen[1])[0]
    return next(
        place for place, count in enumerate(counts) if count >= max(usual - 1, min(usual, 2), usual * 0.7)
    )


def _is_labels(cells: list[str], below: list[list[str]]) -> bool:
    """Words that occur nowhere else, above columns that otherwise hold numbers or a few levels."""
    texts = {place: tidy(cell) for place, cell in enumerate(cells) if cell.strip()}
    if len(texts) < 2 or any(
        is_number(text) or text in BLANK or text in NOT_AVAILABLE for text in texts.values()
    ):
        return False
    at_odds = 0
    for place, text in texts.items():
        values = [tidy(row[place]) for row in below if place < len(row) and row[place].strip()]
        if text in values:
            return False
        if values and sum(map(is_number, values)) > len(values) / 2:
            at_odds += 2
        elif len(set(values)) <= len(values) / 4:
            at_odds += 1
    return at_odds >= 2


def _is_note(cells: list[str], named: int, after_a_gap: bool) -> bool:
    first = next(cell for cell in cells if cell.strip()).strip()
    if is_number(first) or named < 2:
        return False
    unlike_a_record = _filled(cells) == 1 or (
        after_a_gap and (len(cells) != named or _filled(cells) <= named / 2)
    )
    return unlike_a_record and (bool(_PROSE.search(first)) or (after_a_gap and _filled(cells) == 1))


def _without_notes(lines: Iterator[Line], named: int, notes: list[Message]) -> Iterator[Line]:
    """Leave out what is written under the table."""
    last: deque[Line] = deque()
    for line in lines:
        if any(line[1]):
            last.append(line)
            if len(last) > _MOST_NOTES:
                yield last.popleft()
        else:
            yield line
    tail = [line for line in last if _filled(line[1])]
    gaps = [later[0] > earlier[0] + 1 for earlier, later in zip(tail[:1] + tail, tail)]
    end = len(tail)
    while end > 1 and _is_note(tail[end - 1][1], named, any(gaps[:end])):
        end -= 1
    if end < len(tail):
        numbers = np.array([number for number, _ in tail[end:]])
        notes.append(say("notes-below" if gaps[end] else "notes-without-gap", rows=name_rows(numbers)))
    yield from tail[:end]


def from_lines(lines: Iterator[Line], source: Source, notes: list[Message]) -> RawTable:
    stated = source.keys.header
    if stated:
        lines = (line for line in lines if line[0] >= stated)
    top = list(islice(lines, TOP_LINES))
    if stated and not (top and _filled(top[0][1])):
        raise InputError(f"header: row {stated} is empty.")
    if not any(_filled(cells) for _, cells in top):
        raise InputError("the file holds no table.")
    place = 0 if stated else _header(top, source)
    (number, header), top = top[place], top[place + 1 :]
    if place:
        notes.append(say("header-found", row=number))
    names = [tidy(cell) or f"column {index + 1}" for index, cell in enumerate(header)]
    named = max(index for index, cell in enumerate(header) if cell.strip()) + 1
    labels: dict[str, str] = {}
    for _ in range(_MOST_LABEL_ROWS):
        if len(top) > 1 and _is_labels(top[0][1], [cells for _, cells in top[1:_SAMPLE]]):
            number, cells = top.pop(0)
            below = [
                *map(tidy, cells),
                *[""] * len(names),
            ]  # a header of two rows may name a column in the lower
            names = [
                name if above.strip() else lower or name for name, above, lower in zip(names, header, below)
            ]
            labels = labels or dict(zip(names, map(tidy, cells)))
            notes.append(say("row-of-labels", row=number))

    batches: list[list[pa.Array]] = []
    numbers: list[int] = []
    rows = _data_rows(_without_notes(chain(top, lines), named, notes), header, named, numbers, notes)
    while batch := list(islice(rows, _BATCH)):
        batches.append([pa.array(cells, pa.large_string()) for cells in zip(*batch)])
    if not batches:
        raise InputError("the table has a header but no rows.")

    def column(name: str) -> RawColumn:
        coded = codes_and_values(pa.concat_arrays([batch[names.index(name)] for batch in batches]))
        return RawColumn(*coded, label=labels.get(name, ""))

    table = RawTable.of(names, column, 0)
    table.rows, table.notes = np.array(numbers), notes
    return table


def _data_rows(
    lines: Iterator[Line], header: list[str], named: int, numbers: list[int], notes: list[Message]
) -> Iterator[list[str]]:
    width = len(header)
    empty, short, remarks, repeats = [], [], [], []
    for number, cells in lines:
        if cells == header:
            repeats.append(number)
            continue
        if len(cells) != width or not cells[-1].strip():
            filled = _filled(cells)
            if not filled:
                empty.append(number)
                continue
            if filled == 1 and named > 1 and len(cells) == 1:
                remarks.append(number)
                continue
            if _filled(cells[width:]):
                raise InputError(
                    f"row {number} has {len(cells)} cells but the header has {width}. Put quotes round "
                    "any value that holds the separator, or set 'delimiter'."
                )
            if len(cells) < named:
                short.append(number)
            cells = (cells + [""] * width)[:width]
        numbers.append(number)
        yield cells
    if empty:
        notes.append(say("empty-rows", count=len(empty)))
    for kind, found in (("header-again", repeats), ("single-cell", remarks), ("short-rows", short)):
        if found:
            notes.append(say(kind, rows=name_rows(np.array(found))))
