"""The commonest spellings of an RFC 3339 time, for compiled readers."""

import numpy as np

from floc_stream.compiled import inlined
from floc_stream.formats.scanning import FAILED, at, is_digit

_PATTERN = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_LEEWAY = np.where(ord("0") == _PATTERN, 9, 0).astype(np.uint8)
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_ZERO, _DOT, _COLON, _PLUS, _MINUS, _Z, _T, _SPACE = b"0.:+-ZT "


@inlined
def read_time(record: np.ndarray, start: int, may_be_local: bool) -> tuple[int, int]:
    """Where a time of 1970 to 2099 ends, or FAILED; and its microseconds."""
    place, fraction, worth = start + len(_PATTERN), 0, 100_000_000
    if place > len(record):
        return FAILED, 0
    is_time, seconds = _local_seconds(record[start:place])
    if at(record, place) == _DOT:
        place += 1
        while is_digit(at(record, place)) and worth:
            fraction += worth * (at(record, place) - _ZERO)
            place, worth = place + 1, worth // 10
        is_time &= worth < 100_000_000
    sign, offset = at(record, place), 0
    if sign in (_PLUS, _MINUS):
        has_zone, offset = _zone_seconds(record[place : place + 6])
        is_time, place = is_time and has_zone, place + 6
    else:
        is_time, place = is_time and (sign == _Z or may_be_local), place + (sign == _Z)
    return place if is_time else FAILED, (seconds - offset) * 1_000_000 + (fraction + 500) // 1000


@inlined
def _local_seconds(text: np.ndarray) -> tuple[bool, int]:
    fits = True
    for place in range(len(_PATTERN)):
        is_space = _PATTERN[place] == _T and text[place] == _SPACE
        fits &= is_space or np.uint8(text[place] - _PATTERN[place]) <= _LEEWAY[place]
    if not fits:
        return False, 0
    year, month, day = 100 * _pair(text, 0) + _pair(text, 2), _pair(text, 5), _pair(text, 8)
    hour, minute, second = _pair(text, 11), _pair(text, 14), _pair(text, 17)
    if not (1970 <= year <= 2099 and 1 <= month <= 12 and hour < 24 and max(minute, second) < 60):
        return False, 0
    is_leap, before = year % 4 == 0, _DAYS_BEFORE_MONTH[month - 1]
    length = _DAYS_BEFORE_MONTH[month] - before + (is_leap and month == 2)
    days = 365 * (year - 1970) + (year - 1969) // 4 + before + (is_leap and month > 2) + day - 1
    return 1 <= day <= length, ((days * 24 + hour) * 60 + minute) * 60 + second


@inlined
def _zone_seconds(text: np.ndarray) -> tuple[bool, int]:
    if len(text) != 6:
        return False, 0
    is_zone = text[3] == _COLON
    for place in (1, 2, 4, 5):
        is_zone &= is_digit(text[place])
    hours, minutes = _pair(text, 1), _pair(text, 4)
    sign = -1 if text[0] == _MINUS else 1
    return is_zone and hours < 24 and minutes < 60, sign * (hours * 60 + minutes) * 60


@inlined
def _pair(text: np.ndarray, place: int) -> int:
    return 10 * (text[place] - _ZERO) + (text[place + 1] - _ZERO)
