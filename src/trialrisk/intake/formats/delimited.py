"""CSV and its relatives, in whatever encoding and with whatever separator they were saved."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.formats.grid import TOP_LINES, from_lines
from trialrisk.intake.formats.quotation import Splitter
from trialrisk.intake.formats.source import Source
from trialrisk.intake.raw import Names, RawColumn, RawTable, name_rows
from trialrisk.messages import Message, say

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932",
               "gb18030", "cp949", "cp950", "mac_roman", "cp850")  # fmt: skip
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_LINES_FOR_ENCODING = 2000  # lines that are not ASCII, from which a code page is guessed
_LETTERS_PER_BROKEN = 10  # a file is UTF-8 if it has more non-ASCII letters than this for each broken one
# A file is UTF-16 if more than this share of its first bytes are zero.
_FIRST_BYTES, _ZERO_SHARE = 200, 1 / 8
_PIECE = 2**20  # characters that are decoded at once
_TOP_CHARACTERS = 500_000  # from which the separator and row names are guessed
_LINES_FOR_ROW_NAMES = 60  # in which the row names must all differ


def _opened(content: bytes, encoding: str, errors: str = "backslashreplace") -> io.TextIOWrapper:
    """The file's text as a stream. Decoded whole, it could take four bytes for each of the file's."""
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors, newline="")


def _pieces(content: bytes, encoding: str, errors: str) -> Iterator[str]:
    stream = _opened(content, encoding, errors)
    while piece := stream.read(_PIECE):
        yield piece


def _guess_code_page(content: bytes, wanted: Sequence[str]) -> str:
    """The likeliest encoding of a file that is not UTF-8. `wanted` are words that it should hold."""
    from charset_normalizer import from_bytes

    lines = (line.rstrip("\r\n") for line in _opened(content, "latin-1") if not line.isascii())
    sample = "\n".join(islice(lines, _LINES_FOR_ENCODING)).encode("latin-1")
    readings = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = sample.decode(page)
    # The plan's own words are the best evidence; then how much like language each reading is.
    words = [word.casefold() for word in wanted if not word.isascii()]
    hits = {page: sum(word in text.casefold() for word in words) for page, text in readings.items()}
    pages = [page for page in readings if hits[page] == max(hits.values())]
    if pages[0] == "cp1252" and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def _is_mostly_utf8(content: bytes) -> bool:
    """Whether a file is UTF-8 but for a few bytes, as where a comment was cut within a letter."""
    letters = broken = 0
    for text in _pieces(content, "utf-8", "replace"):
        letters += len(text) - len(text.encode("ascii", "ignore"))
        broken += text.count("\ufffd")
    return letters > _LETTERS_PER_BROKEN * broken


def _same_family(marked: str, encoding: str) -> bool:
    return re.sub(r"\W|_", "", encoding.lower()).startswith("".join(marked.split("-")[:2]))


def _encoding(content: bytes, encoding: str | None, wanted: Sequence[str], notes: list[Message]) -> str:
    """The encoding of a file, by its byte order mark, the plan's encoding or a guess, in that order."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:_FIRST_BYTES]
    if not marked and not encoding and head.count(0) > _ZERO_SHARE * len(head):
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        for _ in _pieces(content, chosen, "strict"):
            pass
    except LookupError:
        raise InputError(f"encoding: '{chosen}' is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        if marked or encoding:
            raise InputError(f"the file is not {chosen} text. Set 'encoding', or save it as UTF-8.") from None
        if _is_mostly_utf8(content):
            notes.append(say("bytes-escaped"))
        else:
            chosen = _guess_code_page(content, wanted)
            notes.append(say("encoding-guessed", encoding=chosen))
    if marked and encoding and not _same_family(marked, encoding):
        notes.append(say("encoding-marked", encoding=marked))
    if marked and marked != "utf-8-sig":
        notes.append(say("encoding-read", encoding=marked.upper()))
    return chosen


def _text_lines(content: bytes, encoding: str) -> Iterator[str]:
    """The lines of a file with their ends, but without a byte order mark or the end mark of DOS."""
    for number, line in enumerate(_opened(content, encoding), 1):
        if "\0" in line:
            raise InputError(
                f"row {number} holds a zero byte, so the file is damaged or is not text. Export it again, or "
                "give it the extension of its real format."
            )
        if text := (line.lstrip("\ufeff") if number == 1 else line).rstrip("\x1a"):
            yield text


def _top(lines: Iterator[str]) -> list[str]:
    """The next lines, up to enough characters for the guesses."""
    top, size = [], 0
    while size < _TOP_CHARACTERS and (line := next(lines, "")):
        top.append(line)
        size += len(line)
    return top


def _separator(text: list[str], source: Source) -> str:
    """The separator that shows most of the plan's columns, and then most lines of one width."""

    def evidence(separator: str) -> tuple[int, bool, int]:
        top = []
        with suppress(InputError):
            for _, cells in islice(Splitter(separator).records(text), TOP_LINES):
                top.append(cells)
        widths = Counter(len(cells) for cells in top if len(cells) > 1)
        width, lines = max(widths.items(), key=lambda seen: (seen[1], seen[0]), default=(0, 0))
        hits = max((source.hits(cells) for cells in top if len(cells) > 1), default=0)
        return hits, bool(width) and separator != " ", lines * 1000 + width

    present = [mark for mark in _SEPARATORS if any(mark in line for line in text)]
    return max(present, key=evidence, default=",")


def _has_row_names(text: list[str], separator: str) -> bool:
    """Whether rows begin with distinct names that have no header, as R's write.table saves them."""
    with suppress(InputError, ValueError):
        top = islice(Splitter(separator).records(text), _LINES_FOR_ROW_NAMES)
        header, *rows = (cells for _, cells in top)
        one_longer = all(len(row) == len(header) + 1 for row in rows)
        named = one_longer and len({row[0] for row in rows}) == len(rows)
        if named and len(header) > 1 and any(row[-1] for row in rows):
            return text[0].startswith('"') or all(row[0] == str(place) for place, row in enumerate(rows, 1))
    return False


def _with_strays(table: RawTable, strays: list[tuple[int, str]], source: Source) -> RawTable:
    """The table with notes of its stray quotation marks. One in an id, an arm or an outcome is refused."""
    marked = {cell for _, cell in strays}

    def column(name: str) -> RawColumn:
        found = table.column(name)
        codes = [code for code, text in enumerate(found.texts or ()) if text in marked]
        if not codes:
            return found
        rows = name_rows(table.rows[np.isin(found.values, codes)])
        return replace(found, notes=(say("stray-quotation-used", column=name, rows=rows),))

    for name in filter(None, map(Names(table.names).find, source.columns)):
        for note in column(name).notes:
            raise InputError(
                f"{note.values['rows']} opens a quotation in '{name}' and leaves it open. Remove it."
            )
    remark = say("stray-quotation", rows=name_rows(np.array([number for number, _ in strays])))
    return replace(table, column=column, notes=[*table.notes, remark])


def read(source: Source) -> RawTable:
    """A text file as a raw table. Its encoding, separator and header are guessed unless the plan has them."""
    notes: list[Message] = []
    csv.field_size_limit(2**31 - 1)  # a long comment is no fault
    encoding = _encoding(source.content, source.keys.encoding, [*source.columns, *source.values], notes)
    text = _text_lines(source.content, encoding)
    separator, passed, first = source.keys.delimiter, 0, next(text, "")
    if declared := re.match(r'"?sep=(.)"?[^\r\n]*[\r\n]', first, re.IGNORECASE):
        separator, passed = separator or declared[1], 1
    else:
        text = chain([first], text)
    if source.keys.header:  # what stands above it need not be valid CSV
        passed += len(list(islice(text, max(source.keys.header - 1 - passed, 0))))
    top = _top(text)
    if separator is None:
        separator = _separator(top, source)
        if separator != ("\t" if source.suffix in (".tsv", ".tab") else ","):
            notes.append(say("separator-guessed", separator=_SEPARATORS[separator]))
    separator = {"tab": "\t", "\\t": "\t"}.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"delimiter: give one character, or 'tab', not {separator!r}.")
    if _has_row_names(top, separator):
        top[0] = f'""{separator}{top[0]}'
        notes.append(say("row-names"))
    splitter = Splitter(separator)
    table = from_lines(splitter.records(chain(top, text), passed), source, notes)
    table.semicolons = separator == ";"
    return _with_strays(table, splitter.strays, source) if splitter.strays else table
