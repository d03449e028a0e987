"""A pandas data frame as a raw table."""

from functools import cache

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
    keys = frame.columns.tolist()
    names = list(map(str, keys))

    @cache
    def column(name: str) -> RawColumn:
        place = names.index(name)
        return _column(frame[keys[place]] if frame.columns.is_unique else frame.iloc[:, place])

    return RawTable(names, column, np.arange(1, len(frame) + 1))
