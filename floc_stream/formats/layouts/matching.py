"""Matching a record's next bytes against one step of a layout, in compiled code.

The matchers return the position after the bytes that they matched, or FAILED. Those that return a
pair also give the integer that they read, as `steps.MATCH` describes it.
"""

import numpy as np

from floc_stream.compiled import Row, inlined, part, word_at
from floc_stream.formats.layouts import steps
from floc_stream.formats.scanning import (
    FAILED,
    byte_at,
    digits_end,
    is_digit,
    number_end,
    read_integer,
)
from floc_stream.formats.spans import same_bytes

_ESCAPES = np.isin(np.arange(256), list(b'"\\/bfnrt'))
_IN_TEXT = steps.NAME_BYTES[0].copy()
_HEX = np.isin(np.arange(256), list(b"0123456789abcdefABCDEF"))
# For the commonest spellings of an RFC 3339 time.
_TIME_BYTES = len("0000-00-00T00:00:00")
_DATE, _CLOCK = (int.from_bytes(each, "little") for each in (b"0000-00-", b"00:00:00"))
# Added to a byte's difference from its pattern, each of these carries into the top bit if that is
# too large: above 9 for a digit, and above 0 for a separator.
_DATE_LIMITS, _CLOCK_LIMITS = np.uint64(0x7F76767F76767676), np.uint64(0x76767F76767F7676)
_TOP_BITS = np.uint64(0x8080808080808080)
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_BACKSLASH, _U, _DOT, _ZERO, _COLON, _PLUS, _MINUS, _Z, _T, _SPACE = b"\\u.0:+-ZT "
_SECONDS_TAG, _NANOS_TAG = 0x08, 0x10
_LONGEST_SIZE = 4  # The bytes of a length prefix. Parsers disagree about longer ones.


@inlined
def take_step(
    record: np.ndarray, position: int, node: Row, literals: np.ndarray, matches: np.ndarray
) -> int:
    """Matches one step at `position`, and notes its cell, if it has one, in `matches`."""
    kind = node.kind
    if kind == steps.LITERAL:
        size = node.high - node.low
        fits = size <= len(record) - position and same_bytes(
            record, position, literals, node.low, size
        )
        return position + size if fits else FAILED
    limit = len(record) if node.size_cell == steps.NONE else matches[node.size_cell].integer
    if kind in (steps.CLOSE, steps.END):
        return position if position == limit else FAILED
    if position > limit:
        return FAILED
    if kind < steps.ZIGZAG:
        end, integer = _match_text(record[:limit], position, node)
    else:
        end, integer = _match_binary(record[:limit], position, node)
    cell = matches[node.cell]
    cell.start, cell.end, cell.integer = (
        position if kind < steps.ZIGZAG else steps.NONE,
        end,
        integer,
    )
    return end


@inlined
def _match_text(record: np.ndarray, position: int, node: Row) -> tuple[int, int]:
    if node.kind == steps.DECIMAL:
        return number_end(record, position), 0
    if node.kind == steps.JSON_TEXT:
        return _text_end(record, position), 0
    if node.kind == steps.NAME:
        return _name_end(record, position, node.low), 0
    if node.kind == steps.DATE_TIME:
        return _read_time(record, position, node.low > 0)
    end = digits_end(record, position)
    integer = read_integer(record, position, end)
    if not node.low <= integer <= node.high or (
        byte_at(record, position) == _ZERO and end > position + 1
    ):
        return FAILED, 0
    if node.kind == steps.FRACTION and end != FAILED:
        return number_end(record, position) if _is_plain_fraction(
            record, position, end
        ) else FAILED, integer
    return end, integer


@inlined
def _is_plain_fraction(record: np.ndarray, start: int, point: int) -> bool:
    """True if the number at `start` has a decimal point at `point`, and no exponent."""
    return byte_at(record, point) == _DOT and digits_end(record, point + 1) == number_end(
        record, start
    )


@inlined
def _match_binary(record: np.ndarray, position: int, node: Row) -> tuple[int, int]:
    kind, remaining = node.kind, len(record) - position
    if kind == steps.BYTES or kind == steps.UTF8:
        return len(record) if kind == steps.BYTES or _is_utf8(
            record, position, len(record)
        ) else FAILED, 0
    if kind == steps.FLOAT32:
        bits = 0
        for byte in range(4):
            bits |= byte_at(record, position + byte) << 8 * byte
        return position + 4 if remaining >= 4 else FAILED, bits
    if kind == steps.TIMESTAMP:
        end, integer = _timestamp(record, position)
    elif kind == steps.INT64 or kind == steps.FLOAT64:
        end, integer = (position + 8, word_at(record, position)) if remaining >= 8 else (FAILED, 0)
    else:
        end, integer = _varint(record, position)
        if kind == steps.ZIGZAG or kind == steps.ZIGZAG_SIZE:
            integer = ((integer >> 1) & 0x7FFF_FFFF_FFFF_FFFF) ^ -(integer & 1)
    if kind == steps.ZIGZAG_SIZE or kind == steps.VARINT_SIZE:
        fits = 0 <= integer <= len(record) - end and end - position <= _LONGEST_SIZE
        return end if fits else FAILED, end + integer
    return end if node.low <= integer <= node.high else FAILED, integer


@inlined
def _varint(record: np.ndarray, position: int) -> tuple[int, int]:
    bits = 0
    for shift in range(0, 64, 7):
        byte = byte_at(record, position)
        if not 0 <= position < len(record) or (shift == 63 and byte > 1):
            break
        position, bits = position + 1, bits | (byte & 0x7F) << shift
        if byte < 0x80:
            return position, bits
    return FAILED, 0


@inlined
def _timestamp(record: np.ndarray, position: int) -> tuple[int, int]:
    """Matches the fields of a Protobuf Timestamp, and gives its time in microseconds."""
    end, seconds = _varint(
        record, position + 1 if byte_at(record, position) == _SECONDS_TAG else FAILED
    )
    nanos = 0
    if byte_at(record, end) == _NANOS_TAG:
        end, nanos = _varint(record, end + 1)
    fits = 0 <= seconds < 2**37 and 0 <= nanos < 10**9
    return end if fits else FAILED, seconds * 10**6 + nanos // 1000


@inlined
def _name_end(record: np.ndarray, start: int, byte_set: int) -> int:
    position, seen = start, 0
    while steps.NAME_BYTES[byte_set, byte_at(record, position)]:
        position, seen = position + 1, seen | byte_at(record, position)
    fits = 0 < position - start <= steps.LONGEST_NAME and (
        seen < 0x80 or _is_utf8(record, start, position)
    )
    return position if fits else FAILED


@inlined
def _text_end(record: np.ndarray, position: int) -> int:
    """The end of a JSON string's content, or FAILED if it has an invalid escape."""
    while True:
        while _IN_TEXT[byte_at(record, position)]:
            position += 1
        if byte_at(record, position) != _BACKSLASH:
            return position
        if _ESCAPES[byte_at(record, position + 1)]:
            position += 2
            continue
        is_code = byte_at(record, position + 1) == _U
        for digit in range(position + 2, position + 6):
            is_code &= _HEX[byte_at(record, digit)]
        if not is_code:
            return FAILED
        position += 6


@part
def _is_utf8(data: np.ndarray, position: int, end: int) -> bool:
    while position < end:
        lead = data[position]
        position += 1
        if lead < 0x80:
            continue
        following = 1 if lead < 0xE0 else 2 if lead < 0xF0 else 3
        if lead < 0xC2 or lead > 0xF4 or position + following > end:
            return False
        # These bounds rule out overlong forms, surrogates and what lies past U+10FFFF.
        low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
        high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
        for _ in range(following):
            if not low <= data[position] <= high:
                return False
            position, low, high = position + 1, 0x80, 0xBF
    return True


@inlined
def _read_time(record: np.ndarray, start: int, may_be_local: bool) -> tuple[int, int]:
    """The position after a time of 1970 to 2099, or FAILED; and its epoch microseconds.

    With `may_be_local`, a time that names no zone is accepted, and read as UTC.
    """
    position, fraction, digit_ns = start + _TIME_BYTES, 0, 100_000_000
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
    # Eight bytes at a time. After the `^`, a digit's byte has its value, and a separator's is 0.
    date, clock = word_at(text, 0) ^ _DATE, word_at(text, 11) ^ _CLOCK
    has_day = is_digit(text[8]) and is_digit(text[9]) and text[10] in (_T, _SPACE)
    if not (has_day and _is_within(date, _DATE_LIMITS) and _is_within(clock, _CLOCK_LIMITS)):
        return False, 0
    # Each byte becomes the number that it and the next one spell.
    date, clock = 10 * date + (date >> 8), 10 * clock + (clock >> 8)
    year, month = 100 * (date & 0xFF) + (date >> 16 & 0xFF), date >> 40 & 0xFF
    day = _two_digits(text, 8)
    hour, minute, second = clock & 0xFF, clock >> 24 & 0xFF, clock >> 48 & 0xFF
    if not (1970 <= year <= 2099 and 1 <= month <= 12 and hour < 24 and max(minute, second) < 60):
        return False, 0
    is_leap, before = year % 4 == 0, _DAYS_BEFORE_MONTH[month - 1]
    length = _DAYS_BEFORE_MONTH[month] - before + (is_leap and month == 2)
    days = 365 * (year - 1970) + (year - 1969) // 4 + before + (is_leap and month > 2) + day - 1
    return 1 <= day <= length, ((days * 24 + hour) * 60 + minute) * 60 + second


@inlined
def _is_within(differences: int, limits: np.uint64) -> bool:
    word = np.uint64(differences)
    return not (word | (word & ~_TOP_BITS) + limits) & _TOP_BITS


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
