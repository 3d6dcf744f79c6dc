"""Converts users' keys, times and values to arrays, from lists, NumPy, pandas, Polars or Arrow."""

import math
import sys
from collections.abc import Iterable
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from floc_stream.errors import InputError
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import to_key, to_state

Timestamp = float | datetime | np.datetime64 | str
Key = str | bytes | int
MICROSECONDS = 1_000_000


def to_series(keys: Iterable[Key]) -> tuple[list[bytes], np.ndarray]:
    """The distinct keys, and each row's index into them."""
    import pyarrow as pa

    if isinstance(keys, str | bytes):
        raise InputError("keys should hold one key for each value, not be a single key")
    if (
        isinstance(keys, np.ndarray)
        and keys.dtype.kind in "US"
        and keys.ndim == 1
        and keys.itemsize
    ):
        # NumPy's strings have a fixed width, so Arrow can find the distinct ones in the raw bytes,
        # without converting each.
        data, kind = pa.py_buffer(np.ascontiguousarray(keys)), pa.binary(keys.itemsize)
        coded = pa.Array.from_buffers(kind, len(keys), [None, data]).dictionary_encode()
        names = np.frombuffer(
            coded.dictionary.buffers()[1] or b"", keys.dtype, len(coded.dictionary)
        )
        return list(map(to_key, names.tolist())), coded.indices.to_numpy().astype(np.int64)
    try:
        column = _arrow_column(keys)
        column = (
            pa.array(keys if hasattr(keys, "__len__") else list(keys)) if column is None else column
        )
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        coded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    except (pa.ArrowException, TypeError, OverflowError) as error:
        raise InputError(f"keys should be all text or all whole numbers: {error}") from None
    if coded.null_count:
        raise InputError("a key is missing")
    return list(map(to_key, coded.dictionary.to_pylist())), coded.indices.to_numpy().astype(
        np.int64
    )


def _arrow_column(items: Any) -> Any:
    """Arrow's own arrays and Polars' series as one array; None for anything else."""
    if type(items).__module__.partition(".")[0] not in ("pyarrow", "polars"):
        return None
    column = items.to_arrow() if hasattr(items, "to_arrow") else items
    return column.combine_chunks() if hasattr(column, "combine_chunks") else column


def _as_array(items: Iterable[Any], dtype: type | None = None) -> np.ndarray:
    return np.asarray(items if hasattr(items, "__array__") else list(items), dtype)


def _without_na(values: Any) -> Any:
    """Replace pandas' NA, which unlike None does not convert to NaN."""
    pandas = sys.modules.get("pandas")
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if pandas is None or isinstance(values, pandas.DataFrame):
        return values
    if kind == "O":
        return [None if value is pandas.NA else value for value in values]
    is_pandas = isinstance(values, pandas.Series | pandas.api.extensions.ExtensionArray)
    return values.to_numpy(np.float64, na_value=math.nan) if is_pandas else values


def to_values(values: Iterable[float | str | None]) -> np.ndarray:
    try:
        if (column := _arrow_column(values)) is not None:
            return column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        numbers = _as_array(_without_na(values), np.float64)
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise InputError(f"values should be numbers: {error}") from None
    if numbers.ndim != 1:
        raise InputError(f"values should be one series, not an array of shape {numbers.shape}")
    return np.where(values.mask, math.nan, numbers) if np.ma.isMA(values) else numbers


def with_words_read(values: Any, is_state: np.ndarray) -> Any:
    """The values, with a number for each word in the rows that `is_state` marks."""
    if (column := _arrow_column(values)) is not None:
        values = column.to_numpy(zero_copy_only=False)
    if getattr(getattr(values, "dtype", None), "kind", "O") in "biuf":
        return values
    items = _as_array(_without_na(values), object).copy()
    if items.shape == is_state.shape:  # Any other shape is an error that the caller reports.
        items[is_state] = [to_state(v) if isinstance(v, str) else v for v in items[is_state]]
    return items


def to_times(timestamps: Iterable[Timestamp], zone: ZoneInfo) -> np.ndarray:
    """Microseconds since the epoch."""
    if (column := _arrow_column(timestamps)) is not None:
        zone = ZoneInfo("UTC") if getattr(column.type, "tz", None) else zone
        timestamps = column.to_numpy(zero_copy_only=False)
    if getattr(getattr(timestamps, "dtype", None), "tz", None):  # pandas' times with a zone.
        timestamps, zone = np.asarray(timestamps, "datetime64[us]"), ZoneInfo("UTC")
    given = _as_array(timestamps)
    if given.dtype.kind in "iuf":
        times = np.round(given.astype(np.float64) * MICROSECONDS)
        if not ((times >= EARLIEST_TIME) & (times <= LATEST_TIME)).all():
            raise InputError("timestamps should be epoch seconds within the years 1 to 9999")
        return times.astype(np.int64)
    if given.dtype.kind == "M":
        given = given.astype("datetime64[us]")
        ticks = given.astype(np.int64)
        if zone.key == "UTC" and ((ticks >= EARLIEST_TIME) & (ticks <= LATEST_TIME)).all():
            return ticks
    try:
        return np.array([to_microseconds(moment, zone) for moment in given.tolist()], np.int64)
    except (TypeError, ValueError) as error:
        raise InputError(f"timestamps: {error}") from None
