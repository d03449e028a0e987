"""The tables of methods, working correlations and variance rules. All other code asks their rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from trialrisk.plan import objections
from trialrisk.plan.design import PARALLEL, SPLIT
from trialrisk.plan.objections import Objections

_ANY = ("small-sample", "robust", "mancl-derouen", "bootstrap")
_PAPER = (*_ANY, "published")
_ENGINE = (*_PAPER, "model")


@dataclass(frozen=True)
class VarianceRule:
    """One value of the key `variance`: how it finds standard errors and limits."""

    summary: str
    sources: tuple[str, ...] = ()
    power: float = 0  # of its leverage correction; with one, limits are t and not normal
    satterthwaite: bool = False
    resamples: bool = False
    model_based: bool = False
    methods_own: bool = False  # each method has its own formula


VARIANCES = {
    "small-sample": VarianceRule(
        "Kauermann-Carroll leverage-corrected sandwich with Satterthwaite degrees of freedom",
        ("kauermann", "bell"), power=0.5, satterthwaite=True,
    ),
    "robust": VarianceRule("plain sandwich with normal limits", ("liang",)),
    "mancl-derouen": VarianceRule("Mancl-DeRouen sandwich with t limits", ("mancl",), power=1),
    "published": VarianceRule("source paper's own variance formula with normal limits", methods_own=True),
    "model": VarianceRule("model-based variance with normal limits", model_based=True),
    "bootstrap": VarianceRule("seeded bootstrap with normal limits", resamples=True),
}  # fmt: skip


@dataclass(frozen=True)
class Correlation:
    """One working correlation: the class that implements it, and what it needs of the design."""

    label: str
    implementation: str  # "module:class" under trialrisk.estimators.engine
    independent: bool = False
    most_visits: int = 0  # where it needs one row for each participant and visit
    ordered: bool = False  # it needs the order of the visits or periods
    by_period: bool = False  # it needs several people in each period of a cluster
    fresh_samples: bool = False


CORRELATIONS = {
    "independence": Correlation("independence", "correlation:Independence", independent=True),
    "exchangeable": Correlation("exchangeable", "correlation:Exchangeable"),
    "ar1": Correlation("AR(1)", "correlation:Autoregressive", most_visits=1000, ordered=True),
    "unstructured": Correlation("unstructured", "correlation:Unstructured", most_visits=50),
    "nested": Correlation("nested", "by_period:Nested", by_period=True),
    "decay": Correlation("decay", "by_period:Decay", ordered=True, by_period=True, fresh_samples=True),
}


@dataclass(frozen=True)
class Imputation:
    """One value of the key `impute`: how it fills in a missing outcome."""

    words: str
    value: int | None = None  # where every missing outcome gets the same
    from_reference: bool = False


IMPUTATIONS = {
    "none": Imputation("missing outcomes left out"),
    "non-event": Imputation("missing as no event", 0),
    "event": Imputation("missing as an event", 1),
    "multiple": Imputation("multiple imputation"),
    "reference": Imputation("imputation from the reference arm", from_reference=True),
}
MULTIPLICITY = {
    "holm": "Holm's method",
    "hochberg": "Hochberg's method",
    "bonferroni": "Bonferroni's method",
    "sequential": "testing in a fixed order",
}


@dataclass(frozen=True)
class Method:
    """One estimator or test: its function, the keys that it takes, and the traits that others ask about."""

    function: str | Callable[..., Any]  # or "module:name" under trialrisk.estimators.methods, imported late
    label: str
    measure: str
    summary: str
    source: str  # a key of report.model.sources.REFERENCES
    options: tuple[str, ...] = ()  # analysis keys beyond those that every method takes
    variances: tuple[str, ...] = _PAPER
    marginal: bool = False  # it averages over the covariates, and has no coefficients
    gives_risks: bool = False  # of each arm
    gives_difference: bool = False
    tabular: bool = False  # it works on a table for each stratum, and needs no columns for them
    has_errors: bool = True
    summarises_clusters: bool = False  # so each cluster has the same weight
    family: str = ""  # of a plain regression, which has a quasi-likelihood
    full_schedule: bool = False  # it works on every scheduled visit, seen or not
    published_is_bootstrap: bool = False
    biased_when_sparse: bool = False  # with few events for each coefficient
    # With m people in each of many strata, its coefficient is off by about this over m; see docs/methods.md.
    stratum_bias: float = 0
    without: tuple[str, ...] = ()  # keys that most methods take, and this one does not
    own_variance: str = ""  # in words, where no rule applies
    estimand_note: str = ""
    seeded: bool = False
    second: str = ""  # "module:name" under trialrisk.audit.second; with none, the report says so
    for_few_clusters: Callable[[str], bool] | None = None  # the layouts in whose standard set it then is
    objections: Objections = lambda design, analysis: ()
    # Properties of the tests' battery that do not hold in the mathematics, each with its reason.
    exempt: dict[str, str] = field(default_factory=dict)

    @property
    def estimand(self) -> str:
        """What the method estimates, in words, such as 'conditional risk ratio'."""
        return f"{'marginal' if self.marginal else 'conditional'} {self.measure.replace('_', ' ')}"

    @property
    def is_ratio(self) -> bool:
        """Whether the main measure is a risk ratio or an odds ratio."""
        return self.measure.endswith("_ratio")

    @property
    def is_test(self) -> bool:
        """Whether the method only tests, and estimates no effect."""
        return self.measure.endswith("_test")

    @property
    def measures(self) -> tuple[str, ...]:
        """The main measure of effect, and the risk difference if the method gives that too."""
        return (self.measure, "risk_difference") if self.gives_difference else (self.measure,)

    def takes(self, key: str) -> bool:
        """Whether this analysis key applies to the method."""
        return key in self.options if key in METHOD_OPTIONS else key not in self.without


METHODS = {
    "modified-poisson": Method(
        "regression:modified_poisson", "Modified Poisson", "risk_ratio",
        "estimating equations with a log link and a Poisson working variance",
        "zou", ("correlation",), _ENGINE, family="poisson",
        second="regression:coefficients",
    ),
    "log-binomial": Method(
        "regression:log_binomial", "Log-binomial", "risk_ratio",
        "estimating equations with a log link and a binomial variance, with fitted risks kept below 1",
        "wacholder", ("correlation",), _ENGINE, family="log-binomial", stratum_bias=0.5,
        second="regression:coefficients",
    ),
    "logistic": Method(
        "regression:logistic", "Logistic", "odds_ratio",
        "estimating equations with a logit link and a binomial variance",
        "liang", ("correlation",), _ENGINE, family="binomial", biased_when_sparse=True, stratum_bias=1.2,
        second="regression:coefficients",
    ),
    "efficient": Method(
        "efficient:efficient", "Efficient", "risk_ratio",
        "an update of the modified Poisson fit along the efficient score, weighted by the plug-in risk",
        "cefalu", ("correlation", "iterate"), _ENGINE, stratum_bias=1,
        second="efficient:plug_in",
    ),
    "efficient-bounded": Method(
        "efficient:efficient_bounded", "Efficient, bounded", "risk_ratio",
        "an update of the modified Poisson fit along the efficient score, weighted by a series risk below 1",
        "cefalu", ("correlation", "iterate", "degree"), _ENGINE, stratum_bias=1,
        second="efficient:bounded",
    ),
    "case-only": Method(
        "intercept_free:case_only", "Case-only", "risk_ratio",
        "an estimating equation over the cases that needs no baseline risk", "tchetgen",
        biased_when_sparse=True, stratum_bias=4,
        second="intercept_free:case_only",
    ),
    "breslow-lee": Method(
        "intercept_free:breslow_lee", "Breslow-Lee", "risk_ratio",
        "one step from the case-only fit, weighted by the covariates", "tchetgen", ("update",),
        stratum_bias=0.5, second="intercept_free:breslow_lee",
    ),
    "one-step": Method(
        "intercept_free:user_weighted", "One-step", "risk_ratio",
        "one step from the case-only fit, with the analyst's weight", "tchetgen", ("weight", "update"),
        objections=objections.of_one_step, stratum_bias=2,
        second="intercept_free:user_weighted",
    ),
    "two-stage": Method(
        "intercept_free:two_stage", "Two-stage", "risk_ratio",
        "one step from the case-only fit, with the optimal weight from the plug-in risk",
        "tchetgen", ("update",), objections=objections.of_two_stage, stratum_bias=2,
        second="intercept_free:two_stage",
    ),
    "two-stage-bounded": Method(
        "intercept_free:two_stage_bounded", "Two-stage, bounded", "risk_ratio",
        "one step from the case-only fit, with the optimal weight from a series risk below 1",
        "tchetgen", ("degree", "update"), objections=objections.of_two_stage, stratum_bias=2,
        second="intercept_free:two_stage_bounded",
    ),
    "doubly-robust": Method(
        "doubly_robust:doubly_robust", "Doubly robust", "risk_ratio",
        "an estimating equation that is valid if either the outcome model or the propensity model is right",
        "tchetgen", ("propensity", "modifiers"), published_is_bootstrap=True, biased_when_sparse=True,
        stratum_bias=4, second="intercept_free:doubly_robust",
    ),
    "weighted-gee": Method(
        "weighted:weighted_gee", "Weighted GEE", "risk_ratio",
        "modified Poisson with each visit weighted by the inverse of its chance of being seen",
        "lin", ("correlation", "dropout"), full_schedule=True,
        exempt={"crude_ratio": "The visits that were seen are weighted to stand for those that were not."},
        second="weighted:weighted_gee",
    ),
    "standardized": Method(
        "marginal:standardized", "Standardized", "risk_ratio",
        "the average of a logistic model's predictions for every row under each exposure level",
        "greenland", ("correlation",), (*_ANY, "model"), marginal=True, gives_risks=True,
        gives_difference=True,
        second="marginal:standardized",
    ),
    "attributable-risk": Method(
        "attributable:attributable_risk", "Attributable risk", "attributable_risk",
        "the share of events that would not occur at the reference level's risk",
        "shoukri", ("sampling",), marginal=True, objections=objections.of_attributable_risk,
        exempt=dict.fromkeys(("swap", "crude_ratio"), "It is a share of the events, not a ratio."),
        second="marginal:attributable_risk",
    ),
    "cluster-level": Method(
        "cluster_level:cluster_level", "Cluster-level", "risk_ratio",
        "least squares on each cluster's log ratio of observed to expected events", "hayes",
        variances=("small-sample",), marginal=True, without=("variance", "by", "weighting"),
        own_variance="t limits on the residual degrees of freedom", summarises_clusters=True,
        estimand_note="ratio of the geometric means of the clusters' risks",
        for_few_clusters=lambda layout: layout == PARALLEL, objections=objections.of_cluster_level,
        exempt={"crude_ratio": "It is a ratio of geometric means over clusters."},
        second="few_clusters:cluster_level",
    ),
    "permutation": Method(
        "permutation:permutation", "Permutation test", "permutation_test",
        "a test of no effect, over the allocations that could have been drawn", "gail",
        variances=("small-sample",), marginal=True, without=("variance", "by", "weighting", "baseline"),
        own_variance="no interval", seeded=True, has_errors=False,
        for_few_clusters=lambda layout: layout != SPLIT, objections=objections.of_allocated_arms,
        exempt=dict.fromkeys(("swap", "crude_ratio"), "It is a test, and estimates no ratio."),
        second="few_clusters:permutation",
    ),
    "mantel-haenszel": Method(
        "stratified:mantel_haenszel", "Mantel-Haenszel", "risk_ratio",
        "a weighted average over 2×2 tables, with the Cochran-Mantel-Haenszel test", "robins",
        variances=("small-sample",), marginal=True, gives_difference=True, tabular=True,
        without=("variance", "adjust", "weighting", "baseline"), objections=objections.of_tables,
        own_variance="Greenland and Robins's variance of the ratio, and Sato's of the difference",
        estimand_note="common risk ratio and risk difference", second="stratified:mantel_haenszel",
    ),
    "score": Method(
        "stratified:score", "Miettinen-Nurminen", "risk_ratio",
        "the Mantel-Haenszel estimates, with the limits at which a score test just rejects", "miettinen",
        variances=("small-sample",), marginal=True, gives_difference=True, tabular=True, has_errors=False,
        without=("variance", "adjust", "weighting", "baseline"), objections=objections.of_tables,
        own_variance="score limits",
        estimand_note="common risk ratio and risk difference", second="stratified:score",
    ),
}  # fmt: skip

METHOD_OPTIONS = frozenset(option for method in METHODS.values() for option in method.options)
