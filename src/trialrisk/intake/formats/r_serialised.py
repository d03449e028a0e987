"""R's serialisation format, as section 1.8 of "R Internals" describes it.

Vectors, lists and their attributes are kept. Functions, environments and the like are only stepped over,
and nothing is evaluated. The `rdata` package is not used: it makes several objects of every string, which
takes half a minute for a large trial, and it fails on the compiled code in a fitted model.
"""

import codecs
import io
import struct
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.raw import Array, coded

# R's numbers for the types of object.
_SYMBOL, _PAIRS, _ENVIRONMENT, _CALL, _STRING, _LOGICAL, _INTEGER, _REAL = 1, 2, 4, 6, 9, 10, 13, 14
_COMPLEX, _STRINGS, _BYTECODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = 15, 16, 21, 22, 23, 24, 25
_COMPACT, _SHARED_CODE, _SHARED_CODE_AGAIN, _REFERENCE = 238, 244, 243, 255
_CHAINS = (_PAIRS, 3, 5, _CALL, 17)  # with closures, promises and dots
_PRIMITIVES, _LISTS, _NAMED_ENVIRONMENTS = (7, 8), (19, 20), (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)  # such as NULL and the global environment
_CODE_WITH_ATTRIBUTES = (239, 240)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_NA_INTEGER = -(2**31)
_DIGITS = 15  # that as.character() keeps

Coded = tuple[Array, list[str | None]]  # each element's place among the distinct strings, and those
_Stored = tuple[Array, list[tuple[int, bytes | None]]]  # the same, with each string's flags and bytes


@dataclass
class RObject:
    """An R object. At most one of its first four fields is set, and none for a function or the like."""

    numbers: Array | None = None
    strings: Callable[[], Coded] | None = None  # they are decoded only when asked for
    items: list["RObject"] | None = None  # of a list
    pairs: list[tuple[str, "RObject"]] | None = None  # of a pair list
    logical: bool = False
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def cells(self) -> list[Any]:
        """The elements of a vector of strings, numbers or logicals, with None or NaN for NA."""
        if self.strings:
            codes, texts = self.strings()
            return [texts[code] for code in codes.tolist()]
        if self.numbers is None:
            return []
        if self.numbers.dtype.kind == "f":
            return list(self.numbers.tolist())
        values = self.numbers != 0 if self.logical else self.numbers
        return list(np.ma.masked_array(values, self.numbers == _NA_INTEGER).tolist())

    def attribute(self, name: str) -> list[Any]:
        """The elements of an attribute, or none if the object lacks it."""
        return self.attributes[name].cells() if name in self.attributes else []


class _Binary:
    """The numbers and strings of a binary file, in turn. `order` is that of the bytes in a number."""

    def __init__(self, content: bytes, start: int, order: str) -> None:
        self.content, self.place, self.order = content, start, order
        self._flags_and_length = struct.Struct(f"{order}ii").unpack_from

    def numbers(self, kind: str, count: int) -> Array:
        values = np.frombuffer(self.content, self.order + kind, count, self.place)
        self.place += values.nbytes
        return values

    def integer(self) -> int:
        return int(self.numbers("i4", 1)[0])

    def string(self, length: int) -> bytes:
        return self.numbers("u1", length).tobytes()

    def strings(self, count: int) -> Callable[[], _Stored]:
        """Step over a vector of strings, and give a function that reads them."""
        start = place = self.place
        content, head = self.content, self._flags_and_length
        for _ in range(count):
            flags, length = head(content, place)
            if flags & 0xFF != _STRING:
                raise ValueError("a string is damaged")
            place += 8 + length if length > 0 else 8
        self.place = place
        return partial(self._strings_at, start, count)

    def _strings_at(self, place: int, count: int) -> _Stored:
        content, head, records = self.content, self._flags_and_length, []
        for _ in range(count):
            start, length = place, head(content, place)[1]
            place += 8 + length if length > 0 else 8
            records.append(content[start:place])
        codes, distinct = coded(records)
        return codes, [(head(one)[0], one[8:] if head(one)[1] >= 0 else None) for one in distinct]

    def is_at_end(self) -> bool:
        return self.place == len(self.content)


class _Text:
    """The same for a file saved with `ascii = TRUE`, which has a line for each number and string."""

    def __init__(self, content: bytes, start: int) -> None:
        self.lines = io.BytesIO(content)
        self.lines.seek(start)

    def _word(self) -> bytes:
        line = self.lines.readline()
        if not line.endswith(b"\n"):
            raise ValueError("it ends too soon")
        return line.strip()

    def _real(self) -> float:
        word = self._word().decode()
        return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)

    def numbers(self, kind: str, count: int) -> Array:
        read = {"i4": self.integer, "f8": self._real, "u1": lambda: int(self._word(), 16)}[kind]
        return np.array([read() for _ in range(count)], kind)

    def integer(self) -> int:
        word = self._word()
        return _NA_INTEGER if word == b"NA" else int(word)

    def string(self, length: int) -> bytes:
        return codecs.decode(self._word().replace(rb"\?", b"?"), "unicode_escape").encode("latin-1")

    def strings(self, count: int) -> Callable[[], _Stored]:
        found = []
        for _ in range(count):
            flags, length = self.integer(), self.integer()
            found.append((flags, self.string(length) if length >= 0 else None))
        return lambda: coded(found)

    def is_at_end(self) -> bool:
        return not self.lines.read().strip()


def _as_character(number: float | None, penalty: int) -> str | None:
    """A number as R's as.character() writes it. `penalty` is the option `scipen`."""
    if number is None or number != number:
        return None
    if isinstance(number, int):
        return str(number)
    if np.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.{_DIGITS}g}") + 0
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def _expanded(kind: str, state: RObject) -> RObject:
    """The ordinary vector for one of R's compact forms. That of a package is left unread."""
    if kind in ("compact_intseq", "compact_realseq"):
        length, first, step = state.cells()
        numbers = np.arange(int(length)) * step + first
        return RObject(numbers=numbers.astype(np.int32) if kind == "compact_intseq" else numbers)
    parts = state.items or [value for _, value in state.pairs or ()]
    if kind.startswith("wrap_"):
        return parts[0]
    if kind == "deferred_string":
        numbers, penalty = parts[0], parts[1].cells()[0]
        return RObject(strings=lambda: coded([_as_character(one, penalty) for one in numbers.cells()]))
    return RObject()


class _Parser:
    """Reads the objects of a stream. `encoding` serves for unmarked strings, in place of the file's own."""

    def __init__(self, stream: _Binary | _Text, encoding: str | None) -> None:
        self.stream, self.seen = stream, list[RObject]()  # what a later object may refer to
        version, _, _ = stream.numbers("i4", 3).tolist()
        if version not in (2, 3):
            raise ValueError(f"it has version {version} of R's format")
        own = stream.string(self._length()).decode() if version == 3 else None
        self.encoding = encoding or own or "utf-8"
        "".encode(self.encoding)  # an unknown encoding fails here, and not in some column

    def _length(self) -> int:
        length = self.stream.integer()
        if length < 0:  # also how R marks a vector too long for any file within the size limit
            raise ValueError("a length is damaged")
        return length

    def _text(self, flags: int, stored: bytes | None) -> str | None:
        encoding = "latin-1" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else self.encoding
        return None if stored is None else stored.decode(encoding, errors="backslashreplace")

    def _strings(self, count: int) -> RObject:
        stored = self.stream.strings(count)

        def decoded() -> Coded:
            codes, distinct = stored()
            return codes, [self._text(*string) for string in distinct]

        return RObject(strings=decoded)

    def _skip(self, objects: int) -> None:
        for _ in range(objects):
            self.read()

    def read(self, flags: int | None = None) -> RObject:
        """The next object. `flags` is its first word, if that has been read."""
        flags = self.stream.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind in _CONSTANTS:
            return RObject()
        if kind == _REFERENCE:
            return self.seen[(flags >> 8 or self.stream.integer()) - 1]
        if kind in _CHAINS:
            return self._chain(flags)
        if kind == _COMPACT:
            about, state, attributes = self.read(), self.read(), self.read()
            name = (about.pairs or [])[0][1].cells()[0]
            return replace(_expanded(name, state), attributes=dict(attributes.pairs or ()))
        found = self._body(kind)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = dict(self.read().pairs or ())
        return found

    def _body(self, kind: int) -> RObject:
        stream = self.stream
        if kind in (_LOGICAL, _INTEGER, _REAL):
            numbers = stream.numbers("f8" if kind == _REAL else "i4", self._length())
            return RObject(numbers=numbers, logical=kind == _LOGICAL)
        if kind == _STRINGS:
            return self._strings(self._length())
        if kind in _LISTS:
            return RObject(items=[self.read() for _ in range(self._length())])
        if kind == _SYMBOL:
            self.seen.append(self._strings(1))
            return self.seen[-1]
        if kind in (_ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self.seen.append(RObject())
        self._step_over(kind)
        return RObject()

    def _step_over(self, kind: int) -> None:
        stream = self.stream
        if kind == _ENVIRONMENT:
            stream.integer()  # whether it is locked
            self._skip(4)  # its parent, frame, hash table and attributes
        elif kind in _NAMED_ENVIRONMENTS:
            stream.integer()
            stream.strings(self._length())
        elif kind == _POINTER:
            self._skip(2)
        elif kind in _PRIMITIVES:
            stream.string(self._length())
        elif kind == _COMPLEX:
            stream.numbers("f8", 2 * self._length())
        elif kind == _RAW:
            stream.numbers("u1", self._length())
        elif kind == _BYTECODE:
            stream.integer()  # the number of shared parts
            self._skip_bytecode()
        elif kind not in (_S4, _WEAK_REFERENCE):
            raise ValueError(f"it holds an object of the unknown type {kind}")

    def _chain(self, flags: int) -> RObject:
        """A pair list or its like, in a loop, since a workspace may hold thousands of objects."""
        pairs = []
        while flags & 0xFF in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                self.read()
            tag = self.read().cells() if flags & _HAS_TAG else []
            pairs.append((tag[0] if tag else "", self.read()))
            flags = self.stream.integer()
        last = self.read(flags)
        return RObject(pairs=pairs if flags & 0xFF in _CONSTANTS else [*pairs, ("", last)])

    def _skip_bytecode(self) -> None:
        self.read()  # the instructions, and then their constants
        for _ in range(self._length()):
            kind = self.stream.integer()
            if kind == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        while kind in (_PAIRS, _CALL, _SHARED_CODE, *_CODE_WITH_ATTRIBUTES):
            if kind == _SHARED_CODE:
                _, kind = self.stream.integer(), self.stream.integer()
            self._skip(2 if kind in _CODE_WITH_ATTRIBUTES else 1)  # any attributes, and the tag
            self._skip_constant(self.stream.integer())
            kind = self.stream.integer()
        if kind == _SHARED_CODE_AGAIN:
            self.stream.integer()
        else:
            self.read()


def _stream(content: bytes, start: int) -> _Binary | _Text:
    form, body = content[start : start + 1], content.index(b"\n", start) + 1
    if form == b"A":
        return _Text(content, body)
    if form not in (b"X", b"B"):
        raise ValueError("it does not begin as R's files do")
    return _Binary(content, body, ">" if form == b"X" else "<")


def objects_in(content: bytes, encoding: str | None) -> dict[str, RObject]:
    """The objects of an unpacked workspace by name, or the one object of an RDS file under the name ""."""
    workspace = content.startswith(b"RD")
    try:
        parser = _Parser(_stream(content, content.index(b"\n") + 1 if workspace else 0), encoding)
        found = parser.read()
        if not parser.stream.is_at_end():
            raise ValueError("more follows its end")
    except (ValueError, IndexError, struct.error, RecursionError) as error:
        raise InputError(
            "the file is damaged, or holds something that only R can read. Export it again: load it in R, "
            'and save the data frame alone with saveRDS(frame, "trial.rds").'
        ) from error
    return dict(found.pairs or ()) if workspace else {"": found}
