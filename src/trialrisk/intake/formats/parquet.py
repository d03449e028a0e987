"""Parquet files."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from trialrisk.errors import InputError
from trialrisk.intake.arrow import codes_and_values, to_numpy
from trialrisk.intake.formats.source import Source
from trialrisk.intake.raw import RawColumn, RawTable, from_cells, spell


def _column(array: pa.Array) -> RawColumn:
    kind = array.type
    if pa.types.is_floating(kind):
        return RawColumn(to_numpy(array.cast(pa.float64()), np.nan), single=kind.bit_width <= 32)
    if pa.types.is_integer(kind) and not array.null_count:
        return RawColumn(to_numpy(array, 0))
    if pa.types.is_nested(kind) or pa.types.is_null(kind):
        return from_cells(array.to_pylist())
    codes, values = codes_and_values(array)
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    return RawColumn(
        codes, list(map(spell, values)), factor=pa.types.is_dictionary(kind), declared_text=is_text
    )


def read(source: Source) -> RawTable:
    """A Parquet file as a raw table. A dictionary column is a factor. Each is unpacked when asked for."""
    file = pq.ParquetFile(pa.BufferReader(source.content))
    schema, rows = file.schema_arrow, file.metadata.num_rows
    names = schema.names

    def column(name: str) -> RawColumn:
        label = (schema.field(names.index(name)).metadata or {}).get(b"label", b"")
        try:
            stored = file.read([name], use_threads=False).unify_dictionaries()
            array = stored.column(stored.column_names.index(name)).combine_chunks()
            if len(array) != rows:
                raise ValueError("some of its rows are lost")
            return replace(_column(array), label=spell(label))
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            if isinstance(error, MemoryError):
                raise
            raise InputError(f"column '{name}' cannot be read ({error}). Correct the data.") from None

    groups = (file.metadata.row_group(place) for place in range(file.num_row_groups))
    if rows != sum(group.num_rows for group in groups):
        raise InputError("the file is damaged. Export it again.")
    return RawTable.of(names, column, rows)
