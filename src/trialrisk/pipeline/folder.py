"""Take charge of an output folder: one run at a time, and nothing left over from a run that died."""

import fcntl
import json
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import IO

from trialrisk import layout
from trialrisk.errors import RunError
from trialrisk.pipeline import receipts
from trialrisk.pipeline.work import Work


def lock(folder: Path) -> IO[str]:
    """Held until the file is closed. The system drops it when its holders die, so it is never stale."""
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


def _cancel_orphans(folder: Path) -> None:
    """Slurm jobs outlive a killed run, and would remove and rewrite outputs under the next one."""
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


def make_ready(folder: Path, work: Work) -> list[str]:
    """Call with the lock held. Gives messages for the user."""
    _cancel_orphans(folder)
    # Our lock and receipts do the job of Snakemake's locks and markers, which a dead run leaves behind.
    for name in ("locks", "incomplete"):
        shutil.rmtree(folder / ".snakemake" / name, ignore_errors=True)
    altered = receipts.clear_stale(folder, work)
    work.save(folder)
    return [
        f"{name} is not as a finished step left it, so it gives way. A copy is in {layout.ALTERED}/."
        for name in altered
    ]
