"""Data on which the keys of an analysis, each right alone, would together estimate something else."""

import numpy as np
from scipy import special

from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.model import Analysis
from trialrisk.results.matrices.selection import Terms

_BY_DESIGN = 0.001  # below this P, the strata's allocation ratios do not differ by chance


def check_each_arm_is_seen(table: Table, imputed: Array, arm_terms: tuple[str, ...]) -> None:
    """Refuse to fill in all of an arm's outcomes, at a visit or period in which another arm has some."""
    arms, roles = table.arms(), table.roles
    if arms is None or not imputed.any():
        return
    for name in [name for name in (roles.time, roles.period) if name and name != roles.exposure] or [""]:
        occasion, names = table[name].coded() if name else (np.zeros(len(table), np.intp), [""])
        placed = (occasion >= 0) & (arms[0] >= 0)
        cell, shape = (occasion * len(arm_terms) + arms[0])[placed], (len(names), len(arm_terms))
        due, known = (
            np.bincount(cell, rows[placed], np.prod(shape)).reshape(shape) > 0 for rows in (placed, ~imputed)
        )
        for when, arm in np.argwhere(due & ~known & known.any(axis=1, keepdims=True)).tolist():
            if not name:
                raise NotEstimable("arm-unseen", arm=arm_terms[arm])
            raise NotEstimable("arm-unseen-at", arm=arm_terms[arm], column=name, when=names[when])


def shared_strata(table: Table, terms: Terms, analysis: Analysis) -> list[Message]:
    """With `by`, the subgroups share the strata's effects, which unequal allocation turns into a bias."""
    arms, strata, by = table.arms(), table.strata, terms.by
    if not (by and arms and strata) or analysis.row.tabular or by in table.roles.strata:
        return []
    if any({by, *table.roles.strata} <= {factor.column for factor in term} for term in terms.adjust):
        return []
    known = (arms[0] >= 0) & (strata.values >= 0)
    stratum, arm, units = strata.values[known], arms[0][known], table.people()
    if table.cluster is not None:  # it is the clusters that were allocated
        _, stratum, arm = np.unique([table.cluster[known], stratum, arm], axis=1)
        units = None
    counts = np.zeros((stratum.max() + 1, arm.max() + 1))
    np.add.at(counts, (stratum, arm), 1 if units is None else units[known])
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    df = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    if not df or special.chdtrc(df, ((counts - expected) ** 2 / expected).sum()) > _BY_DESIGN:
        return []
    term = "*".join(f"C({name})" for name in (*table.roles.strata, by))
    return [say("strata-shared", by=by, term=term)]
