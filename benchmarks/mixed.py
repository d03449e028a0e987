"""Time the mixed model beside glmer and glmmTMB on simulated data: `python benchmarks/mixed.py [PART]`.

Times are CPU seconds on one core, so that other work on the machine does not change the ratios. The part
`coverage` takes some minutes, and runs only when it is named.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import trialrisk
from trialrisk.intake.clean import clean
from trialrisk.intake.formats.frames import from_frame
from trialrisk.plan.model import Analysis, Columns
from trialrisk.results.inference.fitting import Fit

HERE = Path(__file__).resolve().parent
COVARIATES = ["x0", "x1", "x2"]
WEDGE: dict[str, Any] = {"period": "period", "random": ["cluster", "period"]}


def simulated(clusters: int, size: int, periods: int = 1, deviation: float = 0.6) -> pd.DataFrame:
    """A parallel trial, or with several periods a stepped wedge, with `size` people in each period."""
    random = np.random.default_rng(1)
    cluster, period, _ = np.indices((clusters, periods, size)).reshape(3, -1)
    columns = {name: random.uniform(-1, 1, len(cluster)) for name in COVARIATES}
    arm = cluster % 2 if periods == 1 else (period > cluster % (periods - 1)) * 1
    logit = -0.8 - 0.4 * arm + 0.3 * columns["x0"] + random.normal(0, deviation, clusters)[cluster]
    if periods > 1:
        logit += 0.05 * period + random.normal(0, 0.3, (clusters, periods))[cluster, period]
    y = (random.logistic(size=len(cluster)) < logit) * 1
    return pd.DataFrame({"id": cluster, "period": period, "arm": arm, "y": y, **columns})


def time_ours(frame: pd.DataFrame, **keys: Any) -> tuple[float, float]:
    """The least CPU time of at least three fits with the default variance, and the arm's coefficient."""
    keys = {"outcome": "y", "exposure": "arm", "reference": 0, "cluster": "id", "adjust": COVARIATES} | keys
    times: list[float] = []
    while len(times) < 3 or sum(times) < 1:
        start = time.process_time()
        table = trialrisk.fit(frame, method="mixed", **keys).table
        times.append(time.process_time() - start)
    if table["status"][0] == "not_estimable":
        raise SystemExit(table["message"][0])
    return min(times), table["coefficient"][0]


def time_peer(frame: pd.DataFrame, peer: str, formula: str) -> tuple[float, float]:
    """The same for a peer in R with its own defaults, which take Laplace's approximation."""
    if not shutil.which("Rscript"):
        raise SystemExit("This part needs R with lme4 and glmmTMB (Debian: r-cran-lme4 r-cran-glmmtmb).")
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        frame.to_csv(file.name, index=False)
        printed = subprocess.check_output(["Rscript", HERE / "mixed.R", file.name, peer, formula]).split()
    return float(printed[0]), float(printed[1])


def line(work: str, detail: str, ratio: float, target: float, most: bool = True) -> None:
    """Print one row of the table."""
    verdict = "met" if (ratio <= target if most else ratio >= target) else "**missed**"
    print(
        f"| {work} | {detail} | {ratio:.1f}× | {'≤' if most else '≥'} {target:g}× | {verdict} |", flush=True
    )


def peers() -> None:
    """Our speed as a multiple of the faster peer's."""
    fixed = " + ".join(["y ~ arm", *COVARIATES, "(1 | id)"])
    cases = [
        ("30 × 100", simulated(30, 100), {}, fixed),
        ("1,000 × 5", simulated(1000, 5, deviation=1), {}, fixed),
        ("wedge, 24 × 5 × 25", simulated(24, 25, 5), WEDGE, f"{fixed} + factor(period) + (1 | id:period)"),
    ]
    for name, frame, keys, formula in cases:
        found = {peer: time_peer(frame, peer, formula) for peer in ("glmer", "glmmTMB")}
        faster = min(seconds for seconds, _ in found.values())
        found["trialrisk"] = time_ours(frame, **keys)
        detail = "; ".join(f"{who} {1000 * took:.0f} ms, {value:.4f}" for who, (took, value) in found.items())
        line(name, detail, faster / found["trialrisk"][0], 15, most=False)


def growth() -> None:
    """The time for a million rows, as a multiple of that for a tenth as many."""
    cases = [("clusters of 100", 100, 1, {}), ("clusters of 5", 5, 1, {}), ("wedge", 20, 5, WEDGE)]
    for name, size, periods, keys in cases:
        small, large = (
            time_ours(simulated(rows // (size * periods), size, periods), **keys)[0]
            for rows in (100_000, 1_000_000)
        )
        line(f"ten times the rows, {name}", f"{small:.2f} s, then {large:.2f} s", large / small, 13)


def counts() -> None:
    """The time for the same rows of counts when each stands for a thousand times as many people."""
    times = []
    for people in (20, 20_000):
        frame = simulated(200, 5).assign(n=people)
        random = np.random.default_rng(2)
        logit = -0.8 - 0.4 * frame["arm"] + random.normal(0, 0.6, 200)[frame["id"]]
        times.append(
            time_ours(frame.assign(y=random.binomial(people, 1 / (1 + np.exp(-logit)))), trials="n")[0]
        )
    detail = f"{1000 * times[0]:.0f} ms, then {1000 * times[1]:.0f} ms"
    line("counts of 1,000 times the people", detail, times[1] / times[0], 2)


class Scenario(NamedTuple):
    """A design with `size` people in each cluster, or in each of its periods."""

    layout: str  # parallel, wedge, cohort or visits
    clusters: int
    size: int
    deviations: tuple[float, ...]  # of the cluster, its periods and its people
    variation: float = 0.5  # the coefficient of variation of the sizes
    intercept: float = -0.8

    @property
    def periods(self) -> int:
        return {"parallel": 1, "wedge": 6, "cohort": 3, "visits": 1}[self.layout]

    def baseline(self, period: Any, x: Any) -> Any:
        return self.intercept + 0.05 * period + 0.3 * x

    def draw(self, random: np.random.Generator) -> pd.DataFrame:
        spread = max(self.variation, 1e-6) ** 2
        sizes = np.maximum(random.gamma(1 / spread, self.size * spread, self.clusters).round(), 1).astype(int)
        owner = np.repeat(np.arange(self.clusters), sizes)
        person, period = np.indices((len(owner), self.periods)).reshape(2, -1)
        cluster, x = owner[person], random.uniform(-1, 1, len(person))
        arm = (period > cluster % (self.periods - 1)) * 1 if self.layout == "wedge" else cluster % 2
        logit = self.baseline(period, x) + EFFECT * arm
        for deviation, unit in zip(self.deviations, (cluster, cluster * self.periods + period, person)):
            logit += random.normal(0, deviation, unit.max() + 1)[unit]
        y = (random.logistic(size=len(person)) < logit) * 1
        return pd.DataFrame({"id": cluster, "person": person, "period": period, "arm": arm, "x": x, "y": y})

    def truth(self) -> dict[str, float]:
        z, mass = special.roots_hermitenorm(80)
        x = np.linspace(-1, 1, 401)[1::2, None]
        eta = self.baseline(np.arange(self.periods), x)[..., None] + np.linalg.norm(self.deviations) * z
        reference, exposed = (
            (special.expit(eta + shift) @ mass).mean() / mass.sum() for shift in (0, EFFECT)
        )
        return {
            "odds_ratio": np.exp(EFFECT),
            "risk_ratio": exposed / reference,
            "risk_difference": exposed - reference,
        }


EFFECT, TRIALS = -0.4, 1000
SCENARIOS = [
    *(
        Scenario("parallel", clusters, 40, (deviation,))
        for clusters in (10, 20)
        for deviation in (0, 0.2, 0.6)
    ),
    Scenario("parallel", 10, 40, (0.6,), 0),
    Scenario("parallel", 10, 40, (0.4,), 0.8),
    Scenario("parallel", 10, 40, (1.2,)),
    Scenario("parallel", 10, 10, (0.6,)),
    Scenario("parallel", 12, 60, (0.5,), intercept=-2.5),
    Scenario("parallel", 40, 20, (0.6,)),
    Scenario("visits", 100, 4, (2,), 0),
    Scenario("wedge", 10, 20, (0.5, 0.25)),
    Scenario("wedge", 20, 10, (0.3, 0.1)),
    Scenario("cohort", 10, 20, (0.4, 0.2, 1)),
    Scenario("cohort", 40, 10, (0.3, 0.1, 2)),
]


def _covered(scenario: Scenario, frame: pd.DataFrame, truth: dict[str, float]) -> list[bool] | None:
    """Whether each interval of the table holds the true value; None if there is no estimate."""
    levels = ("cluster", "period", "participant")[: len(scenario.deviations)]
    roles = dict(zip(levels, ("id", "period", "person")))
    table = clean(from_frame(frame), Columns(outcome="y", exposure="arm", reference=0, **roles))
    fit = Fit(table, Analysis(method="mixed", adjust=["x"], random=levels))
    default, wald = fit.infer().rows, fit.infer("model").rows[0]
    if not wald.estimable:
        return None
    z, df = abs(wald.coefficient - EFFECT) / wald.std_error, scenario.clusters - 2
    t = special.stdtrit(df, 0.975)
    effects = [row for row in default if row.role == "effect"]
    simple = [z < special.ndtri(0.975), z < t, z < t * np.sqrt(scenario.clusters / df)]
    return [*simple, *(row.conf_low <= truth[row.measure] <= row.conf_high for row in effects)]


def coverage() -> None:
    """Coverage of 95% intervals: three Wald rules for the odds ratio, then the default for each measure."""
    print("| design | clusters × size (CV) | σ | normal | t | scaled t | OR | RR | RD | no estimate |")
    print("|---" * 10 + "|")
    for seed, scenario in enumerate(SCENARIOS):
        random, truth = np.random.default_rng(seed), scenario.truth()
        found = [_covered(scenario, scenario.draw(random), truth) for _ in range(TRIALS)]
        cells = [
            scenario.layout + (", rare events" if scenario.intercept < -2 else ""),
            f"{scenario.clusters} × {scenario.size} ({scenario.variation})",
            ", ".join(map(str, scenario.deviations)),
            *(f"{100 * share:.1f}" for share in np.mean([one for one in found if one], axis=0)),
            str(found.count(None)),
        ]
        print("|", " | ".join(cells), "|", flush=True)


PARTS = {part.__name__: part for part in (peers, growth, counts, coverage)}

if __name__ == "__main__":
    wanted = sys.argv[1:] or ["peers", "growth", "counts"]
    if wanted != ["coverage"]:
        print("| work | times and coefficients | ratio | target | |\n|---|---|---|---|---|")
    for name in wanted:
        PARTS[name]()
