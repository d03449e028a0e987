"""Every fit that a paper might have made, in the order in which papers make them."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

from trialrisk.intake.table import Table
from trialrisk.plan.analyses import conflicts
from trialrisk.plan.design import Design
from trialrisk.plan.methods import CORRELATIONS, IMPUTATIONS, METHODS, Method
from trialrisk.plan.model import Analysis, ByArm, Impute
from trialrisk.plan.reported import OF_THE_ESTIMATE
from trialrisk.records.reproduction import (
    ABOVE_PARTICIPANT,
    CLUSTER,
    EVENT,
    PERIOD,
    STRATA,
    Options,
    Reproduction,
    Specification,
)
from trialrisk.results.summaries.reproduction.tables import Tables

# The settings on which programs and analysts differ. Each is tried singly, by the methods that take it.
_OPTIONS: tuple[tuple[str, Any], ...] = (
    ("continuity", True),
    ("limits", "fisher"),
    ("quadrature", 1),
    ("random", ("cluster", "period")),
    ("random", ("cluster", "participant")),
    ("weighting", "cluster"),
    ("baseline", "time"),
    ("missing_covariates", "indicator"),
)
# These make a fit slow or split it, so that only the plan's own analyses have them.
_NOT_CARRIED = ("modifiers", "auxiliary", "imputations", "shift", "reference_shift", "replicates")


def analysis_of(one: Specification, table: Table, found: Reproduction) -> Analysis:
    """The analysis that fits a specification to its table, in the printed measure and level."""
    method, keys = one.estimator, one.plan_keys()
    if keys.get("baseline") == "time" and not table.design.visits:
        del keys["baseline"]
    if found.measure in method.on_request:
        keys["measure"] = found.measure
    if found.margin and found.margin.measure in (method.measure, *method.also):
        keys["margin"] = found.margin
    return Analysis(**keys, confidence=found.reported.confidence)


def carried(plan: Specification, name: str) -> Specification:
    """The plan's specification under this method, with the settings that the method takes."""
    method = METHODS[name]
    pools = isinstance(plan.impute, str) and IMPUTATIONS[plan.impute].draws
    return plan._replace(
        method=name,
        correlation=plan.correlation if method.takes("correlation") else "independence",
        variance=method.variances[0],
        adjust=plan.adjust if method.takes("adjust") else (),
        impute=plan.impute if method.takes("impute") and not pools else "none",
        options=tuple(pair for pair in plan.options if method.takes(pair[0]) and pair[0] not in _NOT_CARRIED),
    )


def _ignorable(design: Design, method: Method) -> list[tuple[str, ...]]:
    """Each set of the design's parts that an analyst might have ignored, the empty one first."""
    units: list[tuple[str, ...]] = [()]
    if design.clustered:
        units.append((CLUSTER,))
    if design.people_within:
        units.append((ABOVE_PARTICIPANT,))
    present = {STRATA: design.stratified, PERIOD: design.periods}
    terms = [key for key in present if present[key] and not method.pools_strata]
    return [unit + some for unit in units for count in range(3) for some in combinations(terms, count)]


class Choices:
    """The fits of a search."""

    def __init__(self, tables: Tables, found: Reproduction) -> None:
        self.tables, self.found, self.plan = tables, found, found.primary
        self.imputes = self._imputes()
        self.has_estimate = bool(found.reported.figures().keys() & {found.measure, *OF_THE_ESTIMATE})

    def _imputes(self) -> list[Impute]:
        """The ways to treat a missing outcome: left out, filled in alike, or the worst case for an arm."""
        if not self.tables.has_missing_outcomes():
            return [carried(self.plan, self.plan.method).impute]
        filling = [name for name, row in IMPUTATIONS.items() if row.value is not None]
        found: list[Impute] = [carried(self.plan, self.plan.method).impute, "none", *filling]
        if arms := self.tables.table.arms():
            reference, *others = arms[1]
            for exposed, unexposed in (filling, filling[::-1]):
                found.append(ByArm(dict.fromkeys(others, exposed) | {reference: unexposed}))
        return list(dict.fromkeys(found))

    def _gives_estimate(self, method: Method) -> bool:
        """Whether the method could give the printed estimate and limits, if only by a slip."""
        measure = self.found.measure
        if not self.has_estimate:
            return measure in method.measures or method.measure != "attributable_risk"
        return measure in method.measures or (measure == "risk_ratio" and "odds_ratio" in method.measures)

    def _methods(self) -> list[str]:
        """The plan's method, and the usual ones that could give a printed figure."""
        reported = self.found.reported

        def is_wanted(method: Method) -> bool:
            if reported.other_measure:  # only a test over all follow-up is a test of the same thing
                return method.follows_up
            has_test = reported.p_value or reported.margin_p_value
            return self._gives_estimate(method) or bool(has_test and method.measure != "attributable_risk")

        usual = [name for name, method in METHODS.items() if method.usage and is_wanted(method)]
        own = [] if self.plan.estimator.seeded else [self.plan.method]
        return list(dict.fromkeys(own + usual))

    def _options(self, base: Specification, design: Design) -> list[Options]:
        """The plan's settings, none, and each further one that would make a difference here."""
        table = self.tables.table
        idle = {
            "weighting": not design.clustered,
            "baseline": not design.visits or bool(base.by),
            "missing_covariates": all(
                table[name].missing() is None for name in base.adjust if name in table.names
            ),
        }
        if not (
            self._gives_estimate(base.estimator) or base.estimator.tabular or base.method == self.plan.method
        ):
            return [base.options]
        further = [pair for pair in _OPTIONS if base.estimator.takes(pair[0]) and not idle.get(pair[0])]
        varied = [tuple(sorted((dict(base.options) | {key: value}).items())) for key, value in further]
        return list(dict.fromkeys([base.options, (), *varied]))

    def _groups(self, base: Specification) -> Iterator[Specification]:
        """The specification for the printed group, from one model of all the groups and from its own rows."""
        if not self.found.groups:
            yield base
        for by, group in self.found.groups:
            if base.estimator.takes("by") and (base.method == self.plan.method or not base.estimator.tabular):
                yield base._replace(by=by, group=group, alone=False)
            yield base._replace(by=by, group=group, alone=True)

    def _models(self, name: str) -> Iterator[Specification]:
        """Each design, correlation and setting with which this method can be fitted."""
        method = METHODS[name]
        for base in self._groups(carried(self.plan, name)):
            for ignored in _ignorable(self.tables.of(base).design, method):
                table = self.tables.of(base._replace(ignored=ignored))
                correlated = method.takes("correlation") and table.design.clustered
                correlations = list(CORRELATIONS) if correlated else ["independence"]
                for correlation, options in product(correlations, self._options(base, table.design)):
                    one = base._replace(ignored=ignored, correlation=correlation, options=options)
                    if not conflicts(table.design, analysis_of(one, table, self.found)):
                        yield one

    def _crossed(self, model: Specification) -> Iterator[Specification]:
        """A model with each set of covariates, each treatment of missing outcomes, and the event reversed."""
        method, adjust = model.estimator, model.adjust
        # A method that can lend only its P value is not worth the rarer changes.
        in_full = self._gives_estimate(method) and not self.found.reported.other_measure
        but_one = list(combinations(adjust, len(adjust) - 1)) if in_full and len(adjust) > 1 else []
        sets = [adjust] if "missing_covariates" in dict(model.options) else [adjust, (), *but_one]
        imputes = self.imputes if method.takes("impute") else ["none"]
        slips = [(), (EVENT,)] if in_full and not method.follows_up else [()]
        for covariates, impute, slip in product(dict.fromkeys(sets), imputes, slips):
            yield model._replace(adjust=covariates, impute=impute, slips=slip)

    def is_in_report(self, one: Specification) -> bool:
        """Whether this is the primary analysis, or a variation of it that the report also shows."""
        if one.method != self.plan.method:
            return False
        base = carried(self.plan, self.plan.method)
        options = tuple(sorted((dict(base.options) | {"weighting": "cluster"}).items()))
        return one in (
            base._replace(impute=one.impute),
            base._replace(correlation=one.correlation),
            base._replace(options=options),
        )

    def in_order(self) -> list[Specification]:
        """Every fit: first those that the report shows, and then the rest with the likeliest first."""
        fits = [
            one for name in self._methods() for model in self._models(name) for one in self._crossed(model)
        ]

        def place(one: Specification) -> float:
            return 0 if self.is_in_report(one) else one.departures(self.plan)

        return sorted(fits, key=place)
