"""Profile likelihood limits, from statsmodels' deviance with an effect held as an offset."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.genmod.generalized_linear_model import GLM

from trialrisk.audit.second.interface import Recomputation, StoredFit, Value
from trialrisk.audit.second.matrix import ModelMatrix
from trialrisk.audit.second.variance import orthonormal
from trialrisk.intake.raw import Array

_CONVERGED = 1e-10
_MOST_ITERATIONS = 200
_NEAR_ONE = 1 - 1e-4  # under a log link, a higher risk is on the boundary, which statsmodels cannot reach


def _z(
    built: ModelMatrix, family: Any, risk: Array, name: tuple[str, str], estimate: float, value: float
) -> float:
    """The signed root of the rise in deviance with one coefficient held at `value`, or NaN with no fit."""
    y, weight, offset = built["y"], built["weight"], value * built.X[name].to_numpy()
    Q = orthonormal(built.X.drop(columns=[name]).to_numpy())[0]
    eta = family.link(risk)
    start = Q.T @ (eta - offset) / len(y)
    start -= Q.mean(axis=0) * max((Q @ start + offset).max() - eta.max(), 0)  # no risk starts any higher
    try:
        held = GLM(y, Q, family, offset, freq_weights=weight).fit(
            start, maxiter=_MOST_ITERATIONS, tol_criterion="params", atol=_CONVERGED, rtol=0
        )
    except (ValueError, np.linalg.LinAlgError):
        return np.nan
    if not held.converged or held.fittedvalues.max() > max(_NEAR_ONE, risk.max()):
        return np.nan
    rise = held.deviance - family.deviance(y, risk, freq_weights=weight)
    return np.sign(estimate - value) * np.sqrt(max(rise, 0))


def add_profile_limits(
    given: StoredFit, built: ModelMatrix, family: Any, risk: Array, found: Recomputation
) -> None:
    """Give each effect the limits and tests that invert the likelihood ratio test, given the fitted risks.

    A limit is one step of Newton's method from the stored one, and so equals it only if that is a root.
    """
    quantile, margin = stats.norm.ppf((1 + given.analysis.confidence) / 2), given.analysis.margin
    for row in given.record.effects:
        key = row.term, row.group, ""
        if not (row.estimable and key in found.values):
            continue
        value = found.values[key]
        z = partial(_z, built, family, risk, key[:2], value.estimate)
        low, high = np.log([row.conf_low, row.conf_high])
        limits = low + (z(low) - quantile) * value.error, high + (z(high) + quantile) * value.error
        found.values[key] = value._replace(limits=limits, p_value=2 * stats.norm.sf(abs(z(0))))
        if not np.isfinite([*limits, found.values[key].p_value]).all():
            found.scope = "Estimates, standard errors, and the limits and P values that statsmodels can reach"
        if margin and np.isfinite(against := z(margin.on_working_scale)):
            p_value = stats.norm.cdf(against * np.sign(margin.on_working_scale))
            found.values[row.term, row.group, "noninferiority_test"] = Value(against, p_value=p_value)
