"""CSV and its relatives, in whatever encoding and with whatever separator they were saved."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from trialrisk.errors import InputError
from trialrisk.intake.formats.grid import TOP_LINES, Line, from_lines
from trialrisk.intake.formats.source import Source
from trialrisk.intake.raw import RawTable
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


def _guess_code_page(content: bytes, wanted: Sequence[str]) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(islice((line for line in content.splitlines() if not line.isascii()), 2000))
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
    """As where one comment was cut in the middle of a letter."""
    text = content.decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) > 10 * broken


def _same_family(marked: str, encoding: str) -> bool:
    return re.sub(r"\W|_", "", encoding.lower()).startswith("".join(marked.split("-")[:2]))


def _decode(content: bytes, encoding: str | None, wanted: Sequence[str], notes: list[Message]) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if not marked and not encoding and content[:200].count(0) > len(content[:200]) / 8:
        marked = "utf-16-le" if content[1:200:2].count(0) > content[0:200:2].count(0) else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        text = content.decode(chosen)
    except LookupError:
        raise InputError(f"encoding: '{chosen}' is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        if marked or encoding:
            raise InputError(f"the file is not {chosen} text. Set 'encoding', or save it as UTF-8.") from None
        text = content.decode(errors="backslashreplace")
        if _is_mostly_utf8(content):
            notes.append(say("bytes-escaped"))
        else:
            chosen = _guess_code_page(content, wanted)
            text = content.decode(chosen, errors="backslashreplace")
            notes.append(say("encoding-guessed", encoding=chosen))
    if marked and encoding and not _same_family(marked, encoding):
        notes.append(say("encoding-marked", encoding=marked))
    if marked and marked != "utf-8-sig":
        notes.append(say("encoding-read", encoding=marked.upper()))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"row {line} holds a zero byte, so the file is damaged or is not text. Export it again, or give "
            "it the extension of its real format."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _lines(text: str, separator: str, offset: int) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    end = 0
    try:
        for cells in reader:
            start, end = end + 1, reader.line_num
            if end > start and any(
                cell.count(separator) >= max(len(cells), 3) for cell in cells if "\n" in cell
            ):
                raise csv.Error
            yield start + offset, cells
    except csv.Error:
        line = (end + 1 if end < reader.line_num else start) + offset
        raise InputError(f"row {line} opens a quotation that swallows the rows below it. Close it.") from None


def _separator(text: str, source: Source) -> str:
    def evidence(separator: str) -> tuple[int, bool, int]:
        top = []
        with suppress(InputError):
            for _, cells in islice(_lines(text[:500_000], separator, 0), TOP_LINES):
                top.append(cells)
        widths = Counter(len(cells) for cells in top if len(cells) > 1)
        width, lines = max(widths.items(), key=lambda seen: (seen[1], seen[0]), default=(0, 0))
        hits = max((source.hits(cells) for cells in top if len(cells) > 1), default=0)
        return hits, bool(width) and separator != " ", lines * 1000 + width

    return max((mark for mark in _SEPARATORS if mark in text[:500_000]), key=evidence, default=",")


def _has_row_names(text: str, separator: str) -> bool:
    """As R's write.table saves them: all different, under a header that is one cell short."""
    with suppress(InputError, ValueError):
        header, *rows = (cells for _, cells in islice(_lines(text[:500_000], separator, 0), 60))
        named = all(len(row) == len(header) + 1 for row in rows) and len({row[0] for row in rows}) == len(
            rows
        )
        if named and len(header) > 1 and any(row[-1] for row in rows):
            return text.startswith('"') or all(row[0] == str(place) for place, row in enumerate(rows, 1))
    return False


def read(source: Source) -> RawTable:
    notes: list[Message] = []
    csv.field_size_limit(2**31 - 1)  # a long comment is no fault
    text = _decode(source.content, source.keys.encoding, [*source.columns, *source.values], notes)
    separator, passed = source.keys.delimiter, 0
    declared = re.match(r'"?sep=(.)"?[^\r\n]*(\r\n|\r|\n)', text, re.IGNORECASE)
    if declared:
        text, separator, passed = text[declared.end() :], separator or declared[1], 1
    if source.keys.header:  # what stands above it need not be valid CSV
        above = list(islice(io.StringIO(text, newline=""), max(source.keys.header - 1 - passed, 0)))
        text, passed = text[sum(map(len, above)) :], passed + len(above)
    if separator is None:
        separator = _separator(text, source)
        if separator != ("\t" if source.suffix in (".tsv", ".tab") else ","):
            notes.append(say("separator-guessed", separator=_SEPARATORS[separator]))
    separator = {"tab": "\t", "\\t": "\t"}.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"delimiter: give one character, or 'tab', not {separator!r}.")
    if _has_row_names(text, separator):
        text = f'""{separator}{text}'
        notes.append(say("row-names"))
    table = from_lines(_lines(text, separator, passed), source, notes)
    table.semicolons = separator == ";"
    return table
