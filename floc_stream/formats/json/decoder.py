"""JSON records, a batch at a time. This is the worker's hot path.

Flat records are scanned in place, other usual ones are parsed into typed structs, and the rest go
to JsonReader. The choice is made record by record, so a result never depends on the batching.
"""

from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import compress
from types import NoneType
from typing import Any

import msgspec
import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.formats.columns import kafka_keys, kafka_times, merged
from floc_stream.formats.json import flat as flat_json
from floc_stream.formats.json.envelopes import HARMLESS, TIME_HEADER
from floc_stream.formats.json.reader import JsonReader
from floc_stream.formats.json.structs import struct_parser
from floc_stream.formats.limits import MAX_NESTING, is_too_deep, longest
from floc_stream.formats.records import Decoded, Records
from floc_stream.formats.rows import decode_rows
from floc_stream.formats.settings import DEFAULT_TIME_FIELD, DEFAULT_VALUE_FIELD, FieldSettings
from floc_stream.formats.spans import Spans
from floc_stream.formats.times import NO_TIME, datetimes_to_microseconds, epochs_to_microseconds
from floc_stream.formats.values import header


class _Unusual:
    """Stands in for a record that does not fit the struct. Its time converts to NO_TIME."""

    key, time, value = "", float("nan"), None


class JsonDecoder:
    def __init__(self, settings: FieldSettings) -> None:
        self._reader = JsonReader(settings)
        self._parse = struct_parser(settings)
        self._scanner = _flat_scanner(settings) if self._parse else None
        self._settings = settings

    def decode(self, records: Records) -> Decoded:
        parts, is_left = [], np.ones(len(records), np.bool_)
        if self._scanner:
            rows, observations = self._scan(self._scanner, records)
            if len(observations) == len(records):
                return Decoded(observations, [])
            parts.append(Decoded(observations, []))
            is_left[rows] = False
        if self._parse:
            left = np.flatnonzero(is_left)
            rest = records if len(left) == len(records) else records.select(left.tolist())
            usual, observations = self._parse_structs(self._parse, rest)
            parts.append(Decoded(observations, []))
            is_left[left[usual]] = False
        return merged(
            [*parts, decode_rows(records, np.flatnonzero(is_left).tolist(), self._reader)]
        )

    def _scan(
        self, scanner: flat_json.FlatScanner, records: Records
    ) -> tuple[np.ndarray | slice, Observations]:
        scanned, settings = scanner.scan(Spans.of(records.values)), self._settings
        rows = _chosen(scanned.kinds != flat_json.NOT_FLAT)
        kinds, times = scanned.kinds[rows], scanned.times
        if (whole := kinds == flat_json.WHOLE_EPOCH).any():
            times[whole] = epochs_to_microseconds(times[whole], settings.time_unit)
        if len(fractions := scanned.fractional_times):
            converted = epochs_to_microseconds(fractions, settings.time_unit)
            times[kinds == flat_json.FRACTIONAL_EPOCH] = converted
        if (untimed := kinds == flat_json.NO_TIME_FIELD).any():
            own = NO_TIME if settings.time_field else _record_times(records)[rows][untimed]
            times[untimed] = own
        usual = _chosen(times != NO_TIME)
        if not isinstance(usual, slice):
            rows = np.arange(len(records))[rows][usual]
        if settings.key_field:
            found, series = scanned.keys.take(usual).distinct()
            keys = [key or b"" for key in found]
        else:
            found, series = Spans.of(records.keys).take(rows).distinct()
            keys = kafka_keys(found, records.topic)
        offsets = records.offsets[rows]
        return rows, Observations(keys, series, times[usual], scanned.values[usual], offsets)

    def _parse_structs(
        self, parse: Callable[[Any], Any], records: Records
    ) -> tuple[np.ndarray, Observations]:
        parsed = _parse_all(parse, records.values)
        if self._settings.key_field:
            keys = [record.key.encode() for record in parsed]
        else:
            keys = kafka_keys(records.keys, records.topic)
        times = _times([record.time for record in parsed], records, self._settings.time_unit)
        values = np.array([record.value for record in parsed], np.float64)
        usual = times != NO_TIME
        keys = list(compress(keys, usual.tolist()))
        series = np.arange(len(keys), dtype=np.int64)
        return usual, Observations(
            keys, series, times[usual], values[usual], records.offsets[usual]
        )


def _chosen(mask: np.ndarray) -> np.ndarray | slice:
    """Usually all are, and a slice copies nothing."""
    return slice(None) if mask.all() else np.flatnonzero(mask)


def _flat_scanner(settings: FieldSettings) -> flat_json.FlatScanner | None:
    value = (*settings.value_field, DEFAULT_VALUE_FIELD)[0]
    time, key = settings.time_field or DEFAULT_TIME_FIELD, (*settings.key_field, None)[0]
    if "." in f"{value}{time}{key}":
        return None
    return flat_json.FlatScanner(value, time, key, refused=list(HARMLESS))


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
    """Kafka's timestamps, but NO_TIME where a CloudEvents header has the better time."""
    times = kafka_times(records.timestamps)
    if not any(records.headers):
        return times
    is_plain = [header(headers, TIME_HEADER) is None for headers in records.headers]
    return np.where(is_plain, times, NO_TIME)


def _times(stamps: list[Any], records: Records, unit: str | None) -> np.ndarray:
    kinds, times = set(map(type, stamps)), np.empty(len(stamps), np.int64)
    for kind in kinds:
        rows: Any = slice(None)
        own = stamps
        if len(kinds) > 1:
            rows = [type(stamp) is kind for stamp in stamps]
            own = list(compress(stamps, rows))
        if kind is datetime:
            times[rows] = datetimes_to_microseconds(own)
        elif kind is NoneType:
            times[rows] = _record_times(records)[rows]
        else:
            epochs = np.array(own, np.int64 if kind is int else np.float64)
            times[rows] = epochs_to_microseconds(epochs, unit)
    return times
