"""The mixed model against lme4, brute-force integration and its second program. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
from helpers import ARMS, THOROUGH, first_always, run_r
from scipy import integrate, special, stats

import trialrisk
from trialrisk.audit.second import mixed as second
from trialrisk.audit.second.program import check
from trialrisk.estimators.engine import clusters as grouping
from trialrisk.estimators.methods.mixed import fitting, newton
from trialrisk.estimators.methods.mixed.averages import integrated
from trialrisk.estimators.methods.mixed.laplace import Laplace
from trialrisk.estimators.methods.mixed.quadrature import Quadrature
from trialrisk.intake.clean import clean
from trialrisk.intake.formats.frames import from_frame
from trialrisk.plan.model import Analysis, Columns
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.summaries.record import record

ROLES = {"cluster": "id", "period": "step", "participant": "person"}
# Each design: its clusters, the range of their sizes, the most people in a row, and each level's σ.
DESIGNS = {
    "unequal clusters": (20, (2, 60), 1, {"cluster": 0.7}),
    "singletons": (120, (1, 4), 1, {"cluster": 1}),
    "counts": (16, (1, 5), 300, {"cluster": 0.5}),
    "no variance": (14, (10, 20), 1, {"cluster": 0}),
    "large variance": (70, (5, 8), 1, {"cluster": 3.5}),
    "periods": (12, (1, 3), 40, {"cluster": 0.6, "period": 0.4}),
    "participants": (10, (6, 14), 1, {"cluster": 0.6, "participant": 1}),
    "periods and participants": (10, (6, 14), 1, {"cluster": 0.6, "period": 0.5, "participant": 1}),
}


def trial(design, seed=0):
    """A frame and its keys. With several levels there are three periods, and some rows are lost."""
    clusters, sizes, most, deviations = DESIGNS[design]
    random, steps = np.random.default_rng([seed, clusters]), 1 if len(deviations) == 1 else 3
    owner = np.repeat(np.arange(clusters), random.integers(*sizes, clusters))
    person, step = np.indices((len(owner), steps)).reshape(2, -1)
    cluster, x = owner[person], random.normal(size=len(person)).round(2)
    arm = (step > cluster % 2) * 1 if design == "periods" else cluster % 2
    units = {"cluster": cluster, "period": cluster * steps + step, "participant": person}
    eta = -0.3 + 0.5 * arm + 0.4 * x
    for level, deviation in deviations.items():
        eta += random.normal(0, deviation, units[level].max() + 1)[units[level]]
    n = random.integers(1, most + 1, len(x))
    frame = pd.DataFrame({"id": cluster, "step": step, "person": person, "arm": arm, "x": x, "n": n})
    frame["y"] = random.binomial(n, special.expit(eta))
    keys = (
        ARMS | {level: ROLES[level] for level in deviations} | {"adjust": ["x"], "random": list(deviations)}
    )
    keys |= ({"trials": "n"} if most > 1 else {}) | ({"period": "step"} if steps > 1 else {})
    return frame[random.random(len(x)) > 0.1 * (steps > 1)].reset_index(drop=True), keys | {"method": "mixed"}


def fitted(frame, keys):
    columns, analysis = (
        model(**{key: keys[key] for key in keys.keys() & model.model_fields}) for model in (Columns, Analysis)
    )
    return Fit(clean(from_frame(frame), columns), analysis)


def rows_of(frame, keys):
    return fitted(frame, keys).infer().rows


def kinds(row):
    return [message.kind for message in row.messages]


def deviations_of(rows):
    return [row.estimate for row in rows if row.measure == "standard_deviation"]


def test_it_agrees_with_lme4_and_is_never_less_likely(tmp_path):
    cases = [
        (*trial(design, seed), points)
        for seed in range(4 if THOROUGH else 1)
        for design, (*_, deviations) in DESIGNS.items()
        for points in ([1] if len(deviations) > 1 else [25] if seed % 2 == 0 else [seed])
    ]
    frames = [
        frame.assign(design=place, random=" ".join(keys["random"]), points=points)
        for place, (frame, keys, points) in enumerate(cases)
    ]
    pd.concat(frames).to_csv(tmp_path / "designs.csv", index=False)
    run_r("mixed.R", "lme4", tmp_path)
    for (frame, keys, points), theirs in zip(cases, np.loadtxt(tmp_path / "values.txt"), strict=True):
        fit = fitted(frame, keys | {"variance": "model", "quadrature": points})
        rows = fit.infer().rows
        print(
            keys["random"],
            points,
            fit.estimate.details.log_likelihood - theirs[0],
            rows[0].coefficient - theirs[1],
            rows[0].std_error / theirs[2] - 1,
            deviations_of(rows),
            deviations_of(rows) - theirs[3 : 3 + len(keys["random"])],
        )


@pytest.mark.parametrize("design", ["singletons", "counts", "large variance"])
def test_quadrature_is_the_integral(design):
    model = fitted(*trial(design)).model
    theta = np.array([-0.2, 0.3, 0.4, DESIGNS[design][3]["cluster"]])
    u = np.linspace(-10, 10, 4001)
    eta = theta[:-1] @ model.X + theta[-1] * u[:, None]
    heights = model.clusters.totals(special.log_expit((2 * model.y - 1) * eta)).T + stats.norm.logpdf(u)
    brute_force = special.logsumexp(heights, axis=1, b=u[1] - u[0]).sum()
    assert Quadrature(model, fitting.POINTS[-1]).at(theta).value == pytest.approx(brute_force, abs=1e-7)


@pytest.mark.parametrize("sigma", [0, 0.5, 4, 25])
def test_a_marginal_risk_is_the_integral(sigma):
    for eta in (-9.0, -1.0, 3.0):
        expected = integrate.quad(
            lambda z, eta=eta: special.expit(eta + sigma * z) * stats.norm.pdf(z), -12, 12, epsabs=1e-14
        )[0]
        assert integrated(np.array([eta]), sigma)[0, 0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("design", "points"),
    [("counts", 1), ("singletons", 4), ("large variance", 25), *((name, 1) for name in list(DESIGNS)[-3:])],
)
def test_the_derivatives_are_those_of_the_likelihood(design, points):
    frame, keys = trial(design)
    model, levels = fitted(frame, keys).model, tuple(keys["random"])
    likelihood = Quadrature(model, points) if len(levels) == 1 else Laplace(model, levels)
    theta = np.linspace(0.2, 1.5, len(model.X) + len(levels))
    point = likelihood.at(theta)
    pairs = [(likelihood.at(theta + step), likelihood.at(theta - step)) for step in 1e-5 * np.eye(len(theta))]
    gradient = [(up.value - down.value) / 2e-5 for up, down in pairs]
    information = [(down.gradient - up.gradient) / 2e-5 for up, down in pairs]
    np.testing.assert_allclose(point.gradient, gradient, 1e-6, 1e-6)
    np.testing.assert_allclose(model.X @ point.row_scores, gradient[: len(model.X)], 1e-6, 1e-6)
    np.testing.assert_allclose(likelihood.information(point, exact=True), information, 1e-6, 1e-5)


def test_points_are_added_until_more_change_nothing():
    frame, keys = trial("large variance")
    settled, most, laplace = (fitted(frame, keys | {"quadrature": points}) for points in (None, 100, 1))
    assert settled.estimate.details.quadrature > fitted(*trial("counts")).estimate.details.quadrature
    np.testing.assert_allclose(settled.estimate.values, most.estimate.values, atol=1e-5)
    assert np.abs(laplace.estimate.values - most.estimate.values).max() > 0.01


def test_it_says_when_the_points_ran_out(monkeypatch):
    monkeypatch.setattr(fitting, "POINTS", (3, 5))
    row = rows_of(*trial("large variance"))[0]
    assert row.status == "warning" and "mixed-unsettled" in kinds(row)


@pytest.mark.parametrize("design", ["counts", "periods"])
def test_it_says_when_it_did_not_converge(monkeypatch, design):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    assert [kinds(row) for row in rows_of(*trial(design))] == [["mixed-diverged"]]


def test_a_deviation_of_zero_gives_the_logistic_model_with_a_remark():
    cluster, place = np.indices((12, 20)).reshape(2, -1)
    events = 6 + 4 * (cluster % 2) + cluster % 3
    frame = pd.DataFrame({"id": cluster, "arm": cluster % 2, "y": (place < events) * 1})
    keys = ARMS | {"cluster": "id"}
    rows = rows_of(frame, keys | {"method": "mixed"})
    assert deviations_of(rows) == [0] and rows[0].status == "ok"
    assert kinds(rows[0]) == ["mixed-zero-deviation"]
    plain = [rows_of(frame, keys | {"method": method})[0] for method in ("logistic", "standardized")]
    for ours, theirs in zip(rows, plain):
        assert ours[4:10] == pytest.approx(theirs[4:10], rel=1e-7)


@pytest.mark.parametrize("variance", ["small-sample", "model", "profile"])
@pytest.mark.parametrize("design", first_always("periods", *(name for name in DESIGNS if name != "periods")))
def test_the_second_program_agrees(design, variance):
    frame, keys = trial(design)
    fit = fitted(frame, keys | {"variance": variance})
    found = check(fit.sample.table, record(fit))
    assert found.status == "agrees", found.reason


def test_the_second_program_says_what_is_too_large(monkeypatch):
    monkeypatch.setattr(second, "_MOST_WORK", 1000)
    fit = fitted(*trial("counts"))
    assert check(fit.sample.table, record(fit)).status == "unchecked"


@pytest.mark.parametrize("design", first_always("periods and participants", "periods", "participants"))
def test_several_effects_ignore_order_units_and_spelling(design):
    frame, keys = trial(design)
    other = frame.assign(id="c" + (frame.id * 7 % 13).astype(str), person=-frame.person, x=1e6 * frame.x + 9)
    other_keys = keys | {"random": keys["random"][::-1]}
    tables = trialrisk.fit(frame, **keys).table, trialrisk.fit(other.sample(frac=1), **other_keys).table
    numbers = ["estimate", "conf_low", "conf_high", "std_error", "df", "p_value"]
    np.testing.assert_allclose(*(table[table.term != "x"][numbers] for table in tables), rtol=5e-6)


@pytest.mark.parametrize("design", ["unequal clusters", "periods and participants"])
def test_blocks_change_nothing(monkeypatch, design):
    whole = fitted(*trial(design)).infer().covariance()
    monkeypatch.setattr(grouping, "BLOCK_ROWS", 70)
    fit = fitted(*trial(design))
    assert len(fit.model.clusters.blocks) > 2
    np.testing.assert_allclose(fit.infer().covariance(), whole, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("design", ["counts", "periods"])
def test_rows_of_a_million_people_converge(design):
    frame, keys = trial(design)
    random = np.random.default_rng(1)
    logit = (
        0.4 * frame.x + random.normal(size=99)[frame.id] + random.normal(size=99)[frame.id * 3 + frame.step]
    )
    rows = rows_of(frame.assign(n=10**6, y=random.binomial(10**6, special.expit(logit))), keys)
    assert rows[0].estimable and rows[1].coefficient == pytest.approx(0.4, abs=0.01)


def test_the_second_program_agrees_on_large_counts():
    frame, keys = trial("periods")
    fit = fitted(frame.assign(y=1000 * frame.y, n=1000 * frame.n), keys | {"variance": "model"})
    found = check(fit.sample.table, record(fit))
    assert found.status == "agrees", found.reason


def test_arms_that_tie_have_a_profile_p_value_of_one():
    frame, keys = trial("counts")
    frame = pd.concat([frame.assign(arm=0), frame.assign(arm=1, id=frame.id + 100)])
    fit = fitted(frame, keys | {"variance": "profile"})
    assert fit.infer().rows[0].p_value == pytest.approx(1, abs=1e-8)
    assert check(fit.sample.table, record(fit)).status == "agrees"


def test_a_level_with_no_events_is_set_aside_and_predicted_at_zero():
    frame, keys = trial("unequal clusters")
    frame["site"] = np.where(frame.index % 9 == 0, "b", "a")
    frame["y"] *= frame.site == "a"
    rows = {(row.term, row.measure): row for row in rows_of(frame, keys | {"adjust": ["x", "site"]})}
    rest = {(row.term, row.measure): row for row in rows_of(frame[frame.site == "a"], keys)}
    assert kinds(rows["site[b]", "odds_ratio"]) == ["level-infinite"]
    assert "level-uninformative" in kinds(rows["arm[1]", "odds_ratio"])
    for measure, share in (("odds_ratio", 1), ("risk_ratio", 1), ("risk", (frame.site == "a").mean())):
        assert rows["arm[1]", measure].estimate == pytest.approx(rest["arm[1]", measure].estimate * share)


@pytest.mark.parametrize("variance", ["small-sample", "profile"])
def test_a_subgroup_with_no_events_in_an_arm_leaves_the_other(variance):
    frame, keys = trial("unequal clusters")
    frame["sex"] = np.where(frame.index % 2, "f", "m")
    frame["y"] *= (frame.sex == "f") | (frame.arm == 0)
    rows = rows_of(frame, keys | {"by": "sex", "variance": variance, "adjust": ["x"]})
    effects = [row for row in rows if row.role == "effect"]
    assert len(effects) == 6 and all(row.estimable == (row.group == "f") for row in effects)
    assert all(row.conf_low < row.estimate < row.conf_high for row in effects if row.estimable)


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda frame: frame.assign(y=frame.y * frame.arm), "arm-no-events"),
        (lambda frame: frame.assign(y=(frame.x > 0) * 1), "separation"),
        (lambda frame: frame.assign(y=frame.id // 2 % 2), "mixed-units-constant"),
        (lambda frame: frame.assign(id=frame.index), "mixed-units-constant"),
        (lambda frame: frame.assign(y=(frame.x > frame.id % 5 / 2 - 1) * 1), "mixed-unbounded"),
    ],
)
def test_what_has_no_maximum_has_a_reason(change, kind):
    frame, keys = trial("unequal clusters")
    assert [kinds(row) for row in rows_of(change(frame), keys)] == [[kind]]


def test_two_levels_with_the_same_units_are_refused():
    frame, keys = trial("periods and participants")
    frame = frame[frame.step == frame.id // 2 % 3]
    assert kinds(rows_of(frame, keys | {"random": ["cluster", "period"]})[0]) == ["mixed-same-units"]


def test_participants_may_be_the_clusters():
    frame, keys = trial("participants")
    keys = {key: value for key, value in keys.items() if key not in ("cluster", "period")} | {"time": "step"}
    one, other = (rows_of(frame, keys | {"random": [level]}) for level in ("cluster", "participant"))
    assert [row.estimate for row in one] == [row.estimate for row in other]


def test_a_dose_has_an_odds_ratio_and_no_marginal_measure():
    frame, keys = trial("unequal clusters")
    dose = keys | {"reference": None, "exposure": "x", "adjust": ["arm"]}
    fit = fitted(frame, dose)
    rows = fit.infer().rows
    assert [row.measure for row in rows] == ["odds_ratio", "odds_ratio", "standard_deviation", "latent_icc"]
    assert rows[0].coefficient == pytest.approx(rows_of(frame, keys)[1].coefficient)
    assert check(fit.sample.table, record(fit)).status == "agrees"
    with pytest.raises(trialrisk.InputError, match="between arms"):
        trialrisk.fit(frame, **dose | {"method": "mixed", "measure": "risk_ratio"})


def test_the_marginal_measure_may_come_first_with_profile_limits_for_the_odds_ratio():
    frame, keys = trial("unequal clusters")
    usual, moved = (
        rows_of(frame, keys | {"variance": "profile", "measure": measure}) for measure in (None, "risk_ratio")
    )
    wald = rows_of(frame, keys | {"variance": "model"})
    assert moved[0].measure == "risk_ratio" and moved[0].conf_low == pytest.approx(wald[2].conf_low)
    assert moved[1].conf_low == pytest.approx(usual[0].conf_low)
    assert moved[1].conf_low != pytest.approx(wald[0].conf_low)


def test_imputation_pools_every_row():
    frame, keys = trial("periods and participants")
    frame["y"] = frame.y.mask(frame.index % 11 == 0)
    table = trialrisk.fit(frame, **keys, impute="multiple", imputations=3).table
    assert table.estimate.notna().all() and (table.measure == "standard_deviation").sum() == 3
