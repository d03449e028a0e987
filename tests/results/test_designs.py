"""Periods, strata and cohorts, from the plan to the result.

All data is simulated, but for the named trials.
"""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import yaml
from helpers import ARMS, data, first, render, run_r, simulated, write_plan
from statsmodels.genmod.families import Poisson

import trialrisk
from trialrisk import InputError
from trialrisk.estimators.variance import leverage
from trialrisk.intake.clean import clean
from trialrisk.intake.draft.plan import draft_plan
from trialrisk.intake.formats.frames import from_frame
from trialrisk.plan.model import Analysis, Columns
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.inference.sensitivity import Sensitivity
from trialrisk.simulation import periods

SCENARIO = {
    "design": "stepped-wedge", "clusters": 12, "cluster_size": 10, "size_cv": 0.3, "periods": 4, "icc": 0.08,
    "cac": 0.6, "risk": 0.3, "risk_ratio": 0.8, "trend": 1.3, "cohort": "fresh", "turnover": 0.3, "iac": 0,
    "strata": 2, "strata_share": 0.3, "dropout": 0,
}  # fmt: skip
NAMES = {"cluster": "id", "period": "step", "strata": "block", "participant": "person"}
WEDGE = ARMS | {"cluster": "id", "period": "step"}
COHORT = {"cohort": "closed", "iac": 0.4}


def trial(seed=1, **changes):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(periods.trial(SCENARIO | changes, random)).rename(columns=NAMES)
    return frame.drop(columns="time", errors="ignore").assign(x=random.normal(size=len(frame)))


def table_of(frame, **keys):
    return clean(from_frame(frame), Columns(**keys))


def test_geepack_agrees_at_the_same_correlation(tmp_path):
    frames, ours = [], []
    for seed in range(12):
        name, cohort = ("nested", "nested", "decay")[seed % 3], seed % 3 == 0
        frame = trial(
            seed,
            design=("stepped-wedge", "crossover")[seed % 2],
            **{"cohort": "open", "iac": 0.4} if cohort else {},
        )
        frame = (
            frame.query("not (id == 3 and step == 1)").sample(frac=0.9, random_state=seed).sort_values("id")
        )
        table = table_of(frame, strata="block", participant="person" if cohort else None, **WEDGE)
        fit = Fit(table, Analysis(adjust="x", correlation=name, variance="robust"))
        within, second, *same = fit.estimate.details.correlation
        frame = frame.assign(
            design=seed,
            within=within,
            between=second,
            same=[*same, second][0],
            decay=second if name == "decay" else None,
        )
        frames.append(frame if cohort else frame.assign(person=frame.index))
        ours.append([fit.infer().rows[0].coefficient, fit.infer().rows[0].std_error])
    pd.concat(frames).to_csv(tmp_path / "designs.csv", index=False)
    run_r("periods.R", "geepack", tmp_path)
    np.testing.assert_allclose(ours, np.loadtxt(tmp_path / "values.txt"), rtol=1e-6, equal_nan=False)


@pytest.mark.parametrize(
    ("changes", "layout", "cohort"),
    [
        ({}, "stepped wedge", ""),
        ({"design": "crossover"} | COHORT, "crossover", "closed"),
        ({"design": "before-and-after", "cohort": "open"}, "before-and-after", "open"),
        ({"design": "parallel"}, "parallel", ""),
    ],
)
def test_the_design_is_named(changes, layout, cohort):
    frame = trial(**changes).query("not (id == 1 and step == 2)")
    found = table_of(frame, participant="person" if cohort else None, **WEDGE).design.allocation
    assert (found.layout, found.cohort, found.clusters, found.periods) == (layout, cohort, 12, 4)


def test_the_permutation_test_by_listing_every_order():
    frame = trial(clusters=6, strata=1)
    residuals = frame.assign(r=frame.y - frame.groupby("step").y.transform("mean")).pivot_table(
        "r", "id", "step"
    )
    arms = frame.pivot_table("arm", "id", "step").to_numpy()
    sizes = [
        abs(((arms[list(order)] - arms.mean(axis=0)) * residuals.to_numpy()).sum())
        for order in permutations(range(6))
    ]
    row = first(frame, method="permutation", **WEDGE)
    assert (
        row.p_value == pytest.approx(np.mean(np.array(sizes) >= sizes[0] - 1e-12))
        and "all 90 " in row.message
    )


def test_permuting_many_people_is_fishers_test():
    from scipy.stats import hypergeom

    counts = pd.DataFrame({"arm": [0, 1], "y": [30, 45], "n": [200, 200]})
    exact = 2 * hypergeom(400, 75, 200).sf(44)
    assert first(counts, trials="n", method="permutation", **ARMS).p_value == pytest.approx(exact, abs=0.01)


def test_a_wide_model_has_the_variance_of_a_narrow_one(monkeypatch):
    frame, keys = (
        trial(design="parallel", periods=1, strata="pairs", clusters=20),
        {"cluster": "id", "strata": "block"},
    )
    methods = ("modified-poisson", "breslow-lee", "doubly-robust", "standardized")
    narrow = [first(frame, method=name, adjust="x", **keys, **ARMS) for name in methods]
    monkeypatch.setattr(leverage, "_WIDE", 1)
    for name, row in zip(methods, narrow):
        wide = first(frame, method=name, adjust="x", **keys, **ARMS)
        assert [wide.std_error, wide.df] == pytest.approx([row.std_error, row.df], rel=1e-7)


def test_500_pairs_run_and_more_than_the_limit_are_refused():
    frame = trial(design="parallel", periods=1, strata="pairs", clusters=1000, cluster_size=4, size_cv=0)
    row, risks = first(frame, cluster="id", strata="block", **ARMS), frame.groupby("arm").y.mean()
    assert row.estimate == pytest.approx(risks[1] / risks[0]) and "of the 500 strata" in row.message
    with pytest.raises(InputError, match="up to 1,000"):
        first(frame.assign(block=frame.index // 8 * 4 + frame.index % 4), strata="block", **ARMS)
    with pytest.raises(InputError, match="limit is 200"):
        first(frame, period="block", **ARMS)


@pytest.mark.parametrize("strata", ["pairs", 4])
def test_the_bootstrap_keeps_the_strata(strata):
    frame = trial(
        design="parallel",
        periods=1,
        strata=strata,
        clusters=24,
        cluster_size=60,
        icc=0.2,
        cac=1,
        strata_share=0.9,
    )
    keys = ARMS | {"cluster": "id", "strata": "block"}
    resampled = first(frame, variance="bootstrap", replicates=400, **keys)
    assert resampled.std_error == pytest.approx(first(frame, **keys).std_error, rel=0.2)


def test_weighted_gee_follows_children_within_villages():
    frame = trial(
        design="parallel", clusters=200, cluster_size=30, strata=1, trend=1, cohort="closed", iac=0.8
    )
    leaves = (
        np.random.default_rng(1).random(len(frame))
        < 0.05 + 0.4 * frame.groupby("person").y.shift() * frame.arm
    )
    seen, risks = frame[~leaves.groupby(frame.person).cummax()], frame.groupby("arm").y.mean()
    keys = ARMS | {"cluster": "id", "participant": "person", "time": "step"}
    row = first(seen, method="weighted-gee", dropout=["arm*previous_outcome"], **keys)
    assert row.clusters == 200 and row.estimate == pytest.approx(risks[1] / risks[0], abs=0.03)
    assert first(seen, **keys).estimate < risks[1] / risks[0] - 0.1


def test_the_effect_by_time_since_crossover():
    frame = trial(clusters=18, cluster_size=30)
    frame["since"] = frame.arm * (frame.step - frame.id % 3)
    fit = smf.glm("y ~ C(since) + C(step)", frame, family=Poisson()).fit(
        cov_type="cluster", cov_kwds={"groups": frame.id, "use_correction": False}
    )
    found = Sensitivity(table_of(frame, **WEDGE), Analysis(variance="robust")).record().exposure_time
    average = fit.t_test(np.array([0, 1, 1, 1, 0, 0, 0]) / 3)
    assert [row.coefficient for row in found.effects] == pytest.approx(fit.params.iloc[1:4].tolist())
    assert [found.average.coefficient, found.average.std_error] == pytest.approx(
        [average.effect.item(), average.sd.item()]
    )
    assert found.test.p_value == pytest.approx(
        fit.wald_test(np.diff(np.eye(7)[1:4], axis=0), scalar=True).pvalue
    )


@pytest.mark.parametrize("column", ["step", "p", "date"])
def test_a_period_that_the_plan_leaves_out(column):
    frame = trial().rename(columns={"step": column})
    if column == "date":
        frame["date"] = [f"2024-0{month + 1}-{1 + row % 28:02}" for row, month in enumerate(frame.date)]
    row = first(frame, cluster="id", **ARMS)
    assert row.status == "warning" and f"'period: {column}'" in row.message
    assert (
        column == "date" or "period" not in first(frame, cluster="id", adjust=f"C({column})", **ARMS).message
    )


def test_a_coarser_unit_that_the_plan_leaves_out():
    frame = trial(design="parallel", strata=1, **COHORT)
    assert "'cluster: id', which makes them the unit" in first(frame, **ARMS).message
    assert (
        "'cluster: id' and 'participant: [person]'"
        in first(frame, cluster="person", time="step", **ARMS).message
    )
    one_step = frame[frame.step == 0]
    assert first(one_step.assign(copy=one_step.arm), cluster="id", **ARMS).status == "ok"


def test_an_exposure_that_cannot_be_told_from_the_design():
    frame = trial()
    with pytest.raises(InputError, match="cannot be told from the period"):
        first(frame.assign(arm=frame.step // 2), **WEDGE)
    with pytest.raises(InputError, match="holds one arm alone"):
        first(trial(design="parallel"), strata="id", **ARMS)


def test_counts_of_courses_within_clusters():
    frame = trial(**COHORT).drop(columns="x").assign(n=lambda rows: 1 + rows.person % 3)
    people = frame.loc[frame.index.repeat(frame.n)]
    people = people.assign(person=people.person * 3 + people.groupby(level=0).cumcount())
    keys = WEDGE | {"participant": "person", "correlation": "nested"}
    assert first(frame, frequency="n", **keys).std_error == pytest.approx(first(people, **keys).std_error)


@pytest.mark.parametrize(
    ("changes", "keys", "added"),
    [
        ({"design": "parallel", "periods": 1}, {}, {"cluster-level", "permutation"}),
        ({"design": "parallel", "periods": 1, "clusters": 30}, {}, set()),
        ({}, {"period": "step"}, {"permutation"}),
    ],
)
def test_the_standard_set_with_few_clusters(tmp_path, changes, keys, added):
    plan = write_plan(tmp_path, trial(**changes), ARMS | {"cluster": "id", "strata": "block"} | keys)
    render(plan, tmp_path, leave_out=["figures", "tables", "render", "word"])
    results = pd.read_csv(tmp_path / "reports/trial/results.csv")
    assert (
        set(results.method) & {"cluster-level", "permutation"} == added and results.analysis[0] == "primary"
    )


def test_init_finds_the_design(tmp_path):
    names = {"id": "village", "step": "round", "person": "child", "block": "stratum"}
    for changes, time in (({}, "period"), ({"design": "parallel"}, "time")):
        trial(**changes, **COHORT).rename(columns=names).to_csv(tmp_path / "t.csv", index=False)
        study = yaml.safe_load(draft_plan(tmp_path / "t.csv", "t.csv", None))["studies"]["t"]
        assert [study[key] for key in ("cluster", "participant", time, "strata")] == [
            "village",
            "child",
            "round",
            ["stratum"],
        ]


def test_four_million_patients_as_counts():
    keys = {"outcome": "screened", "trials": "patients", "exposure": "facilitated", "reference": 0}
    row = first(data("hhn"), cluster="practice", period="quarter", correlation="nested", **keys)
    assert row.n > 4e6 and row.clusters == 217 and row.conf_low < row.estimate < row.conf_high


def staircase(seed=0):
    """Simulated: twelve clinics, each seen just before and just after its switch."""
    random = np.random.default_rng(seed)
    cells = [(clinic, 1 + clinic % 6 + arm, arm) for clinic in range(12) for arm in (0, 1)]
    return pd.DataFrame(cells, columns=["clinic", "month", "arm"]).assign(
        y=random.binomial(40, 0.3, 24), n=40
    )


def wedge(months=(1, 2, 3, 4)):
    """Simulated: nine clinics, each with ten people in every month."""
    clinic, step, person = np.indices((9, 4, 10)).reshape(3, -1)
    y = np.random.default_rng(0).random(len(clinic)) < 0.4
    columns = {"clinic": clinic, "month": np.array(months)[step], "pid": clinic * 10 + person}
    return pd.DataFrame(columns | {"arm": (step > clinic % 3) * 1, "y": y * 1, "cell": clinic * 4 + step})


PLAIN = {"outcome": "y", "exposure": "arm", "reference": 0}
STEPPED = PLAIN | {"cluster": "clinic", "period": "month"}


def test_a_staircase_has_no_permutation_test():
    """It would reject 16% of the time with no effect."""
    row = trialrisk.fit(staircase(), method="permutation", trials="n", **STEPPED).table.iloc[0]
    assert row.status == "not_estimable" and "its own empty periods" in row.message


@pytest.mark.parametrize("keys", [{}, {"cluster": "cell"}, {"cluster": "pid", "period": "month"}])
def test_a_wedge_with_too_fine_a_unit_is_warned_of(keys):
    message = trialrisk.fit(wedge(), **PLAIN, **keys).table.message[0]
    assert "'cluster: clinic'" in message and "'period: month'" in message


def test_the_coarser_unit_may_be_part_of_the_plans_own():
    frame = (
        wedge().assign(arm=lambda rows: rows.clinic % 2, pid=lambda rows: rows.pid % 10).drop(columns="cell")
    )
    message = trialrisk.fit(frame, cluster=["clinic", "pid"], time="month", **PLAIN).table.message[0]
    assert "cluster: clinic" in message


def test_months_that_run_over_a_new_year():
    def fitted(months, **keys):
        return trialrisk.fit(wedge(months), correlation="decay", **STEPPED, **keys)

    right = fitted((1, 2, 3, 4)).table.coefficient[0]
    assert "in the order 11, 12, 1, 2" in str(fitted((11, 12, 1, 2)).notes)
    assert fitted((11, 12, 1, 2), periods=[11, 12, 1, 2]).table.coefficient[0] == pytest.approx(right)
    for names in (("Nov", "Dec", "Jan", "Feb"), ("June 2020", "March 2021", "May 2021", "June 2021")):
        assert fitted(names).table.coefficient[0] == pytest.approx(right)


def test_a_visit_that_where_takes_out_is_not_imputed():
    keys = {"cluster": "pid", "time": "month", "where": {"month": [1, 2, 3]}, "impute": "non-event"}
    with pytest.raises(trialrisk.InputError, match="Take it out of 'visits'"):
        trialrisk.fit(wedge(), visits=[1, 2, 3, 4], **PLAIN, **keys)
    assert trialrisk.fit(wedge(), visits=[1, 2, 3], **PLAIN, **keys).table.n[0] == 270


@pytest.mark.parametrize("empty", [0, 2])
def test_cluster_level_keeps_a_stratum_with_no_events(tmp_path, empty):
    frame = simulated(3, 18, visits=25).assign(block=lambda rows: rows.id // 6)
    frame["y"] *= frame.block != empty
    frame["due"] = smf.logit("y ~ x + C(block)", frame).fit(disp=False, warn_convergence=False).predict()
    totals = frame.groupby(["id", "arm", "block"], as_index=False)[["y", "due"]].sum()
    theirs = smf.ols("np.log((y + 0.5) / due) ~ arm + C(block)", totals).fit()
    study = ARMS | {
        "cluster": "id",
        "strata": "block",
        "analyses": {"a": {"method": "cluster-level", "adjust": "x"}},
    }
    report = render(write_plan(tmp_path, frame, study), tmp_path, leave_out=["tables"]) / "reports/trial"
    row = pd.read_csv(report / "results.csv").iloc[0]
    assert [row.coefficient, row.std_error] == pytest.approx(
        [theirs.params["arm"], theirs.bse["arm"]], rel=1e-5
    )
    assert "<td>Agrees" in (report / "report.html").read_text()


def test_a_default_that_the_method_does_not_take_says_so():
    result = trialrisk.fit(simulated(), cluster="id", method="cluster-level", weighting="participant", **ARMS)
    assert "'weighting' has no effect: cluster-level does not take it." in result.notes
