"""The only code that replaces or removes a file of a run, and what it keeps before it does."""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from trialrisk import files, layout
from trialrisk.audit.stored import ARCHIVE_NOTE, LATEST, earlier_run
from trialrisk.errors import InputError, RunError
from trialrisk.files import Contents, Json
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.cache.ownership import owner_of_job, owner_of_run
from trialrisk.pipeline.jobs import Work

WARNING = "warning: "


def _manifest(path: Path) -> Json | None:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, InputError):
        manifest = files.read_json(path)
        if {"outputs", "participant_level", "plan"} <= manifest.keys():
            return manifest
    return None


@contextmanager
def _one_at_a_time(folder: Path) -> Iterator[None]:
    (folder / layout.EARLIER).mkdir(parents=True, exist_ok=True)
    with (folder / layout.EARLIER / "lock").open("a") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        yield


def keep_last_complete(work: Work) -> None:
    """Copy the last complete run aside, once, before any of its files is replaced.

    Each plan has one such copy.
    """
    folder, (manifest_name, crate_name) = work.folder, work.manifest_and_crate
    manifest = _manifest(folder / manifest_name)
    if manifest is None:
        return
    owner = owner_of_run(work, manifest)
    kept = earlier_run(folder, manifest, owner)
    left_out = [
        name for name in manifest["outputs"] if name in manifest["participant_level"] or name.endswith(".npy")
    ]
    wanted = (name for name in manifest["outputs"] if name not in left_out)
    sources = {name: name for name in receipts.those_inside(folder, wanted)}
    with _one_at_a_time(folder):
        if files.checksum(kept / layout.MANIFEST) == files.sha256(folder / manifest_name):
            _mend(kept, folder, {name: manifest["outputs"][name] for name in sources})
        else:
            partial = kept.with_name(kept.name + files.PARTIAL)
            shutil.rmtree(partial, ignore_errors=True)
            _copy(sources | {layout.MANIFEST: manifest_name, layout.CRATE: crate_name}, folder, partial)
            edited = [name for name in sources if files.checksum(partial / name) != manifest["outputs"][name]]
            note = {"with_data": False, "files": {}, "left_out": left_out, "edited": edited}
            files.write_json(partial / ARCHIVE_NOTE, note)
            # The copy before has another name if the plan had another path from the folder.
            for before in (kept, earlier_run(folder, manifest, manifest["plan"]["path"])):
                shutil.rmtree(before, ignore_errors=True)
            partial.rename(kept)
            if not work.simulation and owner != work.owner:
                print(
                    f"{WARNING}This folder held a run of {owner}. A copy of it is in {kept}. "
                    "Any study of it that this plan does not name stays in results/ and reports/."
                )
        if not work.simulation:
            files.write(folder / layout.EARLIER / LATEST, kept.name)


def _mend(kept: Path, folder: Path, checksums: dict[str, str]) -> None:
    """Give the copy each file that was lost or edited when it was made, once a run has repaired that file."""
    edited = files.read_json(kept / ARCHIVE_NOTE).get("edited", []) if (kept / ARCHIVE_NOTE).exists() else []
    for name, checksum in checksums.items():
        is_faulty = not (kept / name).exists() or (name in edited and files.checksum(kept / name) != checksum)
        if is_faulty and files.checksum(folder / name) == checksum:
            _copy({name: name}, folder, kept)


def _copy(sources: dict[str, str], folder: Path, target: Path) -> None:
    for name, source in sources.items():
        if (folder / source).is_file():
            with files.atomically(target / name) as copy, (folder / source).open("rb") as original:
                shutil.copyfileobj(original, copy)


def restore_lost(work: Work) -> None:
    """Put back the outputs that Snakemake removed because the scheduler killed their job before it began."""
    manifest = _manifest(work.folder / work.manifest_and_crate[0])
    if manifest is None:
        return
    kept = earlier_run(work.folder, manifest, owner_of_run(work, manifest))
    for job in work.jobs:
        for name, checksum in receipts.read(work.folder, job).outputs.items():
            if not (work.folder / name).exists() and files.checksum(kept / name) == checksum:
                _copy({name: name}, kept, work.folder)


def set_aside(folder: Path, name: str) -> None:
    """Keep a copy of a file that no run wrote, or that was edited, and say so."""
    copy = Path(layout.ALTERED, name)
    copy = copy.with_name(f"{copy.stem}.{files.sha256(folder / name)[:8]}{copy.suffix}")
    _copy({str(copy): name}, folder, folder)
    print(f"{WARNING}{name} is not as a run left it, so it gives way. A copy is in {folder / copy}.")


class Publisher:
    """Replaces the files that one job wrote before."""

    def __init__(self, work: Work, job: str) -> None:
        self.work, self.folder, self.before = work, work.folder, receipts.read(work.folder, job).outputs
        keep_last_complete(work)
        if job.startswith("collect/") and self.before:
            owner = owner_of_job(work, job, _manifest(work.folder / layout.MANIFEST))
            if owner not in ("", work.owner):
                print(f"{WARNING}{_subject(job)} was a study of {owner}; see {work.folder / layout.EARLIER}.")

    def _is_input(self, name: str) -> bool:
        path = self.folder / name
        return path.exists() and any(other.exists() and path.samefile(other) for other in self.work.inputs)

    def _make_way(self, name: str) -> None:
        found = files.checksum(self.folder / name)
        if not found or found == self.before.get(name):
            return
        # A folder that was copied or unpacked has a manifest and no receipts.
        manifest = _manifest(self.folder / self.work.manifest_and_crate[0])
        if not manifest or (
            found != manifest["outputs"].get(name)
            and (name in self.before or name not in self.work.manifest_and_crate)
        ):
            set_aside(self.folder, name)

    def remove(self, name: str) -> None:
        """Remove a file, and the folders that it leaves empty. An input stays."""
        path = self.folder / name
        if not path.is_file() or self._is_input(name):
            return
        self._make_way(name)
        path.unlink()
        with suppress(OSError):
            for parent in Path(name).parents[:-2]:
                (self.folder / parent / ".snakemake_timestamp").unlink(missing_ok=True)
                (self.folder / parent).rmdir()

    def replace(self, contents: Contents) -> dict[str, str]:
        """Write these, remove what the job wrote before and no longer does, and give the checksums."""
        checksums = files.checksums(contents)
        for name, content in contents.items():
            if files.checksum(self.folder / name) == checksums[name]:
                continue
            if self._is_input(name):
                raise RunError(f"{name} is an input of this run, and would be overwritten. Move it.")
            self._make_way(name)
            files.write(self.folder / name, content)
        for name in self.before.keys() - contents.keys():
            self.remove(name)
        return checksums


def remove_obsolete(work: Work) -> None:
    """Remove what this plan no longer asks for. Another plan's studies, and simulations, stay."""
    manifest = _manifest(work.folder / work.manifest_and_crate[0])
    subjects = {_subject(name) for name in work.jobs}
    for name in receipts.issued(work.folder):
        if name in work.jobs:
            continue
        if _subject(name) in subjects or owner_of_job(work, name, manifest) == work.owner:
            Publisher(work, name).replace({})
            receipts.path_of(work.folder, name).unlink()
    for path in {
        (work.folder / name).parent for job in work.jobs for name in receipts.read(work.folder, job).outputs
    }:
        for partial in path.glob(f".*{files.PARTIAL}"):  # left by a step that was killed as it wrote
            partial.unlink(missing_ok=True)


def _subject(job: str) -> str:
    """The study or the simulation that a job belongs to."""
    parts = job.split("/")
    return "/".join(parts[1:3] if parts[1:2] == ["simulations"] else parts[1:2]).partition(".")[0] or job
