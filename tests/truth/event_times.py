"""Times to the event or to censoring, in whole months so that many are tied. Nothing here uses trialrisk."""

import numpy as np

HORIZON = 12
CENSORED_EARLY = np.array([0.3, 0.7])  # the chance of leaving early, in the reference arm and outside it


def with_times(frame, outcomes, arm, is_censored, random):
    """The rows with their months of follow-up, and with `y` saying whether that ended in the event.

    `outcomes` are the events by the horizon. Everyone else has the event later, which some are followed long
    enough to show. Censoring depends on the arm alone.
    """
    rows = len(frame)
    late = random.integers(HORIZON + 1, 3 * HORIZON, rows)
    event = np.where(outcomes, random.integers(1, HORIZON + 1, rows), late)
    leaves_early = random.random(rows) < is_censored * CENSORED_EARLY[np.minimum(arm, 1)]
    planned_end = random.integers(HORIZON, 2 * HORIZON, rows)
    end = np.where(leaves_early, random.integers(1, HORIZON, rows), planned_end)
    return frame.assign(months=np.minimum(event, end), y=frame.y.mask(frame.y.notna(), (event <= end) * 1.0))


def chances_of_being_known(arm):
    """That censoring leaves the outcome at the horizon known: where it is no event, and where it is one."""
    early = CENSORED_EARLY[min(arm, 1)]
    ends_before_the_event = np.less.outer(np.arange(1, HORIZON), np.arange(1, HORIZON + 1)).mean()
    return 1 - early, 1 - early * ends_before_the_event
