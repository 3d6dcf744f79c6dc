"""What the compiled scanners of text share. They find numbers, and msgspec converts them."""

import msgspec
import numpy as np

from floc_stream.compiled import inlined

FAILED = -1
LONGEST_NUMBER = 32
_LONGEST_WHOLE = 19
_PLUS, _MINUS, _DOT, _ZERO, _E, _COMMA = b"+-.0e,"

_parse = msgspec.json.Decoder(list[float]).decode


def parse_numbers(text: np.ndarray, size: int) -> np.ndarray:
    """Those that `append_number` has written."""
    return np.array(_parse(b"[%b]" % text[: max(size - 1, 0)].tobytes()), np.float64)


@inlined
def append_number(text: np.ndarray, size: int, record: np.ndarray, start: int, end: int) -> int:
    for place in range(start, end):
        text[size] = record[place]
        size += 1
    text[size] = _COMMA
    return size + 1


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
        value = value * 10 + (record[place] - _ZERO)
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
