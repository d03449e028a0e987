"""Data on which the keys of an analysis, each right alone, would together estimate something else."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.intake.trial.follow_up import censored_early
from trialrisk.intake.trial.missing_covariates import Marked
from trialrisk.intake.trial.schedule import rules_by_arm
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.model import Analysis
from trialrisk.results.matrices.selection import Terms

_BY_DESIGN = 0.001  # below this P, the strata's allocation ratios do not differ by chance
_HARDLY_SEEN = 0.2  # an arm's share of known outcomes, over that of the arm with the most
_FEW_CENSORED = 0.02  # up to this share censored early, a risk is off by at most about as much of itself


def _known_by_arm(table: Table, imputed: Array) -> Iterator[tuple[str, str, Array, Array]]:
    """For each visit and period: its column, its name, and each arm's outcomes that are due and known."""
    arms, roles, people = table.arms(), table.roles, table.people()
    if arms is None or not imputed.any():
        return
    people = np.ones(len(table)) if people is None else people
    for name in [name for name in (roles.time, roles.period) if name and name != roles.exposure] or [""]:
        occasion, names = table[name].coded() if name else (np.zeros(len(table), np.intp), [""])
        placed = (occasion >= 0) & (arms[0] >= 0)
        cell, shape = (occasion * len(arms[1]) + arms[0])[placed], (len(names), len(arms[1]))
        due = np.bincount(cell, people[placed], np.prod(shape)).reshape(shape)
        known = np.bincount(cell, (people * ~imputed)[placed], np.prod(shape)).reshape(shape)
        for place, when in enumerate(names):
            yield name, when, due[place], known[place]


def check_each_arm_is_seen(table: Table, imputed: Array, arm_terms: tuple[str, ...]) -> None:
    """Refuse to fill in all of an arm's outcomes, at a visit or period in which another arm has some."""
    for column, when, due, known in _known_by_arm(table, imputed):
        unseen = np.flatnonzero((due > 0) & (known == 0))
        if len(unseen) and known.any():
            if not column:
                raise NotEstimable("arm-unseen", arm=arm_terms[unseen[0]])
            raise NotEstimable("arm-unseen-at", arm=arm_terms[unseen[0]], column=column, when=when)


def mostly_filled(table: Table, imputed: Array, arm_terms: tuple[str, ...]) -> list[Message]:
    """A warning where one arm was hardly seen at a visit or period at which another was."""
    for column, when, due, known in _known_by_arm(table, imputed):
        share = known / np.maximum(due, 1)
        hardly = np.flatnonzero((known > 0) & (share <= _HARDLY_SEEN * share.max()))
        if len(hardly):
            arm, at = hardly[0], f" at '{when}'" if column else ""
            counts = {"due": int(due[arm]), "known": int(known[arm])}
            return [say("arm-mostly-filled", arm=arm_terms[arm], when=at, **counts)]
    return []


def shared_strata(table: Table, terms: Terms, analysis: Analysis) -> list[Message]:
    """Warnings where the subgroups of `by` share a factor's effects, and allocation differs by that factor.

    The factor may be the strata, or a covariate such as the site.
    """
    by, found = terms.by, []
    if not (by and table.arms()) or analysis.estimator.tabular:
        return []
    factors = {table.roles.strata: table.strata.values} if table.strata else {}
    for term in terms.adjust:
        if len(term) == 1 and table.has_levels(term[0]):
            factors.setdefault((term[0].column,), table[term[0].column].coded()[0])
    for names, codes in factors.items():
        is_crossed = any({by, *names} <= {factor.column for factor in term} for term in terms.adjust)
        if by not in names and not is_crossed and _allocation_differs(table, codes):
            between = "strata" if names == table.roles.strata else f"levels of '{names[0]}'"
            crossed = "*".join(f"C({name})" for name in (*names, by))
            found.append(say("strata-shared", by=by, term=crossed, between=between))
    return found


def censored_as_missing(table: Table, analysis: Analysis) -> list[Message]:
    """A warning where a method that takes no times meets more than a few who were censored early."""
    if not table.design.followed_up or analysis.estimator.follows_up:
        return []
    people = table.people()
    people = np.ones(len(table)) if people is None else people
    censored = people @ censored_early(table)
    return [say("censored-missing", people=int(censored))] if censored > _FEW_CENSORED * people.sum() else []


def cancelled_weights(table: Table, analysis: Analysis) -> list[Message]:
    """A warning where counting each cluster equally undoes weights that differ only between clusters."""
    name, cluster = table.roles.sampling_weight, table.cluster
    if not name or analysis.weighting != "cluster" or cluster is None or table.design.people_are_clusters:
        return []
    known = table[name].values > 0
    weights, cluster = table[name].values[known], cluster[known]
    changes = np.diff(weights) != 0
    return [say("weights-cancel", column=name)] if changes.any() and np.diff(cluster)[changes].all() else []


def arms_with_no_rule(table: Table, analysis: Analysis) -> list[Message]:
    """A warning where `impute` goes by arm, and does not name them all."""
    if isinstance(analysis.impute, str):
        return []
    levels = table[table.roles.exposure].levels or []
    arms = [level for level, rule in zip(levels, rules_by_arm(table, analysis.impute)) if rule is None]
    return [say("arms-not-imputed", arms=arms)] if arms else []


def about_marked_covariates(marked: Marked, used: Array | slice, analysis: Analysis) -> list[Message]:
    """What `missing_covariates` did, and a warning of each covariate whose gaps depend on the arm."""
    if analysis.missing_covariates == "drop" or not analysis.adjust:
        return []
    if not marked.gaps:
        return [say("no-covariate-missing")]
    table, people = marked.table, marked.table.people()
    lacking = np.any(list(marked.gaps.values()), axis=0) * (1 if people is None else people)
    found = [say("covariates-marked", rows=int(lacking[used].sum()), columns=list(marked.gaps))]
    for name, missing in marked.gaps.items():
        if table.arms() and _allocation_differs(table, missing * 1):
            found.append(say("missing-by-arm", column=name))
    return found


def _courses(cluster: Array, level: Array, period: Array, arm: Array) -> tuple[Array, Array]:
    """For each cluster and level: the level, and a code for its mean arm over the periods.

    Every cluster of a stepped wedge has both arms, so it is the time in each that was allocated.
    """
    cluster, level, _, arm = np.unique([cluster, level, period, arm], axis=1)
    _, first, unit = np.unique(cluster * (level.max() + 1) + level, return_index=True, return_inverse=True)
    return level[first], np.unique(np.bincount(unit, arm) / np.bincount(unit), return_inverse=True)[1]


def _allocation_differs(table: Table, levels: Array) -> bool:
    """Whether the allocation ratio differs between levels, by Pearson's test on the units allocated."""
    arms = table.arms()
    assert arms is not None
    known = (arms[0] >= 0) & (levels >= 0)
    level, arm, people = levels[known], arms[0][known], table.people()
    if not known.any():
        return False
    if table.cluster is not None and table.roles.period:
        level, arm = _courses(table.cluster[known], level, table[table.roles.period].values[known], arm)
        people = None
    elif table.cluster is not None:
        _, level, arm = np.unique([table.cluster[known], level, arm], axis=1)
        people = None
    counts = np.zeros((level.max() + 1, arm.max() + 1))
    np.add.at(counts, (level, arm), 1 if people is None else people[known])
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    df = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return df > 0 and special.chdtrc(df, ((counts - expected) ** 2 / expected).sum()) < _BY_DESIGN
