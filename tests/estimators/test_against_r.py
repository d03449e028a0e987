from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import ARMS, first, read_table, run_r, simulated

import trialrisk
from trialrisk.plan.model import Analysis
from trialrisk.results.inference.sensitivity import Sensitivity

DESIGNS = 360


def random_design(seed):
    random = np.random.default_rng(seed)
    correlation = ("independence", "exchangeable", "ar1", "unstructured")[seed % 4]
    visits = random.integers(3, 6) if correlation in ("ar1", "unstructured") else random.integers(3, 14)
    frame = simulated(
        seed, random.integers(15, 70), visits, arms=random.integers(2, 4), split=seed % 5 == 0, gaps=0
    )
    # Each cluster has its own rate of gaps, which gives unequal sizes and singletons.
    frame = frame[random.random(len(frame)) < random.uniform(0.25, 1.2, frame.id.max() + 1)[frame.id]]
    return frame.assign(
        design=seed,
        correlation=correlation,
        method=("modified-poisson", "logistic", "log-binomial")[seed % 3],
    )


def test_agreement_with_geepack_on_random_designs(tmp_path):
    designs = [random_design(seed) for seed in range(DESIGNS)]
    pd.concat(designs).to_csv(tmp_path / "designs.csv", index=False)
    run_r("agreement.R", "geepack", tmp_path)
    peers, tally = pd.read_csv(tmp_path / "peers.csv").set_index("design"), Counter()
    drawn, agreed = Counter(), Counter()
    for seed, frame in enumerate(designs):
        keys = {
            "method": frame.method.iloc[0],
            "correlation": frame.correlation.iloc[0],
            "variance": "robust",
        }
        row = first(frame, cluster="id", time="visit", adjust=["x", "site"], **keys, **ARMS)
        ours = "no estimate" if row.status == "not_estimable" else row.status
        drawn[keys["method"], keys["correlation"]] += 1
        if seed not in peers.index:
            tally[f"geepack stops with an error; here: {ours}"] += 1
        elif peers.error[seed]:
            tally[f"geepack does not converge; here: {ours}"] += 1
        elif keys["method"] == "log-binomial" and peers.highest_risk[seed] >= 1:
            tally[f"geepack fits a risk above 1; here: {ours}"] += 1
        elif row.status == "not_estimable" and not (
            "no events" in row.message or "only events" in row.message
        ):
            pytest.fail(f"geepack fits design {seed}, and here: {row.message}")
        elif "held at" in row.message:
            tally["the correlation is out of range, and we hold it"] += 1
        elif "no events" in row.message or "only events" in row.message:
            tally["a level has no finite estimate"] += 1
        else:
            theirs = peers.loc[seed, ["coefficient", "std_error"]].tolist()
            assert [row.coefficient, row.std_error] == pytest.approx(theirs, rel=1e-6, abs=1e-8), (
                seed,
                row.message,
            )
            tally["agree to 1e-6"] += 1
            agreed[keys["method"], keys["correlation"]] += 1
    print(dict(tally))
    assert tally["agree to 1e-6"] > 0.85 * DESIGNS, tally
    assert all(agreed[pair] > drawn[pair] / 2 for pair in drawn), agreed


@pytest.mark.parametrize(("clusters", "split"), [(24, False), (24, True), (10, True)])
def test_information_criteria_and_the_joint_test(tmp_path, clusters, split):
    frame = simulated(1, clusters, visits=12, arms=3, split=split, gaps=0.3)
    frame.to_csv(tmp_path / "trial.csv", index=False)
    run_r("criteria.R", "clubSandwich", tmp_path)
    keys, ours = ARMS | {"cluster": "id"}, []
    for method in ("modified-poisson", "logistic"):
        found = Sensitivity(read_table(tmp_path / "trial.csv", **keys), Analysis(method=method, adjust="x"))
        criteria = found.record().criteria.values["exchangeable"]
        ours += [criteria.qic, criteria.cic]
    test = trialrisk.fit(frame, adjust="x", **keys).table.iloc[-1]
    assert [*ours, test.estimate, test.p_value] == pytest.approx(
        np.loadtxt(tmp_path / "values.txt"), rel=1e-6
    )
