"""The part `memory`: what unused columns, stray cells and R's strings cost a whole command."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import yaml

TRIALRISK = Path(sys.executable).parent / "trialrisk"
STUDY = {"outcome": "y", "exposure": "arm", "reference": 0, "adjust": ["v0"]}
# A small process starts each command, since a child's peak begins at the size of its parent.
MEASURE = """
import ctypes, os, subprocess, sys, time
if sys.platform == "linux":
    ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)  # adopt any orphaned worker, so that it is counted too
start = time.perf_counter()
command = subprocess.Popen(sys.argv[1:], stdout=sys.stderr)
_, status, usage = os.wait4(command.pid, 0)
seconds, peak = time.perf_counter() - start, usage.ru_maxrss
try:
    while True:
        peak = max(peak, os.wait3(0)[2].ru_maxrss)
except ChildProcessError:
    print(os.waitstatus_to_exitcode(status), seconds, peak * (1 if sys.platform == "darwin" else 1024))
"""
# The shape of the International Stroke Trial's file: 19,435 rows, and 112 columns of which most are text.
LIKE_IST = """
set.seed(1)
rows <- 19435
numbers <- replicate(46, sample(200L, rows, TRUE))
texts <- replicate(63, sample(c("Y", "N", "U", ""), rows, TRUE))
trial <- data.frame(arm = rbinom(rows, 1, 0.5), y = rbinom(rows, 1, 0.2), v0 = rnorm(rows), numbers, texts)
save(trial, file = "strings.rda", compress = "xz")
"""

Line = Callable[[str, str, float, float], None]


def trial(rows: int, unused: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.normal(size=(rows, unused + 1)).round(2)).add_prefix("v")
    return frame.assign(arm=random.integers(2, size=rows), y=(random.random(rows) < 0.3) * 1)


def measured(data: Path, *words: str, status: int = 0) -> tuple[float, float]:
    """The seconds that a command takes on this data, and the megabytes of its largest process."""
    with tempfile.TemporaryDirectory(dir=data.parent) as folder:
        if words[0] != "init":
            plan = {"studies": {"trial": STUDY | {"data": str(data)}}}
            Path(folder, "plan.yaml").write_text(yaml.safe_dump(plan))
        done = subprocess.run(
            [sys.executable, "-c", MEASURE, TRIALRISK, *words], cwd=folder, capture_output=True, text=True
        )
    ended, seconds, peak = map(float, done.stdout.split())
    if ended != status:
        raise SystemExit(done.stderr)
    return seconds, peak / 1e6


def unused_columns(folder: Path, line: Line) -> None:
    frame = trial(2700, 5000)
    frame.to_csv(folder / "wide.csv", index=False)
    frame.to_stata(folder / "wide.dta", write_index=False)
    for name, words in (
        ("wide.csv", ("check", "plan.yaml")),
        ("wide.csv", ("run", "plan.yaml", "--no-pdf", "--cores", "2")),
        ("wide.csv", ("init", str(folder / "wide.csv"))),
        ("wide.dta", ("check", "plan.yaml")),
    ):
        path = folder / name
        peak, size = measured(path, *words)[1], path.stat().st_size / 1e6
        work = f"`{words[0]}` with 5,000 unused columns, `{path.suffix}`: peak memory over the file"
        line(work, f"{peak:,.0f} MB against {size:,.0f} MB", peak / size, 6)


def stray_cells(folder: Path, line: Line) -> None:
    trial(200, 3).to_excel(folder / "plain.xlsx", index=False)
    base = measured(folder / "plain.xlsx", "check", "plan.yaml")[1]
    for address, status, result in (("A300000", 0, "read"), ("A1048576", 2, "named")):
        book = openpyxl.load_workbook(folder / "plain.xlsx")
        book.active[address] = "x"
        book.save(folder / "stray.xlsx")
        peak = measured(folder / "stray.xlsx", "check", "plan.yaml", status=status)[1]
        work = f"`check` with a stray cell at {address}, which is {result}: peak memory over that without"
        line(work, f"{peak:,.0f} MB against {base:,.0f} MB", peak / base, 2)


def r_strings(folder: Path, line: Line) -> None:
    subprocess.run(["Rscript", "-"], input=LIKE_IST, text=True, cwd=folder, check=True)
    trial(200, 3).to_csv(folder / "small.csv", index=False)
    paths = folder / "strings.rda", folder / "small.csv"
    rounds = [[measured(path, "check", "plan.yaml")[0] for path in paths] for _ in range(3)]
    slower, base = map(min, zip(*rounds))
    work = "`check` of an `.rda` of 19,435 rows × 112 columns, over a small CSV"
    line(work, f"{slower:.1f} s against {base:.1f} s", slower / base, 4)


def measure(line: Line) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for part in (unused_columns, stray_cells, r_strings):
            part(Path(scratch), line)
