"""The linear algebra of the random effects within clusters, and their conditional modes.

With Z the indicators of the effects, Λ their standard deviations and W the logistic weights, each cluster
needs M = I + ΛZ'WZΛ (Bates et al. 2015). Its block for the participants is diagonal, so they are eliminated
first. What is left has a row for the cluster and one for each of its periods, however many people it holds.
A *cell* is one period of one cluster, or the whole cluster where periods have no effect.
"""

from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.methods.mixed.likelihood import (
    MODE_TOLERANCE,
    MOST_MODE_STEPS,
    Rows,
    Terms,
    damping,
)
from trialrisk.messages import NotEstimable


class Effects(NamedTuple):
    """A number for each random effect."""

    shared: Array  # clusters × effects: the cluster's own, then those of its periods
    personal: Array  # empty where participants have no effect


class Units:
    """Which effects each row of a block has. `levels` starts with "cluster", and σ is in its order."""

    def __init__(self, clusters: Clusters, levels: tuple[str, ...]) -> None:
        self.clusters, self.levels = clusters, levels
        self.by_period = "period" in levels
        self.cells = clusters.periods if self.by_period else 1  # in each cluster
        self.cell = clusters.cell if self.by_period else clusters.spread(np.arange(len(clusters)))
        self.people = clusters.participants if "participant" in levels else None
        if self.people is not None:
            people = len(self.people)
            # The participants grouped into their clusters, as rows are.
            firsts = np.searchsorted(self.people.starts, clusters.starts)
            self.members = Clusters(np.diff(firsts, append=people))
            self._visit = self.cell % self.cells * people + self.people.spread(np.arange(people))

    def zeros(self) -> Effects:
        """Every effect at zero."""
        people = 0 if self.people is None else len(self.people)
        return Effects(np.zeros((len(self.clusters), 1 + self.by_period * self.cells)), np.zeros(people))

    def by_cell(self, values: Array) -> Array:
        """The sums of the rows' values, as clusters × cells."""
        return np.bincount(self.cell, values, len(self.clusters) * self.cells).reshape(-1, self.cells)

    def by_visit(self, values: Array) -> Array:
        """The sums of the rows' values, as cells of a cluster × participants."""
        assert self.people is not None
        return np.bincount(self._visit, values, self.cells * len(self.people)).reshape(self.cells, -1)

    def at_visit(self, values: Array) -> Array:
        """Each row's value, from an array of cells of a cluster × participants."""
        return values.ravel()[self._visit]


class Loadings:
    """The matrix ZΛ, which takes standard normal effects to the rows' linear predictors."""

    def __init__(self, units: Units, deviations: Array) -> None:
        self.units = units
        self.shared = np.full((units.cells, 1), deviations[0])  # cells × shared effects
        if units.by_period:
            self.shared = np.hstack([self.shared, deviations[1] * np.eye(units.cells)])
        self.personal = 0.0 if units.people is None else float(deviations[-1])

    def times(self, effects: Effects) -> Array:
        """The vector ZΛu, with a value for each row."""
        units = self.units
        shift = (effects.shared @ self.shared.T).ravel()[units.cell]
        if units.people is not None:
            shift += units.people.spread(self.personal * effects.personal)
        return shift

    def gather(self, values: Array) -> Effects:
        """The vector ΛZ'v, from a value for each row."""
        people = self.units.people
        personal = np.empty(0) if people is None else self.personal * people.sum(values)
        return Effects(self.units.by_cell(values) @ self.shared, personal)


class Curvature:
    """The matrix M of each cluster, factorised.

    With N the weights by cell and participant, a participant's diagonal entry is d = 1 + σ²ΣN. Eliminating
    them leaves the cells with the weights K = diag(ΣN) − Σ σ²NN'/d, and the shared effects with I + Λ'KΛ.
    """

    def __init__(self, loadings: Loadings, weight: Array) -> None:
        units, shared = loadings.units, loadings.shared
        self.loadings, self.units = loadings, units
        self.K = units.by_cell(weight)[:, :, None] * np.eye(units.cells)
        if units.people is not None:
            self.N = units.by_visit(weight)
            self.d = 1 + loadings.personal**2 * self.N.sum(axis=0)
            self.pull = self.N * (loadings.personal**2 / self.d)
            for cell, pull in enumerate(self.pull):
                self.K[:, cell] -= units.members.sum(self.N * pull).T
        self.reduced = np.eye(shared.shape[1]) + shared.T @ self.K @ shared
        self.inverse = np.linalg.inv(self.reduced) if units.by_period else 1 / self.reduced

    def solve(self, right: Effects) -> Effects:
        """The vector M⁻¹·right."""
        units, loadings, shared = self.units, self.loadings, right.shared
        if units.people is not None:
            passed_up = units.members.sum(self.N * (loadings.personal * right.personal / self.d))
            shared = shared - passed_up.T @ loadings.shared
        shared = np.einsum("kab,kb->ka", self.inverse, shared)
        if units.people is None:
            return Effects(shared, right.personal)
        passed_down = (self.N * units.members.spread(loadings.shared @ shared.T)).sum(axis=0)
        return Effects(shared, (right.personal - loadings.personal * passed_down) / self.d)

    def step(self, residual: Array, effects: Effects) -> Effects:
        """Newton's step towards the conditional modes, M⁻¹(ΛZ'r − u)."""
        pull = self.loadings.gather(residual)
        return self.solve(Effects(pull.shared - effects.shared, pull.personal - effects.personal))

    def log_determinant(self) -> float:
        """The sum of log det M over the clusters."""
        personal = 0.0 if self.units.people is None else np.log(self.d).sum()
        return np.linalg.slogdet(self.reduced)[1].sum() + personal

    def uncertainty(self) -> tuple[Array, Array]:
        """The diagonal of C = ZΛM⁻¹ΛZ', and σ_k·tr Z_k'(W − WCW)Z_k as levels × clusters.

        C is the conditional covariance of the rows' linear predictors. The second is the derivative of
        (log det M)/2 in σ_k, at fixed weights. It is taken from M⁻¹ΛZ'WZ, since W − WCW would lose its digits
        where counts are large.
        """
        units, shared = self.units, self.loadings.shared
        of_cells = shared @ self.inverse @ shared.T
        variance = of_cells.diagonal(axis1=1, axis2=2).ravel()[units.cell]
        solved = self.inverse @ shared.T @ self.K
        traces = [solved[:, 0].sum(axis=1)]
        if units.by_period:
            traces.append(np.einsum("ktt->k", solved[:, 1:]))
        if units.people is not None:
            by_cell = of_cells.transpose(1, 2, 0)
            reach = np.array([(units.members.spread(row) * self.N).sum(axis=0) for row in by_cell])
            form, own = (reach * self.N).sum(axis=0), self.loadings.personal**2 / self.d
            variance += units.at_visit(own + own**2 * form - 2 * own * reach)
            precision = self.N.sum(axis=0) / self.d - form / self.d**2
            traces.append(self.loadings.personal * units.members.sum(precision))
        return variance, np.array(traces)


class Modes(NamedTuple):
    """The most likely effects given the outcomes, with the rows' terms and the curvature there."""

    effects: Effects
    terms: Terms
    curvature: Curvature


def find_modes(rows: Rows, units: Units, theta: Array, effects: Effects) -> Modes:
    """Solve ΛZ'r = u, with r the residuals, by damped Newton steps from `effects`."""
    fixed, loadings = theta[: len(rows.X)] @ rows.X, Loadings(units, theta[len(rows.X) :])
    longest = np.inf
    for _ in range(MOST_MODE_STEPS):
        terms = rows.terms(fixed + loadings.times(effects))
        curvature = Curvature(loadings, terms.weight)
        if longest < MODE_TOLERANCE:
            return Modes(effects, terms, curvature)
        step = curvature.step(terms.residual, effects)
        move = np.maximum.reduceat(np.abs(loadings.times(step)), rows.clusters.starts)
        longest, share = move.max(), damping(move)
        personal = effects.personal
        if units.people is not None:
            personal = personal + units.members.spread(share) * step.personal
        effects = Effects(effects.shared + share[:, None] * step.shared, personal)
    raise NotEstimable("mixed-diverged")
