"""What a format supplies (cells and a reader), and what is learnt from it (steps and outputs).

Steps and outputs are given as Python values, and as rows of the tables for compiled code.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from floc_stream.engine.series import Series
from floc_stream.formats.rows import Reading

INT64_MIN, INT64_MAX = -(2**63), 2**63 - 1
Path = tuple[str | int, ...]


class Cell(NamedTuple):
    """A range of a record's bytes that may differ in other records of the same layout."""

    start: int
    end: int
    encoding: int
    """The most permissive kind of step that matches it. Learning may choose a stricter one."""
    path: Path = ()
    """The keys and indexes that lead to its value in the parsed document."""
    size_cell: int = -1
    """The index of the cell that holds the length of the enclosing field; -1 if there is none."""
    integer: int | None = None
    """The integer as it is encoded, even if the parser turns it into a datetime, say."""
    bounds: tuple[int, int] = (INT64_MIN, INT64_MAX)
    """The least and the greatest integer that its type allows."""
    is_unused: bool = False
    """True if the format guarantees that its reader ignores the cell, so it needs no probe."""


@dataclass(frozen=True)
class Sample:
    """One record to learn from: its bytes, its parsed document, and its cells in byte order."""

    data: bytes
    document: Any
    cells: list[Cell]


class UnusualError(Exception):
    """The record may be valid, but no layout can describe it, so the general reader reads it."""


class Dialect(NamedTuple):
    """The parts of layout learning that depend on the format."""

    sample: Callable[[bytes], Sample]
    """Parses a record's value, and finds its cells."""
    read: Callable[[bytes, Any], list[Reading]]
    """The general reader of a key and a document. Its zone is that of `probe_settings`."""
    is_utc: bool
    """True if a time that names no zone is in UTC."""
    special_names: tuple[str, ...] = ()
    """Strings that may change what the reader does. Each is tried in the cells of a name."""
    holds_words: Callable[[bytes], bool] | None = None
    """Whether a series is a state or a mode. It is set if `read` may give a WORD_MARK."""


WORD_MARK = b"\0\xffword"
"""Ends the name of a reading that is a word, and so is valid only if its series is a state.

That may depend on the record's key, which a layout does not match. So it is checked afterwards.
"""


# The kinds of step. Their order matters: `kind < ZIGZAG` is the test for a cell written as text.
(
    LITERAL,  # Fixed bytes: those from `low` to `high` in the tree's literals.
    END,  # The end of the record. The layout's outputs are those from `low` to `high`.
    # Written as text:
    DECIMAL,  # A number as JSON spells it.
    DIGITS,  # An integer with no sign and no leading zero.
    FRACTION,  # Digits, a point and digits. The bounds apply to the part before the point.
    JSON_TEXT,  # What lies between JSON's quotes.
    NAME,  # Text that needs no escape. `low` is the row of NAME_BYTES that it must keep to.
    DATE_TIME,  # RFC 3339. If `low` is 1, it may omit its zone, and is then in UTC.
    # Binary:
    ZIGZAG,
    VARINT,
    INT64,
    FLOAT32,
    FLOAT64,
    TIMESTAMP,  # The fields of a google.protobuf.Timestamp.
    UTF8,  # Valid UTF-8, up to the end of the enclosing field.
    BYTES,  # Any bytes, up to the end of the enclosing field.
    ZIGZAG_SIZE,  # Avro's length prefix, which opens a field.
    VARINT_SIZE,  # Protobuf's length prefix, which opens a field.
    CLOSE,  # Matches no bytes, and checks that the enclosing field ends here.
    CONSTANT,  # Never a step: the kind of an output's value or time that comes from no cell.
) = range(20)

NONE = -1
KAFKA_KEY = -2
"""As a piece of a name, stands for the record's key instead of a cell's index."""

NAME_BYTES = np.array(
    [~np.isin(np.arange(256), [*range(0x20), *more]) for more in (b'"\\', b'"\\,=')]
)
"""Two sets of bytes that a name may hold. Neither has control characters, quotes or backslashes.

The second also lacks commas and equals signs, because the metric formats escape those.
"""
LONGEST_NAME = 256


class Step(NamedTuple):
    """Matches the next bytes of a record, which are a cell unless `kind` says otherwise.

    `cell` is the index under which the match is noted, and `size_cell` is as in Cell. `low` and
    `high` are the inclusive bounds of an integer, except where the list of kinds gives them another
    use.
    """

    kind: int
    cell: int = NONE
    size_cell: int = NONE
    low: int = INT64_MIN
    high: int = INT64_MAX


class Output(NamedTuple):
    """How to build one observation from each record that fits the layout."""

    name: tuple[bytes | int, ...]
    """The pieces of the series' name: fixed bytes, the index of a cell to copy, or KAFKA_KEY."""
    value_cell: int
    value_kind: int
    constant: float
    """The value, if `value_cell` is NONE."""
    time_cell: int
    """NONE for the Kafka record's own time."""
    time_kind: int
    unit_ns: int
    """The nanoseconds in one unit of the time's cell.

    With no such cell it is 0, or during learning the fixed time that the reader gave.
    """


class Layout(NamedTuple):
    """The steps that match a whole record, with fixed bytes among them, and its outputs."""

    steps: list[Step | bytes]
    outputs: list[Output]
    series: list[Series]
    """Those of the outputs' names that the general reader gives as a Series. They never vary."""


def _int64_fields(*names: str) -> list[tuple[str, type]]:
    return [(name, np.int64) for name in names]


NODE = np.dtype(_int64_fields(*Step._fields, "next", "sibling"))
"""A step in the tree of layouts. `next` is its first child, and `sibling` its next alternative."""
OUTPUT = np.dtype(
    [
        *_int64_fields("first_piece", "end_piece", "value_cell", "value_kind"),
        ("constant", np.float64),
        *_int64_fields("time_cell", "time_kind", "unit_ns"),
    ]
)
PIECE = np.dtype(_int64_fields("cell", "low", "high"))
"""A piece of a name. If `cell` is NONE, it is the tree's literals from `low` to `high`."""
MATCH = np.dtype(_int64_fields("start", "end", "integer"))
"""Where a cell lies in the current record, and the integer that its step read.

`integer` holds a float's bits, a date and time's microseconds, or for a size cell the position at
which its field ends. `start` is NONE for a binary cell, so that a name gets the integer's digits
instead of its bytes.
"""
