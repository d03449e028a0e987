"""The working linear model of a fit, on which the engine's leverage correction runs unchanged.

At the conditional modes, the mixed model is locally a linear one with the covariance V = W⁻¹ + ZΛΛZ'. The
engine needs each cluster as rows A and residuals r with A'A = X'V⁻¹X and A'r equal to its score. Giving each
random effect a row of its own does that with no matrix of rows × rows.
"""

import numpy as np

from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.correlation import Independence
from trialrisk.estimators.engine.model import Model
from trialrisk.estimators.engine.scoring import Equations
from trialrisk.estimators.methods.mixed.effects import Effects, Modes, Units, find_modes
from trialrisk.estimators.methods.mixed.likelihood import Point, Rows

_TINY = 1e-300  # keeps a divisor above zero


def _stacked(of_rows: Array, of_effects: Effects) -> Array:
    return np.concatenate([of_rows, -of_effects.shared.ravel(), -of_effects.personal])


def whitened(rows: Rows, modes: Modes) -> Array:
    """A, as coefficients × (rows, then effects). For a column x it is √W(x − ZΛc), then −c = −M⁻¹ΛZ'Wx."""
    weight, curvature = modes.terms.weight, modes.curvature
    root, loadings = np.sqrt(weight), curvature.loadings
    absorbed = (curvature.solve(loadings.gather(weight * column)) for column in rows.X)
    return np.array([_stacked(root * (x - loadings.times(c)), c) for x, c in zip(rows.X, absorbed)])


def _owners(units: Units) -> Array:
    """The cluster of each row of A."""
    codes = np.arange(len(units.clusters))
    owners = [units.clusters.spread(codes), np.repeat(codes, units.zeros().shared.shape[1])]
    return np.concatenate(owners if units.people is None else [*owners, units.members.spread(codes)])


def equations(model: Model, levels: tuple[str, ...], point: Point) -> Equations:
    """Independent rows whose bread is X'V⁻¹X, and whose clusters' scores are those of the likelihood.

    With g the rows' scores, the residuals are g/√W, and then −ΛZ'g for the effects.
    """
    designs, residuals, lengths = [], [], []
    for rows, block in zip(Rows.blocks(model), model.clusters.blocks):
        units, scores = Units(rows.clusters, levels), point.row_scores[block.rows]
        modes = find_modes(rows, units, point.theta, units.zeros())
        root = np.sqrt(np.maximum(modes.terms.weight, _TINY))
        owners = _owners(units)
        order = np.argsort(owners, kind="stable")
        designs.append(whitened(rows, modes)[:, order])
        residuals.append(_stacked(scores / root, modes.curvature.loadings.gather(scores))[order])
        lengths.append(np.bincount(owners))
    clusters = Clusters(np.concatenate(lengths))
    slope = np.ones(clusters.rows)
    return Equations(np.hstack(designs), slope, np.concatenate(residuals), clusters, Independence(clusters))
