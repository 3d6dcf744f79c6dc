"""How a key or a value names its schema: in its first bytes, or in a header."""

from typing import NamedTuple
from uuid import UUID

from floc_stream.errors import InputError

KEY_HEADER = "__key_schema_id"
VALUE_HEADER = "__value_schema_id"
PREFIX_LENGTH, LONGEST_PREFIX = 5, 17

SchemaId = int | UUID


class Frame(NamedTuple):
    schema: SchemaId
    body: bytes
    """For Protobuf it starts with the message indexes, wherever the producer put them."""


def prefix(schema: int) -> bytes:
    return b"\0" + schema.to_bytes(4)


def read_frame(data: bytes, in_header: bytes | None = None) -> Frame:
    if in_header is not None:
        schema, indexes = read_frame(in_header)
        return Frame(schema, indexes + data)
    if data[:1] == b"\0" and len(data) >= PREFIX_LENGTH:
        number = int.from_bytes(data[1:PREFIX_LENGTH])
        # Asked for such an id, a registry may fail to parse it rather than deny it.
        if not 0 < number < 2**31:
            raise InputError(f"{number} cannot be a schema id")
        return Frame(number, data[PREFIX_LENGTH:])
    if data[:1] == b"\1" and len(data) >= LONGEST_PREFIX:
        return Frame(UUID(bytes=data[1:LONGEST_PREFIX]), data[LONGEST_PREFIX:])
    raise InputError("not framed for a Schema Registry: no schema id at the start or in a header")
