"""A finished job leaves a receipt: its digest, and the checksum of each file it wrote.

Receipts, not time stamps, say what is done. Before a run, whatever no valid receipt vouches for is cleared.
"""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from trialrisk import files, layout
from trialrisk.files import Json
from trialrisk.pipeline.work import Work

_TOP = ("results", "reports", layout.MANIFEST, layout.CRATE)
_CLEARED = {
    "tables": (f"{layout.TABLES}/**/[!.]*",),
    "figures": (f"{layout.FIGURES}/**/[!.]*",),
    "manifest": (layout.MANIFEST, layout.CRATE),
}


def path_of(job: str) -> str:
    return layout.RECEIPT.format(job=job)


def name_of(receipt: str) -> str:
    before, after = layout.RECEIPT.split("{job}")
    return receipt.removeprefix(before).removesuffix(after)


def issue(job: str, digest: str, outputs: Iterable[str]) -> None:
    paths = [
        found
        for output in map(Path, outputs)
        for found in (sorted(output.iterdir()) if output.is_dir() else [output])
    ]
    checksums = {path.as_posix(): files.sha256(path) for path in paths if not path.name.startswith(".")}
    files.write_json(path_of(job), {"digest": digest, "outputs": checksums})


def read(folder: Path, job: str) -> Json:
    with suppress(OSError, ValueError, KeyError):
        return files.read_json(folder / path_of(job))
    return {"digest": "", "outputs": {}}


def issued(folder: Path) -> list[str]:
    pattern = path_of("**/*")
    return sorted(name_of(path.relative_to(folder).as_posix()) for path in folder.glob(pattern))


def _scope(job: str) -> str:
    parts = job.split("/")
    return parts[2] if parts[1:2] == ["simulations"] else ""


def _own(folder: Path, name: str) -> bool:
    """A receipt may have come with someone else's folder; never follow it out of ours."""
    top = Path(name).parts[0]
    return top in _TOP and (folder / name).resolve().is_relative_to((folder / top).resolve())


def _keep_copy(folder: Path, name: str) -> None:
    copy = folder / layout.ALTERED / name
    copy = copy.with_name(f"{copy.stem}.{files.sha256(folder / name)[:8]}{copy.suffix}")
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(folder / name, copy)


def _in_the_way(folder: Path, jobs: list[str]) -> Iterator[str]:
    """Files with no receipt that these jobs would remove: Snakemake clears a whole folder of tables."""
    for job in jobs:
        step, _, report = job.partition("/")
        for pattern in _CLEARED.get(step, ()):
            found = folder.glob(pattern.format(report=report))
            yield from (path.relative_to(folder).as_posix() for path in found if path.is_file())


def clear_stale(folder: Path, work: Work) -> list[str]:
    """Remove outdated, incomplete and altered outputs. Give the altered ones, and keep copies of them."""
    altered: list[str] = []
    valid: set[str] = set()
    present = [job for job in issued(folder) if _scope(job) == work.scope]
    for job in [*work.jobs, *(job for job in present if job not in work.jobs)]:
        receipt = read(folder, job)
        outputs = {name: checksum for name, checksum in receipt["outputs"].items() if _own(folder, name)}
        there = [name for name in outputs if (folder / name).is_file()]
        changed = [name for name in there if files.sha256(folder / name) != outputs[name]]
        wanted = work.jobs.get(job)
        current = wanted and wanted.digest == receipt["digest"] and valid.issuperset(wanted.needs)
        if current and len(there) == len(outputs) and not changed:
            valid.add(job)
            continue
        for name in changed:
            _keep_copy(folder, name)
        altered += changed
        (folder / path_of(job)).unlink(missing_ok=True)
        for name in there:
            (folder / name).unlink()
        for parent in sorted({(folder / name).parent for name in there}, reverse=True):
            (parent / ".snakemake_timestamp").unlink(missing_ok=True)
            while parent != folder and not any(parent.iterdir()) and not parent.is_symlink():
                parent.rmdir()
                parent = parent.parent
    for name in _in_the_way(folder, [job for job in work.jobs if job not in valid]):
        _keep_copy(folder, name)
        altered.append(name)
    for top in ("results", "reports"):
        for partial in (folder / top).rglob(f".*{files.PARTIAL}"):
            partial.unlink(missing_ok=True)
    return altered
