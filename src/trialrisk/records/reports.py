"""All that a report is made from."""

from math import nan
from typing import Any, Literal

from pydantic import ConfigDict

from trialrisk.plan.model import Estimand
from trialrisk.plan.scenario import Scenario
from trialrisk.records.cleaning import Checked
from trialrisk.records.description import Description
from trialrisk.records.fits import FitRecord
from trialrisk.records.reproduction import Reproduction
from trialrisk.records.sensitivity import SensitivityRecord
from trialrisk.records.storage import Number, Record

# Beside the analyses in `Checks`, under names that no analysis can have.
BASELINE_CHECK, STANDARDIZED_CHECK = "(baseline)", "(standardized)"


class Page(Record):
    """What the plan, and not the data, says about a report."""

    kind: Literal["study", "published", "simulation"]
    name: str = ""
    title: str | None = None
    source: str | None = None
    versions: dict[str, str] = {}
    scenario: Scenario | None = None
    estimand: Estimand | None = None
    outcome_labels: dict[str, str] = {}


class Check(Record):
    """Whether the second program agrees with one analysis, and the largest difference that it found."""

    status: Literal["agrees", "disagrees", "unchecked"]
    reason: str = ""
    scope: str = ""
    compared: int = 0
    largest: float = 0
    tolerance: float = 0


class Checks(Record):
    """The second program's verdict on each analysis, by name."""

    analyses: dict[str, Check]


class RelativeVariance(Record):
    """An analysis's variances relative to those of the analysis named in `against`."""

    against: str
    ratios: dict[str, float]  # by term


class Collected(Record):
    """Everything that the steps found for one outcome of a study, gathered for its report."""

    fits: dict[str, FitRecord]
    relative_variance: dict[str, RelativeVariance]
    checked: Checked = Checked()
    description: Description
    sensitivity: SensitivityRecord
    second_program: dict[str, Check] | None
    outcome: str = ""  # its name among several
    others: list["Collected"] = []  # the outcomes after this one
    multiplicity: str | None = None
    reproduction: Reproduction | None = None


class Example(Record):
    """A paper's 2×2 table, recomputed."""

    estimate: float
    conf_low: float
    conf_high: float
    coefficient: float
    std_error: float
    counts: list[tuple[int, int]]
    risks: list[float]
    risk_ratio: float
    variance: float
    unclustered_error: float
    icc: list[float] = []


class TwoExamples(Record):
    """The attributable risks of males and females, with the test of their difference."""

    males: Example
    females: Example
    variance: float
    z: float
    p_value: float


class Recomputed(Record):
    """Our figures for each published example, for the report 'Published results, recomputed'."""

    smoking: list[list[float]]
    consanguinity: Example
    litters: Example
    split_mouth: Example
    family: TwoExamples


class Simulated(Record):
    """A row of a simulation's summary, for one estimator in one scenario.

    The scenario's settings, and further measures, are extra fields.
    """

    model_config = ConfigDict(extra="allow")
    quantity: str

    def setting(self, name: str) -> Any:
        """The value that this setting has in the row's scenario."""
        return getattr(self, name)


class Performance(Simulated):
    """How one estimator did over the replicates of one scenario, such as its coverage and power."""

    replicates: int
    failed: int
    coverage: Number
    power: Number
    cautioned: Number

    def measured(self, name: str) -> tuple[float, float]:
        """A measure and its Monte Carlo standard error."""
        value, error = (getattr(self, key) for key in (name, f"{name}_mcse"))
        return nan if value is None else value, nan if error is None else error


class Needed(Simulated):
    """The number of clusters that reaches the target power, among those simulated and by interpolation."""

    simulated: int | None
    interpolated: int | None


class Summary(Record):
    """A simulation's results: each estimator's performance, and the numbers of clusters needed."""

    rows: list[Performance]
    needed: list[Needed]
