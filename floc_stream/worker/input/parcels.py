"""The records of the internal topic. Each carries many observations, as little-endian columns."""

import zlib
from collections.abc import Iterator

import msgspec
import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.engine.state import FORMAT_VERSION, NewerFormatError
from floc_stream.formats.records import Decoded, Records, Rejected

_ROW = np.dtype([("series", "<u4"), ("time", "<i8"), ("value", "<f8"), ("source", "<i8", (2,))])
_MOST_ROWS = 16_000


class _Parcel(msgspec.Struct):
    version: int
    keys: list[bytes] = []
    rows: bytes = b""


def pack(observations: Observations, partitions: int, room: int) -> Iterator[tuple[int, bytes]]:
    """Each parcel after its partition. One of several observations is at most `room` bytes."""
    homes = np.fromiter(map(zlib.crc32, observations.keys), np.int64)[observations.series]
    homes %= partitions
    for partition in np.flatnonzero(np.bincount(homes)).tolist():
        own = np.flatnonzero(homes == partition)
        for start in range(0, len(own), _MOST_ROWS):
            for parcel in _fitting(observations[own[start : start + _MOST_ROWS]], room):
                yield partition, parcel


def _fitting(observations: Observations, room: int) -> list[bytes]:
    observations = observations.without_unused_keys()
    rows = np.empty(len(observations), _ROW)
    rows["series"] = observations.series
    rows["time"], rows["value"] = observations.times, observations.values
    rows["source"] = observations.sources
    parcel = msgspec.msgpack.encode(_Parcel(FORMAT_VERSION, observations.keys, rows.tobytes()))
    if len(parcel) <= room or len(rows) == 1:
        return [parcel]
    half = len(rows) // 2
    return _fitting(observations[:half], room) + _fitting(observations[half:], room)


class ParcelDecoder:
    def decode(self, records: Records) -> Decoded:
        keys: list[bytes] = []
        parts, sizes, rejected = [np.empty(0, _ROW)], np.zeros(len(records), np.int64), []
        for row, value in enumerate(records.values):
            try:
                own_keys, rows = _unpack(value or b"")
            except (msgspec.DecodeError, ValueError):
                rejected.append(Rejected(row, "only floc-stream should write to this topic"))
                continue
            rows["series"] += len(keys)
            keys += own_keys
            parts.append(rows)
            sizes[row] = len(rows)
        rows = np.concatenate(parts)
        series, offsets = rows["series"].astype(np.int64), np.repeat(records.offsets, sizes)
        found = Observations(keys, series, rows["time"], rows["value"], offsets, rows["source"])
        return Decoded(found, rejected)


def _unpack(value: bytes) -> tuple[list[bytes], np.ndarray]:
    parcel = msgspec.msgpack.decode(value, type=_Parcel)
    if parcel.version > FORMAT_VERSION:
        raise NewerFormatError(parcel.version)
    rows = np.frombuffer(parcel.rows, _ROW).copy()
    if (rows["series"] >= len(parcel.keys)).any():
        raise ValueError("a row names no key")
    return parcel.keys, rows
