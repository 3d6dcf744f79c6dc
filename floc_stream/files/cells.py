"""Columns of text to times and numbers.

pyarrow converts a whole column where it can. Other cells go, one by one, to the functions that
read a Kafka record's fields, so that a file and a topic mean the same.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache, partial
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from floc_stream.errors import InputError
from floc_stream.formats.times import NO_TIME, epochs_to_microseconds, to_microseconds
from floc_stream.formats.values import MISSING_WORDS, to_number

_HOUR = 3600 * 10**6
_EXACT_FLOAT_EPOCH = 1e13  # Above it, a whole number read as a float could lose a microsecond.


class UnreadableCell(InputError):
    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def to_values(cells: pa.Array) -> np.ndarray:
    cells = pc.utf8_trim_whitespace(cells)
    missing = pc.is_in(pc.utf8_lower(cells), pa.array(MISSING_WORDS))
    values = _cast(pc.if_else(missing, "nan", cells), pa.float64())
    if values is None:
        return np.array(_one_by_one(cells, np.arange(len(cells)), to_number), np.float64)
    return values


def to_times(cells: pa.Array, zone: ZoneInfo) -> np.ndarray:
    times = _times_at_once(pc.utf8_trim_whitespace(cells), zone)
    rest = np.flatnonzero((times < EARLIEST_TIME) | (times > LATEST_TIME))
    times[rest] = _one_by_one(cells, rest, partial(to_microseconds, zone=zone))
    return times


def _times_at_once(cells: pa.Array, zone: ZoneInfo) -> np.ndarray:
    if (epochs := _cast(cells, pa.int64())) is not None:
        return epochs_to_microseconds(epochs)
    if (epochs := _cast(cells, pa.float64())) is not None:
        exact = np.abs(epochs) < _EXACT_FLOAT_EPOCH
        return np.where(exact, epochs_to_microseconds(epochs), NO_TIME)
    if (moments := _cast(cells, pa.timestamp("us", "UTC"))) is not None:
        return moments.astype(np.int64)
    if (moments := _cast(cells, pa.timestamp("us"))) is not None:
        local = moments.astype(np.int64)
        return local if zone.key == "UTC" else _from_local(local, zone)
    return np.full(len(cells), NO_TIME)


def _from_local(local: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    hours, places = np.unique(local // _HOUR, return_inverse=True)
    offsets = np.array([_offset(hour * _HOUR, zone) for hour in hours.tolist()])[places]
    return np.where(offsets == NO_TIME, NO_TIME, local - offsets)


def _offset(hour_start: int, zone: ZoneInfo) -> int:
    """The zone's offset throughout a local hour; NO_TIME if it has no single one."""
    if hour_start < EARLIEST_TIME:
        return NO_TIME
    start = datetime(1970, 1, 1) + timedelta(microseconds=hour_start)
    offset = zone.utcoffset(start)
    if offset is None or offset != zone.utcoffset(start + timedelta(microseconds=_HOUR - 1)):
        return NO_TIME
    return offset // timedelta(microseconds=1)


def _cast(cells: pa.Array, kind: pa.DataType) -> np.ndarray | None:
    try:
        cells[:1].cast(kind)  # A cast that fails on every cell is slow.
        return cells.cast(kind).to_numpy()
    except pa.ArrowInvalid:
        return None


def _one_by_one(cells: pa.Array, rows: np.ndarray, read: Callable[[str], float]) -> list[float]:
    remembering = cache(read)
    results = []
    for row, text in zip(rows.tolist(), cells.take(rows).to_pylist(), strict=True):
        try:
            results.append(remembering(text))
        except InputError as error:
            raise UnreadableCell(row, str(error)) from None
    return results
