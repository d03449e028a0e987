"""The textbook analysis of one table of arms by outcomes."""

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Estimate, Model, Target
from trialrisk.estimators.methods.arm_risks import cell_of, compare
from trialrisk.estimators.methods.tables import association_test
from trialrisk.messages import Message, say
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow

_LEAST_EXPECTED = 5  # Cochran's rule for the chi-square approximation, of which R's chisq.test also warns


def _pearson(term: str, group: str, events: Array, people: Array, continuity: bool) -> ResultRow:
    """Pearson's test of the table with these events and people in each arm. Yates's applies to two arms."""
    observed = np.array([events, people - events])
    expected = np.outer(observed.sum(axis=1), people) / people.sum()
    gaps, is_corrected = np.abs(observed - expected), continuity and len(people) == 2
    if is_corrected:
        gaps = np.maximum(gaps - 0.5, 0)
    name = say("test-of-yates") if is_corrected else say("test-of-pearson", df=len(people) - 1)
    row = association_test(term, group, (gaps**2 / expected).sum(), name, len(people) - 1)
    if row.estimable and expected.min() < _LEAST_EXPECTED:
        return row._replace(status="warning", messages=(name, say("small-expected", least=expected.min())))
    return row


def _fault(model: Model, target: Target, events: Array, people: Array) -> Message | None:
    """Why an effect has no Wald limits, if it has none."""
    cells = [cell_of(model, arm, target.group) for arm in (0, target.arm)]
    if people[cells].all() and not events[cells].any():
        return say("no-events")
    for arm, cell in zip((0, target.arm), cells):
        if not people[cell]:
            return say("arm-empty", arm=model.arm_terms[arm])
        if not (events[cell] or target.measure):
            return say("arm-no-events", arm=model.arm_terms[arm])
    varies = (events[cells] > 0) & (events[cells] < people[cells])
    if target.measure == "odds_ratio" and not varies.all():
        return say("no-wald-odds")
    return None if varies.any() else say("table-empty")


def two_by_two(model: Model, analysis: Analysis) -> Estimate:
    """The crude log risk ratios, risk differences and log odds ratios, with Pearson's chi-square test.

    An arm's risk p has the variance p(1 − p)/n. By the delta method that gives Katz's limits for the ratio,
    Wald's for the difference and Woolf's for the odds ratio (Agresti 2013). Each arm is tested against the
    reference, and three or more arms are also tested together.
    """
    arms, cells = len(model.arm_terms), model.cells()
    weight = model.clusters.weighted(np.ones(len(cells)))
    events, people = (
        np.bincount(cells, by_row, arms * len(model.groups)) for by_row in (weight * model.y, weight)
    )
    risks = events / people
    targets, values, gradient = compare(model, risks, ("", "risk_difference", "odds_ratio"))
    covariance = (gradient * np.nan_to_num(risks * (1 - risks) / people)) @ gradient.T
    estimate = Estimate.own(model, values, covariance, np.inf, targets=targets)
    for place, target in enumerate(targets):
        if fault := _fault(model, target, events, people):
            estimate.reasons[place] = fault
    tested = [(effect.term, effect.group, [0, effect.arm]) for effect in model.effects()]
    if arms > 2:
        tested += [(model.exposure, group, list(range(arms))) for group in range(len(model.groups))]
    for term, group, members in tested:
        own = [cell_of(model, arm, group) for arm in members]
        estimate.tests.append(
            _pearson(term, model.groups[group], events[own], people[own], analysis.continuity)
        )
    return estimate
