"""Trials of each design, and a user's own scenarios."""

from itertools import product
from math import expm1, log

import numpy as np
from numpy.random import Generator

from trialrisk.files import Json
from trialrisk.intake.raw import Array
from trialrisk.plan.model import Analysis
from trialrisk.plan.scenario import Scenario
from trialrisk.simulation import generators, periods
from trialrisk.simulation.study import Draw, Quantity, SimulationStudy, table_of

FACTOR_LEVELS = 12  # of a simulated factor covariate

# How `with_missing` loses outcomes. With visits, these are chances of leaving at each after the first.
_LEAVING = 0.05
_MORE_AFTER_EVENT = 0.4  # added in the exposed arm
# Without visits, they are chances of a missing outcome, which in the exposed arm depend on a measurement x.
_MISSING_IF_UNEXPOSED = 0.25
_MISSING_IF_EXPOSED = 0.1
_MORE_IF_HIGH = 0.5  # added in the exposed arm, where x is above _HIGH_X
_HIGH_X = 0.6
_SHIFT_OF_X = 1.5  # standard deviations by which the event raises x


def _covariate(kind: str, slope: float, size: int, random: Generator) -> tuple[Array, float]:
    """Draws of a skewed, factor or uniform covariate x, and the population mean of exp(slope·x)."""
    if kind == "skewed":
        return random.gamma(0.5, 1, size), (1 - slope) ** -0.5
    if kind == "factor":
        levels = np.linspace(0, 1, FACTOR_LEVELS)
        return random.choice(levels, size), np.exp(slope * levels).mean()
    return random.random(size), expm1(slope) / slope if slope else 1


def trial(scenario: Json, random: Generator) -> dict[str, Array]:
    """The columns of one simulated trial with beta-binomial clusters and no periods.

    A covariate `x` multiplies each risk by exp(slope·x), with slope ≤ 0. A missing outcome is NaN.
    """
    design, k, slope = scenario["design"], scenario["clusters"], scenario.get("slope", 0)
    sizes = generators.cluster_sizes(random, k, scenario["cluster_size"], scenario["size_cv"])
    cluster = np.repeat(np.arange(k), sizes)
    place = np.arange(len(cluster)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    allocation = scenario.get("allocation", "1:1")
    if allocation == "random":
        turns: Array = random.integers(0, 2, size=(k,))
    else:
        shares = list(map(int, allocation.split(":")))
        turns = np.repeat(np.arange(len(shares)), shares)
    by_arm = scenario["risk"] * scenario["risk_ratio"] ** np.array([0, 1, 0.5])
    turn = cluster + place if design == "split" else cluster
    arm = turns[turn % len(turns)]
    # In a split design the cluster's risk is that of its riskier arm, and the other is thinned from it.
    risk = np.full(k, by_arm.max()) if design == "split" else by_arm[np.resize(turns, k)]
    x, thinning = _covariate(scenario.get("covariate", "uniform"), slope, len(cluster), random)
    own = generators.beta_risks(random, risk / thinning, scenario["icc"] * risk * (1 - risk) / thinning**2)
    y = (random.random(len(x)) < (own / risk)[cluster] * by_arm[arm] * np.exp(slope * x)) * 1.0
    data = {"y": y, "arm": arm, "x": x, "cluster": cluster}
    if design == "longitudinal":
        seen = generators.seen_until_dropout(
            random, y.reshape(k, -1), scenario["dropout"], scenario["dropout_odds_ratio"]
        )
        if scenario.get("absent"):
            seen &= random.random((k, 1)) >= scenario["absent"]
        data["time"] = place
    else:
        seen = random.random(len(y)) >= scenario["dropout"]
    y[~seen.ravel()] = np.nan
    if design == "independent":
        del data["cluster"]
    return data


def with_missing(data: dict[str, Array], random: Generator) -> dict[str, Array]:
    """A copy of a trial in which outcomes are missing at random, by a predictor of the event and by arm.

    The predictor is the outcome at the visit before, or else a measurement `x` that the event raises. It
    makes a loss far more likely, in the exposed arm alone.
    """
    y, exposed = data["y"].copy(), data["arm"] > 0
    if "time" in data:
        visits = data["time"].max() + 1
        previous_outcome = np.roll(y, 1)
        chance = np.where(data["time"] > 0, _LEAVING + _MORE_AFTER_EVENT * exposed * previous_outcome, 0)
        leaves = random.random(len(y)) < chance
        y[np.logical_or.accumulate(leaves.reshape(-1, visits), axis=1).ravel()] = np.nan
        return data | {"y": y}
    x = _SHIFT_OF_X * y + random.standard_normal(len(y))
    chance = np.where(exposed, _MISSING_IF_EXPOSED + _MORE_IF_HIGH * (x > _HIGH_X), _MISSING_IF_UNEXPOSED)
    y[random.random(len(y)) < chance] = np.nan
    return data | {"y": y, "x": x}


def truth(scenario: Json, chosen: Analysis, data: dict[str, Array]) -> float:
    """The true value, on the working scale, of what this analysis estimates in this simulated trial."""
    control, ratio = scenario["risk"], scenario["risk_ratio"]
    measure = chosen.main_measure
    if measure == "risk_difference":
        return control * (ratio - 1)
    if measure == "odds_ratio":
        return log(ratio * (1 - control) / (1 - control * ratio))
    if measure == "attributable_risk":  # it depends on the allocation that this trial happened to get
        counted = ~np.isnan(data["y"]) & (data["arm"] < 2)
        share = data["arm"][counted].mean() if counted.any() and chosen.sampling == "fixed" else 0.5
        return -log(1 + (ratio - 1) * share)
    return log(ratio)


def draw_trial(scenario: Json, random: Generator, analyses: dict[str, Analysis]) -> Draw:
    """One simulated trial of this scenario as a table, with a quantity for each named analysis."""
    data = periods.trial(scenario, random) if "periods" in scenario else trial(scenario, random)
    quantities = []
    for name, chosen in analyses.items():
        if (
            chosen.estimator.within_cluster and not chosen.measure
        ):  # these trials have no such true odds ratio
            chosen = chosen.model_copy(update={"measure": "risk_ratio"})
        quantities.append(Quantity(name, chosen, truth(scenario, chosen, data)))
    return table_of(data), quantities


def planned(plan: Scenario) -> SimulationStudy:
    """The study of a user's scenario file, with a scenario for each combination of the listed values."""
    analyses = plan.methods
    shared = plan.model_dump(include={"design", "size_cv", "dropout", "dropout_odds_ratio", "seed"})
    if plan.over_periods or plan.strata != 1:
        shared |= plan.model_dump(include=set(periods.KEYS))
    keys = ("risk", "risk_ratio", "icc", "cluster_size", "clusters")
    grid = product(*(sorted(set(getattr(plan, key))) for key in keys))
    return SimulationStudy(
        [shared | dict(zip(keys, values)) for values in grid],
        lambda s, random: draw_trial(s, random, analyses),
    )
