"""Tchetgen Tchetgen's estimators, from their formulas and with numerical derivatives."""

from collections.abc import Callable

import numpy as np
from scipy import special

from trialrisk.audit.second.correlations import DenseIndependence
from trialrisk.audit.second.interface import Recomputation, StoredFit
from trialrisk.audit.second.matrix import Unchecked, independent
from trialrisk.audit.second.regression import logistic, series
from trialrisk.audit.second.variance import (
    by_cluster,
    derivative,
    enlarged,
    errors_of,
    orthonormal,
    poisson_df,
)
from trialrisk.intake.raw import Array

_MOST_ITERATIONS = 200
_CONVERGED = 1e-11  # Newton's method stops when no coefficient moves this far
_LEAST_VARIANCE = 1e-14  # keeps the working variance of a non-event above zero


def _root(equation: Callable[[Array], Array], start: Array) -> Array:
    """The root of an estimating equation, by damped Newton steps with a numerical derivative."""
    for _ in range(_MOST_ITERATIONS):
        step = np.linalg.solve(derivative(equation, start), equation(start))
        start = start - step / max(1, 2 * np.abs(step).max())
        if np.abs(step).max() < _CONVERGED:
            return start
    raise Unchecked("The plain formula did not converge.")


class _CaseOnly:
    """The case-only fit, from which every estimator of Tchetgen Tchetgen (2013) starts.

    The columns C (rows × slopes) are centred and scaled, so that one step of differencing suits them all.
    """

    def __init__(self, given: StoredFit) -> None:
        self.given, self.built, self.rule = given, given.build(), given.analysis.variance_rule
        built = self.built
        self.y, self.weight, self.plain = built["y"], built["weight"], DenseIndependence(built.people)
        self.raw = built.X.to_numpy()[:, 1:]
        self.scale = self.raw.std(axis=0)
        self.C = (self.raw - np.average(self.raw, 0, self.weight)) / self.scale
        self.X = np.column_stack([np.ones(len(self.y)), self.C])

        def equation(beta: Array) -> Array:
            return (self.weight * self.y * np.exp(-self.C @ beta)) @ self.C

        self.beta = _root(equation, np.zeros(len(self.scale)))
        self.risk = self.plug_in(self.beta)
        self.direction = (self.C * np.exp(-self.C @ self.beta)[:, None]) @ np.linalg.inv(
            -derivative(equation, self.beta)
        )
        relative = self.y / self.risk
        self.corrected_y = self.risk * (
            1 + enlarged(self.plain, self.X, relative + _LEAST_VARIANCE, relative - 1, self.rule.power)
        )

    def plug_in(self, beta: Array) -> Array:
        """Each row's plug-in risk p̂ = exp(Cβ)·mean(y·exp(−Cβ))."""
        return np.exp(self.C @ beta) * np.average(self.y * np.exp(-self.C @ beta), weights=self.weight)

    def recomputation(
        self, beta: Array, rows: Array, risk: Array, errors: Array | None = None
    ) -> Recomputation:
        """The slopes in the data's units, with errors as given or from the influences `rows`."""
        errors = errors_of(by_cluster(rows, self.plain), self.plain) if errors is None else errors
        df = poisson_df(self.plain, self.X, risk, np.eye(len(beta) + 1), self.rule)
        return Recomputation.of(
            self.built,
            np.append(0, beta / self.scale),
            np.append(0, errors / self.scale),
            df,
            self.built.baselines,
        )

    def one_step(self, w: Array, errors: Array | None = None) -> Recomputation:
        """The update β + J⁻¹Σy·T for a weight w (rows × slopes), where T = w − Σw·p̂/Σp̂.

        J is minus the derivative of Σy·T or, under `update: published`, Σy·TX'.
        """
        published = self.given.analysis.update == "published"
        if published and self.built.recoded:
            raise Unchecked(
                "The published update depends on a coding that the second program does not share."
            )
        events = self.weight * self.y

        def T(beta: Array) -> Array:
            return w - np.average(w, 0, self.weight * np.exp(self.C @ beta))

        J = -derivative(lambda beta: events @ T(beta), self.beta)
        if published:
            J = (T(self.beta).T * events) @ (self.raw / self.scale)
        direction = T(self.beta) @ np.linalg.inv(J).T
        beta = self.beta + events @ direction
        risk = self.risk if published or not self.rule.power else self.plug_in(beta)
        return self.recomputation(
            beta,
            direction * enlarged(self.plain, self.X, risk, self.y - risk, self.rule.power)[:, None],
            risk,
            errors,
        )

    def optimal(self, risk: Array) -> Recomputation:
        """The one-step update with the weight w = (C − ΣC·o/Σo)/(1 − p), where o = p/(1 − p) at risks p."""
        w = (self.C - np.average(self.C, 0, self.weight * risk / (1 - risk))) / (1 - risk)[:, None]
        published_errors = np.sqrt(np.diag(np.linalg.inv((w.T * self.weight * risk * (1 - risk)) @ w)))
        return self.one_step(w, published_errors if self.rule.methods_own else None)


def case_only(given: StoredFit) -> Recomputation:
    """Log risk ratios that solve Σy·exp(−Cβ)·C = 0 (Tchetgen Tchetgen 2013).

    C is the centred model matrix without its intercept, as rows × slopes.
    """
    first = _CaseOnly(given)
    residual = first.y if first.rule.methods_own else first.corrected_y - first.risk
    return first.recomputation(first.beta, first.direction * residual[:, None], first.risk)


def breslow_lee(given: StoredFit) -> Recomputation:
    """Log risk ratios by one step from the case-only fit, with w = X (Tchetgen Tchetgen 2013)."""
    first = _CaseOnly(given)
    return first.one_step(first.C)


def user_weighted(given: StoredFit) -> Recomputation:
    """Log risk ratios by one step from the case-only fit, with the plan's `weight` terms as w.

    The columns of periods and strata are their own weights. The step is that of Tchetgen Tchetgen (2013).
    """
    first = _CaseOnly(given)
    by_design = first.built.baselines - 1 if given.table.design.periods else 0
    own = [
        place < by_design or name.startswith("stratum ")
        for place, (name, _) in enumerate(first.built.X.columns[1:])
    ]
    w = np.column_stack([first.C[:, own], first.built.terms(given.analysis.weight)])
    return first.one_step(orthonormal(w - w.mean(axis=0))[0])


def two_stage(given: StoredFit) -> Recomputation:
    """Log risk ratios by one step from the case-only fit, with the optimal weight.

    That is w = (X − ΣX·o/Σo)/(1 − p̂), with the plug-in risk p̂ and o = p̂/(1 − p̂) (Tchetgen Tchetgen 2013).
    """
    first = _CaseOnly(given)
    return first.optimal(first.risk)


def two_stage_bounded(given: StoredFit) -> Recomputation:
    """The `two_stage` estimator with the series risk p̃ in its weight (Tchetgen Tchetgen 2013)."""
    first = _CaseOnly(given)
    return first.optimal(series(first.built, first.risk, given.record.details.degree))


def _one_arm(first: _CaseOnly, term: str, columns: Array, others: Array, P: Array) -> tuple[Array, Array]:
    """The coefficients of one exposure, and each row's influence on them."""
    given, built, weight = first.given, first.built, first.weight
    binary, A = not given.table.design.continuous, given.builder.exposures(built.people)[term].to_numpy(float)
    rows = (A > 0) | (built["arm"] == given.table.roles.reference) if binary else np.ones(len(A), bool)
    groups = np.equal.outer(built["group"], [group for name, group in built.effects if name == term])
    M = np.column_stack([groups, built.terms(given.analysis.modifiers)])
    if M.shape[1] != columns.sum():
        raise Unchecked("A modifier was set aside.")
    if binary:
        fitted, used, kept = logistic(P[rows], A[rows], weight[rows])
        rows[rows], index = used, special.logit(fitted[used])
    else:
        kept, index = np.array(independent(P)), A
    P = P[:, kept] @ orthonormal(P[rows][:, kept])[1]
    gamma = np.linalg.lstsq(P[rows] * np.sqrt(weight[rows, None]), index * np.sqrt(weight[rows]))[0]

    def residual(gamma: Array) -> Array:
        return rows * (A - (special.expit(P @ gamma) if binary else P @ gamma))

    def terms(beta: Array, nuisance: Array) -> Array:
        relative = np.exp(-first.C[:, columns] @ beta - first.C[:, others] @ nuisance)
        return M * (relative / (rows * weight * first.y @ relative))[:, None]

    def equation(beta: Array, nuisance: Array = first.beta[others], gamma: Array = gamma) -> Array:
        return (weight * first.y * residual(gamma)) @ terms(beta, nuisance)

    beta = _root(equation, first.beta[columns])
    chance = A - residual(gamma)
    slope = rows * (chance * (1 - chance) if binary else 1.0)
    corrected = enlarged(first.plain, P, slope, residual(gamma), first.rule.power)[:, None]
    total = terms(beta, first.beta[others]) * first.corrected_y[:, None] * corrected
    through_propensity = derivative(lambda gamma: equation(beta, gamma=gamma), gamma)
    total += (P * corrected) @ np.linalg.inv((P.T * weight * slope) @ P) @ through_propensity.T
    if others.any():
        through_outcome = derivative(lambda nuisance: equation(beta, nuisance), first.beta[others])
        total += (first.direction[:, others] * (first.corrected_y - first.risk)[:, None]) @ through_outcome.T
    return beta, total @ np.linalg.inv(-derivative(equation, beta)).T


def doubly_robust(given: StoredFit) -> Recomputation:
    """Log risk ratios that hold if the outcome or the propensity model does (Tchetgen Tchetgen 2013).

    They solve Σ(1, M)'·y·exp(−β'(A, A·M) − Lβ_L)·(A − π) = 0 for exposure A, modifiers M and covariates L.
    β_L is the case-only estimate, and π is a logistic regression, or a linear one for a continuous A. The
    variance stacks all the equations.
    """
    first, analysis, builder = _CaseOnly(given), given.analysis, given.builder
    built, names = first.built, [name for name, _ in first.built.X.columns[1:]]
    if any(factor.transform == "poly" for term in builder.parsed(analysis.modifiers) for factor in term):
        raise Unchecked("A polynomial modifier has another origin in the second program.")
    own = {
        term: np.array([name == term or name.startswith(f"{term}:") for name in names])
        for term, _ in built.effects
    }
    others = ~np.any(list(own.values()), axis=0)
    P = first.X[:, np.append(True, others)]
    if analysis.propensity is not None:
        by_design = [
            name.startswith(("stratum ", *(f"{one}[" for one in builder.built_in))) for name in names
        ]
        P = np.column_stack(
            [first.X[:, [True, *by_design]], built.terms([*analysis.propensity, *analysis.modifiers])]
        )
    beta, rows = first.beta.copy(), np.zeros(first.C.shape)
    for term, columns in own.items():
        beta[columns], rows[:, columns] = _one_arm(first, term, columns, others, P)
    return first.recomputation(beta, rows, first.risk)
