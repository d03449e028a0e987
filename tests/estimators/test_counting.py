"""The sums over clusters and arms, against plain loops and pandas. The data is simulated."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest

from trialrisk.estimators.engine.arm_counts import ArmCounts
from trialrisk.estimators.engine.clusters import Clusters
from trialrisk.estimators.engine.identify import find_support
from trialrisk.intake.raw import coded, run_lengths

LENGTHS = {"single": [1] * 9, "short": [4] * 9, "long": [120] * 9, "unequal": [1, 150, 7, 120, 2, 3, 9, 1, 5]}


@pytest.mark.parametrize("lengths", LENGTHS.values(), ids=LENGTHS)
def test_sums_of_products_are_those_of_a_loop(lengths):
    random = np.random.default_rng(1)
    X, values = random.normal(size=(3, sum(lengths))), random.normal(size=sum(lengths))
    cluster = np.repeat(range(len(lengths)), lengths)
    by_loop = [X[:, cluster == one] @ values[cluster == one] for one in range(len(lengths))]
    found = Clusters(np.array(lengths)).sum_of_products(X, values)
    np.testing.assert_allclose(found.T, by_loop, rtol=1e-12)


@pytest.mark.parametrize("risk", [0.2, 0.8])
@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("lengths", LENGTHS.values(), ids=LENGTHS)
def test_an_arms_counts_are_those_of_its_people_written_out(lengths, counted, risk):
    random = np.random.default_rng(2)
    cluster = np.repeat(range(len(lengths)), lengths)
    y, in_arm = (
        (random.random(len(cluster)) < risk) * 1.0,
        (random.random(len(cluster)) < 0.8) & (cluster > 0),
    )
    frequency = random.integers(1, 4 if counted else 2, len(cluster))
    copies = random.integers(1, 4 if counted else 2, len(lengths))
    people = pd.DataFrame(
        {"cluster": (cluster[row], copy), "y": y[row]}
        for row in np.flatnonzero(in_arm)
        for copy in range(copies[cluster[row]])
        for _ in range(frequency[row])
    )
    sizes = people.groupby("cluster").size()
    rarer = (people.y == (people.y.mean() <= 0.5)).groupby(people.cluster).sum()

    clusters = Clusters(np.array(lengths), weight=random.random(len(cluster)))
    if counted:
        clusters.frequency, clusters.copies = frequency * 1.0, copies * 1.0
    assert ArmCounts.of(in_arm, y, clusters)._asdict() == {
        "clusters": len(sizes),
        "people": len(people),
        "events": people.y.sum(),
        "squared_people": (sizes**2).sum(),
        "rarer": rarer.sum(),
        "squared_rarer": (rarer**2).sum(),
    }


@pytest.mark.parametrize("noise", [0, 0.1, 10])
def test_the_quick_screen_keeps_as_many_columns_as_the_rank(noise):
    random = np.random.default_rng(3)
    first, second, third = random.normal(size=(3, 300))
    X = np.array([np.ones(300), first, second, (first + second + noise * third) / (1 + noise)])
    y = (random.random(300) < 0.4) * 1.0
    assert find_support(X, y, None, "log").columns.sum() == np.linalg.matrix_rank(X)


@pytest.mark.parametrize("codes", [[], [3], [3, 3], [-1, -1, 0, 2, 2, 2, 0]])
def test_run_lengths_are_those_of_groupby(codes):
    assert run_lengths(np.array(codes, int)).tolist() == [len(list(run)) for _, run in groupby(codes)]


@pytest.mark.parametrize("cells", [[], ["a"], list("abc"), list("bbabcca"), ["", "1.0", "1", ""]])
def test_cells_are_coded_as_pandas_codes_them(cells):
    codes, distinct = pd.factorize(np.array(cells, object))
    ours = coded(cells)
    assert (ours[0].tolist(), ours[1]) == (codes.tolist(), distinct.tolist())
