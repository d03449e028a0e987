"""How a simulated trial loses outcomes, and what each row then holds. Nothing here uses trialrisk."""

from typing import NamedTuple

import numpy as np
from event_times import chances_of_being_known
from scipy.special import expit, logit

LOSSES = ("none", "by chance", "by arm", "at random", "gaps", "death")

NEVER_SEEN = 0.04  # of people who are followed
LOST_AT_THE_START = 0.2  # where that is the only loss
LEAVING_BY_CHANCE = 0.15  # at each later visit
LEAVING_BY_ARM = np.array([0.03, 0.4])  # in the reference arm, and outside it
MISSING_BY_ARM = np.array([0.15, 0.3])  # with one outcome a person
# Log odds of a loss. Controls leave when they do well and others when they do badly, so that what is seen
# flatters the treatment.
LOG_ODDS_OF_LEAVING, LOG_ODDS_OF_MISSING, LOG_ODDS_OF_A_GAP = -1.7, -0.9, -0.2
SLOPE_BY_ARM = np.array([-2.2, 2.2])


class Loss(NamedTuple):
    kind: str
    follows_marker: bool  # besides the outcome at the visit before
    is_censored: bool  # before the horizon, besides the other losses

    def chance(self, trial, arm, visit, previous):
        """That someone who has come so far is lost at this visit, and for good."""
        active, followed = np.minimum(arm, 1), trial.scenario.layout.follows_people
        if self.kind in ("none", "gaps"):
            return 0
        if self.kind == "at the start":
            return LOST_AT_THE_START * (visit == 0)
        if followed and visit == 0:
            return NEVER_SEEN
        if self.kind == "by chance":
            return LEAVING_BY_CHANCE if followed else MISSING_BY_ARM[active]
        if self.kind == "by arm":
            return LEAVING_BY_ARM[active]
        prognosis = (trial.marker[:, 0] - 0.5) * self.follows_marker
        if followed:
            return expit(LOG_ODDS_OF_LEAVING + SLOPE_BY_ARM[active] * (previous - 0.5 + prognosis / 2))
        return expit(LOG_ODDS_OF_MISSING + SLOPE_BY_ARM[active] * prognosis)

    def draw(self, trial, outcomes, random):
        """Which outcomes are missing."""
        draws, lost = random.random(outcomes.shape), np.zeros(outcomes.shape, bool)
        if self.kind == "gaps":  # at every other visit, by the outcome at the next, which is always seen
            for visit in range(outcomes.shape[1] - 2, -1, -2):
                slope = 2 * SLOPE_BY_ARM[np.minimum(trial.arm[:, visit], 1)]
                chance = expit(LOG_ODDS_OF_A_GAP + slope * (outcomes[:, visit + 1] - 0.5))
                lost[:, visit] = draws[:, visit] < chance
            return lost
        for visit in range(outcomes.shape[1]):
            chance = self.chance(trial, trial.arm[:, visit], visit, outcomes[:, visit - 1])
            lost[:, visit] = draws[:, visit] < chance
        return np.logical_or.accumulate(lost, axis=1)


class Expected(NamedTuple):
    """For each person and visit, had everyone been in one arm throughout."""

    seen: np.ndarray  # the chance of being seen
    event_seen: np.ndarray  # of being seen, with the event
    event_imputed: np.ndarray  # of being lost, and given the event


def expected(trial, loss, arm, imputed_risk):
    """Exactly, by following the chances of each state from visit to visit.

    `imputed_risk(visit, previous)` is the chance that a missing outcome is given the event.
    """
    people, visits = trial.arm.shape
    found = Expected(*np.zeros((3, people, visits)))
    seen, lost = [np.ones(people), 0], [0, 0]  # by the outcome at the visit before
    known_if_well, known_if_ill = chances_of_being_known(arm) if loss.is_censored else (1, 1)
    for visit in range(visits):
        for previous in (0, 1):
            risk = trial.risk_after(trial.risks[arm], visit, previous)
            coming = seen[previous] * (1 - loss.chance(trial, arm, visit, previous))
            staying = coming * (risk * known_if_ill + (1 - risk) * known_if_well)
            leaving = seen[previous] - staying
            found.seen[:, visit] += staying
            found.event_seen[:, visit] += coming * risk * known_if_ill
            found.event_imputed[:, visit] += (leaving + lost[previous]) * imputed_risk(visit, previous)
        still_seen, event_seen, event_imputed = (part[:, visit] for part in found)
        seen, lost = [still_seen - event_seen, event_seen], [1 - still_seen - event_imputed, event_imputed]
    return found


def like(trial, arm, shift):
    """Missing outcomes follow this arm's risks and the outcome before, with a shift of the log odds."""
    return lambda visit, previous: expit(logit(trial.risk_after(trial.risks[arm], visit, previous)) + shift)
