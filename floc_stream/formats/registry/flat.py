"""Flat Avro records as columns: the hot path. It must agree with avro.py and DocumentReader.

It accepts a record only if they would give the same readings, and leaves all others to them.
"""

from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.formats.columns import kafka_keys, kafka_times
from floc_stream.formats.records import Records
from floc_stream.formats.registry.flat_fields import TIME, Field, flat_field
from floc_stream.formats.registry.flat_scan import NULL, STEP, scan
from floc_stream.formats.settings import (
    DEFAULT_TIME_FIELD,
    DEFAULT_VALUE_FIELD,
    KAFKA_KEY,
    FieldSettings,
)
from floc_stream.formats.spans import Spans
from floc_stream.formats.times import NO_TIME, epochs_to_microseconds, to_microseconds
from floc_stream.formats.values import field_key

_NUMBERS = ("int", "long", "float", "double")
_NAMES = ("int", "long", "string", "enum")
_ENVELOPE_FIELDS = {"payload", "specversion", "__deleted"}


@dataclass(frozen=True)
class Joined:
    """A batch's values end to end, with the place of each one's body."""

    data: bytes
    starts: np.ndarray
    ends: np.ndarray


class FlatReader:
    def __init__(self, fields: dict[str, Field], settings: FieldSettings) -> None:
        self._fields, self._settings = fields, settings
        self._zone = ZoneInfo(settings.timezone)
        self._time = settings.time_field or DEFAULT_TIME_FIELD
        self._values = settings.value_field or (DEFAULT_VALUE_FIELD,)
        wanted = [self._time, *self._values, *settings.key_field]
        self._columns = {name: column for column, name in enumerate(wanted)}
        steps = [(*field.step, self._columns.get(name, -1)) for name, field in fields.items()]
        self._steps = np.array(steps, STEP)

    @classmethod
    def plan(cls, schema: Any, settings: FieldSettings) -> "FlatReader | None":
        """None unless the record is flat, and the settings pick fields of the usual types."""
        if not isinstance(schema, dict) or schema["type"] != "record":
            return None
        fields = {f["name"]: flat for f in schema["fields"] if (flat := flat_field(f["type"]))}
        if len(fields) < len(schema["fields"]) or fields.keys() & _ENVELOPE_FIELDS:
            return None
        reader = cls(fields, settings)
        return reader if reader._has_usual_types() else None

    def _has_usual_types(self) -> bool:
        kinds = {name: field.kind for name, field in self._fields.items()}
        is_zoned = self._time in kinds and self._fields[self._time].has_zone
        times = [TIME] if is_zoned or self._settings.timezone == "UTC" else []
        has_no_time = self._time not in kinds and self._settings.time_field is None
        return (
            len(self._columns) == 1 + len(self._values) + len(self._settings.key_field)
            and (has_no_time or kinds.get(self._time) in (*times, *_NUMBERS, "string"))
            and all(kinds.get(name) in _NUMBERS for name in self._values)
            and all(n == KAFKA_KEY or kinds.get(n) in _NAMES for n in self._settings.key_field)
        )

    def read(
        self, records: Records, joined: Joined, rows: np.ndarray
    ) -> tuple[np.ndarray, Observations]:
        """Those of `rows` that it accepts, and their observations."""
        numbers = np.zeros((len(self._columns), len(rows)), np.int64)
        sizes, valid = np.full_like(numbers, NULL), np.zeros(len(rows), np.bool_)
        data = np.frombuffer(joined.data, np.uint8)
        scan(data, joined.starts[rows], joined.ends[rows], self._steps, numbers, sizes, valid)
        times = self._times(joined.data, numbers[0], sizes[0], records.timestamps[rows])
        valid &= times != NO_TIME
        for name in set(self._settings.key_field) - {KAFKA_KEY}:
            valid &= sizes[self._columns[name]] != NULL
        rows, times, numbers, sizes = rows[valid], times[valid], numbers[:, valid], sizes[:, valid]

        parts = [
            kafka_keys(Spans.of(records.keys).take(rows), records.topic)
            if name == KAFKA_KEY
            else _names(self._fields[name], joined.data, *self._column(name, numbers, sizes))
            for name in self._settings.key_field or (KAFKA_KEY,)
        ]
        keys = parts[0] if len(parts) == 1 else list(map(b"/".join, zip(*parts, strict=True)))
        if (width := len(self._values)) > 1:
            endings = [field_key(b"", name) for name in self._values]
            keys = [key + ending for key in keys for ending in endings]
        values = [
            _floats(self._fields[name].kind, *self._column(name, numbers, sizes))
            for name in self._values
        ]
        return rows, Observations(
            keys,
            np.arange(len(keys), dtype=np.int64),
            times.repeat(width),
            np.column_stack(values).ravel(),
            records.offsets[rows].repeat(width),
        )

    def _column(self, name: str, *tables: np.ndarray) -> list[np.ndarray]:
        return [table[self._columns[name]] for table in tables]

    def _times(
        self, data: bytes, numbers: np.ndarray, sizes: np.ndarray, milliseconds: np.ndarray
    ) -> np.ndarray:
        fallback = kafka_times(milliseconds)
        if self._settings.time_field is not None:
            fallback[:] = NO_TIME
        if self._time not in self._fields:
            return fallback
        kind = self._fields[self._time].kind
        if kind == TIME:
            times = numbers * self._fields[self._time].microseconds
        elif kind == "string":
            times = np.array([*map(self._text_time, _slices(data, numbers, sizes))], np.int64)
        else:
            epochs = numbers if kind in ("int", "long") else _floats(kind, numbers, sizes)
            times = epochs_to_microseconds(epochs, self._settings.time_unit)
        return np.where(sizes == NULL, fallback, times)

    def _text_time(self, text: bytes) -> int:
        try:
            return to_microseconds(text.decode(), self._zone, self._settings.time_unit)
        except InputError:
            return NO_TIME


def _floats(kind: str, numbers: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    if kind == "float":
        numbers = numbers.astype(np.uint32).view(np.float32)
    elif kind == "double":
        numbers = numbers.view(np.float64)
    with np.errstate(invalid="ignore"):  # A signalling NaN is a NaN like any other.
        return np.where(sizes == NULL, np.nan, numbers.astype(np.float64))


def _slices(data: bytes, starts: np.ndarray, sizes: np.ndarray) -> list[bytes]:
    ends = starts + sizes.clip(0)
    return [data[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _names(field: Field, data: bytes, numbers: np.ndarray, sizes: np.ndarray) -> list[bytes]:
    if field.kind == "string":
        return _slices(data, numbers, sizes)
    name = field.symbols.__getitem__ if field.kind == "enum" else b"%d".__mod__
    return list(map(name, numbers.tolist()))
