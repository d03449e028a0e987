"""Marginal risks: predictions that are integrated over the random effects and averaged over the rows."""

import numpy as np

from trialrisk.estimators.engine.clusters import BLOCK_ROWS, Array
from trialrisk.estimators.engine.identify import Identified, arm_faults
from trialrisk.estimators.engine.likelihood import expit
from trialrisk.estimators.engine.model import Target
from trialrisk.estimators.methods.marginal import Average, Part
from trialrisk.estimators.methods.mixed.fitting import Maximum
from trialrisk.messages import say

# The trapezoid rule over a standard normal. These keep its error below 1e-10 for any σ.
_REACH = 7.5
_SPACING = 0.7  # over √(1 + σ²), since the integrand's poles near the real line as σ grows
_ROUNDING = 1e-12  # a risk this close to 0 or 1 is taken as certain


def integrated(eta: Array, sigma: float) -> Array:
    """E expit(η + σz) for a standard normal z, and its first two derivatives in η, as 3 × rows."""
    spacing = _SPACING / np.hypot(1, sigma)
    half = int(_REACH / spacing) + 1
    z = spacing * np.arange(-half, half + 1)
    weights = np.exp(-(z**2) / 2)
    weights /= weights.sum()
    found = np.empty((3, len(eta)))
    size = max(BLOCK_ROWS * 4 // len(z), 1)
    for top in range(0, len(eta), size):
        risk = expit(eta[top : top + size] + sigma * z[:, None])
        slope = risk * (1 - risk)
        mean_slope = weights @ slope
        found[:, top : top + size] = weights @ risk, mean_slope, mean_slope - 2 * weights @ (slope * risk)
    return found


def _average(found: Identified, maximum: Maximum, group: int, arm: int) -> Average:
    """The mean marginal risk of a subgroup's rows under `arm`, with its gradient in θ.

    The effects of a row add up to one normal with the variance Σσ_k². The derivative of E expit(η + σz) in
    σ_k is σ_k·E expit''(η + σz), by Stein's identity.
    """
    model, support = found.whole, found.support
    rows = model.in_group(group)
    X = np.compress(rows, model.X, axis=1)
    for index in model.indices("effect"):
        effect = model.columns[index]
        X[index] = (((effect.group, effect.arm) == (group, arm)) - model.centre[index]) / model.spread[index]
    supported = X if support.columns.all() else X[support.columns]
    predicted = integrated(maximum.beta @ supported, float(np.linalg.norm(maximum.deviations)))
    determined = True
    if support.rows is not None and (separated := ~support.determined(X)).any():
        # These predictions run off to 0 or 1 with the fit, so each takes its limit.
        directions = found.directions(X[:, separated])
        predicted[0, separated], predicted[1:, separated] = directions > 0, 0
        determined = bool(directions.all())
    risk, slope, bend = predicted
    people = model.clusters.weighted(rows * 1.0)[rows]
    share = people / people.sum()
    mean, sampled = share @ risk, np.zeros(len(rows))
    sampled[rows] = (risk - mean) / people.sum()
    gradient = np.concatenate([supported @ (share * slope), maximum.deviations * (share @ bend)])
    return Average(mean, gradient, sampled, determined)


def marginal_parts(found: Identified, maximum: Maximum) -> list[Part]:
    """The log risk ratios, then the risk differences, then each arm's risk. A dose has none of them."""
    model = found.whole
    if model.arm is None:
        return []
    no_ratio = arm_faults(model)
    ratios, differences = list[Part](), list[Part]()
    risks: dict[tuple[int, int], Part] = {}
    for index in model.indices("effect"):
        effect, reason = model.columns[index], found.reasons.get(index)
        for arm in (0, effect.arm):
            if (effect.group, arm) not in risks or (risks[effect.group, arm][2] and not reason):
                risk = _average(found, maximum, effect.group, arm)
                is_certain = not _ROUNDING < risk.value < 1 - _ROUNDING
                certain = say("certain-risk", risk=round(risk.value)) if is_certain else None
                target = Target(model.arm_terms[arm], "risk", "risk", arm, effect.group)
                risks[effect.group, arm] = (target, risk, reason or certain)
        reference, exposed = risks[effect.group, 0][1], risks[effect.group, effect.arm][1]
        difference = exposed - reference
        # Where there is no ratio the difference stands in, so that no infinity reaches the variance.
        has_ratio = min(exposed.value, reference.value) > 0
        ratio = exposed.log() - reference.log() if has_ratio else difference
        fault = no_ratio.get(index) or (None if has_ratio else say("certain-risk", risk=0))
        ratios.append((effect._replace(measure="risk_ratio"), ratio, reason or fault))
        differences.append((effect._replace(measure="risk_difference"), difference, reason))
    return ratios + differences + list(risks.values())
