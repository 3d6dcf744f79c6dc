"""Whether a record's next bytes fit a step. Each part returns the place after them, or FAILED."""

import numpy as np

from floc_stream.compiled import Row, inlined, part, word_at
from floc_stream.formats.layouts import steps
from floc_stream.formats.layouts.rfc3339 import read_time
from floc_stream.formats.scanning import FAILED, at, digits_end, number_end, whole_number
from floc_stream.formats.spans import same_bytes

_ESCAPES = np.isin(np.arange(256), list(b'"\\/bfnrt'))
_IN_TEXT = steps.NAME_BYTES[0].copy()
_HEX = np.isin(np.arange(256), list(b"0123456789abcdefABCDEF"))
_BACKSLASH, _U, _DOT, _ZERO = b"\\u.0"
_SECONDS_TAG, _NANOS_TAG = 0x08, 0x10
_LONGEST_SIZE = 4  # Bytes. Parsers differ on longer spellings.


@inlined
def take_step(
    record: np.ndarray, place: int, node: Row, literals: np.ndarray, found: np.ndarray
) -> int:
    kind = node.kind
    if kind == steps.LITERAL:
        size = node.high - node.low
        fits = size <= len(record) - place and same_bytes(record, place, literals, node.low, size)
        return place + size if fits else FAILED
    limit = len(record) if node.within == steps.NONE else found[node.within].whole
    if kind in (steps.CLOSE, steps.END):
        return place if place == limit else FAILED
    if place > limit:
        return FAILED
    if kind < steps.ZIGZAG:
        end, whole = _as_text(record[:limit], place, node)
    else:
        end, whole = _as_binary(record[:limit], place, node)
    cell = found[node.cell]
    cell.start, cell.end, cell.whole = place if kind < steps.ZIGZAG else steps.NONE, end, whole
    return end


@inlined
def _as_text(record: np.ndarray, place: int, node: Row) -> tuple[int, int]:
    if node.kind == steps.DECIMAL:
        return number_end(record, place), 0
    if node.kind == steps.JSON_TEXT:
        return _text_end(record, place), 0
    if node.kind == steps.NAME:
        return _name_end(record, place, node.low), 0
    if node.kind == steps.DATE_TIME:
        return read_time(record, place, node.low > 0)
    end = digits_end(record, place)
    whole = whole_number(record, place, end)
    if not node.low <= whole <= node.high or (at(record, place) == _ZERO and end > place + 1):
        return FAILED, 0
    if node.kind == steps.FRACTION and end != FAILED:
        return number_end(record, place) if _is_plain_fraction(
            record, place, end
        ) else FAILED, whole
    return end, whole


@inlined
def _is_plain_fraction(record: np.ndarray, start: int, point: int) -> bool:
    return at(record, point) == _DOT and digits_end(record, point + 1) == number_end(record, start)


@part
def _as_binary(record: np.ndarray, place: int, node: Row) -> tuple[int, int]:
    kind, left = node.kind, len(record) - place
    if kind == steps.BYTES or kind == steps.UTF8:
        return len(record) if kind == steps.BYTES or _is_utf8(
            record, place, len(record)
        ) else FAILED, 0
    if kind == steps.FLOAT32:
        bits = 0
        for byte in range(4):
            bits |= at(record, place + byte) << 8 * byte
        return place + 4 if left >= 4 else FAILED, bits
    if kind == steps.TIMESTAMP:
        end, whole = _timestamp(record, place)
    elif kind == steps.INT64 or kind == steps.FLOAT64:
        end, whole = (place + 8, word_at(record, place)) if left >= 8 else (FAILED, 0)
    else:
        end, whole = _varint(record, place)
        if kind == steps.ZIGZAG or kind == steps.ZIGZAG_SIZE:
            whole = ((whole >> 1) & 0x7FFF_FFFF_FFFF_FFFF) ^ -(whole & 1)
    if kind == steps.ZIGZAG_SIZE or kind == steps.VARINT_SIZE:
        fits = 0 <= whole <= len(record) - end and end - place <= _LONGEST_SIZE
        return end if fits else FAILED, end + whole
    return end if node.low <= whole <= node.high else FAILED, whole


@inlined
def _varint(record: np.ndarray, place: int) -> tuple[int, int]:
    bits = 0
    for shift in range(0, 64, 7):
        byte = at(record, place)
        if not 0 <= place < len(record) or (shift == 63 and byte > 1):
            break
        place, bits = place + 1, bits | (byte & 0x7F) << shift
        if byte < 0x80:
            return place, bits
    return FAILED, 0


@inlined
def _timestamp(record: np.ndarray, place: int) -> tuple[int, int]:
    """In microseconds."""
    end, seconds = _varint(record, place + 1 if at(record, place) == _SECONDS_TAG else FAILED)
    nanos = 0
    if at(record, end) == _NANOS_TAG:
        end, nanos = _varint(record, end + 1)
    fits = 0 <= seconds < 2**37 and 0 <= nanos < 10**9
    return end if fits else FAILED, seconds * 10**6 + nanos // 1000


@inlined
def _name_end(record: np.ndarray, start: int, byte_set: int) -> int:
    place, seen = start, 0
    while steps.NAME_BYTES[byte_set, at(record, place)]:
        place, seen = place + 1, seen | at(record, place)
    fits = 0 < place - start <= steps.LONGEST_NAME and (
        seen < 0x80 or _is_utf8(record, start, place)
    )
    return place if fits else FAILED


@inlined
def _text_end(record: np.ndarray, place: int) -> int:
    while True:
        while _IN_TEXT[at(record, place)]:
            place += 1
        if at(record, place) != _BACKSLASH:
            return place
        if _ESCAPES[at(record, place + 1)]:
            place += 2
            continue
        is_code = at(record, place + 1) == _U
        for digit in range(place + 2, place + 6):
            is_code &= _HEX[at(record, digit)]
        if not is_code:
            return FAILED
        place += 6


@part
def _is_utf8(data: np.ndarray, place: int, end: int) -> bool:
    while place < end:
        lead = data[place]
        place += 1
        if lead < 0x80:
            continue
        following = 1 if lead < 0xE0 else 2 if lead < 0xF0 else 3
        if lead < 0xC2 or lead > 0xF4 or place + following > end:
            return False
        # These bounds rule out overlong forms, surrogates and what lies past U+10FFFF.
        low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
        high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
        for _ in range(following):
            if not low <= data[place] <= high:
                return False
            place, low, high = place + 1, 0x80, 0xBF
    return True
