"""Take charge of an output folder: one run at a time, and no job left running by a run that died."""

import fcntl
import json
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import IO

from trialrisk import layout
from trialrisk.errors import RunError
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.cache.publishing import set_aside
from trialrisk.pipeline.jobs import Work

_HELD: dict[Path, IO[str]] = {}


def lock(folder: Path) -> IO[str]:
    """Lock a folder until the file is closed. The system drops the lock if its holders die."""
    path = folder / layout.LOCK
    path.parent.mkdir(parents=True, exist_ok=True)
    held = path.open("a")
    try:
        fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        held.close()
        raise RunError(
            f"Another run is already working in {folder.resolve()}. Wait for it, or use another --out."
        ) from None
    return held


def lock_until_exit(folder: Path) -> None:
    """Lock a folder for as long as this process lives. Several modules of one workflow may share it."""
    if folder.resolve() not in _HELD:
        _HELD[folder.resolve()] = lock(folder)


def _cancel_orphans(folder: Path) -> None:
    """Slurm jobs outlive a killed run, and would write under the next one."""
    recorded = set()
    for marker in (folder / ".snakemake" / "incomplete").rglob("*"):
        with suppress(OSError, ValueError, AttributeError):
            recorded.add(str(json.loads(marker.read_bytes()).get("external_jobid") or ""))
    if recorded - {""} and shutil.which("squeue"):
        queue = subprocess.run(["squeue", "--me", "-h", "-o", "%i %Z"], capture_output=True, text=True).stdout
        jobs = (line.split(" ", 1) for line in queue.splitlines())
        if ours := [
            job for job, place in jobs if job in recorded and Path(place).resolve() == folder.resolve()
        ]:
            subprocess.run(["scancel", *ours], capture_output=True)


def make_ready(work: Work) -> None:
    """Clear a folder of what would be in the way of its jobs. Call it with the lock held."""
    _cancel_orphans(work.folder)
    begun = receipts.path_of(work.folder, "any").parent
    if not begun.exists():  # so any log that is here is the user's
        for name in (layout.LOG.format(job=job) for job in work.jobs):
            if (work.folder / name).is_file():
                set_aside(work.folder, name)
        begun.mkdir(parents=True)
