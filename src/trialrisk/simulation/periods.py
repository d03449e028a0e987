"""Cluster trials with periods, strata or cohorts.

A risk is that of its arm and period, times a factor with mean 1 for its cluster-period. That is drawn in
a chain of beta distributions, by stratum, cluster and period, so that the control arm has the stated ICCs.
"""

import numpy as np
from numpy.random import Generator

from trialrisk.files import Json
from trialrisk.intake.raw import Array
from trialrisk.simulation import generators

KEYS = ("periods", "cac", "trend", "cohort", "turnover", "iac", "strata", "strata_share")
_LEAST_RISK = 1e-9  # keeps a beta distribution's mean away from 0 and 1


def sequences(design: str, periods: int) -> Array:
    """Each sequence's arm in each period."""
    period = np.arange(periods)
    if design == "stepped-wedge":
        return (period > period[:-1, None]) * 1
    if design == "crossover":
        return np.array([period, period + 1]) % 2
    first_exposed = periods // 2 if design == "before-and-after" else 0
    return np.array([np.zeros_like(period), period >= first_exposed])


def _factors(scenario: Json, random: Generator, stratum: Array, highest: float) -> Array:
    """Random multipliers of the risk with mean 1, as clusters × periods. None takes `highest` above 1."""
    spread = scenario["icc"] * (1 - scenario["risk"]) / scenario["risk"]
    of_cells = spread * highest / (1 - highest)  # the ICC that a risk of `highest` would have
    of_clusters = scenario["cac"] * of_cells
    of_strata = scenario["strata_share"] * of_clusters if scenario["strata"] != 1 else 0.0

    def draw_around(mean: Array, so_far: float, wanted: float) -> Array:
        mean = np.clip(mean, _LEAST_RISK, 1 - _LEAST_RISK)
        return generators.beta_risks(random, mean, mean * (1 - mean) * (wanted - so_far) / (1 - so_far))

    risks = draw_around(np.full(stratum.max() + 1, highest), 0, of_strata)
    risks = draw_around(risks[stratum], of_strata, of_clusters)
    return draw_around(np.tile(risks[:, None], scenario["periods"]), of_clusters, of_cells) / highest


def trial(scenario: Json, random: Generator) -> dict[str, Array]:
    """The columns of one simulated cluster trial over periods, with a row for each person in each period."""
    periods, planned = scenario["periods"], sequences(scenario["design"], scenario["periods"])
    k = scenario["clusters"]
    strata = k // 2 if scenario["strata"] == "pairs" else scenario["strata"]
    stratum, sequence = np.arange(k) * strata // k, np.arange(k) % len(planned)  # even within each stratum
    control = scenario["risk"] * scenario["trend"] ** np.linspace(0, 1, periods)
    means = control * scenario["risk_ratio"] ** planned[sequence]
    risks = means * _factors(scenario, random, stratum, means.max())

    sizes = generators.cluster_sizes(random, len(stratum), scenario["cluster_size"], scenario["size_cv"])
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    shape = len(cluster), periods
    turnover = {"fresh": 1, "closed": 0, "open": scenario["turnover"]}[scenario["cohort"]]
    replaced = random.random(shape) < turnover
    person = np.arange(len(cluster))[:, None] * (periods + 1) + np.cumsum(replaced, axis=1)
    # Two of a person's outcomes share one uniform draw with chance `iac`.
    lasting = random.random(person.max() + 1)[person]
    uniform = np.where(random.random(shape) < scenario["iac"] ** 0.5, lasting, random.random(shape))
    y = np.where(random.random(shape) < scenario["dropout"], np.nan, uniform < risks[cluster])

    data = {"y": y, "arm": planned[sequence][cluster], "cluster": np.tile(cluster[:, None], periods)}
    period = np.indices(shape)[1]
    if periods > 1:
        data["period"] = period
    if scenario["cohort"] != "fresh":
        data |= {"participant": person, "time": period}
    if scenario["strata"] != 1:
        data["strata"] = stratum[data["cluster"]]
    return {name: values.ravel() for name, values in data.items()}
