"""A finished job leaves a receipt: its digest, and the checksum of each file that it read and wrote.

Receipts say what is current by content alone. Snakemake has its own record, but cannot see an edited output.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from trialrisk import files, layout
from trialrisk.errors import InputError
from trialrisk.pipeline.jobs import Job, Work

_TOP = ("results", "reports", "manifests", "logs", layout.MANIFEST, layout.CRATE)


class Receipt(NamedTuple):
    """What a job read and wrote when it last ran, and for which plan."""

    digest: str
    outputs: dict[str, str]
    inputs: dict[str, str]
    owner: str
    place: str = ""  # of the folder, from which `owner` leads to the plan


def path_of(folder: Path, job: str) -> Path:
    """Where a job's receipt is kept."""
    return folder / layout.RECEIPT.format(job=job)


def those_inside(folder: Path, names: Iterable[str]) -> list[str]:
    """The files that a run may own. A receipt may have come with someone else's folder, and point out."""

    @cache  # following links is slow, and many files share a folder
    def stays_within(top: str, parent: Path) -> bool:
        return (folder / parent).resolve().is_relative_to((folder / top).resolve())

    def is_inside(name: str) -> bool:
        path = Path(name)
        top = path.parts[0]
        return top in _TOP and ".." not in path.parts and (top == name or stays_within(top, path.parent))

    return list(filter(is_inside, names))


def read(folder: Path, job: str) -> Receipt:
    """A job's receipt, or an empty one if it has none that can be read."""
    with suppress(OSError, ValueError, KeyError, AttributeError, IndexError, InputError):
        stored = files.read_json(path_of(folder, job))
        outputs = {name: stored["outputs"][name] for name in those_inside(folder, stored["outputs"].keys())}
        whose = stored.get("owner", ""), stored.get("place", "")
        return Receipt(stored["digest"], outputs, stored.get("inputs", {}), *whose)
    return Receipt("", {}, {}, "")


def issue(folder: Path, job: str, receipt: Receipt) -> None:
    """Store a job's receipt, with the place where the folder now is."""
    files.write_json(path_of(folder, job), receipt._replace(place=str(folder.resolve()))._asdict())


def issued(folder: Path) -> list[str]:
    """The names of all the jobs that have a receipt in this folder."""
    top = path_of(folder, "any").parent
    return sorted(path.relative_to(top).as_posix().removesuffix(".json") for path in top.rglob("*.json"))


def inputs_now(work: Work, job: Job) -> dict[str, str]:
    """The checksums of what a job depends on: the user's files, and all that the jobs before it wrote."""
    found = job.source_checksums()
    for need in work.needs(job.name):
        found |= read(work.folder, need).outputs
    return found


def is_current(work: Work, name: str) -> bool:
    """Whether a job's outputs follow from its settings and inputs, provided that those inputs are current."""
    job, receipt = work.jobs[name], read(work.folder, name)
    return (
        receipt.digest == job.digest
        and receipt.inputs == inputs_now(work, job)
        and all(files.checksum(work.folder / path) == expected for path, expected in receipt.outputs.items())
    )


def stale(work: Work) -> list[str]:
    """The jobs that must run, and those that may have to since they come after one."""
    found: dict[str, None] = {}
    for name in work.jobs:
        if any(need in found for need in work.needs(name)) or not is_current(work, name):
            found[name] = None
    return list(found)


def restore_order_of_times(work: Work, stale_jobs: list[str]) -> None:
    """Touch each current output that is older than an input, as after a copy, so Snakemake leaves it be."""
    for job in work.jobs.values():
        if job.inputs and job.name not in stale_jobs:
            newest = max((work.folder / path).stat().st_mtime_ns for path in job.inputs)
            for output in (work.folder / path for path in job.outputs):
                if output.stat().st_mtime_ns < newest:
                    output.touch()
