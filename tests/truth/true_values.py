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
from simulated_trials import ARMS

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
    own_cell: np.ndarray  # of all that the model is given, and of the units with a random intercept
    complies: np.ndarray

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


def within_a_unit(people, arm, measure):
    """Averages of the units' own log odds ratios, weighted by their sizes or by their information."""
    treated, control = people.risk(arm, people.own_cell), people.risk(0, people.own_cell)
    sizes, middle = np.bincount(people.own_cell, people.allocated_weights()), (treated + control) / 2
    effects = logit(treated) - logit(control)
    return [np.average(effects, weights=sizes * tilt) for tilt in (1, middle * (1 - middle))]


def among_compliers(people, arm, measure):
    """The sum of everyone's own difference in risk, over the number of compliers.

    The arm changes nobody else's risk, so this is the compliers' mean. If an imputation gives the others a
    difference too, then by the estimand's assumption that counts as the compliers'.
    """
    weights = people.allocated_weights()
    return [weights @ (people.risks[arm] - people.risks[0]) / (weights @ people.complies)]


# By words of the name that a report gives the estimand. A test of no effect is judged by a risk ratio.
ESTIMANDS = {
    "geometric": geometric,
    "common": conditional,
    "conditional": conditional,
    "marginal": marginal,
    "within a cluster": within_a_unit,
    "only when assigned": among_compliers,
}


def _estimand_of(analysis, measure):
    name = analysis.estimand_name(measure=measure)
    (estimand,) = (estimand for words, estimand in ESTIMANDS.items() if words in name)
    return estimand


def _by_rule(trial, loss, arm, rule):
    """Each row's risk in one arm and its chance of being analysed, if a loss is left out or has one value."""
    part = expected(trial, loss, arm, lambda *_: rule == "event")
    if rule == "none":
        return part.event_seen / part.seen, part.seen
    return part.event_seen + part.event_imputed, np.ones(part.seen.shape)


def _analysed_outcomes(trial, loss, analysis):
    """Each row's risk under each arm, and its chance of being in the analysis."""
    arms, everyone = range(len(trial.risks)), np.ones(trial.risks.shape)
    shifts = [analysis.shift if arm else analysis.reference_shift for arm in arms]

    def completed(imputed_risks):
        parts = [expected(trial, loss, arm, imputed_risks[arm]) for arm in arms]
        return np.array([part.event_seen + part.event_imputed for part in parts]), everyone

    def by_rules(rules):
        return np.stack([_by_rule(trial, loss, arm, rules[arm]) for arm in arms], axis=1)

    if analysis.estimator.follows_up:  # had nobody been censored
        loss = loss._replace(is_censored=False)
    match analysis.impute:
        case "none" if analysis.estimator.full_schedule:
            return trial.risks, everyone
        case "none" if loss.kind == "by arm":  # the arms are to be compared at the same mix of visits
            _, seen = by_rules(["none"] * len(arms))
            return trial.risks, everyone * trial.as_allocated(seen)
        case "none" | "non-event" | "event":
            return by_rules([analysis.impute] * len(arms))
        case dict():
            return by_rules([analysis.impute[ARMS[arm]] for arm in arms])
        case "multiple":
            return completed([like(trial, arm, shifts[arm]) for arm in arms])
        case "reference":
            return completed([like(trial, 0, shifts[arm]) for arm in arms])
    raise NotImplementedError(f"The truth under 'impute: {analysis.impute}' is not defined here.")


def _codes(records, columns):
    columns = [name for name in dict.fromkeys(columns) if name in records]
    return (
        records.groupby(columns, dropna=False).ngroup().to_numpy() if columns else np.zeros(len(records), int)
    )


def _groups(records, analysis):
    """The rows that each reported effect is about."""
    if analysis.missing_covariates == "drop":
        records = records.dropna(subset=list(analysis.adjust))
    if analysis.by:
        return {str(level): rows.to_numpy() for level, rows in records.groupby(analysis.by).groups.items()}
    return {"": records.index[(records[list(analysis.modifiers)] == 0).all(axis=1)].to_numpy()}


def _populations(trial, outcomes, plan, analysis, rows):
    records = trial.records.iloc[rows]
    blocks = [*plan.get("strata", ()), plan.get("period")]
    given = [name for name in analysis.adjust if name in ("severity", "second")]
    given += [plan.get("time")] if analysis.baseline == "time" else []
    unit = _codes(records, [plan["cluster"]]) if "cluster" in plan else np.arange(len(rows))
    cell, intercepts = _codes(records, blocks + given), list(trial.scenario.intercepts)
    intercepts += [plan.get("time")] if "period" in intercepts else []
    people = Population(
        *(part.reshape(len(part), -1)[:, rows] for part in outcomes),
        arm=trial.arm.ravel()[rows],
        unit=unit,
        cell=cell,
        block=_codes(records, blocks),
        own_cell=_codes(records, blocks + given + intercepts) if intercepts else cell,
        complies=trial.complies.ravel()[rows],
    )
    if analysis.weighting == "participant":
        yield people
    # A working correlation or a random intercept weights a cluster by something between its size and 1. The
    # permutation test takes each cluster's mean.
    if (
        analysis.weighting == "cluster"
        or not analysis.working_correlation.independent
        or analysis.estimator.within_cluster
        or analysis.estimator.is_test
    ):
        yield people.of_average_cluster()


def _is_stratified_by_cluster(plan):
    return "strata" in plan and plan.get("cluster") == "clinic"


def _effects(people, arm, measure, plan, analysis):
    method = analysis.estimator
    estimand, measure = _estimand_of(analysis, measure), "risk_ratio" if method.is_test else measure
    readings = estimand(people, arm, measure)
    # The report says of a stratified cluster trial that its strata are weighted by their balance.
    is_balanced = (
        _is_stratified_by_cluster(plan) and measure != "attributable_risk" and not method.pools_strata
    )
    if estimand in (conditional, within_a_unit, among_compliers) or is_balanced:
        readings += estimand(people.by_balance(arm), arm, measure)
    return np.array(readings)


def true_values(trial, loss, plan, analysis):
    """The truth for each (term, group, measure) that the analysis should report."""
    method, outcomes, readings = (
        analysis.estimator,
        _analysed_outcomes(trial, loss, analysis),
        defaultdict(list),
    )
    # A dose has no arms whose risks could be averaged, so it has only a coefficient.
    is_dose = trial.scenario.is_dose
    measures = [method.measure] if is_dose else analysis.measures
    for group, rows in _groups(trial.records, analysis).items():
        for people in _populations(trial, outcomes, plan, analysis, rows):
            for arm, term in enumerate(trial.arm_terms()):
                if method.gives_risks and not is_dose:
                    readings[term, group, "risk"].append(people.risk(arm))
                for measure in measures if arm else ():
                    doses = arm if is_dose else 1
                    readings[term, group, measure].extend(
                        _effects(people, arm, measure, plan, analysis) / doses
                    )
            # Filled outcomes need not be linear in the dose, so the step between the two doses counts too.
            if is_dose and analysis.filled_values:
                first, second = (_effects(people, arm, method.measure, plan, analysis) for arm in (1, 2))
                readings["arm", group, method.measure].extend(second - first)
    return {name: Truth(min(values), max(values)) for name, values in readings.items()}
