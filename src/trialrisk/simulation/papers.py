"""The simulation studies of the four papers. docs/simulation.md lists what each one assumes."""

from itertools import product
from math import log

import numpy as np
from numpy.random import Generator
from scipy import special

from trialrisk.files import Json
from trialrisk.intake.raw import Array
from trialrisk.simulation import generators
from trialrisk.simulation.study import Draw, Quantity, SimulationStudy, analysis, table_of

_CEFALU_BASELINE_RISK = 0.37  # in the study of Cefalu and Tchetgen Tchetgen


def _ids(shape: tuple[int, ...]) -> Array:
    """Each outcome's cluster, for outcomes laid out as clusters × members."""
    return np.indices(shape)[0]


def draw_lin(scenario: Json, random: Generator) -> Draw:
    """One trial of Lin et al. (2023), Table 1: three correlated outcomes each, with log risk −2 + arm."""
    arm = np.repeat(random.integers(0, 2, (scenario["participants"], 1)), 3, axis=1)
    y = generators.gaussian_copula(
        random, np.exp(-2.0 + arm), generators.exchangeable(3, scenario["latent_correlation"])
    )
    poisson = analysis("modified-poisson", variance="robust")
    quantities = [Quantity("β0", poisson, -2, "(Intercept)"), Quantity("β1", poisson, 1)]
    return table_of({"y": y, "arm": arm, "cluster": _ids(y.shape)}), quantities


def cefalu_correlation(structure: str, within: float = 0.3, across: float = 0.1) -> Array:
    """The 5 × 5 correlation of a cluster: `within`, but `across` between a household's generations."""
    matrix = generators.exchangeable(5, within)
    if structure == "household":  # two parents, then three children
        matrix[:2, 2:] = matrix[2:, :2] = across
    return matrix


def draw_cefalu(scenario: Json, random: Generator) -> Draw:
    """One trial of Cefalu and Tchetgen Tchetgen (2013), Tables 1 and 2: 1,000 clusters of five.

    The effect is that of the cluster's arm if the scenario's covariate is binary, and otherwise that of a
    normal x.
    """
    shape, effect, structure = (1000, 5), log(scenario["risk_ratio"]), scenario["structure"]
    arm = _ids(shape) % 2
    binary = scenario["covariate"] == "binary"
    if binary:
        x = random.standard_normal(shape)
        y = generators.conditional_linear(
            random, _CEFALU_BASELINE_RISK * np.exp(effect * arm), cefalu_correlation(structure)
        )
    else:
        limit = -log(_CEFALU_BASELINE_RISK) / effect if effect else np.inf  # where the risk would reach 1
        x = generators.normal_below(random, shape, limit)
        # At the baseline risk, these latent correlations give the outcomes 0.3 and 0.1.
        latent = cefalu_correlation(structure, 0.47, 0.16)
        y = generators.gaussian_copula(random, _CEFALU_BASELINE_RISK * np.exp(effect * x), latent)
    shared = {"adjust": ("x",), "variance": "robust"}
    # With risks all the way up to 1, the plug-in risk passes 1 in many trials.
    bounded = "" if binary else "-bounded"
    estimators = {
        "Independent": analysis(f"two-stage{bounded}", update="published", **shared),
        "Modified Poisson": analysis("modified-poisson", correlation="exchangeable", **shared),
        "Efficient": analysis(f"efficient{bounded}", correlation="exchangeable", **shared),
    }
    term = "" if binary else "x"
    quantities = [Quantity(name, chosen, effect, term, as_ratio=True) for name, chosen in estimators.items()]
    return table_of({"y": y, "arm": arm, "x": x, "cluster": _ids(shape)}), quantities


def draw_tchetgen(scenario: Json, random: Generator) -> Draw:
    """One cohort of Tchetgen Tchetgen (2013), Table 1, with a confounded exposure.

    The fitted outcome model is right or wrong as the scenario says, and the propensity model is always right.
    """
    n = scenario["participants"]
    x2, x3, x4 = (random.random(n) < 0.7) * 1.0, random.random(n), random.random(n)
    products = np.array([x2 * x3, x3 * x4, x2 * x4**2])
    arm = (random.random(n) < special.expit(0.5 - 0.5 * x2 + [0.5, -0.9, 0.9] @ products)) * 1
    truths = {"arm[1]": 0.3, "x2": -0.2, "x3": -0.2, "x4": 0.3}
    index = -1.4 + list(truths.values()) @ np.array([arm, x2, x3, x4])
    if scenario["outcome_model"] == "incorrect":
        index, truths = -1.5 + 0.3 * arm + [-0.2, -0.7, 0.9] @ products, {"arm[1]": 0.3}
    data = {"y": (random.random(n) < np.exp(index)) * 1.0, "arm": arm, "x2": x2, "x3": x3, "x4": x4}
    data |= dict(zip(("q1", "q2", "q3"), products))
    shared = {"adjust": ("x2", "x3", "x4"), "variance": "robust"}
    two_stage, quantities = analysis("two-stage", update="published", **shared), []
    for number, (term, truth) in enumerate(truths.items(), 1):
        quantities += [
            Quantity(f"case-only β{number}", analysis("case-only", **shared), truth, term),
            Quantity(f"conservative β{number}", analysis("case-only", **shared), truth, term, "published"),
            Quantity(f"two-stage β{number}", two_stage, truth, term, "published"),
        ]
    robust = analysis("doubly-robust", propensity=("x2", "q1", "q2", "q3"), **shared)
    return table_of(data), [*quantities, Quantity("doubly-robust β1", robust, 0.3)]


def draw_shoukri(scenario: Json, random: Generator) -> Draw:
    """One trial of Shoukri et al. (2017), Table 10, to test that two attributable risks are equal.

    Arms are of whole clusters, and each cluster has members under both conditions.
    """
    k, n = scenario["clusters"], scenario["size"]
    attributable = np.array([0.05, 0.05 + scenario["difference"]])
    exposed = np.array([scenario["p1"], scenario["p2"]])
    by_arm = np.array([exposed * (1 - attributable) / (1 + attributable), exposed])
    cluster, member = np.indices((2 * k, 2 * n))
    arm, condition = cluster // k, member // n
    y = generators.conditional_linear(
        random, by_arm[arm, condition], generators.exchangeable(2 * n, scenario["icc"])
    )
    test, truth = analysis("attributable-risk", by="condition"), float(np.diff(np.log(1 - attributable))[0])
    quantities = [
        Quantity(rule, test, truth, "", rule, "equality_test") for rule in ("published", "small-sample")
    ]
    return table_of({"y": y, "arm": arm, "condition": condition, "cluster": cluster}), quantities


lin = SimulationStudy([{"participants": 500, "latent_correlation": 0.5}], draw_lin)
cefalu = SimulationStudy(
    [
        {"covariate": covariate, "structure": structure, "risk_ratio": ratio}
        for covariate, structure, ratio in product(
            ("binary", "continuous"), ("exchangeable", "household"), (1, 1.05, 1.5, 2)
        )
    ],
    draw_cefalu,
)
tchetgen = SimulationStudy(
    [{"outcome_model": model, "participants": 1000} for model in ("correct", "incorrect")], draw_tchetgen
)
shoukri = SimulationStudy(
    [
        {"icc": icc, "p1": p1, "p2": p2, "clusters": k, "size": n, "difference": difference}
        for (icc, p1, p2), k, n, difference in product(
            ((0.1, 0.1, 0.2), (0.2, 0.1, 0.2), (0.2, 0.6, 0.7)), (5, 50, 100), (2, 3, 5), (0, 0.05, 0.1, 0.25)
        )
    ],
    draw_shoukri,
)
