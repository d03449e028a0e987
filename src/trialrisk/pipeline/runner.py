"""Run the jobs through Snakemake, and report progress and failures."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import IO

from trialrisk import files, layout
from trialrisk.errors import InputError, RunError, suggest
from trialrisk.pipeline import receipts
from trialrisk.pipeline.__main__ import FAILURE
from trialrisk.pipeline.work import Work

PREPARED = "TRIALRISK_PREPARED"
PROFILES = files.BUNDLE / "workflow" / "profiles"


@dataclass
class Execution:
    cores: int | None = None
    profile: str | None = None
    extra: list[str] = field(default_factory=list)  # passed on to Snakemake

    def arguments(self) -> list[str]:
        cores = self.cores or (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        if self.profile is None:
            return ["--cores", str(cores), *self.extra]
        bundled = sorted(path.name for path in PROFILES.iterdir())
        profile = PROFILES / self.profile if self.profile in bundled else Path(self.profile).resolve()
        if not profile.exists():
            raise InputError(
                f"--profile: there is no profile '{self.profile}'. {suggest(self.profile, bundled)}"
            )
        site = _slurm_options() if self.profile == "slurm" else []
        return [
            "--profile",
            str(profile),
            "--cores",
            str(cores),
            "--local-cores",
            str(cores),
            *site,
            *self.extra,
        ]


@cache
def _slurm_options() -> list[str]:
    if not shutil.which("sbatch"):
        raise InputError(
            "--profile slurm: there is no sbatch here. Run it on a login node, or drop --profile."
        )
    # Where a site keeps no accounts, sacct fails and the plugin would wait on it for ever.
    if (
        shutil.which("sacct")
        and not subprocess.run(["sacct", "-nX", "-S", "now"], capture_output=True).returncode
    ):
        return []
    return ["--slurm-status-command", "squeue"]


def pending(folder: Path, work: Work) -> list[str]:
    return [job for job in work.jobs if not (folder / receipts.path_of(job)).exists()]


def execute(
    folder: Path, work: Work, execution: Execution, held: IO[str], on_done: Callable[[str], None]
) -> None:
    waiting = started = pending(folder, work)
    for job in waiting:
        (folder / layout.LOG.format(job=job)).unlink(missing_ok=True)
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(files.BUNDLE / "Snakefile")]
    # The output folder may hold anything, so neither profiles nor modules are taken from it.
    command += ["--workflow-profile", "none", "--scheduler", "greedy", "--keep-going", *execution.arguments()]
    environment = os.environ | {PREPARED: "1", "PYTHONSAFEPATH": "1"}
    (folder / layout.RUN_LOG).parent.mkdir(exist_ok=True)
    with (folder / layout.RUN_LOG).open("a") as log:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[held.fileno()],
        )
        before = signal.signal(signal.SIGTERM, lambda *_: process.send_signal(signal.SIGINT))
        try:
            while True:
                ended = process.poll() is not None
                still = pending(folder, work)
                for job in waiting:
                    if job not in still:
                        on_done(job)
                waiting = [job for job in waiting if job in still]
                if ended:
                    break
                time.sleep(0.1)
        finally:
            process.wait()
            signal.signal(signal.SIGTERM, before)
    if process.returncode or (still and not execution.extra):
        raise RunError(_explain(folder, [job for job in started if job in still]))


def _explain(folder: Path, unfinished: list[str]) -> str:
    causes = []
    for job in unfinished:
        log = folder / layout.LOG.format(job=job)
        lines = log.read_text(errors="replace").splitlines() if log.exists() else []
        causes += [
            f"{job}: {line.removeprefix(FAILURE)} (see {log})" for line in lines if line.startswith(FAILURE)
        ]
    if not causes:
        tail = (folder / layout.RUN_LOG).read_text(errors="replace").splitlines()[-12:]
        full = shutil.disk_usage(folder).free < 2**20
        causes = (
            ["No space is left on the disk."] if full else [f"The end of {folder / layout.RUN_LOG}:", *tail]
        )
    return "\n".join(
        ["The run did not finish. Finished steps are kept, and the same command resumes.", *causes]
    )
