"""Cells that a file itself declares missing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from trialrisk.intake.raw import RawColumn, from_cells, from_values


def with_declared_missing(
    cells: list[Any], codes: Sequence[Any], spans: Sequence[Sequence[Any]]
) -> RawColumn:
    """A column in which cells among `codes` or within `spans` are empty. It keeps what they held."""
    if not (codes or spans):
        return from_values(cells)
    kept, held = list(cells), [None] * len(cells)
    for row, cell in enumerate(cells):
        if cell is not None and (cell in codes or any(low <= cell <= high for low, high in spans)):
            held[row], kept[row] = cell, None
    return replace(from_values(kept), declared_missing=from_cells(held) if kept != cells else None)
