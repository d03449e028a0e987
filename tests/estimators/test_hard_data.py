"""Data on which a number would be wrong: it must be flagged, or withheld with its reason."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from battery import is_allowed, needed_by
from helpers import ARMS, INDOMETHACIN, RESPIRATORY, data, first, long, simulated
from scipy import optimize, stats

import trialrisk
from trialrisk.estimators.engine import scoring
from trialrisk.plan.methods import METHODS

NEED_MORE = ("mixed", "complier", "kaplan-meier")  # than these trials have; their own files try hard data
ONE_VISIT = [name for name in METHODS if name not in ("weighted-gee", "one-step", *NEED_MORE)]
SANDWICHED = [name for name in ONE_VISIT if not METHODS[name].own_variance and name != "linear"]
NUMBERS = ["estimate", "conf_low", "conf_high", "coefficient", "std_error", "p_value"]


def two_arms(events, n=50):
    return pd.DataFrame(
        {"arm": np.repeat(range(len(events)), n), "y": [row < count for count in events for row in range(n)]}
    )


def assert_withheld(row, reason):
    assert row.status == "not_estimable" and reason in row.message and row[NUMBERS].isna().all()


@pytest.mark.parametrize("method", [*SANDWICHED, "mantel-haenszel"])
@pytest.mark.parametrize("events", [(0, 10), (10, 0)])
def test_an_arm_with_no_events(method, events):
    row = first(two_arms(events), method=method, **ARMS)
    assert_withheld(row, f"no events in arm[{events.index(0)}]")
    assert (row.n, row.events) == (100, 10)


def test_the_tests_that_need_no_standard_error_take_an_arm_with_no_events():
    frame = two_arms((10, 0), n=11)
    exact = first(frame, method="permutation", **ARMS)
    assert exact.p_value == pytest.approx(stats.fisher_exact([[10, 1], [0, 11]]).pvalue)
    score = first(frame, method="score", **ARMS)
    pearson = stats.chi2_contingency([[10, 1], [0, 11]], correction=False).statistic
    assert score.p_value == pytest.approx(stats.chi2.sf(pearson * 21 / 22, 1))
    assert score.estimate == score.conf_low == 0 < score.conf_high < 1


@pytest.mark.parametrize("method", [*SANDWICHED, "mantel-haenszel"])
def test_one_empty_arm_of_three_leaves_the_other(method):
    table = trialrisk.fit(two_arms((10, 0, 20)), method=method, **ARMS).table
    assert_withheld(table.iloc[0], "no events")
    expected = {"logistic": 20 / 30 / (10 / 40), "attributable-risk": 1 / 3}.get(method, 2)
    assert table.estimate[1] == pytest.approx(expected)


@pytest.mark.parametrize("method", [*SANDWICHED, "cluster-level"])
def test_an_arm_with_one_cluster(method):
    frame = simulated(0, 9, visits=30).assign(arm=lambda rows: rows.id == 0)
    assert_withheld(
        first(frame, method=method, cluster="id", **ARMS | {"reference": False}), "only one cluster"
    )


@pytest.mark.parametrize("method", SANDWICHED)
@pytest.mark.parametrize("site", ["4_Case", "0_first"])
def test_a_covariate_level_with_no_event(method, site):
    frame = data("indomethacin").replace({"4_Case": site})
    table = trialrisk.fit(frame, method=method, adjust="site", variance="robust", **INDOMETHACIN).table
    assert table.status[0] == "warning" and "no events" in table.message[0] and table.n[0] == 602
    without = first(
        frame[frame.site != site], method=method, adjust="site", variance="robust", **INDOMETHACIN
    )
    assert table.coefficient[0] == pytest.approx(without.coefficient, abs=1e-7)
    lost = table[table.term.str.startswith("site[4" if site == "4_Case" else "site[")]
    assert set(lost.status) == (
        set() if METHODS[method].marginal or method == "doubly-robust" else {"not_estimable"}
    )


def test_a_level_with_no_event_is_the_limit_of_the_full_fit():
    frame = data("indomethacin").assign(y=lambda rows: (rows.outcome == "1_yes") * 1)
    full = smf.logit("y ~ rx + site", frame).fit(disp=False, maxiter=25, warn_convergence=False)
    risk = full.predict(frame.assign(rx="0_placebo")).mean()
    table = trialrisk.fit(frame, method="standardized", adjust="site", **INDOMETHACIN).table
    assert table.query("measure == 'risk'").estimate.iloc[0] == pytest.approx(risk, rel=1e-6)


@pytest.mark.parametrize("method", [name for name in ONE_VISIT if METHODS[name].takes("adjust")])
def test_constant_and_collinear_covariates(method):
    frame = simulated(1, 80).assign(
        one=0.1, twice=lambda rows: 2 * rows.x + 1, text="a", copy=lambda rows: 3 - rows.arm
    )
    keys = ARMS | {"method": method, "cluster": "id"}
    row = first(frame, adjust=["one", "x", "twice", "text"], **keys)
    assert row.status == "warning" and "one, twice, text" in row.message
    plain = first(frame, adjust="x", **keys)
    assert [row.estimate, row.p_value] == pytest.approx([plain.estimate, plain.p_value])
    assert_withheld(first(frame, adjust=["x", "copy"], **keys), "collinear with copy")


def test_a_factor_that_nests_the_arms():
    assert_withheld(first(simulated(2, 12, visits=30), cluster="id", adjust="id", **ARMS), "collinear")


def test_no_convergence(monkeypatch):
    monkeypatch.setattr(scoring, "MAX_ITERATIONS", 2)
    assert_withheld(
        first(simulated(3), cluster="id", correlation="exchangeable", adjust="x", **ARMS), "did not converge"
    )


def test_complete_separation():
    frame = simulated(4).assign(y=lambda rows: rows.x > 0)
    assert_withheld(first(frame, method="logistic", adjust="x", **ARMS), "separation")


def test_fitted_risks_above_one_are_counted():
    row = first(data("respiratory"), adjust=["baseline", "age"], **RESPIRATORY)
    frame = data("respiratory")
    above = (smf.poisson("outcome ~ treat + baseline + age", frame).fit(disp=False).predict() > 1).sum()
    assert row.status == "warning" and f"above 1 for {above} observations" in row.message


def test_log_binomial_on_the_boundary():
    frame = simulated(5, 100)
    frame["y"] = (frame.y > 0) | (frame.x > 0.3)
    row = first(frame, method="log-binomial", adjust="x", **ARMS)
    assert (
        row.status == "warning"
        and "boundary" in row.message
        and row[["std_error", "conf_low", "p_value"]].isna().all()
    )
    X, y = np.column_stack([frame.arm, frame.x, np.ones(len(frame))]), frame.y.to_numpy()
    best = optimize.minimize(
        lambda beta: -(X[y] @ beta).sum() - np.log(np.maximum(-np.expm1(X[~y] @ beta), 1e-300)).sum(),
        [0, 0, -0.5], method="SLSQP", constraints=optimize.LinearConstraint(X, ub=0), tol=1e-12,
    )  # fmt: skip
    assert row.coefficient == pytest.approx(best.x[0], abs=1e-5)


def test_a_correlation_below_its_range_is_held():
    sizes = [2] * 40 + [30, 30]
    frame = pd.DataFrame({"id": np.repeat(range(42), sizes)}).assign(
        arm=lambda rows: rows.id % 2, y=lambda rows: rows.index % 2
    )
    frame.loc[[0, 2, 4], "y"] = 1
    row = first(frame, cluster="id", correlation="exchangeable", **ARMS)
    assert row.status == "warning" and "out of its valid range" in row.message and row.std_error > 0


@pytest.mark.parametrize("correlation", ["independence", "exchangeable", "ar1", "unstructured"])
def test_outcomes_constant_within_every_cluster(correlation):
    frame = simulated(6, gaps=0).assign(y=lambda rows: rows.groupby("id").y.transform("first"))
    row = first(frame, cluster="id", time="visit", correlation=correlation, variance="robust", **ARMS)
    assert row.status == "warning" and "constant within every cluster" in row.message
    one_each = first(frame[frame.visit == 0], variance="robust", **ARMS)
    assert [row.coefficient, row.std_error] == pytest.approx([one_each.coefficient, one_each.std_error])


def test_identical_clusters_give_no_zero_width_interval():
    frame = pd.DataFrame({"id": np.repeat(range(10), 4), "y": [1, 0, 0, 0, 1, 1, 0, 0] * 5}).assign(
        arm=lambda rows: rows.id % 2
    )
    assert_withheld(first(frame, cluster="id", **ARMS), "standard error is zero")


def test_leverage_one_is_flagged():
    frame = simulated(7, 20, visits=20).assign(special=lambda rows: rows.id == 3)
    row = first(frame, cluster="id", adjust="special", **ARMS)
    assert "pseudo-inverse" in row.message
    without = first(frame[frame.id != 3], cluster="id", **ARMS)
    assert [row.std_error, row.df] == pytest.approx([without.std_error, without.df])


def test_a_subgroup_with_no_events_leaves_the_others():
    frame = simulated(8, 120)
    frame.loc[(frame.site == "b") & (frame.arm == 1), "y"] = 0
    table = trialrisk.fit(frame, by="site", cluster="id", **ARMS).table
    assert table.status[:3].eq("not_estimable").tolist() == [False, True, False]
    assert table.coefficient[2] == pytest.approx(
        first(frame[frame.site == "c"], cluster="id", **ARMS).coefficient
    )
    assert "leaves out 1" in table.message.iloc[-1]


def test_a_subgroup_with_no_reference_arm_has_no_baseline():
    frame = simulated(0).query("site != 'a' or arm == 1")
    table = trialrisk.fit(frame, by="site", **ARMS).table.set_index(["term", "group"])
    assert table.estimate[[("arm[1]", "a"), ("site[b]", ""), ("(Intercept)", "")]].isna().all()
    risks = frame.query("site == 'b'").groupby("arm").y.mean()
    assert table.estimate["arm[1]", "b"] == pytest.approx(risks[1] / risks[0])


def test_an_origin_that_matters_to_the_one_step_update_is_flagged():
    frame = data("indomethacin").assign(born=lambda rows: 2010 - rows.age)
    keys = INDOMETHACIN | {"method": "two-stage", "update": "published"}
    assert "Use 'update: centred'" in first(frame, adjust=["risk", "born"], **keys).message
    assert first(frame, adjust=["risk", "center(born)"], **keys).status == "ok"
    assert first(frame, adjust=["risk", "born"], **keys | {"update": "centred"}).status == "ok"


def test_weighted_gee_reports_the_rows_after_a_gap():
    frame = data("toenail")
    gapped = (frame.visit != frame.groupby("patientID").cumcount() + 1).sum()
    keys = {
        "outcome": "outcome",
        "event": "moderate or severe",
        "exposure": "treatment",
        "reference": "itraconazole",
        "cluster": "patientID",
        "time": "visit",
    }
    row = first(frame, method="weighted-gee", **keys)
    assert f"{gapped} rows (after a missed visit)" in row.message and row.n == len(frame) - gapped
    assert_withheld(
        first(frame, method="weighted-gee", correlation="ar1", adjust="time", **keys),
        "not known at missed visits",
    )


@pytest.mark.parametrize("method", [name for name in METHODS if name != "one-step"])
@long
def test_tiny_trials_never_crash_or_print_an_impossible_limit(method):
    estimated = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        frame = simulated(seed, random.integers(4, 12), visits=3, arms=2 + seed % 2, split=seed % 3 == 0)
        keys = {"adjust": [["x"], ["x", "site"], []][seed % 3], "by": "site" if seed % 6 == 0 else None}
        if "correlation" in METHODS[method].options:
            keys["correlation"] = random.choice(["independence", "exchangeable", "ar1", "unstructured"])
        keys = {key: value for key, value in keys.items() if METHODS[method].takes(key)}
        frame = frame.assign(took=frame.arm * (frame.x > -0.7), days=random.choice([5, 13, 13], len(frame)))
        keys |= needed_by(method)
        designs = {"cluster": "id", "time": "visit"}, {"cluster": "id"}, {"strata": "site"}
        keys |= next(
            design for design in designs if is_allowed(design | ARMS | needed_by(method) | {"method": method})
        )
        table = trialrisk.fit(frame, method=method, **keys, **ARMS).table
        estimated += table.status[0] != "not_estimable"
        # Score and exact limits are those of a test, and hold where the reference arm has no events.
        assert not np.isinf(table[NUMBERS if METHODS[method].has_errors else ["conf_low", "p_value"]]).any(
            axis=None
        )
        assert table[table.status == "not_estimable"][NUMBERS].isna().all(axis=None)
        assert table[table.status != "ok"].message.ne("").all()
        assert not ((table.conf_low > table.estimate) | (table.conf_high < table.estimate)).any()
        bounded = table[table.measure.isin(["risk", "risk_difference", "attributable_risk"])]
        if METHODS[method].measure == "risk_difference":  # a straight line's slopes have no bounds
            bounded = bounded[bounded.term.str.startswith("arm") & (bounded.estimate.abs() <= 1)]
        assert (
            not (bounded.conf_high > 1).any() and not (bounded.query("measure == 'risk'").conf_low < 0).any()
        )
    assert estimated >= 5


@pytest.mark.parametrize("stored_as", [float, str])
@pytest.mark.parametrize("huge", [1e200, -1.7976931348623157e308])
def test_a_covariate_too_large_to_square_is_refused_and_the_advice_works(huge, stored_as):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"arm": np.arange(200) % 2, "y": random.integers(2, size=200)})
    frame["x"] = [huge, *random.normal(size=199)]
    given, keys = frame.astype({"x": stored_as}), ARMS | {"adjust": ["x"]}
    with pytest.raises(trialrisk.InputError, match="too large to analyse, in row 1") as refusal:
        trialrisk.fit(given, **keys)
    value = str(refusal.value).split("holds ")[1].split(",")[0]
    ours = first(given, missing=[value], **keys)
    theirs = smf.poisson("y ~ arm + x", frame[1:]).fit(disp=False)
    assert ours.coefficient == pytest.approx(theirs.params["arm"], rel=1e-7)
