"""How the trial was randomised and followed. It is worked out here alone, and everything else asks it."""

from dataclasses import dataclass
from typing import Any, Self

FEW_CLUSTERS = 30  # below this, the standard set gains the methods for few clusters
PARALLEL, SPLIT, CROSSOVER = "parallel", "split", "crossover"
STEPPED_WEDGE, BEFORE_AND_AFTER = "stepped wedge", "before-and-after"


@dataclass(frozen=True)
class Allocation:
    """What the cleaned table shows of the design."""

    layout: str = ""  # one of the above, where there are clusters and arms
    clusters: int = 0
    periods: int = 0
    strata: int = 0
    pairs: bool = False  # every stratum holds two clusters, or two people
    cohort: str = ""  # open or closed, where people are seen in several periods


@dataclass(frozen=True)
class Design:
    """The traits of a trial that decide how it is analysed, such as clusters, visits and periods."""

    clustered: bool = False  # rows share a unit of randomisation, by which all inference goes
    visits: bool = False
    periods: bool = False
    stratified: bool = False
    people_within: bool = False  # participants are followed within clusters
    people_named: bool = False
    counted: bool = False  # a row counts events out of several people
    continuous: bool = False  # the exposure has no arms
    exposure_is_visit: bool = False
    allocation: Allocation = Allocation()
    weighted: bool = False  # by sampling weights
    knows_uptake: bool = False  # a column says which treatment was taken
    followed_up: bool = False  # a column gives the time to the event or to censoring
    better: str | None = None  # the risk that is the good one, higher or lower

    @classmethod
    def of(cls, named: Any) -> Self:
        """The design that the plan's columns imply, or the same roles once the table is cleaned."""
        participant = named.participant
        if getattr(named, "records", None) and not (named.time or named.period):
            participant = ()  # each is left with one row, so nobody is followed
        return cls(
            clustered=bool(named.cluster or participant),
            visits=bool(named.time),
            periods=bool(named.period),
            stratified=bool(named.strata),
            people_within=bool(named.cluster and participant) and participant != named.cluster,
            people_named=bool(participant),
            counted=bool(named.trials),
            continuous=named.reference is None,
            exposure_is_visit=named.time == named.exposure,
            allocation=getattr(named, "allocation", cls.allocation),
            weighted=bool(named.sampling_weight),
            knows_uptake=bool(named.received),
            followed_up=bool(named.follow_up),
            better=named.better,
        )

    @property
    def kind(self) -> str:
        """The design's name: a layout over periods, or else longitudinal, clustered or independent."""
        if self.periods and self.allocation.layout not in ("", PARALLEL, SPLIT):
            return self.allocation.layout
        return "longitudinal" if self.visits else "clustered" if self.clustered else "independent"

    @property
    def follows_visits(self) -> bool:
        """Whether a row is one visit of one participant."""
        return self.visits and not self.counted

    @property
    def follows_people(self) -> bool:
        """Whether the table tells whose each row is, so that a person may have several."""
        return self.follows_visits or self.people_named

    @property
    def people_are_clusters(self) -> bool:
        """Whether each cluster is the repeated observations of one participant."""
        return self.follows_people and not self.people_within

    @property
    def has_terms(self) -> bool:
        """Whether the design itself puts terms in every model."""
        return self.periods or self.stratified

    @property
    def has_cells(self) -> bool:
        """Whether a cluster holds several people in each of several periods, or visits."""
        return self.clustered and (self.periods or self.visits) and not self.people_are_clusters

    @property
    def unit(self) -> str:
        """The word for what n counts: 'observation' if people are followed, or else 'participant'."""
        return "observation" if self.follows_people else "participant"

    @property
    def cluster_unit(self) -> str:
        """The word for one independent unit: 'participant' or 'cluster'."""
        return "participant" if self.people_are_clusters else "cluster"

    @property
    def usual_correlation(self) -> str:
        """The working correlation of the standard set, where the study names none."""
        if (
            self.has_cells
            and (self.periods or self.people_within)
            and not (self.counted and self.people_named)
        ):
            return "nested"
        return "exchangeable" if self.clustered else "independence"

    def standard_set(self, within: str) -> dict[str, dict[str, object]]:
        """The keys of the analyses beside the primary one, with working correlation `within`."""
        chosen: dict[str, dict[str, object]] = {}
        if within != "independence":
            chosen[f"poisson-{within}"] = {"method": "modified-poisson", "correlation": within}
        for method in ("efficient-bounded", "log-binomial", "logistic"):
            chosen[method] = {"method": method, "correlation": within}
        if not self.clustered:
            chosen["two-stage-bounded"] = {"method": "two-stage-bounded"}
        if not self.continuous:
            chosen["standardized"] = {"method": "standardized", "correlation": "independence"}
        if not (self.continuous or self.visits):
            chosen["attributable-risk"] = {"method": "attributable-risk", "adjust": (), "baseline": "common"}
        return chosen


def carried(arms: Any) -> Any:
    """Fill each empty cell (−1) of a clusters × periods array with the arm before it, or else the first."""
    sequences = arms.copy()
    for periods in (range(1, arms.shape[1]), range(arms.shape[1] - 2, -1, -1)):
        for period in periods:
            empty = sequences[:, period] < 0
            sequences[empty, period] = sequences[empty, period - periods.step]
    return sequences
