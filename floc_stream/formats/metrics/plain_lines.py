"""Finding the fields of line protocol in place. A record with an escape is left to the parser."""

from typing import NamedTuple

import numpy as np

from floc_stream.compiled import inlined, kernel
from floc_stream.formats.scanning import (
    FAILED,
    at,
    digits_end,
    number_end,
    read_number,
    settle_numbers,
    whole_number,
)
from floc_stream.formats.spans import Spans, same_bytes

NO_EPOCH = -1
_ROW, _HEAD, _HEAD_LENGTH, _EPOCH = range(4)
_LINE, _NAME, _NAME_LENGTH, _VALUE = range(4)  # The last holds the bits of a float.
# Within these, a record's series names cannot exceed their limits.
_LONGEST_RECORD, _LONGEST_HEAD, _LONGEST_NAME, _MOST_FIELDS = 1 << 17, 512, 128, 200
_SHORTEST_FIELD = 4

_PRINTABLE = (np.arange(256) > 0x20) & (np.arange(256) != ord("\\"))
_IN_NAME = _PRINTABLE & ~np.isin(np.arange(256), list(b",="))
_IN_TEXT = ~np.isin(np.arange(256), list(b'\0"\\'))
_BOOLEANS = np.frombuffer(b"truefalse", np.uint8)
_SPACE, _COMMA, _EQUALS, _QUOTE, _NEWLINE, _HASH, _MINUS, _I, _U = b' ,="\n#-iu'


class Lines(NamedTuple):
    is_plain: np.ndarray
    """For each record."""
    rows: np.ndarray
    """For each line of the plain records, as are `heads` and `epochs`."""
    heads: Spans
    epochs: np.ndarray
    lines: np.ndarray
    """For each field, as are `names` and `values`."""
    names: Spans
    values: np.ndarray
    """NaN for text or a boolean."""


def scan_lines(records: Spans) -> Lines:
    size = int(np.maximum(records.lengths, 0).sum()) + 1
    lines, fields = np.empty((2, 4, size // _SHORTEST_FIELD + 1), np.int64)
    is_plain, text = np.zeros(len(records), np.bool_), np.empty(size, np.uint8)
    line_count, field_count, text_size = _scan(
        records.data, records.starts, records.lengths, is_plain, lines, fields, text
    )
    lines, fields = lines[:, :line_count], fields[:, :field_count]
    values = settle_numbers(fields[_VALUE].view(np.float64), text, text_size)
    heads = Spans(records.buffer, lines[_HEAD], lines[_HEAD_LENGTH])
    names = Spans(records.buffer, fields[_NAME], fields[_NAME_LENGTH])
    return Lines(is_plain, lines[_ROW], heads, lines[_EPOCH], fields[_LINE], names, values)


@kernel
def _scan(
    data: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    is_plain: np.ndarray,
    lines: np.ndarray,
    fields: np.ndarray,
    text: np.ndarray,
) -> tuple[int, int, int]:
    kept = (0, 0, 0)
    for row in range(len(starts)):
        if not 0 < lengths[row] <= _LONGEST_RECORD:
            continue
        record, place = data[: starts[row] + lengths[row]], starts[row]
        line, field, size = kept
        while FAILED < place < len(record):
            head_end = _run_end(record, place, _PRINTABLE, _LONGEST_HEAD)
            if record[place] == _HASH or record[place] > 0x7F:  # A comment, or a byte-order mark.
                head_end = FAILED
            lines[_ROW, line], lines[_HEAD, line] = row, place
            lines[_HEAD_LENGTH, line] = head_end - place
            place, field, size = _read_fields(record, head_end, line, fields, field, text, size)
            place, lines[_EPOCH, line] = _read_ending(record, place)
            line += 1
        if place != FAILED:
            is_plain[row], kept = True, (line, field, size)
    return kept


@inlined
def _read_fields(
    record: np.ndarray,
    place: int,
    line: int,
    fields: np.ndarray,
    field: int,
    text: np.ndarray,
    size: int,
) -> tuple[int, int, int]:
    first, separator = field, _SPACE
    while at(record, place) == separator:
        name, separator = place + 1, _COMMA
        equals = _run_end(record, name, _IN_NAME, _LONGEST_NAME)
        if at(record, equals) != _EQUALS or field - first == _MOST_FIELDS:
            return FAILED, field, size
        for other in range(first, field):
            is_as_long = fields[_NAME_LENGTH, other] == equals - name
            if is_as_long and same_bytes(record, fields[_NAME, other], record, name, equals - name):
                return FAILED, field, size
        place = number_end(record, equals + 1)
        fields[_LINE, field], fields[_VALUE, field] = line, np.float64(np.nan).view(np.int64)
        fields[_NAME, field], fields[_NAME_LENGTH, field] = name, equals - name
        field += 1
        if place == FAILED:
            place = _word_end(record, equals + 1)
            continue
        value, size = read_number(record, equals + 1, place, text, size)
        fields[_VALUE, field - 1] = np.float64(value).view(np.int64)
        if at(record, place) in (_I, _U):
            digits = equals + 1 + (record[equals + 1] == _MINUS)
            place = place + 1 if digits_end(record, digits) == place else FAILED
    return place if field > first else FAILED, field, size


@inlined
def _read_ending(record: np.ndarray, place: int) -> tuple[int, int]:
    """Where the next line starts, and this one's timestamp."""
    epoch = NO_EPOCH
    if at(record, place) == _SPACE:
        end = digits_end(record, place + 1)
        epoch = whole_number(record, place + 1, end)
        place = end if epoch >= 0 else FAILED
    if at(record, place) == _NEWLINE:
        return place + 1, epoch
    return place if place == len(record) else FAILED, epoch


@inlined
def _word_end(record: np.ndarray, place: int) -> int:
    """Of text in quotes, or a boolean."""
    if at(record, place) == _QUOTE:
        end = max(_run_end(record, place + 1, _IN_TEXT, _LONGEST_RECORD), place + 1)
        return end + 1 if at(record, end) == _QUOTE else FAILED
    for start, size in ((0, 4), (4, 5)):
        if place + size <= len(record) and same_bytes(record, place, _BOOLEANS, start, size):
            return place + size
    return FAILED


@inlined
def _run_end(record: np.ndarray, start: int, allowed: np.ndarray, longest: int) -> int:
    place = start
    while allowed[at(record, place)]:
        place += 1
    return place if 0 < place - start <= longest else FAILED
