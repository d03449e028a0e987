"""Warnings that come from the shape of the data rather than from one estimator."""

from trialrisk.estimators.model import Model

SMALL_SAMPLE = "the interval may be too narrow"


def constant_clusters(model: Model) -> list[str]:
    clusters = model.clusters
    if clusters.largest == 1 and clusters.weight is None:
        return []
    y = model.y
    if "seen" in model.extra:
        observed = model.take(model.extra["seen"])
        y, clusters = observed.y, observed.clusters
    events = clusters.sum(y)
    if clusters.headcount() == clusters.count or ((events > 0) & (events < clusters.lengths)).any():
        return []
    return ["The outcome is constant within every cluster, so each cluster is worth one observation."]
