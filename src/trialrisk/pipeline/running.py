"""Run one job: make its files in memory, put them in place, and leave a receipt."""

import os
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from trialrisk.errors import InputError, RunError, is_out_of_memory
from trialrisk.pipeline.cache import publishing, receipts
from trialrisk.pipeline.jobs import Work

FAILURE = "error: "
_CHANGED = (
    "The plan, the data or trialrisk itself changed while the run was under way. Run the command again."
)
_OUT_OF_MEMORY = (
    "There was not enough memory. Run again with fewer --cores, or on a larger machine. On a cluster, "
    "ask for more, as in: -- --set-resources {step}:mem_mb=32000"
)


def make(work: Work, name: str) -> None:
    """Run the job with this name, and replace its files."""
    job = work.jobs[name]
    if behind := [need for need in work.needs(name) if not receipts.is_current(work, need)]:
        raise RunError(
            f"{behind[0]} is not up to date: it failed, or the plan or data changed during the run."
        )
    inputs = receipts.inputs_now(work, job)
    contents = job.function(work, job)
    if inputs != receipts.inputs_now(work, job):
        raise RunError(_CHANGED)
    if job.closes_run:
        publishing.remove_obsolete(work)
    outputs = publishing.Publisher(work, name).replace(contents)
    receipts.issue(work.folder, name, receipts.Receipt(job.digest, outputs, inputs, work.owner))


def run_job(work_of: Callable[[], Work], name: str, digest: str, log: Path) -> tuple[int, list[str]]:
    """Run a job as a rule asks for it. Gives the exit status, and the lines of its log for the user.

    `digest` is the one that Snakemake saw, which the job must still have.
    """
    try:
        return _run_with_a_log(work_of, name, digest, log)
    except OSError as error:  # the log itself cannot be written, as on a full disk
        return 1, [FAILURE + str(error)]


def _run_with_a_log(work_of: Callable[[], Work], name: str, digest: str, log: Path) -> tuple[int, list[str]]:
    status = 0
    with log.open("w", buffering=1) as stream, redirect_stdout(stream), redirect_stderr(stream):
        try:
            work = work_of()
            if name not in work.jobs or work.jobs[name].digest_with_data() != digest:
                raise RunError(_CHANGED)
            make(work, name)
            for path in work.jobs[name].outputs:  # Snakemake expects even an unchanged output to be new
                (work.folder / path).touch()
            print(f"{name}: done; BLAS threads: {os.environ.get('OPENBLAS_NUM_THREADS', 'not limited')}")
        except Exception as error:
            reason = " ".join(str(error).split("\n"))
            if is_out_of_memory(error):
                reason = _OUT_OF_MEMORY.format(step=name.partition("/")[0])
            elif not isinstance(error, InputError | RunError | OSError):
                print(traceback.format_exc())
            print(FAILURE + reason)
            status = 1
    lines = log.read_text(errors="replace").splitlines()
    return status, [line for line in lines if line.startswith((publishing.WARNING, FAILURE))]
