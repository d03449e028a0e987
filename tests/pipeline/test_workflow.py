"""The workflow as a user runs it: what is cached, and what survives an accident."""

import os
import re
import shutil
import signal
import subprocess
import time
import zipfile

import pandas as pd
import pytest
from helpers import ARMS, BIN, ROOT, command, contents, first, long, simulated, write_plan

from trialrisk import files
from trialrisk.audit import environment
from trialrisk.pipeline import code_digest
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.planning import check_plan, plan_work

TRIAL = simulated(6)
ANALYSES = {"primary": {}, "second": {"method": "logistic"}}
STUDY = ARMS | {"cluster": "id", "adjust": ["x"], "analyses": ANALYSES}
RUN = ("run", "plan.yaml", "--no-pdf", "--cores", "2")
FITS = {"fit/trial/primary", "fit/trial/second"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "Zoë's {trial} $HOME"
    write_plan(folder, TRIAL, STUDY)
    return folder, command(*RUN, cwd=folder)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "moved")


def forget_the_code():
    """A process reads the code once, so a test that changes it must have it read again."""
    for value in vars(code_digest).values():
        if hasattr(value, "cache_clear"):
            value.cache_clear()


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of trialrisk's source, which the digests read in its place."""
    environment.software()  # the manifest's record of the software stays the true one
    copy = shutil.copytree(files.PACKAGE, tmp_path / "package", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(files, "PACKAGE", copy)
    forget_the_code()
    yield copy
    forget_the_code()


def to_do(folder):
    return set(receipts.stale(plan_work(check_plan(folder / "plan.yaml"), folder, False, "test")))


def snakemake(*words, **options):
    return command("snakemake", "-s", ROOT / "Snakefile", *words, **options)


def test_a_run_in_an_awkward_folder(finished):
    folder, said = finished
    expected = first(TRIAL, cluster="id", adjust=["x"], **ARMS)
    results = pd.read_csv(folder / "reports/trial/results.csv")
    assert list(results) == list(expected.index)
    assert results.loc[0, ["estimate", "conf_low"]].tolist() == pytest.approx(
        [expected.estimate, expected.conf_low]
    )
    assert f"was {expected.estimate:.2f} (95% CI" in said and "reports/trial/report.html" in said
    assert "] fit/trial/primary" in said
    assert (folder / "trial.csv").read_text() == TRIAL.to_csv(index=False)
    assert (folder / "logs/fit/trial/primary.log").exists()


@long
def test_changed_data_in_an_awkward_folder_is_seen(finished, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / finished[0].name)
    write_plan(folder, TRIAL[20:], STUDY)
    command(*RUN, cwd=folder)
    expected = first(TRIAL[20:], cluster="id", adjust=["x"], **ARMS).estimate
    assert pd.read_csv(folder / "reports/trial/results.csv").estimate[0] == pytest.approx(expected)


def test_a_second_run_does_nothing_even_after_a_touch(folder):
    (folder / "trial.csv").touch()
    (folder / "plan.yaml").touch()
    assert "Nothing to do" in command(*RUN, cwd=folder)


@pytest.mark.parametrize(
    ("change", "refitted"),
    [
        ({"analyses": ANALYSES | {"second": {"method": "log-binomial"}}}, {"fit/trial/second"}),
        ({"analyses": dict(reversed(ANALYSES.items()))}, set()),
        ({"title": "New", "labels": {"x": "Dose"}}, set()),
        ({"where": {"visit": [0, 1]}}, FITS),
    ],
)
def test_a_changed_plan_refits_only_what_it_must(folder, change, refitted):
    write_plan(folder, None, STUDY | change)
    jobs = to_do(folder)
    assert jobs & FITS == refitted and "render/trial" in jobs


def test_a_new_title_draws_nothing(folder):
    write_plan(folder, None, STUDY | {"title": "New"})
    assert to_do(folder) == {"render/trial", "word/trial", "index", "manifest"}


def test_changed_data_with_an_older_time_stamp(folder):
    write_plan(folder, TRIAL.assign(y=TRIAL.y[::-1].to_numpy()), STUDY)
    os.utime(folder / "trial.csv", (0, 0))
    assert to_do(folder) >= FITS


@pytest.mark.parametrize(
    ("name", "refitted"), [("estimators/engine/scoring.py", FITS), ("report/renderers/latex.py", set())]
)
def test_changed_code(folder, package, name, refitted):
    assert not to_do(folder)
    (package / name).write_text((package / name).read_text() + "\n")
    forget_the_code()
    jobs = to_do(folder)
    assert jobs & FITS == refitted and "render/trial" in jobs


def test_a_change_to_the_reasons_for_setting_rows_aside_cleans_again(folder, package):
    assert not to_do(folder)
    [path] = [path for path in package.rglob("*.py") if "def missing_by_reason(" in path.read_text()]
    path.write_text(path.read_text().replace("def missing_by_reason(", "def missing_by_reason( "))
    forget_the_code()
    assert "clean/trial" in to_do(folder)


@pytest.mark.parametrize(("library", "refitted"), [("scipy", FITS), ("matplotlib", set())])
def test_a_new_library_version(folder, package, monkeypatch, library, refitted):
    monkeypatch.setattr(
        code_digest, "version_of", lambda name: "99" if name == library else environment.version_of(name)
    )
    jobs = to_do(folder)
    assert jobs & FITS == refitted and "figures/trial" in jobs


def test_a_removed_analysis_leaves_nothing_and_the_rest_is_not_refitted(folder):
    write_plan(folder, None, STUDY | {"analyses": {"primary": {}}})
    kept = folder / "results/trial/fits/primary.json"
    before = kept.stat().st_mtime_ns

    def names_it():
        return any(b"Logistic" in content for content in contents(folder, "reports").values())

    assert names_it()
    command(*RUN, cwd=folder)
    assert kept.stat().st_mtime_ns == before and not (kept.parent / "second.json").exists()
    assert not names_it()


@long
def test_plain_snakemake_gives_the_same_bytes_elsewhere_on_one_core(finished, tmp_path):
    plan = write_plan(tmp_path / "inputs", TRIAL, STUDY)
    words = ("snakemake", "-s", ROOT / "Snakefile", "--cores", "1", "--configfile", plan)
    command(*words, cwd=tmp_path, env=os.environ | {"TZ": "Asia/Tokyo", "LC_ALL": "C"})
    made = contents(tmp_path, "results", "reports")
    made.pop("reports/trial/report.pdf", None)
    assert made == contents(finished[0], "results", "reports")
    for path in (plan.parent / "trial.csv", tmp_path / "results/trial/table.parquet"):
        path.touch()
    assert "Nothing to be done" in command(*words, cwd=tmp_path)


@long
def test_the_bundled_dag_and_the_linter(tmp_path):
    said = snakemake("--dry-run", "--quiet", "rules", cwd=tmp_path)
    assert all(rule in said for rule in ("clean", "describe", "fit", "second_program", "published", "render"))
    lints = re.findall(r"\* (.*):", snakemake("--lint", cwd=tmp_path, status=1))
    # One locked environment serves every rule, so a conda file for each does not apply.
    assert set(lints) == {"Specify a conda environment or container for each rule."}
    assert [path.name for path in tmp_path.iterdir() if path.name != ".snakemake"] == []


@long
def test_snakemakes_own_options(folder):
    assert "analysis: second" in command(*RUN, "--", "--dag", cwd=folder)
    assert re.search(
        r"reports/trial/results.csv\t.*\tok\tno update", command(*RUN, "--", "--summary", cwd=folder)
    )
    said = command(*RUN, "--", "--forcerun", "collect", "--until", "index", cwd=folder)
    assert re.findall(r"\[\d.*", said) == ["[1/2] collect/trial", "[2/2] index"]
    snakemake("--configfile", "plan.yaml", "--report", "run.zip", cwd=folder)
    assert any(name.endswith("results.csv") for name in zipfile.ZipFile(folder / "run.zip").namelist())


@long
def test_one_file_as_the_target(folder):
    write_plan(folder, None, STUDY | {"adjust": []})
    said = command(*RUN, "--", "results/trial/fits/second.json", cwd=folder)
    assert re.findall(r"\] (.*)", said) == ["fit/trial/second"] and "Stopped with" in said


@long
def test_the_module_of_the_docs(tmp_path):
    (tmp_path / "Snakefile").write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/snakemake.md").read_text(), re.S)[1].replace(
            "trialrisk/workflow", f"{ROOT}/workflow"
        )
    )
    write_plan(
        tmp_path, None, ARMS | {"data": "data/trial.csv", "analyses": {"a": {}}}, double_programming=False
    )
    for frame in (TRIAL, TRIAL[20:]):
        frame.to_csv(tmp_path / "export.csv", index=False)
        command("snakemake", "--cores", "2", cwd=tmp_path)
        assert pd.read_csv(tmp_path / "primary.csv").estimate[0] == pytest.approx(
            first(frame, **ARMS).estimate
        )
    assert "Nothing to be done" in command("snakemake", "-n", cwd=tmp_path)


@long
def test_a_killed_run_resumes_and_a_live_one_keeps_others_out(finished, tmp_path):
    write_plan(tmp_path, TRIAL, STUDY)
    process = subprocess.Popen(
        [BIN / "trialrisk", *RUN], cwd=tmp_path, start_new_session=True, stderr=subprocess.DEVNULL
    )
    try:
        while process.poll() is None and not (tmp_path / "logs/fit").exists():
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGSTOP)
        assert "Another run is already working" in command(*RUN, cwd=tmp_path, status=1)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert not (tmp_path / "manifest.json").exists()
    command(*RUN, cwd=tmp_path)
    assert contents(tmp_path, "results", "reports") == contents(finished[0], "results", "reports")


@long
def test_a_full_disk(finished, tmp_path):
    if subprocess.run("unshare --mount --map-root-user true", shell=True, capture_output=True).returncode:
        pytest.skip("this machine cannot make a private mount")
    write_plan(tmp_path, TRIAL, STUDY)
    script = """
        mkdir disk && mount -t tmpfs -o size=300k none disk
        "$@" --out disk; echo "first status $?"
        mount -o remount,size=50m disk && "$@" --out disk && cp -r disk copy
    """
    words = ["unshare", "--mount", "--map-root-user", "sh", "-c", script, "sh", BIN / "trialrisk", *RUN]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert "first status 1" in done.stdout and "No space" in done.stderr and "Traceback" not in done.stderr
    assert contents(tmp_path / "copy", "results", "reports") == contents(finished[0], "results", "reports")


@long
def test_a_killed_snakemake_run_resumes(folder):
    words = ["run", "plan.yaml", "--no-pdf", "--", "--forcerun", "fit", "--until", "fit"]
    running = subprocess.Popen([BIN / "trialrisk", *words], cwd=folder, start_new_session=True)
    while running.poll() is None and not list(folder.glob(".snakemake/incomplete/*")):
        time.sleep(0.02)
    os.killpg(running.pid, signal.SIGKILL)
    assert running.wait() == -signal.SIGKILL
    time.sleep(0.5)  # for its children to die, and drop the lock
    command(*words, cwd=folder)
    assert not to_do(folder)
