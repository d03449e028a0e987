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


def _fitted_without_the_exposure(built: ModelMatrix, rows: Array) -> Array:
    return logistic(
        built.X.drop(columns=built.effects).to_numpy()[rows], built["y"][rows], built["count"][rows]
    )[0]


def _expected_risks(built: ModelMatrix, terms: pd.DataFrame) -> Array:
    """In a stratum with no events, their limit up to a factor, which the stratum's own term takes up."""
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
    """Of the combinations of the covariates whose intracluster correlation, given the design, is over 1/3."""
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
    return means @ combinations[:, shares - chance > (1 - chance) / 3] * np.sqrt(count.sum())


def cluster_level(given: StoredFit) -> Recomputation:
    """Hayes and Moulton's two stages, with the second by statsmodels' least squares."""
    built = given.build("", plain=given.analysis.adjusted)
    cluster, X = built["cluster"], built.X
    strata = [name for name in X if name[0].startswith("stratum ")]
    design = [*X.columns[: built.baselines], *strata]
    covariates = [name for name in X if name not in (*design, *built.effects)]
    ranges = (X.groupby(cluster).max() - X.groupby(cluster).min()).max() / X.std().clip(lower=1e-300)
    term_of = {name: re.sub(r"\[.*?\]", "", name[0]) for name in covariates}
    varying = {term_of[name] for name in covariates if ranges[name] > 1e-9}
    of_people = [name for name in covariates if term_of[name] in varying]
    of_clusters = [name for name in covariates if name not in of_people]

    has_first_stage = of_people or given.analysis.baseline == "time"
    expected = _expected_risks(built, X[[*design, *of_people]]) if has_first_stage else 1
    counts = {"seen": built["y"] * built["count"], "due": expected * built["count"]}
    totals = pd.DataFrame(counts).groupby(cluster).sum().query("due > 0")
    if (totals["seen"] == 0).any():
        totals["seen"] += 0.5
    named = X.groupby(cluster).first().loc[totals.index, [*built.effects, *strata, *of_clusters]]
    named[of_clusters] -= named[of_clusters].mean()
    named[of_clusters] /= named[of_clusters].std()
    means = _means_between_clusters(built, X[design], X[of_people]).loc[totals.index]
    second = np.column_stack([np.ones(len(named)), named.fillna(0), means])
    kept = independent(second)
    fit = OLS(np.log(totals["seen"] / totals["due"]).to_numpy(), second[:, kept]).fit()
    values = {
        (*built.effects[column - 1], ""): Value(value, error, fit.df_resid)
        for column, value, error in zip(kept, fit.params, fit.bse)
        if 1 <= column <= len(built.effects)
    }
    return Recomputation(built.counts, values)


def _sums(scores: Array, free: tuple[int, ...], places: list[int]) -> Iterator[float]:
    """Over every way to give the free clusters the sequences; `scores` go by cluster and sequence."""
    if len(places) == 1:
        yield scores[list(free), -1].sum()
        return
    for chosen in combinations(free, places[0]):
        own, rest = scores[list(chosen), -len(places)].sum(), tuple(set(free).difference(chosen))
        yield from (own + others for others in _sums(scores, rest, places[1:]))


def _every_statistic(residuals: pd.DataFrame, exposed: pd.DataFrame, strata: pd.Series) -> Array:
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
    built = given.build("")
    found = Recomputation(
        built.counts, scope="The statistic; P by listing every allocation, or from the stored draws"
    )
    exposures = given.builder.exposures(built.people)
    for row, drawn in zip(given.record.effects, given.record.details.draws):
        if not row.estimable:
            continue
        rows = exposures[row.term].to_numpy() | (built["arm"] == given.table.roles.reference)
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
            if copies.sum() > 5000:
                raise Unchecked("There are too many people to list their allocations.")
            each = np.repeat(np.arange(len(copies)), copies.astype(int))
            sizes = np.abs(
                _every_statistic(
                    *(part.iloc[each].reset_index(drop=True) for part in (residuals, exposed, strata))
                )
            )
        count = (sizes >= abs(statistic) - 1e-9 * sizes.max(initial=0) - 1e-12).sum()
        p_value = (
            (1 + count) / (1 + len(sizes)) if len(drawn) else count / len(sizes) if len(sizes) else np.nan
        )
        found.values[row.term, "", row.measure] = Value(statistic, p_value=p_value)
        if not len(sizes):
            found.scope = "The statistic; there are too many allocations to list a second time"
    return found
