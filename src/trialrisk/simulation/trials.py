"""Two-arm trials of each design: our coverage study, and a user's own scenarios."""

from itertools import product
from math import expm1, log

import numpy as np
from numpy.random import Generator

from trialrisk.files import Json
from trialrisk.intake.raw import Array
from trialrisk.plan.methods import METHODS
from trialrisk.plan.model import Analysis
from trialrisk.plan.scenario import Scenario
from trialrisk.simulation import generators
from trialrisk.simulation.study import Draw, Quantity, Study, analysis, table_of


def trial(scenario: Json, random: Generator) -> dict[str, Array]:
    """Beta-binomial clusters. A uniform covariate `x` multiplies each risk by exp(slope·x)."""
    design, k, slope = scenario["design"], scenario["clusters"], scenario.get("slope", 0)
    sizes = generators.cluster_sizes(random, k, scenario["cluster_size"], scenario["size_cv"])
    cluster = np.repeat(np.arange(k), sizes)
    place = np.arange(len(cluster)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    by_arm = scenario["risk"] * np.array([1, scenario["risk_ratio"]])
    arm = (cluster + place * (design == "split")) % 2
    # In a split design the cluster's risk is that of its riskier arm, and the other is thinned from it.
    risk = np.full(k, by_arm.max()) if design == "split" else by_arm[np.arange(k) % 2]
    x = random.random(len(cluster))
    thinning = expm1(slope) / slope if slope else 1
    own = generators.beta_risks(random, risk / thinning, scenario["icc"] * risk * (1 - risk) / thinning**2)
    y = (random.random(len(x)) < (own / risk)[cluster] * by_arm[arm] * np.exp(slope * x)) * 1.0
    data = {"y": y, "arm": arm, "x": x, "cluster": cluster}
    if design == "longitudinal":
        seen = generators.seen_until_dropout(
            random, y.reshape(k, -1), scenario["dropout"], scenario["dropout_odds_ratio"]
        )
        data["time"] = place
    else:
        seen = random.random(len(y)) >= scenario["dropout"]
    y[~seen.ravel()] = np.nan
    if design == "independent":
        del data["cluster"]
    return data


def truth(scenario: Json, chosen: Analysis, data: dict[str, Array]) -> float:
    control, ratio = scenario["risk"], scenario["risk_ratio"]
    measure = METHODS[chosen.method].measure
    if measure == "odds_ratio":
        return log(ratio * (1 - control) / (1 - control * ratio))
    if measure == "attributable_risk":  # it depends on the allocation that this trial happened to get
        seen = ~np.isnan(data["y"])
        return -log(1 + (ratio - 1) * (data["arm"][seen].mean() if seen.any() else 0.5))
    return log(ratio)


def draw_trial(scenario: Json, random: Generator, analyses: dict[str, Analysis]) -> Draw:
    data = trial(scenario, random)
    return table_of(data), [
        Quantity(name, chosen, truth(scenario, chosen, data)) for name, chosen in analyses.items()
    ]


def planned(plan: Scenario) -> Study:
    analyses = plan.methods
    shared = plan.model_dump(include={"design", "size_cv", "dropout", "dropout_odds_ratio", "seed"})
    keys = ("risk", "risk_ratio", "icc", "cluster_size", "clusters")
    grid = product(*(sorted(set(getattr(plan, key))) for key in keys))
    return Study(
        [shared | dict(zip(keys, values)) for values in grid],
        lambda s, random: draw_trial(s, random, analyses),
    )


def _default_analyses(design: str) -> dict[str, Analysis]:
    if design == "longitudinal":
        return {"weighted-gee": analysis("weighted-gee")}
    chosen = {
        name: analysis(name, adjust=("x",)) for name in METHODS if name not in ("weighted-gee", "one-step")
    }
    # The model is log-linear, so only the unadjusted odds ratio has a true value.
    chosen |= {name: analysis(name) for name in ("logistic", "attributable-risk")}
    chosen["one-step"] = analysis("one-step", adjust=("x",), weight=("arm", "sqrt(x)"))
    chosen["modified-poisson, exchangeable"] = analysis(
        "modified-poisson", adjust=("x",), correlation="exchangeable"
    )
    return chosen


_SHARED = {"risk_ratio": 0.8, "dropout_odds_ratio": 2}
_PARALLEL = {"design": "parallel", "cluster_size": 20, "slope": -0.4, "dropout": 0}
_LONGITUDINAL = {"design": "longitudinal", "cluster_size": 4, "slope": 0, "dropout": 0.1}
coverage = Study(
    [
        _SHARED | design | {"clusters": clusters, "size_cv": variation, "icc": icc, "risk": risk}
        for (design, variation), clusters, icc, risk in product(
            ((_PARALLEL, 0), (_PARALLEL, 0.8), (_LONGITUDINAL, 0)),
            (6, 10, 20, 40, 100),
            (0.01, 0.1, 0.3),
            (0.1, 0.3, 0.7),
        )
    ],
    lambda scenario, random: draw_trial(scenario, random, _default_analyses(scenario["design"])),
)
