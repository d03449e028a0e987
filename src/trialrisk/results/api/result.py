"""What the public functions give."""

from functools import cached_property
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks

from trialrisk.errors import counted
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import Counts
from trialrisk.results.inference.fitting import Inference
from trialrisk.results.summaries.tidy import COLUMNS, tidy_rows

_SHOWN = ["term", "group", "measure", "estimate", "conf_low", "conf_high", "p_value", "status"]
_COUNTS = ("n", "clusters", "events")
_NUMBERS = ("estimate", "conf_low", "conf_high", "coefficient", "std_error", "df", "p_value", "p_adjusted")
_TEXTS = tuple(name for name in COLUMNS if name not in (*_COUNTS, *_NUMBERS))
_HEADER = pd.Index(COLUMNS)
_BLOCKS = [
    (kind, _HEADER.get_indexer(names))
    for names, kind in ((_NUMBERS, float), (_COUNTS, int), (_TEXTS, object))
]


class Part(NamedTuple):
    """The analysis of one outcome."""

    outcome: str
    inference: Inference
    counts: Counts


class Result:
    """One analysis. `table` holds the rows of results.csv; `notes` is the cleaning log."""

    def __init__(self, parts: list[Part], analysis: Analysis, notes: list[str]) -> None:
        self._parts, self._analysis, self.notes = parts, analysis, notes

    @cached_property
    def table(self) -> pd.DataFrame:
        """The estimates, limits and tests, in the rows and columns of results.csv."""
        method = self._analysis.method
        lines = [
            line
            for outcome, inference, counts in self._parts
            for line in tidy_rows(
                inference.rows, counts, study="data", outcome=outcome, analysis=method, method=method
            )
        ]
        cells = np.array(lines, object).T
        # By pandas.api, from typed blocks: the ordinary constructor takes as long as a small fit.
        blocks = [(cells.take(places, axis=0).astype(kind, copy=False), places) for kind, places in _BLOCKS]
        index = pd.RangeIndex.from_range(range(len(lines)))
        return create_dataframe_from_blocks(blocks, index, _HEADER.view())

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """Covariance of `table.coefficient`, in the table's order and without its tests."""
        main, frames = self._analysis.main_measure, []
        for outcome, inference, _ in self._parts:
            names = [
                (f"{outcome}: " if len(self._parts) > 1 else "")
                + row.term
                + (f" | {row.group}" if row.group else "")
                + ("" if row.measure == main or row.role == "baseline" else f" ({row.measure})")
                for row in inference.rows
                if row.role != "test"
            ]
            frames.append(pd.DataFrame(inference.covariance(), names, names))
        return pd.concat(frames) if len(frames) > 1 else frames[0]

    def _heading(self) -> str:
        """Two sentences that name the method and count the observations, clusters and events."""
        analysis, method = self._analysis, self._analysis.estimator
        n, clusters, events = self._parts[0].counts
        of_outcome = f" for {self._parts[0].outcome}" if len(self._parts) > 1 else ""
        correlation = f"{analysis.correlation} correlation, " if "correlation" in method.options else ""
        variance = method.own_variance or f"{analysis.variance} variance"
        estimates = (
            f": {analysis.estimand_name()}; {correlation}{variance}, {analysis.confidence * 100:g}% limits"
        )
        return (
            f"{method.label}{'' if method.is_test else estimates}. {counted(n, 'observation')}, "
            f"{counted(clusters, 'cluster')}, {counted(events, 'event')}{of_outcome}."
        )

    def _remarks(self) -> list[str]:
        """The rows' warnings and reasons, each once, and then the cleaning log."""
        rows = (row for part in self._parts for row in part.inference.rows)
        said = (row.message if row.estimable else f"{row.term}: {row.message}" for row in rows)
        return [*dict.fromkeys(filter(None, said)), *self.notes]

    def _shown(self) -> pd.DataFrame:
        """The columns of `table` that a summary prints."""
        adjusted = ["p_adjusted"] if self.table["p_adjusted"].notna().any() else []
        outcome = ["outcome"] if len(self._parts) > 1 else []
        return self.table[outcome + _SHOWN + adjusted]

    def summary(self) -> str:
        """The result as text: the method and counts, the table, and any warnings and notes."""
        table = self._shown().to_string(index=False, na_rep="", float_format="{:.4g}".format)
        return "\n".join([self._heading(), "", table, "", *self._remarks()]).rstrip()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self._shown().to_html(index=False, na_rep="", float_format="{:.4g}".format)
        return f"<p>{escape(self._heading())}</p>{table}" + "".join(
            f"<p>{escape(x)}</p>" for x in self._remarks()
        )
