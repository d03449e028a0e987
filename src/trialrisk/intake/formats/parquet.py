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
    """A Parquet file as a raw table. A dictionary column is a factor."""
    stored = pq.ParquetFile(pa.BufferReader(source.content)).read().unify_dictionaries()

    def column(name: str) -> RawColumn:
        label = (stored.schema.field(name).metadata or {}).get(b"label", b"")
        try:
            return replace(_column(stored.column(name).combine_chunks()), label=spell(label))
        except (pa.ArrowException, ValueError, OverflowError) as error:
            raise InputError(f"column '{name}' cannot be read ({error}). Correct the data.") from None

    return RawTable.of(stored.column_names, column, stored.num_rows)
