"""Methods on the inputs where a plausible formula is wrong, each against an independent calculation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import ARMS, first, long, simulated
from scipy import special, stats
from test_variance import assert_rows, stacked_errors

import trialrisk
from trialrisk.simulation import study, trials

CLUSTERED = ARMS | {"cluster": "id"}
VISITS = CLUSTERED | {"time": "visit", "method": "weighted-gee"}


def test_the_centred_update_is_a_newton_step():
    frame = simulated(1, 80).assign(x=lambda rows: rows.x + 2000)
    beta = trialrisk.fit(frame, method="case-only", adjust="x", **ARMS).table.coefficient.to_numpy()
    X, y = frame[["arm", "x"]].to_numpy(), frame.y.to_numpy()

    def score(beta):
        return y @ (X - special.softmax(X @ beta) @ X)

    slopes = np.array([(score(beta + step) - score(beta - step)) / 2e-4 for step in np.eye(2) * 1e-4])
    stepped = trialrisk.fit(frame, method="breslow-lee", adjust="x", **ARMS).table.coefficient.to_numpy()
    assert stepped == pytest.approx(beta - np.linalg.solve(slopes, score(beta)), rel=1e-5)


@pytest.mark.parametrize("events", [(70, 5), (5, 70), (30, 30), (30, 44)])
def test_population_limits_are_the_extremes_over_ratio_and_prevalence(events):
    counts = pd.DataFrame({"arm": [0, 1], "y": events, "n": [150, 150]})
    row = first(counts, trials="n", method="attributable-risk", sampling="population", **ARMS)
    ratio = first(counts, trials="n", **ARMS)
    quantile, angle = stats.t.ppf(0.975, ratio.df), np.linspace(0, 2 * np.pi, 20_001)
    share = special.expit(quantile * np.sqrt(4 / 300) * np.sin(angle))
    excess = share * (ratio.estimate * np.exp(quantile * ratio.std_error * np.cos(angle)) - 1)
    limits = excess.min() / (1 + excess.min()), excess.max() / (1 + excess.max())
    assert [row.conf_low, row.conf_high, row.p_value] == pytest.approx([*limits, ratio.p_value], rel=1e-5)


@pytest.mark.parametrize("sampling", ["fixed", "population"])
@pytest.mark.parametrize("arms", [2, 3])
def test_an_adjusted_attributable_risk_has_the_p_value_of_the_standardised_ratio(sampling, arms):
    frame, keys = simulated(2, 30, visits=10, arms=arms), CLUSTERED | {"adjust": ["x", "site"]}
    risk = trialrisk.fit(frame, method="attributable-risk", sampling=sampling, **keys).table
    ratio = trialrisk.fit(frame, method="standardized", **keys).table[: arms - 1]
    assert risk.p_value.tolist() == pytest.approx(ratio.p_value.tolist())


def test_a_protective_attributable_risk_covers():
    random, covered = np.random.default_rng(0), []
    for _ in range(600):
        n = random.multinomial(300, [0.5, 0.5])
        counts = pd.DataFrame({"arm": [0, 1], "y": random.binomial(n, [0.4, 0.04]), "n": n})
        row = first(counts, trials="n", method="attributable-risk", sampling="population", **ARMS)
        covered.append(row.conf_low <= 1 - 0.4 / 0.22 <= row.conf_high)
    assert 0.93 < np.mean(covered) < 0.98


def with_absentees(seed, participants=400):
    random = np.random.default_rng(seed + 100)
    frame = simulated(seed, participants, visits=3, gaps=0)
    frame["x"] = frame.groupby("id").x.transform("first")
    stays = random.random(len(frame)) < special.expit(1.5 + frame.x)
    return frame.assign(y=frame.y.where(stays.groupby(frame.id).cummin()))


def test_the_first_visit_has_its_own_model():
    frame = with_absentees(3)
    seen, y = frame.y.notna().to_numpy().reshape(-1, 3), frame.y.fillna(0).to_numpy().reshape(-1, 3)
    arm, x = (frame[name].to_numpy().reshape(-1, 3) for name in ("arm", "x"))
    X, first_terms = np.stack([arm, arm**0], axis=2), np.column_stack([x[:, 0] ** 0, x[:, 0]])
    later_terms = np.stack([x[:, 1:] ** 0, x[:, 1:], y[:, :-1]], axis=2)

    def equations(theta):
        come, stay = special.expit(first_terms @ theta[2:4]), special.expit(later_terms @ theta[4:])
        weight = seen / np.column_stack([come, stay]).cumprod(axis=1)
        return np.column_stack(
            [
                np.einsum("itp,it->ip", X, weight * (y - np.exp(X @ theta[:2]))),
                first_terms * (seen[:, 0] - come)[:, None],
                np.einsum("itp,it->ip", later_terms, seen[:, :-1] * (seen[:, 1:] - stay)),
            ]
        )

    theta, errors = stacked_errors(equations, [0, -1, 1, 0, 1, 0, 0], np.arange(len(y)))
    keys = VISITS | {"dropout": ["x", "previous_outcome"], "variance": "robust"}
    assert_rows(trialrisk.fit(frame, **keys).table, theta[:2], errors[:2])
    # Someone who never came may have just one row, with no visit in it.
    never = frame.groupby("id").y.transform("count") == 0
    listed = pd.concat([frame.dropna(), frame[never & (frame.visit == 0)].assign(visit=np.nan)])
    assert_rows(trialrisk.fit(listed, **keys).table, theta[:2], errors[:2])


def test_a_term_that_absentees_lack_is_named():
    frame = with_absentees(4)
    frame["x"] = frame.x.where(frame.groupby("id").y.transform("count") > 0)
    assert "first visit leaves out 'x'" in first(frame, dropout=["x"], **VISITS).message


def test_the_bootstrap_resamples_absentees_too():
    frame, keys = with_absentees(5, 200), VISITS | {"dropout": ["x"]}
    assert first(frame, variance="bootstrap", replicates=200, **keys).std_error == pytest.approx(
        first(frame, variance="robust", **keys).std_error, rel=0.15
    )


def cells(*rows):
    return pd.DataFrame(rows, columns=["arm", "grade", "y", "n"])


@pytest.mark.filterwarnings("ignore")
def test_separated_predictions_are_the_limit_of_the_fit():
    # Arm 2 has only events. Grade c has none in the other arms, so the fit must push arm 2 up the faster.
    counts = cells(
        (0, "a", 10, 40), (0, "b", 5, 30), (0, "c", 0, 20), (1, "a", 20, 40), (1, "b", 12, 30),
        (1, "c", 0, 20), (2, "a", 30, 30), (2, "c", 25, 25),
    )  # fmt: skip
    people = counts.loc[counts.index.repeat(counts.n)]
    people = people.assign(y=(people.groupby(level=0).cumcount() < people.y) * 1).reset_index(drop=True)
    fitted = smf.logit("y ~ C(arm) + grade", people).fit(disp=False, maxiter=22)
    risks = [fitted.predict(people.assign(arm=arm)).mean() for arm in (0, 1)]
    keys = ARMS | {"trials": "n", "adjust": "grade"}
    table = trialrisk.fit(counts, method="standardized", **keys).table
    assert table.estimate[0] == pytest.approx(risks[1] / risks[0], rel=1e-6)
    assert table.query("measure == 'risk'").estimate[:2].tolist() == pytest.approx(risks, rel=1e-6)


def test_a_prediction_with_no_limit_is_withheld():
    # Grade c is seen only in the arm that has only events: nothing says what its risk would be elsewhere.
    counts = cells((0, "a", 10, 40), (1, "a", 20, 40), (2, "a", 30, 30), (2, "c", 25, 25))
    keys = ARMS | {"trials": "n", "adjust": "grade"}
    row = first(counts, method="standardized", **keys)
    assert row.status == "not_estimable" and "does not determine" in row.message
    assert first(counts, method="attributable-risk", **keys).estimate == pytest.approx(1 - 0.25 / 0.375)


@pytest.mark.parametrize("sampling", ["fixed", "population"])
def test_the_attributable_risks_bootstrap_follows_the_sampling(sampling):
    random = np.random.default_rng(6)
    exposed = random.binomial(30, random.beta(1, 1, 80))
    counts = pd.DataFrame(
        {"id": np.tile(range(80), 2), "arm": np.repeat([0, 1], 80), "n": [*30 - exposed, *exposed]}
    )
    counts["y"] = random.binomial(counts.n, np.where(counts.arm, 0.1, 0.5))
    keys = CLUSTERED | {"trials": "n", "method": "attributable-risk", "sampling": sampling}
    assert first(counts, variance="bootstrap", replicates=300, **keys).std_error == pytest.approx(
        first(counts, variance="robust", **keys).std_error, rel=0.12
    )


def test_the_published_attributable_risk_says_where_it_does_not_apply():
    keys = CLUSTERED | {"method": "attributable-risk", "variance": "published"}
    three = trialrisk.fit(simulated(7, 90, visits=8, arms=3), **keys)
    assert "share a reference group" in three.table.message[0] and np.isnan(three.covariance.iloc[0, 1])
    frame = simulated(8, 90, visits=12)
    inside = trialrisk.fit(frame, by="site", **keys).table
    assert inside.status.tolist() == ["ok"] * 3 + ["warning"] and "keep its level" in inside.message[3]
    between = trialrisk.fit(frame.assign(site=frame.id // 45), by="site", **keys).table
    assert set(between.status) == {"ok"}


@pytest.mark.parametrize("variance", ["robust", "model", "published"])
def test_normal_limits_are_doubted_with_matched_pairs_as_a_factor(variance):
    frame = simulated(9, 30, visits=25).assign(pair=lambda rows: rows.id // 2)
    keys = CLUSTERED | {"correlation": "exchangeable"}
    assert "too narrow" in first(frame, adjust="C(pair)", variance=variance, **keys).message
    assert first(frame, variance=variance, **keys).status == "ok"
    assert first(frame, adjust="C(pair)", **keys).status == "ok"


def test_the_model_variance_says_that_it_ignores_clusters():
    assert "ignores the clusters" in first(simulated(9), variance="model", **CLUSTERED).message


def test_few_clusters_with_events_limit_the_degrees_of_freedom():
    events = [9, 7, 1, *[0] * 7, 8, 5, 2, 1, *[0] * 6]
    counts = pd.DataFrame({"id": range(20), "arm": np.repeat([0, 1], 10), "y": events, "n": 20})
    holding = np.array([17**2 / 131, 16**2 / 94])
    variances = 1 / holding - 1 / 10
    assert first(counts, trials="n", **CLUSTERED).df == pytest.approx(
        variances.sum() ** 2 / (variances**2 / holding).sum()
    )
    one_arm = counts.assign(y=[*events[:10], *[4] * 10])
    assert first(one_arm, trials="n", **CLUSTERED).df == pytest.approx(holding[0])
    assert (
        "Few clusters hold the events in arm[0]"
        in first(one_arm, trials="n", variance="mancl-derouen", **CLUSTERED).message
    )
    assert first(counts.assign(y=counts.y + 4), trials="n", **CLUSTERED).df == pytest.approx(18, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        (
            {"design": "parallel", "clusters": 20, "cluster_size": 20, "icc": 0.3, "risk": 0.1},
            "modified-poisson",
        ),
        (
            {"design": "independent", "clusters": 400, "cluster_size": 1, "icc": 0, "risk": 0.15},
            "doubly-robust",
        ),
    ],
)
@long
def test_coverage_with_rare_events_and_with_many_terms(keys, method):
    scenario = keys | {"size_cv": 0, "risk_ratio": 0.8, "dropout": 0, "covariate": "factor"}
    chosen = {method: study.analysis(method, adjust=("C(x)",) * (method == "doubly-robust"))}
    one = study.SimulationStudy(
        [scenario], lambda settings, random: trials.draw_trial(settings, random, chosen)
    )
    covered = study.run_chunk(one, 0, 1200)[:, 0, 3]
    assert np.isnan(covered).mean() < 0.05 and 0.935 < np.nanmean(covered) < 0.975


def test_an_arm_with_only_events_is_standardised_at_its_limit():
    counts = cells((0, "a", 8, 25), (0, "b", 12, 25), (1, "a", 25, 25), (1, "b", 25, 25))
    table = trialrisk.fit(counts, method="standardized", adjust="grade", trials="n", **ARMS).table
    assert table.estimate[:2].tolist() == pytest.approx([2.5, 0.6]) and "at its limit" in table.message[0]


@pytest.mark.parametrize("terms", [["x*site"], ["x", "x^2"], ["x*site", "x^2"]])
def test_a_far_origin_inside_a_product(terms):
    frame = simulated(10, 100).assign(x=lambda rows: (10 * rows.x).round())
    near, far = (first(frame.assign(x=frame.x + origin), adjust=terms, **ARMS) for origin in (0, 20240115))
    assert [far.coefficient, far.std_error] == pytest.approx([near.coefficient, near.std_error])


def test_absentees_need_only_the_terms_of_their_own_model():
    frame, keys = (
        with_absentees(6).assign(w=lambda rows: np.sin(rows.id)),
        VISITS | {"dropout": ["x"], "adjust": ["w"]},
    )
    lacking = (frame.groupby("id").y.transform("count") == 0) & (frame.id % 3 == 0)
    assert first(frame.assign(w=frame.w.mask(lacking)), **keys).coefficient == pytest.approx(
        first(frame, **keys).coefficient
    )
