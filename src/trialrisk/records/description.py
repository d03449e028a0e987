"""The data before any model. A list with no other comment goes by arm, the reference first."""

from typing import Any

from pydantic import model_validator

from trialrisk.plan.design import Design
from trialrisk.plan.subgroups import SubgroupNames
from trialrisk.records.cleaning import Derivation, Roles, StoredMessage
from trialrisk.records.fits import FitRecord, SetAside, StoredRow
from trialrisk.records.storage import Number, Record

MOST_LEVELS = 12  # of a baseline characteristic
OTHER_LEVELS = "any other value"  # the further levels, with those that could name a participant


class Stage(Record):
    """The people and clusters in each arm at one stage of the flow of participants."""

    people: list[int]
    clusters: list[int] | None
    cells: list[int] | None = None  # cluster-periods
    participants: list[int] | None = None  # where they are followed within clusters


class Flow(Record):
    """The flow of participants, from the rows that were read to those that were analysed."""

    read: int
    selected: int
    no_record: int = 0
    no_record_is_no_event: bool = False
    combined: int = 0  # rows that `records` made one with another
    before_treatment: int = 0  # rows
    periods_absent: int = 0  # for which a participant who is followed over periods has no row
    no_arm: int
    clusters: int | None
    allocated: Stage
    set_aside: list[SetAside]
    analysed: Stage
    imputed: list[int] | None = None  # among those analysed


class Characteristic(Record):
    """One baseline column by arm: counts of its levels, or its mean and standard deviation."""

    name: str
    missing: list[int]
    known: list[int] = []
    levels: dict[str, list[int]] = {}
    moments: list[tuple[Number, Number]] = []  # mean and standard deviation
    quartiles: list[tuple[Number, Number, Number]] = []  # where it is skewed
    before_treatment: bool = False  # it is from the rows that `pre_treatment` lists
    varies: bool = False  # within a person, whose first known value was taken


class Baseline(Record):
    """A table of baseline characteristics, with the number of people or clusters in each arm."""

    n: list[int]
    columns: list[Characteristic]
    sequences: bool = False  # its lists go by sequence, and not by arm
    size: list[tuple[Number, Number]] = []  # of clusters: the mean and standard deviation of their people


class Clustering(Record):
    """The clusters of one arm: their number and sizes, the ICC and the design effect."""

    clusters: int
    sizes: tuple[float, float, float] | None  # least, mean and most
    icc: Number
    design_effect: Number


class Visit(Record):
    """The events and the risk in each arm at one visit, with confidence limits."""

    visit: str
    events: list[int]
    n: list[int]
    risk: list[Number]
    low: list[Number]
    high: list[Number]


class Pattern(Record):
    """One pattern of visits seen and missed, and how many in each arm have it."""

    seen: list[bool] | None  # by visit; None for all the rarer patterns together
    by_arm: list[int]


class Missing(Record):
    """The outcomes that are missing in each arm at one visit, and those that were due."""

    visit: str
    missing: list[int]
    due: list[int]


class Course(Record):
    """The arm, events and people in each period, of one cluster or of all that share a sequence.

    The lists go by period; an arm of −1 is an empty cell.
    """

    clusters: int
    arms: list[int]
    events: list[int]
    n: list[int]


class Periods(Record):
    """The layout of a trial over its periods, by sequence and by cluster."""

    names: list[str]
    sequences: list[Course]
    clusters: list[Course]  # in the order of their sequences; none where there are too many to draw


class Description(Record):
    """All that a report says of a study's data: design, flow, baseline, crude risks and missingness."""

    roles: Roles
    design: Design
    arms: list[str]
    arm_of_code: dict[str, str] = {}  # where the file labels its codes
    labels: dict[str, str]
    flow: Flow
    baseline: Baseline
    of_clusters: Baseline | None = None
    flow_by_sequence: Flow | None = None  # where clusters or people change arm
    subgroups: dict[str, SubgroupNames] = {}
    events: list[int]
    n: list[int]
    crude: list[StoredRow]
    clustering: list[Clustering]
    over_time: list[Visit]
    patterns: list[Pattern]
    log: list[StoredMessage]
    derivation: list[Derivation] = []
    periods: Periods | None = None
    missing: list[Missing] = []
    # Where no analysis like the primary one gives a risk difference: that of its terms, standardized.
    differences: list[StoredRow] = []
    standardized: FitRecord | None = None  # the fit behind those, or behind a ratio that is lacking likewise

    @model_validator(mode="before")
    @classmethod
    def _with_design(cls, stored: Any) -> Any:
        return stored if "design" in stored else stored | {"design": Design.of(Roles(**stored["roles"]))}
