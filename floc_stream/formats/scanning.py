"""Compiled helpers that scan numbers in text, for layouts and for line protocol."""

import msgspec
import numpy as np

from floc_stream.compiled import inlined

FAILED = -1
LONGEST_NUMBER = 32
_MOST_INTEGER_DIGITS = 19
_EXACT_DIGITS = 15
_POWERS = np.array([float(10**power) for power in range(_EXACT_DIGITS + 1)])
_DEFERRED = np.inf
_PLUS, _MINUS, _DOT, _ZERO, _E, _COMMA = b"+-.0e,"

_parse = msgspec.json.Decoder(list[float]).decode


def fill_deferred(values: np.ndarray, deferred: np.ndarray, size: int) -> np.ndarray:
    """Replaces the values that `read_number` deferred, by parsing all their text in one call."""
    if size:
        values[values == _DEFERRED] = _parse(b"[%b]" % deferred[: size - 1].tobytes())
    return values


@inlined
def read_number(
    record: np.ndarray, start: int, end: int, deferred: np.ndarray, size: int
) -> tuple[float, int]:
    """Returns a valid number's value, and how many bytes of `deferred` are then in use.

    Up to 15 digits and their power of ten are exact floats, so one division rounds correctly. A
    longer number, or one with an exponent, is appended to `deferred`, and its value is _DEFERRED
    until `fill_deferred` has run.
    """
    first = start + (byte_at(record, start) == _MINUS)
    digits, point, is_exact = 0, end - 1, end - first <= _EXACT_DIGITS
    for position in range(first, end if is_exact else first):
        if is_digit(byte_at(record, position)):
            digits = digits * 10 + byte_at(record, position) - _ZERO
        else:
            point, is_exact = position, is_exact and byte_at(record, position) == _DOT
    if is_exact:
        return (digits if first == start else -digits) / _POWERS[end - 1 - point], size
    for position in range(start, end):
        deferred[size + position - start] = record[position]
    deferred[size + end - start] = _COMMA
    return _DEFERRED, size + end - start + 1


@inlined
def number_end(record: np.ndarray, start: int) -> int:
    """The end of the JSON number at `start`, or FAILED.

    It also fails for a number so long or so large that parsers disagree about it.
    """
    position = start + (byte_at(record, start) == _MINUS)
    position = position + 1 if byte_at(record, position) == _ZERO else digits_end(record, position)
    if byte_at(record, position) == _DOT:
        position = digits_end(record, position + 1)
    if byte_at(record, position) | 0x20 == _E:
        digits = position + 1 + (byte_at(record, position + 1) in (_PLUS, _MINUS))
        position = digits_end(record, digits)
        if position - digits > 2:
            return FAILED
    return position if position - start <= LONGEST_NUMBER else FAILED


@inlined
def read_integer(record: np.ndarray, start: int, end: int) -> int:
    """The value of some digits; negative if they overflow an int64."""
    value = 0
    for position in range(start, end):
        value = value * 10 + (byte_at(record, position) - _ZERO)
    return value if end - start <= _MOST_INTEGER_DIGITS else FAILED


@inlined
def digits_end(record: np.ndarray, start: int) -> int:
    position = start
    while is_digit(byte_at(record, position)):
        position += 1
    return position if position > start else FAILED


@inlined
def is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@inlined
def byte_at(record: np.ndarray, position: int) -> int:
    """The byte at `position`, or 0 outside the record, which includes the position FAILED.

    No scanner accepts a 0, so a failure propagates without a check after each call.
    """
    return int(record[np.uint64(position)]) if np.uint64(position) < np.uint64(len(record)) else 0
