"""An analysis: its rows of results, and the counts that a report shows beside them."""

from collections.abc import Sequence
from math import nan
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from trialrisk.messages import Message
from trialrisk.plan.model import Analysis
from trialrisk.records.storage import Number, Record


class ResultRow(NamedTuple):
    """One estimate or test, with its limits, P, status and messages."""

    term: str
    group: str
    measure: str
    role: str  # effect, modifier, covariate, baseline, risk, summary or test; not a column of results.csv
    estimate: Number = nan
    conf_low: Number = nan
    conf_high: Number = nan
    coefficient: Number = nan
    std_error: Number = nan
    df: Number = nan
    p_value: Number = nan
    status: str = "not_estimable"
    messages: tuple[Message, ...] = ()
    p_adjusted: Number = nan

    @property
    def estimable(self) -> bool:
        """Whether the row's estimate or test could be computed, with or without a warning."""
        return self.status != "not_estimable"

    @property
    def message(self) -> str:
        """The row's messages as one text, as in the column `message` of results.csv."""
        return " ".join(message.text() for message in self.messages)

    def stored(self) -> dict[str, Any]:
        """The row as a JSON file holds it."""
        return self._asdict() | {"message": self.message}


def _read_row(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    # The first release stored a row's messages as one finished text.
    messages = stored.get("messages", [stored["message"]] if stored["message"] else [])
    fields = {key: stored[key] for key in ResultRow._fields if key in stored}
    return fields | {"messages": [Message.read(message) for message in messages]}


StoredRow = Annotated[ResultRow, BeforeValidator(_read_row)]


Correlations = float | list[float] | list[list[float]] | None


class Counts(NamedTuple):
    """The observations, clusters and events that an analysis used."""

    n: int
    clusters: int
    events: int


class Cell(Record):
    """The events and the number analysed in each arm of one subgroup."""

    group: str
    events: list[int]
    n: list[int]
    drawn: list[int] = []  # of those, the outcomes that multiple imputation supplied

    def observed(self) -> list[int]:
        """The number in each arm that `events` is out of."""
        return [n - drawn for n, drawn in zip(self.n, self.drawn)] or self.n


class SetAside(Record):
    """The rows that an analysis left out for one reason, in all and by arm."""

    reason: str
    rows: int
    by_arm: list[int]
    people: list[int]


class Weights(NamedTuple):
    """The number of visits seen at one place in the schedule, and the range and mean of their weights."""

    seen: int
    lowest: Number = nan
    mean: Number = nan
    highest: Number = nan


class Imputed(NamedTuple):
    """The estimates, variances and degrees of freedom that were pooled, by imputation and row."""

    values: list[list[Number]]
    variances: list[list[Number]]
    df: list[list[Number]]
    fraction: list[Number]  # of missing information, by row


class Details(Record):
    """What a fit found beside its estimates, such as the working correlation and the bootstrap draws."""

    correlation: Correlations = None
    degree: int | None = None
    highest_plug_in_risk: float | None = None
    weights: Sequence[Weights] = ()
    draws: Sequence[list[Number]] = ()  # of the bootstrap by replicate and row, or of each permutation test
    separated: float = 0  # people in rows that are fitted at exactly 0 or 1
    imputed: Imputed | None = None
    absent: int = 0  # from the first visit
    design: str = ""  # whether clusters hold one arm or several
    quadrature: int | None = None  # the points that a mixed model took
    log_likelihood: float | None = None


class FitRecord(Record):
    """One analysis as it is stored: its settings, counts, rows of results and their covariance.

    With no rows, it is an analysis of the standard set that does not apply to this table.
    """

    settings: Analysis
    seed: int | None = None
    by: str | None = None
    counts: Counts = Counts(0, 0, 0)
    cells: list[Cell] = []
    set_aside: list[SetAside] = []
    rows: list[StoredRow] = []
    covariance: list[list[Number]] = []
    details: Details = Details()

    def for_report(self) -> "FitRecord":
        """A copy without the covariance, draws and imputations, which are large."""
        return self.model_copy(
            update={
                "covariance": [],
                "details": self.details.model_copy(update={"draws": (), "imputed": None}),
            }
        )

    def of_measure(self, measure: str) -> list[ResultRow]:
        """The rows of effects and tests that are in this measure."""
        return [row for row in self.rows if row.role in ("effect", "test") and row.measure == measure]

    @property
    def effects(self) -> list[ResultRow]:
        """The rows of effects and tests that are in the analysis's main measure."""
        return self.of_measure(self.settings.main_measure)
