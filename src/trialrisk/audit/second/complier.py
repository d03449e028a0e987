"""The complier effect, by two regressions: the treatment taken on the arm, and the outcome on that fit."""

import numpy as np

from trialrisk.audit.second.correlations import DenseIndependence
from trialrisk.audit.second.interface import Recomputation, StoredFit, Value
from trialrisk.audit.second.matrix import Unchecked
from trialrisk.audit.second.variance import errors_of, finite_sample, orthonormal, sandwich


def complier(given: StoredFit) -> Recomputation:
    """Two-stage least squares (Angrist, Imbens and Rubin 1996), and the uptake in each arm.

    The second stage regresses y on the fitted treatments, and its sandwich takes the residuals from the
    treatments that were really taken.
    """
    if "no-uptake" in given.said:
        raise Unchecked("The second program has no rule for a treatment that assignment does not change.")
    built, roles, rule = given.build("", plain=False), given.table.roles, given.analysis.variance_rule
    people, weight = built.people, built["weight"]
    arms = people["arm"].cat.categories
    taken = arms[given.builder.column(people, roles.received).cat.codes]
    term_taken = np.array([f"{roles.exposure}[{level}]" for level in taken])
    real = built.X.copy()
    for term, group in built.effects:
        real[term, group] = ((term_taken == term) & (people["group"] == group)) * 1.0
    root, instruments = np.sqrt(weight)[:, None], orthonormal(built.X.to_numpy())[0]
    fitted = instruments @ np.linalg.lstsq(instruments * root, real.to_numpy() * root)[0]
    Q, back = orthonormal(fitted)
    beta = back @ np.linalg.lstsq(Q * root, built["y"] * root[:, 0])[0]
    residual, plain = built["y"] - real.to_numpy() @ beta, DenseIndependence(people)
    influence, df = sandwich(Q, plain.solve(np.column_stack([Q, residual])), plain, back.T, rule)
    errors = errors_of(influence, plain)
    if rule.model_based:
        covariance = back @ np.linalg.solve((Q.T * weight) @ Q, back.T)
        errors = np.sqrt(covariance.diagonal() * np.average(residual**2, weights=weight))
    found = Recomputation.of(built, beta, *finite_sample(errors, df, plain, rule, len(beta)))
    for (arm, group), rows in people.reset_index().groupby(["arm", "group"], observed=True).indices.items():
        took = taken[rows] != arm if arm == roles.reference else taken[rows] == arm
        found.values[f"{roles.exposure}[{arm}]", group, "uptake"] = Value(
            np.average(took, weights=weight[rows])
        )
    return found
