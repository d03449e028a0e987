"""PBS, SGE and LSF, against mocks that answer in the formats of their manuals."""

import os
import resource
import subprocess
import sys

import pytest
from helpers import ARMS, command, contents, long, render, simulated, write_plan

from trialrisk.pipeline import schedulers
from trialrisk.pipeline.request import Request

PBS = (
    "Job Id: 7.server\n    Job_Name = snakejob\n    job_state = {}\n    comment = {}\n    Exit_status = {}\n"
)
HELD = "Job Id: 7.server\n    job_state = H\n    Hold_Types = {}\n    {}\n"
ACCOUNT = "qname        all.q\nfailed       {}\nexit_status  {}\nmaxvmem      1.2G\n"
GONE = (1, "Following jobs do not exist:\n7")
# What each command exits with and prints.
ANSWERS = {
    ("pbs", "running"): {"qstat": (0, "Job Id: 7.server\n    job_state = Q\n")},
    ("pbs", "success"): {"qstat": (0, PBS.format("F", "Job run and finished", 0))},
    ("pbs", "walltime"): {"qstat": (0, PBS.format("F", "Job run and exceeded resource wall\n\ttime", -29))},
    ("pbs", "271"): {
        "qstat": (0, "<Data><Job><job_state>C</job_state><exit_status>271</exit_status></Job></Data>")
    },
    ("pbs", "too many failed attempts"): {
        "qstat": (0, HELD.format("s", "comment = job held, too many failed attempts to run")),
        "qdel": (0, ""),
    },
    ("sge", "running"): {"qstat": (0, "job_number: 7\n")},
    ("sge", "success"): {"qstat": GONE, "qacct": (0, ACCOUNT.format(0, 0))},
    ("sge", "h_vmem limit"): {
        "qstat": GONE,
        "qacct": (0, ACCOUNT.format("37 : qmaster enforced h_rt, h_cpu, or h_vmem limit", 137)),
    },
    ("sge", "can't chdir"): {
        "qstat": (0, "job_number: 7\nerror reason    1:   can't chdir\n"),
        "qdel": (0, ""),
    },
    ("lsf", "running"): {"bjobs": (0, "PEND - -")},
    ("lsf", "success"): {"bjobs": (0, "DONE - -")},
    ("lsf", "TERM_MEMLIMIT"): {
        "bjobs": (0, "EXIT 130 TERM_MEMLIMIT: job killed after reaching LSF memory usage limit")
    },
    ("lsf", "TERM_RUNLIMIT"): {
        "bjobs": (255, "Job <7> is not found"),
        "bhist": (0, "Completed <exit>; TERM_RUNLIMIT: job killed;"),
    },
}
SUBMIT = {
    "pbs": ("qsub", "7.server"),
    "sge": ("qsub", "7"),
    "lsf": ("bsub", "Job <7> is submitted to queue <normal>."),
}


def mocked(folder, answers, **scripts):
    for name, (status, text) in answers.items():
        scripts[name] = f"cat <<'END'\n{text}\nEND\nexit {status}"
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    return f"{folder}:{os.environ['PATH']}"


@pytest.mark.parametrize(("kind", "outcome"), ANSWERS)
def test_the_status_of_a_job(tmp_path, monkeypatch, kind, outcome):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", mocked(tmp_path, ANSWERS[kind, outcome]))
    status = schedulers.status_of(kind, "7")
    assert status.word == outcome or (status.word == "failed" and outcome in status.reason)


@pytest.mark.parametrize(
    ("hold", "line", "word"),
    [("u", "", "running"), ("s", "depend = afterok:6", "running"), ("s", "", "failed")],
)
def test_a_held_job_is_deleted_only_if_it_would_wait_for_ever(tmp_path, monkeypatch, hold, line, word):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(
        "PATH", mocked(tmp_path, {"qstat": (0, HELD.format(hold, line))}, qdel="touch deleted")
    )
    assert schedulers.status_of("pbs", "7").word == word
    assert (tmp_path / "deleted").exists() == (word == "failed")


@pytest.mark.parametrize(
    ("there", "at_first", "later"),
    [
        ("job_state = R", "running", "running"),
        (PBS.format("F", "", 0), "success", "success"),
        (PBS.format("F", "", 271), "failed", "failed"),
        ("job_state = M\nqueue = work@far", "running", "failed"),
        ("job_state = M\nqueue = work@near", "running", "failed"),
        ("cannot connect to server", "running", "failed"),
    ],
)
def test_a_moved_job_is_followed(tmp_path, monkeypatch, there, at_first, later):
    monkeypatch.chdir(tmp_path)
    qstat = f'case "$*" in *@far) echo "{there}";; *) echo "job_state = M\nqueue = work@far";; esac'
    monkeypatch.setenv("PATH", mocked(tmp_path, {}, qstat=qstat))
    assert schedulers.status_of("pbs", "7.near").word == at_first
    for marker in tmp_path.glob(".trialrisk/unanswered/*"):
        os.utime(marker, (0, 0))
    assert schedulers.status_of("pbs", "7.near").word == later


@pytest.mark.parametrize(("answer", "word"), [(GONE, "success"), ((1, "cannot connect to server"), "failed")])
def test_silence_is_waited_for_but_not_for_ever(tmp_path, monkeypatch, answer, word):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", mocked(tmp_path, {"qstat": answer, "qacct": (1, "")}))
    assert schedulers.status_of("sge", "7").word == "running"
    os.utime(next(tmp_path.glob(".trialrisk/unanswered/*")), (0, 0))
    assert schedulers.status_of("sge", "7").word == word


@pytest.mark.parametrize(
    ("kind", "outcome"),
    [("pbs", "success"), ("pbs", "walltime"), ("sge", "h_vmem limit"), ("lsf", "TERM_MEMLIMIT")],
)
@long
def test_a_run_ends_with_the_schedulers_reason(tmp_path, kind, outcome):
    name, printed = SUBMIT[kind]
    runs = 'for script; do :; done; sh "$script" >&2' if outcome == "success" else ""
    path = mocked(
        tmp_path, ANSWERS[kind, outcome], **{name: f'echo "$@" > {tmp_path}/asked\n{runs}\necho "{printed}"'}
    )
    plan = write_plan(tmp_path, simulated(1), ARMS)
    quickly = ("--", "--until", "clean", "--seconds-between-status-checks", "1", "--retries", "0")
    said = command(
        "run",
        plan,
        "--profile",
        kind,
        *quickly,
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        status=int(not runs),
        timeout=100,
    )
    assert (tmp_path / "results/trial/table.parquet").exists() if runs else outcome in said
    assert ("4001M" if kind == "sge" else "1001") in (tmp_path / "asked").read_text()


@long
def test_a_job_killed_in_the_queue_costs_no_finished_result(tmp_path):
    study = ARMS | {"analyses": {"a": {}}}
    render(write_plan(tmp_path, simulated(1), study), tmp_path, manifest=True)
    before = contents(tmp_path, "results", "reports")
    path = mocked(tmp_path, ANSWERS["pbs", "walltime"], qsub="echo 7")
    words = (
        "--profile pbs --no-pdf -- --retries 0 --seconds-between-status-checks 1 results/trial/fits/a.json"
    )
    plan = write_plan(tmp_path, None, study | {"adjust": "x"})
    command("run", plan, *words.split(), cwd=tmp_path, env=os.environ | {"PATH": path}, status=1, timeout=100)
    assert contents(tmp_path, "results", "reports") == before


@long
def test_every_cluster_step_starts_within_sges_address_space(tmp_path):
    plan = write_plan(tmp_path, simulated(1), ARMS | {"analyses": {"a": {}}})
    request = Request(str(plan), False, "test", str(tmp_path))
    for job in ("check/trial", "clean/trial", "fit/trial/a", "describe/trial", "second_program/trial"):
        digest = request.work().jobs[job].digest_with_data()
        subprocess.run(
            [sys.executable, "-m", "trialrisk.pipeline", request.encoded(), job, digest, tmp_path / "log"],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4000 * 2**20,) * 2),
            check=True,
        )
