"""Signs in the data that a default model is too simple, each with the key that mends it."""

import numpy as np
from scipy import special

from trialrisk.estimators.engine.identify import independent_columns
from trialrisk.estimators.engine.likelihood import weighted_gram
from trialrisk.estimators.engine.model import Model, Target
from trialrisk.estimators.methods.nuisance import regress
from trialrisk.intake.raw import Array
from trialrisk.messages import Message, say
from trialrisk.plan.terms import PREVIOUS_OUTCOME
from trialrisk.results.matrices.sample import Sample

BIAS_IN_ERRORS = 0.35  # a bias of this many standard errors lowers a 95% interval's coverage to 93.6%
_DROPOUT_TEST_LEVEL = 0.01  # below this P, the dropout model is too simple
_TINY = 1e-300  # keeps a divisor above zero


def of_dropout_model(sample: Sample, model: Model) -> Message | None:
    """A warning if a score test finds that the last outcome's effect on dropout varies by arm or subgroup."""
    if "dropout" not in model.extra or model.arm is None or sample.table.design.exposure_is_visit:
        return None
    seen = model.extra["seen"].reshape(-1, model.clusters.visits)
    at_risk = np.zeros(seen.shape, bool)
    at_risk[:, 1:] = seen[:, :-1]
    at_risk &= (at_risk & ~seen).any(axis=0) & seen.any(axis=0)
    fitted = regress(model.extra["dropout"], seen.ravel() * 1.0, None, at_risk.ravel())
    if not fitted.slope.any():
        return None
    roles, by = sample.table.roles, sample.terms.by
    # The arm and the subgroup at the visit before, since a missed visit has neither.
    cell = np.roll(model.arm if by == roles.time else model.cells(), 1)
    in_cell = np.equal.outer(np.unique(cell), cell) * 1.0
    X = np.vstack([fitted.X, in_cell, in_cell * np.roll(model.y, 1)])
    X = X[independent_columns(X * np.sqrt(fitted.slope))[0]]
    score, df = X @ fitted.residual, len(X) - len(fitted.X)
    if df < 1:
        return None
    statistic = score @ np.linalg.solve(weighted_gram(X, fitted.slope), score)
    if special.chdtrc(df, statistic) > _DROPOUT_TEST_LEVEL:
        return None
    factors = [f"C({name})" for name in (roles.exposure, by) if name and name != roles.time]
    terms = [*(sample.analysis.dropout or [f"C({roles.time})"]), "*".join([*factors, PREVIOUS_OUTCOME])]
    return say("dropout-misfit", terms=", ".join(terms))


def of_common_baseline(sample: Sample, model: Model, errors: list[tuple[Target, float]]) -> Message | None:
    """A warning if the arms are seen at such different visits that the trend alone biases their ratio.

    That happens with one baseline for all visits. `errors` are the effects, each with the standard error of
    its coefficient.
    """
    design, time, visit = sample.table.design, sample.table.roles.time, model.clusters.visit
    if visit is None or model.arm is None or model.baseline is not None or design.exposure_is_visit:
        return None
    if time in sample.terms.columns() or sample.analysis.estimator.full_schedule:
        return None
    return say("visits-unbalanced") if _confounds(sample, model, visit, errors) else None


def of_pooled_strata(sample: Sample, model: Model, errors: list[tuple[Target, float]]) -> Message | None:
    """Where a method pools the strata and periods, a remark, or a warning if that biases its estimate."""
    method = sample.analysis.estimator
    if not (method.pools_strata and sample.table.design.has_terms):
        return None
    if not _confounds(sample, model, model.design_cells(), errors):
        return say("strata-pooled")
    return say("strata-confound", remedy="'by' with their column" if method.follows_up else "mantel-haenszel")


def _confounds(sample: Sample, model: Model, level: Array, errors: list[tuple[Target, float]]) -> bool:
    """Whether the arms' unequal spread over these levels would by itself move an effect noticeably."""
    people = model.clusters.weighted(np.ones(len(level)))
    for effect, error in errors:
        rows = people * model.in_group(effect.group)
        events, seen = np.bincount(level, rows * model.y), np.bincount(level, rows)
        risk = (events / np.maximum(seen, _TINY))[level]
        exposed, reference = (_mean(risk, rows * (model.arm == arm)) for arm in (effect.arm, 0))
        is_difference = sample.analysis.estimator.measure == "risk_difference"
        bias = exposed - reference if is_difference else np.log(exposed / reference)
        if abs(bias) > BIAS_IN_ERRORS * error:
            return True
    return False


def _mean(values: Array, weights: Array) -> float:
    return values @ weights / weights.sum()
