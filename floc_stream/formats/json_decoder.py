"""JSON records, a batch at a time. This is the worker's hot path.

Usual records are parsed into typed structs and converted as columns. Each of the others goes to
JsonReader. The choice is made record by record, so a result never depends on the batching.
"""

from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import compress
from types import NoneType
from typing import Any

import msgspec
import numpy as np

from floc_stream.engine.observations import LATEST_TIME, Observations
from floc_stream.formats.connect import KEY_MARK, plain_key
from floc_stream.formats.envelopes import TIME_HEADER
from floc_stream.formats.json_reader import JsonReader
from floc_stream.formats.json_structs import struct_parser
from floc_stream.formats.limits import MAX_NESTING, is_too_deep, longest
from floc_stream.formats.records import Decoded, Records
from floc_stream.formats.rows import decode_rows
from floc_stream.formats.settings import FieldSettings
from floc_stream.formats.times import NO_TIME, datetimes_to_microseconds, epochs_to_microseconds
from floc_stream.formats.values import header


class _Unusual:
    """Stands in for a record that does not fit the struct. Its time converts to NO_TIME."""

    key, time, value = "", float("nan"), None


class JsonDecoder:
    def __init__(self, settings: FieldSettings) -> None:
        self._reader = JsonReader(settings)
        self._parse = struct_parser(settings)
        self._unit = settings.time_unit
        self._key_field = settings.key_field

    def decode(self, records: Records) -> Decoded:
        if self._parse is None:
            return decode_rows(records, range(len(records)), self._reader)
        parsed = _parse_all(self._parse, records.values)
        keys = self._keys(records, parsed)
        times = _times([record.time for record in parsed], _record_times(records), self._unit)
        values = np.array([record.value for record in parsed], np.float64)
        usual = times != NO_TIME
        if usual.all():
            series = np.arange(len(keys), dtype=np.int64)
            return Decoded(Observations(keys, series, times, values, records.offsets), [])

        rest = decode_rows(records, np.flatnonzero(~usual).tolist(), self._reader)
        others = rest.observations
        assert others.offsets is not None
        offsets = np.concatenate([records.offsets[usual], others.offsets])
        merged = Observations(
            [*compress(keys, usual.tolist()), *others.keys],
            np.arange(len(offsets), dtype=np.int64),
            np.concatenate([times[usual], others.times]),
            np.concatenate([values[usual], others.values]),
            offsets,
        )
        return Decoded(merged[np.argsort(offsets, kind="stable")], rest.rejected)

    def _keys(self, records: Records, parsed: list[Any]) -> list[bytes]:
        if self._key_field:
            return [record.key.encode() for record in parsed]
        topic = records.topic.encode()
        keys = [topic if key is None else key for key in records.keys]
        return list(map(plain_key, keys)) if KEY_MARK in b"".join(keys) else keys


def _parse_all(parse: Callable[[Any], Any], values: Sequence[bytes | None]) -> list[Any]:
    if longest(values) > MAX_NESTING:
        values = [None if value and is_too_deep(value) else value for value in values]
    # Joining the values into one array would let broken records complete each other.
    parsed: list[Any] = []
    remaining = map(parse, values)
    while len(parsed) < len(values):
        try:
            parsed.extend(remaining)  # Keeps what came before a failure, and resumes after it.
        except (msgspec.DecodeError, ValueError, TypeError):
            parsed.append(_Unusual)
    return parsed


def _record_times(records: Records) -> np.ndarray:
    """Kafka's timestamps, made unusable where a CloudEvents header has the better time."""
    if not any(records.headers):
        return records.timestamps
    is_plain = [header(headers, TIME_HEADER) is None for headers in records.headers]
    return np.where(is_plain, records.timestamps, -1)


def _times(stamps: list[Any], record_milliseconds: np.ndarray, unit: str | None) -> np.ndarray:
    kinds = set(map(type, stamps))
    if len(kinds) == 1:
        return _times_of_kind(kinds.pop(), stamps, record_milliseconds, unit)
    times = np.empty(len(stamps), np.int64)
    for kind in kinds:
        chosen = [type(stamp) is kind for stamp in stamps]
        rows = np.flatnonzero(chosen)
        times[rows] = _times_of_kind(
            kind, [*compress(stamps, chosen)], record_milliseconds[rows], unit
        )
    return times


def _times_of_kind(
    kind: type, stamps: list[Any], record_milliseconds: np.ndarray, unit: str | None
) -> np.ndarray:
    if kind is datetime:
        return datetimes_to_microseconds(stamps)
    if kind is NoneType:
        usable = (record_milliseconds >= 0) & (record_milliseconds <= LATEST_TIME // 1000)
        return np.where(usable, record_milliseconds * 1000, NO_TIME)
    return epochs_to_microseconds(np.array(stamps, np.int64 if kind is int else np.float64), unit)
