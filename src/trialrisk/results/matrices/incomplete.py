"""The arrays that the imputation model takes, and the shapes of data from which nothing can be imputed."""

from dataclasses import replace

import numpy as np

from trialrisk.estimators.methods.imputation.data import Incomplete, Levels
from trialrisk.estimators.methods.imputation.regression import MANY_LEVELS
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column
from trialrisk.intake.trial.schedule import followed_over
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.design import Design
from trialrisk.plan.terms import Factor, Term
from trialrisk.results.matrices.columns import Expander, check_width, indicators, standardised
from trialrisk.results.matrices.deaths import end_of_follow_up
from trialrisk.results.matrices.sample import Sample

# An auxiliary is refused if over this share of the missing outcomes lack it, and under it of the known.
_MOSTLY_UNKNOWN = 0.5
_ENOUGH_TO_LEARN_FROM = 10  # people who are seen after an outcome that ends follow-up


class _Terms:
    """The imputation model's terms on the rows that the analysis uses: those of the analysis, and more."""

    def __init__(self, sample: Sample, design: Design, missing: Array) -> None:
        self.sample, self.table, self.missing = sample, sample.table, missing
        self.gaps: dict[str, Array] = {}  # of each auxiliary that has any
        self.expander = Expander(self._column, self.table.rows[sample.used], None)
        terms, roles = sample.terms, self.table.roles
        occasions = (roles.period, None if design.follows_visits else roles.time)
        periods = [Factor(name, "C") for name in dict.fromkeys(occasions) if name]
        by = [Factor(terms.by, "C")] if terms.by else []
        self.fixed: list[Term] = [(factor,) for factor in (*periods, *by)]
        self.factors: dict[object, Levels] = {}
        if design.continuous:
            # With the square, a logistic model can follow a risk that is log-linear.
            dose = Factor(roles.exposure, "poly", 2)
            self.fixed += [(dose,), *((dose, factor) for factor in by)]
            self.fixed += [(Factor(roles.exposure, "scale"), *term) for term in terms.modifiers]
        baselines = [(period, factor) for period in periods for factor in by if period != factor]
        for term in (*baselines, *terms.adjust, *terms.propensity, *terms.auxiliary):
            self._add(term)
        named = self.expander.expand(list(dict.fromkeys(self.fixed)))
        self.columns = [values for _, values in named] + list(self.gaps.values())
        if self.table.strata:
            self._add_strata(self.table.strata.take(sample.used))
        if sample.analysis.weighting == "cluster" and self.table.cluster is not None:
            self._add_cluster_sizes(self.table.cluster[sample.used])
        if roles.sampling_weight:
            self._add_weights(self.table[roles.sampling_weight].values[sample.used])

    def _column(self, name: str) -> Column:
        """A column on the rows used. An auxiliary's gaps get its median, and are noted in `gaps`."""
        found = self.table[name].take(self.sample.used)
        if (unknown := found.missing()) is None:
            return found
        if unknown[self.missing].mean() > _MOSTLY_UNKNOWN > unknown[~self.missing].mean() or unknown.all():
            raise NotEstimable("auxiliary-unknown", column=name)
        self.gaps[name] = unknown
        median = np.sort(found.values[~unknown])[(~unknown).sum() // 2]
        return replace(found, values=np.where(unknown, median, found.values))

    def _cells(self, names: list[str]) -> Array:
        """A code for each combination of these columns' levels. A gap is a level."""
        cells = np.zeros(len(self.missing), np.intp)
        for name in names:
            self._column(name)  # which refuses one that is not known where it is needed
            codes = self.table[name].take(self.sample.used).coded()[0] + 1
            cells = np.unique(cells * (codes.max() + 1) + codes, return_inverse=True)[1]
        return cells

    def _add(self, term: Term) -> None:
        """Add a term. One of many levels is kept apart, since each model decides whether it is random."""
        with_levels = [factor for factor in term if self.table.has_levels(factor)]
        names = [factor.column for factor in with_levels]
        cells = self._cells(names)
        if cells.max() + 1 < MANY_LEVELS:
            self.fixed.append(term)
            return
        check_width(cells.max() + 1, f"'{':'.join(map(str, term))}'")
        for factor in with_levels if len(with_levels) > 1 else ():
            self._add((factor,))
        self.factors[frozenset(names)] = Levels(cells, np.ones(len(cells)))
        if numeric := tuple(factor for factor in term if factor not in with_levels):
            self.fixed.append(numeric)
            for name, values in self.expander.expand([numeric]):
                self.factors[frozenset(names), name] = Levels(cells, standardised([values], len(cells))[0][1])

    def _add_strata(self, strata: Column) -> None:
        names, by = list(self.table.roles.strata), self.sample.terms.by
        columns = indicators(strata)  # which refuses too many
        if len(columns) + 1 < MANY_LEVELS:
            self.columns += [values for _, values in columns]
        else:
            self.factors[frozenset(names)] = Levels(self._cells(names), np.ones(len(self.missing)))
        if by and self.sample.analysis.estimator.tabular:  # each group has its own tables
            self.factors[frozenset([*names, by])] = Levels(
                self._cells([*names, by]), np.ones(len(self.missing))
            )

    def _add_cluster_sizes(self, cluster: Array) -> None:
        """Add the weight 1/n as a term, so that small clusters are not imputed as if they were large."""
        by = self.sample.terms.by
        group = self._cells([by] if by else [])
        cell = np.unique(cluster * (group.max() + 1) + group, return_inverse=True)[1]
        self._add_weights(1 / np.bincount(cell)[cell])

    def _add_weights(self, weight: Array) -> None:
        """Add the weights of the analysis as a term within each subgroup (Seaman et al. 2012)."""
        by = self.sample.terms.by
        group = self._cells([by] if by else [])
        if np.ptp(weight) > 0:
            self.columns += [weight * (group == level) for level in range(group.max() + 1)]


def _unlearnt(sample: Sample, data: Incomplete, names: list[str]) -> dict[str, str] | None:
    """An arm that outcomes are drawn from, and levels of these columns at which it has no known outcome."""
    coded = [sample.table[name].take(sample.used).coded() for name in names]
    cell = np.zeros(len(data.y), np.intp)
    for codes, levels in coded:
        cell = cell * len(levels) + codes
    source, needed = data.arm, data.missing
    if sample.analysis.imputation.from_reference:
        source, needed = np.zeros_like(data.arm), data.missing | data.after_gap
    known = np.zeros((data.arm.max() + 1, cell.max() + 1), bool)
    known[data.arm[~data.missing], cell[~data.missing]] = True
    lacking = np.flatnonzero(needed & ~known[source, cell])
    if not len(lacking):
        return None
    row = lacking[np.lexsort((source[lacking], cell[lacking]))[0]]
    where = " and ".join(f"'{name}' is {levels[codes[row]]}" for name, (codes, levels) in zip(names, coded))
    return {"arm": sample.arm_terms[source[row]], "when": f" where {where}" if names else ""}


def _check_learnable(sample: Sample, data: Incomplete, occasion: str | None) -> None:
    """Refuse outcomes that the guard against separation alone would decide."""
    roles, from_reference = sample.table.roles, sample.analysis.imputation.from_reference
    for names in ([], *([name] for name in (roles.time, roles.period, sample.terms.by) if name)):
        if lacking := _unlearnt(sample, data, names):
            raise NotEstimable("no-reference-outcome" if from_reference else "nothing-observed", **lacking)
    if from_reference:
        # People who are never in the reference arm, or always, have a course that can be copied.
        share = np.bincount(data.person, data.arm == 0) / np.bincount(data.person)
        if ((share > 0) & (share < 1)).any():
            raise NotEstimable("reference-changes-arm")
    ending = end_of_follow_up(sample.table, sample.used, data.missing, occasion) if occasion else None
    if ending and ending.seen < _ENOUGH_TO_LEARN_FROM:
        raise NotEstimable.of(ending.message("ending-unlearnt"))


def incomplete(sample: Sample, design: Design) -> tuple[Incomplete, list[Message]]:
    """The imputation model's arrays on the rows that the analysis uses, with warnings about that model.

    `design` is that of the table before counts became people.
    """
    table, used, roles = sample.table, sample.used, sample.table.roles
    assert sample.imputed is not None
    missing = sample.imputed[used]
    terms, zeros = _Terms(sample, design, missing), np.zeros(len(missing), np.intp)
    occasion = followed_over(table, design)
    cluster = None if table.cluster is None else table.cluster[used]
    # Where a cluster is one person, the earlier outcomes stand for it.
    is_one_person = occasion and table.person is None
    alone = cluster is None or np.diff(cluster).all() or is_one_person
    data = Incomplete(
        y=np.where(missing, np.nan, table[roles.outcome].values[used]),
        X=standardised(terms.columns, len(missing))[0],
        factors=list(terms.factors.values()),
        arm=sample.arms[0][used] if sample.arms else zeros,
        cluster=None if alone else cluster,
        period=table[roles.period].values[used] if roles.period and design.has_cells else zeros,
        person=np.unique(table.owner[used], return_inverse=True)[1] if occasion else np.arange(len(missing)),
        visit=table[occasion].values[used] if occasion else zeros,
    )
    _check_learnable(sample, data, occasion)
    warnings = [say("auxiliary-gaps", columns=list(terms.gaps))] if terms.gaps else []
    for name in (roles.time, roles.period):
        if name and sample.terms.by and (lacking := _unlearnt(sample, data, [sample.terms.by, name])):
            warnings.append(say("subgroup-unseen", **lacking))
    if table.person is not None and not occasion and not np.diff(table.person[used]).all():
        warnings.append(say("history-not-used"))
    return data, warnings
