"""Rows of cells, from a text file or a sheet: find the header and keep the data."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from trialrisk.errors import InputError, counted
from trialrisk.intake.raw import Note, RawColumn, RawTable, name_rows, tidy

Line = tuple[int, list[str]]
TOP_LINES = 60
_BATCH = 20_000


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def named_header(lines: Sequence[Line], wanted: Sequence[str]) -> tuple[int, int]:
    """How many of the wanted names the best line holds, and which line that is."""
    names = {tidy(name).casefold() for name in wanted}
    hits = [len(names & {tidy(cell).casefold() for cell in cells}) for _, cells in lines]
    return max(hits, default=0), hits.index(max(hits)) if hits else 0


def _header(lines: Sequence[Line], wanted: Sequence[str]) -> int:
    hits, place = named_header(lines, wanted)
    if hits > 1:
        return place
    counts = [_filled(cells) for _, cells in lines]
    usual = Counter(count for count in counts if count).most_common(1)[0][0]
    return next(place for place, count in enumerate(counts) if count >= max(usual - 1, min(usual, 2)))


def from_lines(lines: Iterator[Line], wanted: Sequence[str], notes: list[Note]) -> RawTable:
    top = list(islice(lines, TOP_LINES))
    if not any(_filled(cells) for _, cells in top):
        raise InputError("the file holds no table.")
    place = _header(top, wanted)
    number, header = top[place]
    if place:
        notes.append(Note(f"Took row {number} as the header and passed over what stands above it."))
    names = [tidy(cell) or f"column {index + 1}" for index, cell in enumerate(header)]
    named = max(index for index, cell in enumerate(header) if cell.strip()) + 1

    batches: list[list[pa.Array]] = []
    numbers: list[int] = []
    rows = _data_rows(chain(top[place + 1 :], lines), len(names), named, numbers, notes)
    while batch := list(islice(rows, _BATCH)):
        batches.append([pa.array(cells, pa.large_string()) for cells in zip(*batch)])
    if not batches:
        raise InputError("the table has a header but no rows.")

    def column(name: str) -> RawColumn:
        coded = pa.concat_arrays([batch[names.index(name)] for batch in batches]).dictionary_encode()
        return RawColumn(coded.indices.to_numpy().astype(np.intp), coded.dictionary.to_pylist())

    return RawTable(names, column, np.array(numbers), notes)


def _data_rows(
    lines: Iterator[Line], width: int, named: int, numbers: list[int], notes: list[Note]
) -> Iterator[list[str]]:
    empty, short, remarks = [], [], []
    for number, cells in lines:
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
        notes.append(Note(f"Passed over {counted(len(empty), 'empty row')}."))
    if remarks:
        notes.append(Note(f"Passed over {name_rows(np.array(remarks))}: a single cell, not a record.", True))
    if short:
        text = f"Fewer cells than the header in {name_rows(np.array(short))}; the last were read as missing."
        notes.append(Note(text, True))
