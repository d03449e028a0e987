"""Leverage corrections of cluster scores, and their Satterthwaite degrees of freedom.

Everything is done in coordinates where B = I, so a cluster's leverage is a symmetric p×p matrix H. With
F = ((I − H)^−power − I)/H, the corrected score is u + HFu. The letters are those of
docs/methods/regression.md.
"""

from collections.abc import Iterator
from math import ceil, log

import numpy as np

from trialrisk.estimators.engine.clusters import BLOCK_ROWS, Array, Block, Clusters
from trialrisk.estimators.engine.model import LeverageCorrection
from trialrisk.estimators.engine.scoring import Equations

_FULL = 1 - 1e-7  # a leverage above this counts as 1
# F is a power series where H has a trace up to this.
_SERIES_BELOW = 0.04  # traces sum to p, so at most 25p clusters need an eigendecomposition
_SERIES_ERROR = 1e-11  # the size of term at which the series is cut off
_LEAST_TRACE = 1e-12  # keeps the logarithm of a trace finite
_NULL_EIGENVALUE = 1e-12  # an eigenvalue below this share of a cluster's largest is zero
_BLOCK_CELLS = 1_500_000  # about the most numbers in a block's leverages, which bounds the memory
_WIDE = 60  # coefficients, above which a cluster's leverage is kept as its few eigenvectors


def _excess(leverage: Array, power: float) -> Array:
    """The scalar form of F, ((1 − h)^−power − 1)/h at each leverage h, for powers 1/2 and 1."""
    if power == 1:
        return 1 / (1 - leverage)
    root = np.sqrt(1 - leverage)
    return 1 / (root * (1 + root))


def _leverages(Z: Array, clusters: Clusters) -> Array:
    """Each cluster's leverage matrix H (clusters × p × p), from the whitened Z (p × rows)."""
    p = len(Z)
    if clusters.balanced:
        stacked = np.ascontiguousarray(Z.reshape(p, -1, clusters.largest).transpose(1, 0, 2))
        return stacked @ np.ascontiguousarray(stacked.transpose(0, 2, 1))
    H = np.empty((len(clusters), p, p))
    for column in range(p):
        H[:, column, column:] = H[:, column:, column] = clusters.sum(Z[column:] * Z[column]).T
    return H


class _Matrices:
    """The leverages of a block's clusters as full matrices: H and F, each clusters × p × p.

    A direction with leverage 1 is dropped, as in a pseudo-inverse, and `full` counts the clusters that have
    one.
    """

    def __init__(self, H: Array, power: float) -> None:
        self.H = H
        traces = np.einsum("kii->k", H)
        high = traces > _SERIES_BELOW
        self.full = 0
        self.F = np.empty_like(H) if high.all() else self._series(traces[~high].max(), power)
        if high.any():
            values, vectors = np.linalg.eigh(H[high])
            self.full = int((values[:, -1] > _FULL).sum())
            partial = values <= _FULL
            values *= partial
            turned = vectors.transpose(0, 2, 1)
            H[high] = (vectors * values[:, None]) @ turned
            self.F[high] = (vectors * (_excess(values, power) * partial)[:, None]) @ turned

    def _series(self, trace: float, power: float) -> Array:
        """F as its power series in H, by Horner's rule."""
        terms = max(2, ceil(log(_SERIES_ERROR) / log(max(trace, _LEAST_TRACE))) - 1)
        coefficients = np.cumprod((power + np.arange(terms)) / np.arange(1, terms + 1))
        F = self.H * coefficients[-1]
        for order in range(terms - 2, -1, -1):
            F.reshape(len(F), -1)[:, :: F.shape[1] + 1] += coefficients[order]  # each diagonal
            if order:
                F = F @ self.H
        return F

    def correct(self, scores: Array) -> tuple[Array, Array]:
        """Fu and the corrected score u + HFu, each p × clusters."""
        Fu = np.einsum("kij,kj->ki", self.F, scores.T)
        return Fu.T, scores + np.einsum("kij,kj->ki", self.H, Fu).T

    def reach(self, contrasts: Array) -> Array:
        """The vectors t = H(I − H)^−power·c for contrasts c, as contrasts × p × clusters."""
        k, p, _ = self.H.shape
        M = self.H @ (self.H @ self.F)
        M += self.H
        return (contrasts @ M.reshape(-1, p).T).reshape(-1, k, p).transpose(0, 2, 1)

    def forms(self, left: Array, right: Array) -> Array:
        """The bilinear forms left'·H·right, as pairs of contrasts × clusters."""
        outer = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
        return outer @ self.H.reshape(len(self.H), -1).T


class _Scalars:
    """The leverages of clusters of one row each, where H = zz'. Its methods are those of `_Matrices`."""

    def __init__(self, Z: Array, power: float) -> None:
        self.leverage = np.einsum("ik,ik->k", Z, Z)
        full = self.leverage > _FULL
        self.full = int(full.sum())
        self.Z = Z * ~full if self.full else Z
        self.leverage[full] = 0
        self.excess = _excess(self.leverage, power) * ~full

    def correct(self, scores: Array) -> tuple[Array, Array]:
        return scores * self.excess, scores * (1 + self.excess * self.leverage)

    def reach(self, contrasts: Array) -> Array:
        return ((contrasts @ self.Z) * (1 + self.excess * self.leverage))[:, None, :] * self.Z

    def forms(self, left: Array, right: Array) -> Array:
        return (left @ self.Z) * (right @ self.Z)


class _Factors:
    """The leverages of clusters as H = VV' with V narrow. Its methods are those of `_Matrices`.

    This suits a model with many strata, of which a cluster touches few.
    """

    def __init__(self, Z: Array, clusters: Clusters, power: float) -> None:
        factors = []
        for own in np.split(Z, clusters.starts[1:], axis=1):
            tall = own.shape[1] <= len(own)
            values, vectors = np.linalg.eigh(own.T @ own if tall else own @ own.T)
            kept = values > _NULL_EIGENVALUE * values[-1]
            factors.append(own @ vectors[:, kept] if tall else vectors[:, kept] * np.sqrt(values[kept]))
        self.V = np.zeros((len(factors), len(Z), max(factor.shape[1] for factor in factors)))
        for padded, factor in zip(self.V, factors):
            padded[:, : factor.shape[1]] = factor
        leverage = (self.V**2).sum(axis=1)
        self.full = int((leverage > _FULL).any(axis=1).sum())
        self.V *= (leverage <= _FULL)[:, None]
        self.leverage = leverage * (leverage <= _FULL)
        self.excess = _excess(self.leverage, power)

    def correct(self, scores: Array) -> tuple[Array, Array]:
        along = np.einsum("kir,ik->kr", self.V, scores) * self.excess
        Fu = np.einsum("kir,kr->ik", self.V, along / np.where(self.leverage > 0, self.leverage, 1))
        return Fu, scores + np.einsum("kir,kr->ik", self.V, along)

    def reach(self, contrasts: Array) -> Array:
        along = (contrasts @ self.V) * (1 + self.excess * self.leverage)[:, None]
        return (along @ self.V.transpose(0, 2, 1)).transpose(1, 2, 0)

    def forms(self, left: Array, right: Array) -> Array:
        return ((left @ self.V) * (right @ self.V)).sum(axis=2).T


def _blocks(
    equations: Equations, root: Array, power: float, with_rows: bool = False
) -> Iterator[tuple[Block, Array | None, Array, _Matrices | _Scalars | _Factors]]:
    """Yield each block, its whitened Z (at least where `with_rows`), and its scores and leverages."""
    clusters = equations.clusters
    wide = len(root) > _WIDE
    rows = max(_BLOCK_CELLS // len(root) ** (1 if wide else 2), 1)
    for block in clusters.blocks if rows >= BLOCK_ROWS else clusters.blocks_of(rows):
        part = block.clusters
        if len(part) == 1 and part.rows > BLOCK_ROWS and not with_rows:
            # The engine takes a cluster this long piece by piece, and never copies it.
            own, scaled = equations.of(block), root / np.sqrt(part.count)
            scores = root.T @ own.score[:, None] / part.count
            yield block, None, scores, _Matrices((scaled.T @ own.bread @ scaled)[None], power)
            continue
        _, whitened = equations.whitened(block)
        if part.copies is not None:
            whitened /= part.spread(np.sqrt(part.copies))
        Z = root.T @ whitened[:-1]
        leverage: _Matrices | _Scalars | _Factors
        if part.largest == 1:
            leverage = _Scalars(Z, power)
        else:
            leverage = _Factors(Z, part, power) if wide else _Matrices(_leverages(Z, part), power)
        yield block, Z, part.sum(Z * whitened[-1]), leverage


def correct(
    equations: Equations, power: float, contrasts: Array | None, shift_outcome: bool
) -> LeverageCorrection:
    """Each cluster's influence B⁻¹(I − B_iB⁻¹)^−power·u_i on the coefficients, as p × clusters.

    Power 1/2 is Kauermann and Carroll (2001), and power 1 is Mancl and DeRouen (2001). With `contrasts` (q ×
    p), each also gets Satterthwaite's degrees of freedom tr(P)²/tr(P²), where P is the matrix of its variance
    estimate as a quadratic form (Bell and McCaffrey 2002). With `shift_outcome`, the correction is also given
    as a change in each row's outcome.
    """
    root = np.linalg.cholesky(equations.inverse)
    influence = np.empty((len(root), len(equations.clusters)))
    shift = np.empty(len(equations.slope) if shift_outcome else 0)
    directions = np.empty((0, len(root))) if contrasts is None else contrasts @ root
    trace, own_terms = np.zeros((2, len(directions)))
    outer = np.zeros((len(directions), *root.shape))
    full = 0
    for (rows, span, part), Z, scores, leverage in _blocks(equations, root, power, shift_outcome):
        Fu, corrected = leverage.correct(scores)
        influence[:, span] = root @ corrected
        full += leverage.full
        if shift_outcome and Z is not None:
            shift[rows] = np.einsum("ij,ij->j", Z, part.spread(Fu)) * equations.slope[rows]
            if part.row_weight is not None:
                shift[rows] /= np.sqrt(part.row_weight)
        if contrasts is not None:
            # P_ii = d_i − t_i't_i = c'H_i c, and P_ij = −t_i't_j. So tr(P²) is ΣP_ii², plus the sum of
            # (t_i't_j)² over all pairs, which is ‖Σtt'‖², less its terms with i = j.
            P_ii, t = leverage.forms(directions, directions), leverage.reach(directions)
            t_squared = np.einsum("qik,qik->qk", t, t)
            trace += part.repeated(P_ii).sum(axis=1)
            own_terms += part.repeated(P_ii**2 - t_squared**2).sum(axis=1)
            outer += part.repeated(t) @ t.transpose(0, 2, 1)
    trace_of_square = own_terms + (outer**2).sum(axis=(1, 2))
    df = None if contrasts is None else trace**2 / trace_of_square
    return LeverageCorrection(influence, shift if shift_outcome else 0.0, df, full, power)


def outcome_shift(equations: Equations, power: float) -> Array | float:
    """What the correction adds to each row's outcome, where the variance is the square of the slope."""
    return correct(equations, power, None, shift_outcome=True).outcome_shift if power else 0.0


def plain_moments(equations: Equations, contrast: Array) -> tuple[float, float]:
    """The uncorrected sandwich's mean, as a share of the true variance, and its degrees of freedom.

    With g = B⁻¹c, t_i = B_i g and d_i = g't_i, these are the traces of P = diag(d) − T B⁻¹ T'.
    """
    clusters, g = equations.clusters, equations.inverse.dot(contrast)
    X, slope = equations.X, equations.slope
    t = Equations(
        X, slope, slope * g.dot(X), clusters, equations.correlation, equations.visit_weight
    ).scores()
    solved, d = equations.inverse.dot(t), g.dot(t)
    t_squared = np.vecdot(t.T, solved.T)  # t_i'B⁻¹t_i
    outer = clusters.repeated(solved).dot(t.T)  # B⁻¹Σtt'
    trace = clusters.repeated(d - t_squared).sum()
    trace_of_square = clusters.repeated(d).dot(d - 2 * t_squared) + np.vdot(outer, outer.T)
    return trace / contrast.dot(g), trace**2 / trace_of_square


def _wishart_terms(M: Array) -> Array:
    """The sum tr(M²) + tr(M)², for the symmetric q×q matrix M of each cluster."""
    return (M**2).sum(axis=(0, 1)) + np.trace(M) ** 2


def joint_df(equations: Equations, contrasts: Array) -> float:
    """The degrees of freedom for a joint test of `contrasts` (q × p), as in clubSandwich's HTZ test.

    They are those of the Wishart with the same total variance as the contrasts' Kauermann-Carroll covariance:
    q(q + 1) over that variance, once the contrasts are scaled to covariance I.
    """
    root = np.linalg.cholesky(equations.inverse)
    directions = np.linalg.qr((contrasts @ root).T)[0].T
    q, p = directions.shape
    cross = np.zeros((q * p, q * p))
    variance = 0.0
    for (_, _, part), _, _, leverage in _blocks(equations, root, 0.5):
        every_pair = np.repeat(directions, q, axis=0), np.tile(directions, (q, 1))
        forms = leverage.forms(*every_pair).reshape(q, q, -1)
        reach = leverage.reach(directions)
        own = np.einsum("sik,tik->stk", reach, reach)
        # A cluster with itself contributes `forms`, not the `own` that the sums over all pairs count below.
        variance += part.repeated(_wishart_terms(forms) - _wishart_terms(own)).sum()
        flat = reach.reshape(q * p, -1)
        cross += part.repeated(flat) @ flat.T
    pairs = cross.reshape(q, p, q, p)
    variance += (pairs**2).sum() + (pairs * pairs.transpose(0, 3, 2, 1)).sum()
    return q * (q + 1) / variance
