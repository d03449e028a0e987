"""What a mixed model reports, and the variance of it under each rule."""

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.identify import SLOPES, coefficients, identify
from trialrisk.estimators.engine.model import Estimate, LeverageCorrection, Model
from trialrisk.estimators.methods.mixed import working
from trialrisk.estimators.methods.mixed.adequacy import about_laplace
from trialrisk.estimators.methods.mixed.averages import marginal_parts
from trialrisk.estimators.methods.mixed.fitting import Maximum, fit
from trialrisk.estimators.methods.mixed.levels import UNITS, check_levels, named_levels, summaries
from trialrisk.estimators.methods.mixed.profile import Profile
from trialrisk.messages import Message, say
from trialrisk.plan.methods import VarianceRule
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import Details


def mixed(model: Model, analysis: Analysis) -> Estimate:
    """Logistic regression with normal random intercepts, by maximum likelihood (Bates et al. 2015).

    The values are the log odds ratios within a cluster and the covariates' coefficients; the marginal log
    risk ratios, risk differences and risks; and the standard deviations and latent ICCs.

    With G the gradient of the values in θ and H the observed information, the model-based covariance is
    GH⁻¹G'. For the sandwich, a cluster's influence is GH⁻¹ times its score, whose part for β has the engine's
    leverage correction. A marginal risk's influence includes the sampling of the covariates.
    """
    names = named_levels(analysis.random)
    levels = ("cluster", *names[1:])
    found = identify(model, "logit")
    supported, p = found.model, len(found.model.X)
    check_levels(supported, levels, names)
    assert found.support.start is not None
    maximum = fit(supported, levels, analysis.quadrature, found.support.start)
    doubts = about_laplace(supported, maximum, dict(zip(levels, names)), found.support.start)
    equations = working.equations(supported, levels, maximum.point)

    slopes = coefficients(found, Estimate(maximum.beta, None, np.eye(p), supported.clusters), SLOPES)
    parts = marginal_parts(found, maximum)
    summary_targets, summary_values = summaries(names, maximum.deviations)
    values = np.concatenate([slopes.values, [average.value for _, average, _ in parts], summary_values])
    gradient = np.zeros((len(values), len(maximum.covariance)))
    gradient[: len(slopes.values), :p] = slopes.gradient
    sampled = np.zeros((len(values), len(model.clusters)))
    reasons = dict(slopes.reasons)
    for place, (_, average, reason) in enumerate(parts, len(slopes.values)):
        gradient[place], sampled[place] = average.gradient, model.clusters.totals(average.rows)
        if reason or not average.determined:
            reasons[place] = reason or say("no-limit")
    reach = gradient @ maximum.covariance

    def influence(correction: LeverageCorrection) -> Array:
        scores = np.vstack([equations.bread @ correction.influence, maximum.point.deviation_scores])
        return found.among_all_clusters(reach @ scores) + sampled

    def model_based(rule: VarianceRule) -> tuple[Array, Array] | None:
        return (reach @ gradient.T, np.full(len(values), np.inf)) if rule.model_based else None

    separated = 0 if found.support.rows is None else model.clusters.headcount(~found.support.rows)
    return Estimate(
        values,
        equations,
        gradient[:, :p],
        model.clusters,
        influence=influence,
        targets=[*slopes.targets, *(target for target, _, _ in parts), *summary_targets],
        reasons=reasons,
        warnings=found.warnings + _about_the_fit(maximum, names) + doubts,
        details=Details(
            quadrature=maximum.points, log_likelihood=float(maximum.point.value), separated=separated
        ),
        profile=Profile(maximum, slopes.gradient),
        variance_by_rule=model_based,
    )


def _about_the_fit(maximum: Maximum, names: tuple[str, ...]) -> list[Message]:
    """A remark for each standard deviation of zero, and a warning where the quadrature did not settle."""
    said = [
        say("mixed-zero-deviation", unit=UNITS[name])
        for name, deviation in zip(names, maximum.deviations)
        if deviation == 0
    ]
    return said if maximum.settled else [*said, say("mixed-unsettled", count=maximum.points)]
