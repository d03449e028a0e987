"""Start Snakemake on the workflow, with warm workers beside it, and follow its progress."""

import shutil
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

import yaml

from trialrisk import files, layout
from trialrisk.errors import InputError, suggest
from trialrisk.pipeline import interrupts
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.cache.publishing import keep_last_complete, restore_lost
from trialrisk.pipeline.jobs import Work
from trialrisk.pipeline.request import Request
from trialrisk.pipeline.snakemake_process import SnakemakeProcess
from trialrisk.pipeline.workers.server import Server, end_forks

# The variables of the environment that tell the Snakefile what was asked for, and where the workers are.
REQUEST, SERVER = "TRIALRISK_REQUEST", "TRIALRISK_SERVER"
WORKFLOW = files.BUNDLE / "workflow"
_WORKFLOW_PROFILE = WORKFLOW / "profiles" / "default"
_SECONDS_BETWEEN_LOOKS = 0.1
# How long a stopped run waits before it kills them. Snakemake may have a cluster's jobs to cancel.
_SECONDS_FOR_SNAKEMAKE, _SECONDS_FOR_WORKERS = 30, 3


def profile_options(name: str, extra: list[str]) -> list[str]:
    """Snakemake's options for `--profile`, which names a bundled profile or a folder."""
    bundled = sorted(path.name for path in (WORKFLOW / "profiles").iterdir() if path != _WORKFLOW_PROFILE)
    profile = WORKFLOW / "profiles" / name if name in bundled else Path(name).resolve()
    if not profile.exists():
        raise InputError(f"--profile: there is no profile '{name}'. {suggest(name, bundled)}")
    settings: dict[str, object] = {}
    for path in [profile] if profile.is_file() else sorted(profile.glob("*.yaml"), reverse=True):
        with suppress(yaml.YAMLError, TypeError, ValueError):  # Snakemake says what is wrong with it
            settings |= yaml.safe_load(path.read_text())
    if settings.get("executor") != "slurm":
        return ["--profile", str(profile)]
    if not shutil.which("sbatch"):
        raise InputError(
            f"--profile {name}: there is no sbatch here. Run it on a login node, or drop --profile."
        )
    # Where a site keeps no accounts, sacct fails and the plugin would wait on it for ever.
    chosen = "slurm-status-command" in settings or any(word.startswith("--slurm-status") for word in extra)
    accounts = (
        shutil.which("sacct")
        and not subprocess.run(["sacct", "-nX", "-S", "now"], capture_output=True).returncode
    )
    status_command = [] if chosen or accounts else ["--slurm-status-command", "squeue"]
    return ["--profile", str(profile), *status_command]


def execute(
    snakemake: SnakemakeProcess,
    work: Work,
    request: Request,
    options: list[str],
    lock: IO[str],
    on_end: Callable[[str], None],
) -> int:
    """Run Snakemake in the work's folder, and give its exit status. `on_end` is told of each finished job.

    Snakemake's standard output, such as a DAG, is the user's. Its log goes to a file.
    """
    arguments = ["--snakefile", str(WORKFLOW / "Snakefile")]
    # The output folder may hold anything, so neither profiles nor modules are taken from it.
    arguments += ["--workflow-profile", str(_WORKFLOW_PROFILE), "--keep-going", *options]
    if any(word.startswith("--del") for word in options):  # it is asked to delete, past our steps
        keep_last_complete(work)
    stale = receipts.stale(work)
    receipts.restore_order_of_times(work, stale)
    (work.folder / layout.RUN_LOG).parent.mkdir(exist_ok=True)
    server, seen = Server(), _times_of_receipts(work)
    variables = {REQUEST: request.encoded(), SERVER: server.address, "PYTHONSAFEPATH": "1"}
    try:
        server.fork(work, [work.jobs[name].step for name in stale])
        with (work.folder / layout.RUN_LOG).open("a") as log:
            snakemake.run(arguments, work.folder, variables, log, lock)
        return _follow(snakemake.process, work, seen, on_end)
    except BaseException:
        _stop(snakemake.process, server)
        raise
    finally:
        server.stop()
        if snakemake.process.returncode == -signal.SIGKILL:  # otherwise it has done this itself
            restore_lost(work)


def _stop(snakemake: subprocess.Popen[bytes], server: Server) -> None:
    """End every process of a run. Pressing Ctrl-C twice must not leave a cluster's jobs running."""
    with interrupts.put_off():
        snakemake.send_signal(interrupts.STOP)
        server.stop()
        end_forks(_SECONDS_FOR_WORKERS)
        try:
            snakemake.wait(_SECONDS_FOR_SNAKEMAKE)
        except subprocess.TimeoutExpired:
            snakemake.kill()
            snakemake.wait()


def _follow(
    process: subprocess.Popen[bytes], work: Work, seen: dict[str, int], on_end: Callable[[str], None]
) -> int:
    while True:
        status, now = process.poll(), _times_of_receipts(work)
        for name in sorted(now, key=now.__getitem__):
            if now[name] != seen.get(name):
                on_end(name)
        if status is not None:
            return status
        seen = now
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _times_of_receipts(work: Work) -> dict[str, int]:
    found = {}
    for name in work.jobs:
        with suppress(OSError):
            found[name] = receipts.path_of(work.folder, name).stat().st_mtime_ns
    return found
