"""Finding three fields in flat JSON objects, in place. Any other record is left to a real parser.

It checks the whole of JSON's grammar for what it accepts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import inlined, kernel
from floc_stream.formats.rfc3339 import read_time
from floc_stream.formats.scanning import (
    FAILED,
    LONGEST_NUMBER,
    at,
    digits_end,
    is_digit,
    number_end,
    read_number,
    settle_numbers,
    whole_number,
)
from floc_stream.formats.spans import Spans, same_bytes

NOT_FLAT, NO_TIME_FIELD, WHOLE_EPOCH, FRACTIONAL_EPOCH, TEXT_TIME = range(5)
_VALUE, _TIME, _KEY = range(3)
_WORDS = np.frombuffer(b"null true false", np.uint8)
_ESCAPES = np.isin(np.arange(256), list(b'"\\/bfnrt'))
_IS_SPACE = np.isin(np.arange(256), list(b" \t\n\r"))
_IN_TEXT = ~np.isin(np.arange(256), [*range(0x20), *b'"\\'])
_HEX = np.isin(np.arange(256), list(b"0123456789abcdefABCDEF"))
_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _CLOSE = b'"\\,:{}'
_MINUS, _U = b"-u"


class Scanned(NamedTuple):
    kinds: np.ndarray
    """NOT_FLAT, or what kind of time the record has. The others are as long as the flat ones."""
    values: np.ndarray
    times: np.ndarray
    """Epochs of WHOLE_EPOCH, and microseconds of TEXT_TIME."""
    fractional_times: np.ndarray
    """Only those of FRACTIONAL_EPOCH."""
    keys: Spans


class FlatScanner:
    def __init__(self, value: str, time: str, key: str | None, refused: Sequence[str]) -> None:
        """A record that has one of the `refused` fields does not count as flat."""
        names = [value, time, key, *refused]
        self._names = Spans.of([None if name is None else name.encode() for name in names])

    def scan(self, records: Spans) -> Scanned:
        kinds, found = np.zeros(len(records), np.int8), np.empty((3, len(records)), np.int64)
        texts = np.empty((2, (LONGEST_NUMBER + 1) * len(records)), np.uint8)
        numbers = np.empty((2, len(records)))
        names = self._names.data, self._names.starts, self._names.lengths
        count, fractions, values_size, times_size = _scan(
            records.data, records.starts, records.lengths, *names, kinds, found, numbers, texts
        )
        values = settle_numbers(numbers[0, :count], texts[0], values_size)
        fractional = settle_numbers(numbers[1, :fractions], texts[1], times_size)
        times, starts, lengths = found[:, :count]
        return Scanned(kinds, values, times, fractional, Spans(records.buffer, starts, lengths))


@kernel
def _scan(
    data: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    names: np.ndarray,
    name_starts: np.ndarray,
    name_lengths: np.ndarray,
    kinds: np.ndarray,
    found: np.ndarray,
    numbers: np.ndarray,
    texts: np.ndarray,
) -> tuple[int, int, int, int]:
    count = fractions = values_size = times_size = 0
    for row in range(len(starts)):
        record = data[starts[row] : starts[row] + max(lengths[row], 0)]
        value, time, key = _fields(record, names, name_starts, name_lengths)
        if value[0] == FAILED or not (record[value[0]] == _MINUS or is_digit(record[value[0]])):
            continue
        if name_lengths[_KEY] >= 0 and not _is_plain_text(record, key):
            continue
        kinds[row], found[0, count] = _time(record, time)
        if kinds[row] == NOT_FLAT:
            continue
        numbers[0, count], values_size = read_number(
            record, value[0], value[1], texts[0], values_size
        )
        if kinds[row] == FRACTIONAL_EPOCH:
            numbers[1, fractions], times_size = read_number(
                record, time[0], time[1], texts[1], times_size
            )
            fractions += 1
        found[1, count], found[2, count] = starts[row] + key[0] + 1, key[1] - key[0] - 2
        count += 1
    return count, fractions, values_size, times_size


Bounds = tuple[int, int]


@inlined
def _fields(
    record: np.ndarray, names: np.ndarray, starts: np.ndarray, lengths: np.ndarray
) -> tuple[Bounds, Bounds, Bounds]:
    """Where the value, the time and the key are. All are absent unless the record is flat."""
    absent = value = time = key = (FAILED, FAILED)
    place, expected = _skip_space(record, 0), _OPEN
    while at(record, place) == expected:
        name = _skip_space(record, place + 1)
        name_end = _text_end(record, name, False)
        colon = _skip_space(record, name_end)
        start = _skip_space(record, colon + 1)
        end = _scalar_end(record, start)
        if name_end == FAILED or at(record, colon) != _COLON or end == FAILED:
            return absent, absent, absent
        size = name_end - name - 2
        for role in range(len(starts)):
            if lengths[role] == size and same_bytes(record, name + 1, names, starts[role], size):
                if role == _VALUE:
                    value = start, end
                elif role == _TIME:
                    time = start, end
                elif role == _KEY:
                    key = start, end
                else:
                    return absent, absent, absent
        place, expected = _skip_space(record, end), _COMMA
    if at(record, place) != _CLOSE or _skip_space(record, place + 1) != len(record):
        return absent, absent, absent
    return value, time, key


@inlined
def _time(record: np.ndarray, bounds: Bounds) -> tuple[int, int]:
    start, end = bounds
    if start == FAILED:
        return NO_TIME_FIELD, 0
    if record[start] == _QUOTE:
        is_time, microseconds = read_time(record[start + 1 : end - 1])
        return TEXT_TIME if is_time else NOT_FLAT, microseconds
    if not is_digit(record[start]):
        return NOT_FLAT, 0
    if digits_end(record, start) < end:
        return FRACTIONAL_EPOCH, 0
    epoch = whole_number(record, start, end)
    return WHOLE_EPOCH if epoch >= 0 else NOT_FLAT, epoch


@inlined
def _is_plain_text(record: np.ndarray, bounds: Bounds) -> bool:
    is_plain = at(record, bounds[0]) == _QUOTE
    for place in range(bounds[0], bounds[1]):
        is_plain &= record[place] < 0x80 and record[place] != _BACKSLASH
    return is_plain


@inlined
def _scalar_end(record: np.ndarray, place: int) -> int:
    first = at(record, place)
    if first == _QUOTE:
        return _text_end(record, place, True)
    if first == _MINUS or is_digit(first):
        return number_end(record, place)
    for start, size in ((0, 4), (5, 4), (10, 5)):
        if 0 <= place <= len(record) - size and same_bytes(record, place, _WORDS, start, size):
            return place + size
    return FAILED


@inlined
def _text_end(record: np.ndarray, place: int, may_escape: bool) -> int:
    if at(record, place) != _QUOTE:
        return FAILED
    place += 1
    while True:
        while _IN_TEXT[at(record, place)]:
            place += 1
        if at(record, place) == _QUOTE:
            return place + 1
        if at(record, place) != _BACKSLASH or not may_escape:
            return FAILED
        if _ESCAPES[at(record, place + 1)]:
            place += 2
            continue
        is_code = at(record, place + 1) == _U
        for digit in range(place + 2, place + 6):
            is_code &= _HEX[at(record, digit)]
        if not is_code:
            return FAILED
        place += 6


@inlined
def _skip_space(record: np.ndarray, place: int) -> int:
    while _IS_SPACE[at(record, place)]:
        place += 1
    return place
