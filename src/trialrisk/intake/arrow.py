"""Arrow arrays as NumPy's. Arrow's own conversion imports pandas, which doubles a job's start-up."""

from typing import Any

import numpy as np
import pyarrow as pa

from trialrisk.intake.raw import Array


def to_numpy(array: pa.Array, missing: float) -> Array:
    """A copy of an Arrow array of numbers, with `missing` in the place of each null."""
    validity, data = array.buffers()[:2]
    kind = "f" if pa.types.is_floating(array.type) else "i" if pa.types.is_signed_integer(array.type) else "u"
    span = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data, f"{kind}{array.type.byte_width}", span.stop)[span].copy()
    if array.null_count:
        values[np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[span] == 0] = missing
    return values


def codes_and_values(array: pa.Array) -> tuple[Array, list[Any]]:
    """Each row's place among an array's distinct values, or −1 for a null, and those values."""
    coded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
    return to_numpy(coded.indices.cast(pa.int64()), -1), coded.dictionary.to_pylist()
