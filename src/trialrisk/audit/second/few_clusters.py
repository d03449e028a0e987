"""The cluster-level analysis by statsmodels' least squares, and the permutation test by listing."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from math import comb, prod

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.regression.linear_model import OLS

from trialrisk.audit.second.interface import Recomputation, StoredFit, Value
from trialrisk.audit.second.matrix import ModelMatrix, Unchecked, independent
from trialrisk.audit.second.regression import logistic
from trialrisk.intake.raw import Array

_MOST_LISTED = 200_000  # allocations of one stratum
_MOST_PEOPLE_LISTED = 5000  # with more units than this, allocations are not listed
_HIGH_ICC = (
    1 / 3
)  # above it, a covariate's cluster mean joins the second stage; see docs/methods/few-clusters.md
_CONSTANT = 1e-9  # a covariate whose range in every cluster is within this many deviations is constant
_RELATIVE_TIE, _ABSOLUTE_TIE = 1e-9, 1e-12  # statistics this close count as equal
_TINY = 1e-300  # keeps a divisor above zero


def _fitted_without_the_exposure(built: ModelMatrix, rows: Array) -> Array:
    return logistic(
        built.X.drop(columns=built.effects).to_numpy()[rows], built["y"][rows], built["count"][rows]
    )[0]


def _expected_risks(built: ModelMatrix, terms: pd.DataFrame) -> Array:
    """Each row's risk from the first stage, a logistic regression on these terms.

    In a stratum with no events, it is the limit up to a factor, which the stratum's own term takes up.
    """
    risks = logistic(terms.to_numpy(), built["y"], built["count"])[0]
    of_strata = [name for name in terms if name[0].startswith("stratum ")]
    if not of_strata:
        return risks
    stratum = terms.groupby(of_strata).ngroup().to_numpy()
    empty = np.bincount(stratum, built["y"] * built["count"])[stratum] == 0
    if empty.any():
        X, inside = terms.to_numpy(), (risks > 0) & (risks < 1)
        slopes = np.linalg.lstsq(X[inside], np.log(risks[inside] / (1 - risks[inside])))[0]
        empty &= logistic(terms.drop(columns=of_strata).to_numpy(), built["y"], built["count"])[1]
        risks[empty] = np.exp(X[empty] @ slopes)
    return risks


def _means_between_clusters(
    built: ModelMatrix, design: pd.DataFrame, covariates: pd.DataFrame
) -> pd.DataFrame:
    """Cluster means of the combinations of the covariates that have a high ICC, given the design."""
    count, cluster = built["count"].astype(float), built["cluster"]
    sizes = pd.Series(count).groupby(cluster).sum()
    if covariates.empty:
        return pd.DataFrame(index=sizes.index)
    root = np.sqrt(count)[:, None]
    slopes = np.linalg.lstsq(design.to_numpy() * root, covariates.to_numpy() * root)[0]
    left = covariates.to_numpy() - design.to_numpy() @ slopes
    left /= np.sqrt(count @ left**2 / count.sum())
    means = pd.DataFrame(left * count[:, None]).groupby(cluster).sum().div(sizes, axis=0)
    shares, combinations = linalg.eigh(means.T @ means.mul(sizes, axis=0), (left.T * count) @ left)
    chance = len(sizes) / count.sum()
    return means @ combinations[:, shares - chance > _HIGH_ICC * (1 - chance)] * np.sqrt(count.sum())


def cluster_level(given: StoredFit) -> Recomputation:
    """The log ratio of geometric mean risks, by the two stages of Hayes and Moulton (2017).

    The second is statsmodels' least squares of each cluster's log(observed/expected events) on the arm, the
    strata and the covariates of clusters. If any cluster has no event, all gain 0.5.
    """
    built = given.build("", plain=given.analysis.adjusted)
    cluster, X = built["cluster"], built.X
    strata = [name for name in X if name[0].startswith("stratum ")]
    design = [*X.columns[: built.baselines], *strata]
    covariates = [name for name in X if name not in (*design, *built.effects)]
    ranges = (X.groupby(cluster).max() - X.groupby(cluster).min()).max() / X.std().clip(lower=_TINY)
    term_of = {name: re.sub(r"\[.*?\]", "", name[0]) for name in covariates}
    varying = {term_of[name] for name in covariates if ranges[name] > _CONSTANT}
    of_people = [name for name in covariates if term_of[name] in varying]
    of_clusters = [name for name in covariates if name not in of_people]

    has_first_stage = of_people or given.analysis.baseline == "time"
    expected = _expected_risks(built, X[[*design, *of_people]]) if has_first_stage else 1
    counts = {"observed": built["y"] * built["count"], "expected": expected * built["count"]}
    totals = pd.DataFrame(counts).groupby(cluster).sum().query("expected > 0")
    if (totals["observed"] == 0).any():
        totals["observed"] += 0.5
    named = X.groupby(cluster).first().loc[totals.index, [*built.effects, *strata, *of_clusters]]
    named[of_clusters] -= named[of_clusters].mean()
    named[of_clusters] /= named[of_clusters].std()
    means = _means_between_clusters(built, X[design], X[of_people]).loc[totals.index]
    second = np.column_stack([np.ones(len(named)), named.fillna(0), means])
    kept = independent(second)
    fit = OLS(np.log(totals["observed"] / totals["expected"]).to_numpy(), second[:, kept]).fit()
    values = {
        (*built.effects[column - 1], ""): Value(value, error, fit.df_resid)
        for column, value, error in zip(kept, fit.params, fit.bse)
        if 1 <= column <= len(built.effects)
    }
    return Recomputation(built.counts, values)


def _sums(scores: Array, free: tuple[int, ...], places: list[int]) -> Iterator[float]:
    """The total score under each way to give the free clusters the sequences.

    `scores` is clusters × sequences, and `places` says how many clusters each remaining sequence takes.
    """
    if len(places) == 1:
        yield scores[list(free), -1].sum()
        return
    for chosen in combinations(free, places[0]):
        own, rest = scores[list(chosen), -len(places)].sum(), tuple(set(free).difference(chosen))
        yield from (own + others for others in _sums(scores, rest, places[1:]))


def _every_statistic(residuals: pd.DataFrame, exposed: pd.DataFrame, strata: pd.Series) -> Array:
    """The statistic under every allocation within strata; empty if there are too many to list."""
    every = np.zeros(1)
    for _, own in exposed.groupby(strata):
        places = Counter(map(tuple, own.to_numpy().tolist()))
        left = np.cumsum(list(places.values())).tolist()
        if prod(map(comb, left, places.values())) > _MOST_LISTED:
            return np.empty(0)
        scores = residuals.loc[own.index].to_numpy() @ (np.array(list(places)) - own.mean().to_numpy()).T
        every = np.add.outer(
            every, list(_sums(scores, tuple(range(len(own))), list(places.values())))
        ).ravel()
    return every


def permutation(given: StoredFit) -> Recomputation:
    """The permutation test of no effect, by the statistic Σ(a_it − ā_t)·r_it (Gail et al. 1996).

    Over clusters × periods, r is the mean residual of a logistic model without the exposure, a is the
    exposure, and ā is its mean in the stratum. P comes from the stored draws, or else from listing every
    allocation.
    """
    built = given.build("")
    found = Recomputation(
        built.counts, scope="The statistic; P by listing every allocation, or from the stored draws"
    )
    exposures = given.builder.exposures(built.people)
    for row, drawn in zip(given.record.effects, given.record.details.draws):
        if not row.estimable:
            continue
        rows = exposures[row.term].to_numpy() | (built["arm"] == given.table.roles.reference)
        rows &= ~np.isin(built["cluster"], built["cluster"][~rows])  # those that also had a third arm
        people = built.people[rows].assign(a=exposures[row.term] * 1.0)
        people["r"] = (people["y"] - _fitted_without_the_exposure(built, rows)) * people["count"]
        cells = people.groupby(["cluster", "period"])
        residuals = (cells["r"].sum() / cells["count"].sum()).unstack(fill_value=0)
        exposed = cells["a"].first().unstack().ffill(axis=1).bfill(axis=1)
        strata, copies = (people.groupby("cluster")[name].first() for name in ("stratum", "copies"))
        shares = (
            exposed.mul(copies, axis=0)
            .groupby(strata)
            .transform("sum")
            .div(copies.groupby(strata).transform("sum"), axis=0)
        )
        statistic = ((exposed - shares) * residuals).sum(axis=1) @ copies
        sizes = np.abs(drawn)
        if not len(drawn):
            if copies.sum() > _MOST_PEOPLE_LISTED:
                raise Unchecked("There are too many people to list their allocations.")
            each = np.repeat(np.arange(len(copies)), copies.astype(int))
            sizes = np.abs(
                _every_statistic(
                    *(part.iloc[each].reset_index(drop=True) for part in (residuals, exposed, strata))
                )
            )
        count = (sizes >= abs(statistic) - _RELATIVE_TIE * sizes.max(initial=0) - _ABSOLUTE_TIE).sum()
        if len(drawn):
            p_value = (1 + count) / (1 + len(sizes))
        else:
            p_value = count / len(sizes) if len(sizes) else np.nan
        found.values[row.term, "", row.measure] = Value(statistic, p_value=p_value)
        if not len(sizes):
            found.scope = "The statistic; there are too many allocations to list a second time"
    return found
