"""Rows of cells, from a text file or a sheet: find the header, and keep the data."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.formats.source import Source
from trialrisk.intake.numbers import is_number
from trialrisk.intake.raw import RawColumn, RawTable, coded, name_rows, tidy
from trialrisk.intake.words import BLANK, NOT_AVAILABLE
from trialrisk.messages import Message, say

Line = tuple[int, list[str]]
TOP_LINES, _TOP_CELLS = 1000, 300_000  # the most lines, and filled cells, in which the header is looked for
_SAMPLE = 200  # lines against which a row of labels is judged
_MOST_LABEL_ROWS = 3  # under the header
_MOST_NOTES = 50  # lines under the table
# The most that are stored at once. Holding more rows makes Python's garbage collector go over every object.
_BATCH_CELLS, _BATCH_ROWS = 100_000, 200
END_OF_CELL = "\0"  # no reader lets a cell hold it
_PROSE = re.compile(r"\S\s+\S.*\s\S|[:=]|^[*†‡#]|^(notes?|source|key|legend|abbreviations?)\b", re.IGNORECASE)
_LINES_PAST_HEADER = 60  # how far the search for a better header goes on
_HEADER_FILLED = 0.7  # the least share of a usual line's filled cells that a header has
_FEW_LEVELS = 1 / 4  # a column has few levels if its distinct values are at most this share of its cells


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _unnamed(place: int) -> str:
    return f"column {place + 1}"


def top_of(lines: Iterator[Line]) -> list[Line]:
    """The first lines, among which the header is looked for. They are fewer in a very wide table."""
    top, filled = [], 0
    for number, cells in islice(lines, TOP_LINES):
        top.append((number, cells))
        filled += len(cells) - cells.count("")
        if filled > _TOP_CELLS:
            break
    return top


def _header(lines: Sequence[Line], source: Source) -> int:
    """The place of the header: the line with most of the plan's names, or else the first full one."""
    # A header that lacks the plan's names is rare, so most files need only their first line compared.
    best, most = 0, 1
    for place, (_, cells) in enumerate(lines):
        if (hits := source.hits(cells)) > most:
            best, most = place, hits
        if most == len(set(source.columns)) or (most > 1 and place > best + _LINES_PAST_HEADER):
            break
    if most > 1:
        return best
    counts = [_filled(cells) for _, cells in lines]
    usual = max(Counter(counts).items(), key=lambda seen: seen[0] * seen[1])[0]
    enough = max(usual - 1, min(usual, 2), usual * _HEADER_FILLED)
    return next(place for place, count in enumerate(counts) if count >= enough)


def _is_labels(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row holds labels: words found nowhere below, over columns of numbers or a few levels."""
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
        elif len(set(values)) <= _FEW_LEVELS * len(values):
            at_odds += 1
    return at_odds >= 2


def _is_note(cells: list[str], named: int, after_a_gap: bool) -> bool:
    """Whether a line at the end reads as a footnote. `named` is the width of the header."""
    first = next(cell for cell in cells if cell.strip()).strip()
    if is_number(first) or named < 2:
        return False
    unlike_a_record = _filled(cells) == 1 or (
        after_a_gap and (len(cells) != named or _filled(cells) <= named / 2)
    )
    return unlike_a_record and (bool(_PROSE.search(first)) or (after_a_gap and _filled(cells) == 1))


def _without_notes(lines: Iterator[Line], named: int, notes: list[Message]) -> Iterator[Line]:
    """The lines, without the footnotes that are written under the table."""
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
    """Numbered lines of cells as a raw table, without the titles, labels and footnotes around the data."""
    stated = source.keys.header
    if stated:
        lines = (line for line in lines if line[0] >= stated)
    top = top_of(lines)
    if stated and not (top and _filled(top[0][1])):
        raise InputError(f"header: row {stated} is empty.")
    if not any(_filled(cells) for _, cells in top):
        raise InputError("the file holds no table.")
    place = 0 if stated else _header(top, source)
    (number, header), top = top[place], top[place + 1 :]
    if place:
        notes.append(say("header-found", row=number))
    names = [tidy(cell) or _unnamed(index) for index, cell in enumerate(header)]
    named = max(index for index, cell in enumerate(header) if cell.strip()) + 1
    labels: dict[str, str] = {}
    for _ in range(_MOST_LABEL_ROWS):
        if len(top) > 1 and _is_labels(top[0][1], [cells for _, cells in top[1:_SAMPLE]]):
            number, cells = top.pop(0)
            # A header of two rows may name a column in the lower.
            below = [*map(tidy, cells), *[""] * len(names)]
            names = [
                name if above.strip() else lower or name for name, above, lower in zip(names, header, below)
            ]
            labels = labels or dict(zip(names, map(tidy, cells)))
            notes.append(say("row-of-labels", row=number))

    numbers: list[int] = []
    rows = _data_rows(_without_notes(chain(top, lines), named, notes), header, named, numbers, notes)
    # As one run of bytes, a column takes no more memory than it does in a CSV file.
    stored = [bytearray() for _ in header]
    batch_size = min(_BATCH_CELLS // len(header) + 1, _BATCH_ROWS)
    while batch := list(islice(rows, batch_size)):
        for run, texts in zip(stored, zip(*batch)):
            run += (END_OF_CELL.join(texts) + END_OF_CELL).encode()
    if not numbers:
        raise InputError("the table has a header but no rows.")
    # Thousands of columns with no header and no cell may lie between a sheet's table and a stray cell.
    kept = [
        place
        for place, run in enumerate(stored)
        if len(run) > len(numbers) or names[place] != _unnamed(place)
    ]
    names, stored = [names[place] for place in kept], [stored[place] for place in kept]

    def column(name: str) -> RawColumn:
        cells = stored[names.index(name)].decode().split(END_OF_CELL)[:-1]
        return RawColumn(*coded(cells), label=labels.get(name, ""))

    table = RawTable.of(names, column, 0)
    table.rows, table.notes = np.array(numbers), notes
    return table


def _data_rows(
    lines: Iterator[Line], header: list[str], named: int, numbers: list[int], notes: list[Message]
) -> Iterator[list[str]]:
    """The lines that are records, each as wide as the header. Their numbers are added to `numbers`."""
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
