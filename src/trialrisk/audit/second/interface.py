"""What a second implementation is given, and what it gives back."""

from dataclasses import dataclass, field
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from trialrisk.audit.second import correlations
from trialrisk.audit.second.matrix import Builder, ModelMatrix, Unchecked
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.intake.trial.schedule import completed
from trialrisk.records.fits import FitRecord, ResultRow

MOST_PLAIN_ROWS, _MOST_PLAIN_COLUMNS = 30_000, 80


class Value(NamedTuple):
    """On the working scale. What is NaN is not compared."""

    estimate: float
    error: float = nan
    df: float = inf
    limits: tuple[float, float] | None = None  # where they are not Wald's
    p_value: float = nan


def key_of(row: ResultRow) -> tuple[str, str, str]:
    """Its term, its group and, unless it is a coefficient, its measure."""
    own_measure = row.role in ("risk", "test") or row.measure == "risk_difference"
    return row.term, row.group, row.measure if own_measure else ""


@dataclass
class Recomputation:
    counts: dict[str, int]
    values: dict[tuple[str, str, str], Value] = field(default_factory=dict)
    most_df: dict[tuple[str, str, str], float] = field(default_factory=dict)
    correlation: Any = None
    scope: str = ""

    @classmethod
    def of(
        cls, built: ModelMatrix, values: Array, errors: Array, df: Array, first: int = 0
    ) -> "Recomputation":
        """From a number for each column of the model, from `first` on."""
        columns = list(zip(built.X, values, errors, df))[first:]
        comparable = [one for one in columns if one[0] in built.effects or not built.recoded]
        return cls(
            built.counts,
            {(name[0], name[1], ""): Value(*numbers) for name, *numbers in comparable},
            built.most_df,
        )


@dataclass
class StoredFit:
    table: Table
    record: FitRecord

    def __post_init__(self) -> None:
        self.analysis = self.record.settings
        self.table = completed(self.table, self.analysis)[0]
        self.builder = Builder(self.table, self.analysis)
        self.said = {message.kind for row in self.record.rows for message in row.messages}

    def build(self, link: str = "log", plain: bool = True) -> ModelMatrix:
        """`plain` is for a formula that is written without regard to speed."""
        if plain and len(self.table) > MOST_PLAIN_ROWS:
            raise Unchecked(f"The plain formula is used on up to {MOST_PLAIN_ROWS:,} rows.")
        built = self.builder.build(link)
        if plain and built.X.shape[1] > _MOST_PLAIN_COLUMNS:
            raise Unchecked(f"The plain formula is used on up to {_MOST_PLAIN_COLUMNS} coefficients.")
        if link and built.separated != self.record.details.separated:
            raise Unchecked("The second program has no rule for the rows that are fitted at exactly 0 or 1.")
        return built

    def working(self, people: Any) -> correlations.Independence:
        """At our estimate of the correlation."""
        working = getattr(correlations, self.analysis.working_correlation.implementation.split(":")[1])(
            people
        )
        working.value = np.array(self.record.details.correlation)[()]
        return working

    @property
    def held(self) -> bool:
        return bool(self.said & {"correlation-held", "matrix-held"})
