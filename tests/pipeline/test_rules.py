"""The rules say what their jobs do, and Snakemake runs a job again for the right reason."""

import pkgutil
import re
import shutil

import pytest
from helpers import ARMS, ROOT, command, contents, first_always, long, need, simulated, write_plan

from trialrisk import layout
from trialrisk.pipeline import steps
from trialrisk.pipeline.request import Request

STUDY = ARMS | {"analyses": {"a": {}, "b": {"method": "logistic"}}}
CHANGED = ARMS | {"analyses": {"a": {}, "b": {"method": "log-binomial"}}}
RUN = ("run", "plan.yaml", "--no-pdf", "--cores", "2")
SNAKEMAKE = ("snakemake", "-s", ROOT / "Snakefile", "--cores", "2", "--configfile", "plan.yaml")
FIT = "results/trial/fits/b.json"


def jobs_in(dry_run):
    """The lines that a dry run prints of each job, by the job's name."""
    blocks = re.findall(r"^(?:local)?rule \w+:\n((?:    .*\n)+)", dry_run, re.MULTILINE)
    printed = [dict(re.findall(r"    (\w+): (.*)", block)) for block in blocks]
    return {re.fullmatch(r"logs/(.*)\.log", one["log"])[1]: one for one in printed if "log" in one}


def paths_in(line):
    return sorted(re.sub(r" \(.*?\)", "", line).split(", ")) if line else []


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    write_plan(folder, simulated(6), STUDY, double_programming=False)
    command(*RUN, cwd=folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_each_rule_declares_the_files_of_its_job(tmp_path, monkeypatch):
    outcomes = {"one": {"outcome": "y", "reported": {"risk_ratio": 0.9}}, "two": {"outcome": "z"}}
    study = {"exposure": "arm", "reference": 0, "outcomes": outcomes, "analyses": STUDY["analyses"]}
    plan = write_plan(tmp_path, simulated(6).assign(z=lambda frame: 1 - frame.y), study, published=True)
    monkeypatch.chdir(tmp_path)
    simulation = ("simulate", "lin", "--replicates", "4", "--chunk-size", "2")
    seen = set()
    for words, request in (
        (("run", plan), Request(str(plan), True, "test")),
        (simulation, Request("lin", True, "test", replicates=4, chunk_size=2)),
    ):
        printed, jobs = jobs_in(command(*words, "--", "--dry-run")), request.work().jobs
        assert printed.keys() == jobs.keys()
        for name, job in jobs.items():
            inputs = [*job.inputs, *map(str, job.sources.values())]
            assert paths_in(printed[name].get("input")) == sorted(inputs), name
            assert paths_in(printed[name]["output"]) == sorted(job.outputs), name
            assert printed[name]["log"] == layout.LOG.format(job=name)
            seen.add(job.step)
    without_tex = set() if shutil.which("pdflatex") else {"pdf"}
    assert seen == {module.name for module in pkgutil.iter_modules(steps.__path__)} - without_tex


@pytest.mark.parametrize("words", first_always(SNAKEMAKE, (*RUN, "--")), ids=lambda words: words[0])
def test_a_changed_setting_is_a_change_of_params(folder, words):
    write_plan(folder, None, CHANGED, double_programming=False)
    printed = jobs_in(command(*words, "--dry-run", cwd=folder))
    assert "Params have changed" in printed["fit/trial/b"]["reason"]
    assert "Forced" not in printed["fit/trial/b"]["reason"]
    assert not {"fit/trial/a", "clean/trial"} & printed.keys()


@pytest.mark.parametrize("words", first_always(RUN, SNAKEMAKE), ids=lambda words: words[0])
def test_an_edited_output_is_made_again(folder, finished, words):
    (folder / FIT).write_text("mine")
    command(*words, cwd=folder)
    assert (folder / FIT).read_bytes() == (finished / FIT).read_bytes()
    assert list(contents(folder, layout.ALTERED).values()) == [b"mine"]
    assert "Verified" in command("verify", folder)


@long
def test_a_pdf_is_made_when_it_is_first_asked_for(folder):
    need("pdflatex")
    said = command("run", "plan.yaml", cwd=folder)
    assert re.findall(r"\] (.*)", said) == ["pdf/trial", "manifest"]
    assert (folder / "reports/trial/report.pdf").exists() and "Verified" in command("verify", folder)


@long
@pytest.mark.parametrize("words", [RUN, SNAKEMAKE], ids=lambda words: words[0])
def test_a_touch_does_not_make_a_stale_result_current(folder, words):
    write_plan(folder, None, CHANGED, double_programming=False)
    command(*SNAKEMAKE, "--touch", cwd=folder)
    assert "log-binomial" not in (folder / FIT).read_text()
    command(*words, cwd=folder)
    assert all("log-binomial" in (folder / name).read_text() for name in (FIT, "reports/trial/results.csv"))
    assert "Verified" in command("verify", folder)
