"""Atomic writes, checksums and versioned JSON."""

import csv
import hashlib
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import BaseModel

from trialrisk.errors import InputError, RunError

PACKAGE = Path(__file__).resolve().parent
# A wheel carries the workflow inside the package; a checkout has it at the top.
BUNDLE = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else PACKAGE.parents[1]
PARTIAL = ".partial"
FORMAT_VERSION = 1
_WORTH_REMEMBERING = 2**22

Json = dict[str, Any]
Contents = dict[str, bytes | str]  # of files, by name


@contextmanager
def atomically(path: Path | str) -> Iterator[BinaryIO]:
    """Write all of the file or none of it."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        with scratch.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write(path: Path | str, content: bytes | str) -> None:
    """Write a whole file, or leave the old one as it is."""
    with atomically(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def without_steps_back(path: Path) -> Path:
    """The same file, by a path with no `folder/..` in it. Links stay, but for one that a `..` follows.

    The system takes `link/..` for the parent of the link's target, where `os.path.normpath` drops both.
    """
    found = Path()
    for part in path.parts:
        if part == ".." and os.path.islink(found):
            target = os.path.realpath(found)
            found = Path(target if found.is_absolute() else os.path.relpath(target))
        found = Path(os.path.normpath(found / part))
    return found


def path_from(folder: Path, path: Path) -> str:
    """The relative path that leads from a folder to a file, whatever links lead to either.

    A file that is itself a link stays one, since the paths in a plan start at the folder that holds the link.
    """
    return f"{os.path.relpath(path.parent.resolve(), folder.resolve())}/{path.name}"


@dataclass
class Reading:
    """Reads the user's files, and has the SHA-256 of the very bytes that it gave for each."""

    checksums: dict[Path, str] = field(default_factory=dict)  # any given at the start must hold too

    def content(self, path: Path) -> bytes:
        """A file's bytes. Raises `RunError` if the file was known to have other bytes."""
        content = path.read_bytes()
        found = sha256_of(content)
        if self.checksums.setdefault(path, found) != found:
            raise RunError(f"{path} changed while it was in use. Run the command again.")
        return content


def sha256_of(content: bytes | str) -> str:
    """The SHA-256 of a file with this content."""
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def sha256(path: Path | str) -> str:
    """The SHA-256 of a file's content."""
    found = os.stat(path)
    compute = _remembered if found.st_size > _WORTH_REMEMBERING else _read_checksum
    return compute(Path(path).absolute(), found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)


def checksum(path: Path) -> str:
    """The SHA-256 of a file, or "" if there is no such file."""
    return sha256(path) if path.is_file() else ""


def checksums(contents: Contents) -> dict[str, str]:
    """The SHA-256 that each of these files will have once it is written."""
    return {name: sha256_of(content) for name, content in contents.items()}


def _read_checksum(path: Path, *unchanged: int) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


_remembered = cache(_read_checksum)  # one process reads a large file once, unless it changes


def digest(value: Any) -> str:
    """The SHA-256 of anything that JSON can hold."""
    return sha256_of(json.dumps(value))


def plain(value: Any) -> Any:
    """A record, an array or any nest of them as the lists, mappings and scalars that JSON can hold."""
    if isinstance(value, float):
        return None if math.isnan(value) else str(value) if math.isinf(value) else float(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if hasattr(value, "stored"):
        value = value.stored()
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif isinstance(value, BaseModel) or is_dataclass(value):
        value = dict(value) if isinstance(value, BaseModel) else vars(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def as_json(content: Json) -> str:
    """The text of a stored JSON file, with the version of its format."""
    return json.dumps({"format_version": FORMAT_VERSION, **plain(content)}, indent=1) + "\n"


def write_json(path: Path | str, content: Json) -> None:
    """Store a JSON file, with the version of its format."""
    write(path, as_json(content))


def read_json(path: Path | str) -> Json:
    """The content of a stored JSON file. One from a newer release is refused."""
    content: Json = json.loads(Path(path).read_bytes())
    if content.pop("format_version") > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer trialrisk. Upgrade trialrisk to open it.")
    return content


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    if not isinstance(cell, str) or not cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell
    numbers_only = cell[0] == "-" and not cell.replace(" to ", "").strip("-0123456789.,()%e ")
    return cell if numbers_only else f"'{cell}"


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The text of a CSV file that is safe to open in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows([_inert(plain(cell)) for cell in row] for row in rows)
    return text.getvalue()
