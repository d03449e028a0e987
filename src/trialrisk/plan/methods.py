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
_REGRESSION = (*_ENGINE, "stata")
_LIKELIHOOD = (*_REGRESSION, "profile")
_NOT_FOR_TABLES = ("variance", "adjust", "missing_covariates", "weighting", "baseline")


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
    as_stata: bool = False  # the plain sandwich, times Stata's factors for a finite sample
    profiles: bool = False  # limits and P invert the likelihood ratio test
    usage: int = 0  # its rank by how often papers use it, from 1; 0 where they seldom do
    in_words: str = ""  # as a report names it


VARIANCES = {
    "small-sample": VarianceRule(
        "Kauermann-Carroll leverage-corrected sandwich with Satterthwaite degrees of freedom",
        ("kauermann", "bell"), power=0.5, satterthwaite=True, in_words="small-sample variance",
    ),
    "robust": VarianceRule(
        "plain sandwich with normal limits", ("liang",), usage=2, in_words="robust variance"
    ),
    "mancl-derouen": VarianceRule(
        "Mancl-DeRouen sandwich with t limits", ("mancl",), power=1, in_words="Mancl and DeRouen's variance"
    ),
    "published": VarianceRule(
        "source paper's own variance formula with normal limits", methods_own=True,
        in_words="the variance of the method's source paper",
    ),
    "model": VarianceRule(
        "model-based variance with normal limits", model_based=True, usage=1, in_words="model-based variance"
    ),
    "bootstrap": VarianceRule(
        "seeded bootstrap with normal limits", resamples=True, in_words="bootstrap variance"
    ),
    "stata": VarianceRule(
        "plain sandwich with Stata's finite-sample factors", ("liang",), as_stata=True, usage=3,
        in_words="robust variance as in Stata",
    ),
    "profile": VarianceRule(
        "profile likelihood, whose limits and P invert the likelihood ratio test", model_based=True,
        profiles=True, usage=4, in_words="profile likelihood",
    ),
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
    draws: bool = False  # outcomes are drawn many times, and the fits pooled


IMPUTATIONS = {
    "none": Imputation("missing outcomes left out"),
    "non-event": Imputation("missing as no event", 0),
    "event": Imputation("missing as an event", 1),
    "multiple": Imputation("multiple imputation", draws=True),
    "reference": Imputation("imputation from the reference arm", from_reference=True, draws=True),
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
    also: tuple[str, ...] = ()  # the measures that it gives after its own
    on_request: tuple[str, ...] = ()  # and those that it gives only where `measure` asks
    within_cluster: bool = False  # its own measure is given each cluster's random effects
    among_compliers: bool = False
    follows_up: bool = False  # it uses each person's time to the event or to censoring
    pools_strata: bool = False  # its estimates take no account of strata or periods
    tabular: bool = False  # it works on a table for each stratum, and needs no columns for them
    has_errors: bool = True
    summarises_clusters: bool = False  # so each cluster has the same weight
    family: str = ""  # of a plain regression, which has a quasi-likelihood
    full_schedule: bool = False  # it works on every scheduled visit, seen or not
    published_is_bootstrap: bool = False
    biased_when_sparse: bool = False  # with few events for each coefficient
    # With m people in each of many strata, its coefficient is off by about this over m; see the manual.
    stratum_bias: float = 0
    without: tuple[str, ...] = ()  # keys that most methods take, and this one does not
    own_variance: str = ""  # in words, where no rule applies
    estimand_note: str = ""  # in place of the usual name; {measure} is the measure that comes first
    test_name: str = ""  # of its test of no effect, where it has one beside its Wald tests
    seeded: bool = False
    usage: int = 0  # its rank by how often papers use it, from 1; with 0, the search for a figure omits it
    usual_with_strata: bool | None = None  # where papers use it only with strata, or only without
    effort: float = 1  # the work of a fit, where a plain regression's is 1
    second: str = ""  # "module:name" under trialrisk.audit.second; with none, the report says so
    for_few_clusters: Callable[[str], bool] | None = None  # the layouts in whose standard set it then is
    objections: Objections = lambda design, analysis: ()
    # Properties of the tests' battery that do not hold in the mathematics, each with its reason.
    exempt: dict[str, str] = field(default_factory=dict)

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
        """Every measure of effect that the method can give, with its own first."""
        return (self.measure, *self.also, *self.on_request)

    @property
    def takes_sampling_weight(self) -> bool:
        """Whether each row's estimating function can be multiplied by a weight."""
        return self.takes("weighting") and not self.full_schedule

    def takes(self, key: str) -> bool:
        """Whether this analysis key applies to the method."""
        return key in self.options if key in METHOD_OPTIONS else key not in self.without


METHODS = {
    "modified-poisson": Method(
        "regression:modified_poisson", "Modified Poisson", "risk_ratio",
        "estimating equations with a log link and a Poisson working variance",
        "zou", ("correlation",), _REGRESSION, family="poisson", usage=7,
        second="regression:coefficients",
    ),
    "log-binomial": Method(
        "regression:log_binomial", "Log-binomial", "risk_ratio",
        "estimating equations with a log link and a binomial variance, with fitted risks kept below 1",
        "wacholder", ("correlation",), _LIKELIHOOD, family="log-binomial", stratum_bias=0.5,
        usage=6, effort=2, objections=objections.of_profile, second="regression:coefficients",
    ),
    "logistic": Method(
        "regression:logistic", "Logistic", "odds_ratio",
        "estimating equations with a logit link and a binomial variance",
        "liang", ("correlation",), _LIKELIHOOD, family="binomial", biased_when_sparse=True, stratum_bias=1.2,
        usage=4, objections=objections.of_profile, second="regression:coefficients",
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
        "greenland", ("correlation",), (*_ANY, "model", "stata"), marginal=True, gives_risks=True,
        also=("risk_difference",), second="marginal:standardized", usage=12, effort=2,
    ),
    "attributable-risk": Method(
        "attributable:attributable_risk", "Attributable risk", "attributable_risk",
        "the share of events that would not occur at the reference level's risk",
        "shoukri", ("sampling",), marginal=True, objections=objections.of_attributable_risk,
        exempt=dict.fromkeys(("swap", "crude_ratio"), "It is a share of the events, not a ratio."),
        second="marginal:attributable_risk", usage=15, effort=2,
    ),
    "cluster-level": Method(
        "cluster_level:cluster_level", "Cluster-level", "risk_ratio",
        "least squares on each cluster's log ratio of observed to expected events", "hayes",
        variances=("small-sample",), marginal=True, without=("variance", "by", "weighting"),
        own_variance="t limits on the residual degrees of freedom", summarises_clusters=True,
        estimand_note="ratio of the geometric means of the clusters' risks",
        for_few_clusters=lambda layout: layout == PARALLEL, objections=objections.of_cluster_level,
        exempt={"crude_ratio": "It is a ratio of geometric means over clusters."},
        second="few_clusters:cluster_level", usage=13,
    ),
    "permutation": Method(
        "permutation:permutation", "Permutation test", "permutation_test",
        "a test of no effect, over the allocations that could have been drawn", "gail",
        variances=("small-sample",), marginal=True,
        without=("variance", "by", "weighting", "baseline", "measure"),
        own_variance="no interval", seeded=True, has_errors=False,
        for_few_clusters=lambda layout: layout != SPLIT, objections=objections.of_allocated_arms,
        exempt=dict.fromkeys(("swap", "crude_ratio"), "It is a test, and estimates no ratio."),
        second="few_clusters:permutation",
    ),
    "mantel-haenszel": Method(
        "stratified:mantel_haenszel", "Mantel-Haenszel", "risk_ratio",
        "a weighted average over 2×2 tables, with the Cochran-Mantel-Haenszel test", "robins",
        ("continuity",), ("small-sample",), marginal=True, also=("risk_difference",),
        on_request=("odds_ratio",), tabular=True, without=_NOT_FOR_TABLES, objections=objections.of_tables,
        own_variance="Greenland and Robins's variance of a ratio, and Sato's of the difference",
        estimand_note="common {measure}", test_name="The Cochran-Mantel-Haenszel test",
        second="stratified:mantel_haenszel", usage=3, usual_with_strata=True,
    ),
    "score": Method(
        "stratified:score", "Miettinen-Nurminen", "risk_ratio",
        "the Mantel-Haenszel estimates, with the limits at which a score test just rejects", "miettinen",
        variances=("small-sample",), marginal=True, also=("risk_difference",), tabular=True, has_errors=False,
        without=_NOT_FOR_TABLES, objections=objections.of_tables, own_variance="score limits",
        estimand_note="common {measure}", second="stratified:score", usage=10, effort=3,
    ),
    "farrington-manning": Method(
        "stratified:farrington_manning", "Farrington-Manning", "risk_ratio",
        "score limits and tests as Miettinen and Nurminen's, without their factor N/(N − 1)", "farrington",
        variances=("small-sample",), marginal=True, also=("risk_difference",), tabular=True, has_errors=False,
        without=_NOT_FOR_TABLES, objections=objections.of_tables, own_variance="score limits",
        estimand_note="common {measure}", second="stratified:farrington_manning", usage=11, effort=3,
    ),
    "two-by-two": Method(
        "two_by_two:two_by_two", "Two-by-two table", "risk_ratio",
        "the crude measures with Katz's, Wald's and Woolf's limits, and Pearson's chi-square test", "agresti",
        ("continuity",), ("small-sample",), marginal=True, also=("risk_difference", "odds_ratio"),
        tabular=True, pools_strata=True, without=_NOT_FOR_TABLES, objections=objections.of_tables,
        own_variance="Wald limits", test_name="The chi-square test", second="tables:two_by_two", usage=1,
        usual_with_strata=False,
    ),
    "exact": Method(
        "exact:exact", "Fisher's exact test", "odds_ratio",
        "the odds ratio that is most likely given the margins of each table, with exact limits and P",
        "agresti", ("limits",), ("small-sample",), marginal=True, tabular=True, has_errors=False,
        without=_NOT_FOR_TABLES, objections=objections.of_tables, own_variance="exact limits",
        estimand_note="common odds ratio", second="tables:exact", usage=2, effort=2, usual_with_strata=False,
        exempt={
            "crude_ratio": "The estimate that is most likely given the margins lies a little nearer to 1.",
            "interval_and_p_value": "Central limits invert two one-sided tests, not Fisher's test.",
        },
    ),
    "linear": Method(
        "regression:linear", "Linear probability", "risk_difference",
        "estimating equations with the identity link and a constant working variance", "angrist-pischke",
        ("correlation",), (*_ANY, "model", "stata"), family="gaussian", second="regression:coefficients",
        usage=8,
    ),
    "mixed": Method(
        "mixed:mixed", "Mixed logistic", "odds_ratio",
        "logistic regression with normal random intercepts, by maximum likelihood", "bates",
        ("random", "quadrature"), ("small-sample", "model", "profile"), gives_risks=True,
        also=("risk_ratio", "risk_difference"), within_cluster=True, biased_when_sparse=True,
        stratum_bias=1.2, without=("weighting",), objections=objections.of_mixed, second="mixed:mixed",
        exempt={"crude_ratio": "An odds ratio within a cluster lies further from 1 than the crude one."},
        usage=5, effort=5,
    ),
    "complier": Method(
        "complier:complier", "Complier effect", "risk_difference",
        "two-stage least squares, with the arm as the instrument for the treatment that was taken", "angrist",
        variances=(*_ANY, "model", "stata"), among_compliers=True, objections=objections.of_complier,
        estimand_note="risk difference among those who take the treatment only when assigned to it, "
        "assuming that the arm acts only through the treatment taken and that nobody defies their assignment",
        exempt={"crude_ratio": "It is the crude difference divided by the difference in uptake."},
        second="complier:complier", usage=14,
    ),
    "kaplan-meier": Method(
        "kaplan_meier:kaplan_meier", "Kaplan-Meier", "risk_ratio",
        "each arm's product-limit risk at the horizon, with the log-rank test over all follow-up", "kaplan",
        variances=_ANY, marginal=True, gives_risks=True, also=("risk_difference",), tabular=True,
        follows_up=True, pools_strata=True, without=("adjust", "missing_covariates", "baseline", "impute"),
        objections=objections.of_kaplan_meier, estimand_note="marginal {measure} at the horizon, had nobody "
        "been censored before it", test_name="The log-rank test", second="kaplan_meier:kaplan_meier",
        exempt={"crude_ratio": "It allows for those who were censored before the horizon."},
        usage=9, effort=2,
    ),
}  # fmt: skip

METHOD_OPTIONS = frozenset(option for method in METHODS.values() for option in method.options)
MEASURES_OF_EFFECT = ("risk_ratio", "odds_ratio", "risk_difference", "attributable_risk")
# The method of an analysis that names its `measure` and no method.
METHOD_FOR_MEASURE = {
    "risk_ratio": "modified-poisson",
    "odds_ratio": "logistic",
    "risk_difference": "standardized",
    "attributable_risk": "attributable-risk",
}
RANDOM_EFFECTS = ("cluster", "period", "participant")
