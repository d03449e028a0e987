"""Every variance rule, and the Wald test that goes with each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Estimate, LeverageCorrection, RatioForm
from trialrisk.estimators.engine.scoring import Equations
from trialrisk.estimators.variance import leverage
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.methods import VarianceRule

# The search for score limits.
_FARTHEST_LOG_RATIO = 30  # a limit beyond this is infinite
_FARTHEST_DIFFERENCE = 1 - 1e-12  # just inside the range of a risk difference
_LARGEST_EXCESS = 1e6  # caps an infinite z for the root finder
_LIMIT_TOLERANCE = 1e-13  # on the working scale
# The search for profile limits, in half-widths of the Wald interval.
_FIRST_STEP, _PROFILE_TOLERANCE = 1.2, 1e-9
_MOST_DOUBLINGS = 7  # a limit that is further out is infinite

# The search round a confidence ellipse: grids of angles, each round the best point of the last.
_ANGLE_GRIDS = 4
_ANGLES_EACH_SIDE = 64

_SINGULAR = 1e-10  # a covariance is singular with an eigenvalue up to this share of the largest variance


@dataclass
class Variance:
    """The covariance of an estimate's targets, with each one's degrees of freedom and the rule used."""

    rule: VarianceRule
    covariance: Array
    df: Array  # infinite for a normal interval
    influence: Array | None = None
    warnings: list[Message] = field(default_factory=list)
    test_warnings: list[Message] = field(default_factory=list)
    of_ratio_form: "Variance | None" = None


def normal(rule: VarianceRule, covariance: Array, warnings: list[Message] | None = None) -> Variance:
    """A variance with normal limits, that is, with infinite degrees of freedom."""
    return Variance(rule, covariance, np.full(len(covariance), np.inf), warnings=warnings or [])


def analytic(estimate: Estimate, rule: VarianceRule) -> Variance:
    """The variance of an estimate by any rule but the bootstrap.

    With G the gradient (targets × p), the model-based covariance is φ·GB⁻¹G'. A sandwich is Σf_i·f_i' over
    clusters, with the influence f_i = GB⁻¹u_i (Liang and Zeger 1986) unless the method has its own.

    A rule with a `power` first replaces u_i by (I − B_iB⁻¹)^−power·u_i. At 1/2 (Kauermann and Carroll 2001)
    the degrees of freedom are Satterthwaite's (Bell and McCaffrey 2002). At 1 (Mancl and DeRouen 2001) they
    are the number of clusters less p.
    """
    equations, gradient = estimate.equations, estimate.gradient
    if estimate.own_variance:
        return Variance(VarianceRule("the method's own"), *estimate.own_variance)
    if estimate.variance_by_rule and (own := estimate.variance_by_rule(rule)):
        return Variance(rule, own[0], own[1].copy())
    if equations is None:
        return normal(rule, np.full((len(gradient), len(gradient)), np.nan))
    if rule.model_based:
        return _model_based(estimate, equations, rule)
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
        correction = LeverageCorrection(equations.inverse.dot(equations.scores()))
    influence = estimate.influence(correction) if estimate.influence else gradient @ correction.influence
    variance = Variance(rule, estimate.clusters.repeated(influence) @ influence.T, df, influence)
    if correction.full_leverage:
        variance.warnings.append(say("full-leverage", clusters=correction.full_leverage))
    return _as_stata(variance, estimate, equations) if rule.as_stata else variance


def _residual_df(equations: Equations) -> float:
    """The number of people less the number of coefficients."""
    df = equations.clusters.headcount() - len(equations.X)
    if df < 1:
        raise NotEstimable("no-variation")
    return df


def _model_based(estimate: Estimate, equations: Equations, rule: VarianceRule) -> Variance:
    """The covariance φ·GB⁻¹G'. A likelihood has φ = 1, and least squares divides by N − p, with t limits."""
    scale = 1.0 if rule.profiles else estimate.scale or equations.scale
    variance = normal(rule, estimate.gradient @ equations.inverse @ estimate.gradient.T * scale)
    if estimate.least_squares:
        variance.df[:] = _residual_df(equations)
        variance.covariance *= equations.clusters.headcount() / _residual_df(equations)
    return variance


def _as_stata(variance: Variance, estimate: Estimate, equations: Equations) -> Variance:
    """The plain sandwich times k/(k − 1) for k clusters.

    Least squares on N people also takes (N − 1)/(N − p), with t limits on k − 1 degrees of freedom, or on
    N − p where the rows are independent.
    """
    clusters, people = equations.clusters.count, equations.clusters.headcount()
    variance.covariance *= clusters / (clusters - 1)
    if estimate.least_squares:
        variance.covariance *= (people - 1) / _residual_df(equations)
        variance.df[:] = _residual_df(equations) if clusters == people else clusters - 1
    return variance


def limits(values: Array, errors: Array, df: Array, confidence: float) -> tuple[Array, Array, Array]:
    """The lower and upper Wald limits, value ± t·error, and the two-sided P value for zero."""
    half = special.stdtrit(df, (1 + confidence) / 2) * errors
    return values - half, values + half, 2 * special.stdtr(df, -np.abs(values / errors))


def inverted_limits(estimate: Estimate, wald_limits: Array, confidence: float) -> Array:
    """Invert the test `estimate.score`, to give lower limits, upper limits and P values (3 × targets).

    The limits are where the test just rejects, as in Miettinen and Nurminen (1985), and P is for no effect. A
    limit that the test never reaches is the end of the scale: ±1 for a difference, and ±∞ for a log ratio.
    A target that has no such test keeps its `wald_limits`, which have the same shape.
    """
    z, found = estimate.score, wald_limits.copy()
    assert z is not None
    quantile = special.ndtri((1 + confidence) / 2)
    for place in set(range(len(estimate.values))) - estimate.reasons.keys():
        if np.isnan(at_no_effect := z(place, 0)):
            continue
        is_difference = estimate.targets[place].measure == "risk_difference"
        for side, sign in enumerate((-1, 1)):

            def excess(value: float, place: int = place, sign: int = sign) -> float:
                return min(-sign * z(place, value) - quantile, _LARGEST_EXCESS)

            if np.isfinite(wald_limits[side, place]):
                found[side, place] = _beyond(excess, estimate.values[place], wald_limits[side, place])
            else:
                found[side, place] = _within_the_scale(excess, estimate.values[place], sign, is_difference)
        found[2, place] = 2 * special.ndtr(-abs(at_no_effect))
    return found


def _within_the_scale(
    excess: Callable[[float], float], value: float, sign: int, is_difference: bool
) -> float:
    """The root of `excess` between an estimate and one end of its scale, or that end if there is none."""
    from scipy.optimize import brentq

    edge, end = (_FARTHEST_DIFFERENCE, 1) if is_difference else (_FARTHEST_LOG_RATIO, np.inf)
    if excess(sign * edge) > 0:
        return brentq(excess, np.clip(value, -edge, edge), sign * edge, xtol=_LIMIT_TOLERANCE)
    return sign * end


def _beyond(excess: Callable[[float], float], value: float, guess: float) -> float:
    """The root of `excess` on the side of an estimate where `guess` lies. It steps out, since z is costly."""
    from scipy.optimize import brentq

    near, far = value, value + _FIRST_STEP * (guess - value)
    for _ in range(_MOST_DOUBLINGS):
        if excess(far) > 0:
            return brentq(excess, near, far, xtol=_PROFILE_TOLERANCE * abs(guess - value))
        near, far = far, value + 2 * (far - value)
    return np.copysign(np.inf, guess - value)


def attributable_limits(form: RatioForm, variance: Variance, confidence: float) -> tuple[Array, Array, Array]:
    """The lower limit, upper limit and P value of each attributable risk, on θ = log(1 − AR).

    With exp(−θ) = 1 + κ(exp(b) − 1), the limits are the extremes of θ over the confidence ellipse of (b, κ),
    and the P value is that of b. θ is skewed where b and κ are not, and it is 0 exactly where b is.
    """
    count = len(form.is_share)
    b, kappa = form.parts.values.reshape(2, count, 1)
    b_error, kappa_error = np.sqrt(variance.covariance.diagonal()).reshape(2, count, 1)
    df = variance.df[:count, None]
    quantile = special.stdtrit(df, (1 + confidence) / 2)
    # The Cholesky factor of the covariance of (b, κ) maps a circle onto their ellipse.
    along = variance.covariance.diagonal(count)[:, None] / b_error
    across = np.sqrt(np.maximum(kappa_error**2 - along**2, 0))

    def theta(angle: Array) -> Array:
        working = kappa + quantile * (along * np.cos(angle) + across * np.sin(angle))
        multiple = np.where(form.is_share[:, None], special.expit(working), np.exp(working))
        excess = multiple * np.expm1(b + quantile * b_error * np.cos(angle))
        return -np.log1p(np.maximum(excess, -1))

    def extreme(sign: int) -> Array:
        best, width = np.zeros((count, 1)), np.pi
        for _ in range(_ANGLE_GRIDS):
            angles = best + width * np.linspace(-1, 1, 2 * _ANGLES_EACH_SIDE + 1)
            best = np.take_along_axis(angles, np.argmax(sign * theta(angles), axis=1, keepdims=True), 1)
            width /= _ANGLES_EACH_SIDE
        return theta(best).ravel()

    return extreme(-1), extreme(1), limits(b, b_error, df, confidence)[2].ravel()


class Wald(NamedTuple):
    """The result of a joint Wald test. `denominator` is infinite for a chi-square test."""

    statistic: float  # chi-square, or F where there is a denominator
    df: int
    denominator: float
    p_value: float

    @property
    def law(self) -> str:
        """The test's reference distribution in words, such as "F(2, 17.3)" or "chi-square(2)"."""
        if self.denominator < np.inf:
            return f"F({self.df}, {self.denominator:.1f})"
        return f"chi-square({self.df})"


def wald(estimate: Estimate, variance: Variance, places: list[int], contrasts: Array) -> Wald:
    """The Wald test that q contrasts (q × places) of the estimates at `places` are all zero.

    For contrasts d with covariance V, W = d'V⁻¹d is chi-square on q under a rule with normal limits.
    Otherwise W/q is F. Under Satterthwaite's rule it is Hotelling's approximation, as in clubSandwich's HTZ:
    with ν from `leverage.joint_df`, W(ν − q + 1)/(νq) is F on q and ν − q + 1.
    """
    q = len(contrasts)
    differences = contrasts @ estimate.values[places]
    covariance = contrasts @ variance.covariance[np.ix_(places, places)] @ contrasts.T
    largest_variance = np.diag(variance.covariance)[places].max()
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] <= _SINGULAR * largest_variance:
        raise NotEstimable("test-no-covariance")
    statistic = float(differences @ np.linalg.solve(covariance, differences))
    denominator = variance.df[places].min()
    if np.isinf(denominator):
        return Wald(statistic, q, np.inf, float(special.chdtrc(q, statistic)))
    if variance.rule.satterthwaite and estimate.equations is not None:
        wishart = leverage.joint_df(estimate.equations, contrasts @ estimate.gradient[places])
        denominator = wishart - q + 1  # Hotelling's T²
        statistic *= denominator / wishart
        if denominator <= 0:
            raise NotEstimable("test-few-clusters")
    return Wald(statistic / q, q, float(denominator), float(special.fdtrc(q, denominator, statistic / q)))
