"""Hayes and Moulton's analysis of one summary for each cluster."""

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.identify import arm_faults, collinearity, find_support, independent_columns
from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.estimators.methods.nuisance import regress
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.model import Analysis

# From this intracluster correlation up, a covariate in the first stage absorbs enough of the effect to
# matter; docs/methods/few-clusters.md gives the simulation.
_BETWEEN_CLUSTERS = 1 / 3
_CONTINUITY_CORRECTION = 0.5  # added to the events of every cluster, where one has none
_ZERO_SUM_OF_SQUARES = 1e-20  # a residual sum of squares up to this is zero but for rounding
_ALIASED = 1e-6  # a coefficient with a larger entry in the null space is not identified


def cluster_level(model: Model, analysis: Analysis) -> Estimate:
    """The log ratio of the geometric means of the clusters' risks (Hayes and Moulton 2017).

    The first stage gives each cluster's expected events E, from a logistic model with no exposure. The second
    regresses log(O/E) by least squares on the strata, the arms and the covariates of clusters, where O is the
    observed events. There is a value for each effect, with t limits on the residual degrees of freedom.
    """
    clusters, effects, faults = model.clusters, model.indices("effect"), arm_faults(model)
    if model.by_cluster(model.arm) is None:
        raise NotEstimable("arm-changes")
    if model.by_cluster(model.stratum) is None:
        raise NotEstimable("strata-cross")
    if len(faults) == len(effects):
        raise NotEstimable.of(faults[effects[0]])
    collinear, warnings = collinearity(model)
    faults = collinear | faults
    of_people, of_clusters = _covariates_by_level(model)
    summary, used = _log_ratios(model, of_people, warnings)

    design = [0, *model.indices("stratum"), *effects]
    firsts = clusters.starts[used]
    means = _means_between_clusters(model, of_people)[:, used]
    X = np.vstack([model.X[:, firsts][[*design, *of_clusters]], means])
    kept, null_space = independent_columns(X)
    df = len(summary) - kept.sum()
    if df < 1:
        raise NotEstimable("no-df")
    if len(means):
        warnings.append(say("means-fitted", count=len(means)))
    X = X[kept]
    inverse = np.linalg.inv(X @ X.T)
    beta = inverse @ X @ summary
    residual = summary - beta @ X
    if not residual @ residual > _ZERO_SUM_OF_SQUARES:
        raise NotEstimable("no-variation")

    positions = [design.index(index) for index in effects]
    contrasts = np.eye(len(kept))[positions][:, kept] / model.spread[effects, None]
    covariance = contrasts @ inverse @ contrasts.T * (residual @ residual) / df
    reasons = {place: faults[index] for place, index in enumerate(effects) if index in faults}
    targets = [model.columns[index] for index in effects]
    for place, position in enumerate(positions):
        if (np.abs(null_space[:, position]) > _ALIASED).any():
            others = ["the strata and the covariates of clusters"]
            reasons.setdefault(place, say("exposure-collinear", term=targets[place].term, others=others))
    return Estimate.own(
        model, contrasts @ beta, covariance, df, targets=targets, reasons=reasons, warnings=warnings
    )


def _covariates_by_level(model: Model) -> tuple[list[int], list[int]]:
    """The columns of the terms that vary within clusters, and those of the terms that do not."""
    covariates = model.indices("covariate")
    varying = {model.columns[at].part_of for at in covariates if model.by_cluster(model.X[at]) is None}
    of_people = [at for at in covariates if model.columns[at].part_of in varying]
    return of_people, [at for at in covariates if at not in of_people]


def _log_ratios(model: Model, covariates: list[int], warnings: list[Message]) -> tuple[Array, Array]:
    """log(O/E) of the clusters in which an event is expected, and which clusters those are."""
    observed, expected = model.clusters.totals(model.y), _expected(model, covariates)
    used = expected > 0
    if not used.all():
        warnings.append(say("none-expected", clusters=int((~used).sum())))
    if empty := int((observed[used] == 0).sum()):
        observed = observed + _CONTINUITY_CORRECTION
        warnings.append(say("half-added", clusters=empty))
    return np.log(observed[used] / expected[used]), used


def _expected(model: Model, covariates: list[int]) -> Array:
    """Each cluster's expected events, up to a factor for each stratum."""
    baselines = model.indices("baseline")
    if not covariates and model.baseline is None:
        return model.clusters.sizes
    y, frequency = model.y, model.clusters.total_weight
    terms = model.X[[*baselines, *model.indices("stratum"), *covariates]]
    fitted = regress(terms, y, frequency, np.ones(len(y), bool)).fitted
    if model.stratum is not None and (empty := ~np.isin(model.stratum, model.stratum[y > 0])).any():
        # Such a stratum's risks go to 0, but only their ratios matter, and those have a limit.
        support = find_support(terms, y, frequency, "logit")
        possible = find_support(model.X[[*baselines, *covariates]], y, frequency, "logit").rows
        rows = empty if possible is None else empty & possible
        fitted[rows] = np.exp(support.start @ terms[np.ix_(support.columns, rows)])
    return model.clusters.totals(fitted)


def _means_between_clusters(model: Model, covariates: list[int]) -> Array:
    """Cluster means of each combination of these columns that varies much between the clusters of a stratum.

    The first stage has no exposure, so a chance imbalance in such a combination takes a part of the effect.
    Its mean in the second stage gives that part back. The combinations are the canonical variates of the
    clusters, which do not depend on how the covariates are coded.
    """
    clusters, design = model.clusters, model.indices("baseline", "stratum")
    chance = len(clusters) / clusters.weight_sum  # the share between clusters, where the ICC is 0
    if not covariates or chance == 1:
        return np.empty((0, len(clusters)))
    kept = independent_columns(model.X[[*design, *covariates]])[0]
    X = model.X[[*design, *covariates]][kept]
    orthonormal = np.linalg.solve(np.linalg.cholesky(clusters.weighted(X) @ X.T), X)
    means = clusters.totals(orthonormal[kept[: len(design)].sum() :]) / clusters.sizes
    shares, combinations = np.linalg.eigh((means * clusters.sizes) @ means.T)
    icc = (shares - chance) / (1 - chance)
    return combinations[:, icc > _BETWEEN_CLUSTERS].T @ means * np.sqrt(clusters.weight_sum)
