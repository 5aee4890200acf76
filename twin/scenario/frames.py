"""A log given in Python, as a DataFrame, a Series, a dict of arrays or an array."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from twin.errors import InputError

_FORMS = "Give a file's name, a DataFrame, a Series, a dict of arrays, or an array of time and current."


def as_frame(given: Any) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, pd.Series):
        return given.to_frame(given.name if isinstance(given.name, str) else "current")
    if not isinstance(given, Mapping):
        return _from_array(given)
    try:
        return pd.DataFrame(dict(given))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"its values do not make a table ({error}). Give a flat array for each column, all of one length."
        ) from None


def _from_array(given: Any) -> pd.DataFrame:
    if hasattr(given, "to_pandas"):  # Polars, Arrow and xarray
        return as_frame(given.to_pandas())
    try:
        array = np.asanyarray(given)
    except ValueError:
        raise InputError(f"its rows differ in length. {_FORMS}") from None
    if array.ndim == 1 and array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim not in (1, 2):
        shown = f"an array of shape {array.shape}" if array.ndim else repr(given)[:60]
        raise InputError(f"{shown} cannot be used. {_FORMS}")
    array = array[:, None] if array.ndim == 1 else array
    rows, columns = array.shape
    # Two arrays of two could be rows or columns, and only a NumPy array says which.
    if rows == 2 and (columns > 2 or (given is not array and not isinstance(given[0], list | tuple))):
        raise InputError(
            f"it has 2 rows of {columns:,}. Give a row per sample: np.column_stack([time_s, current_A])."
        )
    return pd.DataFrame(array, columns={1: ["current"], 2: ["time", "current"]}.get(columns))


def digest_of(frame: pd.DataFrame) -> str:
    shape = (list(frame.columns), list(frame.dtypes), frame.index.names, type(frame.index), frame.index.dtype)
    try:
        rows = pd.util.hash_pandas_object(frame)
    except TypeError:  # a column of lists or dicts
        rows = pd.util.hash_pandas_object(frame.map(repr))
    return hashlib.sha256(repr(shape).encode() + rows.to_numpy().tobytes()).hexdigest()
