"""The attributable risk of a published 2×2 table, where no cluster-level data is at hand."""

from math import expm1, sqrt

import numpy as np
import pandas as pd

from trialrisk.errors import InputError, Problems
from trialrisk.estimators.methods import shoukri
from trialrisk.estimators.variance import rules
from trialrisk.messages import say
from trialrisk.plan.load import validate
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import Counts, ResultRow
from trialrisk.results.api.result import Part, Result
from trialrisk.results.inference.fitting import Inference

Pair = tuple[float, float]


def _pair(name: str, value: float | Pair) -> Pair:
    """One number or two, as the pair (exposed, unexposed)."""
    pair = np.ravel(pd.to_numeric(np.ravel(value), errors="coerce")).astype(float)
    if len(pair) not in (1, 2) or not np.isfinite(pair).all():
        raise InputError(f"{name}: give one number, or two for the exposed and the unexposed.")
    return float(pair[0]), float(pair[-1])


def attributable_risk(
    exposed: Pair,
    unexposed: Pair,
    *,
    cluster_size: float | Pair = 1,
    icc: float | Pair = 0,
    between_icc: float = 0,
    confidence: float = 0.95,
) -> Result:
    """The attributable risk of a 2×2 table, with the variance of Shoukri et al. (2017).

    The estimate is 1 − exp(θ), where θ = log(risk of the unexposed / overall risk). The limits are normal on
    the scale of θ. Its variance is by the delta method, with the binomial variance of each group's events
    multiplied by the design effect 1 + (cluster_size − 1) × icc.

    `exposed` and `unexposed` are (events, total). `cluster_size` (Σn²/N where sizes vary) and `icc` are one
    number or (exposed, unexposed). In a split design, `between_icc` is the ICC that ignores the split.
    """
    analysis = validate(
        Analysis, {"method": "attributable-risk", "variance": "published", "confidence": confidence}
    )
    counts = _pair("exposed", exposed), _pair("unexposed", unexposed)
    between = _pair("between_icc", between_icc)[0]
    arms = [
        shoukri.Arm(*pair, *rest)
        for pair, *rest in zip(counts, _pair("cluster_size", cluster_size), _pair("icc", icc))
    ]
    problems = Problems()
    if abs(between) > 1:
        problems.append("between_icc: give a correlation from -1 to 1.")
    for name, arm, given in zip(("exposed", "unexposed"), arms, (exposed, unexposed)):
        if np.size(given) != 2 or not 0 <= arm.events <= arm.total or arm.events % 1 or arm.total % 1:
            problems.append(f"{name}: give (events, total) as whole numbers, with events at most the total.")
        elif not 1 <= arm.size <= arm.total:
            problems.append(f"cluster_size: must be from 1 to the number {name}.")
        elif arm.icc > 1 or arm.design_effect <= 0:
            problems.append("icc: must be at most 1, and above -1/(cluster_size - 1).")
    problems.raise_any()

    clusters = [arm.total / arm.size for arm in arms]
    used = round(arms[0].total + arms[1].total), round(max(clusters) if between else sum(clusters))
    totals = Counts(*used, round(arms[0].events + arms[1].events))
    row = ResultRow("exposed", "", "attributable_risk", "effect")
    variance = shoukri.variance(arms[0], arms[1], between) if arms[0].events else 0
    if not variance > 0:
        return Result(
            [Part("", Inference([row._replace(messages=(say("table-empty"),))]), totals)], analysis, []
        )
    theta, error = shoukri.theta(*arms), sqrt(variance)
    low, high, p_value = map(
        float, rules.limits(np.array(theta), np.array(error), np.array(np.inf), confidence)
    )
    row = row._replace(
        estimate=-expm1(theta), conf_low=-expm1(high), conf_high=-expm1(low),
        coefficient=theta, std_error=error, p_value=p_value, status="ok",
    )  # fmt: skip
    return Result(
        [Part("", Inference([row], rules.normal(analysis.variance_rule, np.array([[variance]]))), totals)],
        analysis,
        [],
    )
