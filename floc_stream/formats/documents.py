"""Taking series, times and values out of a parsed document, by the fields that the user named."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from floc_stream.errors import InputError
from floc_stream.formats.identity import identity
from floc_stream.formats.json.connect import to_decimal
from floc_stream.formats.json.envelopes import Content, contents
from floc_stream.formats.member_keys import member_key
from floc_stream.formats.paths import ABSENT, EACH, find, is_scaled
from floc_stream.formats.records import Headers
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import (
    DEFAULT_TIME_FIELD,
    DEFAULT_VALUE_FIELD,
    HEADER_PREFIX,
    KAFKA_KEY,
    FieldSettings,
    MemberFields,
)
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import field_key, header, quoted, to_key, to_number

Converted = TypeVar("Converted")


class DocumentReader:
    """The general reader of parsed JSON, Avro and Protobuf.

    Besides JSON's types, it reads datetime, date, Decimal, UUID and bytes.
    """

    def __init__(self, settings: FieldSettings) -> None:
        self._key_fields, self._members = settings.key_field, settings.members
        self._time_field = settings.time_field or DEFAULT_TIME_FIELD
        self._needs_time = settings.time_field is not None
        self._value_fields = settings.value_field or (DEFAULT_VALUE_FIELD,)
        self._zone = ZoneInfo(settings.timezone)
        self._to_time = partial(to_microseconds, zone=self._zone, unit=settings.time_unit)
        self._list = next((n.partition(EACH)[0] for n in self._value_fields if EACH in n), None)

    def __call__(self, key: bytes, document: object, headers: Headers) -> list[Reading]:
        return [
            reading
            for content in contents(document, headers)
            for item in self._items(content)
            for reading in self._readings(key, item, headers)
        ]

    def _items(self, content: Content) -> Iterator[Content]:
        """One content for each item of the list that a value field's `[]` names, if any does."""
        if self._list is None or content.deleted or content.body is None:
            yield content
            return
        for item in _field(content, self._list, _to_list):
            yield item_of(content, self._list, item)

    def _readings(self, key: bytes, content: Content, headers: Headers) -> list[Reading]:
        is_gone = content.deleted or content.body is None
        if self._members:
            return [] if is_gone else self._for_rollups(key, content, headers, self._members)
        try:
            key = identity(self._key_fields, key, headers, partial(_field, content, convert=to_key))
        except InputError:
            if not is_gone:  # A deleted row may keep no more than its primary key.
                raise
        names = self._value_fields
        keys = {name: field_key(key, name) if len(names) > 1 else key for name in names}
        if is_gone:
            return [Reading(series, None, math.nan) for series in keys.values()]
        time = self._time(content)
        if not isinstance(content.body, dict) and names == (DEFAULT_VALUE_FIELD,):
            return [Reading(key, time, to_number(content.body))]
        # A record may lack some value fields. If it lacks all, `_field` rejects it.
        present = [name for name in names if _look_up(content, name) is not ABSENT]
        return [Reading(keys[n], time, _field(content, n, to_value)) for n in present or names]

    def _for_rollups(
        self, key: bytes, content: Content, headers: Headers, members: MemberFields
    ) -> list[Reading]:
        """Readings whose keys also carry the value field and the labels; see `member_keys`."""
        labels = [_label(name, key, content, headers) for name in members.labels]
        if members.needs_name:
            key = identity(self._key_fields, key, headers, partial(_field, content, convert=to_key))
        name, time, fields = (
            key if members.needs_name else b"",
            self._time(content),
            self._value_fields,
        )
        if not members.needs_value:
            return [Reading(member_key(name, "", labels), time, 0.0)]
        if not isinstance(content.body, dict) and fields == (DEFAULT_VALUE_FIELD,):
            values = {DEFAULT_VALUE_FIELD: to_number(content.body)}
        else:
            present = [field for field in fields if _look_up(content, field) is not ABSENT]
            values = dict.fromkeys(fields if members.may_lack_value else (), math.nan)
            values |= {
                field: _field(content, field, to_value)
                for field in present or [f for f in fields if f not in values]
            }
        return [
            Reading(
                member_key(field_key(name, field) if len(fields) > 1 else name, field, labels),
                time,
                value,
            )
            for field, value in values.items()
        ]

    def _time(self, content: Content) -> int | None:
        """The time field, or else an envelope's time, or else None for Kafka's timestamp."""
        if self._needs_time or _look_up(content, self._time_field) not in (None, ABSENT):
            return _field(content, self._time_field, self._to_time)
        if content.time is None:
            return None
        try:
            return to_microseconds(content.time, self._zone, "ms")
        except InputError as error:
            raise InputError(f"the envelope's time: {error}") from None


def item_of(content: Content, path: str, item: object) -> Content:
    """One item of the list at `path`, with the fields around the list still in reach."""
    around = (content.body,) if isinstance(content.body, dict) else ()
    return content._replace(body={path + EACH: item}, outer=(*around, *content.outer))


def to_value(value: object) -> float:
    if isinstance(value, dict) and is_scaled(value):
        value = to_decimal(value["value"], value["scale"])
    return to_number(value)


def _label(name: str, key: bytes, content: Content, headers: Headers) -> bytes:
    """A rollup label's value; empty if the field is absent, null, an object or an array."""
    if name == KAFKA_KEY:
        return key
    if name.startswith(HEADER_PREFIX):
        return header(headers, name.removeprefix(HEADER_PREFIX)) or b""
    found = _look_up(content, name)
    if found is None or found is ABSENT or isinstance(found, dict | list):
        return b""
    return str(found).lower().encode() if isinstance(found, bool | float) else to_key(found)


def _to_list(value: object) -> list[Any]:
    if value is not None and not isinstance(value, list):
        raise InputError(f"{quoted(value)} is not an array")
    return value or []


def _look_up(content: Content, path: str) -> object:
    """Finds a field in the body, or else in the envelopes from the inside out."""
    for scope in (content.body, *content.outer):
        if scope is not None and (found := find(scope, path)) is not ABSENT:
            return found
    return ABSENT


def _field(content: Content, name: str, convert: Callable[[Any], Converted]) -> Converted:
    if (found := _look_up(content, name)) is ABSENT:
        body = content.body
        where = f"among {quoted(list(body))}" if isinstance(body, dict) else f"in {quoted(body)}"
        raise InputError(f"no field {quoted(name)} {where}")
    try:
        return convert(found)
    except InputError as error:
        raise InputError(f"field {quoted(name)}: {error}") from None
