"""Warnings that come from the shape of the data rather than from one estimator."""

import numpy as np
from scipy import special

from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.estimators.variance import concentration, leverage
from trialrisk.estimators.variance.rules import Variance
from trialrisk.messages import Message, distinct, say
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow
from trialrisk.results.inference import misfit
from trialrisk.results.matrices.sample import Sample

# Where the coverage study finds the default interval outside its target; see docs/simulation.md.
_FEW_CLUSTERS = 1.5  # one cluster dominates an arm below this effective number of clusters with events,
_CONCENTRATED = 0.7  # if that is also below this share of the number for independent people
_AMPLE_CLUSTERS = 2000  # with more, the spread of events over clusters is not examined
_FEW_EVENTS_A_TERM = 5  # with fewer events for each coefficient, some methods are biased
# Normal limits are doubted where a 95% interval would cover less than this.
_LEAST_COVERAGE = 0.925
_AMPLE_CLUSTERS_A_TERM = 100  # with more clusters for each coefficient, coverage is not computed
# The bias from small strata is examined from this many terms; see docs/methods/periods-and-strata.md.
_MANY_TERMS = 10
_LARGE_BIAS = 0.05  # as a share of the coefficient
# These are about a Wald standard error, which a method's own test of no effect does not use.
ABOUT_WALD_ERRORS = ("arm-certain", "clusters-certain", "certain-by-horizon")


def about(
    sample: Sample, model: Model, estimate: Estimate, variance: Variance, analysis: Analysis
) -> list[Message]:
    """The reasons to doubt this estimate or its interval that the data's shape gives."""
    scheduled, model = model, model.observed()
    with np.errstate(all="ignore"):
        errors = [(estimate.targets[at], np.sqrt(variance.covariance[at, at])) for at in _effects(estimate)]
        found = [
            *_about_certain_arms(model, estimate, analysis),
            misfit.of_common_baseline(sample, model, errors),
            misfit.of_pooled_strata(sample, model, errors),
        ]
        if not estimate.own_variance:
            found += [
                misfit.of_dropout_model(sample, scheduled),
                _about_clusters(model, estimate, analysis),
                _about_small_strata(sample, model, estimate, variance)
                or _about_sparse_data(model, estimate, analysis),
                _about_normal_limits(estimate, variance, analysis),
            ]
    return [warning for warning in found if warning]


def _about_certain_arms(model: Model, estimate: Estimate, analysis: Analysis) -> list[Message]:
    """A warning of each arm in which all have one outcome, since it adds nothing to a Wald variance."""
    if model.arm is None or not analysis.estimator.has_errors:
        return []
    kind = "arm-certain" if model.clusters.headcount() == model.clusters.count else "clusters-certain"
    if analysis.estimator.follows_up:
        kind = "certain-by-horizon"
    found = []
    for place, target in enumerate(estimate.targets):
        if target.role != "effect" or place in estimate.reasons:
            continue
        level = model.groups[target.group]
        for arm in (0, target.arm):
            counts = model.arm_counts(arm, target.group)
            if counts.events in (0, counts.people):
                within = f" in the level '{level}'" if model.group is not None else ""
                outcomes = "only events" if counts.events else "no events"
                found.append(
                    say(kind, arm=model.arm_terms[arm], within=within, outcomes=outcomes, level=level)
                )
    return distinct(found)


def where_they_apply(row: ResultRow) -> ResultRow:
    """The row of one subgroup, without the warnings about a standard error in another."""
    kept = tuple(
        one for one in row.messages if one.kind not in ABOUT_WALD_ERRORS or one.values["level"] == row.group
    )
    if not row.group or kept == row.messages:
        return row
    return row._replace(messages=kept, status="warning" if any(one.is_warning for one in kept) else "ok")


def _about_small_strata(
    sample: Sample, model: Model, estimate: Estimate, variance: Variance
) -> Message | None:
    """A warning where a term for each of many small strata biases the method, however large the trial."""
    method, terms = sample.analysis.estimator, len(model.X) - len(model.indices("effect"))
    if not method.stratum_bias or terms < _MANY_TERMS:
        return None
    people = sample.count_people()
    bias = method.stratum_bias * terms / people  # as a share of the coefficient
    effects = _effects(estimate)
    z = np.abs(estimate.values[effects]) / np.sqrt(variance.covariance.diagonal()[effects])
    if bias < _LARGE_BIAS and not (bias * z > misfit.BIAS_IN_ERRORS).any():
        return None
    strata = 0 if model.stratum is None else len(np.unique(model.stratum))
    if 2 * strata > terms:
        return say("small-strata", people=people / strata, strata=strata)
    return say("many-terms", people=people / terms, terms=terms)


def _about_clusters(model: Model, estimate: Estimate, analysis: Analysis) -> Message | None:
    """A warning where the clusters are ignored, each has one outcome, or a few hold an arm's events."""
    clusters = model.clusters
    if clusters.headcount() == clusters.count:
        return None
    is_independent = analysis.working_correlation.independent and not analysis.estimator.within_cluster
    if analysis.variance_rule.model_based and is_independent:
        return say("clusters-ignored")
    events = clusters.sum(model.y)
    if not ((events > 0) & (events < clusters.lengths)).any():
        return say("outcome-constant")
    if model.arm is None or len(clusters) > _AMPLE_CLUSTERS:
        return None
    cells = {
        (arm, estimate.targets[at].group)
        for at in _effects(estimate)
        for arm in (0, estimate.targets[at].arm)
    }
    for arm, group in sorted(cells):
        name = model.arm_terms[arm]
        spread = concentration.spread(model, arm, group)
        if spread.events < min(_FEW_CLUSTERS, _CONCENTRATED * spread.by_chance):
            return say("one-cluster-dominates", arm=name, outcomes=spread.rarer)
        if spread.concentrated and not analysis.variance_rule.satterthwaite:
            return say("events-concentrated", arm=name, outcomes=spread.rarer, rule=analysis.variance)
    return None


def _about_sparse_data(model: Model, estimate: Estimate, analysis: Analysis) -> Message | None:
    """A warning where the method is biased by having few events for each coefficient."""
    if not analysis.estimator.biased_when_sparse or estimate.equations is None:
        return None
    terms, events = len(estimate.equations.X), model.clusters.headcount(model.y > 0)
    if terms <= 1 + len(model.indices("effect")) or events >= _FEW_EVENTS_A_TERM * terms:
        return None
    return say("sparse", events=events, terms=terms)


def _about_normal_limits(estimate: Estimate, variance: Variance, analysis: Analysis) -> Message | None:
    """A warning where normal limits would cover too seldom.

    They take the variance as known, and a plain variance is too small where leverage is high.
    """
    equations = estimate.equations
    if analysis.variance_rule.power or analysis.variance_rule.profiles or equations is None:
        return None
    if equations.clusters.count > _AMPLE_CLUSTERS_A_TERM * len(equations.X):
        return None
    count = equations.clusters.count
    for effect in _effects(estimate):
        share, df = leverage.plain_moments(equations, estimate.gradient[effect])
        if analysis.variance_rule.as_stata:
            share *= count / (count - 1)
        quantile = special.stdtrit(variance.df[effect], 0.975) * (1 if analysis.resamples else np.sqrt(share))
        if 2 * special.stdtr(df, quantile) - 1 < _LEAST_COVERAGE:
            unit = "observation" if equations.clusters.headcount() == count else "cluster"
            return say(
                "normal-limits", count=count, unit=unit, terms=len(equations.X), rule=analysis.variance
            )
    return None


def _effects(estimate: Estimate) -> list[int]:
    return [
        place
        for place, target in enumerate(estimate.targets)
        if target.role == "effect" and not target.measure and place not in estimate.reasons
    ]
