"""Rows that cannot mean what they seem to: totals, and stacked imputations."""

import re
from contextlib import suppress

import numpy as np

from trialrisk.errors import InputError, listing
from trialrisk.intake.derive import Derived
from trialrisk.intake.raw import Array, RawTable, name_rows, tidy
from trialrisk.intake.table import Column
from trialrisk.intake.words import TOTAL
from trialrisk.records.cleaning import Note

# As SAS, mice, Stata, SPSS and ADaM name the number of a copy.
_COPY = re.compile(
    r"_imputation_|imputation_|\.imp|x\.imp|_mi_m|_mj|_mult_|impnum|imputation[ _.]?(number|no|num|id)", re.I
)
_PERHAPS_COPY = re.compile(r"imp|imputation|impute|imputed[ _]?(data)?set", re.I)


def _are_copies(table: RawTable, copy: Array, name: str, exposure: str) -> bool:
    """Whether two blocks agree in the exposure, and in a column of many values such as an id."""
    blocks = [copy == code for code in np.unique(copy)[-2:]]
    distinct = {}  # values in each column that is the same in both
    for other in table.names:
        with suppress(InputError):
            first, last = (table.column(other).coded()[0][rows] for rows in (blocks[0], blocks[-1]))
            if other != name and np.array_equal(first, last):
                distinct[other] = len(np.unique(first))
    return exposure in distinct and max(distinct.values()) > max(10, blocks[0].sum() / 20)


def check_imputations(derived: Derived, roles: list[str]) -> None:
    """`roles` start with the exposure."""
    table = derived.table
    for name in table.names:
        sure = bool(_COPY.fullmatch(name))
        if not (sure or _PERHAPS_COPY.fullmatch(name)) or name in roles or table.names.count(name) > 1:
            continue
        codes, levels = table.column(name).coded()
        counts = {
            levels[code]: count for code, count in enumerate(np.bincount(codes + 1)[1:].tolist()) if count
        }
        copies = {
            level: count for level, count in counts.items() if level.removesuffix(".0") not in ("", "0")
        }
        numbered = all(re.fullmatch(r"[0-9]+(\.0)?", level) for level in copies)
        if not copies or not numbered or not (sure or _are_copies(table, codes, name, roles[0])):
            continue
        has_original = any(
            level.removesuffix(".0") == "0" for level in derived.unfiltered.column(name).coded()[1]
        )
        remedy = (
            f"Keep the observed data with where: {{{name}: 0}}"
            if has_original
            else "Give the data as it was before imputation"
        )
        if len(copies) > 1 or (sure and len(counts) > 1):
            later = np.isin(codes, [levels.index(level) for level in list(counts)[1:]])
            raise InputError(
                f"column '{name}' numbers {len(counts)} copies of the trial ({name_rows(table.rows[later])} "
                f"repeat earlier people), which would count as one large trial. {remedy}, and set 'impute: "
                "multiple'. 'where' on one imputed copy would treat its imputed values as observed."
            )
        if sure:
            text = f"{name}: these rows are one imputed copy, whose intervals are too narrow. {remedy}."
            derived.notes.append(Note(text, warn=True))


def _worded_as_totals(table: RawTable) -> dict[str, Array]:
    found = {}
    for name in dict.fromkeys(table.names):
        try:
            column = table.column(name)
        except InputError:
            continue
        worded = [len(text) < 60 and bool(TOTAL.search(tidy(text))) for text in column.texts or ()]
        if any(worded) and (rows := np.array([*worded, False])[column.values]).any():
            found[name] = rows
    return found


def _groupings(table: RawTable, arm: Array) -> list[Array]:
    """Codes under which a subtotal may have been taken: any column, alone or within the arms."""
    found = [arm]
    for name in dict.fromkeys(table.names):
        with suppress(InputError):
            codes = table.column(name).coded()[0] + 1
            found += [codes, codes * (arm.max() + 1) + arm]
    return found


def _sums_of_others(counts: Array, worded: Array, groupings: list[Array]) -> Array:
    """Which worded rows hold the counts of two or more other rows: all, a run beside them, or a group."""
    plain = np.vstack([counts, np.ones(len(worded))]) * ~worded
    run = np.cumsum(worded) - worded  # a worded row ends the run above it

    def matches(groups: Array, of_row: Array) -> Array:
        sums = np.array([np.bincount(groups, values, of_row.max() + 1) for values in plain])[:, of_row]
        return (sums[:-1] == counts).all(axis=0) & (sums[-1] > 1) & (counts[-1] > 0)

    groupings = [np.zeros(len(worded), np.intp), run, *groupings]
    return worded & np.any(
        [matches(run, run + 1), *(matches(groups, groups) for groups in groupings)], axis=0
    )


def check_totals(derived: Derived, counts: Array, usable: Array, arm: Array, exposure: str) -> None:
    """`counts` has each row's events and people."""
    table = derived.table
    found = _worded_as_totals(table)
    for name, worded in found.items():
        codes, texts = table.column(name).coded()
        totals = (
            _sums_of_others(counts, np.any(list(found.values()), axis=0), _groupings(table, arm))
            & worded
            & usable
        )
        suspect = worded & usable
        values = list(dict.fromkeys(tidy(texts[code]) for code in codes[suspect]))
        remedy = f"where: {{{name}: {{not: [{listing(values, 50, quote=False)}]}}}}"
        plainly = any(TOTAL.fullmatch(value) and "tota" in value.lower() for value in values)
        # A word such as 'both' may name an arm, one of whose many small counts is a sum by chance.
        if totals.any() and (plainly or 2 * totals.sum() > suspect.sum()):
            raise InputError(
                f"{listing(values)} in column '{name}' ({name_rows(table.rows[suspect])}) holds the sum of "
                f"other rows, whose people would count twice. Leave it out with {remedy}."
            )
        if plainly and name != exposure and suspect.sum() <= len(suspect) / 3:
            text = (
                f"{name}: {listing(values)} ({name_rows(table.rows[suspect])}) is analysed as a record. "
                f"If it is a total, set {remedy}."
            )
            derived.notes.append(Note(text, warn=True))
            return
    _check_blank_totals(table, counts, usable, arm)
    _warn_of_unworded_totals(derived, counts * usable, arm)


def _check_blank_totals(table: RawTable, counts: Array, usable: Array, arm: Array) -> None:
    """As PROC SUMMARY writes them: empty in the column that they sum over."""
    for name in dict.fromkeys(table.names):
        try:
            column = table.column(name)
        except InputError:
            continue
        blank = column.values != column.values
        if column.texts is not None:
            blank = np.array([*(tidy(text) in ("", ".") for text in column.texts), True])[column.values]
        suspect = blank & usable & (counts[1] > 0)
        if suspect.sum() > 1 and _sums_of_others(counts, blank, _groupings(table, arm))[suspect].all():
            raise InputError(
                f"where '{name}' is empty ({name_rows(table.rows[suspect])}), each row holds the sum of "
                "other rows, whose "
                f'people would count twice. Leave them out with where: {{{name}: {{not: [""]}}}}.'
            )


def note_written_once(column: Column, cluster: Array) -> None:
    """A column that each id has in one row alone, as REDCap exports a baseline form."""
    missing = column.missing()
    if missing is not None and missing.mean() > 0.3:
        known = np.bincount(cluster[~missing & (cluster >= 0)], minlength=cluster.max() + 1)
        if known.max() == 1 and known.mean() > 0.5:
            text = (
                f"{column.name}: it is written once for each id, so its other rows are set aside. 'fill' "
                "makes it hold for them."
            )
            column.notes.append(Note(text, warn=True))


def _warn_of_unworded_totals(derived: Derived, counts: Array, arm: Array) -> None:
    """In every arm, one row is the sum of all the rest."""
    sums = np.array([np.bincount(arm, values) for values in counts])[:, arm]
    rows = np.bincount(arm, counts[1] > 0)
    halves = (2 * counts == sums).all(axis=0) & (rows[arm] > 2) & (counts[1] > 0)
    if halves.any() and len(np.unique(arm[halves])) == np.count_nonzero(rows):
        text = (
            f"In each arm one row holds the sum of the others ({name_rows(derived.table.rows[halves])}). "
            "If those are totals, leave them out with 'where'."
        )
        derived.notes.append(Note(text, warn=True))
