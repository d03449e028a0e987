"""Compressed files, and zips that hold one data file. The size limit applies to what comes out."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from trialrisk.errors import InputError, listing
from trialrisk.intake.formats.source import Source
from trialrisk.intake.locate import CATALOGUE, TOO_LARGE
from trialrisk.plan import limits

_PIECE = 2**22  # unpacked bytes that are read at once
_ZLIB_PIECE = 2**12  # packed bytes that are inflated at once
_KEPT_AT_ONCE = 2**28  # bytes; a larger file is unpacked twice, first only to measure it
_MOST_LAYERS = 3  # of compression
_PACKED = (".gz", ".gzip", ".bz2", ".xz", ".zip")
_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


def _bounded(pieces: Callable[[], Iterator[bytes]]) -> bytes:
    """The pieces joined, if within the size limit. A large file is measured before it is kept in memory."""
    kept, size = [], 0
    for piece in pieces():
        size += len(piece)
        if size > limits.FILE_BYTES:
            raise InputError(f"unpacked, it {TOO_LARGE}")
        if size <= _KEPT_AT_ONCE:
            kept.append(piece)
    return b"".join(kept if size <= _KEPT_AT_ONCE else pieces())


def _read(opener: Callable[[], Any]) -> bytes:
    def pieces() -> Iterator[bytes]:
        with opener() as stream:
            while piece := stream.read(_PIECE):
                yield piece

    return _bounded(pieces)


def inflate(content: bytes) -> bytes:
    """The content of a bare zlib stream, if it is whole and within the size limit."""

    def pieces() -> Iterator[bytes]:
        stream = zlib.decompressobj()
        for start in range(0, len(content), _ZLIB_PIECE):
            yield stream.decompress(content[start : start + _ZLIB_PIECE])
        if not stream.eof or stream.unused_data:
            raise InputError("the file is cut short or damaged. Export it again.")

    return _bounded(pieces)


def _from_zip(source: Source, suffixes: Collection[str]) -> Source:
    archive = zipfile.ZipFile(io.BytesIO(source.content))
    paths = [PurePosixPath(member.filename) for member in archive.infolist() if not member.is_dir()]
    paths = [path for path in paths if not any(part.startswith((".", "__MACOSX")) for part in path.parts)]
    tables = [path for path in paths if path.suffix.lower() in (*suffixes, *_PACKED)]
    tables = tables or [path for path in paths if not path.stem.lower().startswith(("readme", "licen"))]
    if len(tables) != 1:
        held = f"It holds {listing(tables)}. Unpack it, and name one in 'data'." if tables else "It is empty."
        raise InputError(f"a zip must hold one data file. {held}")
    catalogues = [path for path in paths if path.suffix.lower() == CATALOGUE]
    return replace(
        source,
        name=tables[0].name,
        content=_read(lambda: archive.open(str(tables[0]))),
        catalogue=_read(lambda: archive.open(str(catalogues[0])))
        if len(catalogues) == 1
        else source.catalogue,
    )


def _one_layer(source: Source, suffixes: Collection[str]) -> Source | None:
    if source.suffix == ".zip":
        return _from_zip(source, suffixes)
    name = source.name.rpartition(".")[0] if source.suffix in _PACKED else source.name
    opener = next((opener for mark, opener in _OPENERS.items() if source.content.startswith(mark)), None)
    if opener:
        return replace(source, name=name, content=_read(lambda: opener(io.BytesIO(source.content))))
    return None if name == source.name else replace(source, name=name)  # a browser may have unpacked it


def unpacked(source: Source, suffixes: Collection[str]) -> Source:
    """The data file within any layers of compression. `suffixes` tell it from the notes in a zip."""
    for _ in range(_MOST_LAYERS + 1):
        inner = _one_layer(source, suffixes)
        if inner is None:
            return source
        source = inner
    raise InputError("the file is compressed many times over. Unpack it.")
