"""What a second implementation is given, and what it gives back."""

from collections.abc import Callable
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

# The largest model on which a formula that is written without regard to speed is used.
MOST_PLAIN_ROWS, _MOST_PLAIN_COLUMNS = 30_000, 80


class Value(NamedTuple):
    """One recomputed estimate or test statistic, on the working scale. What is NaN is not compared."""

    estimate: float
    error: float = nan
    df: float = inf
    limits: tuple[float, float] | None = None  # where they are not Wald's
    p_value: float = nan


class Comparison(NamedTuple):
    """One number as the first program (`ours`) and the second (`theirs`) give it."""

    name: str
    ours: float
    theirs: float
    size: float  # the least against which their difference is measured

    @property
    def gap(self) -> float:
        """The difference of the two numbers, relative to `theirs` or `size`; infinite if either is NaN."""
        if self.ours == self.theirs:
            return 0
        return np.nan_to_num(abs(self.ours - self.theirs) / max(abs(self.theirs), self.size), nan=np.inf)


def key_of(row: ResultRow, own_measure: str) -> tuple[str, str, str]:
    """A row's key in `Recomputation.values`: term, group and, unless it is the method's own, measure."""
    is_coefficient = row.role == "baseline" or (row.role != "test" and row.measure == own_measure)
    return row.term, row.group, "" if is_coefficient else row.measure


@dataclass
class Recomputation:
    """What the second program finds for one analysis: its counts, values and working correlation.

    `most_df` caps the degrees of freedom of some effects, and `scope` says what was checked where that is not
    the usual.
    """

    counts: dict[str, int]
    values: dict[tuple[str, str, str], Value] = field(default_factory=dict)
    most_df: dict[tuple[str, str, str], float] = field(default_factory=dict)
    correlation: Any = None
    scope: str = ""
    # From the keys of some values and contrasts of them: their covariance, and a joint test's Wishart df.
    joint: Callable[[list[tuple[str, str, str]], Array], tuple[Array, float]] | None = None

    @classmethod
    def of(
        cls, built: ModelMatrix, values: Array, errors: Array, df: Array, first: int = 0
    ) -> "Recomputation":
        """A recomputation from an estimate, error and df for each model column, from `first` on."""
        columns = list(zip(built.X, values, errors, df))[first:]
        comparable = [one for one in columns if one[0] in built.effects or not built.recoded]
        return cls(
            built.counts,
            {(name[0], name[1], ""): Value(*numbers) for name, *numbers in comparable},
            built.most_df,
        )


@dataclass
class StoredFit:
    """The first program's record of one analysis, with the table from which to recompute it.

    `said` holds the kinds of the messages on the record's rows.
    """

    table: Table
    record: FitRecord

    def __post_init__(self) -> None:
        self.analysis = self.record.settings
        self.builder = Builder(completed(self.table, self.analysis)[0], self.analysis)
        self.table = self.builder.table
        self.said = {message.kind for row in self.record.rows for message in row.messages}

    def build(self, link: str = "log", plain: bool = True) -> ModelMatrix:
        """The second program's model matrix. Raises `Unchecked` where it cannot serve.

        `plain` applies the limits on size of a formula that is written without regard to speed.
        """
        if plain and len(self.table) > MOST_PLAIN_ROWS:
            raise Unchecked(f"The plain formula is used on up to {MOST_PLAIN_ROWS:,} rows.")
        built = self.builder.build(link)
        if plain and built.X.shape[1] > _MOST_PLAIN_COLUMNS:
            raise Unchecked(f"The plain formula is used on up to {_MOST_PLAIN_COLUMNS} coefficients.")
        if link and built.separated != self.record.details.separated:
            raise Unchecked("The second program has no rule for the rows that are fitted at exactly 0 or 1.")
        return built

    def working(self, people: Any) -> correlations.DenseIndependence:
        """The analysis's working correlation on these rows, set to the first program's estimate."""
        # Each of the engine's correlations has a class here of the same name, after the prefix.
        name = self.analysis.working_correlation.implementation.split(":")[1]
        working = getattr(correlations, f"Dense{name}")(people)
        working.value = np.array(self.record.details.correlation)[()]
        return working

    @property
    def held(self) -> bool:
        """Whether the first program held its estimate of the correlation inside the valid range."""
        return bool(self.said & {"correlation-held", "matrix-held"})
