"""The mixed model, from its likelihood written out plainly and differentiated numerically.

Scores come from complex steps, which are exact to rounding, and the information from differences of the
scores. The one thing taken from the first program is its number of quadrature points.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

from trialrisk.audit.second.correlations import DenseIndependence
from trialrisk.audit.second.interface import Recomputation, StoredFit, Value
from trialrisk.audit.second.matrix import ModelMatrix, Unchecked
from trialrisk.audit.second.variance import derivative, orthonormal, sandwich
from trialrisk.intake.raw import Array
from trialrisk.plan.methods import RANDOM_EFFECTS

_COMPLEX_STEP = 1e-30
_MODE_TOLERANCE, _MOST_STEPS, _MOST_HALVINGS = 1e-10, 200, 50
_ROUNDING = 1e-12  # as a share of a log likelihood
_CLOSE, _CONVERGED = 1e-5, 1e-8  # the lengths, in standard errors, at which the search and then Newton stop
_ZERO = 1e-6  # a standard deviation below this is zero
_LARGEST_PROFILED = 10  # past this standard deviation, the approximations can have several maxima
_AT_THE_TOP = 1e-3  # below this, Wald's z stands for a root that would only magnify rounding
_FULL_LEVERAGE = 1 - 1e-7
_SPACING, _REACH = 0.25, 9  # of the trapezoid rule for a marginal risk; the spacing is over max(σ, 1)
# The most work for one fit, in evaluations of one row's likelihood: some ten seconds.
_MOST_WORK, _GRADIENTS_A_SEARCH = 5e8, 30
_WORK_OF_A_CLUSTER, _PRODUCTS_A_ROW = 300, 100  # the cost of a loop's turn, and of a dense matrix
_MOST_PEOPLE = 200_000  # in a cluster; past it, differences of Laplace's scores are not good to six digits
_COLUMNS = {"cluster": "cluster", "period": "period", "participant": "person"}
_UNCONVERGED = "The second program's own search for the maximum did not converge."


def _log_chance(y: Array, eta: Array) -> Array:
    """The log of a logistic model's chance of y, at a real η or at complex steps (one a row) from one."""
    if not np.iscomplexobj(eta):
        return special.log_expit((2 * y - 1) * eta)
    real = eta[0].real
    return _log_chance(y, real) + 1j * (y - special.expit(real)) * eta.imag


def _risk(eta: Array) -> Array:
    return (1 + np.tanh(eta / 2)) / 2


def _ascend(height: Callable[[Array], Array], step: Callable[[Array], Array], at: Array) -> Array:
    """Newton's method with halving, for one concave function or for one in each element of `at`."""
    for _ in range(_MOST_STEPS):
        move, floor = step(at), height(at)
        if np.abs(move).max() < _MODE_TOLERANCE:
            return at + move
        for _ in range(_MOST_HALVINGS):
            if not (worse := height(at + move) < floor - _ROUNDING * (1 + np.abs(floor))).any():
                break
            move = np.where(worse, move / 2, move)
        at = at + move
    raise Unchecked(_UNCONVERGED)


class _Likelihood:
    """Each cluster's log likelihood in θ, which is the coefficients of Q and then each level's σ."""

    def __init__(self, built: ModelMatrix, names: list[str], points: int) -> None:
        self.Q, self.back = orthonormal(built.X.to_numpy())
        self.y, self.n, self.p = built["y"], built["weight"], self.Q.shape[1]
        self.people, self.names, self.points = built.people, names, points
        self.code = pd.factorize(built["cluster"])[0]
        self.starts = np.flatnonzero(np.diff(self.code, prepend=-1))
        self.rows = np.split(np.arange(len(self.y)), self.starts[1:])
        self.modes: dict[int, Array] = {}  # where each search last ended

    def work(self) -> float:
        """The rough cost of the search for the maximum and of two information matrices."""
        once = float(len(self.y) * self.points)
        if len(self.names) > 1:
            units = self.people.groupby("cluster")[[_COLUMNS[name] for name in self.names[1:]]].nunique()
            effects = (1 + units.sum(axis=1).to_numpy())[self.code]
            once += _WORK_OF_A_CLUSTER * len(self.rows) + (effects**2.0).sum() / _PRODUCTS_A_ROW
        parameters = self.p + len(self.names)
        return once * parameters * (4 * parameters + _GRADIENTS_A_SEARCH)

    @cached_property
    def indicators(self) -> list[tuple[Array, Array]]:
        """For each cluster, its matrix Z (rows × effects) and the level of each effect."""
        labels = [self.code, *(self.people[_COLUMNS[name]].to_numpy() for name in self.names[1:])]
        found = []
        for rows in self.rows:
            parts = [np.equal.outer(own[rows], np.unique(own[rows])) * 1.0 for own in labels]
            found.append((np.hstack(parts), np.repeat(range(len(parts)), [part.shape[1] for part in parts])))
        return found

    def _sum(self, values: Array) -> Array:
        return np.add.reduceat(values * self.n, self.starts, axis=-1)

    def _quadrature(self, thetas: Array) -> Array:
        """Adaptive Gauss-Hermite quadrature at each θ. They may differ only in their imaginary parts."""
        fixed, sigma = thetas[:, :-1] @ self.Q.T, thetas[:, -1:]
        real = fixed[0].real, sigma[0].real

        def height(u: Array, fixed: Array, sigma: Array) -> Array:
            return self._sum(_log_chance(self.y, fixed + sigma * u[..., self.code])) - u**2 / 2

        def derivatives(u: Array, fixed: Array, sigma: Array) -> tuple[Array, Array]:
            risk = _risk(fixed + sigma * u[..., self.code])
            return sigma * self._sum(self.y - risk) - u, 1 + sigma**2 * self._sum(risk * (1 - risk))

        start = self.modes.get(-1, np.zeros(len(self.rows)))
        mode = _ascend(lambda u: height(u, *real), lambda u: np.divide(*derivatives(u, *real)), start)
        self.modes[-1] = mode
        mode = mode + np.divide(*derivatives(mode, fixed, sigma))  # one step finds the imaginary part
        width = np.sqrt(2 / derivatives(mode, fixed, sigma)[1])
        peak, total = height(mode, fixed, sigma), np.zeros_like(mode)
        for x, weight in zip(*np.polynomial.hermite.hermgauss(self.points)):
            total += np.exp(height(mode + width * x, fixed, sigma) - peak + x**2 + np.log(weight))
        return peak + np.log(total * width / np.sqrt(2 * np.pi))

    def mode(self, cluster: int, theta: Array) -> Array:
        """The most likely standard normal effects of one cluster, at a real θ."""
        (Z, level), rows = self.indicators[cluster], self.rows[cluster]
        A, fixed, y, n = Z * theta[self.p + level], self.Q[rows] @ theta[: self.p], self.y[rows], self.n[rows]

        def step(u: Array) -> Array:
            risk = _risk(fixed + A @ u)
            curvature = np.eye(len(u)) + (A.T * (n * risk * (1 - risk))) @ A
            return np.linalg.solve(curvature, A.T @ (n * (y - risk)) - u)

        start = self.modes.get(cluster, np.zeros(len(level)))
        self.modes[cluster] = _ascend(lambda u: n @ _log_chance(y, fixed + A @ u) - u @ u / 2, step, start)
        return self.modes[cluster]

    def _laplace(self, cluster: int, thetas: Array) -> Array:
        """Laplace's approximation for one cluster at each θ, with a dense matrix of all its effects."""
        (Z, level), rows = self.indicators[cluster], self.rows[cluster]
        fixed, sigma = thetas[:, : self.p] @ self.Q[rows].T, thetas[:, self.p + level]
        y, n, u = self.y[rows], self.n[rows], self.mode(cluster, thetas[0].real)

        def curvature(risk: Array) -> Array:
            crossed = (Z.T * (n * risk * (1 - risk))[:, None]) @ Z
            return np.eye(len(level)) + sigma[:, :, None] * crossed * sigma[:, None]

        risk = _risk(fixed + (sigma * u) @ Z.T)
        u = u + np.linalg.solve(curvature(risk), (sigma * ((n * (y - risk)) @ Z) - u)[..., None])[..., 0]
        eta = fixed + (sigma * u) @ Z.T
        phase, size = np.linalg.slogdet(curvature(_risk(eta)))
        return _log_chance(y, eta) @ n - ((u**2).sum(axis=1) + size + np.log(phase)) / 2

    def evaluate(self, theta: Array) -> tuple[float, Array]:
        """The log likelihood, and the clusters' scores as parameters × clusters."""
        thetas = theta + 1j * _COMPLEX_STEP * np.eye(len(theta))
        if len(self.names) == 1:
            values = self._quadrature(thetas)
        else:
            values = np.column_stack([self._laplace(cluster, thetas) for cluster in range(len(self.rows))])
        return values[0].real.sum(), values.imag / _COMPLEX_STEP

    def score(self, theta: Array) -> Array:
        """The gradient of the log likelihood."""
        return self.evaluate(theta)[1].sum(axis=1)

    def solved(self, theta: Array) -> Array:
        """V⁻¹Q, where V = W⁻¹ + AA' is the working covariance at the modes and A is Z times each σ."""
        found = []
        for cluster, ((Z, level), rows) in enumerate(zip(self.indicators, self.rows)):
            A, Q = Z * theta[self.p + level], self.Q[rows]
            risk = _risk(Q @ theta[: self.p] + A @ self.mode(cluster, theta))
            w = (self.n[rows] * risk * (1 - risk))[:, None]
            found.append(w * (Q - A @ np.linalg.solve(np.eye(len(level)) + A.T @ (w * A), A.T @ (w * Q))))
        return np.vstack(found)


def _search(likelihood: _Likelihood, start: Array, directions: Array) -> optimize.OptimizeResult:
    """Maximise by BFGS over start + directions·x. The result's `x` is θ, and `fun` minus the maximum."""

    def loss(x: Array) -> tuple[float, Array]:
        value, scores = likelihood.evaluate(start + directions @ x)
        return -value, -scores.sum(axis=1) @ directions

    origin = np.zeros(directions.shape[1])
    found = optimize.minimize(loss, origin, jac=True, method="BFGS", options={"gtol": _CLOSE})
    found.x = start + directions @ found.x
    return found


def _information(likelihood: _Likelihood, theta: Array) -> Array:
    """Minus the derivative of the score, along axes that keep steep and flat directions apart."""
    axes, p = np.eye(len(theta)), likelihood.p
    axes[:p, :p] = np.linalg.eigh(likelihood.Q.T @ likelihood.solved(theta))[1]
    return -derivative(lambda x: likelihood.score(theta + axes @ x), np.zeros(len(theta))) @ axes.T


def _maximum(likelihood: _Likelihood) -> tuple[Array, Array]:
    """θ at the maximum, and the inverse of the information of all but the standard deviations of zero."""
    p, levels = likelihood.p, len(likelihood.names)
    start = np.append(np.zeros(p), np.full(levels, 0.7))
    directions = np.eye(p + levels) / np.sqrt(len(likelihood.rows))
    directions[:p, :p] = np.linalg.cholesky(np.linalg.inv(likelihood.Q.T @ likelihood.solved(start)))
    theta = _search(likelihood, start, directions).x
    information = _information(likelihood, theta)
    for _ in range(_MOST_HALVINGS):
        step = np.linalg.solve(information, likelihood.score(theta))
        theta = theta + step
        if abs(step @ information @ step) < _CONVERGED**2:
            break
    else:
        raise Unchecked(_UNCONVERGED)
    theta[p:] = np.where(np.abs(theta[p:]) < _ZERO, 0, np.abs(theta[p:]))
    free = np.append(np.ones(p, bool), theta[p:] > 0)
    covariance = np.zeros_like(information)
    covariance[np.ix_(free, free)] = np.linalg.inv(_information(likelihood, theta)[np.ix_(free, free)])
    return theta, covariance


class _Refit:
    """The refitted model, which gives the standard error of any function of θ by the analysis's rule."""

    def __init__(self, given: StoredFit, built: ModelMatrix, likelihood: _Likelihood) -> None:
        self.analysis, self.built, self.likelihood = given.analysis, built, likelihood
        self.theta, self.covariance = _maximum(likelihood)
        self.height, self.scores = likelihood.evaluate(self.theta)

    @cached_property
    def _solved(self) -> Array:
        return self.likelihood.solved(self.theta)

    @cached_property
    def _corrected(self) -> Array:
        """The scores, with (I − B_iB⁻¹)^−1/2 applied to those of β (Kauermann and Carroll 2001)."""
        Q, p, corrected = self.likelihood.Q, self.likelihood.p, self.scores.copy()
        root = np.linalg.cholesky(Q.T @ self._solved)
        inverse = np.linalg.inv(root)
        for cluster, rows in enumerate(self.likelihood.rows):
            leverage, axes = np.linalg.eigh(inverse @ Q[rows].T @ self._solved[rows] @ inverse.T)
            growth = np.where(leverage < _FULL_LEVERAGE, 1 - leverage, np.inf) ** -0.5
            corrected[:p, cluster] = root @ axes @ (growth * (axes.T @ inverse @ self.scores[:p, cluster]))
        return corrected

    def values(self, estimates: Array, gradient: Array, sampled: Array | float = 0.0) -> list[Value]:
        """Estimates with this gradient in θ. `sampled` is each cluster's influence by its covariates."""
        reach, rule = gradient @ self.covariance, self.analysis.variance_rule
        if rule.model_based:
            return [Value(*both) for both in zip(estimates, np.sqrt(np.vecdot(reach, gradient)))]
        Q, plain = self.likelihood.Q, DenseIndependence(self.built.people)
        with_no_residual = np.column_stack([self._solved, np.zeros(len(Q))])
        df = sandwich(Q, with_no_residual, plain, gradient[:, : Q.shape[1]].T, rule)[1]
        errors = np.linalg.norm(reach @ self._corrected + sampled, axis=1)
        return [Value(*three) for three in zip(estimates, errors, df)]

    def profiled(self, value: Value, contrast: Array) -> Value:
        """A coefficient with the limits and P value of the likelihood ratio test."""
        along = self.covariance @ contrast / value.error**2
        along[self.likelihood.p :] = 0
        along /= along @ contrast
        spread = self.covariance + np.diag(np.diag(self.covariance) == 0) / len(self.likelihood.rows)
        spread -= np.outer(spread @ contrast, spread @ contrast) / value.error**2
        sizes, axes = np.linalg.eigh(spread)
        directions = axes[:, 1:] * np.sqrt(sizes[1:])  # all that leave the coefficient as it is

        def root(coefficient: float) -> float:
            if (wald := abs(coefficient - value.estimate) / value.error) < _AT_THE_TOP:
                return wald
            start = self.theta + along * (coefficient - value.estimate)
            start[self.likelihood.p :] += 0.1  # away from zero, where the score of a σ vanishes
            best = _search(self.likelihood, start, directions)
            if np.abs(best.x[self.likelihood.p :]).max() > _LARGEST_PROFILED:
                raise Unchecked(f"The profile reaches a standard deviation above {_LARGEST_PROFILED}.")
            return np.sqrt(2 * max(self.height + best.fun, 0))

        z = special.ndtri((1 + self.analysis.confidence) / 2)
        limits = []
        for half in (-z * value.error, z * value.error):
            first, second = value.estimate + half, value.estimate + 1.1 * half
            tolerance = _CLOSE * value.error  # of the secant's last step, which leaves a far smaller error
            found = optimize.root_scalar(lambda at: root(at) - z, x0=first, x1=second, xtol=tolerance)
            if not found.converged:
                raise Unchecked(_UNCONVERGED)
            limits.append(found.root)
        return value._replace(limits=(limits[0], limits[1]), p_value=2 * special.ndtr(-root(0)))

    def marginal(self, term: str, group: str) -> list[Value]:
        """The log risk ratio, the risk difference, and the risks in this arm and in the reference."""
        built, likelihood, p = self.built, self.likelihood, self.likelihood.p
        places = [built.X.columns.get_loc(name) for name in built.effects]
        unexposed = likelihood.Q - built.X.to_numpy()[:, places] @ likelihood.back[places]
        designs = np.array([unexposed + likelihood.back[built.X.columns.get_loc((term, group))], unexposed])
        share = (built["group"] == group) * likelihood.n
        share = share / share.sum()
        z = np.arange(-_REACH, _REACH, _SPACING / max(float(np.linalg.norm(self.theta[p:])), 1))
        density = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()

        def risks(theta: Array) -> Array:
            eta, sigma = designs @ theta[:p], np.linalg.norm(theta[p:])
            return np.sum([mass * special.expit(eta + sigma * at) for at, mass in zip(z, density)], axis=0)

        by_row = risks(self.theta)
        exposed, reference = means = by_row @ share
        outer = np.array([[1 / exposed, -1 / reference], [1, -1], [1, 0], [0, 1]])
        sampled = np.add.reduceat((by_row - means[:, None]) * share, likelihood.starts, axis=1)
        gradient = derivative(lambda theta: risks(theta) @ share, self.theta)
        estimates = np.array([np.log(exposed / reference), exposed - reference, exposed, reference])
        return self.values(estimates, outer @ gradient, outer @ sampled)


def mixed(given: StoredFit) -> Recomputation:
    """Logistic regression with normal random intercepts (Bates et al. 2015), with its marginal risks.

    One level takes adaptive Gauss-Hermite quadrature, and several take Laplace's approximation.
    """
    built, roles = given.build("logit"), given.table.roles
    if built.separated:
        raise Unchecked("The second program has no rule for predictions at a limit.")
    names = [name for name in RANDOM_EFFECTS if name in given.analysis.random]
    likelihood = _Likelihood(built, names, given.record.details.quadrature or 1)
    if likelihood.work() > _MOST_WORK:
        raise Unchecked("This mixed model is too large for the second program's numerical derivatives.")
    if len(names) > 1 and np.bincount(likelihood.code, likelihood.n).max() > _MOST_PEOPLE:
        raise Unchecked(f"Several random effects are checked in clusters of up to {_MOST_PEOPLE:,} people.")
    refit, p = _Refit(given, built, likelihood), likelihood.p
    contrasts = np.column_stack([likelihood.back, np.zeros((p, len(names)))])
    estimates, errors, df = np.array([one[:3] for one in refit.values(contrasts @ refit.theta, contrasts)]).T
    found = Recomputation.of(built, estimates, errors, df, built.baselines)
    for term, group in built.effects:
        if given.analysis.variance_rule.profiles:
            contrast = contrasts[built.X.columns.get_loc((term, group))]
            found.values[term, group, ""] = refit.profiled(found.values[term, group, ""], contrast)
        if not given.table.design.continuous:
            keys = [(term, group, measure) for measure in ("risk_ratio", "risk_difference", "risk")]
            keys.append((f"{roles.exposure}[{roles.reference}]", group, "risk"))
            found.values |= dict(zip(keys, refit.marginal(term, group)))
    variances = refit.theta[p:] ** 2
    for place, name in enumerate(names):
        shared = variances[list({0, place})].sum()
        found.values[name, "", "standard_deviation"] = Value(refit.theta[p + place])
        found.values[name, "", "latent_icc"] = Value(shared / (variances.sum() + np.pi**2 / 3))
    return found
