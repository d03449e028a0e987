"""Simulate each case's trials, and give them to trialrisk."""

from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from choices import analysis_of, loss_of, name_of, plan_of, scenario_of
from event_times import with_times
from presenting import present
from simulated_trials import draw_outcomes, number_of_units, rows_of_a_unit, simulate
from surveys import sampled
from true_values import true_values

import trialrisk

ROWS = 40_000
FITS_AT_FULL_SIZE = 5  # a case that needs more fits of one trial, as a bootstrap does, has fewer rows
# A trial with small strata or few clusters cannot be large, so the errors of several are averaged.
MOST_TRIALS, MOST_FITS = 12, 20
FITS_OF_A_MIXED_PROFILE = 40  # for each random intercept


class Run(NamedTuple):
    """One simulated trial and what trialrisk made of it."""

    truths: dict
    rows: list  # of results, with their messages
    table: pd.DataFrame | None
    refusal: str = ""


def _run_once(case, units, random):
    plan, loss = plan_of(case), loss_of(case)
    trial = simulate(scenario_of(case), units, random)
    outcomes = draw_outcomes(trial, random)
    seen = np.where(loss.draw(trial, outcomes, random), np.nan, outcomes)
    truths = true_values(trial, loss, plan, analysis_of(plan))
    frame = trial.records.assign(y=seen.ravel())
    if "follow_up" in plan:
        frame = with_times(frame, outcomes.ravel(), trial.arm.ravel(), loss.is_censored, random)
    if "sampling_weight" in plan:
        # To impute like the reference arm at the same weight, a weight must mean the same in each arm.
        frame = sampled(frame, trial, case["impute"] != "reference", random)
    if case["missed visits"] == "absent":
        frame = frame[frame.y.notna() | ~frame.duplicated("person")]
    frame, plan = present(frame, plan)
    try:
        result = trialrisk.fit(frame, **plan)
    except trialrisk.InputError as error:
        return Run(truths, [], None, str(error))
    # The public table holds a message's text, and only these rows hold its kind.
    return Run(truths, result._parts[-1].inference.rows, result.table)


def run(case, trials=None):
    """The case's trials, seeded by its name so that no other case can change its data."""
    plan, scenario = plan_of(case), scenario_of(case)
    fits = plan.get("replicates", 1) * plan.get("imputations", 1) * len(plan.get("outcomes", ["y"]))
    if scenario.intercepts:
        fits *= len(scenario.intercepts) * (FITS_OF_A_MIXED_PROFILE if case["variance"] == "profile" else 2)
    rows = ROWS * min(1, FITS_AT_FULL_SIZE / fits) ** 0.5
    units = number_of_units(scenario, rows)
    if trials is None:
        to_fill_the_rows = round(rows / (units * rows_of_a_unit(scenario.layout)))
        trials = max(1, min(to_fill_the_rows, MOST_TRIALS, MOST_FITS // fits))
    random = np.random.default_rng(crc32(name_of(case).encode()))
    return [_run_once(case, units, random) for _ in range(trials)]
