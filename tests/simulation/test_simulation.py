"""Each generator has the means and correlations it claims, and a summary depends on its replicates alone."""

from math import log

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, command, compiled, first_always, long, run_steps
from scipy import stats

from trialrisk import InputError
from trialrisk.pipeline.simulating import find_simulation, simulation_work
from trialrisk.plan.scenario import BUNDLED, Scenario
from trialrisk.simulation import generators, papers, periods, trials
from trialrisk.simulation.study import draw, run_chunk, table_of

TRIAL = {"design": "parallel", "clusters": 60_000, "cluster_size": 4, "size_cv": 0, "icc": 0.2, "risk": 0.4}
TRIAL |= {"risk_ratio": 0.5, "dropout": 0, "dropout_odds_ratio": 1}


def pooled(study, scenario, replicates, *columns):
    tables = (draw(study, scenario, index)[0] for index in range(replicates))
    return pd.concat(pd.DataFrame({name: table[name].values for name in columns}) for table in tables)


def correlations(values, size):
    return np.corrcoef(np.reshape(values, (-1, size)).T)


def test_lin_has_a_gaussian_copula():
    data = pooled(papers.lin, papers.lin.scenarios[0], 200, "y", "arm")
    for arm, rows in data.groupby("arm"):
        risk, y = np.exp(arm - 2), rows.y.to_numpy().reshape(-1, 3)
        both = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([stats.norm.ppf(risk)] * 2)
        assert y.mean(axis=0) == pytest.approx(risk, abs=0.007)
        assert (y * np.roll(y, 1, axis=1)).mean(axis=0) == pytest.approx(both, abs=0.006)


@pytest.mark.parametrize("scenario", [one for one in papers.cefalu.scenarios if one["risk_ratio"] in (1, 2)])
def test_cefalu_correlates_the_binary_outcomes(scenario):
    data = pooled(papers.cefalu, scenario, 60, "y", "arm", "x")
    binary, ratio = scenario["covariate"] == "binary", float(scenario["risk_ratio"])
    risk = 0.37 * ratio ** (data.arm if binary else data.x)
    if not binary and ratio == 2:  # the latent correlation is fixed, so the outcomes' varies with the risks
        assert 0.999 < risk.max() < 1 and data.x.min() < -4
        assert (data.y - risk).groupby(risk > 0.37).mean().tolist() == pytest.approx([0, 0], abs=0.006)
        return
    residual = (data.y - risk) / np.sqrt(risk * (1 - risk))
    assert residual.groupby(data.arm).mean().tolist() == pytest.approx([0, 0], abs=0.015)
    across = 0.1 if scenario["structure"] == "household" else 0.3
    expected = [[1, 0.3, across, across, across], [across, across, 0.3, 0.3, 1]]
    assert correlations(residual, 5)[[0, 4]] == pytest.approx(np.array(expected), abs=0.015)


def test_tchetgen_has_the_papers_marginal_risk():
    data = pooled(papers.tchetgen, papers.tchetgen.scenarios[0], 200, "y", "arm", "x2", "x3", "x4")
    risk = np.exp(-1.4 + data[["arm", "x2", "x3", "x4"]] @ [0.3, -0.2, -0.2, 0.3])
    assert (data.y / risk).groupby(data.arm).mean().tolist() == pytest.approx([1, 1], abs=0.02)
    assert data.y.mean() == pytest.approx(0.278, abs=0.01)


def test_shoukri_has_its_attributable_risks():
    scenario = {"icc": 0.2, "p1": 0.6, "p2": 0.7, "clusters": 50_000, "size": 2, "difference": 0.25}
    data = pooled(papers.shoukri, scenario, 1, "y", "arm", "condition")
    risks = data.groupby(["arm", "condition"]).y.mean()
    assert risks[1].tolist() == pytest.approx([0.6, 0.7], abs=0.007)
    assert (1 - risks[0] / data.groupby("condition").y.mean()).tolist() == pytest.approx(
        [0.05, 0.3], abs=0.007
    )
    assert correlations(data.y[data.arm == 1], 4)[0, 1:] == pytest.approx(0.2, abs=0.015)


@pytest.mark.parametrize("slope", [0, -0.4])
def test_trials_have_their_risks_and_icc(slope):
    data = pd.DataFrame(trials.trial(TRIAL | {"slope": slope}, np.random.default_rng(0)))
    for arm, rows in data.groupby("arm"):
        assert rows.y.mean() == pytest.approx(0.4 * 0.5**arm, abs=0.006)
        assert correlations(rows.y, 4)[0, 1:] == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(("covariate", "slope"), [("factor", -0.4), ("skewed", -0.8), ("uniform", -1)])
def test_covariates_and_allocations_keep_the_risks(covariate, slope):
    keys = {"covariate": covariate, "slope": slope, "allocation": "1:2:1", "icc": 0.05, "risk_ratio": 0.25}
    data = pd.DataFrame(trials.trial(TRIAL | keys, np.random.default_rng(0)))
    assert data.arm.value_counts(normalize=True).sort_index().tolist() == [0.25, 0.5, 0.25]
    assert data.groupby("arm").y.mean().tolist() == pytest.approx([0.4, 0.1, 0.2], abs=0.007)


def test_split_clusters_sizes_and_dropout():
    random = np.random.default_rng(0)
    split = pd.DataFrame(trials.trial(TRIAL | {"design": "split"}, random))
    assert split.groupby("arm").y.mean().tolist() == pytest.approx([0.4, 0.2], abs=0.006)
    assert (split.groupby("cluster").arm.mean() == 0.5).all()
    sizes = generators.cluster_sizes(random, 100_000, 20, 0.8)
    assert (sizes.mean(), sizes.std() / 20) == pytest.approx((20, 0.8), rel=0.015)
    keys = {"design": "longitudinal", "dropout": 0.2, "dropout_odds_ratio": 4}
    y = trials.trial(TRIAL | keys, random)["y"].reshape(-1, 4)
    assert [np.isnan(y[y[:, 1] == last, 2]).mean() for last in (0, 1)] == pytest.approx([0.2, 0.5], abs=0.015)


def simulate(name, folder, replicates, leave_out=()):
    work = simulation_work(find_simulation(str(name)), folder, replicates, None, False, "test")
    return run_steps(work, leave_out) / "reports/simulations" / work.simulation


@pytest.mark.parametrize("name", first_always(ROOT / "config/scenarios/villages.yaml", *BUNDLED), ids=str)
def test_each_study_renders(tmp_path, name):
    report = simulate(name, tmp_path, 2, ["tables"])
    summary = pd.read_csv(report / "summary.csv")
    assert (
        set(summary.data) == {"simulated"} and set(summary.replicates) == {2} and summary.failed.mean() < 0.5
    )
    assert (summary.groupby("quantity").failed.min() < 2).all()
    assert "Simulated data" in (report / "report.html").read_text()
    compiled(report)


def test_lin_agrees_with_the_closed_form(tmp_path):
    risks = np.exp([-2, -1])
    both = [stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([z, z]) for z in stats.norm.ppf(risks)]
    variances = (risks * (1 - risks) + 2 * (both - risks**2)) / risks**2 / 750
    errors = np.sqrt(np.cumsum(variances))
    assert errors == pytest.approx([0.114, 0.130], abs=5e-4)  # as the report states them
    summary = pd.read_csv(simulate("lin", tmp_path, 300, ["tables"]) / "summary.csv")
    assert summary.mean_se.to_numpy() == pytest.approx(errors, rel=0.02)


@long
def test_chunks_are_reused_and_leave_no_trace(tmp_path):
    words = ("simulate", "lin", "--no-pdf", "--out", tmp_path / "chunked", "--cores", "2")
    command(*words, "--replicates", "10", "--chunk-size", "7")
    said = command(*words, "--replicates", "25")
    assert [line.split("/")[-1] for line in said.splitlines() if "chunk/" in line] == ["10-25"]
    whole = simulate("lin", tmp_path / "whole", 25, ["tables"]) / "summary.csv"
    assert (tmp_path / "chunked/reports/simulations/lin/summary.csv").read_bytes() == whole.read_bytes()


def test_the_dag_stays_small(tmp_path):
    assert len(simulation_work(find_simulation("coverage"), tmp_path, 10**7, 1, False, "test").jobs) < 110


def scenario_file(folder, **keys):
    (folder / "planned.yaml").write_text(yaml.safe_dump(keys))
    return folder / "planned.yaml"


@long
def test_power_agrees_with_the_design_effect_formula(tmp_path):
    keys = {"clusters": [30, 60, 90], "cluster_size": 20, "icc": 0.05, "risk": 0.4, "risk_ratio": 0.75}
    report = simulate(scenario_file(tmp_path, **keys), tmp_path, 600)
    variance = 2 * (0.6 / 0.4 + 0.7 / 0.3) * (1 + 19 * 0.05) / 20
    clusters = np.array(keys["clusters"])
    shift = -log(0.75) / np.sqrt(variance / clusters)
    expected = stats.nct.sf(stats.t.ppf(0.975, clusters - 2), clusters - 2, shift)
    assert pd.read_csv(report / "summary.csv").power.to_numpy() == pytest.approx(expected, abs=0.06)
    needed = int(pd.read_csv(report / "tables/needed.csv").Interpolated[0].split()[-1])
    assert needed == pytest.approx(variance * (2.8 / log(0.75)) ** 2 + 2, rel=0.12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"risk_ratio": 3}, "below 1"),
        ({"clustres": 4}, "Did you mean 'clusters'"),
        ({"methods": ["weighted-gee"]}, "needs visits"),
    ],
)
def test_a_faulty_scenario(tmp_path, change, message):
    keys = {"clusters": 10, "cluster_size": 20, "icc": 0.05, "risk": 0.4, "risk_ratio": 0.75}
    with pytest.raises(InputError, match=message):
        find_simulation(str(scenario_file(tmp_path, **keys | change)))


WEDGE = {
    "design": "stepped-wedge",
    "clusters": 40,
    "periods": 5,
    "cluster_size": 20,
    "icc": 0.05,
    "risk": 0.3,
}


def test_a_cohort_has_its_three_correlations():
    plan = Scenario(
        **WEDGE
        | {"clusters": 4000, "risk_ratio": 1, "cac": 0.5, "cohort": "closed", "iac": 0.4, "strata": 500}
    )
    data = periods.trial(trials.planned(plan).scenarios[0], np.random.default_rng(1))
    y = (data["y"].reshape(4000, 20, 5) - 0.3) / 0.21**0.5
    found = [
        (y[:, 1:] * y[:, :-1]).mean(),
        (y[:, 1:, 1:] * y[:, :-1, :-1]).mean(),
        (y[..., 1:] * y[..., :-1]).mean(),
    ]
    assert 0.3 < found[2] < 0.025 + 0.4 * 0.95 and abs(y.mean()) < 0.02  # two risks of one person differ too
    assert found[:2] == pytest.approx([0.05, 0.025], abs=0.005)


def test_power_agrees_with_hussey_and_hughes():
    study = trials.planned(Scenario(**WEDGE, risk_ratio=0.83, methods={"a": {"correlation": "exchangeable"}}))
    power = run_chunk(study, 0, 400)[:, 0, 4].mean()
    X, risk = np.tile(periods.sequences("stepped-wedge", 5), (10, 1)), 0.3 * (1 + 0.83) / 2
    (k, T), sigma, tau = X.shape, risk * (1 - risk) * 0.95 / 20, risk * (1 - risk) * 0.05
    U, W, V = X.sum(), (X.sum(axis=0) ** 2).sum(), (X.sum(axis=1) ** 2).sum()
    variance = (
        k * sigma * (sigma + T * tau) / ((k * U - W) * sigma + (U * U + k * T * U - T * W - k * V) * tau)
    )
    assert power == pytest.approx(stats.norm.cdf(0.3 * 0.17 / variance**0.5 - 1.96), abs=0.06)


def test_a_last_visit_that_few_reach_does_not_stop_a_simulation():
    y = np.tile([1.0, 0, 0, 1, 0, 1, 1, 0, 0], 20).reshape(60, 3)
    y[1:, 2] = np.nan
    person, visit = np.indices(y.shape)
    table = table_of({"y": y, "arm": person % 2, "cluster": person, "time": visit})
    assert not table.roles.rare_visit and table["time"].levels == ["0", "1", "2"]
