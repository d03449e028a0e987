"""The sandwich variances, written a second time and directly from their formulas."""

from collections.abc import Callable, Iterator

import numpy as np

from trialrisk.audit.second.correlations import DenseIndependence
from trialrisk.intake.raw import Array
from trialrisk.plan.methods import VarianceRule

_DIFFERENCING_STEP = 1e-5
_RANK_TOLERANCE = 1e-11  # an eigenvalue up to this share of the largest counts as zero
_FULL_LEVERAGE = 1 - 1e-7  # a leverage from here on counts as 1
_CELLS = 2_000_000  # the size of one batch of the clusters' p × p matrices
_MOST_WORK = 2e9  # clusters × coefficients cubed; past it the corrected variances are NaN


def derivative(function: Callable[[Array], Array], at: Array) -> Array:
    """A function's Jacobian by central differences: a row for each value, a column for each argument."""
    steps = _DIFFERENCING_STEP * np.eye(len(at))
    return np.column_stack(
        [(function(at + step) - function(at - step)) / (2 * _DIFFERENCING_STEP) for step in steps]
    )


def orthonormal(X: Array) -> tuple[Array, Array]:
    """An orthogonal basis Q of X (rows × p) with mean squares of 1, and the map from its β to X's."""
    Q, R = np.linalg.qr(X / np.sqrt(len(X)))
    return Q * np.sqrt(len(X)), np.linalg.inv(R)


def enlarged(plain: DenseIndependence, X: Array, variance: Array, residual: Array, power: float) -> Array:
    """Each cluster's residuals times (I − H)^−power, where H is its block of the hat matrix.

    The regression is on X (rows × p), with these variances, one for each row, and its canonical link. The
    power is 1/2 in Kauermann and Carroll (2001), and 1 in Mancl and DeRouen (2001).
    """
    if not power:
        return residual
    root = np.sqrt(variance * plain.weight)
    Z = X * root[:, None]
    values, vectors = np.linalg.eigh((Z.T * plain.people["copies"].to_numpy()) @ Z)
    kept = values > _RANK_TOLERANCE * values[-1]
    Z = Z @ (vectors[:, kept] / np.sqrt(values[kept]))
    scaled = residual * plain.weight / np.where(root > 0, root, 1)
    added = np.zeros(len(residual))
    for rows in plain.alike():
        U, singular, _ = np.linalg.svd(Z[rows], full_matrices=False)
        growth = np.where(singular**2 < _FULL_LEVERAGE, 1 - singular**2, 1) ** -power - 1
        added[rows] = np.einsum("kir,kr->ki", U, growth * np.einsum("kir,ki->kr", U, scaled[rows]))
    return residual + added * root / plain.weight


def sandwich(
    D: Array, solved: Array, working: DenseIndependence, contrasts: Array, rule: VarianceRule
) -> tuple[Array, Array]:
    """Each cluster's influence on the contrasts (clusters × c), and their c degrees of freedom.

    `D` is dμ/dβ (rows × p), `solved` is V⁻¹(D, y − μ) for one copy of each cluster (rows × (p + 1)), and
    `contrasts` is p × c. With B_i = D_i'V_i⁻¹D_i, B = ΣB_i and the score u_i, the influence on β is B⁻¹(I −
    B_iB⁻¹)^−power·u_i. The power is 0 in Liang and Zeger (1986), 1/2 in Kauermann and Carroll (2001) and 1 in
    Mancl and DeRouen (2001). The degrees of freedom are infinite at power 0, and otherwise Satterthwaite's
    (Bell and McCaffrey 2002) or clusters less p, as the rule says.
    """
    starts, copies, power = working.starts, working.people["copies"].to_numpy(), rule.power
    p = D.shape[1]
    root = np.linalg.cholesky(np.linalg.inv((D.T * copies) @ solved[:, :p]))
    left, right, directions = D @ root, solved[:, :p] @ root, root.T @ contrasts
    scores = np.add.reduceat(left * solved[:, p:], starts)
    counts = copies[starts]
    if not power:
        return scores @ directions, np.full(contrasts.shape[1], np.inf)
    if len(starts) * p**3 > _MOST_WORK:
        return np.full((len(starts), contrasts.shape[1]), np.nan), np.full(contrasts.shape[1], np.nan)
    trace, square = np.zeros((2, contrasts.shape[1]))
    influence = np.empty((len(starts), len(trace)))
    cross = np.zeros((contrasts.shape[1], p, p))
    for batch, g, t in _adjusted(left, right, starts, directions, power):
        d, length, count = (g * t).sum(axis=1), (t * t).sum(axis=1), counts[batch]
        influence[batch] = (g * scores[batch, :, None]).sum(axis=1)
        trace += count @ (d - length)
        square += count @ (d * d - 2 * d * length)
        by_contrast = np.ascontiguousarray(t.transpose(2, 1, 0))
        cross += (by_contrast * count) @ by_contrast.transpose(0, 2, 1)
    df = trace**2 / (square + (cross**2).sum(axis=(1, 2)))
    return influence, df if rule.satterthwaite else np.full(len(df), counts.sum() - p)


def _adjusted(
    left: Array, right: Array, starts: Array, directions: Array, power: float
) -> Iterator[tuple[slice, Array, Array]]:
    """For batches of clusters: g = (I − H)^−power·c and t = Hg, each clusters × p × contrasts.

    A cluster's leverage H is left'·right over its rows, in coordinates where B = I.
    """
    p, edges = left.shape[1], np.append(starts, len(left))
    step = max(_CELLS // p**2, 1)
    for first in range(0, len(starts), step):
        own = starts[first : first + step]
        rows = slice(own[0], edges[first + len(own)])
        H = np.stack([np.add.reduceat(left[rows, [j]] * right[rows], own - own[0]) for j in range(p)], axis=1)
        values, vectors = np.linalg.eigh(H)
        rest = np.where(values < _FULL_LEVERAGE, 1 - values, np.inf)
        g = (vectors * rest[:, None, :] ** -power) @ vectors.transpose(0, 2, 1) @ directions
        yield slice(first, first + step), g, H @ g


def wishart_df(D: Array, solved: Array, working: DenseIndependence, contrasts: Array) -> float:
    """The degrees of freedom of the Wishart that matches the q contrasts' covariance (the HTZ test).

    With the contrasts scaled to covariance I, entry (s, u) of its estimate is a quadratic form whose matrix
    has P_ij = δ_ij·g_is't_iu − t_is't_ju. The Wishart has the same sum of variances, which is q(q + 1)/ν.
    """
    copies, (p, q) = working.people["copies"].to_numpy(), contrasts.shape
    root = np.linalg.cholesky(np.linalg.inv((D.T * copies) @ solved[:, :p]))
    directions = np.linalg.svd(root.T @ contrasts, full_matrices=False)[0]
    total, cross = 0.0, np.zeros((p, q, p, q))
    for batch, g, t in _adjusted(D @ root, solved[:, :p] @ root, working.starts, directions, 0.5):
        count, own = copies[working.starts][batch], np.einsum("kas,kau->ksu", t, t)
        diagonal = np.einsum("kas,kau->ksu", g, t) - own
        for sign, block in ((1, diagonal), (-1, own)):  # the sums over all pairs below take i = j as `own`
            total += sign * count @ ((block**2).sum(axis=(1, 2)) + np.einsum("kss->k", block) ** 2)
        cross += np.tensordot(t * count[:, None, None], t, (0, 0))
    total += np.einsum("asbu,asbu->", cross, cross) + np.einsum("asbu,aubs->", cross, cross)
    return q * (q + 1) / total


def errors_of(influence: Array, working: DenseIndependence) -> Array:
    """Standard errors from influences (clusters × contrasts): the root of their sum of squares."""
    return np.sqrt(working.people["copies"].to_numpy()[working.starts] @ influence**2)


def finite_sample(
    errors: Array, df: Array, plain: DenseIndependence, rule: VarianceRule, least_squares_terms: int = 0
) -> tuple[Array, Array]:
    """Errors and degrees of freedom with Stata's factors, or with those of a model-based least squares.

    `least_squares_terms` is the number of coefficients of such a fit, and 0 for any other.
    """
    clusters, people = plain.people["copies"].to_numpy()[plain.starts].sum(), plain.people["count"].sum()
    residual_df, factor = people - least_squares_terms, 1.0
    if rule.as_stata:
        factor = clusters / (clusters - 1)
    if least_squares_terms and rule.as_stata:
        factor *= (people - 1) / residual_df
        df = np.full(len(df), clusters - 1 if clusters < people else residual_df)
    if least_squares_terms and rule.model_based:
        factor, df = people / residual_df, np.full(len(df), residual_df)
    return errors * np.sqrt(factor), df


def by_cluster(rows: Array, plain: DenseIndependence) -> Array:
    """The weighted sums of a rows × columns array within each cluster, as clusters × columns."""
    return np.add.reduceat(rows * plain.weight[:, None], plain.starts)


def poisson_df(
    plain: DenseIndependence, X: Array, risk: Array, contrasts: Array, rule: VarianceRule
) -> Array:
    """The contrasts' degrees of freedom under a working modified Poisson model at these risks."""
    return sandwich(X * risk[:, None], plain.solve(np.column_stack([X, risk])), plain, contrasts, rule)[1]
