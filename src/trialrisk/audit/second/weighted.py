"""Weighted GEE, from its formula and with numerical derivatives."""

import numpy as np
import pandas as pd
from scipy import special

from trialrisk.audit.second.correlations import DenseIndependence
from trialrisk.audit.second.interface import MOST_PLAIN_ROWS, Recomputation, StoredFit, Value
from trialrisk.audit.second.matrix import Unchecked, as_frame, covariates, independent, is_complete
from trialrisk.audit.second.regression import logistic
from trialrisk.audit.second.variance import derivative, enlarged, orthonormal, poisson_df
from trialrisk.intake.raw import Array
from trialrisk.plan.terms import PREVIOUS_OUTCOME, Factor, Term

_MOST_ITERATIONS = 200
_CONVERGED = 1e-11  # scoring stops when no coefficient moves this far


def _schedule(given: StoredFit, columns: list[str], visits: int) -> pd.DataFrame:
    """A row for every visit of everyone who has an arm. `seen` ends at the first gap."""
    frame = (
        as_frame(given.table, columns, given.builder.by).assign(person=given.table.owner).query("person >= 0")
    )
    frame["seen"] = is_complete(frame)
    everyone = frame["person"][frame["arm"].notna()].unique()
    index = pd.MultiIndex.from_product([everyone, range(visits)], names=["person", "visit"])
    full = frame.query("visit >= 0").set_index(["person", "visit"]).reindex(index).reset_index()
    full["seen"] = full["seen"].eq(True).groupby(full["person"]).cummin()
    seen = full[full["seen"]]
    for name in frame.columns.drop(["person", "visit", "y", "seen"]):
        by_visit = (
            seen.groupby("visit")[name].nunique().max() == 1 < seen.groupby("person")[name].nunique().max()
        )
        key, source = ("visit", seen) if by_visit else ("person", frame)
        usual = pd.Series(source.groupby(key)[name].first().reindex(full[key]).array)
        full[name] = usual if by_visit else full[name].fillna(usual)
    full["period"] = (full["period"] if given.table.roles.period else full["visit"]).astype(int)
    full["y"] = full["y"].where(full["seen"], 0)
    full[f"v{len(columns)}"] = full["y"].shift(fill_value=0)
    return full.assign(weight=1.0, copies=1.0)


def _chance_model(
    given: StoredFit, full: pd.DataFrame, at_risk: Array, terms: list[Term], columns: list[str]
) -> tuple[Array, Array]:
    """The columns and coefficients of a logistic model for being seen, fitted on the rows at risk.

    The columns are zero in a row where being seen is certain.
    """
    seen = full["seen"].to_numpy(float)
    misses = pd.Series(np.where(at_risk, 1 - seen, np.nan)).groupby(full["visit"]).transform("mean")
    rows = at_risk & misses.between(0, 1, inclusive="neither").to_numpy()
    if not rows.any():
        return np.empty((len(rows), 0)), np.empty(0)
    X = np.column_stack(
        [np.ones(rows.sum()), covariates(given.table, full[rows], terms, [*columns, PREVIOUS_OUTCOME])]
    )
    fitted, used, kept = logistic(X, seen[rows], np.ones(len(X)))
    rows[rows] = used
    P = np.zeros((len(rows), len(kept)))
    P[rows] = orthonormal(X[used][:, kept])[0]
    return P, np.linalg.lstsq(P[rows], special.logit(fitted[used]))[0]


def _attendance(given: StoredFit) -> tuple[pd.DataFrame, Array, Array]:
    """The schedule, and the columns and coefficients of the models for staying and for coming at all."""
    roles, builder, time = given.table.roles, given.builder, given.table.roles.time or ""
    usual = [PREVIOUS_OUTCOME] if time == roles.exposure else [roles.exposure, PREVIOUS_OUTCOME]
    terms = builder.parsed(usual if given.analysis.dropout is None else given.analysis.dropout, False)
    if given.analysis.dropout is None:
        terms.append((Factor(time, "C"),))
    builder.columns = columns = list(dict.fromkeys([*builder.columns, roles.exposure, time]))
    full = _schedule(given, columns, len(given.table[time].levels or ()))
    if not given.record.details.absent:
        full = full[full.groupby("person")["seen"].transform("first")].reset_index(drop=True)
    first = (full["visit"] == 0).to_numpy()
    lasting = (tuple(factor for factor in term if factor.column != time) for term in terms)
    at_baseline = [
        term for term in dict.fromkeys(lasting) if term and PREVIOUS_OUTCOME not in (f.column for f in term)
    ]
    stay = _chance_model(
        given, full, full["seen"].shift(fill_value=False).to_numpy() & ~first, terms, columns
    )
    come = _chance_model(given, full, first, at_baseline, columns)
    return full, np.column_stack([stay[0], come[0]]), np.append(stay[1], come[1])


def weighted_gee(given: StoredFit) -> Recomputation:
    """Log risk ratios by GEE with inverse-probability weights for dropout (Lin et al. 2023).

    It solves Σ D_i'V_i⁻¹W_i(y_i − μ_i) = 0 over the full schedule, with a row for each visit of each
    participant. The weights are seen/Πλ, where λ is the fitted chance of being seen at a visit. The variance
    allows for estimating λ.
    """
    if len(given.table) > MOST_PLAIN_ROWS:
        raise Unchecked(f"The plain formula is used on up to {MOST_PLAIN_ROWS:,} rows.")
    if given.said & {"arrival-terms", "arrival-people", "level-uninformative", "strata-unused"}:
        raise Unchecked("A term, a level or a participant was left out, which the plain formula does not do.")
    full, P, gamma = _attendance(given)
    modelled, came = P.any(axis=1), full.groupby("person")["seen"].transform("first").to_numpy()
    people = full[came].reset_index(drop=True)
    visits, rule = full["visit"].max() + 1, given.analysis.variance_rule
    seen, y, working = people["seen"].to_numpy(), people["y"].to_numpy(), given.working(people)
    named = given.builder.matrix(people)[0]
    named = named.iloc[:, independent(named[seen].to_numpy())]
    X, back = orthonormal(named.to_numpy())

    def weights(gamma: Array) -> Array:
        chance = np.where(modelled, special.expit(P @ gamma), 1)
        return seen / chance.reshape(-1, visits).cumprod(axis=1).ravel()[came]

    def scores(beta: Array, w: Array, residual: Array) -> Array:
        root = np.exp(X @ beta / 2)[:, None]
        return X * root * working.solve((w * residual)[:, None] / root)

    beta, w = X.mean(axis=0) * np.log(y[seen].mean()), weights(gamma)
    for _ in range(_MOST_ITERATIONS):
        risk = np.exp(X @ beta)
        Z = X * np.sqrt(risk)[:, None]
        B = Z.T @ working.solve(Z * w[:, None])
        step = np.linalg.solve(B, scores(beta, w, y - risk).sum(axis=0))
        beta = beta + step / max(1, np.abs(X @ step).max())
        if np.abs(step).max() < _CONVERGED:
            break
    else:
        raise Unchecked("The plain formula did not converge.")

    observed = DenseIndependence(people[seen].assign(weight=w[seen]))
    residual = y - risk
    residual[seen] = enlarged(observed, X[seen], risk[seen], residual[seen], rule.power)
    rows = np.zeros((len(full), len(beta)))
    rows[came] = scores(beta, w, residual)
    if len(gamma):
        chance = special.expit(P @ gamma)
        slope = derivative(lambda gamma: scores(beta, weights(gamma), y - risk).sum(axis=0), gamma)
        rows += (
            (P.T * (full["seen"].to_numpy() - chance)).T
            @ np.linalg.inv((P.T * chance * (1 - chance)) @ P)
            @ slope.T
        )
    influence = pd.DataFrame(rows).groupby(full["cluster"]).sum().to_numpy() @ np.linalg.inv(B).T @ back.T
    numbers = (
        back @ beta,
        np.linalg.norm(influence, axis=0),
        poisson_df(observed, X[seen], risk[seen], back.T, rule),
    )
    exposures = given.builder.exposures(people)
    return Recomputation(
        {"n": seen.sum(), "events": y.sum(), "clusters": people["cluster"].nunique()},
        {
            (name[0], name[1], ""): Value(*rest)
            for name, *rest in zip(named, *numbers)
            if name[0] in exposures
        },
        given.builder.limits_on_df(people[seen]),
        given.working(people[seen]).estimate(((y - risk) / np.sqrt(risk))[seen]),
    )
