"""From a parsed document to its readings."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from floc_stream.errors import InputError
from floc_stream.formats.records import Headers
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import DEFAULT_TIME_FIELD, DEFAULT_VALUE_FIELD, FieldSettings
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import field_key, quoted, to_key, to_number

Converted = TypeVar("Converted")


class DocumentReader:
    def __init__(self, settings: FieldSettings) -> None:
        self.key_field = settings.key_field
        self.time_field = settings.time_field or DEFAULT_TIME_FIELD
        self.needs_time = settings.time_field is not None
        self.value_fields = settings.value_field or (DEFAULT_VALUE_FIELD,)
        self._to_time = partial(to_microseconds, zone=ZoneInfo(settings.timezone))

    def __call__(self, key: bytes, document: object, headers: Headers) -> list[Reading]:
        if document is None:
            return [Reading(key, None, to_number(None))]
        if not isinstance(document, dict):
            raise InputError(f"{quoted(document)} is not a JSON object")
        if self.key_field:
            key = b"/".join(_field(document, name, to_key) for name in self.key_field)
        time = None
        if self.needs_time or document.get(self.time_field) is not None:
            time = _field(document, self.time_field, self._to_time)
        several = len(self.value_fields) > 1
        # A record may carry only some of the fields, but not none.
        present = [name for name in self.value_fields if name in document]
        return [
            Reading(
                field_key(key, name) if several else key, time, _field(document, name, to_number)
            )
            for name in present or self.value_fields
        ]


def _field(document: dict[str, Any], name: str, convert: Callable[[Any], Converted]) -> Converted:
    if name not in document:
        raise InputError(f"no field {quoted(name)} among {quoted(list(document))}")
    try:
        return convert(document[name])
    except InputError as error:
        raise InputError(f"field {quoted(name)}: {error}") from None
