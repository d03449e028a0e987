"""Rubin's rules, from the stored result of each imputation."""

import numpy as np

from trialrisk.audit.second.interface import Recomputation, StoredFit, Value, key_of


def pooled(given: StoredFit) -> Recomputation:
    """Each row's mean over m imputations, with the variance W + (1 + 1/m)B of Rubin's rules.

    W is the mean of the m stored variances and B the variance of the m estimates. The degrees of freedom are
    those of Barnard and Rubin (1999).
    """
    imputed = given.record.details.imputed
    assert imputed is not None
    found = Recomputation({}, scope="The pooling, from the stored result of each imputation")
    by_row = (np.array(part).T for part in (imputed.values, imputed.variances, imputed.df))
    for row, values, variances, df in zip(given.record.rows, *by_row):
        if row.role == "summary":
            continue
        count, within, complete = len(values), variances.mean(), df.mean()
        increase = (1 + 1 / count) * values.var(ddof=1) / within
        large_sample = (count - 1) * (1 + 1 / increase) ** 2
        observed = (
            (complete + 1) / (complete + 3) * complete / (1 + increase) if np.isfinite(complete) else np.inf
        )
        found.values[key_of(row, given.analysis.estimator.measure)] = Value(
            values.mean(), np.sqrt(within * (1 + increase)), 1 / (1 / large_sample + 1 / np.float64(observed))
        )
    return found
