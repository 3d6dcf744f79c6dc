"""Kafka Connect's JSON: a payload, beside the schema that says what its numbers mean."""

from base64 import b64decode
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

from floc_stream.errors import InputError
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.limits import MAX_KEY_BYTES
from floc_stream.formats.values import to_key

_PAYLOAD_NAME = b'"payload"'
"""A key without these bytes cannot have a Connect envelope, so it need not be parsed."""

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
Epoch = tuple[date, int]
"""The moment from which a time is counted, and how many of its units make a day."""
# Debezium's times count wall-clock time, in no zone.
CONNECT_TIMES: dict[str, Epoch] = {
    "org.apache.kafka.connect.data.Timestamp": (datetime(1970, 1, 1, tzinfo=UTC), 86_400 * 10**3),
    "org.apache.kafka.connect.data.Date": (date(1970, 1, 1), 1),
    "io.debezium.time.Timestamp": (datetime(1970, 1, 1), 86_400 * 10**3),
    "io.debezium.time.MicroTimestamp": (datetime(1970, 1, 1), 86_400 * 10**6),
    "io.debezium.time.NanoTimestamp": (datetime(1970, 1, 1), 86_400 * 10**9),
    "io.debezium.time.Date": (date(1970, 1, 1), 1),
}
_MOST_DIGITS = 1000

_Convert = Callable[[Any], object]


def is_connect(document: dict[str, Any]) -> bool:
    if document.keys() != {"schema", "payload"}:
        return False
    return document["schema"] is None or isinstance(document["schema"], dict)


def payload_of(document: dict[str, Any]) -> object:
    return converter(document["schema"])(document["payload"])


def plain_key(key: bytes) -> bytes:
    """A record's key without its envelope. A struct's values are joined with slashes."""
    if _PAYLOAD_NAME not in key or len(key) > 16 * MAX_KEY_BYTES:
        return key
    return _unwrapped_key(key)


@lru_cache(1 << 16)
def _unwrapped_key(key: bytes) -> bytes:
    try:
        document = parse_json(key)
        if not isinstance(document, dict) or not is_connect(document):
            return key
        payload = payload_of(document)
        return b"/".join(map(to_key, payload.values() if isinstance(payload, dict) else [payload]))
    except InputError:
        return key


def to_decimal(unscaled: str | bytes, scale: Any) -> Decimal:
    """Read a big-endian two's complement integer, or its base64, and shift its decimal point."""
    try:
        content = b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
        if 0 < len(content) <= _MOST_DIGITS and abs(int(scale)) <= _MOST_DIGITS:
            return Decimal(f"{int.from_bytes(content, signed=True)}e{-int(scale)}")
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError("not a decimal in base64 with a scale")


def from_epoch(epoch: Epoch, count: object) -> object:
    return _logical(int, partial(_time, *epoch), count)


def converter(schema: object) -> _Convert:
    """A function that turns a payload's decimals, times and bytes into Python's types.

    `schema` is Connect's own, or the JSON Schema that Connect writes for a registry, which keeps
    a type's name as its title. It is walked only once, however long the payload's arrays are.
    """
    if not isinstance(schema, dict):
        return _same
    for name in map(schema.get, ("name", "title", "connect.name")):
        if isinstance(name, str) and name in CONNECT_TIMES:
            return partial(from_epoch, CONNECT_TIMES[name])
    if schema.get("name") == _DECIMAL and isinstance(parameters := schema.get("parameters"), dict):
        return partial(_logical, str, partial(to_decimal, scale=parameters.get("scale")))
    if schema.get("type") == "bytes":
        return partial(_logical, str, b64decode)
    fields = schema.get("properties")
    if isinstance(listed := schema.get("fields"), list):
        fields = {str(each.get("field")): each for each in listed if isinstance(each, dict)}
    if isinstance(fields, dict):
        named = {name: converter(each) for name, each in fields.items()}
        return _same if set(named.values()) <= {_same} else partial(_struct, named)
    for part, convert_each in (("items", _items), ("values", _map)):
        if (convert := converter(schema.get(part))) is not _same:
            return partial(convert_each, convert)
    branches = schema.get("oneOf") or schema.get("anyOf")
    found = map(converter, branches if isinstance(branches, list) else ())
    return next((each for each in found if each is not _same), _same)


def _same(value: object) -> object:
    return value


def _struct(fields: dict[str, _Convert], value: object) -> object:
    if not isinstance(value, dict):
        return value
    return {name: fields.get(name, _same)(each) for name, each in value.items()}


def _items(convert: _Convert, value: object) -> object:
    return list(map(convert, value)) if isinstance(value, list) else value


def _map(convert: _Convert, value: object) -> object:
    if not isinstance(value, dict):
        return value
    return dict(zip(value, map(convert, value.values()), strict=True))


def _time(origin: date, units_a_day: int, count: int) -> date:
    return origin + timedelta(microseconds=count * 86_400 * 10**6 // units_a_day)


def _logical(written_as: type, convert: _Convert, value: object) -> object:
    """Converts a value of a logical type, if it has the JSON type that this is written as."""
    try:
        return convert(value) if type(value) is written_as else value
    except (ValueError, OverflowError):
        # This text is no number or time, so the record is rejected only if the field is used.
        return f"{value} (which does not fit its schema)"
