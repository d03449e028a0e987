"""Pack a finished run into one file that verifies elsewhere."""

import hashlib
import json
import zipfile
from pathlib import Path
from typing import IO

from trialrisk import files, layout
from trialrisk.audit.crate import crate_of_archive
from trialrisk.audit.stored import ARCHIVE_NOTE, RUN_CRATE, StoredRun, archived_data
from trialrisk.errors import InputError, RunError

_BLOCK = 2**20  # bytes copied at a time


def _checksum(source: Path | bytes) -> str:
    return files.sha256_of(source) if isinstance(source, bytes) else files.sha256(source)


def _copy(source: Path, packed: IO[bytes], expected: set[str]) -> None:
    """Copy a file, and refuse it if the bytes that were copied are not those that were verified."""
    copied = hashlib.sha256()
    with source.open("rb") as original:
        while block := original.read(_BLOCK):
            copied.update(block)
            packed.write(block)
    if expected != {copied.hexdigest()}:
        raise RunError(f"{source} changed while the run was being packed, so no archive was written.")


def pack(run: StoredRun, target: Path, with_data: bool) -> None:
    """Write a run that matches its manifest to a new zip file, with participant data only if `with_data`."""
    if faults := run.faults():
        raise RunError("\n".join(["The run does not match its manifest, so it was not packed:", *faults]))
    if with_data and not run.data() and "simulation" not in run.manifest:
        raise InputError("This archive holds no participant data to pack.")
    if target.exists():
        raise InputError(f"{target} exists. Remove it, or choose another name with --out.")
    manifest = run.manifest
    names = [name for name in manifest["outputs"] if with_data or name not in manifest["participant_level"]]
    members: dict[str, Path | bytes] = {
        name: run.inside(name) for name in names if name not in run.withheld()
    }
    members |= {layout.MANIFEST: run.inside(run.manifest_name), RUN_CRATE: run.inside(run.crate_name)}
    if with_data:
        members |= {archived_data(study, manifest["data"][study]): path for study, path in run.data().items()}
    # The lock file of what really ran, which may not be the one that trialrisk ships.
    packages = {
        name: version for name, version in manifest["packages"].items() if name not in ("python", "trialrisk")
    }
    lock = "".join(f"{name}=={version}\n" for name, version in packages.items()).encode()
    members["requirements.lock"] = lock
    checksums = {name: _checksum(source) for name, source in members.items()}
    members[layout.CRATE] = crate_of_archive(manifest, checksums | {ARCHIVE_NOTE: ""})
    note = {
        "format_version": files.FORMAT_VERSION,
        "with_data": with_data,
        "left_out": [name for name in manifest["outputs"] if name not in members],
        "files": {name: _checksum(members[name]) for name in ("requirements.lock", RUN_CRATE, layout.CRATE)},
    }
    members[ARCHIVE_NOTE] = json.dumps(note, indent=1).encode()
    expected = run.expected()
    with files.atomically(target) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, source in sorted(members.items()):
            entry = zipfile.ZipInfo(name)  # with no time stamp, so equal runs give equal archives
            entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
            with archive.open(entry, "w", force_zip64=True) as packed:
                if isinstance(source, bytes):
                    packed.write(source)
                else:
                    _copy(source, packed, expected.get(source) or {checksums[name]})
