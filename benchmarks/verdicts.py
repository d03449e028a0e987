"""How often wrong figures are called reproduced, and what the search adds to the wait.

    python benchmarks/verdicts.py [false_matches] [wait]

The trials are simulated, and statsmodels computes the figures that they print. Times are CPU seconds, so that
other work on the machine does not change the ratios.
"""

import json
import resource
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from trialrisk.intake.clean import clean
from trialrisk.intake.formats import read_file
from trialrisk.intake.table import Table
from trialrisk.plan.model import Analysis, DataFile
from trialrisk.plan.printed import Printed
from trialrisk.plan.reported import Reported
from trialrisk.report.content.verdict_judgement import Judgement
from trialrisk.results.summaries.reproduction import Search
from trialrisk.results.summaries.reproduction.stored import with_mixtures

PEOPLE, CLUSTERS, COVARIATES = 400, 20, ("age", "sex")
TRIALS = {"independent": 30, "clustered": 15}
PRINTED = {
    "P alone": ("p_value",),
    "estimate and limits": ("odds_ratio", "conf_low", "conf_high"),
    "estimate, limits and P": ("odds_ratio", "conf_low", "conf_high", "p_value"),
}
REPEATS = 2  # of each timed run, of which the quickest counts


def simulated(design: str, random: np.random.Generator) -> pd.DataFrame:
    """A trial with two covariates, an odds ratio of about 0.7, and 3% of its outcomes missing."""
    site = np.arange(PEOPLE) % CLUSTERS
    is_clustered = design == "clustered"
    arm = site % 2 if is_clustered else random.integers(0, 2, PEOPLE)
    age, sex = random.normal(size=PEOPLE), random.integers(0, 2, PEOPLE)
    spread = 0.4 if is_clustered else 0
    logit = -0.7 - 0.35 * arm + 0.5 * age + 0.3 * sex + spread * random.normal(size=CLUSTERS)[site]
    y = np.where(random.random(PEOPLE) < 0.03, np.nan, random.random(PEOPLE) < 1 / (1 + np.exp(-logit)))
    return pd.DataFrame({"site": site, "arm": arm, "age": age, "sex": sex, "y": y})


def columns(design: str) -> dict[str, Any]:
    """The keys that say what a simulated trial's columns mean."""
    cluster = {"cluster": "site"} if design == "clustered" else {}
    return {"data": "trial.csv", "outcome": "y", "exposure": "arm", "reference": "0", **cluster}


def printed_by(frame: pd.DataFrame, design: str) -> dict[str, str]:
    """The adjusted odds ratio and its limits to two decimals, and P to two significant digits."""
    frame = frame.dropna()
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": frame.site, "use_correction": False}}
    fit = smf.logit("y ~ arm + age + sex", frame).fit(disp=0, **errors if design == "clustered" else {})
    values = np.exp([fit.params.arm, *fit.conf_int().loc["arm"]])
    figures = {name: f"{value:.2f}" for name, value in zip(PRINTED["estimate and limits"], values)}
    return figures | {"p_value": f"{fit.pvalues.arm:#.2g}"}


def changed(figures: dict[str, str], random: np.random.Generator) -> dict[str, str]:
    """The figures with one of them moved by 2 to 5 in its last digit."""
    name = str(random.choice(list(figures)))
    figure = Printed.of(figures[name])
    move = random.choice([-1, 1]) * random.integers(2, 6) * figure.step
    if figure.value + move <= 0 or (name == "p_value" and figure.value + move > 1):
        move = -move
    return figures | {name: f"{figure.value + move:.{round(-np.log10(figure.step))}f}"}


def judged(table: Table, figures: dict[str, str]) -> Judgement:
    """The verdict on these figures, for a plan whose one analysis is the default with the covariates."""
    search = Search(table, [Analysis(adjust=COVARIATES)], Reported.model_validate(figures), seed=1)
    return Judgement(with_mixtures(search.run(), search.comparer))


def false_matches() -> None:
    """Print how often right and wrong figures are reproduced."""
    print("| trials | printed | figures | called reproduced |\n---|---|---|---|")
    for design, count in TRIALS.items():
        random, spec = np.random.default_rng(1), DataFile(**columns(design))
        matched = Counter[tuple[str, str]]()
        for _ in range(count):
            frame = simulated(design, random)
            with tempfile.TemporaryDirectory() as folder:
                frame.to_csv(path := Path(folder) / spec.data, index=False)
                table = clean(read_file(path, spec), spec)
            own, other = printed_by(frame, design), printed_by(simulated(design, random), design)
            asked = {("estimate, limits and P", "right"): own}
            for kind, names in PRINTED.items():
                asked[kind, "of another trial"] = {name: other[name] for name in names}
                asked[kind, "changed a little"] = changed({name: own[name] for name in names}, random)
            for key, figures in asked.items():
                matched[key] += bool(judged(table, figures).matches)
        for (kind, source), times in matched.items():
            print(f"| {design} | {kind} | {source} | {times} of {count} |", flush=True)


def _seconds(frame: pd.DataFrame, study: dict[str, Any]) -> float:
    """The CPU seconds of a whole first run of one study, with no PDF."""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder) / study["data"], index=False)
        (Path(folder) / "plan.yaml").write_text(json.dumps({"studies": {"trial": study}}))
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "trialrisk", "run", "plan.yaml", "--no-pdf"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def wait() -> None:
    """Print the time of a small trial's run with `reported`, against that without."""
    print("| trial | without | with `reported` | ratio |\n|---|---|---|---|")
    for design in TRIALS:
        frame = simulated(design, np.random.default_rng(1))
        study = columns(design) | {"adjust": COVARIATES}
        studies = study, study | {"reported": printed_by(frame, design)}
        plain, searched = np.min([[_seconds(frame, one) for one in studies] for _ in range(REPEATS)], axis=0)
        print(f"| {design} | {plain:.1f} s | {searched:.1f} s | {searched / plain:.2f}× |", flush=True)


PARTS = {part.__name__: part for part in (false_matches, wait)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
