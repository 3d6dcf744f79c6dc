"""Decoding one record at a time: the general path that every format has."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from floc_stream.engine.observations import LATEST_TIME, Observations
from floc_stream.errors import InputError
from floc_stream.formats.json.connect import plain_key
from floc_stream.formats.records import Decoded, Headers, Records, Rejected


class Reading(NamedTuple):
    """One observation as a general reader gives it, with its time in epoch microseconds."""

    key: bytes
    time: int | None
    """None stands for the Kafka record's own time."""
    value: float


RecordReader = Callable[[bytes, bytes, Headers], list[Reading]]
"""Takes a record's key, value and headers. Raises InputError to reject the record."""


def decode_rows(records: Records, rows: Iterable[int], read: RecordReader) -> Decoded:
    keys, times, values, origins, rejected = [], [], [], [], []
    for row in rows:
        try:
            readings = _readings(records, row, read)
            own_times = [_time(reading, int(records.timestamps[row])) for reading in readings]
        except InputError as error:
            rejected.append(Rejected(row, str(error)))
            continue
        keys += [reading.key for reading in readings]
        values += [reading.value for reading in readings]
        times += own_times
        origins += [row] * len(readings)
    observations = Observations(
        keys,
        np.arange(len(keys), dtype=np.int64),
        np.array(times, np.int64),
        np.array(values, np.float64),
        records.offsets[np.array(origins, np.int64)],
    )
    return Decoded(observations, rejected)


def _readings(records: Records, row: int, read: RecordReader) -> list[Reading]:
    """Reads one record. A tombstone is a missing value of the series that its key names."""
    key, value = records.keys[row], records.values[row]
    key = records.topic.encode() if key is None else plain_key(key)
    if value is None:
        return [Reading(key, None, math.nan)]
    return read(key, value, records.headers[row])


def _time(reading: Reading, record_milliseconds: int) -> int:
    if reading.time is not None:
        return reading.time
    if 0 <= record_milliseconds * 1000 <= LATEST_TIME:
        return record_milliseconds * 1000
    if not math.isfinite(reading.value):
        return 0  # A missing value is only counted, so it needs no time.
    raise InputError("no time in the value, and no usable timestamp on the Kafka record")
