"""The records of the internal topic. Each carries many observations, as little-endian columns."""

import zlib
from collections.abc import Iterator
from itertools import pairwise

import msgspec
import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.engine.state import FORMAT_VERSION, NewerFormatError
from floc_stream.formats.records import Decoded, Records, Rejected

_ROW = np.dtype([("series", "<u4"), ("time", "<i8"), ("value", "<f8"), ("source", "<i8", (2,))])
_OPAQUE = np.dtype(f"V{_ROW.itemsize}")  # NumPy copies these whole, and records field by field.
_MOST_ROWS = 16_000


class _Packed(msgspec.Struct):
    version: int
    keys: list[bytes] = []
    rows: bytes = b""


def pack(observations: Observations, partitions: int, room: int) -> Iterator[tuple[int, bytes]]:
    """Each record after its partition. One of several observations is at most `room` bytes."""
    targets = np.fromiter(map(zlib.crc32, observations.keys), np.int64) % partitions
    targets = targets.astype(np.min_scalar_type(partitions))[observations.series]
    rows, order = np.empty(len(targets), _ROW), np.argsort(targets, kind="stable")
    rows["series"], rows["source"] = observations.series, observations.sources
    rows["time"], rows["value"] = observations.times, observations.values
    rows = rows.view(_OPAQUE).take(order).view(_ROW)
    ends = np.bincount(targets).cumsum().tolist()
    for partition, (first, end) in enumerate(pairwise([0, *ends])):
        for start in range(first, end, _MOST_ROWS):
            for packed in _fitting(
                observations.keys, rows[start : min(start + _MOST_ROWS, end)], room
            ):
                yield partition, packed


def _fitting(keys: list[bytes], rows: np.ndarray, room: int) -> list[bytes]:
    is_used, own = np.zeros(len(keys), np.bool_), rows.view(_OPAQUE).copy().view(_ROW)
    is_used[rows["series"]] = True
    own["series"] = (np.cumsum(is_used) - 1)[rows["series"]]
    own_keys = [keys[place] for place in np.flatnonzero(is_used).tolist()]
    packed = msgspec.msgpack.encode(_Packed(FORMAT_VERSION, own_keys, own.tobytes()))
    if len(packed) <= room or len(rows) == 1:
        return [packed]
    half = len(rows) // 2
    return _fitting(keys, rows[:half], room) + _fitting(keys, rows[half:], room)


class InternalDecoder:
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
        rows = np.concatenate([part.view(_OPAQUE) for part in parts]).view(_ROW)
        series, offsets = rows["series"].astype(np.int64), np.repeat(records.offsets, sizes)
        found = Observations(keys, series, rows["time"], rows["value"], offsets, rows["source"])
        return Decoded(found, rejected)


def _unpack(value: bytes) -> tuple[list[bytes], np.ndarray]:
    packed = msgspec.msgpack.decode(value, type=_Packed)
    if packed.version > FORMAT_VERSION:
        raise NewerFormatError(packed.version)
    rows = np.frombuffer(packed.rows, _OPAQUE).copy().view(_ROW)
    if (rows["series"] >= len(packed.keys)).any():
        raise ValueError("a row names no key")
    return packed.keys, rows
