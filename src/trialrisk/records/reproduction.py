"""The search for the specification that gives the printed figures."""

from math import nan
from typing import Any, NamedTuple

from trialrisk.plan.design import Design
from trialrisk.plan.methods import CORRELATIONS, METHODS, VARIANCES, Method
from trialrisk.plan.model import Analysis, Impute, Margin
from trialrisk.plan.reported import COUNTS, Reported
from trialrisk.records.fits import FitRecord
from trialrisk.records.storage import Number, Record

ODDS, ARMS, EVENT = "odds ratio as risk ratio", "arms reversed", "event reversed"
# The parts of the design that an analyst may have ignored.
CLUSTER, ABOVE_PARTICIPANT, STRATA, PERIOD = "cluster", "cluster above participant", "strata", "period"
# The results of a sensitivity analysis that no keys of the plan describe.
WITHOUT_CLUSTER, SINCE_CROSSOVER = "without cluster", "since crossover"
ADJUSTED = "adjusted"  # the P value that allows for multiplicity
WRONG_VARIANCE = "wrong-variance"  # a model-based variance, from a model that cannot hold

# These order the search and its matches. They say how seldom a paper makes each change, and are judgements.
_UNADJUSTED, _OTHER_COVARIATES = 0.5, 2.2
_FILLED, _FILLED_BY_ARM = 1.0, 1.25
_IGNORED = {CLUSTER: 1.0, ABOVE_PARTICIPANT: 1.0, STRATA: 0.5, PERIOD: 1.0}
_SLIP, _ANOTHER_GROUP, _SENSITIVITY = 1.5, 1.5, 3.0
_EACH_METHOD_RANK, _RARE_METHOD = 0.05, 1.0
_EACH_VARIANCE_RANK, _RARE_VARIANCE = 0.01, 0.1
_OPTION, _CORRELATED, _STRUCTURED = 0.3, 0.1, 0.4
_OUT_OF_PLACE = 0.5  # a method for one table in a trial with strata, or the reverse
_OTHER_PEOPLE = {"weighting": 1.0, "missing_covariates": 1.0}  # options that change who counts
_SEVERAL_METHODS = 0.4  # where one gives the limits, and another the estimate or the P value

# The keys of an analysis that have a field of their own below, or that follow from what was printed.
_NOT_OPTIONS = {
    "method",
    "correlation",
    "variance",
    "adjust",
    "impute",
    "by",
    "measure",
    "confidence",
    "margin",
}
Options = tuple[tuple[str, bool | int | float | str | tuple[str, ...] | None], ...]


class Specification(NamedTuple):
    """One way in which the printed figures might have been computed.

    The first five fields are keys of the plan.
    """

    method: str
    correlation: str
    variance: str
    adjust: tuple[str, ...]
    impute: Impute
    ignored: tuple[str, ...] = ()  # keys of the design
    slips: tuple[str, ...] = ()
    unit_scale: bool = False  # of a model-based variance, as in plain maximum likelihood
    options: Options = ()  # the further keys that are not at their defaults, sorted
    by: str = ""
    group: str = ""  # a level of `by`
    alone: bool = False  # only that group's rows were fitted
    sensitivity: tuple[str, ...] = ()  # its kind, and which of that kind

    @classmethod
    def of(cls, analysis: Analysis) -> "Specification":
        """The specification of an analysis of the plan, over all its groups."""
        further = analysis.model_dump(exclude=_NOT_OPTIONS, exclude_defaults=True)
        keys = analysis.method, analysis.correlation, analysis.variance, analysis.adjust, analysis.impute
        return cls(*keys, options=tuple(sorted(further.items())))

    def plan_keys(self) -> dict[str, Any]:
        """The keys of the analysis that this specification fits."""
        by = self.by if self.by and not self.alone else None
        return dict(zip(self._fields[:5], self)) | dict(self.options) | {"by": by}

    @property
    def estimator(self) -> Method:
        """The row of the table of methods that `method` names."""
        return METHODS[self.method]

    @property
    def variance_name(self) -> str:
        """The variance rule as reproduction.csv names it."""
        return "scale-1 model" if self.unit_scale else self.variance

    @property
    def is_usual(self) -> bool:
        """Whether papers often use both this method and this variance."""
        method = self.estimator
        return bool(
            method.usage and (method.own_variance or method.tabular or VARIANCES[self.variance].usage)
        )

    def keeps_clusters(self, design: Design, time: str | None) -> bool:
        """Whether its fit has clusters. They are gone if ignored, and a person is none at a single visit."""
        is_one_visit = self.alone and self.by == time and design.people_are_clusters
        return design.clustered and not (CLUSTER in self.ignored or is_one_visit)

    def changes(self, plan: "Specification") -> float:
        """How far this departs from the plan in whom and what it compares, as a weighted count."""
        total = sum(_IGNORED[key] for key in self.ignored) + _SLIP * len(self.slips)
        if self.adjust != plan.adjust:
            total += _OTHER_COVARIATES if self.adjust else _UNADJUSTED
        if self.impute != plan.impute:
            total += _FILLED if isinstance(self.impute, str) else _FILLED_BY_ARM
        if self.group != plan.group:
            total += _ANOTHER_GROUP
        total += sum(_OTHER_PEOPLE.get(key, 0) for key, _ in set(self.options) ^ set(plan.options))
        return total + (_SENSITIVITY if self.sensitivity else 0)

    def rarity(self, plan: "Specification") -> float:
        """How seldom papers use this method with these settings, on the scale of `changes`."""
        method, rule, correlation = self.estimator, VARIANCES[self.variance], CORRELATIONS[self.correlation]
        total = _EACH_METHOD_RANK * method.usage or _RARE_METHOD
        if not method.own_variance:
            total += _EACH_VARIANCE_RANK * rule.usage or _RARE_VARIANCE
        if rule.model_based and not self.unit_scale:
            total += _EACH_VARIANCE_RANK / 2
        if self.correlation != plan.correlation and not correlation.independent:
            total += _STRUCTURED if correlation.most_visits or correlation.by_period else _CORRELATED
        return total + _OPTION * len(set(self.options) - set(plan.options))

    def departures(self, plan: "Specification") -> float:
        """How unlikely a paper is to have used this specification, for a trial with this plan."""
        return self.changes(plan) + self.rarity(plan)


class Tried(Record):
    """The results of one specification, and how they compare with the printed figures.

    Where an analysis has several readings of a figure, such as two P values, this holds the nearest.
    """

    specification: Specification
    estimate: Number
    conf_low: Number
    conf_high: Number
    p_value: Number
    risk: Number = nan
    reference_risk: Number = nan
    n: int
    valid: bool  # for the design
    differing: list[str]  # the printed figures that it does not give
    distance: Number
    other_measure: str = ""  # that of its estimate, where the method lacks the search's measure
    std_error: Number = nan
    margin_p_value: Number = nan
    events: Number = nan
    reference_events: Number = nan
    test: str = ""  # the measure of the row that gave `p_value`, or `ADJUSTED`; empty for the estimate's own
    own_p_value: Number = nan  # of the estimate, whichever test came nearest
    doubts: tuple[str, ...] = ()  # the kinds of warning that make it not valid, or `WRONG_VARIANCE`
    # With the arms reversed: whether the printed events and risks are reversed too. None if none was printed.
    counts_reversed: bool | None = None
    out_of_place: bool = False  # papers seldom use the method with these strata, or with none
    # Where another method than `specification`, which gives the limits, gives one of these figures.
    estimate_from: Specification | None = None
    p_value_from: Specification | None = None
    p_value_methods: int = 1  # how many methods could have lent that P value

    @property
    def reproduces(self) -> bool:
        """Whether this specification gives every printed figure."""
        return not self.differing

    @property
    def counts_agree(self) -> bool:
        """Whether it gives the printed number analysed, events and risks."""
        return not any(name in COUNTS for name in self.differing)

    @property
    def parts(self) -> list[Specification]:
        """Its specification, and any others that gave a figure."""
        return [one for one in (self.specification, self.estimate_from, self.p_value_from) if one]

    def value(self, figure: str) -> float:
        """Our value of a printed figure, by its key in `reported`."""
        if figure in (*COUNTS, "p_value", "margin_p_value"):
            return getattr(self, figure)
        return nan if self.other_measure else getattr(self, figure, self.estimate)

    def departures(self, plan: Specification) -> float:
        """How unlikely a paper is to have computed its figures in this way."""
        total = self.specification.departures(plan) + (_OUT_OF_PLACE if self.out_of_place else 0)
        if "clusters-ignored" in self.doubts:
            total += _IGNORED[CLUSTER]
        return total + _SEVERAL_METHODS * (len(self.parts) - 1)


class Reproduction(Record):
    """The printed figures of one comparison, and each specification that was tried for them."""

    reported: Reported
    measure: str
    term: str
    primary: Specification
    tried: list[Tried]  # the likeliest first
    left_out: int  # fits that the limit on the search's size left untried
    arm: int = 1  # the place of `term` among the arms, where the reference is 0
    groups: list[tuple[str, str]] = []  # each column that has the printed group, with that level
    margin: Margin | None = None
    # The primary analysis by the usual method for the printed measure, where no analysis gives that.
    in_printed_measure: FitRecord | None = None

    @property
    def own(self) -> Tried | None:
        """The result of the primary analysis's own specification, or None if it is not among those tried."""
        return next((one for one in self.tried if one.parts == [self.primary]), None)
