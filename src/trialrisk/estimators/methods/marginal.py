"""Standardised risks, as averages of a fitted model's predictions."""

from dataclasses import dataclass, replace

import numpy as np

from trialrisk.estimators.engine import likelihood
from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.identify import Identified, arm_faults, identify
from trialrisk.estimators.engine.model import Estimate, Model, Target
from trialrisk.estimators.methods.regression import fit_logistic
from trialrisk.messages import Message, say
from trialrisk.plan.model import Analysis

_ROUNDING = 1e-12


@dataclass
class Average:
    """A function of averaged predictions, linearised in the coefficients and in the rows averaged over."""

    value: float
    gradient: Array
    rows: Array
    determined: bool = True

    def through(self, value: float, slope: float) -> "Average":
        """A function of this average, given by its value and its slope here."""
        return Average(value, self.gradient * slope, self.rows * slope, self.determined)

    def log(self) -> "Average":
        return self.through(np.log(abs(self.value)), 1 / self.value)

    def __sub__(self, other: "Average") -> "Average":
        return Average(
            self.value - other.value,
            self.gradient - other.gradient,
            self.rows - other.rows,
            self.determined and other.determined,
        )


Part = tuple[Target, Average, Message | None]  # with the reason, if it is not estimable


@dataclass
class Predictor:
    found: Identified
    fit: Estimate
    link: str

    def average(self, rows: Array, arm: int | None) -> Average:
        """Mean predicted risk of these rows under one arm, or as they were exposed."""
        model, support = self.found.whole, self.found.support
        X = model.X
        if arm is not None:
            X = X.copy()
            for index in model.indices("effect"):
                effect = model.columns[index]
                exposed = model.in_group(effect.group) * (effect.arm == arm)
                X[index] = (exposed - model.centre[index]) / model.spread[index]
        supported = X if support.columns.all() else X[support.columns]
        eta = self.fit.values @ supported
        risk = np.exp(eta) if self.link == "log" else likelihood.expit(eta)
        slope = risk.copy() if self.link == "log" else risk * (1 - risk)
        determined = True
        if support.rows is not None and (endless := rows & ~support.determined(X)).any():
            directions = self.found.directions(X[:, endless])
            risk[endless], slope[endless] = directions > 0, 0
            determined = bool(directions.all())
        weight = model.clusters.weighted(rows * 1.0)
        total = weight.sum()
        mean = weight @ risk / total
        return Average(mean, supported @ (weight * slope) / total, rows * (risk - mean) / total, determined)

    def estimate(self, parts: list[Part]) -> Estimate:
        clusters = self.found.whole.clusters
        gradient = np.array([average.gradient for _, average, _ in parts])
        sampled = clusters.totals(np.array([average.rows for _, average, _ in parts]))
        return replace(
            self.fit,
            values=np.array([average.value for _, average, _ in parts]),
            gradient=gradient,
            clusters=clusters,
            influence=lambda fix: self.found.among_all_clusters(gradient @ fix.influence) + sampled,
            scale=1.0,
            targets=[target for target, _, _ in parts],
            reasons={
                place: reason or say("no-limit")
                for place, (_, average, reason) in enumerate(parts)
                if reason or not average.determined
            },
            warnings=self.found.warnings + self.fit.warnings,
        )


def standardized(model: Model, analysis: Analysis) -> Estimate:
    found = identify(model, "logit", for_predictions=True, needs_events=False)
    predictor = Predictor(found, fit_logistic(found, analysis.working_correlation), "logit")
    no_ratio = arm_faults(model)
    ratios, differences = list[Part](), list[Part]()
    risks: dict[tuple[int, int], Part] = {}
    for index in model.indices("effect"):
        effect, reason = model.columns[index], found.reasons.get(index)
        rows = model.in_group(effect.group)
        for arm in (0, effect.arm):
            if (effect.group, arm) not in risks or (risks[effect.group, arm][2] and not reason):
                target = Target(model.arm_terms[arm], "risk", "risk", arm, effect.group)
                risk = predictor.average(rows, arm)
                is_certain = not _ROUNDING < risk.value < 1 - _ROUNDING
                certain = say("certain-risk", risk=round(risk.value)) if is_certain else None
                risks[effect.group, arm] = (target, risk, reason or certain)
        reference, exposed = risks[effect.group, 0][1], risks[effect.group, effect.arm][1]
        if index in no_ratio:  # the difference stands in, so that no infinity reaches the variance
            ratios.append((effect, exposed - reference, reason or no_ratio[index]))
        else:
            ratios.append((effect, exposed.log() - reference.log(), reason))
        differences.append((effect._replace(measure="risk_difference"), exposed - reference, reason))
    return predictor.estimate(ratios + differences + list(risks.values()))
