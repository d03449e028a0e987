"""A run that is interrupted, or runs out of memory, ends in words and leaves no process behind."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from helpers import ARMS, BIN, ROOT, command, contents, first_always, long, simulated, write_plan
from test_schedulers import mocked

from trialrisk.errors import OUT_OF_MEMORY, InputError, is_out_of_memory

STUDY = ARMS | {"analyses": {"a": {}}}
RUN = ("run", "plan.yaml", "--no-pdf", "--cores", "2")
RESUMES = "Stopped. Finished steps are kept, and the same command resumes.\n"
# The command, with an accident planted in it. The workers are forks, so they have it too.
PLANTED = """
import os, resource, signal, subprocess, sys
from trialrisk.cli import main
from trialrisk.intake import formats
from trialrisk.pipeline import running

def linger():
    child = subprocess.Popen(["sleep", "600"])
    try:
        open(os.environ["MARK"], "w").close()
        child.wait()
    finally:
        child.kill()
        child.wait()

def exhaust():
    resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
    bytearray(2**34)

def kill_the_worker():
    os.kill(os.getpid(), signal.SIGKILL)

def kill_the_server():
    os.kill(os.getppid(), signal.SIGKILL)
    kill_the_worker()

accident, place = globals()[sys.argv.pop(1)], sys.argv.pop(1)
if place == "reading":
    formats.unpacked = lambda *_: accident()
else:
    make = running.make
    running.make = lambda work, name: accident() if name.startswith(place) else make(work, name)
main()
"""
HOW = {
    "group": lambda process: os.killpg(process.pid, signal.SIGINT),
    "alone": lambda process: process.send_signal(signal.SIGINT),
}


def planted(accident, place, *words):
    return [sys.executable, "-c", PLANTED, accident, place, *words]


def alive_in(session):
    found = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getsid(process.pid) == session and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process.cmdline())
    return [words for words in found if words]  # one that is exiting has no command line


@contextmanager
def started(words, folder, **variables):
    (folder / "scratch").mkdir(exist_ok=True)
    process = subprocess.Popen(
        words,
        cwd=folder,
        env=os.environ | {"MARK": str(folder / "mark"), "TMPDIR": str(folder / "scratch")} | variables,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # as in a terminal
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def stopped(words, folder, how, is_time=None, status=130, **variables):
    """What a command says when it is stopped in a step that would take ten minutes."""
    with started(words, folder, **variables) as process:
        while not (is_time(process) if is_time else (folder / "mark").exists()):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        how(process)
        said = process.communicate(timeout=25)[1]
        assert process.returncode == status, said
        assert not alive_in(process.pid)
    assert not [path for path in (folder / "scratch").iterdir() if "snakemake" not in path.name]
    return "".join(line for line in said.splitlines(keepends=True) if not line.startswith("["))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopping")
    write_plan(folder, simulated(6), STUDY, double_programming=False)
    command(*RUN, cwd=folder)
    return folder


@pytest.fixture
def folder(tmp_path):
    return write_plan(tmp_path, simulated(6), STUDY, double_programming=False).parent


@pytest.mark.parametrize("how", first_always("alone", "group"))
def test_ctrl_c_in_a_long_job(folder, how):
    assert stopped(planted("linger", "clean", *RUN), folder, HOW[how]) == RESUMES


@long
@pytest.mark.parametrize("how", HOW)
def test_ctrl_c_costs_no_result_and_the_same_command_resumes(finished, tmp_path, how):
    folder = shutil.copytree(finished, tmp_path / "copy")
    write_plan(folder, None, STUDY | {"adjust": ["x"]}, double_programming=False)
    assert stopped(planted("linger", "fit", *RUN), folder, HOW[how]) == RESUMES
    assert contents(folder, "results/trial/fits", "reports") == contents(
        finished, "results/trial/fits", "reports"
    )
    command(*RUN, cwd=folder)
    assert contents(folder, "results/trial/fits") != contents(finished, "results/trial/fits")
    assert "Verified" in command("verify", folder)


@long
def test_sigterm_acts_as_ctrl_c(folder):
    assert (
        stopped(planted("linger", "clean", *RUN), folder, subprocess.Popen.terminate, status=143) == RESUMES
    )


@long
@pytest.mark.parametrize("how", HOW)
@pytest.mark.parametrize(("words", "line"), [(RUN, RESUMES), (("check", "plan.yaml"), "Stopped.\n")])
def test_ctrl_c_in_the_check(folder, how, words, line):
    assert stopped(planted("linger", "reading", *words), folder, HOW[how]) == line


@long
@pytest.mark.parametrize("how", HOW)
@pytest.mark.parametrize("children", [1, 2], ids=["snakemake", "server"])
def test_ctrl_c_as_a_process_starts(folder, how, children):
    def has_started(process):
        return len(psutil.Process(process.pid).children()) >= children

    assert stopped([BIN / "trialrisk", *RUN], folder, HOW[how], has_started) == RESUMES


@long
@pytest.mark.parametrize("how", HOW)
def test_ctrl_c_in_a_simulation(tmp_path, how):
    words = [BIN / "trialrisk", "simulate", "coverage", "--replicates=100000", "--chunk-size=50000"]
    assert stopped(words, tmp_path, HOW[how], lambda _: any(tmp_path.glob("logs/chunk/*/*/*"))) == RESUMES


@long
@pytest.mark.parametrize("how", HOW)
def test_ctrl_c_in_a_rerun(finished, tmp_path, how):
    assert (
        stopped(planted("linger", "fit", "verify", finished, "--rerun"), tmp_path, HOW[how]) == "Stopped.\n"
    )


@long
@pytest.mark.parametrize("how", HOW)
def test_ctrl_c_under_plain_snakemake_ends_tex(finished, tmp_path, how):
    folder = shutil.copytree(finished, tmp_path / "copy")
    path = mocked(tmp_path, {}, pdflatex='case "$*" in *report.tex) touch "$MARK"; exec sleep 600;; esac')
    words = [BIN / "snakemake", "-s", ROOT / "Snakefile", "--cores", "2", "--configfile", "plan.yaml"]
    assert "Traceback" not in stopped(words, folder, HOW[how], status=1, PATH=path)


@long
@pytest.mark.parametrize("how", HOW)
@pytest.mark.parametrize("slow", ["qsub", "qstat"])
def test_ctrl_c_cancels_every_job_even_as_the_scheduler_is_asked(folder, how, slow):
    scripts = {"qsub": "echo $$ | tee -a submitted", "qstat": "echo job_state = R"}
    scripts[slow] = f'touch "$MARK"; sleep 1; {scripts[slow]}'
    path = mocked(folder, {}, **scripts, qdel='echo "$@" >> cancelled')
    assert stopped([BIN / "trialrisk", *RUN, "--profile", "pbs"], folder, HOW[how], PATH=path) == RESUMES
    submitted, cancelled = (
        sorted((folder / name).read_text().split()) for name in ("submitted", "cancelled")
    )
    assert submitted and cancelled == submitted


def failure_of(words, folder):
    with started(words, folder) as process:
        said = process.communicate(timeout=100)[1]
        assert process.returncode == 1 and "Traceback" not in said, said
        assert not alive_in(process.pid)
    return said


@pytest.mark.parametrize("words", first_always(("check", "plan.yaml"), RUN), ids=lambda words: words[0])
def test_no_memory_to_read_the_data(folder, words):
    assert failure_of(planted("exhaust", "reading", *words), folder) == f"error: {OUT_OF_MEMORY}\n"


@long
@pytest.mark.parametrize(
    ("accident", "words"),
    [
        ("exhaust", "fit/trial/a: There was not enough memory"),
        ("kill_the_worker", "fit/trial/a: Its worker was killed, perhaps for lack of memory"),
        ("kill_the_server", "fit/trial/a: Its worker was killed, perhaps for lack of memory"),
    ],
)
def test_no_memory_for_a_job(folder, accident, words):
    assert words in failure_of(planted(accident, "fit", *RUN), folder)
    assert "Traceback" not in (folder / "logs/fit/trial/a.log").read_text()
    command(*RUN, cwd=folder)
    assert "Verified" in command("verify", folder)


@long
def test_snakemake_killed_by_the_system(folder):
    def kill_snakemake(process):
        children = psutil.Process(process.pid).children()
        next(child for child in children if "snakemake_process" in " ".join(child.cmdline())).kill()

    said = stopped(planted("linger", "clean", *RUN), folder, kill_snakemake, status=1)
    assert "Snakemake was killed, perhaps for lack of memory" in said


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (ImportError("libscipy_openblas.so: failed to map segment from shared object"), True),
        (ValueError("Error tokenizing data. C error: out of memory"), True),
        (OSError(12, "Cannot allocate memory"), True),
        (InputError("outcome: 'out of memory' is neither yes nor no."), False),
        (ImportError("No module named 'scipy'"), False),
    ],
)
def test_what_counts_as_a_lack_of_memory(error, expected):
    assert is_out_of_memory(error) == expected
