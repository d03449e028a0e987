"""Every variance rule, and the Wald test that goes with each."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Estimate, LeverageCorrection, RatioForm
from trialrisk.estimators.variance import leverage
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.methods import VarianceRule

_FARTHEST_LOG_RATIO = 30


@dataclass
class Variance:
    rule: VarianceRule
    covariance: Array
    df: Array  # infinite for a normal interval
    influence: Array | None = None
    warnings: list[Message] = field(default_factory=list)
    test_warnings: list[Message] = field(default_factory=list)
    of_ratio_form: "Variance | None" = None


def normal(rule: VarianceRule, covariance: Array, warnings: list[Message] | None = None) -> Variance:
    return Variance(rule, covariance, np.full(len(covariance), np.inf), warnings=warnings or [])


def analytic(estimate: Estimate, rule: VarianceRule) -> Variance:
    equations, gradient = estimate.equations, estimate.gradient
    if estimate.own_variance:
        return Variance(VarianceRule("the method's own"), *estimate.own_variance)
    if equations is None:
        return normal(rule, np.full((len(gradient), len(gradient)), np.nan))
    if rule.model_based:
        return normal(rule, gradient @ equations.inverse @ gradient.T * (estimate.scale or equations.scale))
    if rule.methods_own and estimate.published:
        variance = normal(rule, estimate.published(), list(estimate.published_warnings))
        variance.test_warnings = estimate.published_test_warnings
        return variance
    df = np.full(len(gradient), np.inf)
    if rule.power:
        contrasts = gradient if rule.satterthwaite else None
        correction = leverage.correct(equations, rule.power, contrasts, estimate.influence is not None)
        df[:] = equations.clusters.count - len(equations.X) if correction.df is None else correction.df
        if correction.df is None and df[0] < 1:
            raise NotEstimable("no-residual-df")
    else:
        correction = LeverageCorrection(equations.inverse @ equations.scores())
    influence = estimate.influence(correction) if estimate.influence else gradient @ correction.influence
    variance = Variance(rule, estimate.clusters.repeated(influence) @ influence.T, df, influence)
    if correction.full_leverage:
        variance.warnings.append(say("full-leverage", clusters=correction.full_leverage))
    return variance


def limits(values: Array, errors: Array, df: Array, confidence: float) -> tuple[Array, Array, Array]:
    """Lower limit, upper limit and two-sided P value."""
    half = special.stdtrit(df, (1 + confidence) / 2) * errors
    return values - half, values + half, 2 * special.stdtr(df, -np.abs(values / errors))


def score_limits(estimate: Estimate, confidence: float) -> Array:
    """Lower and upper limits, where the score test just rejects, and its P values for no effect."""
    from scipy.optimize import brentq

    z, found = estimate.score, np.full((3, len(estimate.values)), np.nan)
    assert z is not None
    quantile = special.ndtri((1 + confidence) / 2)
    for place in set(range(len(estimate.values))) - estimate.reasons.keys():
        edge, beyond = (1 - 1e-12, 1) if estimate.targets[place].measure else (_FARTHEST_LOG_RATIO, np.inf)
        centre = np.clip(estimate.values[place], -edge, edge)
        for side, sign in enumerate((-1, 1)):

            def excess(value: float, place: int = place, sign: int = sign) -> float:
                return min(-sign * z(place, value) - quantile, 1e6)

            crosses = excess(sign * edge) > 0
            found[side, place] = brentq(excess, centre, sign * edge, xtol=1e-13) if crosses else sign * beyond
        found[2, place] = 2 * special.ndtr(-abs(z(place, 0)))
    return found


def attributable_limits(form: RatioForm, variance: Variance, confidence: float) -> tuple[Array, Array, Array]:
    """Limits of θ: its extremes over the confidence ellipse of (b, κ). The P value is that of b.

    θ is skewed where b and κ are not, and it is 0 exactly where b is.
    """
    count = len(form.is_share)
    b, kappa = form.parts.values.reshape(2, count, 1)
    b_error, kappa_error = np.sqrt(variance.covariance.diagonal()).reshape(2, count, 1)
    df = variance.df[:count, None]
    quantile = special.stdtrit(df, (1 + confidence) / 2)
    along = variance.covariance.diagonal(count)[:, None] / b_error
    across = np.sqrt(np.maximum(kappa_error**2 - along**2, 0))

    def theta(angle: Array) -> Array:
        working = kappa + quantile * (along * np.cos(angle) + across * np.sin(angle))
        multiple = np.where(form.is_share[:, None], special.expit(working), np.exp(working))
        excess = multiple * np.expm1(b + quantile * b_error * np.cos(angle))
        return -np.log1p(np.maximum(excess, -1))

    def extreme(sign: int) -> Array:
        best, width = np.zeros((count, 1)), np.pi
        for _ in range(4):  # a grid of angles, each time round the best of the last
            angles = best + width * np.linspace(-1, 1, 129)
            best = np.take_along_axis(angles, np.argmax(sign * theta(angles), axis=1, keepdims=True), 1)
            width /= 64
        return theta(best).ravel()

    return extreme(-1), extreme(1), limits(b, b_error, df, confidence)[2].ravel()


class Wald(NamedTuple):
    statistic: float  # chi-square, or F where there is a denominator
    df: int
    denominator: float
    p_value: float

    @property
    def law(self) -> str:
        return (
            f"F({self.df}, {self.denominator:.1f})" if self.denominator < np.inf else f"chi-square({self.df})"
        )


def wald(estimate: Estimate, variance: Variance, places: list[int], contrasts: Array) -> Wald:
    """Test that these contrasts of the estimates at `places` are all zero."""
    q = len(contrasts)
    differences = contrasts @ estimate.values[places]
    covariance = contrasts @ variance.covariance[np.ix_(places, places)] @ contrasts.T
    yardstick = np.diag(variance.covariance)[places].max()
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] <= 1e-10 * yardstick:
        raise NotEstimable("test-no-covariance")
    statistic = float(differences @ np.linalg.solve(covariance, differences))
    denominator = variance.df[places].min()
    if np.isinf(denominator):
        return Wald(statistic, q, np.inf, float(special.chdtrc(q, statistic)))
    if variance.rule.satterthwaite:
        assert estimate.equations is not None
        wishart = leverage.joint_df(estimate.equations, contrasts @ estimate.gradient[places])
        denominator = wishart - q + 1  # Hotelling's T²
        statistic *= denominator / wishart
        if denominator <= 0:
            raise NotEstimable("test-few-clusters")
    return Wald(statistic / q, q, float(denominator), float(special.fdtrc(q, denominator, statistic / q)))
