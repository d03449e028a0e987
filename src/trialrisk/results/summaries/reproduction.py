"""Search the choices that analysts make, and their common slips, for the figures that were printed."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import combinations, product
from math import isfinite, nan

import numpy as np

from trialrisk.errors import InputError, listing
from trialrisk.intake.table import Table
from trialrisk.intake.trial.schedule import with_every_visit
from trialrisk.plan.analyses import conflicts
from trialrisk.plan.methods import CORRELATIONS, IMPUTATIONS, METHODS, VARIANCES
from trialrisk.plan.model import Analysis
from trialrisk.plan.reported import Reported
from trialrisk.records.cleaning import Roles
from trialrisk.records.fits import ResultRow
from trialrisk.records.reproduction import ARMS, EVENT, ODDS, Reproduction, Specification, Tried
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.inference.pooling import analyse
from trialrisk.results.summaries.record import Arms

# A fit costs its cells plus a fixed part, and the search stops at a total that does not depend on any clock.
_BUDGET, _FIXED_COST, _LEAST_FITS = 6_000_000, 40_000, 6
_ASSUMED_WIDTH = 5  # coefficients, where the primary analysis has no one model
_WIDTH_STEP = 20  # each cell costs one more for every this many coefficients
# Keys of the primary analysis that the fits of the search do not take over.
_NOT_CARRIED = ("by", "modifiers", "auxiliary", "imputations", "shift", "reference_shift")
# Warnings that mark a fit's interval as not valid.
_UNSOUND = {"clusters-ignored", "normal-limits", "events-concentrated"}
COLUMNS = (
    "outcome", "method", "correlation", "variance", "adjust", "impute", "cluster", "strata", "period", "slip",
    "term", "measure", "estimate", "conf_low", "conf_high", "p_value", "risk", "reference_risk", "n", "valid",
    "differs_in", "reproduces",
)  # fmt: skip


def reported_term(table: Table, reported: Reported) -> str:
    """The name in the results of the comparison that was reported, such as `arm[active]`.

    Raises `InputError` unless exactly one comparison fits.
    """
    exposure, arms = table.roles.exposure, table.arms()
    terms = {level: f"{exposure}[{level}]" for level in arms[1][1:]} if arms else {exposure: exposure}
    if not arms and (
        reported.risk
        or reported.reference_risk
        or reported.measure in ("risk_difference", "attributable_risk")
    ):
        raise InputError("reported: a continuous exposure has a risk ratio or an odds ratio alone.")
    wanted = (reported.term or "").casefold()
    found = [term for level, term in terms.items() if wanted in ("", level.casefold(), term.casefold())]
    if len(found) != 1:
        raise InputError(f"reported: set 'term' to the arm that is compared, one of {listing(list(terms))}.")
    return found[0]


def _ignoring(table: Table, ignored: tuple[str, ...]) -> Table:
    """The table as an analyst would see it who ignored these parts of the design."""
    table = table.with_roles(
        doubts=(),
        **{key: () if key == "strata" else None for key in {"strata", "period"}.intersection(ignored)},
    )
    if "cluster above participant" in ignored:
        return replace(table.with_roles(cluster=table.roles.participant), cluster=table.person, person=None)
    if "cluster" in ignored:
        return replace(table.with_roles(cluster=(), participant=(), time=None), cluster=None, person=None)
    return table


class Search:
    """A search over methods, settings and slips for those that give a paper's printed figures."""

    def __init__(self, table: Table, primary: Analysis, reported: Reported, seed: int) -> None:
        self.table, self.reported, self.seed = table, reported, seed
        self.term = reported_term(table, reported)
        self.primary = primary.model_copy(
            update={"confidence": reported.confidence, "margin": None, "by": None}
        )
        self.measure = reported.measure or (
            "risk_ratio" if primary.estimator.is_test else primary.estimator.measure
        )
        self.own = Specification(
            primary.method, primary.correlation, primary.variance, primary.adjust, primary.impute
        )
        self.figures = reported.figures()
        # Without an estimate or a limit, neither its measure nor its direction can have been mistaken.
        self.has_estimate = bool(self.figures.keys() & {self.measure, "conf_low", "conf_high"})

    def _choices(self) -> list[Specification]:
        """Every fit, with those that depart least from the primary analysis first."""
        design, own = self.table.design, self.own
        wanted = {self.measure, "odds_ratio"} if self.measure == "risk_ratio" else {self.measure}
        usual = [name for name, row in METHODS.items() if row.family or row.marginal]
        methods = [
            name for name in dict.fromkeys([own.method, *usual]) if wanted & set(METHODS[name].measures)
        ]
        units: list[tuple[str, ...]] = [()]
        if design.clustered:
            units.append(("cluster",))
        if design.people_within:
            units.append(("cluster above participant",))
        terms = [
            key for key, present in (("strata", design.stratified), ("period", design.periods)) if present
        ]
        ignored = [unit + some for unit in units for count in range(3) for some in combinations(terms, count)]
        each_left_out = list(combinations(own.adjust, len(own.adjust) - 1)) if len(own.adjust) > 1 else []
        imputes = ["none"]
        if (
            not self.table.roles.rare_visit
            and with_every_visit(self.table)[self.table.roles.outcome].missing() is not None
        ):
            imputes += [name for name, row in IMPUTATIONS.items() if row.value is not None]
        grid = product(
            methods,
            CORRELATIONS,
            [own.variance],
            dict.fromkeys([own.adjust, (), *each_left_out]),
            imputes,
            ignored,
            [(), (EVENT,)],
        )

        return sorted((Specification(*one) for one in grid), key=lambda one: one.departures(own))

    def _analysis(self, one: Specification, table: Table) -> Analysis | None:
        method, keys = METHODS[one.method], dict(zip(Specification._fields[:5], one))
        keys["variance"] = method.variances[0]
        kept = {key: value for key, value in self.primary if method.takes(key) and key not in _NOT_CARRIED}
        if self.primary.baseline == "time" and not table.design.visits:
            kept["baseline"], keys["adjust"] = "common", (*one.adjust, f"C({self.table.roles.time})")
        if not table.design.clustered or not CORRELATIONS[one.correlation].independent:
            kept.pop("weighting", None)
        analysis = Analysis(**kept | keys)
        return None if conflicts(table.design, analysis) else analysis

    def _fit(self, one: Specification, table: Table, analysis: Analysis) -> Fit:
        if analysis.impute != "none" and not table.design.visits:  # the schedule is that of the plan
            table = _ignoring(with_every_visit(self.table), one.ignored)
        if EVENT in one.slips:
            outcome, people = table[table.roles.outcome], table.people()
            table = table.with_column(
                replace(outcome, values=(1 if people is None else people) - outcome.values)
            )
        return Fit(table, analysis)

    def _analysed(self, fit: Fit) -> int:
        """The number analysed: in all arms, or in the two compared if that is what the paper printed."""
        sample, n = fit.sample, fit.sample.counts().n
        if self.reported.n in (None, n) or len(sample.arm_terms) < 3:
            return n
        arms = Arms(sample.table)
        people = arms.total(sample.used, arms.people)
        pair = round(people[0] + people[sample.arm_terms.index(self.term)])
        return pair if pair == self.reported.n else n

    def _risks(self, fit: Fit, rows: list[ResultRow]) -> tuple[float, float]:
        """The exposed and reference arms' risks: the method's own if it has them, or else as observed."""
        sample = fit.sample
        if not sample.arms or fit.analysis.pools:
            return nan, nan
        arms, own = Arms(sample.table), {row.term: row.estimate for row in rows if row.role == "risk"}
        events, people = arms.events(sample.used), arms.total(sample.used, arms.people)
        risks = [
            own.get(term, count / n if n else nan) for term, count, n in zip(sample.arm_terms, events, people)
        ]
        return risks[sample.arm_terms.index(self.term)], risks[0]

    def _tried(self, one: Specification, fit: Fit, rule: str | None) -> Iterator[Tried]:
        """One fit's figures against the printed ones, as they are and with the arms swapped."""
        rows, method = fit.infer(rule).rows, fit.analysis.estimator
        measure = self.measure if self.measure in method.measures else method.measure
        row = next(
            (row for row in rows if (row.term, row.group, row.measure) == (self.term, "", measure)), None
        )
        if row is None or not row.estimable:
            return
        if measure != self.measure and one != self.own and self.has_estimate:
            one = one._replace(slips=(*one.slips, ODDS))
        numbers = (
            [row.estimate, row.conf_low, row.conf_high]
            if measure == self.measure or ODDS in one.slips
            else [nan] * 3
        )
        risks, n = self._risks(fit, rows), self._analysed(fit)
        wrong_model = self.table.design.clustered or method.family == "poisson"
        doubted = _UNSOUND.intersection(message.kind for message in row.messages) or (
            VARIANCES[one.variance].model_based and wrong_model
        )
        valid = not (one.ignored or one.slips or doubted) and isfinite(numbers[1] + row.p_value)
        yield self._compared(one, numbers, row.p_value, risks, n, valid)
        cancels = EVENT in one.slips and measure != "risk_ratio"
        if method.is_ratio and not (self.table.design.continuous or cancels):
            with np.errstate(divide="ignore"):
                value, low, high = (
                    -np.array(numbers) if measure == "risk_difference" else 1 / np.array(numbers)
                )
            swapped = one._replace(slips=(*one.slips, ARMS))
            orders = [risks[::-1]] if self.figures.keys() & {"risk", "reference_risk"} else []
            orders += [risks] if self.has_estimate else []  # they may have been printed right all the same
            either = [
                self._compared(swapped, [value, high, low], row.p_value, own, n, False) for own in orders
            ]
            yield from sorted(either, key=lambda tried: tried.distance)[:1]

    def _compared(
        self,
        one: Specification,
        numbers: list[float],
        p_value: float,
        risks: tuple[float, ...],
        n: int,
        valid: bool,
    ) -> Tried:
        ours = dict(
            zip(
                ("estimate", "conf_low", "conf_high", "p_value", "risk", "reference_risk", "n"),
                (*numbers, p_value, *risks, n),
            )
        )
        distances = {
            name: printed.distance(ours.get(name, numbers[0])) for name, printed in self.figures.items()
        }
        differing = [name for name, distance in distances.items() if distance]
        # On the log scale, so that no one figure's precision decides.
        distance = sum(np.log1p(value) for value in distances.values())
        return Tried(specification=one, valid=valid, differing=differing, distance=distance, **ours)

    def _with_each_variance(self, one: Specification, fit: Fit) -> Iterator[Tried]:
        method = fit.analysis.estimator
        for rule in method.variances:
            varied = fit.analysis.model_copy(update={"variance": rule})
            same_as_robust = varied.variance_rule.methods_own and not (
                fit.estimate and fit.estimate.published
            )
            if varied.resamples or same_as_robust or conflicts(fit.sample.table.design, varied):
                continue
            if (named := one._replace(variance=rule)) != self.own:
                yield from self._tried(named, fit, rule)
            if varied.variance_rule.model_based and fit.estimate and not fit.estimate.scale:
                plain = copy(fit)
                plain.estimate = replace(fit.estimate, scale=1.0)
                yield from self._tried(named._replace(unit_scale=True), plain, rule)

    def run(self) -> Reproduction:
        """Fit the specifications that the budget allows, and compare each with the printed figures."""
        own = analyse(self.table, self.primary, self.seed)
        tried, left_out, fits = list(self._tried(self.own, own, None)), 0, 0
        width = len(own.model.X) if own.model else _ASSUMED_WIDTH
        cost = _FIXED_COST + len(self.table) * width * (1 + width // _WIDTH_STEP)
        most = max(_BUDGET // cost, _LEAST_FITS)
        choices = self._choices()
        tables = {ignored: _ignoring(self.table, ignored) for ignored in {one.ignored for one in choices}}
        for one in choices:
            if not METHODS[one.method].takes("correlation") and one.correlation != "independence":
                continue
            if (analysis := self._analysis(one, tables[one.ignored])) is None:
                continue
            fits += 1
            if fits > most:
                left_out += 1
                continue
            with suppress(InputError):  # past a limit on visits, or their order is unknown
                tried += self._with_each_variance(one, self._fit(one, tables[one.ignored], analysis))
        tried.sort(key=lambda one: (len(one.specification.slips), one.specification.departures(self.own)))
        return Reproduction(
            reported=self.reported,
            measure=self.measure,
            term=self.term,
            primary=self.own,
            tried=tried,
            left_out=left_out,
        )


def as_rows(found: Reproduction, outcome: str, roles: Roles) -> Iterator[list[object]]:
    """A row under `COLUMNS` for each specification tried. A key of the design is empty if ignored."""
    for one in found.tried:
        method, correlation, _, adjust, impute, ignored, slips, _ = one.specification
        cluster = roles.participant if "cluster above participant" in ignored else roles.cluster
        design = {"cluster": cluster, "strata": roles.strata, "period": [roles.period or ""]}
        yield [
            outcome,
            method,
            correlation,
            "" if METHODS[method].own_variance else one.specification.variance_name,
            ", ".join(adjust),
            impute,
            *("" if key in ignored else ", ".join(names) for key, names in design.items()),
            "; ".join(slips),
            found.term,
            found.measure,
            *(getattr(one, name) for name in COLUMNS[12:19]),
            str(one.valid).lower(),
            ", ".join(one.differing),
            str(one.reproduces).lower(),
        ]
