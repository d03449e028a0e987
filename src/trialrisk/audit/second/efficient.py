"""Cefalu and Tchetgen Tchetgen's efficient step, from its formula."""

import numpy as np

from trialrisk.audit.second.interface import Recomputation, StoredFit
from trialrisk.audit.second.matrix import Unchecked
from trialrisk.audit.second.regression import series
from trialrisk.audit.second.variance import errors_of, orthonormal, sandwich
from trialrisk.intake.raw import Array

_MOST_ITERATIONS = 300
_CONVERGED = 1e-10  # scoring stops when no standardised coefficient moves this far


def plug_in(given: StoredFit, bounded: bool = False) -> Recomputation:
    """Log risk ratios by the efficient step from modified Poisson (Cefalu and Tchetgen Tchetgen 2013).

    The step is (Z'R⁻¹Z)⁻¹Z'R⁻¹r, with Z = X·μ/√v (rows × p) and r = (y − μ)/√v. The mean μ is the plug-in
    risk exp(Xβ)·mean(y·exp(−Xβ)), and v = μ(1 − μ). If `bounded`, v = μ(1 − p̃) with the series risk p̃.
    """
    if given.held:
        raise Unchecked("Its correlation was held inside its range, which has no formula.")
    built, analysis = given.build(), given.analysis
    X, y, weight, working = built.X.to_numpy(), built["y"], built["weight"], given.working(built.people)
    Q, back = orthonormal(X)
    levels, slopes = X[:, : built.baselines], slice(built.baselines, None)

    def step(risk: Array, variance: Array) -> tuple[Array, Array, Array]:
        """The scoring step, Z, and R⁻¹(Z, r)."""
        Z, r = Q * (risk / np.sqrt(variance))[:, None], (y - risk) / np.sqrt(variance)
        working.value = working.estimate(r)
        solved = working.solve(np.column_stack([Z, r]))
        products = (Z.T * built["copies"]) @ solved
        return np.linalg.solve(products[:, :-1], products[:, -1]), Z, solved

    gamma = Q.mean(axis=0) * np.log(np.average(y, weights=weight))
    for _ in range(_MOST_ITERATIONS):
        move = step(np.exp(Q @ gamma), np.exp(Q @ gamma))[0]
        gamma = gamma + move / max(1, np.abs(Q @ move).max())
        if np.abs(move).max() < _CONVERGED:
            break
    else:
        raise Unchecked("The plain modified Poisson fit did not converge.")

    beta = back @ gamma
    for _ in range(_MOST_ITERATIONS):
        relative = np.exp((X[:, slopes] - X[:, slopes].mean(axis=0)) @ beta[slopes])
        risk = relative * (levels @ ((weight * y / relative) @ levels / (weight @ levels)))
        variance = risk * (1 - (series(built, risk, given.record.details.degree) if bounded else risk))
        move, Z, solved = step(risk, variance)
        change = (back @ move)[slopes]
        beta[slopes] += change
        if not analysis.iterate or np.abs(change * X[:, slopes].std(axis=0)).max() < _CONVERGED:
            break
    else:
        raise Unchecked("The plain iteration did not converge.")

    solved[:, -1] -= solved[:, :-1] @ move  # the residuals after the step
    influence, df = sandwich(Z, solved, working, back.T, analysis.variance_rule)
    errors = errors_of(influence, working)
    if analysis.variance_rule.model_based:
        scale = np.average(((y - risk) / np.sqrt(variance) - Z @ move) ** 2, weights=weight)
        errors = np.sqrt(
            np.diag(back @ np.linalg.inv((Z.T * built["copies"]) @ solved[:, :-1]) @ back.T) * scale
        )
    found = Recomputation.of(built, beta, errors, df, built.baselines)
    found.correlation = working.value
    return found


def bounded(given: StoredFit) -> Recomputation:
    """The efficient step of `plug_in`, with the series risk p̃ in the working variance μ(1 − p̃)."""
    return plug_in(given, bounded=True)
