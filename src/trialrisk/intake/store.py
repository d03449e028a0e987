"""The analysis table on disk, as Parquet."""

import io
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import TypeAdapter

from trialrisk import files
from trialrisk.intake.arrow import to_numpy
from trialrisk.intake.raw import Array
from trialrisk.intake.table import EARLIER, Column, Table, reorder
from trialrisk.intake.trial.stand_ins import with_stand_ins
from trialrisk.messages import Message
from trialrisk.records.cleaning import Derivation, Roles

_ROW, _CLUSTER, _PERSON = "trialrisk:row", "trialrisk:cluster", "trialrisk:person"
_ABOUT_A_COLUMN = ("identifier", "numeric", "label", "problem")


def _dictionary(codes: Array, values: pa.Array) -> pa.Array:
    """Codes into `values`, with −1 for a null, in the narrowest integers that hold them."""
    narrow = codes.astype(np.min_scalar_type(-len(values) - 1))
    return pa.DictionaryArray.from_arrays(pa.array(narrow, mask=codes < 0), values)


def _compact(numbers: Array) -> pa.Array:
    """Numbers in little memory, since every column is held until the file is written. It stores the same."""
    plain = pa.array(numbers, from_pandas=True)
    encoded = plain.dictionary_encode()
    compact = _dictionary(to_numpy(encoded.indices, -1), encoded.dictionary)
    return compact if compact.nbytes < plain.nbytes else plain


def as_parquet(table: Table) -> bytes:
    """The bytes of a Parquet file that holds the table, with its roles and its log as metadata."""
    arrays = {_ROW: pa.array(table.rows)}
    for name, codes in ((_CLUSTER, table.cluster), (_PERSON, table.person)):
        if codes is not None:
            arrays[name] = pa.array(codes)
    described = {}
    for name in dict.fromkeys([*table.names, *(EARLIER + name for name in table.with_earlier())]):
        column = table.loaded.get(name) or table.load(name)
        described[name] = {key: getattr(column, key) for key in _ABOUT_A_COLUMN}
        described[name]["notes"] = [note.stored_in_full() for note in column.notes]
        if column.levels is None:
            arrays[name] = _compact(column.values)
        else:
            arrays[name] = _dictionary(column.values, pa.array(column.levels, pa.string()))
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
    stream = io.BytesIO()
    pq.write_table(pa.table(arrays, metadata={"trialrisk": json.dumps(files.plain(about))}), stream)
    return stream.getvalue()


def load(path: Path | str) -> Table:
    """The table in a file that `as_parquet` made. Each column is read when it is first asked for.

    A level that could name a participant comes under a stand-in, so that no step can put it in a report.
    """
    file = pq.ParquetFile(path)
    about = json.loads(file.schema_arrow.metadata[b"trialrisk"])

    def read(name: str) -> pa.Array:
        return file.read([name], use_threads=False).unify_dictionaries().column(name).combine_chunks()

    def column(name: str) -> Column:
        array, described, own_name = read(name), dict(about["columns"][name]), name.removeprefix(EARLIER)
        described["notes"] = [Message.read(note) for note in described["notes"]]
        if "levels" not in described:
            return Column(own_name, to_numpy(array, np.nan), **described)
        stored = array.dictionary.to_pylist()
        levels = described.pop("levels") or stored
        codes = reorder(to_numpy(array.indices, -1).astype(np.intp), stored, levels)
        return Column(own_name, codes, levels, **described)

    roles = TypeAdapter(Roles).validate_python(about["roles"])
    person = to_numpy(read(_PERSON), -1) if _PERSON in file.schema_arrow.names else None
    cluster = to_numpy(read(_CLUSTER), -1) if roles.cluster else None
    notes = [Message.read(note) for note in about["notes"]]
    rows, derivation = to_numpy(read(_ROW), 0), about.get("derivation", [])
    earlier = [name.removeprefix(EARLIER) for name in about["columns"] if name.startswith(EARLIER)]
    table = Table(
        [name for name in about["columns"] if not name.startswith(EARLIER)],
        column,
        roles,
        rows,
        cluster,
        notes,
        about["read"],
        derivation=lambda: [Derivation(*line) for line in derivation],
        person=person,
        with_earlier=lambda: earlier,
    )
    return with_stand_ins(table)
