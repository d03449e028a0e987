"""How the primary result moves."""

from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, model_validator

from trialrisk.records.fits import Correlations, StoredRow
from trialrisk.records.storage import Number, Record

_EMPTY_IS_NONE = BeforeValidator(lambda stored: stored or None)


class Varied(Record):
    setting: str
    value: Correlations = None  # of a working correlation
    row: StoredRow

    @model_validator(mode="before")
    @classmethod
    def _with_row(cls, stored: Any) -> Any:
        return {"row": stored} | stored


class Criterion(NamedTuple):
    cic: Number
    qic: Number


class Criteria(Record):
    method: str
    values: dict[str, Criterion]


class Estimands(Record):
    participant: StoredRow
    cluster: StoredRow
    exchangeable: StoredRow | None = None
    differ: bool
    by_size: bool = True  # the two weightings differ, and not the working correlations alone


class WithoutCluster(Record):
    rank: int
    cluster: str | None
    size: float
    estimate: Number
    shift: Number


class LeaveOneOut(Record):
    clusters: int
    refits: list[WithoutCluster]


class ExposureTime(Record):
    """In a stepped wedge: the effect in each period since a cluster crossed over."""

    method: str
    effects: list[StoredRow]
    average: StoredRow
    test: StoredRow


class Tipping(Record):
    row: StoredRow  # whose P decides the conclusion
    level: float
    shift: Number  # at which that changes, if it does
    farthest: float
    shifts: list[float]
    p_values: list[list[Number]]  # by the shift within the reference arm, and then outside it
    imputations: int  # of that grid


class SensitivityRecord(Record):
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
