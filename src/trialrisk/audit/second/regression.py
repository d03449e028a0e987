"""The regressions, by statsmodels.

statsmodels estimates a working correlation with other degrees of freedom than geepack and we do. So it is
given our correlation to hold fixed, and that correlation is then recomputed from its own residuals.
"""

from typing import Any

import numpy as np
from statsmodels.genmod import cov_struct, families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM

from trialrisk.audit.second.correlations import DenseExchangeable, DenseIndependence, DenseUnstructured
from trialrisk.audit.second.interface import Recomputation, StoredFit
from trialrisk.audit.second.matrix import ModelMatrix, Unchecked, independent
from trialrisk.audit.second.profile import add_profile_limits
from trialrisk.audit.second.variance import errors_of, finite_sample, orthonormal, sandwich, wishart_df
from trialrisk.intake.raw import Array
from trialrisk.plan.methods import VarianceRule

_FAMILIES = {
    "poisson": families.Poisson,
    "log-binomial": lambda: families.Binomial(families.links.Log()),
    "binomial": families.Binomial,
    "gaussian": families.Gaussian,
}
_LINKS = {"binomial": "logit", "gaussian": ""}  # under which rows may be fitted at exactly 0 or 1
_LARGE = 50_000  # rows, from which statsmodels' loop over clusters takes minutes
_WIDE = 100  # coefficients, past which plain scoring stands in for statsmodels
_CONVERGED = 1e-10  # a fit stops when no coefficient moves this far
_MOST_ITERATIONS = 300  # of statsmodels
_MOST_SCORING_STEPS = 100
_LONGEST_STEP = 3  # the most that one scoring step may move a linear predictor
_LOGISTIC_ITERATIONS = 25  # of a nuisance model, before separated rows are looked for
_SEPARATED = 1e-9  # a fitted chance this near the outcome counts as exactly 0 or 1
_AT_ONE = 1 - 1e-6  # statsmodels can stall at a higher log-binomial risk, and say that it converged
_TINY = 1e-300  # keeps a divisor above zero


class _Fixed(cov_struct.CovStruct):
    """A statsmodels covariance structure that holds a correlation between visits fixed."""

    def covariance_matrix(self, expval: Array, index: int) -> tuple[Array, bool]:
        """One cluster's working matrix, and True to say that it is a correlation."""
        return self.dep_params.by_visit(self.model.time_li[index][:, 0].astype(int)), True


class Refit:
    """A GLM or GEE fitted again, with the working correlation held fixed.

    It is fitted on an orthonormal basis Q, which gives statsmodels' absolute test of convergence a meaning in
    any units. `gamma` are the coefficients of Q, and `back @ gamma` those of the model matrix.
    """

    def __init__(self, given: StoredFit, built: ModelMatrix, family: str, working: DenseIndependence) -> None:
        self.built, self.working, self.family = built, working, _FAMILIES[family]()
        self.bounded, self.y, self.weight = family == "log-binomial", built["y"], built["weight"]
        self.Q, self.back = orthonormal(built.X.to_numpy())
        self.gee: Any = None
        flat = self.Q.mean(axis=0) * self.family.link(np.average(self.y, weights=self.weight))
        ours = {(row.term, row.group): row.coefficient for row in given.record.rows if row.role != "test"}
        starts, known = [flat], np.array([ours.get(name, np.nan) for name in built.X])
        if given.analysis.estimator.family and np.isfinite(known).all():
            # From our answer it must still solve its own equations; that saves time, or a failed start.
            stored = np.linalg.solve(self.back, known)
            starts = [flat, stored] if len(self.y) < _LARGE else [stored, flat]
        for start in starts:
            try:
                self.gamma = self._solve(start, own=start is flat)
                return
            except (ValueError, np.linalg.LinAlgError, Unchecked):
                continue
        raise Unchecked("statsmodels did not converge.")

    def _at(self, gamma: Array) -> None:
        eta = self.Q @ gamma
        self.risk, self.D = (
            self.family.link.inverse(eta),
            self.Q * self.family.link.inverse_deriv(eta)[:, None],
        )
        deviation = np.sqrt(self.family.variance(self.risk))[:, None]
        self.residual = (self.y - self.risk) / deviation[:, 0]
        self.solved = self.working.solve(np.column_stack([self.D / deviation, self.residual])) / deviation
        self.products = (self.D.T * self.built["copies"]) @ self.solved

    def _solve_plainly(self, gamma: Array) -> Array:
        for _ in range(_MOST_SCORING_STEPS):
            self._at(gamma)
            step = np.linalg.solve(self.products[:, :-1], self.products[:, -1])
            gamma = gamma + step / max(1, np.abs(self.Q @ step).max() / _LONGEST_STEP)
            if np.abs(step).max() < _CONVERGED:
                return gamma
        raise Unchecked

    def _solve_independent(self, start: Array) -> Array:
        glm = GLM(self.y, self.Q, self.family, freq_weights=self.weight)
        result = glm.fit(start, maxiter=_MOST_ITERATIONS, tol_criterion="params", atol=_CONVERGED, rtol=0)
        if not result.converged and self.bounded:
            result = glm.fit(start, method="newton", maxiter=_MOST_ITERATIONS, tol=_CONVERGED, disp=False)
            result.converged = result.mle_retvals["converged"]
        if not result.converged and type(self.working) is DenseIndependence:
            raise Unchecked
        return np.asarray(result.params)

    def _solve_correlated(self, start: Array) -> Array:
        exchangeable = isinstance(self.working, DenseExchangeable)
        if (self.weight != 1).any() or not (exchangeable or isinstance(self.working, DenseUnstructured)):
            return self._solve_plainly(start)  # statsmodels has neither counts nor periods here
        structure = cov_struct.Exchangeable() if exchangeable else _Fixed()
        structure.dep_params = self.working.value if exchangeable else self.working
        model = GEE(
            self.y,
            self.Q,
            self.built["cluster"],
            self.built["visit"],
            self.family,
            structure,
            update_dep=False,
        )
        self.gee = model.fit(_MOST_ITERATIONS, _CONVERGED * self.y.sum(), start, scale=1.0)
        if self.gee is None or not self.gee.converged:
            raise Unchecked
        return np.asarray(self.gee.params)

    def _solve(self, gamma: Array, own: bool) -> Array:
        if len(self.y) >= _LARGE or len(gamma) > _WIDE:
            gamma = self._solve_plainly(gamma)
        elif type(self.working) is DenseIndependence:
            gamma = self._solve_independent(gamma)
        else:
            gamma = self._solve_correlated(self._solve_independent(gamma) if own else gamma)
        self._at(gamma)
        if not np.isfinite(gamma).all() or (self.bounded and self.risk.max() > _AT_ONE):
            raise Unchecked
        return gamma

    def joint(self, contrasts: Array, rule: VarianceRule, least_squares: bool) -> tuple[Array, float]:
        """The covariance of these contrasts (p × c) under a rule, and the Wishart df of their joint test."""
        if rule.model_based:
            scale = 1 if rule.profiles else np.average(self.residual**2, weights=self.weight)
            covariance = contrasts.T @ np.linalg.solve(self.products[:, :-1], contrasts) * scale
        else:
            influence = sandwich(self.D, self.solved, self.working, contrasts, rule)[0]
            covariance = (influence.T * self.built["copies"][self.working.starts]) @ influence
        terms = len(contrasts) if least_squares else 0
        covariance *= finite_sample(np.ones(1), np.ones(1), self.working, rule, terms)[0] ** 2
        has_df = rule.satterthwaite and np.isfinite(covariance).all()
        return covariance, wishart_df(self.D, self.solved, self.working, contrasts) if has_df else np.nan

    def model_errors(self, contrasts: Array) -> Array:
        """Model-based standard errors √(c'B⁻¹c) of the contrasts (p × c), with B = D'V⁻¹D and φ = 1."""
        return np.sqrt((contrasts * np.linalg.solve(self.products[:, :-1], contrasts)).sum(axis=0))


def coefficients(given: StoredFit) -> Recomputation:
    """The coefficients and errors of a modified Poisson, log-binomial, logistic or linear regression.

    They solve Σ D_i'V_i⁻¹(y_i − μ_i) = 0, with D = dμ/dβ (rows × p) and the working covariance V (Liang and
    Zeger 1986).
    """
    analysis, rule = given.analysis, given.analysis.variance_rule
    if "boundary" in given.said:
        raise Unchecked("statsmodels cannot reach a maximum on the boundary.")
    family = analysis.estimator.family
    built = given.build(_LINKS.get(family, "log"), plain=False)
    refit = Refit(given, built, family, given.working(built.people))
    contrasts, df = refit.back.T, np.full(len(refit.back), np.inf)
    if rule.model_based:
        scale = 1 if rule.profiles else np.average(refit.residual**2, weights=refit.weight)
        errors = refit.model_errors(contrasts) * np.sqrt(scale)
    elif refit.gee is not None and not rule.power:
        errors = np.sqrt(np.diag(contrasts.T @ refit.gee.cov_robust @ contrasts))
    else:
        influence, df = sandwich(refit.D, refit.solved, refit.working, contrasts, rule)
        errors = errors_of(influence, refit.working)
    errors, df = finite_sample(errors, df, refit.working, rule, len(df) if family == "gaussian" else 0)
    found = Recomputation.of(built, refit.back @ refit.gamma, errors, df)
    found.correlation = refit.working.estimate(refit.residual)

    def joint(keys: list[tuple[str, str, str]], differences: Array) -> tuple[Array, float]:
        places = [built.X.columns.get_loc(key[:2]) for key in keys]
        return refit.joint(contrasts[:, places] @ differences.T, rule, family == "gaussian")

    found.joint = joint
    if rule.profiles:
        add_profile_limits(given, built, refit.family, refit.risk, found)
    return found


def logistic(X: Array, y: Array, weight: Array) -> tuple[Array, Array, Array]:
    """A weighted logistic regression of y on X (rows × p) that allows for separation.

    It gives the fitted chances, which rows are not fitted at exactly 0 or 1, and the independent columns on
    those rows.
    """
    used, fitted = np.ones(len(y), bool), y.astype(float)
    while used.any():
        kept = np.array(independent(X[used]))
        glm = GLM(y[used], orthonormal(X[used][:, kept])[0], families.Binomial(), freq_weights=weight[used])
        chances = glm.fit(
            maxiter=_LOGISTIC_ITERATIONS, tol_criterion="params", atol=_CONVERGED, rtol=0
        ).fittedvalues
        certain = np.abs(chances - y[used]) < _SEPARATED
        if not certain.any():
            fitted[used] = chances
            return fitted, used, kept
        used[used] = ~certain
    return fitted, used, np.empty(0, int)


def series(built: ModelMatrix, risk: Array, degree: int | None) -> Array:
    """Each row's series risk p̃, by a logistic regression of y on a polynomial in the log of `risk`."""
    index = np.log(risk) - np.log(risk).mean()
    powers = np.polynomial.legendre.legvander(index / max(np.abs(index).max(), _TINY), degree or 0)
    return logistic(powers, built["y"], built["weight"])[0]
