"""Time trialrisk beside its peers on simulated data: `make benchmark`, or name the parts to run."""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import json
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import statsmodels.api as sm
import yaml
from memory import measure

import trialrisk
from trialrisk.estimators.engine.correlation import Exchangeable
from trialrisk.intake.clean import clean
from trialrisk.intake.formats import read_file
from trialrisk.intake.formats.frames import from_frame
from trialrisk.plan.model import Analysis, Columns, DataFile
from trialrisk.results.inference.fitting import Fit

HERE = Path(__file__).resolve().parent
BIN = Path(sys.executable).parent
RELEASED = "a7d2471"
RUN = "trialrisk run plan.yaml --no-pdf --cores 2"
ROUNDS = 4  # in which the two sides of a ratio take turns
SHAPES = ((1000, 5), (25_000, 4), (30, 300))


def simulated(clusters: int, size: int, covariates: int = 3) -> pd.DataFrame:
    random = np.random.default_rng(1)
    cluster = np.repeat(np.arange(clusters), size)
    columns = {f"x{place}": random.uniform(-1, 1, len(cluster)) for place in range(covariates)}
    risk = random.beta(3, 7, clusters)[cluster] * np.exp(-0.3 * (cluster % 2) + 0.1 * columns["x0"])
    y = (random.random(len(cluster)) < risk) * 1
    return pd.DataFrame(
        {"id": cluster, "visit": np.tile(np.arange(size), clusters), "arm": cluster % 2, "y": y, **columns}
    )


def timed(work: Callable[[], Any], least: int = 3) -> tuple[float, Any]:
    """The fastest of at least `least` calls, and of all that fit in four seconds: noise only adds time."""
    times: list[float] = []
    while len(times) < least or (sum(times) < 4 and least > 1):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def ours(frame: pd.DataFrame, **keys: Any) -> pd.DataFrame:
    adjust = [f"x{place}" for place in range(frame.shape[1] - 4)]
    keys = {"cluster": "id", "correlation": "exchangeable", "variance": "robust"} | keys
    return trialrisk.fit(frame, outcome="y", exposure="arm", reference=0, adjust=adjust, **keys).table


def time_ours(frame: pd.DataFrame, **keys: Any) -> tuple[float, float, float]:
    seconds, table = timed(lambda: ours(frame, **keys))
    if table["status"][0] == "not_estimable":
        raise SystemExit(table["message"][0])
    return seconds, table["coefficient"][0], table["std_error"][0]


def time_peer(frame: pd.DataFrame, peer: str, correlation: str, *iccs: float) -> tuple[float, ...]:
    if peer == "statsmodels":
        columns = ["arm", "x0", "x1", "x2"]
        model = partial(sm.GEE, family=sm.families.Poisson())
        seconds, fitted = timed(
            lambda: model(
                frame["y"],
                sm.add_constant(frame[columns]),
                frame["id"],
                cov_struct=sm.cov_struct.Exchangeable(),
            ).fit()
        )
        return seconds, fitted.params["arm"], fitted.bse["arm"]
    if not shutil.which("Rscript"):
        raise SystemExit("This part needs R with geepack and gee (Debian: r-cran-geepack r-cran-gee).")
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        frame.to_csv(file.name, index=False)
        words = [file.name, peer, correlation, *map(str, iccs)]
        printed = subprocess.check_output(["Rscript", HERE / "peers.R", *words])
    return tuple(map(float, printed.split()))


def line(work: str, detail: str, ratio: float, target: float, most: bool = True) -> None:
    verdict = "met" if (ratio <= target if most else ratio >= target) else "**missed**"
    print(
        f"| {work} | {detail} | {ratio:.{2 if ratio < 2 else 1}f}× | {'≤' if most else '≥'} {target:g}× | "
        f"{verdict} |",
        flush=True,
    )


def peers() -> None:
    cases = [(shape, "exchangeable", 25 if shape[0] == 25_000 else 10) for shape in SHAPES]
    for shape, correlation, target in [*cases, ((25_000, 4), "ar1", 10), ((25_000, 4), "unstructured", 10)]:
        frame, exchangeable = simulated(*shape), correlation == "exchangeable"
        keys = {"correlation": correlation, "time": None if exchangeable else "visit"}
        seconds, *answer = time_ours(frame, **keys)
        times = {}
        for peer in ("geepack", "gee", "statsmodels") if exchangeable else ("geepack",):
            times[peer], *theirs = time_peer(frame, peer, correlation)
            # The peers stop at their default tolerances, and two estimate the correlation differently.
            if not np.allclose(answer, theirs, rtol=0, atol=1e-3 * answer[1]):
                raise SystemExit(f"{peer} disagrees on {shape}: {theirs} against {answer}")
        # More rounds for both sides of the ratio, in case the machine was busy during some.
        fastest = min(times, key=times.__getitem__)
        for _ in range(ROUNDS - 1):
            seconds = min(seconds, time_ours(frame, **keys)[0])
            times[fastest] = min(times[fastest], time_peer(frame, fastest, correlation)[0])
        detail = "; ".join(
            f"{name} {1000 * value:,.1f} ms" for name, value in ({"trialrisk": seconds} | times).items()
        )
        line(
            f"{shape[0]:,} × {shape[1]}, {correlation}: speed over the fastest peer",
            detail,
            min(times.values()) / seconds,
            target,
            most=False,
        )


def against_own(work: str, slower: float, base: float, target: float) -> None:
    line(work, f"{1000 * slower:,.1f} ms against {1000 * base:,.1f} ms", slower / base, target)


def options() -> None:
    for shape in (*SHAPES, (100_000, 1)):
        frame = simulated(*shape)
        keys = {"cluster": None, "correlation": "independence"} if shape[1] == 1 else {}
        base, name = time_ours(frame, **keys)[0], f"{shape[0]:,} × {shape[1]}"
        against_own(
            f"{name}: `small-sample` over `robust`",
            time_ours(frame, variance="small-sample", **keys)[0],
            base,
            4,
        )
        against_own(
            f"{name}: `efficient-bounded` over modified Poisson",
            time_ours(frame, method="efficient-bounded", **keys)[0],
            base,
            3,
        )
    frame = simulated(1000, 5)
    few, many = (
        time_ours(
            frame.assign(y=(frame["y"] + 1) * scale, visit=5 * scale),
            trials="visit",
            correlation="independence",
        )[0]
        for scale in (1, 10**6)
    )
    against_own("counts a million times larger, in the same rows", many, few, 1.5)


def periods() -> None:
    frame = simulated(30, 200)
    frame["visit"] //= 40
    frame["arm"] = (frame["visit"] > frame["id"] % 4) * 1
    seconds, *answer = time_ours(frame, period="visit", correlation="nested")
    against_own(
        "30 × 5 periods × 40: `nested` over `exchangeable`", seconds, time_ours(frame, period="visit")[0], 3
    )
    columns = Columns(outcome="y", exposure="arm", reference="0", cluster=("id",), period="visit")
    fitted = Fit(clean(from_frame(frame), columns), Analysis(adjust=("x0", "x1", "x2"), correlation="nested"))
    slower, *theirs = time_peer(frame, "geepack", "nested", *fitted.estimate.details.correlation[:2])
    if not np.allclose(answer, theirs, rtol=0, atol=1e-2 * answer[1]):
        raise SystemExit(f"geepack disagrees: {theirs} against {answer}")
    detail = f"trialrisk {1000 * seconds:,.1f} ms; geepack {1000 * slower:,.1f} ms"
    line(
        "the same: speed over geepack, which is given the correlations",
        detail,
        slower / seconds,
        50,
        most=False,
    )
    cells = frame.groupby(["id", "visit", "arm"], as_index=False)["y"].sum()

    def of_counts(scale: int) -> float:
        counts = cells.assign(y=cells["y"] * scale, n=40 * scale)
        keys = {"trials": "n", "cluster": "id", "period": "visit", "correlation": "nested"}
        return timed(lambda: trialrisk.fit(counts, outcome="y", exposure="arm", reference=0, **keys).table)[0]

    against_own("`nested` on 4 million people as counts, over 6,000", of_counts(667), of_counts(1), 1.5)


def imputation() -> None:
    for name, shape, keys in (
        ("5,000 independent rows", (5000, 1), {"cluster": None}),
        ("30 × 100", (30, 100), {}),
        ("500 × 4 visits", (500, 4), {"time": "visit"}),
    ):
        frame = simulated(*shape)
        frame["y"] = frame["y"].mask(np.random.default_rng(1).random(len(frame)) < 0.2)
        keys = keys | {"correlation": "independence", "variance": "small-sample"}
        pooled, one = time_ours(frame, impute="multiple", **keys)[0], time_ours(frame, **keys)[0]
        against_own(f"{name}: 100 imputations over one fit", pooled, one, 150)


def spare_columns() -> None:
    """The search for a design that the plan leaves out reads columns that no analysis uses."""
    frame = simulated(100_000, 1)
    keys = {"outcome": "y", "exposure": "arm", "reference": 0, "adjust": ["x0", "x1", "x2"]}
    slower, base = (
        timed(partial(trialrisk.fit, one, **keys))[0] for one in (frame, frame.drop(columns=["id", "visit"]))
    )
    against_own("100,000 rows with unused columns of ids, over without", slower, base, 1.5)


def routes() -> None:
    """The engine keeps a second route to the scores, for correlations whose inverse is a sum."""
    for shape in SHAPES:
        frame = simulated(*shape)
        with patch.object(Exchangeable, "solve", return_value=None):
            whitening = time_ours(frame)[0]
        against_own(
            f"{shape[0]:,} × {shape[1]}: scores by sums over whitening", time_ours(frame)[0], whitening, 0.95
        )


def scale() -> None:
    for name, shapes in (
        ("10 clusters", ((10, 100_000), (10, 1_000_000))),
        ("clusters of 5", ((200_000, 5), (2_000_000, 5))),
    ):
        small = time_ours(simulated(*shapes[0], covariates=10), variance="small-sample")[0]
        frame = simulated(*shapes[1], covariates=10)
        against_own(
            f"10 million rows over 1 million, {name}", time_ours(frame, variance="small-sample")[0], small, 12
        )
        tracemalloc.start()
        ours(frame, variance="small-sample")
        peak, design = tracemalloc.get_traced_memory()[1], len(frame) * 12 * 8
        tracemalloc.stop()
        line(
            f"10 million rows, {name}: peak memory over the design matrix",
            f"{peak / 1e6:,.0f} MB against {design / 1e6:,.0f} MB",
            peak / design,
            5,
        )


def _export_released(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASED], cwd=HERE.parent)
    (folder / "released").mkdir()
    subprocess.run(["tar", "-x", "-C", folder / "released"], input=archive, check=True)
    # The released commit records the version of a package that is no longer a dependency.
    install = ["pip", "install", "--quiet", "--no-deps", "--target", folder / "released/src", "rdata"]
    subprocess.run([sys.executable, "-m", *install], check=True)
    sources = folder / "released/src", HERE.parent / "src"
    subprocess.run([sys.executable, "-m", "compileall", "-q", *sources], check=True)
    return folder / "released"


def _path_without_tex(folder: Path) -> str:
    """Plain `snakemake` makes a PDF wherever it finds TeX."""
    (folder / "bin").mkdir()
    for program in filter(None, map(shutil.which, ("bash", "sh", "which", "git"))):
        (folder / "bin" / Path(program).name).symlink_to(program)
    return f"{BIN}:{folder / 'bin'}"


def _beside_released(study: dict[str, Any], commands: list[tuple[str, str, float]]) -> None:
    """Each command is a name, a shell line and a target. Its ratio is the median over the rounds.

    The two commits run a command one straight after the other, since the machine's speed drifts.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        roots, path = {"old": _export_released(folder), "new": HERE.parent}, _path_without_tex(folder)
        seconds: dict[tuple[str, str], list[float]] = {}
        for number, (name, command, _), (side, root) in product(range(ROUNDS), commands, roots.items()):
            place = folder / f"{side}-{number}"
            if not place.exists():
                place.mkdir()
                (place / "plan.yaml").write_text(yaml.safe_dump({"studies": {"trial": study}}))
            variables = os.environ | {"PYTHONPATH": str(root / "src"), "PATH": path, "ROOT": str(root)}
            run = partial(
                subprocess.run, shell=True, cwd=place, env=variables, check=True, capture_output=True
            )
            seconds.setdefault((name, side), []).append(timed(partial(run, command), 1)[0])
    for name, _, target in commands:
        old, new = np.array(seconds[name, "old"]), np.array(seconds[name, "new"])
        ratios = new / old
        detail = (
            f"{np.median(new):.1f} s against {np.median(old):.1f} s; "
            f"rounds {ratios.min():.2f} to {ratios.max():.2f}"
        )
        line(f"{name}, over the released commit", detail, float(np.median(ratios)), target)


def _bundled(name: str) -> dict[str, Any]:
    """A study of the bundled plan, which can run from any folder."""
    study = yaml.safe_load((HERE.parent / "config/config.yaml").read_text())["studies"][name]
    return study | {"data": str(HERE.parent / "config" / study["data"])}


def workflow() -> None:
    bundled = _bundled("awards")
    study = {key: bundled[key] for key in ("data", "outcome", "exposure", "reference", "cluster", "adjust")}
    plain = 'snakemake -s "$ROOT/Snakefile" --cores 2 --directory plain --configfile plan.yaml'
    commands = [
        ("a first `trialrisk run` of `awards`", RUN, 1.3),
        ("the same with nothing to do", RUN, 1.3),
        ("a first run with options after `--`", f"{RUN} --out options -- --keep-going", 0.5),
        ("a first run through plain `snakemake`", plain, 0.5),
    ]
    _beside_released(study, commands)


def search() -> None:
    """The bundled indomethacin study, with and without the search for its printed figures."""
    study = _bundled("indomethacin")

    def run(keys: dict[str, Any]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "plan.yaml").write_text(
                yaml.safe_dump({"studies": {"trial": keys}}, sort_keys=False)
            )
            words = [BIN / "trialrisk", "run", "plan.yaml", "--no-pdf", "--cores", "2"]
            subprocess.run(words, cwd=folder, check=True, capture_output=True)

    without = {key: value for key, value in study.items() if key != "reported"}
    slower, base = (timed(partial(run, keys))[0] for keys in (study, without))
    against_own("a run with `reported`, over one without", slower, base, 1.2)


def million() -> None:
    study = {"outcome": "y", "exposure": "arm", "reference": 0, "cluster": "id", "adjust": ["x0", "x1", "x2"]}
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        simulated(50_000, 20).to_csv(file.name, index=False)
        _beside_released(study | {"data": file.name}, [("a first run on 1 million rows", RUN, 1.1)])


def reading() -> None:
    """From a file to the cleaned table, at ten times the size."""
    writers = {
        "csv": lambda frame, path: frame.to_csv(path, index=False),
        "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
        "dta": lambda frame, path: frame.to_stata(path, write_index=False),
        "ndjson": _write_dataset_json,
    }
    spec = DataFile(data="", outcome="y", exposure="arm", reference="0", cluster=("id",), fill=("arm",))
    with tempfile.TemporaryDirectory() as scratch:
        for kind, write in writers.items():
            seconds = []
            for clusters in (1000, 10_000):
                path = Path(scratch, f"trial.{kind}")
                write(simulated(clusters, 20), path)
                read = partial(lambda path: clean(read_file(path, spec), spec)["x0"], path)
                seconds.append(min(timed(read, 1)[0] for _ in range(2)))
            against_own(f"reading 200,000 rows over 20,000, `.{kind}`", seconds[1], seconds[0], 15)


def memory() -> None:
    measure(line)


def _write_dataset_json(frame: pd.DataFrame, path: Path) -> None:
    about = {"records": len(frame), "columns": [{"name": name, "dataType": "float"} for name in frame]}
    path.write_text("\n".join(map(json.dumps, [about, *frame.to_numpy().tolist()])))


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            peers,
            options,
            periods,
            imputation,
            spare_columns,
            routes,
            scale,
            reading,
            memory,
            workflow,
            search,
            million,
        )
    }
    print("| work | measured | ratio | target | |\n|---|---|---|---|---|")
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
