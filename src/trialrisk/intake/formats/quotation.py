"""The lines of a text file as records, where a quotation mark may hold a line break or may be a stray one.

A cell that opens a quotation and runs past its line has two readings: it is one cell of several lines, or the
mark is part of a note and each line is a record. The file is refused unless just one of them fits.
"""

import csv
from collections.abc import Iterable, Iterator
from itertools import chain

from trialrisk.errors import InputError
from trialrisk.intake.formats.grid import Line
from trialrisk.intake.numbers import is_number

_LONGEST_DOUBT = 1000  # lines; a quotation still open after so many records is stray, and no more are held
_NUMBER, _CODE, _WORDS = "number", "code", "words"


def _kind(cell: str) -> str:
    """What sort of value a cell holds, or "" for none."""
    text = cell.strip()
    if is_number(text):
        return _NUMBER
    if text in ("", "NA", "."):
        return ""
    return _CODE if any(map(str.isdigit, text)) else _WORDS


def _agreement(first: list[str], second: list[str]) -> list[bool]:
    """For each column in which both rows have a value, whether the two are of one kind."""
    return [one == other for one, other in zip(map(_kind, first), map(_kind, second)) if one and other]


def _are_alike(first: list[str], second: list[str]) -> bool:
    agreement = _agreement(first, second)
    return 2 * sum(agreement) >= len(agreement)


class Splitter:
    """Splits lines into records. `strays` has each cell whose mark is text, with its line."""

    def __init__(self, separator: str) -> None:
        self.separator = separator
        self.strays: list[tuple[int, str]] = []
        self._held: list[str] = []  # the lines of the record that is being read
        self._left_open = False  # the lines ran out within a quotation
        self._widths: set[int] = set()  # of the records so far
        self._previous: list[str] = []
        self._header = ""  # the first of the widest lines

    def records(self, text: Iterable[str], passed: int = 0) -> Iterator[Line]:
        """Each record's cells, with the number of its first line, after `passed` lines above the text."""
        lines, held, number = iter(text), self._held, passed + 1
        while True:
            again, self._left_open = held[-1:], False
            held.clear()
            for cells in self._reader(self._holding(chain(again, lines))):
                if (len(held) > 1 or self._left_open) and self._is_stray(cells, number):
                    break
                if len(cells) not in self._widths:
                    self._widths.add(len(cells))
                    self._header = held[0] if len(cells) == max(self._widths) else self._header
                self._previous = cells or self._previous
                yield number, cells
                number += len(held)
                held.clear()
            else:
                return
            # The line that seemed to end the quotation may open another, so it is read again.
            settled = held[:-1] or held[:]
            del held[: len(settled)]
            for line in settled:
                cells, strays = self._alone(line)
                self.strays += [(number, cells[place]) for place in strays]
                yield number, cells
                number += 1

    def _reader(self, lines: Iterable[str], strict: bool = False) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=strict)

    def _holding(self, lines: Iterator[str]) -> Iterator[str]:
        held = self._held
        for line in lines:
            held.append(line)
            yield line
            if len(held) == _LONGEST_DOUBT and self._is_each_a_record():
                break
        self._left_open = True

    def _alone(self, line: str) -> tuple[list[str], list[int]]:
        """The cells of a line if no quotation runs past its end, and the place of any that would open one."""
        cells = next(self._reader([line.rstrip("\r\n") + "\n"]))
        if not cells or not cells[-1].endswith("\n"):
            return cells, []
        return [*cells[:-1], *f'"{cells[-1][:-1]}'.split(self.separator)], [len(cells) - 1]

    def _is_each_a_record(self) -> bool:
        """Whether the held lines, each by itself, are as wide as records above them."""
        lines = [line for line in self._held if line.strip()]
        if len(lines) > 1 and self._alone(lines[-1])[1]:  # it may begin a true cell of several lines
            lines.pop()
        return all(len(self._alone(line)[0]) in self._widths - {1} for line in lines)

    def _is_well_formed(self) -> bool:
        try:
            next(self._reader(self._held, strict=True))
        except csv.Error:
            return False
        return True

    def _is_prose(self, text: str) -> bool:
        """Whether a space follows a comma, as in a sentence, and none does in the file's header."""
        spaced = f"{self.separator} "
        return self.separator in ",;" and spaced in text and spaced not in self._header.partition('"')[0]

    def _holds_a_record(self, cells: list[str]) -> bool:
        """Whether a later line of this record looks like a record of its own."""
        opening, *later = self._held
        first, strays = self._alone(opening)
        place, widest = strays[0], max(self._widths, default=0)
        width = max(min(len(cells), widest) if widest > 1 else len(cells), 2)
        first[place], is_whole = "", len(first) >= width and (place > 0 or not self._is_prose(opening))
        for count, line in enumerate(later, 1):
            within = line.partition('"')[0].split(self.separator)
            before_the_note = self.separator.join(within[: max(place, 2)])
            if self.separator not in line or self._is_prose(before_the_note):
                continue
            own = self._alone(line)[0]
            if is_whole and len(own) >= width and (widest <= 1 or _are_alike(first, own)):
                return True
            if len(own) >= width and count < len(later) and _are_alike(self._previous, own):
                return True
            # Some programs leave out the empty cells at the end of a row, so only its start can be compared.
            start = first[:place]
            is_telling = len(set(map(_kind, start)) - {""}) > 1
            if is_telling and len(within) > place and all(_agreement(start, within)):
                return True
        return False

    def _is_stray(self, cells: list[str], number: int) -> bool:
        """Whether the quotation of the held lines is a mark in a note. Refuses one that may be either."""
        is_broken = self._left_open or not self._is_well_formed()
        fits = len(cells) in self._widths
        if self._holds_a_record(cells):
            if (is_broken or not fits) and self._is_each_a_record():
                return True
        elif self._left_open:
            if self._is_each_a_record():
                return True
            if not "".join(self._held[1:]).strip():  # it is in the last row, and takes nothing from another
                return False
        elif not is_broken or sum(cell.count(self.separator) for cell in cells) < len(cells) - 1:
            return False
        end = "is never closed" if self._left_open else f"runs to row {number + len(self._held) - 1}"
        raise InputError(
            f"row {number} opens a quotation that {end}, so it may swallow records. If the quotation mark is "
            "part of a note, remove it and any like it. If those lines are one cell, put them on one line."
        )
