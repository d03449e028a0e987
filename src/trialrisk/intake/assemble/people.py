"""Whose each record is, what is constant for a person, and what tells a person's records apart."""

from collections.abc import Iterable

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.numbers import whole
from trialrisk.intake.raw import Array
from trialrisk.intake.values.cells import Cells


def value_codes(cells: Cells) -> Array:
    """A code for each row's value after `recode` and `missing`, with −1 where it has none."""
    if cells.plain_numbers:
        values = cells.raw.values
        return np.where(values != values, -1, np.unique(values, return_inverse=True)[1])
    try:
        cells.read()
    except InputError:  # a cell that cannot be read is refused where its column is used
        return cells.codes
    cells.read_not_available(cells.declared or cells.of_names)
    cells.rename([whole(level) for level in cells.levels])
    return cells.codes


def joint(parts: Iterable[Array]) -> Array:
    """One code for each combination of these codes, with −1 where any of them is −1."""
    key, *others = parts
    for codes in others:
        pairs = key.astype(np.int64) * (int(codes.max()) + 1) + codes
        key = np.where((key < 0) | (codes < 0), -1, np.unique(pairs, return_inverse=True)[1])
    return key


def person_of(records: Records) -> Array | None:
    """A code for whose each row is, with −1 where an id is missing. None if the plan does not say."""
    spec = records.spec
    if records.person is not None:
        return records.person
    if spec.subjects:
        ids = spec.subjects.key
    elif spec.participant or (spec.time and not spec.trials):
        ids = (*spec.cluster, *spec.participant)
    else:
        return None
    names = [name for name in map(records.names.find, ids) if name]
    if not ids or len(names) < len(ids):  # a later stage names the column that is not there
        return None
    return joint(value_codes(records.cells(name)) for name in names)


def holding(owner: Array, rows: Array) -> Array:
    """For each owner, whether any of these rows is theirs. The last entry serves −1, and is False."""
    held = np.zeros(owner.max() + 2, bool)
    held[owner[rows]] = True
    held[-1] = False
    return held


def first_known(owner: Array, codes: Array) -> tuple[Array, Array]:
    """For each owner, the first row that has a value or else −1, and whether another row disagrees with it.

    The last entry of each serves the rows with no owner.
    """
    known = np.flatnonzero((owner >= 0) & (codes >= 0))[::-1]
    first = np.full(owner.max() + 2, -1)
    first[owner[known]] = known
    return first, holding(owner, known[codes[known] != codes[first[owner[known]]]])


def decides(key: Array, values: Array) -> bool:
    """Whether rows with one key have one value."""
    order = np.argsort(key, kind="stable")
    return not ((np.diff(key[order]) == 0) & (np.diff(values[order]) != 0)).any()


def with_several(owner: Array, rows: Array) -> Array:
    """For each owner, whether more than one of these rows is theirs. The last entry serves −1."""
    return np.bincount(owner[rows & (owner >= 0)], minlength=owner.max() + 2) > 1
