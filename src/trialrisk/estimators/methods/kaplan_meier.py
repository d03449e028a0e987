"""Each arm's risk at a horizon, where some people were not followed that long."""

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.correlation import Independence
from trialrisk.estimators.engine.identify import arm_faults
from trialrisk.estimators.engine.model import Estimate, Model, Target
from trialrisk.estimators.engine.scoring import Equations
from trialrisk.estimators.methods.arm_risks import cell_of, compare
from trialrisk.estimators.methods.log_rank import at_risk, log_rank
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.methods import VarianceRule
from trialrisk.plan.model import Analysis

_LEAST_VARIANCE = 1e-10  # stands for p(1 − p) in an arm whose risk is 0 or 1
# With fewer at risk, who are also under this share of the arm, the risk rests on a few (Pocock et al. 2002).
_FEW_AT_RISK, _SMALL_SHARE = 10, 0.2


def product_limit(time: Array, event: Array, weight: Array) -> tuple[float, Array]:
    """The risk 1 − Π(1 − d/n) over the moments with d events among n at risk, and its slope in each weight.

    The squares of the slopes add up to Greenwood's variance, where the weights count independent people.
    """
    moment = np.unique(time, return_inverse=True)[1]
    people, events = at_risk(moment, weight), np.bincount(moment, weight * event)
    survival = float(np.prod(np.maximum(1 - events / people, 0)))
    if survival < _LEAST_VARIANCE:
        return 1.0, np.zeros(len(time))
    left = people - events
    return 1 - survival, survival * (event / left[moment] - np.cumsum(events / (people * left))[moment])


def _about_follow_up(model: Model, arm: int, group: int) -> tuple[Message | None, list[Message]]:
    """Why an arm has no risk at the horizon, or else a warning if few were followed that long."""
    rows, term = model.in_arm(arm, group), model.arm_terms[arm]
    people, reached = (model.clusters.headcount(part) for part in (rows, rows & (model.extra["reached"] > 0)))
    if not reached:
        return say("nobody-at-risk" if people else "arm-empty", arm=term), []
    censored_early = rows & (model.y == 0) & (model.extra["reached"] == 0)
    is_few = reached < min(_FEW_AT_RISK, _SMALL_SHARE * people) and censored_early.any()
    return None, [say("few-at-risk", arm=term, people=reached)] if is_few else []


def _risks(model: Model) -> tuple[Array, Array, Equations]:
    """Each cell's risk, which cells have rows, and equations in those cells' risks with the same influence.

    Each row's pseudo-value is regressed on its cell, so the engine's variance rules apply as to a mean.
    """
    cells, weight = model.cells(), model.clusters.weighted(np.ones(len(model.y)))
    risks, residual = np.full(len(model.arm_terms) * len(model.groups), np.nan), np.empty(len(cells))
    present = np.unique(cells)
    for cell in present:
        rows = cells == cell
        risks[cell], slopes = product_limit(model.extra["follow_up"][rows], model.y[rows], weight[rows])
        residual[rows] = slopes * weight[rows].sum()
    deviation = np.sqrt(np.maximum(risks * (1 - risks), _LEAST_VARIANCE))[cells]
    X = np.equal.outer(present, cells) * 1.0
    return (
        risks,
        present,
        Equations(X, 1 / deviation, residual / deviation, model.clusters, Independence(model.clusters)),
    )


def kaplan_meier(model: Model, analysis: Analysis) -> Estimate:
    """The log risk ratios, risk differences and risks at the horizon (Kaplan and Meier 1958).

    `model.y` marks the events up to the horizon. Independent people have Greenwood's variance by default.
    With clusters or weights, each row's influence on the risk is summed by cluster.
    """
    if not model.extra["ended_in_event"].any():
        raise NotEstimable("no-events")
    risks, present, equations = _risks(model)
    targets, values, gradient = compare(model, risks, ("", "risk_difference"))
    arms = [(arm, group) for group in range(len(model.groups)) for arm in range(len(model.arm_terms))]
    targets += [Target(model.arm_terms[arm], "risk", "risk", arm, group) for arm, group in arms]
    gradient = np.vstack([gradient, np.eye(len(risks))])[:, present]
    estimate = Estimate(np.append(values, risks), equations, gradient, model.clusters, targets=targets)
    _explain(model, estimate, risks)
    clusters = model.clusters
    is_plain = clusters.headcount() == clusters.count and (
        clusters.weight is None or np.ptp(clusters.weight) == 0
    )

    def greenwood(rule: VarianceRule) -> tuple[Array, Array] | None:
        if not (is_plain and rule.satterthwaite):
            return None
        influence = gradient @ equations.inverse @ equations.scores()
        return clusters.repeated(influence) @ influence.T, np.full(len(gradient), np.inf)

    estimate.variance_by_rule = greenwood
    estimate.tests = [log_rank(model, effect, is_plain) for effect in model.effects()]
    return estimate


def _explain(model: Model, estimate: Estimate, risks: Array) -> None:
    """Give a reason to each target that has no estimate, and warn of arms with few at risk."""
    faults = {}
    for group in range(len(model.groups)):
        for arm in range(len(model.arm_terms)):
            faults[arm, group], warnings = _about_follow_up(model, arm, group)
            estimate.warnings += warnings
    column_of = {
        (model.columns[index].arm, model.columns[index].group): index for index in model.indices("effect")
    }
    of_ratios, of_differences = arm_faults(model), arm_faults(model, needs_events=False)
    for place, target in enumerate(estimate.targets):
        reason = faults[target.arm, target.group]
        if target.role == "effect":
            of_arms = of_differences if target.measure else of_ratios
            reason = reason or faults[0, target.group] or of_arms.get(column_of[target.arm, target.group])
        elif not reason and (risk := risks[cell_of(model, target.arm, target.group)]) in (0, 1):
            reason = say("certain-risk", risk=round(risk))
        if reason and reason.kind == "arm-no-events":  # whose advice would ignore the censoring
            reason = say("no-events-by-horizon", **reason.values)
        if reason:
            estimate.reasons[place] = reason
