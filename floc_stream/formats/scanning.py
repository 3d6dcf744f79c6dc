"""What the compiled scanners of text share."""

import msgspec
import numpy as np

from floc_stream.compiled import inlined

FAILED = -1
LONGEST_NUMBER = 32
_LONGEST_WHOLE = 19
_EXACT_DIGITS = 15
_POWERS = np.array([float(10**power) for power in range(_EXACT_DIGITS + 1)])
_PUT_OFF = np.inf
_PLUS, _MINUS, _DOT, _ZERO, _E, _COMMA = b"+-.0e,"

_parse = msgspec.json.Decoder(list[float]).decode


def settle_numbers(values: np.ndarray, text: np.ndarray, size: int) -> np.ndarray:
    """Fill in those that `read_number` put off."""
    if size:
        values[values == _PUT_OFF] = _parse(b"[%b]" % text[: size - 1].tobytes())
    return values


@inlined
def read_number(
    record: np.ndarray, start: int, end: int, text: np.ndarray, size: int
) -> tuple[float, int]:
    """A valid number's value, and the new size of `text`, where a hard one waits for msgspec.

    Up to 15 digits and their power of ten are exact floats, so one division rounds correctly.
    """
    first = start + (at(record, start) == _MINUS)
    digits, point, is_easy = 0, end - 1, end - first <= _EXACT_DIGITS
    for place in range(first, end if is_easy else first):
        if is_digit(at(record, place)):
            digits = digits * 10 + at(record, place) - _ZERO
        else:
            point, is_easy = place, is_easy and at(record, place) == _DOT
    if is_easy:
        return (digits if first == start else -digits) / _POWERS[end - 1 - point], size
    for place in range(start, end):
        text[size + place - start] = record[place]
    text[size + end - start] = _COMMA
    return _PUT_OFF, size + end - start + 1


@inlined
def number_end(record: np.ndarray, start: int) -> int:
    """Of a number as JSON spells it. One so long or large that parsers differ on it fails too."""
    place = start + (at(record, start) == _MINUS)
    place = place + 1 if at(record, place) == _ZERO else digits_end(record, place)
    if at(record, place) == _DOT:
        place = digits_end(record, place + 1)
    if at(record, place) | 0x20 == _E:
        digits = place + 1 + (at(record, place + 1) in (_PLUS, _MINUS))
        place = digits_end(record, digits)
        if place - digits > 2:
            return FAILED
    return place if place - start <= LONGEST_NUMBER else FAILED


@inlined
def whole_number(record: np.ndarray, start: int, end: int) -> int:
    """The value of some digits; negative if they overflow an int64."""
    value = 0
    for place in range(start, end):
        value = value * 10 + (at(record, place) - _ZERO)
    return value if end - start <= _LONGEST_WHOLE else FAILED


@inlined
def digits_end(record: np.ndarray, start: int) -> int:
    place = start
    while is_digit(at(record, place)):
        place += 1
    return place if place > start else FAILED


@inlined
def is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@inlined
def at(record: np.ndarray, place: int) -> int:
    """0 outside the record, as at FAILED. No scanner accepts that byte, so a failure carries on."""
    return int(record[np.uint64(place)]) if np.uint64(place) < np.uint64(len(record)) else 0
