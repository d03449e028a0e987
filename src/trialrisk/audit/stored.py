"""Open a finished run, whether a folder or an archive, and check it against its manifest."""

import json
import lzma
import re
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from trialrisk import files, layout
from trialrisk.audit.whereabouts import place_of_run, plan_left_behind
from trialrisk.errors import InputError, RunError
from trialrisk.files import Json

ARCHIVE_NOTE = "archive.json"
RUN_CRATE = "run-crate.json"  # in an archive, whose own crate describes what was packed
LATEST = "latest"  # names the copy of the run that the one in the folder replaced
_MANIFEST_KEYS = {"plan", "data", "outputs", "participant_level", "software", "packages", "studies"}
_MOST_UNPACKED = 64 * 2**30  # bytes, so that a small archive cannot fill the disk
_LONGEST_STEM = 60  # characters of a plan's name in the name of a folder


def archived_data(study: str, entry: Json) -> str:
    """The path of a study's data file within an archive."""
    return f"data/{study}/{Path(entry['path']).name}"


def earlier_run(folder: Path, manifest: Json, path: str) -> Path:
    """Where a complete run is kept once another begins. `path` leads from the folder to its plan."""
    name = (
        f"simulation-{manifest['simulation']['name']}"
        if "simulation" in manifest
        else re.sub(r"\W", "_", Path(path).stem)[:_LONGEST_STEM]
    )
    return folder / layout.EARLIER / f"{name}-{files.digest(path)[:6]}"


def templates_in(folder: Path) -> list[Path]:
    """The files that a run takes from the user's folder of templates."""
    return sorted(folder.glob("[!.]*"))


@dataclass
class StoredRun:
    """A finished run in a folder, with its manifest and, if it came from an archive, that archive's note."""

    folder: Path
    manifest: Json
    archive: Json | None
    moved_plan: Path | None = None
    manifest_name: str = layout.MANIFEST
    crate_name: str = layout.CRATE
    members: tuple[str, ...] = ()  # as a zip file lists them

    def inside(self, name: str) -> Path:
        """The path of a file that the manifest names. A name that leads out of the folder is refused."""
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise RunError(f"{layout.MANIFEST} names '{name}', which is outside the run's folder.")
        return self.folder / name

    def plan(self) -> Path:
        """The path of the run's plan: the original, one that was moved, or the archive's copy."""
        path: str = self.manifest["plan"]["path"]
        if "simulation" in self.manifest:
            return self.inside(path)
        if self.moved_plan or self.archive:
            return self.moved_plan or self.folder / layout.PLAN_COPY
        if (self.folder / path).is_file():
            return self.folder / path
        place = place_of_run(self.folder, self.manifest)
        return plan_left_behind(self.folder, path, place) or self.folder / path

    def _template_folder(self) -> Path | None:
        """The user's own folder of templates. An archive has only copies, and an older manifest omits it."""
        if self.archive or "templates" not in self.manifest:
            return None
        return self.plan().parent / str(self.manifest["templates"]["path"])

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

    def originals(self) -> list[str]:
        """A line for each of the user's plan and data files, by its real path.

        After a project is copied, or a link is changed, these may not be the files that the user has in mind.
        """
        if "simulation" in self.manifest or (self.archive and not self.moved_plan):
            return []
        data = dict.fromkeys(path.resolve() for path in self.data().values())
        return [f"  plan: {self.plan().resolve()}", *(f"  data: {path}" for path in data)]

    def withheld(self) -> list[str]:
        """The outputs that were left out of an archive packed without participant data."""
        if not self.archive or self.archive["with_data"]:
            return []
        return self.archive.get("left_out") or self.manifest["participant_level"]

    def expected(self) -> dict[Path, set[str]]:
        """The checksums recorded for each file: the plan, the data, the templates and the outputs.

        A file can be listed more than once, as the plan's copy is, and must then match every entry.
        """
        manifest, withheld = self.manifest, self.withheld()
        entries = [(self.plan(), manifest["plan"]["sha256"])]
        if "simulation" not in manifest:
            entries.append((self.inside(layout.PLAN_COPY), manifest["plan"]["sha256"]))
        entries += [(path, manifest["data"][study]["sha256"]) for study, path in self.data().items()]
        if folder := self._template_folder():
            entries += [(folder / name, found) for name, found in manifest["templates"]["sha256"].items()]
        for outputs in (manifest["outputs"], self.archive["files"] if self.archive else {}):
            entries += [(self.inside(name), found) for name, found in outputs.items() if name not in withheld]
        by_file: dict[Path, set[str]] = {}
        for path, checksum in entries:
            by_file.setdefault(path, set()).add(checksum)
        return by_file

    def _shown(self, path: Path) -> Path:
        return path.relative_to(self.folder) if path.is_relative_to(self.folder) else path

    def _added_templates(self) -> list[str]:
        """A line for each template that the run did not have, and that another run would use."""
        folder = self._template_folder()
        return [
            f"added: {self._shown(path)}"
            for path in (templates_in(folder) if folder else [])
            if path.name not in self.manifest["templates"]["sha256"]
        ]

    def _added(self) -> list[str]:
        """A line for each file that an archive holds twice, or that its manifest and note do not list."""
        if not self.archive:
            return []
        known = {layout.MANIFEST, layout.CRATE, ARCHIVE_NOTE, *self.archive["files"]}
        known |= set(self.manifest["outputs"]).difference(self.withheld())
        if self.archive["with_data"]:
            known |= {archived_data(study, entry) for study, entry in self.manifest["data"].items()}
        held = self.members or [
            path.relative_to(self.folder).as_posix() for path in self.folder.rglob("[!.]*") if path.is_file()
        ]
        twice = [f"twice in the archive: {name}" for name, count in Counter(held).items() if count > 1]
        return twice + [f"added: {name}" for name in sorted(set(held) - known)]

    def faults(self) -> list[str]:
        """A line for each file that was lost, changed or added since the run; empty if all is intact."""
        found = self._added() + self._added_templates()
        for path, checksums in self.expected().items():
            name = self._shown(path)
            if not path.is_file():
                found.append(f"lost: {name}")
            elif checksums != {files.sha256(path)}:
                found.append(f"changed: {name}")
        try:
            crate = json.loads((self.folder / self.crate_name).read_bytes())
            recorded = next(
                entity["sha256"] for entity in crate["@graph"] if entity["@id"] == layout.MANIFEST
            )
            if recorded != files.sha256(self.folder / self.manifest_name):
                found.append(f"changed: {self.manifest_name}")
            elif crate_digest(crate) != self.manifest["crate_digest"]:
                found.append(f"changed: {self.crate_name}")
        except FileNotFoundError:
            found.append(f"lost: {self.crate_name}")
        except (ValueError, KeyError, TypeError, StopIteration):
            found.append(f"changed: {self.crate_name}")
        return list(dict.fromkeys(found))


def crate_digest(crate: Json) -> str:
    """The digest of a crate without its entry for the manifest, which in turn holds this digest."""
    return files.digest(
        crate | {"@graph": [entity for entity in crate["@graph"] if entity["@id"] != layout.MANIFEST]}
    )


def _read(path: Path, keys: set[str]) -> Json:
    """The content of a manifest or an archive's note, or a `RunError` if it is lost or lacks these keys."""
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


def runs_in(path: Path) -> list[Path]:
    """A folder's plan and each of its simulations, as `open_run` takes them."""
    manifests = path.glob(layout.SIMULATION_MANIFEST.format(simulation="*")) if path.is_dir() else []
    simulations = sorted(found for found in manifests if "." not in found.stem)
    has_plan = any((path / name).exists() for name in (layout.MANIFEST, layout.CRATE))
    return [path, *simulations] if has_plan or not simulations else simulations


@contextmanager
def open_run(path: Path, plan: Path | None = None) -> Iterator[StoredRun]:
    """Open a run from a folder, an archive, or the manifest of a simulation.

    An archive is unpacked into a temporary folder, which lasts as long as the block.
    """
    if not path.exists():
        raise InputError(f"There is no folder or archive {path}.")
    path = runs_in(path)[0]
    if path.suffix == ".json" and path.is_file():
        name, crate = (
            pattern.format(simulation=path.stem)
            for pattern in (layout.SIMULATION_MANIFEST, layout.SIMULATION_CRATE)
        )
        if path.absolute().parent.name == Path(layout.SIMULATION_MANIFEST).parent.name:
            yield StoredRun(path.absolute().parents[1], _read(path, _MANIFEST_KEYS), None, None, name, crate)
            return
        path = path.parent
    with tempfile.TemporaryDirectory() as scratch:
        folder, members = (Path(scratch), _unpack(path, Path(scratch))) if path.is_file() else (path, ())
        manifest = _read(folder / layout.MANIFEST, _MANIFEST_KEYS)
        note = (
            _read(folder / ARCHIVE_NOTE, {"with_data", "files"})
            if members or (folder / ARCHIVE_NOTE).exists()
            else None
        )
        crate = RUN_CRATE if note and RUN_CRATE in note["files"] else layout.CRATE
        yield StoredRun(folder, manifest, note, plan, crate_name=crate, members=members)


def _unpack(path: Path, folder: Path) -> tuple[str, ...]:
    """Extract an archive into the folder, and give the names of its files."""
    again = "Give the archive as trialrisk wrote it, or unpack it and give the folder."
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if member.file_size or not member.is_dir()]
            if sum(member.file_size for member in members) > _MOST_UNPACKED:
                raise RunError(f"{path} would unpack to more than 64 GB.")
            if any(member.flag_bits & 1 for member in members):
                raise RunError(f"{path} is encrypted, so it cannot be read. {again}")
            archive.extractall(folder)
    except NotImplementedError:
        raise RunError(f"{path} uses a compression that cannot be read, such as Deflate64. {again}") from None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, UnicodeDecodeError) as error:
        raise RunError(f"{path} is not a whole trialrisk archive ({error}).") from None
    return tuple(member.filename for member in members)


def run_before(folder: Path) -> Path:
    """The copy of the complete run that the latest one replaced."""
    with open_run(folder) as run:
        pointer = run.folder / layout.EARLIER / LATEST
        kept = earlier_run(run.folder, run.manifest, run.manifest["plan"]["path"])
        if "simulation" not in run.manifest and pointer.is_file():
            kept = pointer.with_name(Path(pointer.read_text()).name)
    if not kept.is_dir():
        raise InputError(f"{folder} holds no earlier run to compare with. Give two runs.")
    return kept
