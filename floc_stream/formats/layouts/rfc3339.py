"""The commonest spellings of an RFC 3339 time, for compiled readers."""

import numpy as np

from floc_stream.compiled import inlined
from floc_stream.formats.scanning import FAILED, byte_at, is_digit

_PATTERN = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_MOST_ABOVE_PATTERN = np.where(ord("0") == _PATTERN, 9, 0).astype(np.uint8)
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_ZERO, _DOT, _COLON, _PLUS, _MINUS, _Z, _T, _SPACE = b"0.:+-ZT "


@inlined
def read_time(record: np.ndarray, start: int, may_be_local: bool) -> tuple[int, int]:
    """The position after a time of 1970 to 2099, or FAILED; and its epoch microseconds.

    With `may_be_local`, a time that names no zone is accepted, and read as UTC.
    """
    position, fraction, digit_ns = start + len(_PATTERN), 0, 100_000_000
    if position > len(record):
        return FAILED, 0
    is_time, seconds = _local_seconds(record[start:position])
    if byte_at(record, position) == _DOT:
        position += 1
        while is_digit(byte_at(record, position)) and digit_ns:
            fraction += digit_ns * (byte_at(record, position) - _ZERO)
            position, digit_ns = position + 1, digit_ns // 10
        is_time &= digit_ns < 100_000_000
    sign, offset = byte_at(record, position), 0
    if sign in (_PLUS, _MINUS):
        has_zone, offset = _zone_seconds(record[position : position + 6])
        is_time, position = is_time and has_zone, position + 6
    else:
        is_time, position = is_time and (sign == _Z or may_be_local), position + (sign == _Z)
    return position if is_time else FAILED, (seconds - offset) * 1_000_000 + (
        fraction + 500
    ) // 1000


@inlined
def _local_seconds(text: np.ndarray) -> tuple[bool, int]:
    """Whether this is a valid date and time of day, and its epoch seconds as if it were UTC."""
    fits = True
    for position in range(len(_PATTERN)):
        is_space = _PATTERN[position] == _T and text[position] == _SPACE
        fits &= (
            is_space
            or np.uint8(text[position] - _PATTERN[position]) <= _MOST_ABOVE_PATTERN[position]
        )
    if not fits:
        return False, 0
    year, month, day = (
        100 * _two_digits(text, 0) + _two_digits(text, 2),
        _two_digits(text, 5),
        _two_digits(text, 8),
    )
    hour, minute, second = _two_digits(text, 11), _two_digits(text, 14), _two_digits(text, 17)
    if not (1970 <= year <= 2099 and 1 <= month <= 12 and hour < 24 and max(minute, second) < 60):
        return False, 0
    is_leap, before = year % 4 == 0, _DAYS_BEFORE_MONTH[month - 1]
    length = _DAYS_BEFORE_MONTH[month] - before + (is_leap and month == 2)
    days = 365 * (year - 1970) + (year - 1969) // 4 + before + (is_leap and month > 2) + day - 1
    return 1 <= day <= length, ((days * 24 + hour) * 60 + minute) * 60 + second


@inlined
def _zone_seconds(text: np.ndarray) -> tuple[bool, int]:
    """Whether this is a valid offset such as +05:30, and its seconds east of UTC."""
    if len(text) != 6:
        return False, 0
    is_zone = text[3] == _COLON
    for position in (1, 2, 4, 5):
        is_zone &= is_digit(text[position])
    hours, minutes = _two_digits(text, 1), _two_digits(text, 4)
    sign = -1 if text[0] == _MINUS else 1
    return is_zone and hours < 24 and minutes < 60, sign * (hours * 60 + minutes) * 60


@inlined
def _two_digits(text: np.ndarray, position: int) -> int:
    return 10 * (text[position] - _ZERO) + (text[position + 1] - _ZERO)
