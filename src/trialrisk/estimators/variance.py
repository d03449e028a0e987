"""Every variance rule, and the Wald test that goes with each."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from trialrisk.errors import NotEstimable, counted
from trialrisk.estimators import leverage
from trialrisk.estimators.clusters import Array
from trialrisk.estimators.model import Estimate

_POWERS = {"small-sample": 0.5, "mancl-derouen": 1.0}


@dataclass
class Variance:
    rule: str
    covariance: Array
    df: Array  # infinite for a normal interval
    influence: Array | None = None
    warnings: list[str] = field(default_factory=list)


def normal(rule: str, covariance: Array, warnings: list[str] | None = None) -> Variance:
    return Variance(rule, covariance, np.full(len(covariance), np.inf), warnings=warnings or [])


def analytic(estimate: Estimate, rule: str) -> Variance:
    equations, gradient = estimate.equations, estimate.gradient
    if equations is None:
        return normal(rule, np.full((len(gradient), len(gradient)), np.nan))
    if rule == "model":
        return normal(rule, gradient @ equations.inverse @ gradient.T * (estimate.scale or equations.scale))
    if rule == "published" and estimate.published:
        return normal(rule, estimate.published())
    df = np.full(len(gradient), np.inf)
    if rule in _POWERS:
        contrasts = gradient if rule == "small-sample" else None
        correction = leverage.correct(equations, _POWERS[rule], contrasts, estimate.influence is not None)
        df[:] = equations.clusters.count - len(equations.X) if correction.df is None else correction.df
        if correction.df is None and df[0] < 1:
            raise NotEstimable("Mancl-DeRouen needs more clusters than coefficients. Use 'small-sample'.")
    else:
        correction = leverage.Correction(equations.inverse @ equations.scores())
    influence = estimate.influence(correction) if estimate.influence else gradient @ correction.influence
    variance = Variance(rule, estimate.clusters.repeated(influence) @ influence.T, df, influence)
    if correction.full_leverage:
        variance.warnings.append(
            f"Leverage is 1 for {counted(correction.full_leverage, 'cluster')} that alone determine a "
            "coefficient. A pseudo-inverse was used, and the standard error of such a coefficient is too "
            "small."
        )
    return variance


def limits(values: Array, errors: Array, df: Array, confidence: float) -> tuple[Array, Array, Array]:
    """Lower limit, upper limit and two-sided P value."""
    half = special.stdtrit(df, (1 + confidence) / 2) * errors
    return values - half, values + half, 2 * special.stdtr(df, -np.abs(values / errors))


def attributable_limits(
    theta: Array, errors: Array, df: Array, confidence: float, share: Array
) -> tuple[Array, Array, Array]:
    """Limits of θ made on the scale of the log risk ratio, where the estimate is far less skewed.

    With a `share` of the events among the exposed, exp(−θ) is a constant plus a multiple of the risk ratio.
    """
    half = special.stdtrit(df, (1 + confidence) / 2) * errors / share
    low, high = (theta - np.logaddexp(np.log1p(-share), np.log(share) + sign * half) for sign in (1, -1))
    log_ratio = np.log(share / (np.exp(theta) - 1 + share))
    return low, high, limits(log_ratio, errors / share, df, confidence)[2]


class Wald(NamedTuple):
    statistic: float  # chi-square, or F where there is a denominator
    df: int
    denominator: float
    p_value: float


def wald(estimate: Estimate, variance: Variance, places: list[int], contrasts: Array) -> Wald:
    """Test that these contrasts of the estimates at `places` are all zero."""
    q = len(contrasts)
    differences = contrasts @ estimate.values[places]
    covariance = contrasts @ variance.covariance[np.ix_(places, places)] @ contrasts.T
    yardstick = np.diag(variance.covariance)[places].max()
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] <= 1e-10 * yardstick:
        raise NotEstimable("The differences have no valid covariance, so they cannot be tested.")
    statistic = float(differences @ np.linalg.solve(covariance, differences))
    denominator = variance.df[places[0]]
    if np.isinf(denominator):
        return Wald(statistic, q, np.inf, float(special.chdtrc(q, statistic)))
    if variance.rule == "small-sample":
        assert estimate.equations is not None
        wishart = leverage.joint_df(estimate.equations, contrasts @ estimate.gradient[places])
        denominator = wishart - q + 1  # Hotelling's T²
        statistic *= denominator / wishart
        if denominator <= 0:
            raise NotEstimable("There are too few clusters to test so many differences at once.")
    return Wald(statistic / q, q, float(denominator), float(special.fdtrc(q, denominator, statistic / q)))
