"""Whose rows belong together."""

import numpy as np

from trialrisk.intake.numbers import whole
from trialrisk.intake.raw import Array, RawTable
from trialrisk.intake.values.codebook import Codebook
from trialrisk.intake.values.identifiers import identifier


def ids_of(codebook: Codebook, table: RawTable, names: list[str]) -> list[tuple[str, ...] | None]:
    """Each row's id, or None where a part of it is missing."""
    parts = []
    for name in names:
        codes, levels = identifier(codebook.cells(table, name)).coded()
        parts.append(np.array([*map(whole, levels), None], object)[codes].tolist())
    return [None if None in key else key for key in zip(*parts)]


def owners(codebook: Codebook, table: RawTable, names: list[str]) -> Array:
    """A code for each row's id, and −1 where it has none."""
    index: dict[tuple[str, ...] | None, int] = {None: -1}
    return np.array([index.setdefault(key, len(index) - 1) for key in ids_of(codebook, table, names)])
