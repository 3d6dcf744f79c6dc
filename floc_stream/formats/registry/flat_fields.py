"""The Avro field types that flat_scan.py can walk, and the checks that each needs."""

from typing import Any, NamedTuple

from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from floc_stream.formats.registry.flat_scan import BYTES, FIXED, TEXT, VARINT

_MOST = 2**63 - 1
_DAY = 86_400 * 10**6
_ENCODINGS = {
    "null": (FIXED, 0, 0),
    "boolean": (FIXED, 1, 1),
    "float": (FIXED, 4, 4),
    "double": (FIXED, 8, 8),
    "int": (VARINT, -(2**31), 2**31 - 1),
    "long": (VARINT, -_MOST - 1, _MOST),
    "bytes": (BYTES, 0, _MOST),
    "string": (TEXT, 0, _MOST),
}
TIME = "time"


class Field(NamedTuple):
    kind: str
    step: tuple[int, int, int, int]
    symbols: list[bytes]
    microseconds: int = 0
    """In each unit of a time."""
    has_zone: bool = False


def flat_field(schema: Any) -> Field | None:
    null_branch = -1
    if isinstance(schema, list):
        if len(schema) != 2 or "null" not in schema:
            return None
        null_branch = schema.index("null")
        schema = schema[1 - null_branch]
    kind = schema if isinstance(schema, str) else schema["type"]
    if isinstance(schema, dict) and "logicalType" in schema:
        origin, units_a_day = schema.get("epoch", (None, _MOST))
        if not (unit := _DAY // units_a_day):
            return None
        _, low, high = _ENCODINGS[kind]
        step = VARINT, null_branch, max(low, EARLIEST_TIME // unit), min(high, LATEST_TIME // unit)
        return Field(TIME, step, [], unit, bool(getattr(origin, "tzinfo", None)))
    symbols = [symbol.encode() for symbol in schema["symbols"]] if kind == "enum" else []
    if kind == "enum":
        encoding, low, high = VARINT, 0, len(symbols) - 1
    elif kind == "fixed" and isinstance(schema["size"], int) and 0 <= schema["size"] <= _MOST:
        encoding, low, high = FIXED, schema["size"], schema["size"]
    elif kind in _ENCODINGS:
        encoding, low, high = _ENCODINGS[kind]
    else:
        return None
    return Field(kind, (encoding, null_branch, low, high), symbols)
