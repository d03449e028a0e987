"""How the primary result moves."""

from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, model_validator

from trialrisk.records.fits import Correlations, StoredRow
from trialrisk.records.storage import Number, Record

_EMPTY_IS_NONE = BeforeValidator(lambda stored: stored or None)


class Varied(Record):
    """The primary result with one setting changed, such as the variance rule or working correlation."""

    setting: str
    value: Correlations = None  # of a working correlation
    row: StoredRow

    @model_validator(mode="before")
    @classmethod
    def _with_row(cls, stored: Any) -> Any:
        return {"row": stored} | stored


class Criterion(NamedTuple):
    """The correlation information criterion (CIC) and the QIC of one working correlation."""

    cic: Number
    qic: Number


class Criteria(Record):
    """The criteria of each working correlation, and the method that they were computed with."""

    method: str
    values: dict[str, Criterion]


class Estimands(Record):
    """The effect for the average participant and for the average cluster, and whether they differ."""

    participant: StoredRow
    cluster: StoredRow
    exchangeable: StoredRow | None = None
    differ: bool
    by_size: bool = True  # the two weightings differ, and not the working correlations alone


class WithoutCluster(Record):
    """The estimate with one cluster left out, and how far it moved."""

    rank: int
    cluster: str | None
    size: float
    estimate: Number
    shift: Number


class LeaveOneOut(Record):
    """The refits that each leave out one cluster, and the number of clusters."""

    clusters: int
    refits: list[WithoutCluster]


class ExposureTime(Record):
    """In a stepped wedge: the effect in each period since a cluster crossed over."""

    method: str
    effects: list[StoredRow]
    average: StoredRow
    test: StoredRow


class Tipping(Record):
    """A tipping-point analysis: the shift of the imputed log odds that changes the conclusion."""

    row: StoredRow  # whose P decides the conclusion
    level: float
    shift: Number  # at which that changes, if it does
    farthest: float
    shifts: list[float]
    p_values: list[list[Number]]  # by the shift within the reference arm, and then outside it
    imputations: int  # of that grid


class SensitivityRecord(Record):
    """Every sensitivity analysis of the primary result. One that does not apply is empty or None."""

    row: StoredRow | None = None  # the effect that is followed, if any can be estimated
    variance: str = ""
    variances: list[Varied] = []
    correlations: list[Varied] = []
    criteria: Annotated[Criteria | None, _EMPTY_IS_NONE] = None
    estimands: Annotated[Estimands | None, _EMPTY_IS_NONE] = None
    leave_one_out: Annotated[LeaveOneOut | None, _EMPTY_IS_NONE] = None
    exposure_time: ExposureTime | None = None
    extreme_cases: list[Varied] = []
    tipping: Tipping | None = None
