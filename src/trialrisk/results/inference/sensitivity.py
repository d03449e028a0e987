"""How the primary result moves with the correlation, the variance rule, the estimand and each cluster."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from trialrisk.errors import InputError
from trialrisk.estimators import dispatch
from trialrisk.estimators.engine.identify import place
from trialrisk.estimators.engine.scoring import Equations
from trialrisk.estimators.variance import bootstrap, rules
from trialrisk.intake.raw import spell
from trialrisk.intake.table import Table
from trialrisk.messages import NotEstimable
from trialrisk.plan.analyses import conflicts
from trialrisk.plan.methods import CORRELATIONS, METHOD_OPTIONS, VARIANCES
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow
from trialrisk.records.sensitivity import (
    Criteria,
    Criterion,
    Estimands,
    LeaveOneOut,
    SensitivityRecord,
    Varied,
    WithoutCluster,
)
from trialrisk.results.inference.exposure_time import exposure_time
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.inference.missing import extreme_cases
from trialrisk.results.inference.pooling import analyse

# Two estimands differ if their coefficients are further apart than both of these.
_LEAST_GAP, _LEAST_GAP_OF_DIFFERENCES = 0.05, 0.01
_LEAST_GAP_IN_ERRORS = 0.5
_SHARE_BY_SIZE = 1 / 3  # cluster size explains a gap if the two weightings show over this share of it
_REFIT_ALL_UP_TO = 60  # clusters, each of which is left out in turn
_MOST_INFLUENTIAL = 20  # the clusters that are left out where there are more
_NAMED_FROM_SIZE = 10  # a smaller cluster may be one person, whose id stays out of reports
# From the working scale to the natural one, for the measures that are not ratios.
_NATURAL: dict[str, Callable[[float], float]] = {
    "attributable_risk": lambda value: -np.expm1(value),
    "risk_difference": float,
}


def without_bootstrap(analysis: Analysis) -> Analysis:
    """The analysis with `small-sample` in place of a bootstrap, which is too slow for every setting."""
    return analysis.model_copy(update={"variance": "small-sample"}) if analysis.resamples else analysis


class Sensitivity:
    """Refits of the primary analysis under other settings, following its first estimable effect."""

    def __init__(self, table: Table, primary: Analysis, seed: int = 1) -> None:
        self.table, self.seed = table, seed
        self.analysis = without_bootstrap(primary)
        self._fits: dict[Analysis, Fit] = {}
        self.fit = self._fits[self.analysis] = analyse(table, self.analysis, self.seed)
        rows = self.fit.infer().rows
        self.place = next((at for at, row in enumerate(rows) if row.role == "effect" and row.estimable), None)
        self.estimator = rows[self.place or 0]
        self.influential: list[tuple[int, str, float]] = []

    def _varied(self, base: Analysis, **keys: Any) -> Fit | None:
        analysis = base.model_copy(update=keys)
        if analysis not in self._fits and not conflicts(self.table.design, analysis):
            with suppress(InputError):  # past a limit on visits, or their order is unknown
                self._fits[analysis] = analyse(self.table, analysis, self.seed)
        return self._fits.get(analysis)

    def _row(self, fit: Fit, rule: str | None = None) -> ResultRow:
        rows = fit.infer(rule).rows
        return next((row for row in rows if row[:3] == self.estimator[:3]), rows[0])

    def record(self) -> SensitivityRecord:
        """Every sensitivity analysis that suits the design; an empty record if no effect is estimable."""
        if self.place is None:
            return SensitivityRecord()
        found = SensitivityRecord(
            row=self.estimator, variance=self.analysis.variance, variances=self._variances()
        )
        if not self.analysis.estimator.follows_up:  # those censored early have no outcome to fill in
            found.extreme_cases = extreme_cases(self.table, self.analysis, self.estimator)
        if self.table.design.clustered:
            found.correlations = self._correlations()
        if self.table.design.clustered and not self.analysis.pools:  # these need the one model
            found.criteria = self._criteria()
            found.estimands = self._estimands()
            found.leave_one_out = self._leave_one_out()
            by_time = self._regression().model_copy(update={"by": None, "margin": None, "impute": "none"})
            if not self.analysis.estimator.among_compliers:
                found.exposure_time = exposure_time(self.fit.sample.table, by_time)
        return found

    def _variances(self) -> list[Varied]:
        assert self.fit.estimate is not None
        found = []
        for rule in () if self.analysis.estimator.own_variance else self.analysis.estimator.variances:
            varied = self.analysis.model_copy(update={"variance": rule})
            same_as_robust = varied.variance_rule.methods_own and not self.fit.estimate.published
            # These two repeat what a paper's program printed, and say little that the others do not.
            is_further = (
                varied.variance_rule.as_stata or varied.variance_rule.profiles
            ) and varied != self.analysis
            if not (varied.resamples or same_as_robust or is_further or conflicts(self.table.design, varied)):
                found.append(Varied(setting=rule, row=self._row(self.fit, rule)))
        return found

    def _each_correlation(self, base: Analysis) -> dict[str, Fit]:
        fits = {name: self._varied(base, correlation=name) for name in CORRELATIONS}
        possible = {name: fit for name, fit in fits.items() if fit}
        return possible if len(possible) > 1 else {}

    def _correlations(self) -> list[Varied]:
        return [
            Varied(
                row=self._row(fit),
                setting=name,
                value=fit.estimate.details.correlation if fit.estimate else None,
            )
            for name, fit in self._each_correlation(self.analysis).items()
        ]

    def _regression(self) -> Analysis:
        """The primary analysis if it is a regression, or else modified Poisson with the same terms."""
        if self.analysis.estimator.family:
            return self.analysis
        own = {"method", "measure", "variance", "margin", *METHOD_OPTIONS}
        return Analysis(**self.analysis.model_dump(exclude=own))

    def _criteria(self) -> Criteria | None:
        """QIC and CIC as geepack defines them."""
        if self.analysis.estimator.among_compliers or self.analysis.estimator.follows_up:
            return None
        base = self._regression()
        estimates = {name: fit.estimate for name, fit in self._each_correlation(base).items()}
        solved = {name: found.equations for name, found in estimates.items() if found and found.equations}
        if "independence" not in solved:
            return None
        information = solved["independence"].bread / solved["independence"].scale
        values = {}
        for name, equations in solved.items():
            influence = equations.inverse @ equations.scores()
            cic = np.trace(information @ influence @ influence.T)
            values[name] = Criterion(cic, 2 * (cic - _quasi_likelihood(base.estimator.family, equations)))
        return Criteria(method=base.method, values=values)

    def _estimands(self) -> Estimands | None:
        """The effect for the average participant and the average cluster, where cluster sizes vary."""

        def fitted(weighting: str, correlation: str) -> Fit | None:
            return self._varied(
                self.analysis, weighting=weighting, correlation=correlation, variance="small-sample"
            )

        by_person, by_cluster = fitted("participant", "independence"), fitted("cluster", "independence")
        if not (by_person and by_cluster and by_person.model) or np.ptp(by_person.model.clusters.sizes) == 0:
            return None
        fit = fitted("participant", "exchangeable")
        participant, cluster = self._row(by_person), self._row(by_cluster)
        exchangeable = self._row(fit) if fit else None
        gaps = [abs(row.coefficient - participant.coefficient) for row in (cluster, exchangeable) if row]
        least = _LEAST_GAP_OF_DIFFERENCES if participant.measure == "risk_difference" else _LEAST_GAP
        differ = any(gap > least and gap > _LEAST_GAP_IN_ERRORS * participant.std_error for gap in gaps)
        by_size = gaps[0] > _SHARE_BY_SIZE * max(gaps)
        return Estimands(
            participant=participant,
            cluster=cluster,
            exchangeable=exchangeable,
            differ=differ,
            by_size=by_size,
        )

    def _leave_one_out(self) -> LeaveOneOut | None:
        """Exact refits without each cluster in turn, or each of the most influential if there are many."""
        model, estimate, table = self.fit.model, self.fit.estimate, self.fit.sample.table
        assert model is not None and estimate is not None and self.place is not None
        count = self.fit.sample.counts().clusters  # any who were never seen come after these
        chosen = np.arange(count)
        if count > _REFIT_ALL_UP_TO:
            if estimate.equations is None:
                return None
            influence = rules.analytic(estimate, VARIANCES["robust"]).influence
            if influence is None:
                return None
            size = np.abs(place(influence, model.clusters, estimate.rows)[self.place, :count])
            chosen = np.argsort(-size, kind="stable")[:_MOST_INFLUENTIAL]
        refits = []
        for cluster in chosen.tolist():
            value = np.nan
            with suppress(NotEstimable):
                others = np.arange(len(model.clusters)) != cluster
                again = dispatch.estimate(bootstrap.with_copies(model, others * 1.0), self.analysis)
                value = np.nan if self.place in again.reasons else again.values[self.place]
            refits.append((cluster, value))
        refits.sort(key=lambda refit: -np.nan_to_num(abs(refit[1] - self.estimator.coefficient), nan=np.inf))

        assert table.cluster is not None
        used = np.arange(len(table))[self.fit.sample.used]
        _, first, member = np.unique(table.cluster[used], return_index=True, return_inverse=True)
        people = table.people()
        sizes = np.bincount(member, None if people is None else people[used])
        named = not table.design.people_are_clusters and np.median(sizes) >= _NAMED_FROM_SIZE
        found = []
        for rank, (cluster, value) in enumerate(refits, 1):
            cells = {name: _cell(table, name, used[first[cluster]]) for name in table.roles.cluster}
            label = ", ".join(cells.values())
            self.influential.append((rank, label, value))
            is_shown = named and not any(cell in table[name].stand_ins() for name, cell in cells.items())
            natural = _NATURAL.get(self.estimator.measure, np.exp)(value)
            shift = np.copysign(
                (value - self.estimator.coefficient) / self.estimator.std_error,
                natural - self.estimator.estimate,
            )
            found.append(
                WithoutCluster(
                    rank=rank,
                    cluster=label if is_shown else None,
                    size=sizes[cluster],
                    estimate=natural,
                    shift=shift,
                )
            )
        return LeaveOneOut(clusters=count, refits=found)


def _quasi_likelihood(family: str, equations: Equations) -> float:
    slope, residual = equations.slope, equations.residual
    if family == "poisson":
        risk = slope**2
        terms = (risk + residual * slope) * np.log(risk) - risk
    elif family == "gaussian":
        terms = -(residual**2) / 2
    else:
        terms = -np.log1p(residual**2)  # for a 0/1 outcome, the chance of what was seen is 1/(1 + r²)
    return float(equations.clusters.weighted(terms).sum())


def _cell(table: Table, name: str, row: int) -> str:
    column = table[name]
    return spell(column.values[row].item()) if column.levels is None else column.levels[column.values[row]]
