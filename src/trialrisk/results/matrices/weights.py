"""How much each person matters to the estimand: by a sampling weight, or as one of a cluster."""

from dataclasses import replace

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters


def with_sampling_weights(clusters: Clusters, weights: Array) -> Clusters:
    """The clusters with each person weighted. The weights get a mean of 1, so their scale cannot matter."""
    return replace(clusters, weight=weights / clusters.mean(weights))


def with_equal_clusters(clusters: Clusters, group: Array | None, are_people: bool) -> Clusters:
    """The clusters with weights that add up to 1 in each, within the subgroup where there are subgroups.

    Where each cluster is a person, they add up to that person's sampling weight, which else would cancel.
    """
    cell = clusters.spread(np.arange(len(clusters)))
    if group is not None:
        cell = cell * (group.max() + 1) + group
    weight = 1 if clusters.weight is None else clusters.weight
    sizes = np.bincount(cell, clusters.frequency if are_people else clusters.row_weight)
    return replace(clusters, weight=weight / sizes[cell])
