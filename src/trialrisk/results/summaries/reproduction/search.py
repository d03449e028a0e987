"""Make the fits that the budget allows, and compare each with the printed figures."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from math import ceil

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.table import Table
from trialrisk.intake.trial.follow_up import ENDED_IN_EVENT
from trialrisk.messages import say
from trialrisk.plan.analyses import conflicts
from trialrisk.plan.methods import METHOD_FOR_MEASURE, VARIANCES
from trialrisk.plan.model import Analysis
from trialrisk.plan.reported import Reported
from trialrisk.records.fits import Cell, FitRecord
from trialrisk.records.reproduction import CLUSTER, Reproduction, Specification, Tried
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.inference.pooling import analyse
from trialrisk.results.summaries.record import Arms, record
from trialrisk.results.summaries.reproduction.choices import Choices, analysis_of, carried
from trialrisk.results.summaries.reproduction.comparing import Analysed, Comparer
from trialrisk.results.summaries.reproduction.subject import reported_groups, reported_margin, reported_term
from trialrisk.results.summaries.reproduction.tables import Tables

# Work is counted in plain regressions of a small trial, so that no result depends on a clock.
_BUDGET = 750
_MOST_FOR_A_METHOD = 0.4  # as a share of that, so that a slow method leaves room for the others
_CELLS_A_UNIT = 40_000  # a model matrix of this size doubles the work of a fit
_POINTS_A_UNIT = 7  # more points of quadrature raise it in proportion
_VARIANCE_WORK, _PROFILE_WORK = 0.6, 5  # the second is a multiple of the fit's own work
_LEAST_FITS = 8  # beyond those that the report shows, however large the data
_NEAR_THE_PLAN = 0.5  # up to this many changes a fit gets every variance, whatever its estimate


def _analysed(fit: Fit) -> Analysed:
    """Whom a fit used, by group and arm."""
    sample, table = fit.sample, fit.sample.table
    arms, used = Arms(table), np.zeros(len(table), bool)
    used[sample.used] = True
    group = table[sample.terms.by].coded()[0] if sample.terms.by else np.zeros(len(table), int)

    def cells(rows: np.ndarray, events: np.ndarray) -> list[Cell]:
        members = ((level, rows & (group == code)) for code, level in enumerate(sample.groups))
        return [
            Cell(group=level, events=arms.total(own, events), n=arms.total(own, arms.people))
            for level, own in members
        ]

    outcome, totals = table[table.roles.outcome].values, [sample.counts().n, sample.count_people()]
    others = cells(~np.isnan(outcome), outcome) if sample.set_aside else []
    if table.design.followed_up:
        ended = table[ENDED_IN_EVENT].values
        of_all_follow_up = cells(~np.isnan(ended), ended * arms.people)
        others += of_all_follow_up
        totals.append(sum(sum(cell.n) for cell in of_all_follow_up))
    return Analysed(cells(used, outcome), totals, not fit.analysis.pools, others)


def _changed(fit: Fit, **fields: object) -> Fit:
    """The same fit, with these fields of its estimate changed."""
    assert fit.estimate
    other = copy(fit)
    other.estimate = fit.estimate.changed(**fields)
    return other


class Search:
    """A search over methods, settings and slips for those that give a paper's printed figures.

    `analyses` are the plan's, with the primary one first. It leaves out those whose stored results will do.
    """

    def __init__(self, table: Table, analyses: Sequence[Analysis], reported: Reported, seed: int) -> None:
        self.table, self.analyses, self.seed, self.tables = table, analyses, seed, Tables(table)
        primary, term = analyses[0], reported_term(table, reported)
        groups, own = reported_groups(table, reported, analyses), Specification.of(primary)
        if groups:
            own = own._replace(by=groups[0][0], group=groups[0][1], alone=not primary.estimator.takes("by"))
        levels = (table.arms() or ((), []))[1]
        terms = [f"{table.roles.exposure}[{level}]" for level in levels]
        self.found = Reproduction(
            reported=reported,
            measure=reported.measure or ("risk_ratio" if primary.estimator.is_test else primary.main_measure),
            term=term,
            arm=terms.index(term) if terms else 1,
            groups=groups,
            margin=reported_margin(reported, analyses),
            primary=own,
            tried=[],
            left_out=0,
        )
        self.comparer = Comparer(self.found, table.roles)
        self.spent = Counter[str]()  # by method

    def _fit(self, one: Specification) -> Fit | None:
        """The fit of a specification, or None if it does not apply to this table."""
        table = self.tables.of(one)
        analysis = analysis_of(one, table, self.found)
        time = self.table.roles.time
        if (
            ("baseline", "time") in one.options
            and CLUSTER in one.ignored
            and not (one.alone and one.by == time)
        ):
            analysis = analysis.model_copy(update={"adjust": (*one.adjust, f"C({time})")})
        if not conflicts(table.design, analysis):
            with suppress(InputError):  # past a limit on visits, or their order is unknown
                return analyse(table, analysis, self.seed)
        return None

    def _further_rules(self, fit: Fit) -> list[str]:
        """The variance rules after the fit's own that apply, and that would give something new."""
        if fit.estimate is None or fit.analysis.estimator.own_variance:
            return []
        rules = []
        for rule in fit.analysis.estimator.variances[1:]:
            varied = fit.analysis.model_copy(update={"variance": rule})
            same_as_robust = varied.variance_rule.methods_own and not fit.estimate.published
            if not (varied.resamples or same_as_robust or conflicts(fit.sample.table.design, varied)):
                rules.append(rule)
        return rules

    def _under_rule(self, one: Specification, fit: Fit, analysed: Analysed) -> list[Tried]:
        """A fit's results under the specification's variance, and also with a scale of 1 if it has one."""
        assert fit.estimate
        rule, estimate = VARIANCES[one.variance], fit.estimate
        if rule.profiles:
            return self._profiled(one, fit, analysed)
        readings = {one: fit}
        if rule.model_based and not (estimate.scale or estimate.least_squares or estimate.variance_by_rule):
            readings[one._replace(unit_scale=True)] = _changed(fit, scale=1.0)
        return [
            tried
            for named, read in readings.items()
            for tried in self.comparer.compare(named, read.infer(one.variance).rows, analysed)
        ]

    def _profiled(self, one: Specification, fit: Fit, analysed: Analysed) -> list[Tried]:
        """A fit's results by profile likelihood. That is slow, so its other coefficients get no limits."""
        assert fit.estimate
        targets, roles = enumerate(fit.estimate.targets), ("covariate", "baseline", "stratum")
        skipped = {place: say("not-finite") for place, target in targets if target.role in roles}
        rows = _changed(fit, reasons=skipped | fit.estimate.reasons).infer(one.variance).rows
        return list(self.comparer.compare(one, rows, analysed))

    def _try(self, one: Specification) -> list[Tried]:
        """One fit under its first variance, and under the others if it is near the plan or could match."""
        if (fit := self._fit(one)) is None:
            return []
        size = 1 + (fit.model.X.size if fit.model else len(self.table)) / _CELLS_A_UNIT
        points = fit.estimate.details.quadrature if fit.estimate else None
        work = size * one.estimator.effort * max(1, (points or 0) / _POINTS_A_UNIT)
        self.spent[one.method] += ceil(work + size * _VARIANCE_WORK)
        analysed = _analysed(fit)
        tried = list(self.comparer.compare(one, fit.infer().rows, analysed))
        may_match = any(map(self.comparer.may_match, tried))
        if may_match or (tried and one.changes(self.found.primary) <= _NEAR_THE_PLAN):
            for rule in self._further_rules(fit):
                profiles = VARIANCES[rule].profiles
                if may_match or not profiles or self.spent.total() + work * _PROFILE_WORK < _BUDGET / 2:
                    self.spent[one.method] += ceil(
                        work * _PROFILE_WORK if profiles else size * _VARIANCE_WORK
                    )
                    tried += self._under_rule(one._replace(variance=rule), fit, analysed)
        return tried

    def _planned(self) -> list[Tried]:
        """The plan's analyses that the report holds only at another level, or for other groups."""
        found, tried = self.found, list[Tried]()
        for place, analysis in enumerate(self.analyses):
            by = self.table.parser().column(analysis.by) if analysis.by else ""
            wanted = [found.primary] if place == 0 else []
            levels = self.table[by].coded()[1] if by else [""]
            groups = [(by, level) for level in levels if not found.groups or (by, level) in found.groups]
            own = [Specification.of(analysis)._replace(by=by, group=level) for by, level in groups]
            if analysis.confidence == found.reported.confidence:
                wanted = [one for one in wanted if one not in own]
            else:
                wanted += own
            for column in dict.fromkeys(one.by for one in wanted):
                alike = list(dict.fromkeys(one for one in wanted if one.by == column))
                if fit := self._fit(alike[0]):
                    rows, analysed = fit.infer().rows, _analysed(fit)
                    tried += [
                        result for one in alike for result in self.comparer.compare(one, rows, analysed)
                    ]
        return tried

    def _in_printed_measure(self) -> FitRecord | None:
        """The primary analysis by the usual method for the printed measure, if no analysis gives that."""
        primary, measure = self.analyses[0], self.found.reported.measure
        method = primary.estimator
        if not measure or measure in primary.measures or method.among_compliers or method.follows_up:
            return None
        if any(other.stands_in_for(primary, measure) for other in self.analyses):
            return None
        name = primary.method if measure in method.measures else METHOD_FOR_MEASURE[measure]
        one = carried(Specification.of(primary), name)
        keys = one.plan_keys() | {"measure": measure, "by": primary.by, "confidence": primary.confidence}
        if primary.variance in one.estimator.variances and not primary.resamples:
            keys["variance"] = primary.variance
        if primary.pools:
            keys |= primary.model_dump(
                include={"impute", "auxiliary", "imputations", "shift", "reference_shift"}
            )
        analysis = Analysis(**keys)
        if conflicts(self.table.design, analysis):
            return None
        fit = record(analyse(self.table, analysis, self.seed)).for_report()
        fit.rows = [row for row in fit.effects if row.estimable]
        return fit if fit.rows else None

    def run(self) -> Reproduction:
        """Fit the specifications that the budget allows, and compare each with the printed figures."""
        choices = Choices(self.tables, self.found)
        tried, further, left_out = self._planned(), 0, 0
        for one in choices.in_order():
            if not choices.is_in_report(one):
                further += 1
                is_spent = (
                    self.spent.total() > _BUDGET or self.spent[one.method] > _MOST_FOR_A_METHOD * _BUDGET
                )
                if is_spent and further > _LEAST_FITS:
                    left_out += 1
                    continue
            tried += self._try(one)
        update = {"tried": tried, "left_out": left_out, "in_printed_measure": self._in_printed_measure()}
        return self.found.model_copy(update=update)
