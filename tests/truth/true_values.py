"""The value of each estimand that a report can name, from the risks that generated the trial.

It reads what the plan asks for, and uses none of trialrisk's estimators. Values are on the working scale.
Some names leave the weights of an average open, as "conditional" does where the effect varies. So each
function gives a list of readings, and the truth is the range of those.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from lost_outcomes import expected, like
from scipy.special import logit

TINY = 1e-9  # a weight that keeps a cell from being empty
SCALES = {"risk_ratio": np.log, "odds_ratio": logit, "risk_difference": lambda risk: risk}


class Truth(NamedTuple):
    low: float
    high: float


class Population(NamedTuple):
    """Those whom an effect is about. `risks` and `weights` are arms by rows."""

    risks: np.ndarray
    weights: np.ndarray
    arm: np.ndarray  # as allocated
    unit: np.ndarray  # that was randomised
    cell: np.ndarray  # of all that the model is given
    block: np.ndarray  # the stratum and period, within which arms are compared

    def risk(self, arm, within=None):
        weights, events = self.weights[arm], self.weights[arm] * self.risks[arm]
        if within is None:
            return events.sum() / weights.sum()
        return np.bincount(within, events) / np.bincount(within, weights)

    def allocated_weights(self):
        return self.weights[self.arm, np.arange(len(self.arm))]

    def of_average_cluster(self):
        sizes = np.array([np.bincount(self.unit, weights)[self.unit] for weights in self.weights])
        return self._replace(weights=self.weights / sizes)

    def by_balance(self, arm):
        """As a comparison within blocks weights them: each row by the other arm's share of its block."""
        weights = self.allocated_weights()
        treated, control = (
            np.bincount(self.block, weights * (self.arm == one))[self.block] for one in (arm, 0)
        )
        others = np.select([self.arm == arm, self.arm == 0], [control, treated])
        return self._replace(weights=self.weights * (others / (treated + control + TINY) + TINY))


def marginal(people, arm, measure):
    if measure == "attributable_risk":
        weights = people.allocated_weights() * np.isin(people.arm, (0, arm))
        as_allocated = np.where(people.arm == 0, people.risks[0], people.risks[arm])
        return [np.log(weights @ people.risks[0] / (weights @ as_allocated))]
    return [SCALES[measure](people.risk(arm)) - SCALES[measure](people.risk(0))]


def conditional(people, arm, measure):
    """Averages of the cells' own effects, weighted by their sizes or by those times their odds."""
    treated, control = people.risk(arm, people.cell), people.risk(0, people.cell)
    effects = SCALES[measure](treated) - SCALES[measure](control)
    sizes = np.bincount(people.cell, people.allocated_weights())
    tilts = [1] if measure == "risk_difference" else [1, control / (1 - control)]
    return [np.average(effects, weights=sizes * tilt) for tilt in tilts]


def geometric(people, arm, measure):
    return [np.log(people.risk(arm, people.unit) / people.risk(0, people.unit)).mean()]


# By a word of the estimand's name in the table of methods. A test of no effect is judged by a risk ratio.
ESTIMANDS = {"geometric": geometric, "common": conditional, "conditional": conditional, "marginal": marginal}


def _estimand_of(method):
    name = method.estimand_note or ("marginal" if method.marginal else "conditional")
    return next(estimand for word, estimand in ESTIMANDS.items() if word in name)


def _analysed_outcomes(trial, loss, analysis):
    """Each row's risk under each arm, and its chance of being in the analysis."""
    arms, everyone = range(len(trial.risks)), np.ones(trial.risks.shape)
    shifts = [analysis.shift if arm else analysis.reference_shift for arm in arms]

    def completed(imputed_risks):
        parts = [expected(trial, loss, arm, imputed_risks[arm]) for arm in arms]
        return np.array([part.event_seen + part.event_imputed for part in parts]), everyone

    match analysis.impute:
        case "none" if analysis.estimator.full_schedule:
            return trial.risks, everyone
        case "none":
            parts = [expected(trial, loss, arm, lambda *_: 0) for arm in arms]
            seen = np.array([part.seen for part in parts])
            if loss.kind == "by arm":  # the arms are to be compared at the same mix of visits
                return trial.risks, everyone * trial.as_allocated(seen)
            return np.array([part.event_seen for part in parts]) / seen, seen
        case "non-event" | "event":
            return completed([lambda *_: analysis.impute == "event"] * len(arms))
        case "multiple":
            return completed([like(trial.risks[arm], shifts[arm]) for arm in arms])
        case "reference":
            return completed([like(trial.risks[0], shifts[arm]) for arm in arms])
    raise NotImplementedError(f"The truth under 'impute: {analysis.impute}' is not defined here.")


def _codes(records, columns):
    columns = [name for name in dict.fromkeys(columns) if name in records]
    return records.groupby(columns).ngroup().to_numpy() if columns else np.zeros(len(records), int)


def _groups(records, analysis):
    """The rows that each reported effect is about."""
    if analysis.by:
        return {str(level): rows for level, rows in records.groupby(analysis.by).indices.items()}
    return {"": np.flatnonzero((records[list(analysis.modifiers)] == 0).all(axis=1))}


def _populations(trial, outcomes, plan, analysis, rows):
    records = trial.records.iloc[rows]
    blocks = [*plan.get("strata", ()), plan.get("period")]
    given = [name for name in analysis.adjust if name in ("severity", "second")]
    given += [plan.get("time")] if analysis.baseline == "time" else []
    unit = _codes(records, [plan["cluster"]]) if "cluster" in plan else np.arange(len(rows))
    structure = trial.arm.ravel()[rows], unit, _codes(records, blocks + given), _codes(records, blocks)
    people = Population(*(part.reshape(len(part), -1)[:, rows] for part in outcomes), *structure)
    if analysis.weighting == "participant":
        yield people
    # A working correlation weights a cluster by something between its size and 1. The permutation test
    # takes each cluster's mean.
    if (
        analysis.weighting == "cluster"
        or not analysis.working_correlation.independent
        or analysis.estimator.is_test
    ):
        yield people.of_average_cluster()


def _is_stratified_by_cluster(plan):
    return "strata" in plan and plan.get("cluster") == "clinic"


def _effects(people, arm, measure, plan, method):
    estimand, measure = _estimand_of(method), "risk_ratio" if method.is_test else measure
    readings = estimand(people, arm, measure)
    # The report says of a stratified cluster trial that its strata are weighted by their balance.
    if estimand is conditional or (_is_stratified_by_cluster(plan) and measure != "attributable_risk"):
        readings += estimand(people.by_balance(arm), arm, measure)
    return np.array(readings)


def true_values(trial, loss, plan, analysis):
    """The truth for each (term, group, measure) that the analysis should report."""
    method, outcomes, readings = (
        analysis.estimator,
        _analysed_outcomes(trial, loss, analysis),
        defaultdict(list),
    )
    for group, rows in _groups(trial.records, analysis).items():
        for people in _populations(trial, outcomes, plan, analysis, rows):
            for arm, term in enumerate(trial.arm_terms()):
                if method.gives_risks:
                    readings[term, group, "risk"].append(people.risk(arm))
                for measure in method.measures if arm else ():
                    doses = arm if trial.scenario.is_dose else 1
                    readings[term, group, measure].extend(
                        _effects(people, arm, measure, plan, method) / doses
                    )
    return {name: Truth(min(values), max(values)) for name, values in readings.items()}
