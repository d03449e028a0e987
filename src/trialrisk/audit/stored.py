"""Open a finished run, whether a folder or an archive, and check it against its manifest."""

import json
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from trialrisk import files, layout
from trialrisk.errors import InputError, RunError
from trialrisk.files import Json

ARCHIVE_NOTE = "archive.json"
_MANIFEST_KEYS = {"plan", "data", "outputs", "participant_level", "software", "packages", "studies"}
_MOST_UNPACKED = 64 * 2**30


def archived_data(study: str, entry: Json) -> str:
    return f"data/{study}/{Path(entry['path']).name}"


@dataclass
class StoredRun:
    folder: Path
    manifest: Json
    archive: Json | None
    moved_plan: Path | None = None

    def inside(self, name: str) -> Path:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise RunError(f"{layout.MANIFEST} names '{name}', which is outside the run's folder.")
        return self.folder / name

    def plan(self) -> Path:
        return self.moved_plan or self.folder / (
            layout.PLAN_COPY if self.archive else self.manifest["plan"]["path"]
        )

    def data(self) -> dict[str, Path]:
        """Each study's data file, for those that are meant to be at hand."""
        entries = self.manifest["data"].items()
        if self.archive and not self.moved_plan:
            return {
                study: self.inside(archived_data(study, entry))
                for study, entry in entries
                if self.archive["with_data"]
            }
        return {study: self.plan().parent / entry["path"] for study, entry in entries}

    def withheld(self) -> list[str]:
        return self.manifest["participant_level"] if self.archive and not self.archive["with_data"] else []

    def expected(self) -> dict[Path, str]:
        outputs = self.manifest["outputs"] | (self.archive["files"] if self.archive else {})
        return {
            self.plan(): self.manifest["plan"]["sha256"],
            **{path: self.manifest["data"][study]["sha256"] for study, path in self.data().items()},
            **{
                self.inside(name): checksum
                for name, checksum in outputs.items()
                if name not in self.withheld()
            },
        }

    def faults(self) -> list[str]:
        found = []
        for path, checksum in self.expected().items():
            name = path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
            if not path.is_file():
                found.append(f"lost: {name}")
            elif files.sha256(path) != checksum:
                found.append(f"changed: {name}")
        try:
            crate = json.loads((self.folder / layout.CRATE).read_bytes())
            recorded = next(
                entity["sha256"] for entity in crate["@graph"] if entity["@id"] == layout.MANIFEST
            )
            if recorded != files.sha256(self.folder / layout.MANIFEST):
                found.append(f"changed: {layout.MANIFEST}")
            elif crate_digest(crate) != self.manifest["crate_digest"]:
                found.append(f"changed: {layout.CRATE}")
        except FileNotFoundError:
            found.append(f"lost: {layout.CRATE}")
        except (ValueError, KeyError, TypeError, StopIteration):
            found.append(f"changed: {layout.CRATE}")
        return found


def crate_digest(crate: Json) -> str:
    """Of everything in the crate but its entry for the manifest, which in turn holds this digest."""
    return files.digest(
        crate | {"@graph": [entity for entity in crate["@graph"] if entity["@id"] != layout.MANIFEST]}
    )


def _read(path: Path, keys: set[str]) -> Json:
    try:
        content = files.read_json(path)
    except FileNotFoundError:
        raise RunError(
            f"lost: {path.name}. This is not a finished run; give the folder that holds reports/."
        ) from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        content = {}
    if not keys <= content.keys():
        raise RunError(f"changed: {path.name} can no longer be read.")
    return content


@contextmanager
def open_run(path: Path, plan: Path | None = None) -> Iterator[StoredRun]:
    if not path.exists():
        raise InputError(f"There is no folder or archive {path}.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = path
        if path.is_file():
            folder = Path(scratch)
            try:
                with zipfile.ZipFile(path) as archive:
                    if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                        raise RunError(f"{path} would unpack to more than 64 GB.")
                    archive.extractall(folder)
            except (zipfile.BadZipFile, zlib.error, EOFError) as error:
                raise RunError(f"{path} is not a whole trialrisk archive ({error}).") from None
        packed = path.is_file() or (folder / ARCHIVE_NOTE).exists()
        manifest = _read(folder / layout.MANIFEST, _MANIFEST_KEYS)
        yield StoredRun(
            folder, manifest, _read(folder / ARCHIVE_NOTE, {"with_data", "files"}) if packed else None, plan
        )
