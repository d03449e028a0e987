"""The attributable risk, for each arm with the reference as its population."""

from dataclasses import replace

import numpy as np

from trialrisk.estimators.engine import scoring
from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.identify import identify
from trialrisk.estimators.engine.model import Estimate, Model, RatioForm, Target
from trialrisk.estimators.methods import shoukri
from trialrisk.estimators.methods.marginal import Average, Predictor
from trialrisk.estimators.methods.regression import fit_gee, fit_logistic
from trialrisk.plan.model import Analysis

_TIE = 1e-4  # the arms tie where the log risk ratio is smaller than this in size
_NUDGE = 10 * _TIE  # added to the exposure's coefficient, to step clear of a tie


def attributable_risk(model: Model, analysis: Analysis) -> Estimate:
    """The attributable risk AR, as θ = log(1 − AR) = log(risk if unexposed / risk observed).

    It follows Shoukri et al. (2017), and with covariates the risk if unexposed is standardised. `model.X` is
    coefficients × rows, and there is a θ for each effect. For its limits, each is also written as
    exp(−θ) = 1 + κ(exp(b) − 1), where b is the log risk ratio.
    """
    adjusted = model.adjusted
    # With no covariates either link reproduces the observed risks, and the log link allows a risk of 1.
    link = "logit" if adjusted else "log"
    found = identify(model, link, for_predictions=True)
    fit = fit_logistic(found, analysis.working_correlation) if adjusted else _saturated(found.model, analysis)
    predictor = Predictor(found, fit, link)
    thetas, ratios, multiples, is_share, pairs = [], [], [], [], []
    for index in model.indices("effect"):
        effect, reason = model.columns[index], found.reasons.get(index)
        theta, ratio = _contrasts(predictor, effect)
        if abs(ratio.value) < _TIE and not reason:
            # κ is 0/0 where the arms tie, so it is taken just beside the tie.
            multiple = _log_multiple(*_contrasts(_nudged(predictor, index), effect))
        else:
            multiple = _log_multiple(theta, ratio)
        is_share.append(multiple.value < 0)
        if is_share[-1]:  # κ is below 1, so go from log κ to logit κ
            rest = -np.expm1(multiple.value)
            multiple = multiple.through(multiple.value - np.log(rest), 1 / rest)
        pairs.append(_arms(model, effect))
        if analysis.sampling == "fixed":
            for average in (theta, multiple):
                _centre_within_arms(average, model, pairs[-1])
        thetas.append((effect, theta, reason))
        ratios.append((effect, ratio, reason))
        multiples.append((effect._replace(role="multiple"), multiple, reason))
    estimate = predictor.estimate(thetas)
    estimate.ratio_form = RatioForm(predictor.estimate(ratios + multiples), np.array(is_share))
    estimate.published = lambda: shoukri.covariance(model.y, model.clusters, pairs)
    estimate.published_warnings, estimate.published_test_warnings = shoukri.doubts(model.clusters, pairs)
    if model.clusters.headcount() > model.clusters.count:
        estimate.details.design = shoukri.design(
            model.clusters, np.asarray(model.arm != 0), np.asarray(model.arm == 0)
        )
    return estimate


def _arms(model: Model, effect: Target) -> tuple[Array, Array]:
    """The rows of the exposed and of the unexposed."""
    in_group = model.in_group(effect.group)
    return in_group & (model.arm == effect.arm), in_group & (model.arm == 0)


def _contrasts(predictor: Predictor, effect: Target) -> tuple[Average, Average]:
    """One effect's θ = log(1 − attributable risk), and the log of its standardised risk ratio."""
    model = predictor.found.whole
    population, everyone = np.logical_or(*_arms(model, effect)), model.in_group(effect.group)
    theta = predictor.average(population, 0).log() - predictor.average(population, None).log()
    ratio = predictor.average(everyone, effect.arm).log() - predictor.average(everyone, 0).log()
    if not ratio.determined:  # a third arm's rows have no limit, which θ does not need
        ratio = predictor.average(population, effect.arm).log() - predictor.average(population, 0).log()
    theta.determined &= ratio.determined
    return theta, ratio


def _log_multiple(theta: Average, ratio: Average) -> Average:
    """The log of κ = (exp(−θ) − 1)/(exp(b) − 1), where b is the log risk ratio."""
    excess = theta.through(np.expm1(-theta.value), -np.exp(-theta.value))
    return excess.log() - ratio.through(np.expm1(ratio.value), np.exp(ratio.value)).log()


def _nudged(predictor: Predictor, column: int) -> Predictor:
    """The predictor with this column's coefficient moved just far enough to break a tie of the arms."""
    values = predictor.fit.values.copy()
    values[predictor.found.support.columns[:column].sum()] += _NUDGE
    return replace(predictor, fit=replace(predictor.fit, values=values))


def _centre_within_arms(average: Average, model: Model, arms: tuple[Array, Array]) -> None:
    """Centre the rows' influence within each arm, in place, since the design fixed the arms' sizes."""
    for arm in arms:
        weight = model.clusters.weighted(arm * 1.0)
        average.rows = average.rows - arm * (weight @ average.rows / weight.sum())


def _saturated(model: Model, analysis: Analysis) -> Estimate:
    """The log-linear fit with no covariates, started from the observed risk of each arm and subgroup."""
    cell = model.cells()
    risk = (
        np.bincount(cell, model.clusters.weighted(model.y))[cell]
        / np.bincount(cell, model.clusters.total_weight)[cell]
    )
    start = np.linalg.solve(model.X @ model.X.T, model.X @ np.log(risk))
    return fit_gee(model, scoring.poisson, analysis.working_correlation, start)
