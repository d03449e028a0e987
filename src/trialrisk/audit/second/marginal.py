"""Standardised risks and attributable risks, from statsmodels' predictions and numerical derivatives."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from trialrisk.audit.second.interface import Recomputation, StoredFit, Value
from trialrisk.audit.second.matrix import Unchecked
from trialrisk.audit.second.regression import Refit
from trialrisk.audit.second.variance import by_cluster, derivative, errors_of, finite_sample, sandwich
from trialrisk.intake.raw import Array

_ANGLES = 73  # points round an ellipse, 5° apart, at which an extreme is first sought
_BRACKET = 0.1  # radians either side of the best, within which it is refined
_NEAR_TIE = 0.02  # up to this size of log risk ratio κ is near 0/0, and the limits are not compared

# A mean risk: the rows to average, and the arm to set them to (a term, "" for the reference, None as seen).
Mean = tuple[Array, str | None]


class _Predictions:
    """A refitted regression, from which to average predicted risks under each arm."""

    def __init__(self, given: StoredFit, family: str) -> None:
        if "level-at-limit" in given.said:
            raise Unchecked("The second program has no rule for predictions at a limit.")
        self.given, self.built = given, given.build("logit" if family == "binomial" else "log", plain=False)
        self.refit = Refit(given, self.built, family, given.working(self.built.people))

    def function_of(
        self, means: list[Mean], group: str, function: Callable[[Array], Array], fixed: tuple[Array, ...] = ()
    ) -> tuple[Array, Array, Array, Array]:
        """A function of mean risks: its values, the clusters' influence, errors and degrees of freedom.

        `fixed` marks the rows of each arm whose size is set by design.
        """
        built, refit = self.built, self.refit
        rule, weight = self.given.analysis.variance_rule, built["weight"]
        places = [built.X.columns.get_loc(name) for name in built.effects]
        exposure = built.X.to_numpy()[:, places]

        def risks(gamma: Array) -> Array:
            eta, effects = refit.Q @ gamma, (refit.back @ gamma)[places]
            by_name, unexposed = dict(zip(built.effects, effects)), eta - exposure @ effects
            under = [eta if term is None else unexposed + by_name.get((term, group), 0) for _, term in means]
            return refit.family.link.inverse(np.array(under))

        shares = np.array([rows / (weight @ rows) for rows, _ in means])
        averages = (risks(refit.gamma) * shares) @ weight
        outer = derivative(lambda logs: function(np.exp(logs)), np.log(averages)) / averages
        contrasts = (outer @ derivative(lambda gamma: (risks(gamma) * shares) @ weight, refit.gamma)).T
        sampled = ((risks(refit.gamma) - averages[:, None]) * shares).T @ outer.T
        for arm in fixed:
            sampled[arm] -= np.average(sampled[arm], 0, weight[arm])
        influence, df = sandwich(refit.D, refit.solved, refit.working, contrasts, rule)
        influence += by_cluster(sampled, refit.working)
        errors = refit.model_errors(contrasts) if rule.model_based else errors_of(influence, refit.working)
        return function(averages), influence, *finite_sample(errors, df, refit.working, rule)


def standardized(given: StoredFit) -> Recomputation:
    """Each arm's standardised risk, with the log risk ratio and the risk difference (Greenland 2004).

    A risk is the mean over the rows of a logistic model's prediction under that arm. Its influence function
    includes the variation of the covariates.
    """
    model, roles = _Predictions(given, "binomial"), given.table.roles
    found = Recomputation(
        model.built.counts, {}, model.built.most_df, model.refit.working.estimate(model.refit.residual)
    )
    for term, group in model.built.effects:
        rows = model.built["group"] == group
        values, _, errors, df = model.function_of(
            [(rows, term), (rows, "")],
            group,
            lambda risk: np.array([np.log(risk[0] / risk[1]), risk[0] - risk[1], *risk]),
        )
        keys = [
            (term, ""),
            (term, "risk_difference"),
            (term, "risk"),
            (f"{roles.exposure}[{roles.reference}]", "risk"),
        ]
        found.values |= {
            (name, group, measure): Value(*rest) for (name, measure), *rest in zip(keys, values, errors, df)
        }
    return found


def _icc(people: pd.DataFrame) -> float:
    """The intracluster correlation of the outcome, by one-way analysis of variance."""
    cells = people.assign(events=people["y"] * people["count"]).groupby("cluster")[["count", "events"]].sum()
    n, x = cells["count"].to_numpy(float), cells["events"].to_numpy()
    between = n @ (x / n - x.sum() / n.sum()) ** 2 / (len(n) - 1)
    within = (x - x * x / n).sum() / (n.sum() - len(n))
    typical = (n.sum() - n @ n / n.sum()) / (len(n) - 1)
    return float(np.nan_to_num((between - within) / (between + (typical - 1) * within)))


def _published_error(arms: list[pd.DataFrame], clustered: bool) -> float:
    """The standard error of θ = log(1 − AR) by the design effects of Shoukri et al. (2017)."""
    deviations, events = [], [arm["y"] @ arm["count"] for arm in arms]
    for arm, count in zip(arms, events):
        n = arm.groupby("cluster")["count"].sum().to_numpy(float)
        inflation = 1 + (n @ n / n.sum() - 1) * _icc(arm) if clustered else 1
        deviations.append(np.sqrt(max(count * (1 - count / n.sum()) * inflation, 0)))
    a, b = np.array([-1 / sum(events), 1 / events[1] - 1 / sum(events)]) * deviations
    split = arms[0]["cluster"].isin(arms[1]["cluster"]).any()
    return np.sqrt(a * a + b * b + 2 * a * b * (_icc(pd.concat(arms)) if split else 0))


def _ellipse(b: float, kappa: float, covariance: Array, radius: float, share: bool) -> tuple[float, float]:
    """The least and greatest θ on a confidence ellipse for b and κ, with exp(−θ) = 1 + κ(exp(b) − 1).

    `kappa` is logit κ if `share`, and otherwise log κ. `covariance` is 2 × 2.
    """
    spread, axes = np.linalg.eigh(covariance)

    def theta(angle: float) -> float:
        at = np.array([b, kappa]) + radius * axes @ (
            np.sqrt(np.maximum(spread, 0)) * [np.cos(angle), np.sin(angle)]
        )
        return -np.log(max(1 + (special.expit(at[1]) if share else np.exp(at[1])) * np.expm1(at[0]), 0))

    def extreme(sign: int) -> float:
        best = min(np.linspace(0, 2 * np.pi, _ANGLES), key=lambda angle: sign * theta(angle))
        near = optimize.minimize_scalar(
            lambda angle: sign * theta(angle), bounds=(best - _BRACKET, best + _BRACKET)
        )
        return theta(near.x)

    return extreme(1), extreme(-1)


def attributable_risk(given: StoredFit) -> Recomputation:
    """θ = log(1 − AR) for each effect, with AR = 1 − (risk if unexposed)/(risk observed).

    The measure and its `published` variance follow Shoukri et al. (2017). Under `small-sample`, the limits
    are the extremes of θ over an ellipse, and P is that of the log risk ratio b.
    """
    analysis, design = given.analysis, given.table.design
    model = _Predictions(given, "binomial" if analysis.adjusted or design.has_terms else "poisson")
    built = model.built
    found, exposures = Recomputation(built.counts, {}, built.most_df), given.builder.exposures(built.people)
    for term, group in built.effects:
        everyone = built["group"] == group
        arms = everyone & exposures[term].to_numpy(), everyone & (built["arm"] == given.table.roles.reference)
        means: list[Mean] = [
            (arms[0] | arms[1], ""),
            (arms[0] | arms[1], None),
            (everyone, term),
            (everyone, ""),
        ]

        def parts(risk: Array) -> Array:
            """θ, b and log κ."""
            kappa = (risk[1] / risk[0] - 1) / (risk[2] / risk[3] - 1)
            return np.log([risk[0] / risk[1], risk[2] / risk[3], abs(kappa)])

        (theta, b, kappa), influence, errors, df = model.function_of(
            means, group, parts, arms if analysis.sampling == "fixed" else ()
        )
        value = Value(theta, errors[0], df[0])
        if analysis.variance_rule.methods_own:
            value = Value(theta, _published_error([built.people[arm] for arm in arms], design.clustered))
        if analysis.variance_rule.satterthwaite:
            own_df = min(df[1], built.most_df.get((term, group, "attributable_risk"), np.inf))
            if analysis.sampling == "fixed":  # b is the ordinary ratio, whatever the sampling
                influence[:, 1] = model.function_of(means, group, parts)[1][:, 1]
            influence = influence[:, 1:] * [1, -1 / np.expm1(kappa) if kappa < 0 else 1]
            covariance = (influence.T * built["copies"][model.refit.working.starts]) @ influence
            limits, distribution = (np.nan, np.nan), stats.t(own_df)
            if abs(b) > _NEAR_TIE and np.isfinite(covariance).all():
                working = special.logit(np.exp(kappa)) if kappa < 0 else kappa
                limits = _ellipse(
                    b, working, covariance, distribution.ppf((1 + analysis.confidence) / 2), kappa < 0
                )
            value = Value(
                theta, errors[0], own_df, limits, 2 * distribution.sf(abs(b) / np.sqrt(covariance[0, 0]))
            )
        found.values[term, group, ""] = value
    return found
