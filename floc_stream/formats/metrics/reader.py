"""What the readers of the metric formats share: the user's choice of fields, and JSON's checks."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from floc_stream.engine.naming import with_field
from floc_stream.errors import InputError
from floc_stream.formats.context import field_test
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import number_or_none, quoted, to_state

Expected = TypeVar("Expected")

_KINDS: dict[type, str] = {dict: "an object", list: "an array", str: "text"}


class Choice:
    """What the user chooses in a format of fixed shape: the fields, and how times are read."""

    def __init__(self, settings: FormatSettings) -> None:
        self.fields = frozenset(settings.value_field)
        self.context = context = settings.context
        self.is_context = field_test(settings.naming, context.fields)
        self.holds_words = field_test(settings.naming, context.worded)
        self.unit = settings.time_unit
        self.to_time = partial(to_microseconds, zone=ZoneInfo(settings.timezone), unit=self.unit)

    def wants(self, *names: str) -> bool:
        """True if --value-field was not given, or it or a context selects any of these names."""
        return not self.fields or any(n in self.fields or n in self.context.fields for n in names)

    def time(self, stamp: object) -> int | None:
        return None if stamp is None else self.to_time(stamp)

    def readings(
        self, key: bytes, time: int | None, fields: Mapping[str, Any]
    ) -> Iterator[Reading]:
        """A reading for each watched one of a measurement's fields."""
        for field, content in fields.items():
            is_context = bool(self.context.fields) and self.is_context(with_field(key, field))
            if is_context and self.holds_words(with_field(key, field)):
                yield Reading(with_field(key, field), time, to_state(content))
            elif (number := self._value(field, content, is_context)) is not None:
                yield Reading(with_field(key, field), time, number)

    def _value(self, field: str, content: object, is_context: bool) -> float | None:
        """The field's number, or None if it is not watched.

        Text, such as a version, is read as a number only if a flag names the field.
        """
        if is_context or field in self.fields:
            number = number_or_none(content)
            return math.nan if number is None else number
        return None if self.fields or isinstance(content, str) else number_or_none(content)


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
