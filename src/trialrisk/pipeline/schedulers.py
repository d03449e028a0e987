"""The status command of the PBS, SGE and LSF profiles: `python -m trialrisk.pipeline.schedulers KIND JOB`.

It prints running, success or failed, and logs the scheduler's reason for a failure. Slurm has a plugin of
its own, and is asked here only which jobs it still knows.
"""

import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from trialrisk import layout

# Accounts are written some time after a job ends, and a busy server may not answer.
_PATIENCE_SECONDS, SILENCE_SECONDS = 120, 1200
_UNKNOWN_JOB = re.compile(r"unknown job|has finished|not found|do not exist", re.IGNORECASE)


class Status(NamedTuple):
    """A word for Snakemake, which is empty if the scheduler did not say, and any reason for a failure."""

    word: str
    reason: str = ""


RUNNING, SUCCESS = Status("running"), Status("success")


def _ask(*words: str) -> tuple[bool, str]:
    try:
        done = subprocess.run(words, capture_output=True, text=True, timeout=120, errors="replace")
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, f"{words[0]}: {type(error).__name__}"
    return not done.returncode, done.stdout + done.stderr


def _field(text: str, name: str) -> str:
    """The last value of `name = value`, `name: value` or `name   value`, or of Torque's `<name>value<`."""
    found = re.findall(rf"(?:^\s*{name}\b[ \t:=]*|<{name}>)([^\n<]*)", text, re.IGNORECASE | re.MULTILINE)
    return found[-1].strip() if found else ""


def pbs(job: str, asked: tuple[str, ...] = ()) -> Status:
    """The status of a job under PBS Pro, OpenPBS or Torque. `asked` are the servers that it was traced to."""
    answered, text = _ask("qstat", "-f", "-x", job)
    if not answered:
        answered, text = _ask("qstat", "-f", job)
    text = text.replace("\n\t", "")  # a long value goes on after a tab
    state, status = _field(text, "job_state"), _field(text, "exit_status")
    if not state:
        return Status("", text)
    if state == "M":  # moved to the server that its queue names, which alone knows how it ends
        server = _field(text, "queue").partition("@")[2]
        if server and server not in asked:
            return pbs(f"{job.partition('@')[0]}@{server}", (*asked, server))
        return Status("", "it was moved to another server")
    # Only an operator can lift these holds, unless the job is just waiting for another.
    if state == "H" and set(_field(text, "Hold_Types")) & set("sp") and not _field(text, "depend"):
        _ask("qdel", job)
        return Status("failed", f"held by the system. {_field(text, 'comment')}")
    if state not in ("F", "C", "X"):
        return RUNNING
    return (
        SUCCESS
        if status == "0"
        else Status("failed", f"exit status {status or 'none'}. {_field(text, 'comment')}")
    )


def sge(job: str) -> Status:
    """The status of a job under Grid Engine."""
    queued, text = _ask("qstat", "-j", job)
    if queued:
        if reason := _field(text, "error reason"):  # it would wait in the queue for ever
            _ask("qdel", job)
            return Status("failed", reason)
        return RUNNING
    _, account = _ask("qacct", "-j", job)
    failed, status = _field(account, "failed"), _field(account, "exit_status")
    if not status:
        return Status("", text + account)
    fine = failed.split()[:1] in ([], ["0"]) and status.split()[0] == "0"
    return (
        SUCCESS
        if fine
        else Status("failed", f"failed {failed}; exit status {status}; maxvmem {_field(account, 'maxvmem')}")
    )


def lsf(job: str) -> Status:
    """The status of a job under LSF."""
    _, text = _ask("bjobs", "-noheader", "-o", "stat exit_code exit_reason", job)
    state = re.search(r"\b(PEND|PROV|RUN|WAIT|[PUS]SUSP|UNKWN|DONE|EXIT|ZOMBI)\b", text)
    if not state:  # bjobs forgets a job after an hour
        _, history = _ask("bhist", "-l", "-n", "0", job)
        history = re.sub(r"\n {10,}", "", history)
        if "Done successfully" in history:
            return SUCCESS
        ended = re.search(r"TERM_\w+[^;\n]*|Exited[^;\n]*", history)
        return Status("failed", ended[0]) if ended else Status("", text)
    if state[0] in ("EXIT", "ZOMBI"):
        named = re.search(r"TERM_\w+[^;\n]*", text + re.sub(r"\n {10,}", "", _ask("bjobs", "-l", job)[1]))
        return Status("failed", named[0] if named else text)
    return SUCCESS if state[0] == "DONE" else RUNNING


def slurm_jobs() -> set[str] | None:
    """The ids of this user's jobs that Slurm still knows, or None if it does not answer."""
    words = ("squeue", "--me", "--all", "--states=all", "--noheader", "--format=%F")
    answered, text = _ask(*words, "--clusters=all")
    if not answered:  # that needs a database of accounts
        answered, text = _ask(*words)
    return set(text.split()) if answered else None


def status_of(kind: str, job: str) -> Status:
    """The status of a job. A silent scheduler is waited for, but not for ever."""
    status = {"pbs": pbs, "sge": sge, "lsf": lsf}[kind](job)
    silent_since = Path(layout.LOCK).with_name("unanswered") / re.sub(r"\W", "_", job)
    if status.word:
        silent_since.unlink(missing_ok=True)
        return status
    if not silent_since.exists():
        silent_since.parent.mkdir(parents=True, exist_ok=True)
        silent_since.touch()
    forgotten = bool(_UNKNOWN_JOB.search(status.reason))
    patience = SILENCE_SECONDS
    if forgotten:
        patience = _PATIENCE_SECONDS if kind == "sge" else 0
    if time.time() - silent_since.stat().st_mtime < patience - 1:
        return RUNNING
    silent_since.unlink()
    # A scheduler that keeps no history forgets a job that went well. The next step checks its receipt.
    return Status(
        "success" if forgotten else "failed", f"the scheduler gives no account of it: {status.reason}"
    )


def log_end(kind: str, job: str, reason: str) -> None:
    """Record why a job ended, for the message at the end of the run."""
    line = f"{kind.upper()} job {job} ended: {' '.join(reason.split())}"
    print(line, file=sys.stderr)
    Path(layout.SCHEDULER_LOG).parent.mkdir(exist_ok=True)
    with open(layout.SCHEDULER_LOG, "a") as log:
        print(line, file=log)


def main(kind: str, job: str) -> None:
    """Print a job's status for Snakemake, and log any reason."""
    status = status_of(kind, job)
    if status.reason:
        log_end(kind, job, status.reason)
    print(status.word)


if __name__ == "__main__":
    main(*sys.argv[1:])
