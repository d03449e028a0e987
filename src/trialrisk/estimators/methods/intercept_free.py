"""Tchetgen Tchetgen's case-only estimator and its one-step updates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trialrisk.errors import InputError
from trialrisk.estimators.engine import likelihood
from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.correlation import Independence
from trialrisk.estimators.engine.identify import SLOPES, log_linear
from trialrisk.estimators.engine.model import Estimate, LeverageCorrection, Model
from trialrisk.estimators.engine.scoring import Equations
from trialrisk.estimators.methods import risks
from trialrisk.estimators.variance import leverage
from trialrisk.messages import NotEstimable, say
from trialrisk.plan.model import Analysis

_ORIGIN_MATTERS = 0.25  # standard errors between the published and the centred step, above which it warns
_WILD_STEP = 20  # a step whose changes to the rows' log risks span more than this is refused
_SINGULAR = 1e12  # a Jacobian with a larger condition number is taken as singular
_NO_LEVERAGE = 1e-14  # stands for the zero derivative of a row with no event


@dataclass
class CaseOnly:
    """The case-only fit, which is the first stage of every intercept-free method.

    `beta` has the slopes alone, `risk` goes by row, and `direction` is slopes × rows.
    """

    model: Model
    beta: Array
    risk: Array  # plug-in
    direction: Array  # a row's influence on β is direction × (y − risk)

    def corrected_outcome(self, power: float) -> Array:
        """The outcomes, with each residual enlarged by the leverage that it has in the case-only equation.

        That equation is Σ X(y/p̂ − 1) = 0. Its derivative sums over the cases alone, so a case has far more
        leverage than in a Poisson model.
        """
        model = self.model
        relative = model.y / self.risk
        root = np.sqrt(relative + _NO_LEVERAGE)
        own = Equations(model.X, root, (relative - 1) / root, model.clusters, Independence(model.clusters))
        return model.y + self.risk * leverage.outcome_shift(own, power)


def slope_estimate(
    model: Model, beta: Array, risk: Array, row_influence: Callable[[LeverageCorrection], Array]
) -> Estimate:
    """An estimate of the slopes `beta`, with a zero in the intercept's place.

    `row_influence` gives slopes × rows. The modified Poisson equations at `risk` give the degrees of freedom.
    """
    root = np.sqrt(risk)
    working = Equations(model.X, root, model.y / root - root, model.clusters, Independence(model.clusters))
    pad = np.eye(len(model.X))[:, 1:]
    return Estimate(
        pad @ beta,
        working,
        np.eye(len(pad)),
        model.clusters,
        influence=lambda correction: pad @ model.clusters.totals(row_influence(correction)),
    )


def fit_case_only(model: Model) -> CaseOnly:
    """Solve Σ y·exp(−Cβ)·C = 0, with C = X − mean(X), by maximising the concave −Σ y·exp(−Cβ)."""
    clusters = model.clusters
    centred = model.X[1:] - clusters.mean(model.X[1:])[:, None]
    cases = model.y > 0
    at_cases, counts = centred[:, cases], clusters.weighted(model.y)[cases]

    def objective(index: Array) -> tuple[float, Array, Array]:
        terms = counts * np.exp(-index)
        return -terms.sum(), terms, terms

    try:
        watch = likelihood.separation_watch(np.ones(len(counts)), both_ways=True)
        beta = likelihood.maximise(at_cases, objective, np.zeros(len(centred)), watch)
    except (likelihood.Separated, np.linalg.LinAlgError):
        raise NotEstimable("cases-one-sided") from None
    index = beta @ centred
    hessian = likelihood.weighted_gram(at_cases, counts * np.exp(-index[cases]))
    return CaseOnly(
        model, beta, risks.plug_in(model, index), np.linalg.solve(hessian, centred * np.exp(-index))
    )


def _padded(covariance: Array) -> Array:
    """The slopes' covariance, with a first row and column of zeros for the intercept."""
    return np.pad(covariance, (1, 0))


def case_only(model: Model, analysis: Analysis) -> Estimate:
    """Log risk ratios from the cases and the covariates' means alone (Tchetgen Tchetgen 2013).

    It solves Σ y·exp(−Cβ)·C = 0, with C = X − mean(X). `model.X` is coefficients × rows, and no intercept is
    estimated. The `published` variance is the paper's conservative sandwich.
    """

    def fit(part: Model) -> Estimate:
        first = fit_case_only(part)

        def influence(correction: LeverageCorrection) -> Array:
            return first.direction * (first.corrected_outcome(correction.power) - first.risk)

        estimate = slope_estimate(part, first.beta, first.risk, influence)
        conservative = part.clusters.totals(first.direction * part.y)
        estimate.published = lambda: _padded(part.clusters.repeated(conservative) @ conservative.T)
        return estimate

    return log_linear(model, fit, SLOPES)


def _step(jacobian: Array, T: Array) -> Array:
    """J⁻¹T: what each row's outcome adds to the coefficients."""
    sizes = np.abs(jacobian).max(axis=1, keepdims=True)
    if not sizes.all() or np.linalg.cond(jacobian / sizes) > _SINGULAR:
        raise NotEstimable("weight-collinear")
    return np.linalg.solve(jacobian, T)


def _one_step(first: CaseOnly, weight: Array, update: str) -> Estimate:
    """Update the case-only slopes to β + J⁻¹Σ y·T, where T = w − Σw·p̂/Σp̂ (Tchetgen Tchetgen 2013).

    The weight w is slopes × rows, and p̂ is the plug-in risk. With `update` "centred", J is the exact
    derivative Σy·Σp̂·TX'/Σp̂. With "published" it is the paper's Σ y·TX'.
    """
    model, clusters = first.model, first.model.clusters
    events = clusters.weighted(model.y)
    shares = clusters.weighted(first.risk) / clusters.weighted(first.risk).sum()
    T = weight - (weight @ shares)[:, None]
    centred = direction = _step(events.sum() * (T * shares) @ model.X[1:].T, T)
    if update == "published":
        # The paper's Σ y·TX' takes X in the data's own origin, and the step depends on that origin.
        uncentred = model.X[1:] + (model.centre / model.spread)[1:, None]
        direction = _step((T * events) @ uncentred.T, T)
    beta = first.beta + direction @ events
    if update == "centred" and np.ptp((beta - first.beta) @ model.X[1:]) > _WILD_STEP:
        raise NotEstimable("wild-step")
    # The first stage is noisy where terms are many, and its residuals would overstate a corrected variance.
    risk = first.risk if update == "published" else risks.plug_in(model, beta @ model.X[1:])

    def influence(correction: LeverageCorrection) -> Array:
        return direction * (model.y + correction.outcome_shift - (risk if correction.power else first.risk))

    estimate = slope_estimate(model, beta, risk, influence)
    if update == "published":
        errors = np.sqrt(clusters.weighted((centred * (model.y - first.risk)) ** 2).sum(axis=1))
        if (np.abs((direction - centred) @ events) > _ORIGIN_MATTERS * errors).any():
            estimate.warnings.append(say("origin-matters"))
    return estimate


def breslow_lee(model: Model, analysis: Analysis) -> Estimate:
    """Log risk ratios by one step from the case-only fit, with the weight w = X (Tchetgen Tchetgen 2013).

    The step is β + J⁻¹Σ y·T, as `_one_step` defines it. `model.X` is coefficients × rows.
    """
    return log_linear(model, lambda part: _one_step(fit_case_only(part), part.X[1:], analysis.update), SLOPES)


def user_weighted(model: Model, analysis: Analysis) -> Estimate:
    """Log risk ratios by one step from the case-only fit, with the user's weight (Tchetgen Tchetgen 2013).

    The step is β + J⁻¹Σ y·T, as `_one_step` defines it. The weight is the plan's terms, one for each slope,
    or a function of X and β in the data's own units. That function takes X as rows × slopes, and returns the
    same shape.
    """

    def fit(part: Model) -> Estimate:
        first = fit_case_only(part)
        if part.weight_function:
            X = part.raw(slice(1, None)).T
            weight = np.asarray(part.weight_function(X, first.beta / part.spread[1:]), float)
            if weight.shape != X.shape or not np.isfinite(weight).all():
                raise InputError(f"weight: the function must return finite numbers in X's shape, {X.shape}.")
            return _one_step(first, weight.T, analysis.update)
        if len(part.extra["weight"]) != len(first.beta):
            raise NotEstimable("weight-mismatch")
        return _one_step(first, part.extra["weight"], analysis.update)

    return log_linear(model, fit, SLOPES)


def _optimal_step(model: Model, analysis: Analysis, bounded: bool) -> Estimate:
    """One step with the efficient weight, made from the series risk if `bounded` or else the plug-in risk."""
    first, clusters, degree = fit_case_only(model), model.clusters, None
    if bounded:
        risk, degree, warnings = risks.series(model.y, np.log(first.risk), clusters, analysis.degree)
    else:
        risk, warnings = first.risk, risks.check_plug_in(first.risk, "two-stage-bounded")
    odds = risk / (1 - risk)
    odds_weighted_mean = clusters.mean(model.X[1:] * odds) / clusters.mean(odds)
    weight = (model.X[1:] - odds_weighted_mean[:, None]) / (1 - risk)
    estimate = _one_step(first, weight, analysis.update)
    information = clusters.weighted(risk * (1 - risk))
    estimate.published = lambda: _padded(np.linalg.inv(likelihood.weighted_gram(weight, information)))
    estimate.warnings += warnings
    estimate.details.degree, estimate.details.highest_plug_in_risk = degree, float(first.risk.max())
    return estimate


def two_stage(model: Model, analysis: Analysis) -> Estimate:
    """Log risk ratios by one efficient step from the case-only fit (Tchetgen Tchetgen 2013).

    The weight is w = (X − ΣX·o/Σo)/(1 − p̂), as slopes × rows, where p̂ is the plug-in risk and
    o = p̂/(1 − p̂). The `published` variance, (Σ p̂(1 − p̂)ww')⁻¹, holds only for independent rows.
    """
    return log_linear(model, lambda part: _optimal_step(part, analysis, bounded=False), SLOPES)


def two_stage_bounded(model: Model, analysis: Analysis) -> Estimate:
    """Two-stage log risk ratios (Tchetgen Tchetgen 2013), where the plug-in risk may pass 1.

    It is `two_stage` with the series risk p̃, which stays below 1, in place of p̂ in the weight and in the
    `published` variance.
    """
    return log_linear(model, lambda part: _optimal_step(part, analysis, bounded=True), SLOPES)
