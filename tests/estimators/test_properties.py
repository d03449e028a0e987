"""What must never change an answer, beyond the battery."""

import numpy as np
import pandas as pd
import pytest
from helpers import ARMS, simulated

import trialrisk
from trialrisk.estimators.engine import clusters
from trialrisk.estimators.variance import leverage
from trialrisk.plan.methods import CORRELATIONS, METHODS

NUMBERS = ["estimate", "conf_low", "conf_high", "std_error", "df", "p_value", "n", "clusters", "events"]
WEIGHTED = [
    name
    for name, row in METHODS.items()
    if row.takes("weighting") and name not in ("one-step", "weighted-gee", "complier", "kaplan-meier")
]


def effects(frame, **keys):
    table = trialrisk.fit(frame, **ARMS, **keys).table
    return table[table.term.str.startswith("arm")]


def assert_same(one, other):
    assert len(one) and one.p_value[one.measure != "risk"].notna().all(), set(one.message)
    assert one.status.tolist() == other.status.tolist()
    np.testing.assert_allclose(one[NUMBERS], other[NUMBERS], rtol=2e-6, atol=1e-9)


@pytest.mark.parametrize("method", WEIGHTED)
def test_the_cluster_average_of_counts(method):
    frame = simulated(1, 30, visits=30, split=True).assign(x=lambda rows: rows.x.round())
    counts = frame.groupby(["id", "arm", "x"], as_index=False).y.agg(y="sum", n="count")
    keys = {"method": method, "adjust": ["x"], "cluster": "id", "weighting": "cluster", "replicates": 20}
    for variance in ("small-sample", "mancl-derouen", "robust", "bootstrap"):
        keys["variance"] = variance
        assert_same(effects(frame, **keys), effects(counts, trials="n", **keys))


def test_counts_are_never_expanded():
    counts = pd.DataFrame({"arm": [0, 1], "y": [4e14, 2e14], "n": [8e14, 8e14]})
    row = effects(counts, trials="n").iloc[0]
    assert [row.estimate, row.std_error] == pytest.approx([0.5, np.sqrt(0.5 / 4e14 + 0.75 / 2e14)])


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_block_size(monkeypatch, correlation):
    frame = simulated(2, 60, visits=12)
    occasion = "period" if CORRELATIONS[correlation].by_period else "time"
    frame["visit"] //= 4 if occasion == "period" else 1
    keys = {"cluster": "id", occasion: "visit", "adjust": ["x"], "correlation": correlation, "by": "site"}
    whole = effects(frame, **keys)
    for rows in (5, 37):
        monkeypatch.setattr(clusters, "BLOCK_ROWS", rows)
        monkeypatch.setattr(leverage, "BLOCK_ROWS", rows)
        assert_same(whole, effects(frame, **keys))


@pytest.mark.parametrize("correlation", [name for name, row in CORRELATIONS.items() if not row.by_period])
@pytest.mark.parametrize("method", ["weighted-gee", "modified-poisson"])
def test_missed_visits_as_empty_cells_or_absent_rows(method, correlation):
    frame = simulated(3, 100, gaps=0)
    missed = np.random.default_rng(0).random(len(frame)) < 0.1
    keys = {
        "method": method,
        "cluster": "id",
        "time": "visit",
        "correlation": correlation,
        "baseline": "time",
    }
    assert_same(effects(frame[~missed], **keys), effects(frame.assign(y=frame.y.mask(missed)), **keys))


def test_a_compound_key_is_one_key():
    frame = simulated(4)
    split = frame.assign(centre=frame.id // 7, id=frame.id % 7)
    assert_same(effects(frame, cluster="id"), effects(split, cluster=["centre", "id"]))
