"""The coverage study's trials for the methods that need data of their own, such as times or weights."""

from collections.abc import Callable
from itertools import product
from math import log, pi, sqrt

import numpy as np
from numpy.random import Generator
from scipy import special

from trialrisk.files import Json
from trialrisk.intake.raw import Array
from trialrisk.simulation.study import Draw, Quantity, analysis, table_of
from trialrisk.simulation.trials import trial

METHODS = ("linear", "mixed", "complier", "kaplan-meier", "two-by-two", "exact", "farrington-manning")

_UPTAKE = (6, 4)  # the beta distribution of each cluster's share of compliers, whose mean is 0.6
_RISK_OF_REFUSERS = 0.5
_LAST_CENSORING = 2.5  # censoring is uniform up to this time, and the horizon is 1
_MEAN_CHANCE, _EVENT_FACTOR = 0.25, 2  # of being surveyed, and what a treated case multiplies that by
_POINTS = 40  # of the quadrature that gives a true marginal risk


def _difference(scenario: Json) -> float:
    return scenario["risk"] * (scenario["risk_ratio"] - 1)


def _plain(scenario: Json, random: Generator) -> Draw:
    """The trial of the other scenarios, whose clusters are not normal on the logit scale."""
    ratio, risk = scenario["risk_ratio"], scenario["risk"]
    quantities = [Quantity("linear", analysis("linear", adjust=("x",)), _difference(scenario))]
    if scenario["design"] == "independent":
        quantities += [
            Quantity(name, analysis(name), log(ratio)) for name in ("two-by-two", "farrington-manning")
        ]
        quantities.append(Quantity("exact", analysis("exact"), log(ratio * (1 - risk) / (1 - risk * ratio))))
    else:
        quantities.append(Quantity("mixed, risk ratio", analysis("mixed"), log(ratio), measure="risk_ratio"))
    return table_of(trial(scenario, random)), quantities


def _normal_effects(scenario: Json, random: Generator) -> Draw:
    """Normal effects on the logit scale. Here `icc` is latent, and `risk_ratio` is the odds ratio."""
    data, effect = trial(scenario, random), log(scenario["risk_ratio"])
    deviation = sqrt(pi**2 / 3 * scenario["icc"] / (1 - scenario["icc"]))
    by_arm = special.logit(scenario["risk"]) + np.array([0, effect])
    eta = by_arm[data["arm"]] + random.normal(0, deviation, (scenario["clusters"],))[data["cluster"]]
    data["y"] = (random.random(len(eta)) < special.expit(eta)) * 1.0
    points, weights = special.roots_hermitenorm(_POINTS)
    control, treated = special.expit(by_arm[:, None] + deviation * points) @ weights / weights.sum()
    truths = {
        "odds_ratio": effect,
        "risk_ratio": log(treated / control),
        "risk_difference": treated - control,
    }
    return table_of(data), [
        Quantity(f"mixed, {measure.replace('_', ' ')}", analysis("mixed"), truth, measure=measure)
        for measure, truth in truths.items()
    ]


def _with_refusers(scenario: Json, random: Generator) -> Draw:
    """Some would refuse the treatment, and they have a higher risk whatever their arm."""
    data = trial(scenario, random)
    people = len(data["y"])
    uptake = random.beta(*_UPTAKE, size=(scenario["clusters"],))[data.get("cluster", np.arange(people))]
    complies = random.random(people) < uptake
    data["y"] = np.where(complies, data["y"], random.random(people) < _RISK_OF_REFUSERS)
    data["received"] = data["arm"] * complies
    return table_of(data), [Quantity("complier", analysis("complier"), _difference(scenario))]


def _censored(scenario: Json, random: Generator) -> Draw:
    """The events by the horizon come at uniform times, and two in five are due to be censored before it."""
    data = trial(scenario, random)
    people = len(data["y"])
    event_time = np.where(data["y"] > 0, random.random(people), np.inf)
    data["follow_up"] = np.minimum(event_time, random.uniform(0, _LAST_CENSORING, people))
    data["y"] = (data["follow_up"] == event_time) * 1.0
    chosen = analysis("kaplan-meier")
    return table_of(data, horizon=1), [
        Quantity("kaplan-meier", chosen, log(scenario["risk_ratio"])),
        Quantity("kaplan-meier, difference", chosen, _difference(scenario), measure="risk_difference"),
    ]


def _surveyed(scenario: Json, random: Generator) -> Draw:
    """A survey of a larger trial. The chance of being sampled is lognormal, and higher for a treated case."""
    key = "clusters" if scenario["design"] == "independent" else "cluster_size"
    data = trial(scenario | {key: round(scenario[key] / _MEAN_CHANCE)}, random)
    spread = scenario["weight_spread"]
    relative = random.lognormal(-(spread**2) / 2, spread, len(data["y"])) * _EVENT_FACTOR ** (
        data["y"] * data["arm"]
    )
    chance = np.minimum(_MEAN_CHANCE * relative, 1)
    sampled = random.random(len(chance)) < chance
    surveyed: dict[str, Array] = {name: values[sampled] for name, values in data.items()}
    return table_of(surveyed | {"sampling_weight": 1 / chance[sampled]}), [
        Quantity("modified-poisson, weighted", analysis("modified-poisson"), log(scenario["risk_ratio"])),
        Quantity("linear, weighted", analysis("linear"), _difference(scenario)),
    ]


DRAWS: dict[str, Callable[[Json, Generator], Draw]] = {
    "further methods": _plain,
    "normal random effects": _normal_effects,
    "some refuse the treatment": _with_refusers,
    "censored before the horizon": _censored,
    "sampling weights": _surveyed,
}


def scenarios(clustered: Json, independent: Json) -> list[Json]:
    """The scenarios of each kind in `DRAWS`, from the usual settings with clusters and with none."""
    with_clusters = [
        clustered | {"clusters": count, "icc": icc} for count, icc in product((10, 20, 40), (0.01, 0.1))
    ]
    designs = [*with_clusters, *(independent | {"clusters": people} for people in (100, 400))]
    found = [design | {"feature": "normal random effects", "cluster_size": 40} for design in with_clusters]
    for feature in ("further methods", "some refuse the treatment", "censored before the horizon"):
        found += [design | {"feature": feature} for design in designs]
    for design, spread in product(designs, (0.5, 1)):
        found.append(design | {"feature": "sampling weights", "weight_spread": spread})
    return found
