"""Taking series, times and values out of a parsed document, by the fields that the user named."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from floc_stream.engine.naming import Naming, member_key
from floc_stream.errors import InputError
from floc_stream.formats.context import field_test
from floc_stream.formats.json.connect import to_decimal
from floc_stream.formats.json.envelopes import Content, contents
from floc_stream.formats.layouts.steps import WORD_MARK
from floc_stream.formats.limits import checked_key
from floc_stream.formats.paths import ABSENT, EACH, find, is_scaled
from floc_stream.formats.records import Headers
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import (
    DEFAULT_VALUE_FIELD,
    HEADER_PREFIX,
    KAFKA_KEY,
    FieldSettings,
)
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import (
    bare_number,
    field_key,
    header,
    quoted,
    to_key,
    to_number,
    to_state,
)

Converted = TypeVar("Converted")
_NO_CONTENT = Content(None)


class DocumentReader:
    """The general reader of parsed JSON, Avro and Protobuf.

    Besides JSON's types, it reads datetime, date, Decimal, UUID and bytes.
    """

    def __init__(
        self, settings: FieldSettings, naming: Naming | None = None, is_probed: bool = False
    ) -> None:
        """`naming` tells which series are states, if the settings' own does not.

        A reader that `is_probed` sees no real names, so it leaves that open: see WORD_MARK.
        """
        self._key_fields, self._members = settings.key_field, settings.members
        self._time_field = settings.time_path
        self._needs_time = bool(settings.time_field)
        self._value_fields = settings.value_field or (DEFAULT_VALUE_FIELD,)
        self._context, self._is_probed = (
            settings.context,
            is_probed and bool(settings.context.worded),
        )
        self._holds_words = field_test(naming or settings.naming, self._context.worded)
        self._added = tuple(name for name in self._context.fields if name not in self._value_fields)
        first, *others = self._value_fields
        self._bare = None if others or first in self._context.fields else first
        """The field whose series has the record's name as it is."""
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
        members, fields = self._members, self._value_fields + self._added
        is_gone = content.deleted or content.body is None
        if members and is_gone:
            return []
        name = b""
        try:
            if not members or members.needs_name:
                name = _name_of(self._key_fields, key, content, headers)
        except InputError:
            if not is_gone:  # A deleted row may keep no more than its primary key.
                raise
            name = key
        keys = {field: name if field == self._bare else field_key(name, field) for field in fields}
        if is_gone:
            return [Reading(keys[field], None, math.nan) for field in self._value_fields]
        time = self._time(content)
        if members:
            labels = [_label(label, key, content, headers) for label in members.labels]
            if not members.needs_value:
                return [Reading(member_key(name, "", labels), time, 0.0)]
            keys = {field: member_key(each, field, labels) for field, each in keys.items()}
        try:
            values = self._values(content, self._context.worded)
        except InputError:
            # The series' name, and not a field's, may say that this record is a state's.
            if not (self._bare and (self._is_probed or self._holds_words(name))):
                raise
            values = self._values(content, (*self._context.worded, self._bare))
            keys[self._bare] += WORD_MARK * self._is_probed
        return [Reading(keys[field], time, value) for field, value in values.items()]

    def _values(self, content: Content, worded: tuple[str, ...]) -> dict[str, float]:
        """A record may lack some value fields. It may lack all only if a rollup counts it."""
        fields = self._value_fields
        if not isinstance(content.body, dict) and fields == (DEFAULT_VALUE_FIELD,):
            convert = to_state if DEFAULT_VALUE_FIELD in worded else to_number
            return {DEFAULT_VALUE_FIELD: convert(content.body)}
        present = [
            field for field in fields + self._added if _look_up(content, field) is not ABSENT
        ]
        if self._members and self._members.may_lack_value:
            return {f: _field(content, f, to_value) if f in present else math.nan for f in fields}
        return {
            field: _field(content, field, to_state if field in worded else to_value)
            for field in present or fields
        }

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


def read_number(
    settings: FieldSettings,
    holds_words: Callable[[bytes], bool],
    key: bytes,
    value: bytes,
    headers: Headers,
) -> list[Reading]:
    """Reads a record that holds one number as text, as MQTT bridges write them."""
    name = _name_of(settings.key_field, key, _NO_CONTENT, headers)
    if members := settings.members:
        name = member_key(name * members.needs_name, DEFAULT_VALUE_FIELD, ())
    return [Reading(name, None, bare_number(value, to_state if holds_words(name) else to_number))]


def _name_of(fields: tuple[str, ...], key: bytes, content: Content, headers: Headers) -> bytes:
    """The parts that --key-field names, with slashes between; the Kafka key if it names none."""
    parts = [_name_part(field, key, content, headers) for field in fields]
    # The length is checked early, before the name is copied for each item of an array.
    return checked_key(b"/".join(parts) if parts else key)


def item_of(content: Content, path: str, item: object) -> Content:
    """One item of the list at `path`, with the fields around the list still in reach."""
    around = (content.body,) if isinstance(content.body, dict) else ()
    return content._replace(body={path + EACH: item}, outer=(*around, *content.outer))


def to_value(value: object) -> float:
    if isinstance(value, dict) and is_scaled(value):
        value = to_decimal(value["value"], value["scale"])
    return to_number(value)


def _name_part(field: str, key: bytes, content: Content, headers: Headers) -> bytes:
    if field == KAFKA_KEY:
        return key
    if not field.startswith(HEADER_PREFIX):
        return _field(content, field, to_key)
    name = field.removeprefix(HEADER_PREFIX)
    if (found := header(headers, name)) is None:
        raise InputError(f"no header {quoted(name)} among {quoted([each for each, _ in headers])}")
    return found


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
