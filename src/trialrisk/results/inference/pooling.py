"""Multiple imputation round any method: draw, analyse each completed table, and pool by Rubin's rules."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from trialrisk.estimators import dispatch
from trialrisk.estimators.engine.model import Estimate
from trialrisk.estimators.methods.imputation.imputer import Imputer
from trialrisk.estimators.variance import rules
from trialrisk.estimators.variance.rules import Variance
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import Details, Imputed
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.matrices.incomplete import incomplete
from trialrisk.results.matrices.sample import Sample

WeightFunction = Callable[[Array, Array], Array] | None
# Missing outcomes that no known one resembles are worth a warning from this number, and this share of them.
_MANY_UNLIKE, _SHARE_UNLIKE = 10, 0.05


def rubins_rules(values: Array, covariances: Array, df: Array) -> tuple[Array, Array, Array]:
    """The pooled covariance, degrees of freedom and fraction of missing information, by Rubin's rules.

    `values` and `df` are m imputations × p coefficients, and `covariances` is m × p × p. The covariance is T
    = W + (1 + 1/m)B, with W the mean of the m matrices and B the covariance of the m estimates. With γ = (1 +
    1/m)B/T and ν the mean of `df`, the degrees of freedom are 1/(γ²/(m − 1) + 1/ν_obs), where ν_obs = ν(1 −
    γ)(ν + 1)/(ν + 3) (Barnard and Rubin 1999).
    """
    count, complete_df = len(values), df.mean(axis=0)
    between = (1 + 1 / count) * np.atleast_2d(np.cov(values, rowvar=False))
    total = covariances.mean(axis=0) + between
    share = between.diagonal() / total.diagonal()
    observed_df = np.where(
        np.isinf(complete_df), np.inf, (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    )
    pooled_df = 1 / (share**2 / (count - 1) + 1 / observed_df)
    return total, pooled_df, share + (1 - share) * 2 / (pooled_df + 3)


class Pooled(Fit):
    """An analysis pooled over imputations. It has no one model, and keeps its latest inference's estimate."""

    def __init__(self, table: Table, sample: Sample, seed: int, weight_function: WeightFunction) -> None:
        self.analysis, self.sample = sample.analysis, sample
        self.seed, self.weight_function = seed, weight_function
        self.model = self.estimate = None
        self.imputer: Imputer | None = None
        try:
            data, self.warnings = incomplete(sample, table.design)
            with dispatch.guarded():
                self.imputer = Imputer(data, self.analysis.imputation.from_reference)
            unlike = sum(regression.unlike_any for regression in self.imputer.regressions)
            if unlike >= max(_MANY_UNLIKE, _SHARE_UNLIKE * data.missing.sum()):
                self.warnings.append(say("unlike-any-known", rows=unlike))
        except NotEstimable as error:
            self.reason = error.reason

    def varied(self, **keys: object) -> "Pooled":
        """The analysis with these keys changed, and the same imputation model and random numbers."""
        other = copy(self)
        other.analysis = self.analysis.model_copy(update=keys)
        return other

    def _fit_each_imputation(self, analysis: Analysis) -> list[tuple[Estimate, Variance, list[Message]]]:
        """The estimate, variance and warnings of the analysis of each completed table."""
        if self.imputer is None:
            raise NotEstimable.of(self.reason)
        table, complete = self.sample.table, analysis.model_copy(update={"impute": "none"})
        outcome, found = table[table.roles.outcome], []
        for y in self.imputer.completions(
            analysis.imputations, self.seed, (analysis.reference_shift, analysis.shift)
        ):
            values = outcome.values.copy()
            values[self.sample.used] = y
            fit = Fit(
                table.with_column(replace(outcome, values=values)), complete, self.seed, self.weight_function
            )
            estimate, variance, warnings = fit.inferred(complete)
            # Without the arrays that go by row, of which there would be one set for each imputation.
            small = Estimate(estimate.values, None, np.empty(0), estimate.clusters, targets=estimate.targets)
            small.reasons, small.details = estimate.reasons, estimate.details
            found.append((small, replace(variance, influence=None, of_ratio_form=None), warnings))
        return found

    def inferred(self, analysis: Analysis) -> tuple[Estimate, Variance, list[Message]]:
        """The pooled estimate and variance, with each kind of warning that any imputation gave."""
        with dispatch.guarded():
            estimates, variances, warnings = zip(*self._fit_each_imputation(analysis))
            values, covariances = (
                np.array([one.values for one in estimates]),
                np.array([one.covariance for one in variances]),
            )
            df = np.array([one.df for one in variances])
            total, pooled_df, fraction = rubins_rules(values, covariances, df)
        pooled = estimates[0].changed(values=values.mean(axis=0), own_variance=(total, pooled_df))
        # A row that any imputation cannot give is not pooled from the rest.
        pooled.reasons = {place: why for one in estimates for place, why in one.reasons.items()}
        for place in np.flatnonzero(~(total.diagonal() > 0)).tolist():
            if pooled.targets[place].role != "summary":
                pooled.reasons.setdefault(place, say("no-errors-to-pool"))
        parts = values, covariances.diagonal(axis1=1, axis2=2), df, fraction
        correlations = [one.details.correlation for one in estimates]
        pooled.details = Details(
            correlation=None if correlations[0] is None else np.mean(correlations, axis=0).tolist(),
            imputed=Imputed(*(part.tolist() for part in parts)),
        )
        self.estimate, said = pooled, {message.kind: message for own in warnings for message in own}
        return pooled, rules.analytic(pooled, analysis.variance_rule), [*self.warnings, *said.values()]

    def remarks(self, place: int) -> list[Message]:
        """How much was imputed, and what that cost the coefficient at this place."""
        assert self.estimate and self.estimate.details.imputed
        imputed = self.estimate.details.imputed
        values, rows = np.array(imputed.values)[:, place], self.sample.count_imputed()
        error = values.std(ddof=1) / np.sqrt(len(values))
        return [
            say("pooled", imputations=len(values), rows=rows, fraction=imputed.fraction[place], error=error)
        ]


def analyse(table: Table, analysis: Analysis, seed: int = 1, weight_function: WeightFunction = None) -> Fit:
    """One analysis of one table, whatever it does about missing outcomes."""
    if analysis.pools and (sample := Sample(table, analysis)).count_imputed():
        return Pooled(table, sample, seed, weight_function)
    return Fit(table, analysis, seed, weight_function)
