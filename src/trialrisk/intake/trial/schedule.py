"""The table with a row for every outcome that should be there, ready to have the missing ones filled in."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, listing, suggest
from trialrisk.intake.numbers import whole
from trialrisk.intake.raw import Array, tidy
from trialrisk.intake.table import Column, Table
from trialrisk.intake.trial.follow_up import with_the_censored
from trialrisk.plan import limits
from trialrisk.plan.design import Design
from trialrisk.plan.methods import IMPUTATIONS
from trialrisk.plan.model import Analysis

_PERIODS_LISTED = 12  # in a message


def _taking(table: Table, source: Array) -> Table:
    if len(source) > limits.EXPANDED_ROWS:
        raise InputError(
            f"impute: it would take {len(source):,} rows, and the limit is {limits.EXPANDED_ROWS:,}."
        )
    cluster, person = (None if codes is None else codes[source] for codes in (table.cluster, table.person))
    return replace(
        table,
        load=lambda name: table[name].take(source),
        rows=table.rows[source],
        cluster=cluster,
        person=person,
        loaded={},
    )


def _where_known(column: Column, key: Array, size: int) -> Array | None:
    """For each value of the key, a row with the column's value, or −1. None if the key does not decide it."""
    missing = column.missing()
    rows = np.flatnonzero((key >= 0) & (True if missing is None else ~missing))
    found = np.full(size, -1)
    found[key[rows]] = rows
    return found if (column.values[rows] == column.values[found[key[rows]]]).all() else None


def with_every_visit(table: Table) -> Table:
    """The table with a row for each visit of each participant.

    A new row has what is constant for its participant, or for its visit, and otherwise nothing. It also has
    the arm and the period that everyone in its cluster has at that visit.
    """
    if not table.design.follows_visits:
        return table
    time, owner = table[table.roles.time or ""], table.owner
    visits, people = len(time.levels or ()), owner.max() + 1
    placed = (owner >= 0) & (time.values >= 0)
    if placed.all() and len(table) == visits * people:
        return table
    own, some_row = np.full((people, visits), -1), np.zeros(people, np.intp)
    own[owner[placed], time.values[placed]] = np.flatnonzero(placed)
    some_row[owner[owner >= 0]] = np.flatnonzero(owner >= 0)
    # A row that has an outcome but no place stays, so that it is set aside and counted.
    stray = np.flatnonzero((owner < 0) | (~placed & ~np.isnan(table[table.roles.outcome].values)))
    person, visit = np.indices(own.shape).reshape(2, -1)
    source = np.append(np.where(own.ravel() < 0, some_row[person], own.ravel()), stray)
    order = (
        np.arange(len(source)) if table.cluster is None else np.argsort(table.cluster[source], kind="stable")
    )

    def deciders(name: str) -> list[tuple[Array, Array, int]]:
        """What may decide a column: its codes in the table and in the new rows, and how many there are."""
        if name == table.roles.outcome:
            return []
        found = [(owner, person, people), (time.values, visit, visits)]
        if table.person is not None and name in (table.roles.exposure, table.roles.period):
            assert table.cluster is not None
            cell = np.where(placed & (table.cluster >= 0), table.cluster * visits + time.values, -1)
            of_new = np.maximum(table.cluster[some_row[person]], 0) * visits + visit
            found.append((cell, of_new, (table.cluster.max() + 1) * visits))
        return found

    def load(name: str) -> Column:
        column, rows = table[name], own.ravel()
        if name == time.name:
            return replace(time, values=np.append(visit, time.values[stray])[order])
        for key, codes, size in deciders(name):
            if (found := _where_known(column, key, size)) is not None:
                rows = found[codes]
                break
        rows = np.append(rows, stray)[order]
        return replace(
            column, values=np.where(rows < 0, np.nan if column.levels is None else -1, column.values[rows])
        )

    return replace(_taking(table, source[order]), load=load)


def followed_over(table: Table, design: Design | None = None) -> str | None:
    """The column of visits or periods in each of which a person has at most one row, if there is one.

    `design` is that of the table before counts became people, where they have.
    """
    column = table.roles.time if (design or table.design).follows_visits else table.roles.period
    if not column or table.cluster is None or table.roles.trials:
        return None
    owner, occasion = table.owner, table[column].values
    placed = (owner >= 0) & (occasion >= 0)
    rows_in_cell = np.unique((owner * (occasion.max() + 1) + occasion)[placed], return_counts=True)[1]
    is_repeated = np.bincount(owner[placed]).max(initial=0) > 1
    return column if is_repeated and rows_in_cell.max() == 1 else None


def periods_without_a_row(table: Table) -> int:
    """How many periods the people who are followed over periods have no row for.

    No schedule says that they were due, nor under which arm.
    """
    design = table.design
    if not (design.periods and design.clustered) or design.follows_visits or design.counted:
        return 0
    period = table[table.roles.period or ""]
    placed = (table.owner >= 0) & (period.values >= 0)
    owner, periods = table.owner[placed], len(period.levels or ())
    cells = len(np.unique(owner * periods + period.values[placed]))
    is_followed = design.people_named or cells == len(owner)
    return len(np.unique(owner)) * periods - cells if is_followed else 0


def as_people(table: Table) -> Table:
    """A row for each person that a row of counts stands for."""
    people = table.people()
    if people is None:
        return table
    if people.sum() > limits.EXPANDED_ROWS:
        raise InputError(f"impute: multiple imputation takes up to {limits.EXPANDED_ROWS:,} people.")
    source = np.repeat(np.arange(len(table)), people.astype(int))
    outcome = table[table.roles.outcome].take(source)
    number = np.arange(len(source)) - np.searchsorted(source, source)
    values = np.where(np.isnan(outcome.values), np.nan, number < outcome.values)
    return _taking(table, source).with_column(replace(outcome, values=values), trials=None, frequency=False)


def filled(table: Table, risk: Array | float) -> Table:
    """The table with each missing outcome set to 0 or 1."""
    outcome, people = table[table.roles.outcome], table.people()
    values = np.where(np.isnan(outcome.values), risk * (1 if people is None else people), outcome.values)
    return table.with_column(replace(outcome, values=values))


def _check_order_of_periods(table: Table, design: Design) -> None:
    roles = table.roles
    if roles.periods_ordered or design.follows_visits or table[roles.outcome].missing() is None:
        return
    if period := followed_over(table, design):
        raise InputError(
            "impute: a person's outcome is drawn from their earlier periods, and the order of the periods is "
            "not known. Set periods to a list of them in the order of time. "
            f"In no order, they are {listing(table[period].levels or [], _PERIODS_LISTED)}."
        )


def rules_by_arm(table: Table, rules: Mapping[str, str]) -> list[str | None]:
    """The rule of `impute` for each level of the exposure, or None where it gives none.

    An arm may be named by its level or by its code in the file, in any letter case.
    """
    exposure = table[table.roles.exposure]
    levels = [exposure.withheld().get(level, level) for level in exposure.levels or ()]
    found: list[str | None] = [None] * len(levels)
    for typed, rule in rules.items():
        name = whole(tidy(typed))
        places = {
            at for names in (levels, table.roles.arm_codes) for at, one in enumerate(names) if one == name
        }
        places = places or {at for at, level in enumerate(levels) if level.casefold() == name.casefold()}
        if len(places) != 1:
            fault = "fits several arms" if places else "is not an arm"
            raise InputError(f"impute: '{typed}' {fault} of '{exposure.name}'. {suggest(typed, levels)}")
        if found[place := places.pop()]:
            raise InputError(f"impute: the arm '{levels[place]}' has two rules. Give it one.")
        found[place] = rule
    return found


def _filled_in(table: Table, analysis: Analysis) -> Array | float:
    """What `impute` gives a missing outcome, by row if it goes by arm. NaN leaves it missing."""
    if isinstance(analysis.impute, str):
        return analysis.imputation.value or 0
    values = [IMPUTATIONS[rule or "none"].value for rule in rules_by_arm(table, analysis.impute)]
    return np.array([*values, None], float)[table[table.roles.exposure].values]


def completed(table: Table, analysis: Analysis) -> tuple[Table, Array | None]:
    """The table that an analysis is of, and which of its outcomes are filled in.

    Those still to be drawn are 0.
    """
    if analysis.estimator.follows_up:
        return with_the_censored(table), None
    if analysis.impute == "none":
        return table, None
    design, table = table.design, with_every_visit(table)
    if analysis.pools:
        table = as_people(table)
        _check_order_of_periods(table, design)
    values = _filled_in(table, analysis)
    return filled(table, values), np.isnan(table[table.roles.outcome].values) & ~np.isnan(values)
