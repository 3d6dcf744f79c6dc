"""Kafka's record batch format, version 2, read in place. Any doubt gives UNUSUAL."""

import numpy as np

from floc_stream.compiled import Row, inlined, kernel

UNUSUAL = -1
HEADER_BYTES = 61
CODEC, _LOG_APPEND_TIME, _CONTROL = 0x07, 0x08, 0x20
_PREFIX_BYTES = 12
_CHECKED_FROM = 21

BATCH = np.dtype(
    [
        (name, "i8")
        for name in (
            *("start", "end"),  # Of its records.
            *("count", "attributes", "base_offset", "next_offset", "base_time", "max_time"),
        )
    ]
)
OFFSET, TIME, KEY, KEY_LENGTH, VALUE, VALUE_LENGTH, HEADERS = range(7)
COLUMNS = 7


def _crc_table() -> np.ndarray:
    """For CRC-32C, eight bytes at a step.

    A library is six times as fast on a large batch, but its call from Python makes it four times
    as slow on a batch of one record, and holds the GIL. Only those make the checksum a real cost.
    """
    table = np.empty((8, 256), np.int64)
    table[0] = np.arange(256)
    for _ in range(8):
        table[0] = (table[0] >> 1) ^ (0x82F63B78 * (table[0] & 1))
    for row in range(1, 8):
        table[row] = (table[row - 1] >> 8) ^ table[0, table[row - 1] & 0xFF]
    return table.astype(np.uint32)


_CRC = _crc_table()


@kernel
def next_offset(data: np.ndarray, offset: int) -> int:
    """The offset after the last whole batch, of any version; `offset` if that is higher."""
    place = 0
    while len(data) - place > _CHECKED_FROM:
        end = place + _PREFIX_BYTES + _integer(data, place + 8, 4)
        if not place + _CHECKED_FROM < end <= len(data):
            break
        has_delta = data[place + 16] >= 2 and end >= place + HEADER_BYTES
        delta = _integer(data, place + 23, 4) if has_delta else 0
        offset, place = max(offset, _integer(data, place, 8) + delta + 1), end
    return offset


@kernel
def find_batches(data: np.ndarray, batches: np.ndarray) -> int:
    """Describe each whole batch, and return their number. A fetch may end inside one."""
    place = count = 0
    while len(data) - place >= _PREFIX_BYTES:
        end = place + _PREFIX_BYTES + _integer(data, place + 8, 4)
        if end < place + HEADER_BYTES:
            return UNUSUAL
        if end > len(data):
            break
        checksum = _integer(data, place + 17, 4) & 0xFFFFFFFF
        if data[place + 16] != 2 or checksum != _crc32c(data[place + _CHECKED_FROM : end]):
            return UNUSUAL
        batch = batches[count]
        batch.start, batch.end = place + HEADER_BYTES, end
        batch.base_offset = _integer(data, place, 8)
        batch.attributes = _integer(data, place + 21, 2)
        batch.next_offset = batch.base_offset + _integer(data, place + 23, 4) + 1
        batch.base_time = _integer(data, place + 27, 8)
        batch.max_time = _integer(data, place + 35, 8)
        batch.count = _integer(data, place + 57, 4)
        follows = count == 0 or batch.base_offset >= batches[count - 1].next_offset
        if batch.count < 0 or batch.next_offset <= batch.base_offset or not follows:
            return UNUSUAL
        place, count = end, count + 1
    return count


@kernel
def find_records(data: np.ndarray, batches: np.ndarray, start: int, columns: np.ndarray) -> int:
    """Fill in the records from the offset `start` on, markers aside, and return their number."""
    row = 0
    for batch in batches:
        place, previous = batch.start, batch.base_offset - 1
        for _ in range(batch.count):
            place = _read_record(data, place, batch, columns, row)
            if place == UNUSUAL or not previous < columns[OFFSET, row] < batch.next_offset:
                return UNUSUAL
            previous = columns[OFFSET, row]
            if not batch.attributes & _CONTROL:
                row += previous >= start
            elif columns[KEY_LENGTH, row] != 4:
                return UNUSUAL
        if place != batch.end:
            return UNUSUAL
    return row


@inlined
def _read_record(data: np.ndarray, place: int, batch: Row, columns: np.ndarray, row: int) -> int:
    """Returns where the record ends. A read that fails leaves `place` past the limit for good."""
    length, place = varint(data, place, batch.end)
    if not 0 < length <= batch.end - place or data[place] != 0:
        return UNUSUAL
    end = place + length
    time, place = varint(data, place + 1, end)
    offset, place = varint(data, place, end)
    is_stamped_by_broker = batch.attributes & _LOG_APPEND_TIME
    columns[TIME, row] = batch.max_time if is_stamped_by_broker else batch.base_time + time
    columns[OFFSET, row] = batch.base_offset + offset
    columns[KEY, row], columns[KEY_LENGTH, row], place = _field(data, place, end)
    columns[VALUE, row], columns[VALUE_LENGTH, row], place = _field(data, place, end)
    columns[HEADERS, row] = place
    headers, place = varint(data, place, end)
    if not 0 <= headers <= length:
        return UNUSUAL
    for _ in range(headers):
        _, name_length, place = _field(data, place, end)
        _, _, place = _field(data, place, end)
        if name_length < 0:
            return UNUSUAL
    return end if place == end else UNUSUAL


@inlined
def _field(data: np.ndarray, place: int, end: int) -> tuple[int, int, int]:
    """Its start, its length or -1 for null, and the place after it."""
    length, place = varint(data, place, end)
    if not -1 <= length <= end - place:
        return place, -1, end + 1
    return place, length, place + max(length, 0)


@inlined
def varint(data: np.ndarray, place: int, end: int) -> tuple[int, int]:
    bits = shift = 0
    while place < end and shift < 56:
        byte = int(data[place])
        bits |= (byte & 0x7F) << shift
        place, shift = place + 1, shift + 7
        if byte < 0x80:
            return (bits >> 1) ^ -(bits & 1), place
    return 0, end + 1


@inlined
def _integer(data: np.ndarray, place: int, size: int) -> int:
    value = (data[place] ^ 0x80) - 0x80
    for step in range(1, size):
        value = value << 8 | data[place + step]
    return value


@inlined
def _crc32c(data: np.ndarray) -> int:
    crc, whole = 0xFFFFFFFF, len(data) // 8 * 8
    for place in range(0, whole, 8):
        folded = 0
        for step in range(8):
            folded ^= _CRC[7 - step, np.uint8(data[np.uint64(place + step)] ^ crc >> 8 * step)]
        crc = folded
    for place in range(whole, len(data)):
        crc = crc >> 8 ^ _CRC[0, np.uint8(data[place] ^ crc)]
    return crc ^ 0xFFFFFFFF
