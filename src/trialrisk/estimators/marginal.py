"""Standardised risks, and the attributable risk, as averages of a fitted model's predictions."""

from dataclasses import dataclass, replace

import numpy as np

from trialrisk.estimators import engine, likelihood, shoukri
from trialrisk.estimators.clusters import Array
from trialrisk.estimators.identify import Identified, identify
from trialrisk.estimators.model import Estimate, Model, Target
from trialrisk.estimators.regression import fit_gee, fit_logistic
from trialrisk.plan.model import Analysis


@dataclass
class _Average:
    """A function of averaged predictions, linearised in the coefficients and in the rows averaged over."""

    value: float
    gradient: Array
    rows: Array

    def log(self) -> "_Average":
        return _Average(np.log(self.value), self.gradient / self.value, self.rows / self.value)

    def __sub__(self, other: "_Average") -> "_Average":
        return _Average(self.value - other.value, self.gradient - other.gradient, self.rows - other.rows)


@dataclass
class _Predictor:
    found: Identified
    fit: Estimate
    link: str

    def average(self, rows: Array, arm: int | None) -> _Average:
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
        slope = risk if self.link == "log" else risk * (1 - risk)
        if support.rows is not None:
            finite = support.determined(X)
            risk, slope = np.where(finite, risk, model.y), slope * finite
        weight = model.clusters.weighted(rows * 1.0)
        total = weight.sum()
        mean = weight @ risk / total
        return _Average(mean, supported @ (weight * slope) / total, rows * (risk - mean) / total)

    def estimate(self, parts: list[tuple[Target, _Average, str | None]]) -> Estimate:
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
            reasons={place: reason for place, (_, _, reason) in enumerate(parts) if reason},
            warnings=self.found.warnings + self.fit.warnings,
        )


def standardized(model: Model, analysis: Analysis) -> Estimate:
    found = identify(model, "logit")
    predictor = _Predictor(found, fit_logistic(found, analysis.correlation), "logit")
    ratios, differences = [], []
    risks: dict[tuple[int, int], tuple[Target, _Average, str | None]] = {}
    for index in model.indices("effect"):
        effect, reason = model.columns[index], found.reasons.get(index)
        rows = model.in_group(effect.group)
        for arm in (0, effect.arm):
            if (effect.group, arm) not in risks or (risks[effect.group, arm][2] and not reason):
                target = Target(model.arm_terms[arm], "risk", "risk", arm, effect.group)
                risks[effect.group, arm] = (target, predictor.average(rows, arm), reason)
        reference, exposed = risks[effect.group, 0][1], risks[effect.group, effect.arm][1]
        ratios.append((effect, exposed.log() - reference.log(), reason))
        differences.append((effect._replace(measure="risk_difference"), exposed - reference, reason))
    return predictor.estimate(ratios + differences + list(risks.values()))


def attributable_risk(model: Model, analysis: Analysis) -> Estimate:
    """θ = log(risk if unexposed / risk observed), for each arm with the reference as its population."""
    assert model.arm is not None
    adjusted = bool(analysis.adjust) or analysis.baseline == "time"
    # With no covariates either link reproduces the observed risks, and the log link allows a risk of 1.
    link = "logit" if adjusted else "log"
    found = identify(model, link)
    predictor = _Predictor(
        found, fit_logistic(found, "independence") if adjusted else _saturated(found.model), link
    )
    parts, pairs = [], []
    for index in model.indices("effect"):
        effect = model.columns[index]
        in_group = model.in_group(effect.group)
        exposed, unexposed = in_group & (model.arm == effect.arm), in_group & (model.arm == 0)
        rows = exposed | unexposed
        theta = predictor.average(rows, 0).log() - predictor.average(rows, None).log()
        if analysis.sampling == "fixed":
            for arm in (exposed, unexposed):
                weight = model.clusters.weighted(arm * 1.0)
                theta.rows -= arm * (weight @ theta.rows / weight.sum())
        parts.append((effect, theta, found.reasons.get(index)))
        pairs.append((exposed, unexposed))
    estimate = predictor.estimate(parts)
    events = np.array([[model.clusters.weighted(model.y) @ rows for rows in pair] for pair in pairs])
    estimate.exposed_share = events[:, 0] / events.sum(axis=1)
    estimate.published = lambda: shoukri.covariance(model.y, model.clusters, pairs)
    if analysis.variance == "published" and any(
        shoukri.design(model.clusters, *pair) != "parallel" for pair in pairs
    ):
        estimate.warnings.append(
            "Where clusters hold both arms the published variance treats a correlation of units as one of "
            "totals, so its interval is usually too wide."
        )
    return estimate


def _saturated(model: Model) -> Estimate:
    assert model.arm is not None
    cell = model.arm if model.group is None else model.arm + model.group * len(model.arm_terms)
    risk = (
        np.bincount(cell, model.clusters.weighted(model.y))[cell]
        / np.bincount(cell, model.clusters.frequency)[cell]
    )
    start = np.linalg.solve(model.X @ model.X.T, model.X @ np.log(risk))
    return fit_gee(model, engine.poisson, "independence", start)
