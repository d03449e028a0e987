"""Values from R, from SAS and from a separate dense implementation."""

import numpy as np
import pandas as pd
import pytest
from helpers import LITTERS, RESPIRATORY, ROOT, data, data_path, first, read_table

import trialrisk
from trialrisk.plan.analyses import analyses_of
from trialrisk.plan.load import load
from trialrisk.plan.model import Plan
from trialrisk.results.api.published import recompute
from trialrisk.results.inference.fitting import Fit

REFERENCE = ROOT / "tests/reference"
EXPECTED = list(pd.read_csv(REFERENCE / "expected.csv").itertuples())
PEERS = list(pd.read_csv(REFERENCE / "peers.csv").itertuples())
PEER_KEYS = {
    "respiratory": RESPIRATORY | {"adjust": ["baseline", "age"]},
    "toenail": {
        "outcome": "outcome",
        "event": "moderate or severe",
        "exposure": "treatment",
        "reference": "itraconazole",
        "cluster": "patientID",
        "adjust": ["time"],
    },
    "awards": {
        "outcome": "Bagrut_status",
        "exposure": "treated",
        "reference": 0,
        "cluster": "school_id",
        "adjust": ["sex", "immigrant"],
    },
    "indomethacin": {
        "outcome": "outcome",
        "event": "1_yes",
        "exposure": "rx",
        "reference": "0_placebo",
        "adjust": ["risk", "age"],
    },
}


@pytest.mark.parametrize("expected", EXPECTED, ids=lambda row: f"{row.study}-{row.analysis}")
def test_expected_values(expected):
    study = load(Plan, REFERENCE / "plan.yaml").studies[expected.study]
    table = read_table(data_path(study.data), **study.data_file().model_dump(exclude={"data"}))
    row = Fit(table, analyses_of(study)[expected.analysis]).infer().rows[0]
    assert (row.status == "not_estimable") == (expected.outcome == "not_estimable")
    if expected.outcome == "not_estimable":
        assert f"{expected.method}-bounded" in row.message
    else:
        assert not np.isnan(expected.coefficient)
    for name in ("coefficient", "std_error", "df"):
        if not np.isnan(getattr(expected, name)):
            assert getattr(row, name) == pytest.approx(getattr(expected, name), rel=1e-6)


@pytest.mark.parametrize("peer", PEERS, ids=lambda row: f"{row.data}-{row.family}-{row.correlation}")
def test_values_from_r(peer):
    method = {
        "poisson-log": "modified-poisson",
        "binomial-log": "log-binomial",
        "binomial-logit": "logistic",
    }[peer.family]
    variance = {"HC2": "small-sample", "HC3": "mancl-derouen"}.get(peer.source[-3:], "robust")
    row = first(
        data(peer.data),
        method=method,
        correlation=peer.correlation,
        variance=variance,
        **PEER_KEYS[peer.data],
    )
    assert [row.coefficient, row.std_error] == pytest.approx([peer.coefficient, peer.std_error], rel=1e-6)


def test_sas_margins():
    keys = {"outcome": "aval", "exposure": "trtp", "reference": 0, "adjust": "bl_cov", "variance": "model"}
    table = trialrisk.fit(data("trial01"), method="standardized", **keys).table
    row = table[table.measure == "risk_difference"].iloc[0]
    assert [row.estimate, row.std_error, row.n] == pytest.approx([-0.068364, 0.060716, 267], abs=6e-7)


def test_sas_proc_gee_by_visit():
    result = trialrisk.fit(
        data("respiratory"), method="logistic", by="visit", variance="robust", **RESPIRATORY
    )
    contrasts = np.eye(4)
    contrasts[1:, 0] = -1
    assert contrasts @ result.table.coefficient[:4] == pytest.approx(
        [0.8128, 0.5165, 0.3186, -0.1140], abs=5e-5
    )
    errors = np.sqrt(np.diag(contrasts @ result.covariance.to_numpy()[:4, :4] @ contrasts.T))
    assert errors == pytest.approx([0.3950, 0.4104, 0.4284, 0.3948], abs=5e-5)


def test_sas_proc_gee_from_the_workbook():
    keys = {
        "outcome": "outcome",
        "exposure": "trtp",
        "reference": "P",
        "cluster": "usubjid",
        "time": "avisitn",
    }
    table = read_table(data_path("resp_gee.xlsx"), **keys)
    row = (
        Fit(table, trialrisk.plan.model.Analysis(method="logistic", by="avisitn", variance="robust"))
        .infer()
        .rows[0]
    )
    assert [row.coefficient, row.std_error] == pytest.approx([0.8128, 0.3950], abs=5e-5)


def test_the_papers_applications():
    found = recompute()
    assert np.array(found.smoking)[:, 0] == pytest.approx(np.log([8 / 99, 17 / 8, 19 / 8, 13 / 8]))
    assert np.array(found.smoking)[:, 1] == pytest.approx([0.339, 0.354, 0.354, 0.380], abs=5e-4)
    for name, estimate, error in (
        ("consanguinity", 0.0663, 0.138),
        ("litters", 0.3944, 0.2717),
        ("split_mouth", 0.0719, 0.0392),
    ):
        assert getattr(found, name).estimate == pytest.approx(estimate, abs=5e-5)
        assert getattr(found, name).std_error == pytest.approx(error, rel=4e-3)
    assert found.litters.icc == pytest.approx([0.029, 0.339], abs=5e-4)
    assert [getattr(found.family, sex).variance for sex in ("males", "females")] == pytest.approx(
        [0.0261, 0.0260], abs=5e-5
    )


def test_default_attributable_risk_limits_are_the_risk_ratios_mapped():
    ratio = first(data("litters"), **LITTERS)
    risk = first(data("litters"), method="attributable-risk", **LITTERS)
    share = 147 / 305
    quantile = np.log(ratio.conf_high / ratio.estimate) / ratio.std_error
    assert risk.df == pytest.approx(ratio.df)
    for limit, sign in ((risk.conf_low, -1), (risk.conf_high, 1)):
        excess = share * (ratio.estimate * np.exp(sign * quantile * ratio.std_error) - 1)
        assert limit == pytest.approx(excess / (1 + excess))
    assert risk.p_value == pytest.approx(ratio.p_value)


@pytest.mark.parametrize(
    "keys",
    [{"exposed": (5, 4)}, {"exposed": 3}, {"icc": 2}, {"cluster_size": 0}, {"icc": "x"}, {"between_icc": 3}],
)
def test_calculator_refuses_impossible_input(keys):
    with pytest.raises(trialrisk.InputError, match=next(iter(keys))):
        trialrisk.attributable_risk(**{"exposed": (5, 40), "unexposed": (4, 40), "cluster_size": 2} | keys)
