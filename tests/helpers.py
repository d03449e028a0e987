"""Data and small tools that the tests share. All generated data is simulated."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import trialrisk
from trialrisk.estimators import dispatch
from trialrisk.intake.clean import clean
from trialrisk.intake.formats import read_file
from trialrisk.messages import NotEstimable
from trialrisk.pipeline.planning import check_plan, plan_work
from trialrisk.pipeline.running import make
from trialrisk.plan.model import Analysis, DataFile
from trialrisk.report.renderers.pdf import compile_pdf
from trialrisk.results.inference.fitting import Fit

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
NOT_SHIPPED = "this data set may not be shipped"
# CI sets this. Without it, the long repeats are left out so that `make test` stays quick.
THOROUGH = bool(os.environ.get("TRIALRISK_THOROUGH"))
long = pytest.mark.skipif(not THOROUGH, reason="a long test: set TRIALRISK_THOROUGH=1, as CI does")
RESPIRATORY = {
    "outcome": "outcome",
    "exposure": "treat",
    "reference": "P",
    "cluster": ["center", "id"],
    "time": "visit",
}
INDOMETHACIN = {"outcome": "outcome", "event": "1_yes", "exposure": "rx", "reference": "0_placebo"}
LITTERS = {
    "outcome": "dead",
    "trials": "pups",
    "exposure": "diet",
    "reference": "control",
    "cluster": "litter",
}
ARMS = {"outcome": "y", "exposure": "arm", "reference": 0}


def first_always(*values):
    """Parameters of a test, of which all but the first count as long."""
    return [values[0], *(pytest.param(value, marks=long) for value in values[1:])]


def data_path(name):
    for folder in (ROOT / "config/data", *ROOT.parent.glob("shared/data/*")):
        if (folder / name).exists():
            return folder / name
    pytest.skip(f"{name}: {NOT_SHIPPED}")


def data(name):
    return pd.read_csv(data_path(f"{name}.csv"))


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


@cache
def _has_r_package(package):
    return subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode == 0


def run_r(script, package, folder):
    need("Rscript")
    if not _has_r_package(package):
        pytest.skip(f"the R package {package} is not installed")
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    subprocess.run(
        ["Rscript", ROOT / "tests/r" / script], cwd=folder, env=environment, check=True, timeout=200
    )


def first(frame, **keys):
    return trialrisk.fit(frame, **keys).table.iloc[0]


def never_estimable(monkeypatch, method):
    """Plant a fault that leaves a method with no numbers to get wrong."""
    right = dispatch.estimate

    def faulty(model, analysis):
        if analysis.method == method:
            raise NotEstimable("singular")
        return right(model, analysis)

    monkeypatch.setattr(dispatch, "estimate", faulty)


def simulated(seed=0, clusters=40, visits=4, arms=2, split=False, gaps=0.15):
    random = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), visits)
    n = len(cluster)
    arm = random.integers(0, arms, n) if split else cluster % arms
    x, site = random.uniform(-1, 1, n), random.choice(["a", "b", "c"], n)
    risk = random.beta(4, 5, clusters)[cluster] * np.exp(-0.15 * arm + 0.1 * x)
    frame = pd.DataFrame(
        {"id": cluster, "visit": np.tile(np.arange(visits), clusters), "arm": arm, "x": x, "site": site}
    )
    frame["y"] = (random.random(n) < risk) * 1
    return frame[random.random(n) >= gaps].reset_index(drop=True)


def read_table(path, **keys):
    spec = DataFile(data=path.name, **keys)
    return clean(read_file(path, spec), spec)


def fit_file(path, adjust=(), correlation="independence", **keys):
    return Fit(read_table(path, **keys), Analysis(adjust=adjust, correlation=correlation)).infer().rows


def write_plan(folder, frame, study, name="trial", **top):
    folder.mkdir(parents=True, exist_ok=True)
    if frame is not None:
        frame.to_csv(folder / "trial.csv", index=False)
    plan = {"studies": {name: {"data": "trial.csv", **study}}, **top}
    (folder / "plan.yaml").write_text(
        yaml.safe_dump(plan, sort_keys=False, allow_unicode=True), encoding="utf-8"
    )
    return folder / "plan.yaml"


def run_steps(work, leave_out=()):
    """Every job in this process."""
    for name, job in list(work.jobs.items()):
        job.inputs = [path for path in job.inputs if work.makers[path] in work.jobs]
        if job.step in leave_out:
            del work.jobs[name]
        else:
            make(work, name)
    return work.folder


def render(plan, folder, leave_out=(), manifest=False):
    work = plan_work(check_plan(plan), folder, False, "test")
    return run_steps(work, (*leave_out, *["manifest"] * (not manifest)))


def compiled(report):
    """A report's PDF, which must fit the page."""
    need("pdflatex")
    figures = {path.name: path.read_bytes() for path in report.glob("figures/*")}
    made, log = compile_pdf((report / "report.tex").read_bytes(), figures)
    assert made and "Overfull" not in log, log[-2000:]
    return made


def command(*words, cwd=None, status=0, **options):
    program = words[0] if words[0] == "snakemake" else "trialrisk"
    arguments = words[1:] if program == "snakemake" else words
    done = subprocess.run(
        [BIN / program, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


def contents(folder, *tops):
    paths = (path for top in tops for path in (folder / top).rglob("[!.]*") if path.is_file())
    found = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    empty = [top for top in tops if not any(name.startswith(top) for name in found)]
    assert not empty, f"no files in {empty}, so any comparison of them would hold"
    return found
