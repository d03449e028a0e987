"""A fit as it is stored, with the counts that a report shows beside it."""

import numpy as np

from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.records.fits import Cell, Details, FitRecord, SetAside
from trialrisk.results.inference.fitting import Fit


class Arms:
    """Counts by arm, or by other `groups` of rows. A continuous exposure has the one arm 'All'."""

    def __init__(self, table: Table, groups: tuple[Array, list[str]] | None = None) -> None:
        self.table = table
        self.codes, self.levels = groups or table.arms() or (np.zeros(len(table), np.intp), ["All"])
        people = table.people()
        self.people = np.ones(len(table)) if people is None else people

    def total(self, rows: Array | slice, values: Array | None = None) -> list[int]:
        """For each arm, the sum of `values` over these rows, or else the number of rows."""
        weights = None if values is None else np.nan_to_num(values[rows])
        return np.bincount(self.codes[rows] + 1, weights, len(self.levels) + 1)[1:].astype(int).tolist()

    def events(self, rows: Array | slice) -> list[int]:
        """The number of events in each arm, among these rows."""
        return self.total(rows, self.table[self.table.roles.outcome].values)

    def distinct(self, rows: Array | slice, ids: Array) -> list[int]:
        """The number of different ids in each arm, among these rows. A negative id is missing."""
        ids, codes = ids[rows], self.codes[rows]
        return [len(np.unique(ids[(codes == code) & (ids >= 0)])) for code in range(len(self.levels))]

    def set_aside(self, reasons: dict[str, Array]) -> list[SetAside]:
        """For each reason, the rows and people that it sets aside in each arm."""
        return [
            SetAside(
                reason=why,
                rows=int(rows.sum()),
                by_arm=self.total(rows),
                people=self.total(rows, self.people),
            )
            for why, rows in reasons.items()
        ]


def record(fit: Fit) -> FitRecord:
    """The stored form of a fit: its settings, counts, rows of results, covariance and details."""
    sample, inference = fit.sample, fit.infer()
    table, arms = sample.table, Arms(sample.table)
    used = np.zeros(len(table), bool)
    used[sample.used] = True
    group = table[sample.terms.by].coded()[0] if sample.terms.by else np.zeros(len(table), int)
    cells = []
    for code, level in enumerate(sample.groups):
        rows = used & (group == code)
        cells.append(Cell(group=level, events=arms.events(rows), n=arms.total(rows, arms.people)))
        if fit.analysis.pools and sample.imputed is not None:
            cells[-1].drawn = arms.total(rows & sample.imputed, arms.people)
    details = fit.estimate.details.model_copy() if fit.estimate else Details()
    if fit.estimate and fit.model and fit.estimate.rows is not None:
        details.separated = fit.model.clusters.headcount(~fit.estimate.rows)
    details.absent = len(sample.arrival.absent) if sample.arrival else 0
    return FitRecord(
        settings=fit.analysis,
        seed=fit.seed if fit.analysis.seeded else None,
        by=sample.terms.by,
        counts=sample.counts(),
        cells=cells,
        set_aside=arms.set_aside(sample.set_aside),
        rows=inference.rows,
        covariance=inference.covariance().tolist(),
        details=details,
    )
