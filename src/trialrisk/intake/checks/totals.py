"""The check for rows that hold the totals of other rows."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import chain

import numpy as np

from trialrisk.errors import InputError, Problems, listing
from trialrisk.intake.raw import Array, RawTable, name_rows, tidy
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.words import TOTAL
from trialrisk.messages import Message, say

_LONGEST_LABEL = 60  # characters; a longer text is a comment
_MOST_TOTALS = 1 / 3  # of all rows; a word that more rows have names a group
_VALUES_LISTED = 50  # in the `where` that a message offers
_WIDEST_SUMMARY = 200  # columns; a wider file holds people, and each pair of its columns would be searched


def check_totals(trial: Trial, problems: Problems) -> Trial:
    """Refuse or doubt totals in a table of counts. They may also be why another table was refused."""
    roles, table, columns = trial.roles, trial.records.table, trial.columns
    if not (roles.trials or problems):
        return trial
    usable = np.ones(len(table.rows), bool)
    if roles.trials and roles.outcome in columns and roles.trials in columns:
        counts = np.nan_to_num([columns[name].values for name in (roles.outcome, roles.trials)])
        for name in (roles.outcome, roles.exposure, *roles.cluster, roles.time, roles.period, *roles.strata):
            if name and name in columns and (missing := columns[name].missing()) is not None:
                usable &= ~missing
    elif roles.outcome and roles.outcome not in columns:
        counts = np.zeros((2, len(usable)))
        with suppress(InputError):
            counts[:] = np.nan_to_num(trial.cells(roles.trials or roles.outcome).number_column().values)
    else:
        return trial
    arm = np.zeros(len(usable), np.intp)
    if roles.exposure in columns:
        arm = columns[roles.exposure].coded()[0] + 1
    with problems.collect():
        if doubts := _check_worded_totals(table, counts, usable, arm, roles.exposure):
            return trial.noting(*doubts)
        if roles.trials or len(table.names) <= _WIDEST_SUMMARY:
            _check_blank_totals(table, counts, usable, arm)
        return trial.noting(*_doubt_unworded_totals(table, counts * usable, arm))
    return trial


def _worded_as_totals(table: RawTable) -> dict[str, Array]:
    found = {}
    for name in dict.fromkeys(table.names):
        try:
            column = table.column(name)
        except InputError:
            continue
        worded = [
            len(text) < _LONGEST_LABEL and bool(TOTAL.search(tidy(text))) for text in column.texts or ()
        ]
        if any(worded) and (rows := np.array([*worded, False])[column.values]).any():
            found[name] = rows
    return found


def _groupings(table: RawTable, arm: Array) -> Callable[[], Iterator[Array]]:
    """Gives the codes under which a subtotal may have been taken: any column, alone or within the arms."""

    @cache
    def columns() -> list[Array]:
        found = []
        for name in dict.fromkeys(table.names):
            with suppress(InputError):
                codes = table.column(name).coded()[0] + 1
                found.append(codes.astype(np.min_scalar_type(codes.max())))  # there may be thousands
        return found

    def groupings() -> Iterator[Array]:
        yield arm
        for narrow in columns():
            codes = narrow.astype(np.intp)
            yield from (codes, codes * (arm.max() + 1) + arm)

    return groupings


def _sums_of_others(counts: Array, worded: Array, groupings: Iterator[Array]) -> Array:
    """Which worded rows hold the counts of two or more other rows: all, a run beside them, or a group."""
    plain = np.vstack([counts, np.ones(len(worded))]) * ~worded
    run = np.cumsum(worded) - worded  # a worded row ends the run above it

    def matches(groups: Array, of_row: Array) -> Array:
        sums = np.array([np.bincount(groups, values, of_row.max() + 1) for values in plain])[:, of_row]
        return (sums[:-1] == counts).all(axis=0) & (sums[-1] > 1) & (counts[-1] > 0)

    found = matches(run, run + 1)
    for groups in chain([np.zeros(len(worded), np.intp), run], groupings):
        found |= matches(groups, groups)
    return worded & found


def _check_worded_totals(
    table: RawTable, counts: Array, usable: Array, arm: Array, exposure: str
) -> list[Message]:
    """Refuse or doubt rows with a word such as 'Total'. `counts` has each row's events and people."""
    found, groupings = _worded_as_totals(table), _groupings(table, arm)
    for name, worded in found.items():
        codes, texts = table.column(name).coded()
        totals = _sums_of_others(counts, np.any(list(found.values()), axis=0), groupings()) & worded & usable
        suspect = worded & usable
        values = list(dict.fromkeys(tidy(texts[code]) for code in codes[suspect]))
        listed, rows = listing(values, _VALUES_LISTED, quote=False), name_rows(table.rows[suspect])
        plainly = any(TOTAL.fullmatch(value) and "tota" in value.lower() for value in values)
        # A word such as 'both' may name an arm, one of whose many small counts is a sum by chance.
        if totals.any() and (plainly or 2 * totals.sum() > suspect.sum()):
            raise InputError(
                f"{listing(values)} in column '{name}' ({rows}) holds the sum of "
                "other rows, whose people would count twice. Leave it out with where: "
                f"{{{name}: {{not: [{listed}]}}}}."
            )
        if plainly and name != exposure and suspect.sum() <= _MOST_TOTALS * len(suspect):
            cells = Cells(name, table.column(name), table)
            quoted = {"values": cells.listed(values), "listed": cells.listed(values, _VALUES_LISTED, False)}
            return [say("worded-as-total", column=name, rows=rows, **quoted)]
    return []


def _check_blank_totals(table: RawTable, counts: Array, usable: Array, arm: Array) -> None:
    """Refuse totals that are empty in the column that they sum over, as PROC SUMMARY writes them."""
    groupings = _groupings(table, arm)
    for name in dict.fromkeys(table.names):
        try:
            column = table.column(name)
        except InputError:
            continue
        blank = column.values != column.values
        if column.texts is not None:
            blank = np.array([*(tidy(text) in ("", ".") for text in column.texts), True])[column.values]
        suspect = blank & usable & (counts[1] > 0)
        if suspect.sum() > 1 and _sums_of_others(counts, blank, groupings())[suspect].all():
            raise InputError(
                f"where '{name}' is empty ({name_rows(table.rows[suspect])}), each row holds the sum of "
                "other rows, whose "
                f'people would count twice. Leave them out with where: {{{name}: {{not: [""]}}}}.'
            )


def _doubt_unworded_totals(table: RawTable, counts: Array, arm: Array) -> list[Message]:
    """A warning where, in every arm, one row is the sum of all the rest."""
    sums = np.array([np.bincount(arm, values) for values in counts])[:, arm]
    rows = np.bincount(arm, counts[1] > 0)
    halves = (2 * counts == sums).all(axis=0) & (rows[arm] > 2) & (counts[1] > 0)
    if halves.any() and len(np.unique(arm[halves])) == np.count_nonzero(rows):
        return [say("sum-of-the-others", rows=name_rows(table.rows[halves]))]
    return []
