"""The table as reports see it: a level that could name a participant has a stand-in, such as 'withheld 1'."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from trialrisk.intake.raw import Array, factorise
from trialrisk.intake.table import Column, Table
from trialrisk.intake.values.sharing import People, Sharing


def with_stand_ins(table: Table) -> Table:
    """The same table with other names for some levels. Their order stays, and so does every estimate."""
    roles, people = table.roles, cache(partial(people_of, table))

    def load(name: str) -> Column:
        column = table.loaded.get(name) or table.load(name)
        planned = (roles.reference, *roles.arms) if name == roles.exposure else ()
        stand_ins = cache(partial(_stand_ins, column, people, planned))
        if column.levels is None or column.identifier:  # these get their names in `Column.coded`
            return replace(column, stand_ins=stand_ins)
        levels = [stand_ins().get(level, level) for level in column.levels]
        return replace(column, levels=levels, stand_ins=stand_ins)

    return replace(table, load=load, loaded={})


def people_of(table: Table) -> People:
    """Whose each row of the table is."""

    def codes(names: tuple[str, ...]) -> dict[str, Array]:
        if table.cluster is not None and len(names) == 1 and names == table.roles.cluster:
            return {names[0]: table.cluster}
        columns = (table[name] for name in names)
        return {one.name: one.values if one.levels else factorise(one.values)[0] for one in columns}

    roles = table.roles
    return People.of(table.design, table.rows, codes(roles.cluster), codes(roles.participant), table.people())


def sharing_of(table: Table, name: str) -> Sharing:
    """How the levels of a typed column are shared among the people of the table."""
    return Sharing(name, *table[name].coded(), cache(partial(people_of, table)))


def _stand_ins(
    column: Column, people: Callable[[], People], planned: tuple[str | None, ...]
) -> dict[str, str]:
    codes, levels = column.coded()
    sharing, taken = Sharing(column.name, codes, levels, people), set(levels)
    withheld = [level for level in levels if level not in planned and not sharing.shows(level)]
    names = (name for place in range(1, 2 * len(levels) + 1) if (name := f"withheld {place}") not in taken)
    return dict(zip(withheld, names))
