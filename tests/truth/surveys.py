"""A survey that measures only some of a simulated trial's people. Nothing here uses trialrisk."""

import numpy as np

# The chance of being sampled, by the arm and then by the marker of high risk. Without its weights, the sample
# flatters the treatment.
BY_ARM_AND_MARKER = np.array([[0.35, 0.95], [0.95, 0.35]])
PEOPLE_FOR_EACH_ONE = 40  # the weights add up to a population, and not to the size of the trial


def sampled(frame, trial, follows_arm, random):
    """The rows of those who were sampled, with their weights. A person has one weight at every visit."""
    visits = trial.arm.shape[1]
    active = np.minimum(trial.arm[:, (visits - 1) // 2], 1) * follows_arm
    chance = BY_ARM_AND_MARKER[active, trial.marker[:, 0]]
    is_sampled = random.random(len(chance)) < chance
    weighted = frame.assign(stands_for=np.repeat(PEOPLE_FOR_EACH_ONE / chance, visits))
    return weighted[np.repeat(is_sampled, visits)]
