"""From records to observations: one at a time, as every format can, and by whole columns."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from floc_stream.engine.observations import LATEST_TIME, Observations
from floc_stream.errors import InputError
from floc_stream.formats.json.connect import plain_key
from floc_stream.formats.limits import MAX_NAMES_BYTES, checked_key
from floc_stream.formats.records import Decoded, Headers, Records, Rejected
from floc_stream.formats.spans import Spans
from floc_stream.formats.times import NO_TIME

# The bytes with which a JSON object may start. 0xEF begins a byte-order mark.
_OPENS_JSON = np.isin(np.arange(256), list(b"{ \t\r\n\xef"))


class Reading(NamedTuple):
    """One observation as a general reader gives it, with its time in epoch microseconds."""

    key: bytes
    time: int | None
    """None stands for the Kafka record's own time."""
    value: float


RecordReader = Callable[[bytes, bytes, Headers], list[Reading]]
"""Takes a record's key, value and headers. Raises InputError to reject the record."""


class RowDecoder:
    """Decodes every record with a general reader."""

    def __init__(self, read: RecordReader) -> None:
        self.read = read

    def decode(self, records: Records) -> Decoded:
        return decode_rows(records, range(len(records)), self.read)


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


def bounded(readings: Iterable[Reading]) -> list[Reading]:
    """Collects the readings, and rejects the record if one name or all together are too long."""
    kept, remaining = [], MAX_NAMES_BYTES
    for reading in readings:
        if (remaining := remaining - len(checked_key(reading.key))) < 0:
            raise InputError(f"the names of the record's series exceed {MAX_NAMES_BYTES:,} bytes")
        kept.append(reading)
    return kept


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


def kafka_times(milliseconds: np.ndarray) -> np.ndarray:
    """The records' own timestamps as event times; NO_TIME where they are of no use."""
    usable = (milliseconds >= 0) & (milliseconds <= LATEST_TIME // 1000)
    return np.where(usable, milliseconds * 1000, NO_TIME)


def series_of_keys(records: Records) -> Spans:
    """The series' name that each record's key gives: the topic's name if the key is null."""
    keys = Spans.of(records.keys)
    if keys.lengths.min(initial=0) >= 0 and not _OPENS_JSON[keys.first_bytes()].any():
        return keys
    distinct, indexes = keys.distinct()
    names = [records.topic.encode() if key is None else plain_key(key) for key in distinct]
    return Spans.of(names).take(indexes)


def merged(parts: list[Decoded]) -> Decoded:
    """Joins the decoded parts of one batch, in the records' order."""
    rejected = sorted(each for part in parts for each in part.rejected)
    found = [part.observations for part in parts if len(part.observations)]
    if len(found) <= 1:
        return Decoded(found[0] if found else parts[0].observations, rejected)
    starts = np.cumsum([0, *(len(each.keys) for each in found)])
    offsets = np.concatenate([each.offsets for each in found if each.offsets is not None])
    whole = Observations(
        [key for each in found for key in each.keys],
        np.concatenate([each.series + start for each, start in zip(found, starts, strict=False)]),
        np.concatenate([each.times for each in found]),
        np.concatenate([each.values for each in found]),
        offsets,
    )
    return Decoded(whole[np.argsort(offsets, kind="stable")], rejected)
