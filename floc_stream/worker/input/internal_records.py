"""The record format of the internal topics, for --repartition and for rollups.

Each record carries many observations, as little-endian columns.
"""

import zlib
from collections.abc import Iterator
from functools import lru_cache

import msgspec
import numpy as np

from floc_stream.engine.observations import Observations, used_keys
from floc_stream.engine.routing import CohortHash
from floc_stream.engine.series import Series
from floc_stream.engine.state import NewerFormatError
from floc_stream.formats.records import Decoded, Records, Rejected

_SERIES, _TIME, _VALUE, _PARTITION, _OFFSET = _COLUMNS = range(5)
_ROW_V1 = np.dtype([("series", "<u4"), ("rest", "<i8", (4,))])
# The rows in one record if the series spread evenly. Only a record's bytes are strictly bounded.
_USUAL_ROWS = 16_000
# Each record repeats its series, so the latest are kept unpacked.
_series_of = lru_cache(1 << 14)(Series.unpack)

# Apart from the states' version, so that an older worker can read these during a rollout.
_VERSION = 3


class _Column(msgspec.Struct, array_like=True):
    """64-bit numbers, as their distances from the least, in as few bytes as the largest needs."""

    least: int
    width: int
    distances: bytes


class _Packed(msgspec.Struct, omit_defaults=True):
    version: int
    keys: list[bytes] = []
    columns: list[_Column] = []
    rows: bytes = b""
    """Version 1 has these in place of columns."""
    series: dict[int, bytes] = {}
    """`Series.packed` for each key that is a Series, by its index. Earlier releases skip this."""


def pack(
    observations: Observations,
    partitions: int,
    max_bytes: int,
    cohort_hash: CohortHash | None = None,
) -> Iterator[tuple[int, bytes]]:
    """Hash each series, or its cohort, to a partition, and yield (partition, record value) pairs.

    A record is at most `max_bytes` long, unless it holds a single observation.
    """
    targets = np.fromiter(map(cohort_hash or zlib.crc32, observations.keys), np.int64) % partitions
    targets = targets.astype(np.min_scalar_type(partitions))
    for start in range(0, len(observations), partitions * _USUAL_ROWS):
        block = observations[start : start + partitions * _USUAL_ROWS]
        assert block.sources is not None
        columns = np.array(
            [block.series, block.times, block.values.view(np.int64), *block.sources.T]
        )
        row_targets = targets[columns[_SERIES]]
        groups = np.split(
            np.argsort(row_targets, kind="stable"), np.bincount(row_targets).cumsum()[:-1]
        )
        for partition, rows in enumerate(groups):
            for packed in _encode_within(block.keys, columns.take(rows, axis=1), max_bytes):
                yield partition, packed


def _encode_within(keys: list[bytes], columns: np.ndarray, max_bytes: int) -> list[bytes]:
    """Encode the rows as one record, halving them until each part fits in `max_bytes`."""
    if not (count := columns.shape[1]):
        return []
    record_keys, series = used_keys(keys, columns[_SERIES])
    narrowed = [_narrowed(column) for column in (series, *columns[_TIME:])]
    record = _Packed(_VERSION, record_keys, narrowed)
    if Series in map(type, record_keys):
        record.series = {n: k.packed for n, k in enumerate(record_keys) if isinstance(k, Series)}
        record.keys = list(map(bytes, record_keys))
    packed = msgspec.msgpack.encode(record)
    if len(packed) <= max_bytes or count == 1:
        return [packed]
    return [
        each
        for half in np.array_split(columns, 2, 1)
        for each in _encode_within(keys, half, max_bytes)
    ]


def _narrowed(numbers: np.ndarray) -> _Column:
    least = int(numbers.min())
    width = np.min_scalar_type(int(numbers.max()) - least).itemsize
    return _Column(least, width, (numbers - least).astype(f"<u{width}").tobytes())


class InternalDecoder:
    """Decodes what `pack` wrote. Each observation keeps its source's partition and offset."""

    def decode(self, records: Records) -> Decoded:
        keys: list[bytes] = []
        parts, sizes, rejected = [], np.zeros(len(records), np.int64), []
        for row, value in enumerate(records.values):
            try:
                record_keys, columns = _unpack(value or b"")
            except (msgspec.DecodeError, ValueError, TypeError, OverflowError, IndexError):
                rejected.append(Rejected(row, "only floc-stream should write to this topic"))
                continue
            columns[_SERIES] += len(keys)
            keys += record_keys
            parts.append(columns)
            sizes[row] = columns.shape[1]
        columns = np.hstack([np.empty((len(_COLUMNS), 0), np.int64), *parts])
        series, times, values = columns[_SERIES], columns[_TIME], columns[_VALUE].view(np.float64)
        offsets, sources = np.repeat(records.offsets, sizes), columns[_PARTITION:].T
        return Decoded(Observations(keys, series, times, values, offsets, sources), rejected)


def _unpack(value: bytes) -> tuple[list[bytes], np.ndarray]:
    packed = msgspec.msgpack.decode(value, type=_Packed)
    if packed.version > _VERSION:
        raise NewerFormatError(packed.version)
    if packed.version == 1:
        rows = np.frombuffer(packed.rows, _ROW_V1)
        columns = np.array([rows["series"], *rows["rest"].T], np.int64)
    else:
        distances = [np.frombuffer(each.distances, f"<u{each.width}") for each in packed.columns]
        columns = np.stack(distances, dtype=np.int64, casting="unsafe")
        columns += np.array([[each.least] for each in packed.columns], np.int64)
    if len(columns) != len(_COLUMNS):
        raise ValueError("a column is missing")
    if (columns[_SERIES].view(np.uint64) >= len(packed.keys)).any():
        raise ValueError("a row names no key")
    for index, series in packed.series.items():
        packed.keys[index] = _series_of(packed.keys[index], series)
    return packed.keys, columns
