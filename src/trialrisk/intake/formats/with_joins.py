"""A study's data together with the files of its `join`."""

from dataclasses import dataclass, replace

from trialrisk.intake.raw import RawTable


@dataclass
class WithJoins(RawTable):
    """A raw table, and the tables that have yet to be joined to it, in the order of the plan."""

    joins: tuple[RawTable, ...] = ()


def with_joins(table: RawTable, joins: tuple[RawTable, ...]) -> RawTable:
    """The table with these waiting to be joined to it, in the place of any that were."""
    if isinstance(table, WithJoins):
        return replace(table, joins=joins)
    return WithJoins(**vars(table), joins=joins) if joins else table


def waiting(table: RawTable) -> tuple[RawTable, ...]:
    """The tables that have yet to be joined to this one."""
    return table.joins if isinstance(table, WithJoins) else ()
