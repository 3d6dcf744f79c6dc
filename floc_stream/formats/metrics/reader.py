"""The base class of the metric formats' decoders, and helpers for their names and JSON fields."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from floc_stream.errors import InputError
from floc_stream.formats.limits import LONG_KEY, MAX_KEY_BYTES, MAX_RECORD_BYTES
from floc_stream.formats.records import Decoded, Headers, Records
from floc_stream.formats.rows import Reading, decode_rows
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import quoted, to_number

Expected = TypeVar("Expected")

# Tags are repeated in each field's name, so a small record could ask for gigabytes of names.
MAX_NAMES_BYTES = 8 * MAX_RECORD_BYTES

# Each part escapes only what would end it, so that `disk,path=/var/used` stays readable.
_IN_NAME, _IN_TAG, _IN_FIELD = (re.compile(rf"[\\\x00-\x1f{ends}]") for ends in (",", ",=", "/"))
_KINDS: dict[type, str] = {dict: "an object", list: "an array", str: "text"}


class MetricDecoder:
    """A format supplies `readings`, which raises InputError to reject the whole record."""

    def __init__(self, settings: FormatSettings) -> None:
        self._chosen = frozenset(settings.value_field)
        self._unit = settings.time_unit
        self._to_time = partial(to_microseconds, zone=ZoneInfo(settings.timezone), unit=self._unit)

    def decode(self, records: Records) -> Decoded:
        return decode_rows(records, range(len(records)), self.read)

    def read(self, key: bytes, value: bytes, headers: Headers) -> list[Reading]:
        return bounded(self.readings(value))

    def readings(self, value: bytes) -> Iterator[Reading]:
        raise NotImplementedError

    def _wants(self, *names: str) -> bool:
        """True if --value-field selects any of these names, or was not given."""
        return not self._chosen or not self._chosen.isdisjoint(names)

    def _time(self, stamp: object) -> int | None:
        return None if stamp is None else self._to_time(stamp)

    def _field_value(self, field: str, content: object) -> float | None:
        """The field's number, or None if it is not watched.

        Text, such as a version, is read as a number only if --value-field names the field.
        """
        if field in self._chosen:
            number = number_or_none(content)
            return math.nan if number is None else number
        return None if self._chosen or isinstance(content, str) else number_or_none(content)


def series_key(name: str, tags: Mapping[str, str]) -> bytes:
    """`name,tag=value,...`, with the tags sorted. An empty tag is the same as none."""
    pairs = (
        f",{_escaped(tag, _IN_TAG)}={_escaped(tags[tag], _IN_NAME)}"
        for tag in sorted(tags)
        if tags[tag]
    )
    return (_escaped(name, _IN_NAME) + "".join(pairs)).encode(errors="backslashreplace")


def with_field(key: bytes, field: str) -> bytes:
    return key + b"/" + _escaped(field, _IN_FIELD).encode(errors="backslashreplace")


def _escaped(text: str, special: re.Pattern[str]) -> str:
    return special.sub(_escape, text)


def _escape(found: re.Match[str]) -> str:
    return repr(found[0])[1:-1] if found[0] < " " else "\\" + found[0]


def bounded(readings: Iterable[Reading]) -> list[Reading]:
    """Collects the readings, and rejects the record if one name or all together are too long."""
    kept, remaining = [], MAX_NAMES_BYTES
    for reading in readings:
        if len(reading.key) > MAX_KEY_BYTES:
            raise InputError(LONG_KEY)
        if (remaining := remaining - len(reading.key)) < 0:
            raise InputError(f"the names of the record's series exceed {MAX_NAMES_BYTES:,} bytes")
        kept.append(reading)
    return kept


def number_or_none(content: object) -> float | None:
    try:
        return to_number(content)
    except InputError:
        return None


def objects(document: object) -> list[dict[str, Any]]:
    """A JSON object, or each of an array of them."""
    items: list[Any] = document if isinstance(document, list) else [document]
    for item in items:
        if not isinstance(item, dict):
            raise InputError(f"{quoted(item)} is not a JSON object")
    return items


def required(document: dict[str, Any], name: str) -> Any:
    if name not in document:
        raise InputError(f"no field {quoted(name)} among {quoted(list(document))}")
    return document[name]


def member(
    document: dict[str, Any], name: str, kind: type[Expected], default: Expected | None = None
) -> Expected:
    """A JSON object's field, which must be of type `kind`, and present unless it has a default."""
    if default is not None and document.get(name) is None:
        return default
    content = required(document, name)
    if not isinstance(content, kind):
        raise InputError(f"field {quoted(name)}: {quoted(content)} is not {_KINDS[kind]}")
    return content


def text_tags(document: dict[str, Any], name: str) -> dict[str, str]:
    tags: dict[str, Any] = member(document, name, dict, {})
    return {tag: member(tags, tag, str, "") for tag in tags}
