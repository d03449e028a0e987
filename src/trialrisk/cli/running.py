"""Run jobs with progress on the terminal, and say what came of them."""

import os
import re
import shlex
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import dropwhile, takewhile
from pathlib import Path

from trialrisk import files, layout
from trialrisk.audit import compare
from trialrisk.audit.stored import LATEST, StoredRun, open_run
from trialrisk.errors import NO_MEMORY, OUT_OF_MEMORY, InputError, RunError, counted
from trialrisk.pipeline import launching
from trialrisk.pipeline.cache import folder as folders
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.cache.publishing import WARNING
from trialrisk.pipeline.jobs import Work
from trialrisk.pipeline.reports import document
from trialrisk.pipeline.request import Request
from trialrisk.pipeline.running import FAILURE
from trialrisk.pipeline.snakemake_process import SnakemakeProcess
from trialrisk.records.cleaning import Checked

_BAD_USAGE = 2  # Snakemake's exit status
_URL = re.compile(r"[a-z][a-z0-9+]+:/")  # as a path has it, with one slash


@dataclass
class Execution:
    """Where the jobs run, and with which of Snakemake's options."""

    cores: int | None = None
    profile: str | None = None
    extra: list[str] = field(default_factory=list)  # passed on to Snakemake


def tell(text: str) -> None:
    """Print a line of progress, which is no part of the command's output."""
    print(text, file=sys.stderr)


def command_line() -> str:
    """The command as it was typed."""
    return shlex.join(["trialrisk", *sys.argv[1:]])


def _logged(work: Work, job: str, kind: str) -> list[str]:
    log = work.folder / layout.LOG.format(job=job)
    return [
        line
        for line in (log.read_text(errors="replace").splitlines() if log.exists() else [])
        if line.startswith(kind)
    ]


@contextmanager
def _progress(work: Work, total: Callable[[], int], ran: list[str]) -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    console = Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}")
    # With no thread of its own, since the workers' server is forked from this process.
    with Progress(
        *columns,
        console=console,
        disable=not console.is_terminal,
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    ) as progress:
        bar = progress.add_task("starting", total=total())

        def on_end(job: str) -> None:
            ran.append(job)
            jobs = max(len(ran), total())
            progress.update(bar, advance=1, total=jobs, description=job, refresh=True)
            if not console.is_terminal:
                tell(f"[{len(ran)}/{jobs}] {job}")
            for line in _logged(work, job, WARNING):
                tell(line)

        progress.refresh()
        yield on_end


def _sizes(folder: Path) -> dict[str, int]:
    logs = (layout.RUN_LOG, layout.SCHEDULER_LOG)
    return {name: (folder / name).stat().st_size if (folder / name).exists() else 0 for name in logs}


def _added(folder: Path, name: str, start: int) -> list[str]:
    return (
        (folder / name).read_bytes()[start:].decode(errors="replace").splitlines()
        if (folder / name).exists()
        else []
    )


def _jobs_planned(lines: list[str]) -> int:
    """How many steps Snakemake's log says that it will run, or 0 if it has not said."""
    table = takewhile(str.strip, dropwhile(lambda line: line != "Job stats:", lines))
    rows = filter(None, map(re.compile(r"(\w+) +(\d+)").fullmatch, table))
    return sum(
        int(row[2]) for row in rows if row[1] not in ("all", "total") and not row[1].startswith("one_")
    )


def _first_error(lines: list[str]) -> list[str]:
    """A scheduler's refusal of a job stands just before Snakemake's report of it."""
    for place, line in enumerate(lines):
        if line.startswith("Error in rule"):
            return lines[max(place - 4, 0) : place + 4]
    return lines[-12:]


def _failure(work: Work, failed: list[str], before: dict[str, int], status: int) -> RunError:
    folder = work.folder
    causes = _added(folder, layout.SCHEDULER_LOG, before[layout.SCHEDULER_LOG])
    for job in failed:
        log = folder / layout.LOG.format(job=job)
        causes += [f"{job}: {line.removeprefix(FAILURE)} (see {log})" for line in _logged(work, job, FAILURE)]
    if status == -signal.SIGKILL:
        causes.append("Snakemake was killed, perhaps for lack of memory.")
    if shutil.disk_usage(folder).free < 2**20:
        causes.append("No space is left on the disk.")
    if not causes:
        lines = _added(folder, layout.RUN_LOG, before[layout.RUN_LOG])
        causes = [f"From {folder / layout.RUN_LOG}:", *_first_error(lines)]
        if lines and NO_MEMORY.search(lines[-1]):
            causes = [OUT_OF_MEMORY]
    return RunError(
        "\n".join(
            [
                "The run did not finish. Finished steps are kept, and the same command resumes.",
                *causes,
                *where_complete(folder),
            ]
        )
    )


def where_complete(folder: Path) -> list[str]:
    """Where the last complete run is, if a later one has begun to replace it."""
    pointer = folder / layout.EARLIER / LATEST
    kept = pointer.with_name(Path(pointer.read_text()).name) if pointer.is_file() else None
    if kept and files.checksum(kept / layout.MANIFEST) == files.checksum(folder / layout.MANIFEST) != "":
        return [f"The last complete run is kept in {kept}."]
    return []


def run_request(request: Request, execution: Execution) -> Work | None:
    """Check the plan and its data, and have Snakemake run what is stale.

    Gives the work, unless Snakemake was asked only to look.
    """
    folder = Path(request.folder)
    if _URL.match(request.folder):
        raise InputError(
            "--out: trialrisk cannot write to remote storage. Give a folder, and copy it afterwards."
        )
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out: {folder} is a file, not a folder.")
    with suppress(InputError):  # the check below gives this problem with all the others
        if not execution.extra and not receipts.stale(work := request.work()):
            with folders.lock(folder):
                tell("Nothing to do: every step is up to date.")
                return work
    with closing(SnakemakeProcess()) as snakemake:
        return _run(snakemake, request.work(check_data=True), request, execution)


def _run(snakemake: SnakemakeProcess, work: Work, request: Request, execution: Execution) -> Work | None:
    folder = work.folder
    options = launching.profile_options(execution.profile, execution.extra) if execution.profile else []
    cores = str(execution.cores or _available_cores())
    options += ["--local-cores", cores, "--cores", cores, *execution.extra]
    with folders.lock(folder) as lock:
        stale, before, ran = receipts.stale(work), _sizes(folder), list[str]()
        started = {job: _time_of_log(work, job) for job in work.jobs}

        def total() -> int:
            if not execution.extra:  # Snakemake's options may add jobs, or leave some out
                return len(stale)
            return _jobs_planned(_added(folder, layout.RUN_LOG, before[layout.RUN_LOG])) or len(stale)

        with _progress(work, total, ran) as on_end:
            status = launching.execute(snakemake, work, request.from_its_folder(), options, lock, on_end)
        if status == _BAD_USAGE and not ran:
            complaint = _added(folder, layout.RUN_LOG, before[layout.RUN_LOG])[-1:]
            if complaint and complaint[0].startswith(FAILURE):  # the workflow's own refusal
                raise InputError(complaint[0].removeprefix(FAILURE))
            raise InputError(" ".join(["Snakemake did not start.", *complaint]))
        if status or (receipts.stale(work) and not execution.extra):
            raise _failure(
                work, [job for job in work.jobs if _time_of_log(work, job) != started[job]], before, status
            )
        if not ran:
            for line in _added(folder, layout.RUN_LOG, before[layout.RUN_LOG]):
                tell(line)
        return work if ran or not execution.extra else None


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _time_of_log(work: Work, job: str) -> int:
    log = work.folder / layout.LOG.format(job=job)
    return log.stat().st_mtime_ns if log.exists() else 0


def _in_full(warnings: list[str], work: Work, study: str) -> list[str]:
    """A report's warnings with the values that it withholds, which the terminal may show."""
    for job in work.jobs.values():
        if job.step == "check" and job.subject.partition(".")[0] == study:
            warnings = list(map(Checked.load(work.folder / job.outputs[0]).in_full, warnings))
    return warnings


def show_reports(work: Work | None) -> None:
    """Print the result and the warnings of each report, and where to find it."""
    if work is None:
        return
    folder = work.folder
    if left := receipts.stale(work):
        print(f"Stopped with {counted(len(left), 'step')} left, as asked; see {folder / layout.RUN_LOG}")
        return
    for job in work.jobs.values():
        report = job.subject
        if job.step == "render":
            content = document(report, job.settings, folder)
            print(f"\n{report}: {content.lead}")
            if content.verdict:
                print(f"  {content.verdict}")
            for warning in _in_full(content.warnings, work, report):
                print(f"  Warning: {warning}")
            if f"pdf/{report}" in work.jobs and not (folder / layout.PDF.format(report=report)).exists():
                print(
                    "  Warning: TeX could not make the PDF; see "
                    f"{folder / layout.TEX_LOG.format(report=report)}"
                )
            print(f"  Report: {folder / layout.HTML.format(report=report)}")
    if "index" in work.jobs:
        print(f"\nAll reports: {folder / layout.INDEX}")


def _request_again(run: StoredRun, folder: str) -> Request:
    if stored := run.manifest.get("simulation"):
        source = stored["name"] if stored["bundled"] else str(run.plan())
        return Request(source, False, command_line(), folder, stored["replicates"], name=stored["name"])
    if not run.data():
        raise InputError(
            "This archive holds no data to rerun. Give --plan, with the data files where that plan says."
        )
    data = {part: str(path.absolute()) for part, path in run.data().items()}
    templates = str((run.folder / layout.TEMPLATE_COPIES).absolute())
    return Request(str(run.plan()), False, command_line(), folder, data=data, templates=templates)


def rerun(run: StoredRun, execution: Execution) -> str:
    """Repeat a stored run in a scratch folder, and say how well it agrees, or raise `RunError`."""
    with tempfile.TemporaryDirectory() as scratch:
        run_request(_request_again(run, scratch), execution)
        with open_run(Path(scratch)) as again:
            moves = list(compare.moved(run, again, compare.RERUN_TOLERANCE))
            if any(move.moves_a_number for move in moves):
                raise RunError("\n".join(["The rerun gave other results:", *compare.describe(moves)]))
            # A simulation may have been cut into other chunks.
            outputs = {
                name: found for name, found in again.manifest["outputs"].items() if not name.endswith(".npy")
            }
            differing = [
                name for name, checksum in outputs.items() if run.manifest["outputs"].get(name) != checksum
            ]
            environment = ("packages", "platform", "processor")
            same_code = (
                run.manifest["software"]["source_sha256"] == again.manifest["software"]["source_sha256"]
            )
            if (
                differing
                and same_code
                and all(run.manifest[key] == again.manifest[key] for key in environment)
            ):
                raise RunError(
                    "\n".join(["In the same environment the rerun gave other bytes for:", *differing])
                )
    verdict = (
        f"The rerun agrees within {compare.RERUN_TOLERANCE:g}, relative; "
        f"{len(outputs) - len(differing)} of its {len(outputs)} files are byte-identical."
    )
    return "\n".join([verdict, *compare.describe(moves)])
