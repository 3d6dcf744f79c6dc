"""A layout as the tables that compiled code reads."""

from typing import NamedTuple

import numpy as np

from floc_stream.formats.layouts.cells import INT64_MAX, INT64_MIN

(
    LITERAL,  # The bytes from `low` to `high` among the literals.
    END,  # Of the record. Its outputs are those from `low` to `high`.
    # Written as text:
    DECIMAL,  # A number as JSON spells it.
    DIGITS,
    FRACTION,  # Digits, a point and digits. The bounds are on those before the point.
    JSON_TEXT,  # What lies between JSON's quotes.
    NAME,  # Text that needs no escape. `low` picks the bytes that it may hold.
    DATE_TIME,  # RFC 3339. `low` says whether it may name no zone, and then is in UTC.
    # Binary:
    ZIGZAG,
    VARINT,
    INT64,
    FLOAT32,
    FLOAT64,
    TIMESTAMP,  # The inside of Protobuf's.
    UTF8,  # To the end of the part that it lies in,
    BYTES,  # as is this.
    ZIGZAG_SIZE,  # Of a part that follows,
    VARINT_SIZE,  # as is this.
    CLOSE,  # Of the part that it lies in.
    CONSTANT,  # Only as the kind of an output's value.
) = range(20)

NONE = -1
KAFKA_KEY = -2
"""In place of a cell, as a piece of a name."""

NAME_BYTES = np.array(
    [~np.isin(np.arange(256), [*range(0x20), *more]) for more in (b'"\\', b'"\\,=')]
)
"""Metric formats escape commas and equals signs, so their names get the second set."""
LONGEST_NAME = 256


class Step(NamedTuple):
    kind: int
    cell: int = NONE
    size_cell: int = NONE
    low: int = INT64_MIN
    high: int = INT64_MAX


class Output(NamedTuple):
    """One observation of each record."""

    name: tuple[bytes | int, ...]
    """Its pieces: bytes as they are, or the cells to copy."""
    value_cell: int
    value_kind: int
    constant: float
    time_cell: int
    """NONE for the Kafka record's own time."""
    time_kind: int
    unit_ns: int
    """In a unit of the time's cell."""


class Layout(NamedTuple):
    steps: list[Step | bytes]
    outputs: list[Output]


def _int64_fields(*names: str) -> list[tuple[str, type]]:
    return [(name, np.int64) for name in names]


NODE = np.dtype(_int64_fields(*Step._fields, "next", "sibling"))
"""A step in the tree of layouts: `next` follows it, and `other` is tried if it does not fit."""
OUTPUT = np.dtype(
    [
        *_int64_fields("first_piece", "end_piece", "value_cell", "value_kind"),
        ("constant", np.float64),
        *_int64_fields("time_cell", "time_kind", "unit_ns"),
    ]
)
PIECE = np.dtype(_int64_fields("cell", "low", "high"))
"""With no cell, it is the literal bytes from `low` to `high`."""
MATCH = np.dtype(_int64_fields("start", "end", "integer"))
"""Where a cell is in the record at hand. One whose whole number is its name starts at NONE."""
