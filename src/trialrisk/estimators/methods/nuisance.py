"""Regressions that a method needs on the way: the propensity and the chance of being seen."""

from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine import likelihood
from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.correlation import Independence
from trialrisk.estimators.engine.identify import find_support, independent_columns
from trialrisk.estimators.engine.scoring import Equations
from trialrisk.estimators.variance import leverage


class Nuisance(NamedTuple):
    """A fitted nuisance regression. `X` and `direction` are coefficients × rows, and the rest go by row.

    Rows outside the regression are fitted exactly, and have no slope and no influence.
    """

    X: Array
    fitted: Array
    slope: Array  # of the fitted value in the linear predictor
    residual: Array
    direction: Array  # a row's influence on the coefficients is direction × residual
    exact: Array  # rows of the regression that are fitted at exactly 0 or 1

    def corrected_residual(self, clusters: Clusters, power: float) -> Array:
        """Each residual, enlarged by its cluster's leverage in this regression."""
        root = np.sqrt(self.slope)
        scaled = self.residual / np.where(root > 0, root, 1)
        equations = Equations(self.X, root, scaled, clusters, Independence(clusters))
        return self.residual + leverage.outcome_shift(equations, power)


def regress(X: Array, response: Array, frequency: Array | None, rows: Array, binary: bool = True) -> Nuisance:
    """Regress `response` on X (coefficients × rows), among the rows where `rows` is true.

    The regression is logistic if `binary`, and otherwise linear. Collinear columns are dropped, and separated
    rows are fitted exactly.
    """
    weight = np.ones(len(response)) if frequency is None else frequency
    fitted, slope, used = response.astype(float), np.zeros(len(response)), rows.copy()
    if not rows.any():
        return Nuisance(X[:0], fitted, slope, response - fitted, X[:0], rows)
    if binary:
        support = find_support(X[:, rows], response[rows], weight[rows], "logit")
        if support.rows is not None:
            used[rows] = support.rows
        X = X[support.columns]
        fitted[used] = likelihood.expit(support.start @ X[:, used])
        slope[used] = fitted[used] * (1 - fitted[used])
    else:
        X = X[independent_columns(X[:, rows])[0]]
        slope[rows] = 1
        gram = likelihood.weighted_gram(X, weight * slope)
        fitted[rows] = np.linalg.solve(gram, X @ (weight * slope * response)) @ X[:, rows]
    direction = np.linalg.solve(likelihood.weighted_gram(X, weight * slope), X)
    return Nuisance(X, fitted, slope, response - fitted, direction, rows & ~used)
