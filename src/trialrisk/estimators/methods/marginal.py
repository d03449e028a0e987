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

_ROUNDING = 1e-12  # a risk this close to 0 or 1 is taken as certain


@dataclass
class Average:
    """A function of averaged predictions, linearised in the coefficients and in the rows averaged over."""

    value: float
    gradient: Array
    rows: Array
    determined: bool = True

    def through(self, value: float, slope: float) -> "Average":
        """A function of this average by the chain rule, given the function's value and slope here."""
        return Average(value, self.gradient * slope, self.rows * slope, self.determined)

    def log(self) -> "Average":
        """The log of this average's absolute value, linearised by the delta method."""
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
    """A fitted model with its link ("log" or "logit"), from which risks are predicted and averaged."""

    found: Identified
    fit: Estimate
    link: str

    def average(self, rows: Array, arm: int | None) -> Average:
        """The mean predicted risk of these rows under `arm`, or as they were exposed if that is None."""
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
        if support.rows is not None and (separated := rows & ~support.determined(X)).any():
            # These predictions run off to 0 or 1 with the fit, so each takes its limit.
            directions = self.found.directions(X[:, separated])
            risk[separated], slope[separated] = directions > 0, 0
            determined = bool(directions.all())
        weight = model.clusters.weighted(rows * 1.0)
        total = weight.sum()
        mean = weight @ risk / total
        return Average(mean, supported @ (weight * slope) / total, rows * (risk - mean) / total, determined)

    def estimate(self, parts: list[Part]) -> Estimate:
        """One estimate of all these averages, whose influence includes the sampling of the covariates."""
        clusters = self.found.whole.clusters
        gradient = np.array([average.gradient for _, average, _ in parts])
        sampled = clusters.totals(np.array([average.rows for _, average, _ in parts]))
        return replace(
            self.fit,
            values=np.array([average.value for _, average, _ in parts]),
            gradient=gradient,
            clusters=clusters,
            influence=lambda correction: (
                self.found.among_all_clusters(gradient @ correction.influence) + sampled
            ),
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
    """Marginal risk ratios, risk differences and risks, by standardisation (Greenland 2004).

    The risk under arm a is the mean over rows of expit(Xβ), with the exposure set to a and β from a logistic
    regression. `model.X` is coefficients × rows. The values are the log risk ratios, then the differences,
    then each arm's risk.
    """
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
