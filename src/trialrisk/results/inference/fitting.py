"""One analysis of one table. The workflow, the simulations and `trialrisk.fit` all come through here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trialrisk.estimators import dispatch
from trialrisk.estimators.engine.model import Estimate, Model
from trialrisk.estimators.variance.rules import Variance
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.messages import Message, NotEstimable, distinct, say
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow
from trialrisk.results.inference import cautions
from trialrisk.results.inference.rows import (
    direction_unstated,
    empty_row,
    estimate_rows,
    margin_rows,
    test_rows,
    with_warnings,
)
from trialrisk.results.matrices.sample import Sample


@dataclass
class Inference:
    """The rows of results under one variance rule, with the variance if the analysis is estimable."""

    rows: list[ResultRow]
    variance: Variance | None = None

    def covariance(self) -> Array:
        """The covariance of the coefficients of the rows that are not tests; NaN where not estimable."""
        absent = np.array([not row.estimable for row in self.rows if row.role != "test"], bool)
        if self.variance is None:
            return np.full((len(absent), len(absent)), np.nan)
        return np.where(absent | absent[:, None], np.nan, self.variance.covariance)


class Fit:
    """The point estimates, from which `infer` gives the rows under any variance rule."""

    def __init__(
        self,
        table: Table,
        analysis: Analysis,
        seed: int = 1,
        weight_function: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        self.analysis, self.seed = analysis, seed
        self.sample = Sample(table, analysis)
        self.model: Model | None = None
        self.estimate: Estimate | None = None
        self.reason = say("no-rows")
        try:
            self.model = self.sample.model()
            self.model.weight_function, self.model.seed = weight_function, seed
            self.estimate = dispatch.estimate(self.model, analysis)
        except NotEstimable as error:
            self.reason = error.reason

    def inferred(self, analysis: Analysis) -> tuple[Estimate, Variance, list[Message]]:
        """The estimate, its variance under this analysis's rule, and the warnings about both.

        Raises `NotEstimable` if there is no estimate.
        """
        if self.model is None or self.estimate is None:
            raise NotEstimable.of(self.reason)
        # With its own copy of the reasons, since a variance rule may add to them.
        estimate = self.estimate.changed(reasons=dict(self.estimate.reasons))
        variance = dispatch.variance_of(self.model, estimate, analysis, self.seed)
        if analysis.variance_rule.profiles:
            estimate.score = estimate.profile
        doubts = cautions.about(self.sample, self.model, estimate, variance, analysis)
        return estimate, variance, [*estimate.warnings, *variance.warnings, *doubts]

    def remarks(self, place: int) -> list[Message]:
        """Notes on the outcomes that were filled in, for the row of results at this place."""
        return self.sample.remarks()

    def infer(self, rule: str | None = None) -> Inference:
        """The rows of estimates and tests, under the given variance rule or else the analysis's own.

        An analysis that is not estimable gives an empty row for each effect, with the reason.
        """
        analysis, sample = self.analysis, self.sample
        if rule:
            analysis = analysis.model_copy(update={"variance": rule})
        try:
            estimate, variance, warnings = self.inferred(analysis)
            warnings = distinct(warnings + sample.warnings())
            rows = estimate_rows(estimate, variance, analysis, sample.groups, warnings)
            against_margin = margin_rows(estimate, rows, analysis)
        except NotEstimable as error:
            effects = (effect._replace(measure=analysis.main_measure) for effect in sample.effects)
            return Inference([empty_row(effect, analysis, sample.groups, error.reason) for effect in effects])
        exposure, measure = sample.table.roles.exposure, analysis.main_measure
        of_tests = tuple(warning for warning in warnings if warning.kind not in cautions.ABOUT_WALD_ERRORS)
        tests = [with_warnings(test, of_tests) for test in estimate.tests]
        tests += test_rows(estimate, variance, rows, exposure, sample.terms.by, measure)
        unstated = tuple(direction_unstated(analysis, sample.table.design))
        tests += [with_warnings(test, unstated) for test in against_margin]
        rows += tests
        if sample.terms.by:
            rows = [cautions.where_they_apply(row) for row in rows]
        for place, row in enumerate(rows if sample.imputed is not None else ()):
            if (row.role == "effect" or analysis.estimator.is_test) and row.estimable:
                rows[place] = row._replace(messages=(*row.messages, *self.remarks(place)))
        return Inference(rows, variance)
