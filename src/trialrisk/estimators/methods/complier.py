"""The effect of taking the treatment, by two-stage least squares with the arm as the instrument."""

from dataclasses import replace

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.correlation import Independence
from trialrisk.estimators.engine.identify import SLOPES, coefficients, identify
from trialrisk.estimators.engine.model import Estimate, Model, Target
from trialrisk.estimators.engine.scoring import Equations
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.model import Analysis

_WEAK = 10  # a first-stage F below this is a weak instrument (Staiger and Stock 1997)
_NO_UPTAKE = 1e-9  # a difference in uptake up to this is none, but for rounding


def _least_squares(model: Model, residual: Array) -> Equations:
    return Equations(model.X, np.ones(len(residual)), residual, model.clusters, Independence(model.clusters))


def _first_stage(model: Model, index: int) -> tuple[Array, Array, float]:
    """For one effect's column: who took its treatment, the regression of that on X, and the arm's F."""
    effect = model.columns[index]
    taken = model.extra["received"][effect.arm - 1] * model.in_group(effect.group)
    taken = (taken - model.centre[index]) / model.spread[index]
    slopes = _least_squares(model, taken).step
    fitted = _least_squares(model, taken - slopes @ model.X)
    influence = fitted.inverse[index] @ fitted.scores()
    return taken, slopes, slopes[index] ** 2 / (model.clusters.repeated(influence) @ influence)


def _uptake(model: Model) -> dict[Target, float]:
    """The share of each arm who took its treatment. In the reference arm, it is those who took any."""
    received, shares = model.extra["received"], {}
    for group in range(len(model.groups)):
        for arm, term in enumerate(model.arm_terms):
            weight = model.clusters.weighted(model.in_arm(arm, group) * 1.0)
            took = received[arm - 1] if arm else received.sum(axis=0)
            shares[Target(term, "summary", "uptake", arm, group)] = weight @ took / weight.sum()
    return shares


def _about_crossing(model: Model) -> list[Message]:
    """Warnings where most of the reference arm took a treatment, or a treated arm took another's."""
    assert model.arm is not None
    taken = np.arange(1, len(model.arm_terms)) @ model.extra["received"]
    crossed = (model.arm > 0) & (taken > 0) & (taken != model.arm)
    found = [say("treatments-crossed", rows=model.clusters.headcount(crossed))] if crossed.any() else []
    took, in_all = (model.clusters.headcount((model.arm == 0) & rows) for rows in (taken > 0, taken >= 0))
    return [*found, say("mostly-taken")] if 2 * took > in_all else found


def complier(model: Model, analysis: Analysis) -> Estimate:
    """The risk difference among compliers (Angrist, Imbens and Rubin 1996), followed by each arm's uptake.

    Let D be the design X (coefficients × rows) with the treatment that was taken in the place of the arm. The
    first stage regresses D on X, which gives the slopes Π. The estimate β = Π⁻¹γ solves ΣX(y − D'β) = 0,
    where γ is the regression of y on X. Its sandwich is that of γ with the residuals y − D'β, times Π⁻¹.
    """
    found = identify(model, "identity", needs_events=False)
    part, columns = found.model, np.flatnonzero(found.support.columns).tolist()
    D, first_stage, warnings = part.X.copy(), np.eye(len(part.X)), _about_crossing(model)
    for index in part.indices("effect"):
        taken, slopes, strength = _first_stage(part, index)
        term = part.columns[index].term
        if slopes[index] <= _NO_UPTAKE:  # the arm keeps its column, so that the other effects stand
            found.reasons.setdefault(columns[index], say("no-uptake", arm=term))
            continue
        D[index], first_stage[:, index] = taken, slopes
        if strength < _WEAK:
            warnings.append(say("weak-instrument", arm=term, strength=strength))
    if set(effects := model.indices("effect")) <= found.reasons.keys():
        raise NotEstimable.of(found.reasons[effects[0]])
    gradient = np.linalg.inv(first_stage)
    beta = gradient @ _least_squares(part, part.y).step
    equations = _least_squares(part, part.y - beta @ D)
    fit = Estimate(beta, equations, gradient, part.clusters, warnings=warnings, least_squares=True)
    estimate, uptake = coefficients(found, fit, SLOPES), _uptake(model)
    for place, (target, share) in enumerate(uptake.items(), len(estimate.values)):
        if np.isnan(share):
            estimate.reasons[place] = say("arm-empty", arm=target.term)
    return replace(
        estimate,
        values=np.append(estimate.values, list(uptake.values())),
        gradient=np.vstack([estimate.gradient, np.zeros((len(uptake), len(beta)))]),
        targets=[*estimate.targets, *uptake],
    )
