"""Seeded simulations with a known truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import ARMS, first, long
from scipy import special

import trialrisk
from trialrisk.simulation import generators, papers, study, trials


@pytest.mark.parametrize(
    ("outcome", "propensity", "unbiased"), [("x^2", "x", True), ("x", "x^2", True), ("x", "x", False)]
)
def test_doubly_robust_survives_either_wrong_model(outcome, propensity, unbiased):
    random = np.random.default_rng(1)
    x = random.uniform(-1, 1, 100_000)
    arm = (random.random(len(x)) < special.expit(-1 + 3 * x**2)) * 1
    frame = pd.DataFrame(
        {"x": x, "arm": arm, "y": random.random(len(x)) < np.exp(-2 + 0.3 * arm + 1.4 * x**2)}
    )
    row = first(frame, method="doubly-robust", adjust=outcome, propensity=propensity, **ARMS)
    miss = abs(row.coefficient - 0.3) / row.std_error
    assert miss < 3 if unbiased else miss > 10


@pytest.mark.parametrize("correlation", ["independence", "exchangeable"])
def test_weighted_gee_removes_a_dropout_bias(correlation):
    random = np.random.default_rng(2)
    arm, visit = np.indices((40_000, 4))
    cluster, arm = arm, arm % 2
    y = generators.conditional_linear(
        random, np.where(arm, 0.4, 0.5), 0.7 ** np.abs(np.subtract.outer(range(4), range(4)))
    )
    stays = random.random(y.shape) < special.expit(2 - 2 * np.roll(y, 1, axis=1))
    stays[:, 0] = True
    seen = np.logical_and.accumulate(stays, axis=1)
    frame = pd.DataFrame({"id": cluster[seen], "visit": visit[seen], "arm": arm[seen], "y": y[seen]})
    keys = ARMS | {"cluster": "id", "time": "visit", "baseline": "time", "correlation": correlation}
    misses = {}
    for method in ("weighted-gee", "modified-poisson"):
        rows = trialrisk.fit(frame, method=method, **keys).table.set_index("term").loc[["arm[1]", "visit[3]"]]
        misses[method] = (abs(rows.coefficient - np.log([0.8, 0.5])) / rows.std_error).max(skipna=False)
    assert misses["weighted-gee"] < 3 and misses["modified-poisson"] > 5


@long
def test_the_equality_test_holds_its_level():
    scenario = {"icc": 0.2, "p1": 0.6, "p2": 0.7, "clusters": 25, "size": 3, "difference": 0}
    rejected = np.array([study.replicate(papers.shoukri, scenario, index)[1][4] for index in range(1000)])
    assert rejected.mean() == pytest.approx(0.05, abs=0.02)


def test_the_default_interval_covers_where_the_plain_sandwich_does_not():
    scenario = {
        "design": "parallel",
        "clusters": 10,
        "cluster_size": 20,
        "size_cv": 0.8,
        "icc": 0.05,
        "risk": 0.3,
        "risk_ratio": 0.8,
        "dropout": 0,
    }
    analyses = {
        rule: study.analysis("modified-poisson", variance=rule) for rule in ("small-sample", "robust")
    }
    both = study.SimulationStudy(
        [scenario], lambda settings, random: trials.draw_trial(settings, random, analyses)
    )
    covered = study.run_chunk(both, 0, 800)[:, :, 3]
    assert np.isnan(covered).mean() < 0.01
    default, robust = np.nanmean(covered, axis=0)
    assert 0.93 < default < 0.98 and robust < 0.88
