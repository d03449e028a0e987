"""The full schedule that weighted GEE needs, whether missed visits are empty cells or absent rows."""

from dataclasses import replace

import numpy as np

from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column, Table
from trialrisk.messages import NotEstimable
from trialrisk.plan.terms import PREVIOUS_OUTCOME


class Schedule:
    """One row for each visit of each participant who was seen at the first."""

    def __init__(self, table: Table, complete: Array) -> None:
        assert table.cluster is not None and table.roles.time is not None
        self.table = table
        self.time = table[table.roles.time]
        self.visits = len(self.time.levels or ())
        placed = np.flatnonzero((table.owner >= 0) & (self.time.values >= 0))
        source = np.full((table.owner.max() + 1, self.visits), -1)
        source[table.owner[placed], self.time.values[placed]] = placed
        seen = np.logical_and.accumulate((source >= 0) & complete[source], axis=1)
        self.used = np.zeros(len(table), bool)
        self.used[source[seen]] = True
        self.participants = np.flatnonzero(seen[:, 0])
        self.source, self.seen = source[seen[:, 0]], seen[seen[:, 0]]
        self.cluster = table.cluster[self.source[:, 0]]  # of each participant
        self.rows = table.rows[np.where(self.seen, self.source, self.source[:, :1])].ravel()

    def outcome(self) -> Array:
        """The outcomes as participants × visits, with 0 from a participant's first gap on."""
        return np.where(self.seen, self.table[self.table.roles.outcome].values[self.source], 0.0)

    def lasting(self, column: Column) -> Column:
        """A column with each participant's value at the first visit repeated at every visit."""
        return column.take(np.repeat(self.source[:, 0], self.visits))

    def column(self, name: str, needed: Array) -> Column:
        """A column at every visit. It must be known where `needed`; elsewhere any valid value will do."""
        if name == self.time.name:
            return replace(self.time, values=np.tile(np.arange(self.visits), len(self.seen)))
        if name == PREVIOUS_OUTCOME and name not in self.table.names:
            return Column(name, np.roll(self.outcome(), 1, axis=1).ravel())
        column = self.table[name]
        values = column.values[self.source]
        of_participant = values[:, :1]
        of_visit = values[self.seen.argmax(axis=0), np.arange(self.visits)]
        if (values == of_participant)[self.seen].all():
            filled = np.broadcast_to(of_participant, values.shape)
        elif (values == of_visit)[self.seen].all() and self.seen[:, -1].any():
            filled = np.broadcast_to(of_visit, values.shape)
        else:
            missing = column.missing()
            known = (self.source >= 0) & (True if missing is None else ~missing[self.source])
            if (needed & ~known).any():
                raise NotEstimable("unknown-when-missed", column=name)
            filled = np.where(known & needed, values, of_participant)
        return replace(column, values=filled.ravel())
