"""Simulated trials in which everyone's risk under every arm is known. Nothing here uses trialrisk."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit


class Layout(NamedTuple):
    """How a trial is randomised and followed."""

    keys: dict  # of the plan, which state this design
    visits: int = 1  # of each person
    periods: int = 1
    sequences: tuple[str, ...] = ()  # where units change arm: 1 for each period under an active arm
    most_units: int | None = None

    @property
    def has_clusters(self):
        return self.keys.get("cluster") == "clinic"

    @property
    def follows_people(self):
        return self.visits > 1


CLUSTERS = {"cluster": "clinic"}
OVER_PERIODS = CLUSTERS | {"period": "period"}
COHORT = OVER_PERIODS | {"participant": "person"}
WEDGE = ("0111", "0011", "0001")
LAYOUTS = {
    "independent": Layout({}),
    "clusters": Layout(CLUSTERS),
    "few clusters": Layout(CLUSTERS, most_units=16),
    "visits": Layout({"cluster": "person", "time": "visit"}, 4, 4),
    "visits within clusters": Layout(CLUSTERS | {"participant": "person", "time": "visit"}, 3, 3),
    "stepped wedge": Layout(OVER_PERIODS, 1, 4, WEDGE),
    "cluster crossover": Layout(OVER_PERIODS, 1, 4, ("0101", "1010")),
    "before-and-after": Layout(OVER_PERIODS, 1, 2, ("00", "01")),
    "crossover of people": Layout({"cluster": "person", "period": "period"}, 2, 2, ("01", "10")),
    "closed cohort": Layout(COHORT, 4, 4, WEDGE),
    "closed cohort with visits": Layout(COHORT | {"time": "period"}, 3, 3, ("011", "001", "000")),
    "open cohort": Layout(COHORT, 2, 4, WEDGE),
}

ARMS = ("control", "low", "high", "both")
OCCASIONS = ("spring", "summer", "autumn", "winter")  # whose names do not give their order
CLUSTER_COVARIATES = ("beds", "staff", "distance")  # unrelated to the risk

# A risk is the highest risk times one of these ratios for each trait.
HIGHEST_RISK = 0.85
BY_MARKER = np.array([0.45, 1])
BY_SEVERITY = np.array([0.85**2, 0.85, 1])
BY_SIZE = np.array([0.8, 1])  # of the cluster: small, large
BY_SITE = np.array([[1, 0.7, 0.45], [0.85, 0.8, 0.85]])  # for the young, and for the old
BY_TIME = np.array([[0.8, 0.82, 0.85, 0.87], [1, 0.8, 0.6, 0.45]])  # for the young, and for the old
BY_SECOND_FACTOR = np.array([1, 0.75])

# The log risk ratio of each arm, and how many times that each kind of person gets.
LOG_RATIOS = np.log([1, 0.7, 0.55, 0.6])
DOSE_LOG_RATIOS = np.log(0.78) * np.arange(3)
# For the young, and for the old.
EFFECTS = {"benefit": (1, 1), "none": (0, 0), "strong": (2.5, 2.5), "differs by subgroup": (0.2, 1.4)}
EFFECT_BY_SIZE = np.array([0.2, 1.5])
EFFECT_BY_SECOND_FACTOR = np.array([1.3, 0.7])

CLUSTER_SIZES, SHARE_LARGE = np.array([36, 180]), 0.25
SHARE_IN_FIRST_ARM = 0.42  # of two; or in the first sequence
SHARE_IN_FIRST_ARM_BY_SITE = np.array([0.25, 0.5, 0.75])
SMALL_STRATUM, MOST_STRATA = 8, 40
CLUSTER_AUTOCORRELATION = 0.7
PERSON_AUTOCORRELATION = 0.4

# With random intercepts the arms act on the odds, by this many times their log ratios. The deviations are so
# large that the odds ratio within a unit is far from the marginal one.
EFFECT_ON_THE_ODDS = 2
STANDARD_DEVIATIONS = {"clinic": 0.9, "period": 0.4, "person": 1.5}

# By the marker of high risk, the shares who never take a treatment, and who take the first in any arm.
NEVER_TAKERS, ALWAYS_TAKERS = np.array([0.1, 0.45]), np.array([0.3, 0.05])
COVARIATE_MISSING = np.array([0.05, 0.7])  # for the young, and for the old


class Scenario(NamedTuple):
    """What is simulated."""

    layout: Layout
    arms: int
    is_dose: bool
    is_factorial: bool  # a second factor is randomised beside the arm
    strata: str  # none, sites, small or pairs
    effect: str
    size_modifies_effect: bool
    names_occasions: bool
    noncompliance: str  # none, one-sided or two-sided
    lacks_covariates: bool
    intercepts: tuple[str, ...]  # the units that have a normal random intercept: clinic, period or person

    @property
    def autocorrelation(self):
        """Of a person's outcomes, beyond what their risks explain."""
        return 0 if "person" in self.intercepts else PERSON_AUTOCORRELATION


@dataclass
class Trial:
    """Arrays are people by visits, and `risks` has the arm before those."""

    scenario: Scenario
    records: pd.DataFrame  # a row for each person and visit, in the arrays' order, with no outcome yet
    arm: np.ndarray
    risks: np.ndarray
    marker: np.ndarray  # people by 1
    complies: np.ndarray  # whether they would take the treatment of whichever arm they were given

    def arm_terms(self):
        return ["arm"] * 3 if self.scenario.is_dose else [f"arm[{arm}]" for arm in ARMS[: len(self.risks)]]

    def as_allocated(self, by_arm):
        return np.take_along_axis(by_arm, self.arm[None], axis=0)[0]

    def risk_after(self, risks, visit, previous):
        """The risk at a visit, given the outcome at the one before. Its mean is that visit's risk."""
        if visit == 0:
            return risks[:, 0]
        now, before = risks[:, visit], risks[:, visit - 1]
        steepest = np.minimum(now / before, (1 - now) / (1 - before))  # that keeps it between 0 and 1
        return now + np.minimum(self.scenario.autocorrelation, 0.9 * steepest) * (previous - before)


def number_of_units(scenario, rows):
    """How many people or clusters to randomise. Small strata and few clusters make for fewer rows."""
    layout = scenario.layout
    wanted = int(rows / rows_of_a_unit(layout))
    most = {"small": SMALL_STRATUM * MOST_STRATA, "pairs": scenario.arms * MOST_STRATA}
    few = layout.most_units and layout.most_units * scenario.arms // 2
    return min(wanted, most.get(scenario.strata, wanted), few or wanted)


def rows_of_a_unit(layout):
    return CLUSTER_SIZES @ [1 - SHARE_LARGE, SHARE_LARGE] if layout.has_clusters else layout.visits


def _strata(scenario, units):
    """Each unit's stratum, and the kind of site that it is."""
    size = {"small": SMALL_STRATUM, "pairs": len(scenario.layout.sequences) or scenario.arms}
    stratum = np.arange(units) // size[scenario.strata] if scenario.strata in size else np.arange(units) % 3
    if scenario.strata == "none":
        stratum[:] = 0
    return stratum, stratum % 3


def _randomise(options, stratum, first_share, random):
    """One of so many options for each unit, in fixed numbers within each stratum."""
    chosen = np.zeros(len(stratum), int)
    for level in np.unique(stratum):
        members = random.permutation(np.flatnonzero(stratum == level))
        shares = np.array([first_share[members[0]], *[1 - first_share[members[0]]] * (options - 1)])
        places = (np.arange(len(members)) + 0.5) / len(members)
        chosen[members] = np.searchsorted(np.cumsum(shares) / shares.sum(), places)
    return chosen


def _allocate(scenario, stratum, site, random):
    """The arm of each unit in each period."""
    layout, units = scenario.layout, len(stratum)
    first_share = np.full(units, SHARE_IN_FIRST_ARM if scenario.strata == "none" else 0.5)
    if scenario.strata == "sites":
        first_share = SHARE_IN_FIRST_ARM_BY_SITE[site]
    if not layout.sequences:
        return np.tile(_randomise(scenario.arms, stratum, first_share, random)[:, None], layout.periods)
    sequences = np.array([list(map(int, sequence)) for sequence in layout.sequences])
    active_arm = random.integers(1, scenario.arms, (units, 1))
    return sequences[_randomise(len(sequences), stratum, first_share, random)] * active_arm


def _cluster_ratios(units, periods, random):
    """Each cluster's own ratio in each period, with a correlation that decays."""
    latent = random.normal(size=(units, periods))
    for period in range(1, periods):
        fresh = np.sqrt(1 - CLUSTER_AUTOCORRELATION**2) * latent[:, period]
        latent[:, period] = CLUSTER_AUTOCORRELATION * latent[:, period - 1] + fresh
    return 0.85 + 0.15 * np.tanh(latent)


def _treatments_taken(scenario, marker, random):
    """The treatment that each person would take in each arm, as arms by people by 1."""
    assigned = np.arange(scenario.arms)[:, None, None] + np.zeros_like(marker)
    if scenario.noncompliance == "none":
        return assigned
    draw = random.random(marker.shape)
    always = (draw > 1 - ALWAYS_TAKERS[marker]) & (scenario.noncompliance == "two-sided")
    return np.where(draw < NEVER_TAKERS[marker], 0, np.where(always, 1, assigned))


def _random_intercepts(scenario, unit, period, random):
    """The sum of each row's intercepts, on the scale of the log odds."""
    codes = {
        "clinic": unit,
        "period": unit * scenario.layout.periods + period,
        "person": np.arange(len(unit))[:, None],
    }
    return sum(
        random.normal(0, STANDARD_DEVIATIONS[level], codes[level].max() + 1)[codes[level]]
        for level in scenario.intercepts
    )


def simulate(scenario, units, random):
    layout = scenario.layout
    stratum, site = _strata(scenario, units)
    arm_by_period = _allocate(scenario, stratum, site, random)
    second = _randomise(2, arm_by_period[:, -1], np.full(units, 0.5), random)
    large = (random.random(units) < SHARE_LARGE) * 1
    people_in_unit = CLUSTER_SIZES[large] // layout.visits if layout.has_clusters else 1

    unit = np.repeat(np.arange(units), people_in_unit)[:, None]
    person = np.arange(len(unit))[:, None]
    old, marker, severity = (random.integers(levels, size=unit.shape) for levels in (2, 2, 3))
    period = person % (layout.periods - layout.visits + 1) + np.arange(layout.visits)
    arm = arm_by_period[unit, period]

    risk = HIGHEST_RISK * BY_MARKER[marker] * BY_SEVERITY[severity] * BY_TIME[old, period]
    strength = np.array(EFFECTS[scenario.effect], float)[old]
    columns = {"old": old, "marker": marker, "severity": severity}
    if scenario.strata != "none":
        risk *= BY_SITE[old, site[unit]]
        columns["site"] = stratum[unit]
    if layout.has_clusters:
        risk *= BY_SIZE[large[unit]] * _cluster_ratios(units, layout.periods, random)[unit, period]
        strength *= EFFECT_BY_SIZE[large[unit]] if scenario.size_modifies_effect else 1
        columns["clinic"] = unit
        columns |= {name: random.normal(size=units).round(2)[unit] for name in CLUSTER_COVARIATES}
    if scenario.is_factorial:
        risk *= BY_SECOND_FACTOR[second[unit]]
        strength *= EFFECT_BY_SECOND_FACTOR[second[unit]]
        columns |= {"second": second[unit], "combination": 2 * arm + second[unit]}
    if layout.follows_people:
        columns["person"] = person
    if occasion := layout.keys.get("period") or layout.keys.get("time"):
        columns[occasion] = np.array(OCCASIONS, object)[period] if scenario.names_occasions else period + 1
    columns["arm"] = arm if scenario.is_dose else np.array(ARMS, object)[arm]

    log_ratios = DOSE_LOG_RATIOS if scenario.is_dose else LOG_RATIOS[: scenario.arms]
    taken = _treatments_taken(scenario, marker, random)
    effects = log_ratios[taken] * strength
    if scenario.intercepts:
        # One trend of the odds for all, since a trend of each person's own would be a random slope.
        log_odds = logit(risk / BY_TIME[old, period]) + np.log(BY_TIME[1, period])
        log_odds += _random_intercepts(scenario, unit, period, random)
        risks = expit(log_odds + EFFECT_ON_THE_ODDS * effects)
    else:
        risks = risk * np.exp(effects)
    if scenario.noncompliance != "none":
        took = taken[arm, person, 0]
        # A file gives either a code for taking one's own treatment, or the arm whose treatment was taken.
        columns["took"] = (
            (took > 0) * 1 if scenario.noncompliance == "one-sided" else np.array(ARMS, object)[took]
        )
    if scenario.lacks_covariates:
        columns["severity"] = np.where(random.random(old.shape) < COVARIATE_MISSING[old], np.nan, severity)
    records = {name: np.broadcast_to(values, arm.shape).ravel() for name, values in columns.items()}
    return Trial(
        scenario, pd.DataFrame(records), arm, risks, marker, np.broadcast_to(taken[0] != taken[1], arm.shape)
    )


def draw_outcomes(trial, random):
    risks, outcomes = trial.as_allocated(trial.risks), np.zeros(trial.arm.shape, int)
    for visit in range(outcomes.shape[1]):
        risk = trial.risk_after(risks, visit, outcomes[:, visit - 1])
        outcomes[:, visit] = random.random(len(risks)) < risk
    return outcomes
