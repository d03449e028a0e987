"""The analysis table on disk, as Parquet."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import TypeAdapter

from trialrisk import files
from trialrisk.intake.arrow import to_numpy
from trialrisk.intake.table import Column, Table, reorder
from trialrisk.intake.trial.stand_ins import with_stand_ins
from trialrisk.messages import Message
from trialrisk.records.cleaning import Derivation, Roles

_ROW, _CLUSTER, _PERSON = "trialrisk:row", "trialrisk:cluster", "trialrisk:person"
_ABOUT_A_COLUMN = ("identifier", "numeric", "label", "problem")


def as_parquet(table: Table) -> bytes:
    """The bytes of a Parquet file that holds the table, with its roles and its log as metadata."""
    arrays = {_ROW: pa.array(table.rows)}
    for name, codes in ((_CLUSTER, table.cluster), (_PERSON, table.person)):
        if codes is not None:
            arrays[name] = pa.array(codes)
    described = {}
    for name in dict.fromkeys(table.names):
        column = table.loaded.get(name) or table.load(name)
        described[name] = {key: getattr(column, key) for key in _ABOUT_A_COLUMN}
        described[name]["notes"] = [note.stored_in_full() for note in column.notes]
        if column.levels is None:
            arrays[name] = pa.array(column.values, from_pandas=True)
        else:
            places = pa.array(column.values.astype(np.int32), mask=column.values < 0)
            arrays[name] = pa.DictionaryArray.from_arrays(places, pa.array(column.levels, pa.string()))
            # Parquet does not promise to keep the order of levels, or those that no row has.
            described[name]["levels"] = None if column.identifier else column.levels
    about = {
        "format_version": files.FORMAT_VERSION,
        "roles": table.roles,
        "notes": [note.stored_in_full() for note in table.notes],
        "read": table.read,
        "derivation": [list(line) for line in table.derivation()],
        "columns": described,
    }
    stream = pa.BufferOutputStream()
    pq.write_table(pa.table(arrays, metadata={"trialrisk": json.dumps(files.plain(about))}), stream)
    return bytes(stream.getvalue())


def load(path: Path | str) -> Table:
    """The table in a file that `as_parquet` made. Each column is read when it is first asked for.

    A level that could name a participant comes under a stand-in, so that no step can put it in a report.
    """
    file = pq.ParquetFile(path)
    about = json.loads(file.schema_arrow.metadata[b"trialrisk"])

    def read(name: str) -> pa.Array:
        return file.read([name], use_threads=False).unify_dictionaries().column(name).combine_chunks()

    def column(name: str) -> Column:
        array, described = read(name), dict(about["columns"][name])
        described["notes"] = [Message.read(note) for note in described["notes"]]
        if "levels" not in described:
            return Column(name, to_numpy(array, np.nan), **described)
        stored = array.dictionary.to_pylist()
        levels = described.pop("levels") or stored
        return Column(
            name, reorder(to_numpy(array.indices, -1).astype(np.intp), stored, levels), levels, **described
        )

    roles = TypeAdapter(Roles).validate_python(about["roles"])
    person = to_numpy(read(_PERSON), -1) if _PERSON in file.schema_arrow.names else None
    cluster = to_numpy(read(_CLUSTER), -1) if roles.cluster else None
    notes = [Message.read(note) for note in about["notes"]]
    rows, derivation = to_numpy(read(_ROW), 0), about.get("derivation", [])
    table = Table(
        list(about["columns"]),
        column,
        roles,
        rows,
        cluster,
        notes,
        about["read"],
        derivation=lambda: [Derivation(*line) for line in derivation],
        person=person,
    )
    return with_stand_ins(table)
