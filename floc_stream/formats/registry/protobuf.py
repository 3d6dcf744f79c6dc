"""Protobuf bodies, as plain documents."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from floc_stream.errors import InputError
from floc_stream.formats.json.connect import to_decimal
from floc_stream.formats.layouts.protobuf_cells import WRAPPERS, ProtobufCells, read_zigzag
from floc_stream.formats.layouts.steps import Sample, UnusualError
from floc_stream.formats.limits import Budget
from floc_stream.formats.registry.proto_files import descriptors


class ProtobufParser:
    def __init__(self, text: str, references: dict[str, str]) -> None:
        self._pool: Any = descriptor_pool.DescriptorPool()
        files = descriptors(references | {"floc-root.proto": text})
        for file in files:
            self._pool.Add(file)
        self._classes = {
            indexes: message_factory.GetMessageClass(self._pool.FindMessageTypeByName(name))
            for indexes, name in _messages(files[-1].message_type, (), files[-1].package)
        }

    def parse(self, body: bytes, exactly: bool = False) -> object:
        indexes, start = _read_indexes(body)
        if indexes not in self._classes:
            raise InputError("the schema has no message at the record's indexes")
        try:
            message = self._classes[indexes].FromString(body[start:])
        except (DecodeError, ValueError):
            raise InputError("not Protobuf of its schema") from None
        if exactly:
            size = message.ByteSize()
            message.DiscardUnknownFields()
            if message.ByteSize() < size:
                raise InputError("not Protobuf of its schema (it has other fields)")
        try:
            return _document(message, Budget())
        except (UnicodeError, TypeError):  # proto2 does not check the keys of its maps.
            raise InputError("a Protobuf map's key is not UTF-8") from None

    def sample(self, data: bytes, start: int) -> Sample:
        if not isinstance(document := self.parse(data[start:]), dict):
            raise UnusualError
        indexes, length = _read_indexes(data[start:])
        return Sample(
            data,
            document,
            ProtobufCells(data, start + length, self._classes[indexes].DESCRIPTOR).cells,
        )


def _messages(
    types: Any, indexes: tuple[int, ...], scope: str
) -> Iterator[tuple[tuple[int, ...], str]]:
    """Yields each message type's path of indexes, by which a record names it, and its full name."""
    for index, message in enumerate(types):
        name = f"{scope}.{message.name}" if scope else message.name
        yield (*indexes, index), name
        yield from _messages(message.nested_type, (*indexes, index), name)


def _read_indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """A count and that many indexes, as zigzag varints. A count of 0 means the first message."""
    numbers: list[int] = []
    start, position = body[:256], 0
    with suppress(UnusualError):
        while not numbers or len(numbers) != numbers[0] + 1:
            number, position = read_zigzag(start, position)
            numbers.append(number)
        return tuple(numbers[1:]) or (0,), position
    raise InputError("the Protobuf message indexes are damaged")


def _document(message: Any, budget: Budget) -> object:
    kind = message.DESCRIPTOR
    budget.spend_on_struct(len(kind.fields))
    if kind.file.name == WRAPPERS:
        return message.value
    if kind.full_name == "confluent.type.Decimal":
        return to_decimal(message.value or b"\0", message.scale)
    if kind.full_name == "google.protobuf.Timestamp":
        with suppress(ValueError, OverflowError):
            return message.ToDatetime(UTC)
        return "a Timestamp that is out of range"  # An error only if the field is used.
    if kind.full_name == "google.type.Date":
        with suppress(ValueError):  # With a part left at 0, it is no single day.
            return date(message.year, message.month, message.day)
    return {field.name: _field(message, field, budget) for field in kind.fields}


def _field(message: Any, field: Any, budget: Budget) -> object:
    """An absent field is null if it can tell absence from zero. Otherwise proto3 omitted a zero."""
    if field.has_presence and not message.HasField(field.name):
        return None
    content = getattr(message, field.name)
    if field.message_type and field.message_type.GetOptions().map_entry:
        entry = field.message_type.fields_by_name["value"]
        # A map's own order varies from run to run.
        return {str(key): _value(content[key], entry, budget) for key in sorted(content)}
    if field.is_repeated:
        return [_value(item, field, budget) for item in content]
    return _value(content, field, budget)


def _value(content: Any, field: Any, budget: Budget) -> object:
    if field.message_type:
        return _document(content, budget)
    if field.enum_type and (symbol := field.enum_type.values_by_number.get(content)):
        return symbol.name
    return content
