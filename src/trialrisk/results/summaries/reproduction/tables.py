"""The data as each specification sees it: one group alone, a part of the design ignored, or a slip."""

from dataclasses import replace

import numpy as np

from trialrisk.intake.table import Table
from trialrisk.intake.trial.schedule import with_every_visit
from trialrisk.records.reproduction import ABOVE_PARTICIPANT, CLUSTER, EVENT, PERIOD, STRATA, Specification


def _without_clusters(table: Table) -> Table:
    return replace(table.with_roles(cluster=(), participant=(), time=None), cluster=None, person=None)


def _alone(table: Table, column: str, level: str) -> Table:
    """The rows of one group. At one visit nobody is followed, so a person is no longer a cluster."""
    codes, levels = table[column].coded()
    rows = np.flatnonzero(codes == levels.index(level))
    part = replace(
        table,
        load=lambda name: table[name].take(rows),
        loaded={},
        rows=table.rows[rows],
        cluster=None if table.cluster is None else table.cluster[rows],
        person=None if table.person is None else table.person[rows],
    )
    if column != table.roles.time:
        return part
    if table.design.people_are_clusters:
        return _without_clusters(part)
    return replace(part.with_roles(participant=(), time=None), person=None)


def _ignoring(table: Table, ignored: tuple[str, ...]) -> Table:
    """The table as an analyst would see it who ignored these parts of the design."""
    table = table.with_roles(doubts=())
    if STRATA in ignored:
        table = table.with_roles(strata=())
    if PERIOD in ignored:
        table = table.with_roles(period=None)
    if ABOVE_PARTICIPANT in ignored:
        return replace(table.with_roles(cluster=table.roles.participant), cluster=table.person, person=None)
    return _without_clusters(table) if CLUSTER in ignored else table


def _with_event_reversed(table: Table) -> Table:
    outcome, people = table[table.roles.outcome], table.people()
    return table.with_column(replace(outcome, values=(1 if people is None else people) - outcome.values))


class Tables:
    """The tables of a search. Each is made once."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._made: dict[tuple[object, ...], Table] = {}

    def has_missing_outcomes(self) -> bool:
        """Whether there are outcomes that a paper could have filled in."""
        roles = self.table.roles
        return not roles.rare_visit and with_every_visit(self.table)[roles.outcome].missing() is not None

    def of(self, one: Specification) -> Table:
        """The table that this specification is fitted to."""
        # The visits that were due are those of the plan, even where the fit then knows of no visits.
        needs_schedule = one.impute != "none" and (one.alone or CLUSTER in one.ignored)
        key = (needs_schedule, (one.by, one.group) if one.alone else (), one.ignored, EVENT in one.slips)
        if key not in self._made:
            table = with_every_visit(self.table) if needs_schedule else self.table
            table = _ignoring(_alone(table, one.by, one.group) if one.alone else table, one.ignored)
            self._made[key] = _with_event_reversed(table) if EVENT in one.slips else table
        return self._made[key]
