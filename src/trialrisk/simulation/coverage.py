"""The coverage study: every method's default interval, on a grid of trials and on what else users fit."""

from itertools import product
from math import log

from numpy.random import Generator

from trialrisk.files import Json
from trialrisk.plan.methods import METHODS
from trialrisk.plan.model import Analysis
from trialrisk.plan.scenario import COMPLETE_CASES
from trialrisk.simulation import usual
from trialrisk.simulation.study import Draw, Quantity, SimulationStudy, analysis, table_of
from trialrisk.simulation.trials import FACTOR_LEVELS, draw_trial, trial, with_missing

# On the grid, every method runs at these numbers of clusters. Elsewhere modified Poisson stands for the
# others, which follow it closely.
_EVERY_METHOD_IF_UNEQUAL = (10, 20, 40)
_EVERY_METHOD_IF_EQUAL = (20,)
_IMPUTATIONS = 10  # of each simulated trial

_PARALLEL: Json = {
    "feature": "", "design": "parallel", "clusters": 20, "cluster_size": 20, "size_cv": 0.8, "icc": 0.05,
    "risk": 0.3, "risk_ratio": 0.8, "allocation": "1:1", "covariate": "uniform", "slope": -0.4,
    "dropout": 0, "dropout_odds_ratio": 2, "absent": 0,
}  # fmt: skip
_INDEPENDENT: Json = {"design": "independent", "clusters": 400, "cluster_size": 1, "size_cv": 0, "icc": 0}
_LONGITUDINAL: Json = {"design": "longitudinal", "cluster_size": 4, "size_cv": 0, "slope": 0, "dropout": 0.1}

_DESIGNS: list[Json] = [{"size_cv": 0}, {}, _LONGITUDINAL]
_GRID = [
    _PARALLEL | design | {"clusters": clusters, "icc": icc, "risk": risk}
    for design, clusters, icc, risk in product(
        _DESIGNS, (6, 10, 20, 40, 100), (0.01, 0.1, 0.3), (0.1, 0.3, 0.7)
    )
]
_FEATURES: dict[str, Json] = {
    f"a factor of {FACTOR_LEVELS} levels": {"covariate": "factor"},
    "a strong covariate": {"slope": -2},
    "a skewed covariate": {"covariate": "skewed", "slope": -0.8},
    "protective": {"risk": 0.4, "risk_ratio": 0.25},
    "events rare in one arm": {
        "clusters": 30,
        "cluster_size": 50,
        "icc": 0.1,
        "risk": 0.2,
        "risk_ratio": 0.15,
    },
    "harmful": {"risk": 0.15, "risk_ratio": 3},
    "allocated 1:3": {"allocation": "1:3"},
    "three arms": {"allocation": "1:1:1"},
    "missing outcomes": {"dropout": 0.25},
    "a sampled, protective exposure": {"allocation": "random", "risk": 0.5, "risk_ratio": 0.15},
}
_OF_VISITS: dict[str, Json] = {
    "heavy dropout": {"dropout": 0.2, "dropout_odds_ratio": 3},
    "some never attend": {"absent": 0.2},
}
_WIDER = [
    *(
        _PARALLEL | keys | design | {"feature": name}
        for (name, keys), design in product(_FEATURES.items(), (_INDEPENDENT, {}))
    ),
    _PARALLEL | {"feature": "both arms in each cluster", "design": "split"},
    *(
        _PARALLEL | _LONGITUDINAL | keys | {"feature": name, "clusters": participants, "icc": 0.3}
        for (name, keys), participants in product(_OF_VISITS.items(), (60, 300))
    ),
]


_OVER_PERIODS: Json = _PARALLEL | {
    "size_cv": 0.5, "periods": 1, "cac": 0.6, "trend": 1.5, "cohort": "fresh", "turnover": 0.3, "iac": 0,
    "strata": 1, "strata_share": 0.5,
}  # fmt: skip
_RANDOMISATIONS: dict[str, Json] = {
    "fresh samples": {"design": "stepped-wedge", "periods": 6},
    "a closed cohort": {"design": "stepped-wedge", "periods": 6, "cohort": "closed", "iac": 0.4},
    "an open cohort, in strata": {
        "design": "stepped-wedge",
        "periods": 6,
        "cohort": "open",
        "iac": 0.4,
        "strata": 2,
    },
    "two periods": {"design": "crossover", "periods": 2},
    "with controls": {"design": "before-and-after", "periods": 2},
    "two strata": {"strata": 2},
    "matched pairs": {"strata": "pairs"},
    "visits within clusters": {"periods": 4, "cohort": "closed", "iac": 0.4},
}
RANDOMISED = [
    _OVER_PERIODS | keys | {"feature": name, "clusters": clusters, "risk_ratio": ratio}
    for (name, keys), (clusters, ratio) in product(_RANDOMISATIONS.items(), ((10, 0.8), (20, 1)))
]


# Their outcomes go missing as `trials.with_missing` says.
INCOMPLETE = [
    _PARALLEL | {"feature": "missing at random", "slope": 0, "risk": 0.4} | keys
    for keys in (
        _INDEPENDENT,
        {"size_cv": 0.5, "icc": 0.1},
        _LONGITUDINAL | {"clusters": 200, "icc": 0.4, "dropout": 0},
    )
]
_SPARSE = _PARALLEL | _INDEPENDENT | {
    "feature": "imputed in sparse cells", "clusters": 1200, "covariate": "factor", "risk": 0.08,
    "risk_ratio": 0.4, "dropout": 0.3,
}  # fmt: skip


def _for_randomisations(scenario: Json) -> dict[str, Analysis]:
    """The analyses of a scenario with periods or strata, by name.

    Its outcomes have a nested correlation, so every other working correlation is wrong.
    """
    names = ["independence", "exchangeable"]
    if scenario["periods"] > 1:
        names += ["nested", "decay"] if scenario["cohort"] == "fresh" else ["nested"]
    chosen = {}
    for name in names:
        label = "modified-poisson" if name == "independence" else f"modified-poisson, {name}"
        chosen[label] = analysis("modified-poisson", correlation=name)
    if scenario["periods"] == 1:
        chosen["cluster-level"] = analysis("cluster-level")
    if scenario["risk_ratio"] == 1:  # its coverage is 1 less its level
        chosen["permutation"] = analysis("permutation")
    return chosen


def _analyses(scenario: Json) -> dict[str, Analysis]:
    """The analyses that are compared in this scenario, by name."""
    if "periods" in scenario:
        return _for_randomisations(scenario)
    if scenario["feature"] == _SPARSE["feature"]:
        pooled = analysis("modified-poisson", adjust=("C(x)",), impute="multiple", imputations=_IMPUTATIONS)
        return {"modified-poisson, imputed": pooled}
    if scenario["design"] == "longitudinal":
        return {"weighted-gee": analysis("weighted-gee")}
    with_every_method = _EVERY_METHOD_IF_UNEQUAL if scenario["size_cv"] else _EVERY_METHOD_IF_EQUAL
    if not scenario["feature"] and scenario["clusters"] not in with_every_method:
        return {"modified-poisson": analysis("modified-poisson", adjust=("x",))}
    factor = scenario["covariate"] == "factor"
    adjust = ("C(x)" if factor else "x",)
    methods = {name: row for name, row in METHODS.items() if name not in usual.METHODS}
    chosen = {
        name: analysis(name, adjust=adjust)
        for name, row in methods.items()
        if not (row.full_schedule or row.own_variance)
    }
    # The model is log-linear, so only the unadjusted odds ratio has a true value.
    chosen["logistic"] = analysis("logistic")
    sampling = "population" if scenario["allocation"] == "random" else "fixed"
    chosen["attributable-risk"] = analysis("attributable-risk", sampling=sampling)
    if scenario["feature"]:
        chosen["attributable-risk, adjusted"] = analysis(
            "attributable-risk", adjust=adjust, sampling=sampling
        )
    chosen["one-step"] = analysis(
        "one-step", adjust=adjust, weight=("C(arm)", "C(x)" if factor else "sqrt(x)")
    )
    if scenario["design"] == "independent":
        chosen |= {name: analysis(name) for name, row in methods.items() if row.tabular}
    else:
        chosen["modified-poisson, exchangeable"] = analysis(
            "modified-poisson", adjust=adjust, correlation="exchangeable"
        )
    return chosen


def _draw(scenario: Json, random: Generator) -> Draw:
    """One simulated trial of a coverage scenario, with a quantity for each of its analyses."""
    if scenario["feature"] in usual.DRAWS:
        return usual.DRAWS[scenario["feature"]](scenario, random)
    if scenario["feature"] == INCOMPLETE[0]["feature"]:
        auxiliary = () if scenario["design"] == "longitudinal" else ("x",)
        pooled = analysis(
            "modified-poisson", impute="multiple", auxiliary=auxiliary, imputations=_IMPUTATIONS
        )
        compared = {COMPLETE_CASES: analysis("modified-poisson"), "modified-poisson, imputed": pooled}
        quantities = [Quantity(name, one, log(scenario["risk_ratio"])) for name, one in compared.items()]
        return table_of(with_missing(trial(scenario, random), random)), quantities
    return draw_trial(scenario, random, _analyses(scenario))


USUAL = usual.scenarios(_PARALLEL, _PARALLEL | _INDEPENDENT)
coverage = SimulationStudy(_GRID + _WIDER + RANDOMISED + INCOMPLETE + [_SPARSE] + USUAL, _draw)
