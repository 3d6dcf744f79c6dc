"""A compiled scanner for plain line protocol, which finds the fields without copying them.

A record with anything unusual, such as an escape or a comment, is left to the parser. A line's head
is its measurement and tags.
"""

from typing import NamedTuple

import numpy as np

from floc_stream.compiled import inlined, kernel
from floc_stream.formats.scanning import (
    FAILED,
    byte_at,
    digits_end,
    fill_deferred,
    number_end,
    read_integer,
    read_number,
)
from floc_stream.formats.spans import Spans, same_bytes

NO_EPOCH = -1
# The rows of the table of lines, and of the table of fields.
_ROW, _HEAD, _HEAD_LENGTH, _EPOCH = range(4)
_LINE, _NAME, _NAME_LENGTH, _TEXT_END, _VALUE = range(5)  # The last holds the bits of a float.
# Within these, a record's series names cannot exceed their limits.
_LONGEST_RECORD, _LONGEST_HEAD, _LONGEST_NAME, _MOST_FIELDS = 1 << 17, 512, 128, 200
_SHORTEST_FIELD = 4

_PRINTABLE = (np.arange(256) > 0x20) & (np.arange(256) != ord("\\"))
_IN_NAME = _PRINTABLE & ~np.isin(np.arange(256), list(b",="))
_IN_TEXT = ~np.isin(np.arange(256), list(b'\0"\\'))
_BOOLEANS = np.frombuffer(b"truefalse", np.uint8)
_SPACE, _COMMA, _EQUALS, _QUOTE, _NEWLINE, _HASH, _MINUS, _I, _U = b' ,="\n#-iu'


class Lines(NamedTuple):
    """What the scanner found, in columns with an entry for each record, line or field."""

    is_plain: np.ndarray
    """For each record: whether the scanner could read all of it."""
    rows: np.ndarray
    """For each line of the plain records: its record. `heads` and `epochs` are also by line."""
    heads: Spans
    epochs: np.ndarray
    lines: np.ndarray
    """For each field: its line. `names` and `values` are also by field."""
    names: Spans
    values: np.ndarray
    """NaN for text or a boolean."""
    text_ends: np.ndarray
    """Where each text or boolean ends. For a number, it is undefined."""

    def texts(self, fields: np.ndarray) -> Spans:
        """What these fields hold, which must be text or booleans. Text keeps its quotes."""
        starts = self.names.starts[fields] + self.names.lengths[fields] + 1
        return Spans(self.names.buffer, starts, self.text_ends[fields] - starts)


def scan_lines(records: Spans) -> Lines:
    size = int(np.maximum(records.lengths, 0).sum()) + 1
    lines, fields = np.empty((2, 5, size // _SHORTEST_FIELD + 1), np.int64)
    is_plain, deferred = np.zeros(len(records), np.bool_), np.empty(size, np.uint8)
    line_count, field_count, deferred_size = _scan(
        records.data, records.starts, records.lengths, is_plain, lines, fields, deferred
    )
    lines, fields = lines[:, :line_count], fields[:, :field_count]
    values = fill_deferred(fields[_VALUE].view(np.float64), deferred, deferred_size)
    heads = Spans(records.buffer, lines[_HEAD], lines[_HEAD_LENGTH])
    names = Spans(records.buffer, fields[_NAME], fields[_NAME_LENGTH])
    return Lines(
        is_plain, lines[_ROW], heads, lines[_EPOCH], fields[_LINE], names, values, fields[_TEXT_END]
    )


@kernel
def _scan(
    data: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    is_plain: np.ndarray,
    lines: np.ndarray,
    fields: np.ndarray,
    deferred: np.ndarray,
) -> tuple[int, int, int]:
    """Fills the tables, and returns how many lines, fields and deferred bytes they hold.

    What was written for a record that proves not to be plain is overwritten by the next.
    """
    kept = (0, 0, 0)
    for row in range(len(starts)):
        if not 0 < lengths[row] <= _LONGEST_RECORD:
            continue
        record, position = data[: starts[row] + lengths[row]], starts[row]
        line, field, size = kept
        while FAILED < position < len(record):
            head_end = _run_end(record, position, _PRINTABLE, _LONGEST_HEAD)
            if (
                record[position] == _HASH or record[position] > 0x7F
            ):  # A comment, or a byte-order mark.
                head_end = FAILED
            lines[_ROW, line], lines[_HEAD, line] = row, position
            lines[_HEAD_LENGTH, line] = head_end - position
            position, field, size = _read_fields(
                record, head_end, line, fields, field, deferred, size
            )
            position, lines[_EPOCH, line] = _read_ending(record, position)
            line += 1
        if position != FAILED:
            is_plain[row], kept = True, (line, field, size)
    return kept


@inlined
def _read_fields(
    record: np.ndarray,
    position: int,
    line: int,
    fields: np.ndarray,
    field: int,
    deferred: np.ndarray,
    size: int,
) -> tuple[int, int, int]:
    """Reads a line's fields. Returns the position after them, and the new `field` and `size`.

    `field` is the next free column of `fields`, and `size` the bytes in use in `deferred`.
    """
    first, separator = field, _SPACE
    while byte_at(record, position) == separator:
        name, separator = position + 1, _COMMA
        equals = _run_end(record, name, _IN_NAME, _LONGEST_NAME)
        if byte_at(record, equals) != _EQUALS or field - first == _MOST_FIELDS:
            return FAILED, field, size
        for other in range(first, field):
            is_as_long = fields[_NAME_LENGTH, other] == equals - name
            if is_as_long and same_bytes(record, fields[_NAME, other], record, name, equals - name):
                return FAILED, field, size
        position = number_end(record, equals + 1)
        fields[_LINE, field], fields[_VALUE, field] = line, np.float64(np.nan).view(np.int64)
        fields[_NAME, field], fields[_NAME_LENGTH, field] = name, equals - name
        field += 1
        if position == FAILED:
            position = fields[_TEXT_END, field - 1] = _text_or_boolean_end(record, equals + 1)
            continue
        value, size = read_number(record, equals + 1, position, deferred, size)
        fields[_VALUE, field - 1] = np.float64(value).view(np.int64)
        if byte_at(record, position) in (_I, _U):
            digits = equals + 1 + (record[equals + 1] == _MINUS)
            position = position + 1 if digits_end(record, digits) == position else FAILED
    return position if field > first else FAILED, field, size


@inlined
def _read_ending(record: np.ndarray, position: int) -> tuple[int, int]:
    """Where the next line starts, and this one's timestamp."""
    epoch = NO_EPOCH
    if byte_at(record, position) == _SPACE:
        end = digits_end(record, position + 1)
        epoch = read_integer(record, position + 1, end)
        position = end if epoch >= 0 else FAILED
    if byte_at(record, position) == _NEWLINE:
        return position + 1, epoch
    return position if position == len(record) else FAILED, epoch


@inlined
def _text_or_boolean_end(record: np.ndarray, position: int) -> int:
    """The position after a quoted string or a boolean, or FAILED."""
    if byte_at(record, position) == _QUOTE:
        end = max(_run_end(record, position + 1, _IN_TEXT, _LONGEST_RECORD), position + 1)
        return end + 1 if byte_at(record, end) == _QUOTE else FAILED
    for start, size in ((0, 4), (4, 5)):
        if position + size <= len(record) and same_bytes(record, position, _BOOLEANS, start, size):
            return position + size
    return FAILED


@inlined
def _run_end(record: np.ndarray, start: int, allowed: np.ndarray, longest: int) -> int:
    """The end of a run of 1 to `longest` allowed bytes, or FAILED."""
    position = start
    while allowed[byte_at(record, position)]:
        position += 1
    return position if 0 < position - start <= longest else FAILED
