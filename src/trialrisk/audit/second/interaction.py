"""The Wald test that an effect is the same in every subgroup, from the second program's own estimates."""

import numpy as np
from scipy import stats

from trialrisk.audit.second.interface import Recomputation, StoredFit, Value, key_of


def interaction_test(given: StoredFit, found: Recomputation, term: str) -> Value | None:
    """The statistic and P value for one comparison, or None where the second program has no covariance.

    For q differences d with covariance V, W = d'V⁻¹d is chi-square under normal limits, and W/q is F under t
    limits. With Satterthwaite's rule, F is first scaled by (ν − q + 1)/ν for the Wishart's ν.
    """
    analysis, rule = given.analysis, given.analysis.variance_rule
    rows = [row for row in given.record.effects if row.term == term and np.isfinite(row.std_error)]
    keys = [key_of(row, analysis.estimator.measure) for row in rows]
    if analysis.resamples or not found.values.keys() >= set(keys):
        return None
    values, differences = [found.values[key] for key in keys], np.diff(np.eye(len(keys)), axis=0)
    q, df = len(differences), min(value.df for value in values)
    if found.joint:
        covariance, wishart = found.joint(keys, differences)
    elif analysis.estimator.tabular and analysis.estimator.own_variance:  # the subgroups are independent
        covariance, wishart = differences * [value.error**2 for value in values] @ differences.T, np.nan
    else:
        return None
    gaps = differences @ [value.estimate for value in values]
    if not np.isfinite(covariance).all():
        return None
    statistic = float(gaps @ np.linalg.solve(covariance, gaps)) / q
    if np.isinf(df):
        return Value(statistic * q, p_value=stats.chi2.sf(statistic * q, q))
    if rule.satterthwaite:
        df = wishart - q + 1
        statistic *= df / wishart
    return Value(statistic, p_value=stats.f.sf(statistic, q, df))
