"""How few clusters hold an arm's events, and the limit that this puts on the degrees of freedom.

Satterthwaite's formula takes each cluster's score to be normal. Where most clusters have next to no events,
the variance rests on the few that have them, and is far less certain than their number suggests.
"""

from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Model, Target

# When an arm's events count as concentrated, in effective numbers of clusters.
# "Rare events" in docs/methods/variance.md gives the rule.
_LEAST_MEMBERS = 6  # the arm's people must fill at least this many
_MOST = 15  # its events must fill fewer than this many,
_OF_MEMBERS = 0.45  # than this share of what its people fill,
_OF_CHANCE = 0.7  # and than this share of what independent people's events would fill
_ROUNDING = 1e-9  # so that exactly `_LEAST_MEMBERS` equal clusters qualify


class Spread(NamedTuple):
    """An arm's effective numbers of clusters: how many equal ones would spread a count as evenly.

    For counts c in the clusters, that is (Σc)²/Σc². Where most of an arm has the event, `events` and
    `by_chance` are of its non-events.
    """

    events: float
    members: float
    by_chance: float  # of the events, if people within a cluster were independent
    risk: float  # of the event itself

    @property
    def concentrated(self) -> bool:
        """Whether so few clusters hold the arm's rarer outcome that their scores are far from normal."""
        most = min(_MOST, _OF_MEMBERS * self.members, _OF_CHANCE * self.by_chance)
        return self.members > _LEAST_MEMBERS - _ROUNDING and self.events < most

    @property
    def rarer(self) -> str:
        """The word for the arm's rarer outcome: "events" or "non-events"."""
        return "non-events" if self.risk > 0.5 else "events"

    def variance(self, of_log_risk: bool) -> float:
        """The approximate variance of the log of the rarer outcome's share, max(1/events − 1/members, 0).

        With `of_log_risk` it is that of the log risk, which takes a factor ((1 − p)/p)² where the risk p is
        above a half.
        """
        variance = max(1 / self.events - 1 / self.members, 0) if self.events > 0 else 0.0
        if of_log_risk and self.risk > 0.5:
            variance *= ((1 - self.risk) / self.risk) ** 2
        return variance


def spread(model: Model, arm: int, group: int) -> Spread:
    """How evenly the clusters of one arm, within one subgroup, hold its rarer outcome."""
    counts = model.arm_counts(arm, group)
    share = counts.rarer / counts.people
    expected_squares = counts.rarer * (1 - share) + share**2 * counts.squared_people
    return Spread(
        events=counts.rarer**2 / counts.squared_rarer,
        members=counts.people**2 / counts.squared_people,
        by_chance=counts.rarer**2 / expected_squares,
        risk=counts.events / counts.people,
    )


def most_df(model: Model, targets: list[Target], measure: str) -> Array:
    """The most degrees of freedom that each target may have; infinite where the events are well spread.

    `measure` is that of the targets which name none. The limit is Satterthwaite's formula over the two arms,
    each with as many degrees of freedom as it has clusters with the rarer outcome.
    """
    most = np.full(len(targets), np.inf)
    if model.arm is None or model.clusters.headcount() == model.clusters.count:
        return most
    model = model.observed()
    for place, target in enumerate(targets):
        if target.role != "effect":
            continue
        arms = [spread(model, arm, target.group) for arm in (0, target.arm)]
        if any(arm.concentrated for arm in arms):
            # These two only change their sign when the event is reversed, so the limit must not change.
            symmetric = (target.measure or measure) in ("odds_ratio", "risk_difference")
            varying = [arm for arm in arms if arm.events > 0]
            variances = np.array([arm.variance(of_log_risk=not symmetric) for arm in varying])
            most[place] = variances.sum() ** 2 / (variances**2 / [arm.events for arm in varying]).sum()
    return most
