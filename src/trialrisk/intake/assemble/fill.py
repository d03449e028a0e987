"""The stage for `fill`: a value that is written once for a person or a cluster holds for all their rows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems, counted, listing
from trialrisk.intake.assemble.ids import owners
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.numbers import whole
from trialrisk.intake.raw import Array, RawColumn, name_rows
from trialrisk.intake.values.cells import Cells
from trialrisk.messages import Message, say


def fill(records: Records, problems: Problems) -> Records:
    """The records with the empty cells of each column in `fill` taken from another row of the same id."""
    spec, table = records.spec, records.table
    if not spec.fill:
        return records
    names = list(filter(None, (records.name("fill", typed, problems) for typed in spec.fill)))
    typed_ids = (*spec.cluster, *spec.participant)
    ids = [name for typed in typed_ids if (name := records.names.find(typed)) and name not in names]
    if records.person is None and not ids:
        if typed_ids and not problems:
            problems.append("fill: the id itself must be written in every row. Leave it out of 'fill'.")
        return records
    owner = owners(records.codebook, table, ids) if records.person is None else records.person
    # Beside `subjects`, a column that is written once for each cluster holds for all of its people.
    within_clusters = records.person is not None and ids and not spec.participant
    cluster = owners(records.codebook, table, ids) if within_clusters else None
    filled = {}
    for name in names:
        if cluster is not None and (cluster[records.is_record] >= 0).all():
            with suppress(InputError):  # it varies within a cluster, so it is the person's own
                filled[name] = _filled(records.cells(name), cluster)
                continue
        with problems.collect():
            filled[name] = _filled(records.cells(name), owner)
    table = table.with_columns({name: column for name, (column, _) in filled.items()})
    return replace(records, table=table).noting(*(note for _, note in filled.values()))


def _filled(cells: Cells, owner: Array) -> tuple[RawColumn, Message]:
    """The column, with each empty cell taken from another row of the same owner, and a message about that."""
    cells.read()
    cells.read_not_available(cells.declared)
    cells.rename([whole(level) for level in cells.levels])
    known = np.flatnonzero((cells.codes >= 0) & (owner >= 0))[::-1]
    written = np.full(owner.max() + 2, -1)  # the last entry serves the rows with no owner
    written[owner[known]] = known
    clash = known[cells.codes[known] != cells.codes[written[owner[known]]]]
    if len(clash):
        rows = np.array([written[owner[clash[-1]]], clash[-1]])
        values = [cells.levels[code] for code in cells.codes[rows]]
        raise InputError(
            f"fill: '{cells.name}' has two values for one id, {listing(values)} "
            f"({name_rows(cells.table.rows[rows])}; "
            f"{counted(len(np.unique(owner[clash])), 'id')} in all). Correct the data, or leave it out of "
            "'fill'."
        )
    taking = (cells.codes < 0) & (written[owner] >= 0)
    column = cells.raw.take(np.where(taking, written[owner], np.arange(len(owner))))
    if not taking.any():
        return column, say("nothing-to-fill", column=cells.name)
    return column, say("cells-filled", column=cells.name, count=int(taking.sum()))
