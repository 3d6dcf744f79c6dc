"""Compiled parsers of Kafka's record batch format, version 2, which copy no bytes.

They return UNSUPPORTED for anything malformed or of another version, and the caller then uses
aiokafka's parser. A `position` is an index into the bytes, and an `offset` is Kafka's.
"""

import numpy as np

from floc_stream.compiled import Row, inlined, kernel

UNSUPPORTED = -1
HEADER_BYTES = 61
CODEC, _LOG_APPEND_TIME, _CONTROL = 0x07, 0x08, 0x20
_PREFIX_BYTES = 12  # A batch's base offset and length, which the length does not count.
_CRC_START = 21  # The checksum covers a batch from this byte on.

BATCH = np.dtype(
    [
        (name, "i8")
        for name in (
            *("start", "end"),  # The byte range of the batch's records.
            *("count", "attributes", "base_offset", "next_offset", "base_time", "max_time"),
        )
    ]
)
# The columns that `find_records` fills. KEY, VALUE and HEADERS are positions in the bytes.
OFFSET, TIME, KEY, KEY_LENGTH, VALUE, VALUE_LENGTH, HEADERS = range(7)
COLUMNS = 7


def _crc_table() -> np.ndarray:
    """The lookup tables for CRC-32C, eight bytes at a step (slicing-by-8).

    A library is six times as fast on a large batch, but its call from Python makes it four times as
    slow on a batch of one record, and holds the GIL. The checksum is a real cost only for such
    small batches.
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
    position = 0
    while len(data) - position > _CRC_START:
        end = position + _PREFIX_BYTES + _integer(data, position + 8, 4)
        if not position + _CRC_START < end <= len(data):
            break
        has_delta = data[position + 16] >= 2 and end >= position + HEADER_BYTES
        delta = _integer(data, position + 23, 4) if has_delta else 0
        offset, position = max(offset, _integer(data, position, 8) + delta + 1), end
    return offset


@kernel
def find_batches(data: np.ndarray, batches: np.ndarray) -> int:
    """Fill in a BATCH for each whole batch, and return their number. A fetch may end mid-batch."""
    position = count = 0
    while len(data) - position >= _PREFIX_BYTES:
        end = position + _PREFIX_BYTES + _integer(data, position + 8, 4)
        if end < position + HEADER_BYTES:
            return UNSUPPORTED
        if end > len(data):
            break
        checksum = _integer(data, position + 17, 4) & 0xFFFFFFFF
        if data[position + 16] != 2 or checksum != _crc32c(data[position + _CRC_START : end]):
            return UNSUPPORTED
        batch = batches[count]
        batch.start, batch.end = position + HEADER_BYTES, end
        batch.base_offset = _integer(data, position, 8)
        batch.attributes = _integer(data, position + 21, 2)
        batch.next_offset = batch.base_offset + _integer(data, position + 23, 4) + 1
        batch.base_time = _integer(data, position + 27, 8)
        batch.max_time = _integer(data, position + 35, 8)
        batch.count = _integer(data, position + 57, 4)
        follows = count == 0 or batch.base_offset >= batches[count - 1].next_offset
        if batch.count < 0 or batch.next_offset <= batch.base_offset or not follows:
            return UNSUPPORTED
        position, count = end, count + 1
    return count


@kernel
def find_records(data: np.ndarray, batches: np.ndarray, start: int, columns: np.ndarray) -> int:
    """Fill `columns` with the records from the offset `start` on, and return their number.

    Transaction markers are checked but left out.
    """
    row = 0
    for batch in batches:
        position, previous = batch.start, batch.base_offset - 1
        for _ in range(batch.count):
            position = _read_record(data, position, batch, columns, row)
            if position == UNSUPPORTED or not previous < columns[OFFSET, row] < batch.next_offset:
                return UNSUPPORTED
            previous = columns[OFFSET, row]
            if not batch.attributes & _CONTROL:
                row += previous >= start
            elif columns[KEY_LENGTH, row] != 4:
                return UNSUPPORTED
        if position != batch.end:
            return UNSUPPORTED
    return row


@inlined
def _read_record(data: np.ndarray, position: int, batch: Row, columns: np.ndarray, row: int) -> int:
    """Parse one record into `columns`, and return the position after it, or UNSUPPORTED.

    A failed read moves `position` past `end`, where it stays, so the final check catches it.
    """
    length, position = varint(data, position, batch.end)
    if not 0 < length <= batch.end - position or data[position] != 0:
        return UNSUPPORTED
    end = position + length
    time, position = varint(data, position + 1, end)
    offset, position = varint(data, position, end)
    is_stamped_by_broker = batch.attributes & _LOG_APPEND_TIME
    columns[TIME, row] = batch.max_time if is_stamped_by_broker else batch.base_time + time
    columns[OFFSET, row] = batch.base_offset + offset
    columns[KEY, row], columns[KEY_LENGTH, row], position = _field(data, position, end)
    columns[VALUE, row], columns[VALUE_LENGTH, row], position = _field(data, position, end)
    columns[HEADERS, row] = position
    headers, position = varint(data, position, end)
    if not 0 <= headers <= length:
        return UNSUPPORTED
    for _ in range(headers):
        _, name_length, position = _field(data, position, end)
        _, _, position = _field(data, position, end)
        if name_length < 0:
            return UNSUPPORTED
    return end if position == end else UNSUPPORTED


@inlined
def _field(data: np.ndarray, position: int, end: int) -> tuple[int, int, int]:
    """Read length-prefixed bytes: their start, their length (-1 for null), the next position."""
    length, position = varint(data, position, end)
    if not -1 <= length <= end - position:
        return position, -1, end + 1
    return position, length, position + max(length, 0)


@inlined
def varint(data: np.ndarray, position: int, end: int) -> tuple[int, int]:
    """Read a zigzag varint, and return it with the next position, which is end + 1 on failure."""
    bits = shift = 0
    while position < end and shift < 56:
        byte = int(data[position])
        bits |= (byte & 0x7F) << shift
        position, shift = position + 1, shift + 7
        if byte < 0x80:
            return (bits >> 1) ^ -(bits & 1), position
    return 0, end + 1


@inlined
def _integer(data: np.ndarray, position: int, size: int) -> int:
    """Read a signed big-endian integer of `size` bytes."""
    value = (data[position] ^ 0x80) - 0x80
    for step in range(1, size):
        value = value << 8 | data[position + step]
    return value


@inlined
def _crc32c(data: np.ndarray) -> int:
    crc, whole = 0xFFFFFFFF, len(data) // 8 * 8
    for position in range(0, whole, 8):
        folded = 0
        for step in range(8):
            folded ^= _CRC[7 - step, np.uint8(data[np.uint64(position + step)] ^ crc >> 8 * step)]
        crc = folded
    for position in range(whole, len(data)):
        crc = crc >> 8 ^ _CRC[0, np.uint8(data[position] ^ crc)]
    return crc ^ 0xFFFFFFFF
