"""SAS, Stata and SPSS data sets."""

import io
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import pyreadstat

from trialrisk.errors import InputError
from trialrisk.intake.formats.declared import with_declared_missing
from trialrisk.intake.formats.source import Source
from trialrisk.intake.formats.spss_weight import weight_among_numbers
from trialrisk.intake.raw import RawColumn, RawTable, spell
from trialrisk.messages import Message, say

_KINDS = {".xpt": "xport", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}
_BYTE_FOR_BYTE = "ISO-8859-1"
# A large file is read a block of columns at a time, and each block takes a pass through the file.
_LARGE_BYTES, _MOST_BLOCKS, _NARROWEST_BLOCK, _BLOCKS_KEPT = 2**22, 32, 50, 2
_FAULTS = (ValueError, OverflowError, pyreadstat.ReadstatError, pyreadstat.PyreadstatError)


def _format_name(text: str) -> str:
    """The name of a SAS format, in capitals and without its width."""
    return text.upper().rstrip("0123456789.")


class _Block:
    """The columns at `places` of a data set, with their labels and declared missing values.

    Where a date or a text cannot be converted, the file is read as stored and each column on its own.
    """

    def __init__(self, source: Source, places: slice) -> None:
        self.source, self.notes = source, list[Message]()
        try:
            self._load(places, encoding=source.keys.encoding)
            self.as_stored = False
        except _FAULTS:
            self._load(places, encoding=_BYTE_FOR_BYTE, disable_datetime_conversion=True)
            self.as_stored = True
        self.names = [self._text(name) for name in self.whole.column_names]  # of the whole data set
        self.rows = len(next(iter(self.data.values())))
        self.formats = self._catalogue()

    def _load(self, places: slice, **options: Any) -> None:
        if places == slice(None):
            self.data, self.about = self._read(**options)
            self.whole = self.about
        else:
            self.whole = self._read(metadataonly=True, **options)[1]
            self.data, self.about = self._read(usecols=self.whole.column_names[places], **options)

    def _read(self, **options: Any) -> tuple[dict[str, Any], Any]:
        kind = _KINDS[self.source.suffix]
        if kind != "xport":
            options["user_missing"] = True
        return getattr(pyreadstat, f"read_{kind}")(
            io.BytesIO(self.source.content), output_format="dict", **options
        )

    def _catalogue(self) -> dict[str, dict[Any, str]]:
        if self.source.catalogue is None:
            return {}
        try:
            about = pyreadstat.read_sas7bcat(
                io.BytesIO(self.source.catalogue), encoding=self.source.keys.encoding, output_format="dict"
            )[1]
        except _FAULTS as error:
            self.notes.append(say("catalogue-unreadable", error=str(error)))
            return {}
        self.notes.append(say("catalogue-read"))
        return {_format_name(name): labels for name, labels in about.value_labels.items()}

    def _text(self, value: Any, notes: list[Message] | None = None) -> Any:
        if not self.as_stored or not isinstance(value, str) or value.isascii():
            return value
        stored = value.encode(_BYTE_FOR_BYTE)
        for encoding in filter(None, (self.source.keys.encoding, "utf-8")):
            with suppress(UnicodeError, LookupError):
                return stored.decode(encoding)
        if notes is not None and not notes:
            notes.append(say("text-guessed"))
        return stored.decode("cp1252", errors="backslashreplace")

    def _cells(self, name: str, notes: list[Message]) -> list[Any]:
        if not self.as_stored:
            return list(self.data[name])
        if self.about.readstat_variable_types[name] == "string":
            return [self._text(cell, notes) for cell in self.data[name]]
        shown_as = (self.about.original_variable_types[name] or "").upper()
        if not any(mark in shown_as for mark in ("%T", "%D", "DATE", "TIME", "YY", "8601", "HHMM")):
            return list(self.data[name])
        try:
            return list(self._read(encoding=_BYTE_FOR_BYTE, usecols=[name])[0][name])
        except _FAULTS as error:
            raise InputError(
                f"column '{name}' holds an impossible date ({error}). Correct the data."
            ) from None

    def column(self, place: int) -> RawColumn:
        """The column at this place in the data set, with its labels and its missing values set apart."""
        name, about = self.whole.column_names[place], self.about
        notes: list[Message] = []
        spans = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, ())]
        column = with_declared_missing(
            self._cells(name, notes), about.missing_user_values.get(name, ()), spans
        )
        labels = {
            self._text(code): self._text(text)
            for code, text in about.variable_value_labels.get(name, {}).items()
        }
        sas_format = _format_name(about.original_variable_types[name] or "")
        return replace(
            column,
            label=self._text(about.column_names_to_labels.get(name) or ""),
            value_labels={
                spell(code): text for code, text in (labels or self.formats.get(sas_format, {})).items()
            },
            single=about.readstat_variable_types[name] == "float",
            notes=tuple(notes),
        )


class DataSet:
    """One SAS, Stata or SPSS data set. Of a large one, only a few blocks of columns are held at once."""

    def __init__(self, source: Source) -> None:
        self.source, self._block = source, lru_cache(_BLOCKS_KEPT)(self._read_block)
        self._width = _NARROWEST_BLOCK if len(source.content) > _LARGE_BYTES else 0
        first = self._block(0, self._width)
        self.names, self.rows, self.about, self.notes = first.names, first.rows, first.whole, first.notes
        if self._width:
            self._width = max(self._width, len(self.names) // _MOST_BLOCKS)

    def _read_block(self, start: int, width: int) -> _Block:
        return _Block(self.source, slice(start, start + width) if width else slice(None))

    def _column(self, name: str) -> RawColumn:
        place = self.names.index(name)
        start = place - place % self._width if self._width else 0
        try:
            block = self._block(start, self._width)
        except _FAULTS as error:
            raise InputError(f"column '{name}' cannot be read ({error}). Export the data again.") from None
        return block.column(place)

    def table(self) -> RawTable:
        """The data set as a raw table."""
        notes = [*self.notes, *self._about_weight()]
        return replace(RawTable.of(self.names, self._column, self.rows), notes=notes)

    def _about_weight(self) -> list[Message]:
        place = weight_among_numbers(self.source.content) if _KINDS[self.source.suffix] == "sav" else None
        if place is None:
            return []
        types = map(self.about.readstat_variable_types.get, self.about.column_names)
        numeric = [name for name, kind in zip(self.names, types) if kind != "string"]
        return [say("weight-declared", column=numeric[place])]


def read(source: Source) -> RawTable:
    """A SAS, Stata or SPSS file as a raw table."""
    return DataSet(source).table()
