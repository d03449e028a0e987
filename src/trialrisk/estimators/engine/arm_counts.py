"""The counts of one arm, from which the checks tell whether it can be compared and how far to trust that."""

from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters


class ArmCounts(NamedTuple):
    """What one arm holds, whatever the weights. Each copy of a cluster counts.

    The rarer outcome is the event, unless more than half of the arm has it. Squares are of the count in each
    cluster, summed over the clusters.
    """

    clusters: float
    people: float
    events: float
    squared_people: float
    rarer: float
    squared_rarer: float

    @classmethod
    def of(cls, rows: Array, y: Array, clusters: Clusters) -> "ArmCounts":
        """The counts of the rows in a mask, where `y` is the outcome of every row."""
        by_row = rows.astype(float) if clusters.frequency is None else rows * clusters.frequency
        sizes, events = clusters.sum(by_row), clusters.sum(by_row * y)
        copies = np.ones(len(clusters)) if clusters.copies is None else clusters.copies
        people, all_events = copies.dot(sizes), copies.dot(events)
        rarer = sizes - events if all_events > people / 2 else events
        return cls(
            clusters=int(np.count_nonzero(sizes)) if clusters.copies is None else copies.dot(sizes > 0),
            people=people,
            events=all_events,
            squared_people=clusters.repeated(sizes).dot(sizes),
            rarer=min(all_events, people - all_events),
            squared_rarer=clusters.repeated(rarer).dot(rarer),
        )
