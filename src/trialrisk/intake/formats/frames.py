"""A pandas data frame as a raw table."""

import numpy as np
import pandas as pd

from trialrisk.errors import InputError
from trialrisk.intake.raw import RawColumn, RawTable, spell


def _column(series: pd.Series) -> RawColumn:
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        texts = [spell(level) for level in dtype.categories.tolist()]
        return RawColumn(series.cat.codes.to_numpy(np.intp), texts, factor=True)
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return RawColumn(series.to_numpy(), single=dtype == np.float32)
    if dtype.kind == "f":
        return RawColumn(series.to_numpy(float, na_value=np.nan))
    if dtype.kind in "iu" and not series.hasnans:
        return RawColumn(series.to_numpy(dtype.numpy_dtype))
    try:
        codes, values = series.array.factorize()
    except TypeError:  # cells that hold lists
        codes, values = series.astype(str).array.factorize()
    cells = values.tolist()
    return RawColumn(
        codes, list(map(spell, cells)), declared_text=all(isinstance(cell, str) for cell in cells)
    )


def from_frame(frame: pd.DataFrame) -> RawTable:
    """A data frame as a raw table, with its rows numbered from 1 whatever its index."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data must be a pandas DataFrame, not {type(frame)}.")
    columns = list(frame.items())
    names = [str(key) for key, _ in columns]
    return RawTable.of(names, lambda name: _column(columns[names.index(name)][1]), len(frame))
