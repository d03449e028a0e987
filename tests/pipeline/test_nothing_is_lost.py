"""No command loses a finished result or a user's file."""

import os
import random
import shutil
import signal
import subprocess
import time

import pytest
from helpers import ARMS, BIN, ROOT, command, contents, first_always, long, simulated, write_plan

TRIAL = simulated(6)
STUDY = ARMS | {"adjust": ["x"], "analyses": {"primary": {}, "second": {"method": "logistic"}}}
RUN = ("run", "plan.yaml", "--no-pdf", "--cores", "2")


def write(folder, frame, study, **top):
    return write_plan(folder, frame, study, double_programming=False, **top)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    write(folder, TRIAL, STUDY)
    command(*RUN, cwd=folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def outputs(folder):
    return contents(folder, "results", "reports")


def everything(folder):
    return set(contents(folder, "").values())


@pytest.mark.parametrize(
    "flag", ["--mistyped", "--touch", *first_always("-n", "--dag", "--unlock", "--containerize", "--rulegr")]
)
def test_looking_changes_nothing(folder, finished, flag):
    write(folder, None, STUDY | {"adjust": []})
    words = [BIN / "trialrisk", *RUN, "--", flag]
    if flag not in ("-n", "--dag", "--mistyped"):
        words = [
            BIN / "snakemake",
            "-s",
            ROOT / "Snakefile",
            flag,
            "--cores",
            "1",
            "--configfile",
            "plan.yaml",
        ]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    if flag == "--mistyped":
        assert done.returncode == 2 and "unrecognized arguments: --mistyped" in done.stderr
    else:  # a command that never reached the workflow would change nothing either
        assert done.returncode == 0, done.stderr
    assert outputs(folder) == outputs(finished)
    assert (folder / "manifest.json").read_bytes() == (finished / "manifest.json").read_bytes()


@pytest.mark.parametrize("options", first_always((), ("--", "--keep-going")), ids=str)
def test_files_in_the_way_are_copied_and_others_stay(tmp_path, options):
    write(tmp_path, TRIAL, ARMS | {"analyses": {"a": {}}})
    in_the_way = ["reports/index.html", "manifest.json", "reports/trial/tables/risks.csv", "logs/index.log"]
    beside = ["reports/trial/tables/mine.rtf", "results/notes.txt"]
    for name in in_the_way + beside:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"my {name}")
    said = command(*RUN, *options, cwd=tmp_path)
    assert all(f"{name} is not as a run left it" in said for name in in_the_way)
    assert set(contents(tmp_path, "logs/altered").values()) == {f"my {name}".encode() for name in in_the_way}
    assert all((tmp_path / name).read_text() == f"my {name}" for name in beside)


def test_a_second_plan_that_reads_the_firsts_output(folder, finished):
    TRIAL.to_csv(folder / "results/trial/extract.csv", index=False)
    plan = write(folder / "other", None, STUDY | {"data": "../results/trial/extract.csv"}, name="other")
    assert "held a run of ./plan.yaml" in command("run", plan, "--no-pdf", cwd=folder)
    assert contents(folder, "reports/trial") == contents(finished, "reports/trial")
    assert set(outputs(finished).values()) < everything(folder)
    assert (folder / "results/trial/extract.csv").exists()


@long
def test_an_input_is_not_removed_as_obsolete(folder):
    rows = {
        "data": "reports/trial/results.csv",
        "outcome": "events",
        "trials": "n",
        "exposure": "estimate",
        "analyses": {"a": {}},
    }
    write(folder, None, rows, name="meta")
    command(*RUN, cwd=folder)
    assert [*contents(folder, "reports/trial")] == ["reports/trial/results.csv"]


def test_the_last_complete_run_outlives_a_failure_and_the_next_run(folder, finished):
    (folder / "mine").mkdir()
    (folder / "mine/report.html.j2").write_text("{{ no_such_name }}")
    write(folder, None, STUDY | {"adjust": []}, templates="mine")
    kept = command(*RUN, cwd=folder, status=1).split("The last complete run is kept in ")[1].strip(".\n ")
    kept = folder / f".{kept}"
    assert contents(kept, "reports") == contents(finished, "reports") and "Verified" in command(
        "verify", kept
    )
    assert (folder / "reports/trial/report.html").read_bytes() == (
        kept / "reports/trial/report.html"
    ).read_bytes()
    write(folder, None, STUDY | {"adjust": []})
    command(*RUN, cwd=folder)
    assert "primary.adjust: ['x'] -> []" in command("diff", folder)
    write(folder, None, STUDY | {"adjust": [], "title": "New"})
    command(*RUN, cwd=folder)
    assert "No estimate moved" in command("diff", folder) and list(kept.parent.glob("*/manifest.json")) == [
        kept / "manifest.json"
    ]


def kill_during(folder, steps):
    """After so many steps have ended, with more under way."""
    process = subprocess.Popen(
        [BIN / "trialrisk", *RUN],
        cwd=folder,
        start_new_session=True,
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
    )
    for _ in range(steps):
        process.stderr.readline()
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    time.sleep(0.05)


@pytest.mark.parametrize("seed", range(int(os.environ.get("HISTORIES", 3))))
@long
def test_any_history_ends_in_the_bytes_of_a_fresh_run(folder, tmp_path, seed):
    chance, study, frame, users = random.Random(seed), dict(STUDY), TRIAL, set()
    edits = [
        {"title": "New"},
        {"adjust": []},
        {"analyses": {"primary": {}}},
        {"cluster": "id"},
        {"labels": {"arm": "Arm"}},
    ]
    for turn in range(12):
        action = chance.choice(["plan", "plan", "data", "edit", "delete", "look", "run", "kill", "kill"])
        chosen = folder / chance.choice(sorted(outputs(folder)))
        if action in ("plan", "data"):
            study, frame = (STUDY | chance.choice(edits), frame) if action == "plan" else (study, frame[1:])
            write(folder, frame, study)
        elif action == "edit" and chosen.read_bytes() not in users:
            users.add(f"my work {turn}".encode())
            chosen.write_text(f"my work {turn}")
        elif action == "delete" and chosen.read_bytes() not in users:
            chosen.unlink()
        elif action == "look":
            command(*RUN, "--", "-n", cwd=folder)
        elif action == "run":
            command(*RUN, cwd=folder)
        elif action == "kill":
            kill_during(folder, chance.randrange(1, 9))
    command(*RUN, cwd=folder)
    command(*RUN, cwd=write(tmp_path / "fresh", frame, study).parent)
    assert outputs(folder) == outputs(tmp_path / "fresh")
    assert (folder / "manifest.json").read_bytes() == (tmp_path / "fresh/manifest.json").read_bytes()
    assert users <= everything(folder)


@long
def test_the_copy_of_the_last_run_takes_a_repair(folder):
    results = folder / "reports/trial/results.csv"
    true = results.read_bytes()
    results.write_text("edited")
    command(*RUN, cwd=folder)
    write(folder, None, STUDY | {"adjust": []})
    command(*RUN, cwd=folder)
    (kept,) = folder.glob(".trialrisk/earlier/*/reports/trial/results.csv")
    assert kept.read_bytes() == true != results.read_bytes()
