"""The methods that published trials use, against R and against their definitions. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import ARMS, first, run_r, simulated
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.stats.proportion import test_proportions_2indep as two_proportions

import trialrisk

TIMED = {"method": "kaplan-meier", "follow_up": "days", "horizon": 6}
SURVEY = {"cluster": "id", "sampling_weight": "w"}


def trial(seed, people=None):
    random = np.random.default_rng(seed)
    people = people or random.integers(70, 400)
    cluster = random.integers(0, 24, people)
    arm, x = cluster % 2, random.normal(size=people)
    complies = random.random(people) < 0.7
    took = np.where(complies, arm, random.random(people) < 0.3)
    risk = (0.25 + 0.2 * complies + 0.05 * np.tanh(x)) * random.uniform(0.4, 1.2) ** took
    columns = {"id": cluster, "arm": arm, "x": x, "took": took, "y": (random.random(people) < risk) * 1}
    further = {"site": random.integers(0, 4, people), "w": random.lognormal(0, 0.6, people)}
    return pd.DataFrame(columns | further | {"days": random.integers(1, 12, people), "trial": seed})


def rows(frame, measure, **keys):
    return trialrisk.fit(frame, **ARMS | keys).table.query("measure == @measure")


def table(x, n, y, m):
    return pd.DataFrame({"arm": [1, 0], "y": [x, y], "n": [n, m]})


def as_r_names_them(frame):
    """Each of our results beside the tolerance of R's, whose exact limits and profiles are rough."""

    def numbers(measure, columns, **keys):
        return rows(frame, measure, **keys).query("term.str.startswith('arm')")[columns].to_numpy().T.ravel()

    test, interval, both = (
        "association_test",
        ["estimate", "conf_low", "conf_high"],
        ["coefficient", "std_error"],
    )
    linear, odds = {"method": "linear", "adjust": "x"}, {"method": "logistic", "adjust": "x"}
    common = {"method": "mantel-haenszel", "strata": "site", "measure": "odds_ratio", "continuity": True}
    by_mantel = trialrisk.fit(frame, **ARMS | common).table.set_index("measure")
    yield "pearson", numbers(test, ["p_value"], method="two-by-two"), 1e-9
    yield "yates", numbers(test, ["p_value"], method="two-by-two", continuity=True), 1e-9
    yield "fisher", numbers("odds_ratio", ["p_value", *interval], method="exact"), 5e-3
    yield (
        "exact in strata",
        numbers("odds_ratio", ["p_value", *interval], method="exact", strata="site"),
        5e-3,
    )
    yield "mantel-haenszel", [by_mantel.p_value[test], *by_mantel.loc["odds_ratio", interval]], 1e-9
    yield "linear, model", numbers("risk_difference", [*both, "p_value"], **linear, variance="model"), 1e-9
    for rule in ("stata", "small-sample"):
        yield f"linear, {rule}", numbers("risk_difference", ["std_error"], **linear, variance=rule), 1e-9
    clustered = numbers("risk_difference", ["std_error"], **linear, variance="stata", cluster="id")
    yield "linear, stata, clusters", clustered, 1e-9
    yield "profile", numbers("odds_ratio", interval[1:], **odds, variance="profile"), 1e-3
    yield "weighted poisson", numbers("risk_ratio", both, **SURVEY, adjust="x", variance="stata"), 1e-5
    yield "weighted logistic", numbers("odds_ratio", both, **SURVEY, **odds, variance="stata"), 1e-5
    yield "greenwood", numbers("risk", both, **TIMED), 1e-9
    yield "clustered curves", numbers("risk", both, **TIMED, **SURVEY, variance="robust"), 1e-9
    yield "log-rank", numbers(test, ["estimate"], **TIMED), 1e-9
    yield "log-rank in strata", numbers(test, ["estimate"], **TIMED, strata="site"), 1e-9
    yield "robust log-rank", numbers(test, ["estimate"], **TIMED, **SURVEY), 1e-7


def test_agreement_with_r_on_random_trials(tmp_path):
    trials = [trial(seed) for seed in range(12)]
    pd.concat(trials).to_csv(tmp_path / "trials.csv", index=False)
    run_r("usual.R", "survey", tmp_path)
    theirs = pd.read_csv(tmp_path / "found.csv").groupby(["trial", "name"]).value.agg(list).to_dict()
    for seed, frame in enumerate(trials):
        for name, ours, tolerance in as_r_names_them(frame):
            assert list(ours) == pytest.approx(theirs.pop((seed, name)), rel=tolerance), (seed, name)
    assert not theirs


@pytest.mark.parametrize(
    "counts", [(4, 15, 11, 15), (0, 20, 5, 22), (30, 400, 9, 380), (7, 7, 2, 9), (1, 3, 50, 90)]
)
def test_exact_limits_by_their_definitions(counts):
    x, n, y, m = counts
    central, inverted = (
        first(table(*counts), **ARMS, trials="n", method="exact", limits=one) for one in ("central", "fisher")
    )
    theirs = stats.contingency.odds_ratio([[x, n - x], [y, m - y]])
    assert [central.estimate, central.conf_low, central.conf_high] == pytest.approx(
        [theirs.statistic, *theirs.confidence_interval()], rel=1e-8
    )
    assert central.p_value == pytest.approx(stats.fisher_exact([[x, n - x], [y, m - y]]).pvalue)
    grid, possible = np.linspace(-9, 9, 18_001), np.arange(n + 1)
    chances = stats.hypergeom.pmf(possible, n + m, x + y, n)[: x + y + 1] * np.exp(
        np.outer(grid, possible[: x + y + 1] - x)
    )
    chances /= chances.sum(axis=1, keepdims=True)
    kept = grid[(chances * (chances <= chances[:, [x]])).sum(axis=1) > 0.05]
    with np.errstate(divide="ignore"):
        ours = np.clip(np.log([inverted.conf_low, inverted.conf_high]), -9, 9)
    assert ours == pytest.approx(kept[[0, -1]], abs=1.1e-3)


def test_an_exact_test_of_a_registry():
    row = first(table(20_300, 10**6, 20_000, 10**6), **ARMS, trials="n", method="exact")
    assert row.p_value == pytest.approx(
        stats.fisher_exact([[20_300, 979_700], [20_000, 980_000]]).pvalue, rel=1e-6
    )


def test_farrington_and_mannings_test_of_a_ratio():
    keys = {"method": "farrington-manning", "margin": {"risk_ratio": 0.8}, "better": "higher", "trials": "n"}
    ours = rows(table(70, 90, 75, 92), "noninferiority_test", **keys).p_value.item()
    theirs = two_proportions(70, 90, 75, 92, 0.8, "score", "ratio", "larger", correction=False)
    assert ours == pytest.approx(theirs.pvalue)


def test_a_table_with_an_empty_cell_gives_what_it_can():
    found = trialrisk.fit(table(0, 20, 5, 22), **ARMS, trials="n", method="two-by-two").table.set_index(
        "measure"
    )
    assert found.status.to_dict() == {
        "risk_ratio": "not_estimable",
        "risk_difference": "warning",
        "odds_ratio": "not_estimable",
        "association_test": "warning",
    }
    assert "exact" in found.message.odds_ratio and "expected count" in found.message.association_test


def test_three_arms_are_tested_together():
    frame = pd.DataFrame({"arm": [0, 1, 2], "y": [20, 31, 12], "n": [80, 85, 70]})
    tests = rows(frame, "association_test", trials="n", method="two-by-two").set_index("term")
    assert tests.p_value.arm == pytest.approx(stats.chi2_contingency([frame.y, frame.n - frame.y]).pvalue)


def test_a_crude_table_says_when_the_strata_confound_it():
    def said(exposed_in_first):
        n = np.array([exposed_in_first, 400 - exposed_in_first] * 2)[[0, 1, 3, 2]]
        frame = pd.DataFrame(
            {"site": [0, 0, 1, 1], "arm": [1, 0, 1, 0], "n": n, "y": n * [0.5, 0.5, 0.1, 0.1]}
        )
        return first(frame, **ARMS, trials="n", strata="site", method="two-by-two")

    assert (said(200).status, said(300).status) == ("ok", "warning")
    assert "mantel-haenszel" in said(300).message


@pytest.mark.filterwarnings("ignore:The Log link")
@pytest.mark.parametrize("method", ["logistic", "log-binomial"])
def test_profile_limits_raise_the_deviance_by_a_quantile(method):
    frame = trial(3)
    row = first(frame, **ARMS, method=method, adjust="site", variance="profile", confidence=0.9)
    family = sm.families.Binomial(sm.families.links.Log() if method == "log-binomial" else None)

    def deviance(ratio):
        held = sm.GLM(frame.y, sm.add_constant(frame.site), family, offset=np.log(ratio) * frame.arm)
        return held.fit([-1.5, 0], tol=1e-12).deviance

    rises = [deviance(ratio) - deviance(row.estimate) for ratio in (row.conf_low, row.conf_high, 1)]
    assert rises == pytest.approx([*stats.chi2.ppf([0.9, 0.9], 1), stats.chi2.isf(row.p_value, 1)], rel=1e-6)


def test_two_stage_least_squares():
    frame = trial(1, 900)
    theirs = IV2SLS(
        frame.y, sm.add_constant(frame[["took", "x"]]), sm.add_constant(frame[["arm", "x"]])
    ).fit()
    keys = {"method": "complier", "received": "took", "adjust": "x", "variance": "model"}
    row = first(frame, **ARMS, **keys)
    assert [row.estimate, row.std_error] == pytest.approx([theirs.params.took, theirs.bse.took])
    assert rows(frame, "uptake", **keys).estimate.tolist() == pytest.approx(
        frame.groupby("arm").took.mean().tolist()
    )


def test_the_treatment_taken_in_each_spelling():
    frame = trial(2, 600)
    right = np.diff(frame.groupby("arm").y.mean()).item() / np.diff(frame.groupby("arm").took.mean()).item()
    named = frame.assign(arm=frame.arm.map({0: "usual", 1: "new"}))
    for values in ((0, 1), ("no", "yes"), ("usual", "new"), (False, True)):
        written = named.assign(took=frame.took.map(dict(enumerate(values))))
        keys = ARMS | {"reference": "usual", "method": "complier", "received": "took"}
        assert first(written, **keys).estimate == pytest.approx(right)
    with pytest.raises(trialrisk.InputError, match="must hold the arms"):
        first(named.assign(took=frame.site), **keys)


def test_a_flag_of_adherence_is_not_taken_for_the_treatment():
    frame = trial(4, 600)
    keys = ARMS | {"method": "complier", "received": "took"}
    row = first(
        frame.assign(arm=frame.arm + 5, took=frame.took | (frame.arm == 0)), **keys | {"reference": 5}
    )
    assert row.status == "not_estimable" and "kept to their own" in row.message
    hardly = frame.assign(took=(frame.index % 20 < 9 + frame.arm) * 1)
    assert "hardly changes" in first(hardly, **keys).message


def test_nobody_at_risk_at_the_horizon():
    frame = trial(5)
    row = first(frame[(frame.arm == 0) | (frame.days < 6)], **ARMS, **TIMED)
    assert row.status == "not_estimable" and "Nobody in arm[1]" in row.message


def test_with_no_censoring_the_risks_are_the_crude_ones():
    frame = trial(6).assign(days=lambda rows: np.where(rows.y, rows.days % 6 + 1, 6))
    ours, crude = first(frame, **ARMS, **TIMED), first(frame, **ARMS, method="two-by-two")
    assert [ours.estimate, ours.std_error] == pytest.approx([crude.estimate, crude.std_error])


def test_another_method_counts_events_to_the_horizon():
    frame = trial(7)
    known = frame[(frame.y == 1) | (frame.days >= 6)]
    risks = ((known.y == 1) & (known.days <= 6)).groupby(known.arm).mean()
    row = first(frame, **ARMS, follow_up="days", horizon=6)
    assert [row.estimate, row.n] == pytest.approx([risks[1] / risks[0], len(known)])
    assert row.status == "warning" and "kaplan-meier" in row.message


def test_a_hazard_ratio_is_refused_in_words():
    with pytest.raises(trialrisk.InputError, match="outside trialrisk"):
        first(trial(0), **ARMS, measure="hazard_ratio")


def test_weights_are_no_frequencies():
    frame = trial(8)
    frame.loc[:4, "w"], frame.loc[5:6, "w"] = 0, np.nan
    one, doubled = (first(frame.assign(w=frame.w * factor), **ARMS, **SURVEY) for factor in (1, 2))
    assert (
        one.n == len(frame) - 7 and "5 rows (w is 0)" in one.message and "2 rows (missing w)" in one.message
    )
    assert [one.estimate, one.std_error, one.df] == pytest.approx(
        [doubled.estimate, doubled.std_error, doubled.df]
    )
    with pytest.raises(trialrisk.InputError, match="negative in row"):
        first(frame.assign(w=frame.w - 1), **ARMS, **SURVEY)
    with pytest.raises(trialrisk.InputError, match="cannot use 'sampling_weight'"):
        first(frame, **ARMS, sampling_weight="w", method="exact")


@pytest.mark.parametrize("rules", [{1: "event", 0: "non-event"}, {1: "non-event", 0: "none"}])
def test_a_rule_for_each_arm(rules):
    frame = trial(9).assign(y=lambda rows: rows.y.mask(rows.index % 6 == 0))
    values = frame.arm.map(rules).map({"event": 1, "non-event": 0})
    risks = frame.y.fillna(values).groupby(frame.arm).mean()
    assert first(frame, **ARMS, impute=rules).estimate == pytest.approx(risks[1] / risks[0])
    assert "no rule for '0'" in first(frame, **ARMS, impute={1: "event"}).message
    with pytest.raises(trialrisk.InputError, match="'7' is not an arm"):
        first(frame, **ARMS, impute={7: "event"})


def test_missing_covariates_are_marked():
    frame = trial(10, 500)
    frame = frame.assign(x=frame.x.mask(frame.index % 7 == 0), site=frame.site.map({0: "a", 1: "b", 2: "c"}))
    by_hand = frame.assign(
        x=frame.x.fillna(frame.x.mean()), gap=frame.x.isna(), site=frame.site.fillna("none")
    )
    theirs = sm.GLM.from_formula("y ~ arm + x * site + gap", by_hand, family=sm.families.Poisson()).fit(
        cov_type="HC0"
    )
    row = first(frame, **ARMS, adjust="x*site", missing_covariates="indicator", variance="robust")
    assert [row.coefficient, row.std_error, row.n] == pytest.approx([theirs.params.arm, theirs.bse.arm, 500])
    assert "Set aside" not in row.message and "may have been recorded" not in row.message
    later = frame.assign(x=frame.x.mask((frame.arm == 1) & (frame.index % 2 == 0)))
    assert (
        "may have been recorded after"
        in first(later, **ARMS, adjust="x", missing_covariates="indicator").message
    )


def test_times_for_the_events_alone_are_refused_with_a_remedy():
    frame = trial(11).assign(days=lambda rows: rows.days.where(rows.y == 1))
    with pytest.raises(trialrisk.InputError, match=r"COALESCE\(days, 6\)"):
        first(frame, **ARMS, **TIMED)
    row = first(
        frame, **ARMS, **TIMED | {"follow_up": "followed", "derive": {"followed": "COALESCE(days, 6)"}}
    )
    risks = (frame.days <= 6).groupby(frame.arm).mean()
    assert row.estimate == pytest.approx(risks[1] / risks[0])
    some = first(trial(11).assign(days=lambda rows: rows.days.mask(rows.index < 9)), **ARMS, **TIMED)
    assert "9 rows (missing days)" in some.message and "biases the risks" in some.message


@pytest.mark.parametrize("role", ["cluster", "participant"])
def test_stretches_of_follow_up_are_not_people(role):
    frame = trial(12).assign(person=lambda rows: rows.index)[["person", "arm", "days", "y"]]
    stretches = pd.concat([frame.assign(days=frame.days / 2, y=0), frame])
    assert "'records: {last: days}'" in first(stretches, **ARMS, **TIMED, **{role: "person"}).message
    right = first(stretches, **ARMS, **TIMED, participant="person", records={"last": "days"})
    assert (right.estimate, right.status) == (pytest.approx(first(frame, **ARMS, **TIMED).estimate), "ok")
    assert "stretches" not in first(trial(12), **ARMS, **TIMED, cluster="id").message


def test_doubtful_records_of_the_treatment_taken():
    frame, keys = trial(13, 900), ARMS | {"method": "complier", "received": "took"}
    adhered = (frame.index % 20 < 13 + 5 * frame.arm) * 1
    assert "most of the reference arm" in first(frame.assign(took=adhered), **keys).message
    with pytest.raises(trialrisk.InputError, match="empty throughout the arm"):
        first(frame.assign(took=frame.took.where(frame.arm == 1)), **keys)
    mended = first(frame.assign(took=frame.took.where(frame.arm == 1)), **keys, recode={"took": {"": 0}})
    assert mended.estimate == pytest.approx(first(frame.assign(took=frame.took * frame.arm), **keys).estimate)
    with pytest.raises(trialrisk.InputError, match="which the arm affects"):
        first(frame, **keys, adjust="took")


def test_weights_of_whole_clusters_do_not_cancel_in_silence():
    frame = trial(14).assign(w=lambda rows: 1 + rows.id % 5)
    assert "cancels it" in first(frame, **ARMS, **SURVEY, weighting="cluster").message
    assert "cancels it" not in first(trial(14), **ARMS, **SURVEY, weighting="cluster").message


@pytest.mark.parametrize(("deviation", "warns"), [(3, True), (0.8, False)])
def test_laplaces_approximation_says_where_it_is_biased(deviation, warns):
    random, person = np.random.default_rng(1), np.repeat(range(600), 3)
    frame = pd.DataFrame(
        {"person": person, "id": person // 15, "arm": person // 15 % 2, "visit": [1, 2, 3] * 600}
    )
    eta = -1.5 * deviation + frame.arm + random.normal(0, deviation, 600)[person]
    frame["y"] = (random.random(len(frame)) < stats.logistic.cdf(eta)) * 1
    keys = {"cluster": "id", "participant": "person", "time": "visit", "pre_treatment": [], "method": "mixed"}
    assert ("Laplace" in first(frame, **ARMS, **keys, random=["cluster", "participant"]).message) == warns


def test_a_profile_does_not_need_a_baseline_risk_below_one():
    frame = simulated(1, 400)
    keys = ARMS | {"method": "log-binomial", "variance": "profile", "adjust": "x"}
    near, *far = (trialrisk.fit(frame.assign(x=frame.x + origin), **keys).table for origin in (0, -500, 500))
    for table in far:
        assert table.conf_low[0] == pytest.approx(near.conf_low[0], rel=1e-5)
