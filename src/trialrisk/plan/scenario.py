"""A user's scenario file: the trial to be planned."""

from math import prod
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from trialrisk.errors import Problems
from trialrisk.plan.analyses import conflicts
from trialrisk.plan.design import Design
from trialrisk.plan.fields import Strict, Text, as_list
from trialrisk.plan.model import Analysis, Name, Version

BUNDLED = ("lin", "cefalu", "tchetgen", "shoukri", "coverage")
COMPLETE_CASES = "complete cases, for comparison"  # biased by design in the coverage study
LEAST_PERIODS = {"stepped-wedge": 3, "crossover": 2, "before-and-after": 2}
_MOST_SCENARIOS = 500
_MOST_ROWS = 1_000_000
_COVARIATE_KEYS = {"adjust", "by", "propensity", "modifiers", "weight", "dropout", "auxiliary"}
_ONE_OR_MORE = (BeforeValidator(as_list), Field(min_length=1))


def _as_analyses(value: Any) -> Any:
    return value if isinstance(value, dict) else {str(name): {"method": name} for name in as_list(value)}


class Scenario(Strict):
    """A trial to be simulated. Keys that take a list give one power curve for each combination."""

    version: Version = 1
    title: Text = "Power and number of clusters"
    seed: int = Field(1, ge=0)
    design: Literal[
        "parallel", "split", "longitudinal", "independent", "stepped-wedge", "crossover", "before-and-after"
    ] = "parallel"
    clusters: Annotated[tuple[Annotated[int, Field(ge=4)], ...], *_ONE_OR_MORE]
    cluster_size: Annotated[tuple[Annotated[int, Field(ge=1)], ...], *_ONE_OR_MORE] = (1,)
    size_cv: float = Field(0, ge=0, le=3)
    icc: Annotated[tuple[Annotated[float, Field(ge=0, lt=1)], ...], *_ONE_OR_MORE] = (0,)
    risk: Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], *_ONE_OR_MORE]
    risk_ratio: Annotated[tuple[Annotated[float, Field(gt=0)], ...], *_ONE_OR_MORE]
    dropout: float = Field(0, ge=0, lt=1)
    dropout_odds_ratio: float = Field(1, gt=0, le=100)
    periods: int = Field(1, ge=1, le=50, description="In a parallel design, the visits within a cohort.")
    cac: float = Field(1, ge=0, le=1, description="The between-period ICC over the within-period ICC.")
    trend: float = Field(1, gt=0, description="The control risk in the last period over that in the first.")
    cohort: Literal["fresh", "closed", "open"] = "fresh"
    turnover: float = Field(
        0.2, gt=0, lt=1, description="The share of an open cohort replaced in each period."
    )
    iac: float = Field(0, ge=0, le=1, description="The autocorrelation of a participant's own outcomes.")
    strata: Annotated[int, Field(ge=1)] | Literal["pairs"] = 1
    strata_share: float = Field(0.5, ge=0, lt=1, description="Of the lasting variance between clusters.")
    methods: Annotated[dict[Name, Analysis], BeforeValidator(_as_analyses), Field(min_length=1)] = Field(
        default_factory=lambda: {"modified-poisson": Analysis()}
    )
    power: float = Field(0.8, gt=0, lt=1)

    @property
    def over_periods(self) -> bool:
        """Whether the trial has several periods, by its design or by `periods`."""
        return self.design in LEAST_PERIODS or self.periods > 1

    def _design_problems(self) -> list[str]:
        """A message for each clash among the keys on periods, cohorts and strata."""
        given, followed = self.model_fields_set, self.cohort != "fresh"
        highest = max(self.risk) * max(*self.risk_ratio, 1) * max(self.trend, 1)
        spread = max(self.icc) * (1 - max(self.risk)) / max(self.risk)
        of_clusters = self.design in ("parallel", *LEAST_PERIODS)
        rules = (
            (self.periods < LEAST_PERIODS.get(self.design, 1),
             f"a {self.design} design needs 'periods', {LEAST_PERIODS.get(self.design)} or more."),
            (not of_clusters and (self.periods > 1 or self.strata != 1),
             "'periods' and 'strata' need a design in which whole clusters are randomised."),
            (not self.over_periods and given & {"cac", "trend", "cohort"}, "'cac', 'trend' and 'cohort' need "
                "'periods'."),
            (followed != ("iac" in given), "a cohort needs 'iac', and 'iac' needs 'cohort: closed' or "
                "'cohort: open'."),
            ("turnover" in given and self.cohort != "open", "'turnover' needs 'cohort: open'."),
            ("strata_share" in given and self.strata == 1, "'strata_share' needs 'strata'."),
            (self.strata == "pairs" and self.design == "stepped-wedge", "a stepped wedge has no pairs. Give "
                "a number."),
            (self.strata != "pairs" and 2 * int(self.strata) > min(self.clusters), "each stratum needs two "
                "clusters."),
            ((self.over_periods or self.strata != 1) and highest * (1 + spread) >= 1,
             "no trial has this ICC with such high risks. Lower 'icc', 'risk_ratio' or 'trend'."),
        )  # fmt: skip
        return [message for broken, message in rules if broken]

    def count(self) -> int:
        """The number of combinations of the keys that take a list."""
        return prod(map(len, (self.clusters, self.cluster_size, self.icc, self.risk, self.risk_ratio)))

    def problems(self) -> Problems:
        """Every clash among the keys, and between each method and the design."""
        visits, single = self.design == "longitudinal", self.design == "independent"
        rules = (
            (max(self.risk) * max(self.risk_ratio) >= 1, "risk × risk_ratio must be below 1."),
            (single and (self.cluster_size != (1,) or any(self.icc) or self.size_cv),
             "an independent design has no 'cluster_size', 'size_cv' or 'icc'; 'clusters' counts "
             "participants."),
            (not single and min(self.cluster_size) < 2,
             "set 'cluster_size' (people, or visits) to 2 or more."),
            (not single and "icc" not in self.model_fields_set, "set 'icc'; power depends heavily on it."),
            (visits and self.size_cv, "a longitudinal design has one schedule. Remove 'size_cv'."),
            (not visits and self.dropout_odds_ratio != 1,
             "'dropout_odds_ratio' needs a longitudinal design."),
            (self.count() > _MOST_SCENARIOS, f"the lists give more than {_MOST_SCENARIOS} scenarios."),
            (max(self.clusters) * max(self.cluster_size) * self.periods > _MOST_ROWS,
             f"a trial has over {_MOST_ROWS:,} rows."),
        )  # fmt: skip
        problems = Problems(message for broken, message in rules if broken)
        problems += self._design_problems()
        followed = self.cohort != "fresh"
        design = Design(
            clustered=not single,
            visits=visits or followed,
            periods=self.over_periods,
            stratified=self.strata != 1,
            people_within=followed,
            people_named=followed,
        )
        for name, analysis in self.methods.items():
            found = conflicts(design, analysis)
            if analysis.model_fields_set & _COVARIATE_KEYS:
                found.append("a simulated trial has no covariates, so no key may name terms.")
            if analysis.estimator.within_cluster and analysis.measure == analysis.estimator.measure:
                found.append("a simulated trial has no true odds ratio within a cluster. Remove 'measure'.")
            problems += [f"methods.{name}: {problem}" for problem in found]
        return problems
