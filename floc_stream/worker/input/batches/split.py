"""Splits a fetch into chunks with the compiled parser.

Aborted transactions, older formats and anything malformed are left to `general`.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import repeat
from typing import Any

import cramjam
import numpy as np
from aiokafka import codec

from floc_stream.formats.records import Headers, Records
from floc_stream.formats.spans import NULL, Spans
from floc_stream.worker.input.batches import batch_format, general
from floc_stream.worker.input.batches.batch_format import UNSUPPORTED
from floc_stream.worker.input.batches.chunk import CHUNK_BYTES, CHUNK_RECORDS, Chunk
from floc_stream.worker.overrides.fetch import Fetched

_DECOMPRESS: dict[int, Any] = {
    0: bytes,
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}
# Given room to write in, these are several times as fast as when they grow their own output.
_DECOMPRESS_INTO: dict[int, Any] = {3: cramjam.lz4.decompress_into, 4: cramjam.zstd.decompress_into}
_MIN_RECORD_BYTES = 7


class _Scratch(threading.local):
    """Where a thread decompresses. Fresh memory would cost more to clear than to fill."""

    def __init__(self) -> None:
        self.room = np.empty(CHUNK_BYTES, np.uint8).data


_scratch = _Scratch()


def chunks(fetched: Fetched) -> Iterator[Chunk]:
    batches = np.empty(len(fetched.data) // batch_format.HEADER_BYTES + 1, batch_format.BATCH)
    count = batch_format.find_batches(np.frombuffer(fetched.data, np.uint8), batches)
    if count == UNSUPPORTED or fetched.aborted:
        yield from general.chunks(fetched)
        return
    batches, start = batches[:count], fetched.start
    while len(batches):
        batch_count = np.searchsorted(batches["count"].cumsum(), CHUNK_RECORDS) + 1
        buffer, unpacked = _decompress(fetched.data, batches[:batch_count])
        chunk = _split(fetched, start, buffer, unpacked) if len(unpacked) else None
        if chunk is None:
            yield from general.chunks(replace(fetched, start=start))
            return
        if chunk.end > start:
            yield chunk
        batches, start = batches[len(unpacked) :], chunk.end


def end_of(fetched: Fetched) -> int:
    """The offset at which the fetch's last chunk will end, unless the fetch proves damaged."""
    return batch_format.next_offset(np.frombuffer(fetched.data, np.uint8), fetched.start)


def _decompress(data: bytes, batches: np.ndarray) -> tuple[bytes, np.ndarray]:
    """Decompress the leading batches, up to about CHUNK_BYTES, into one buffer.

    Returns the buffer, and those batches with their byte ranges in it. A failure gives no batches.
    """
    codecs = batches["attributes"] & batch_format.CODEC
    if not codecs.any():
        return data, batches
    parts, size, room = [], 0, _scratch.room
    bounds = zip(codecs.tolist(), batches["start"].tolist(), batches["end"].tolist(), strict=True)
    for codec_id, start, end in bounds:
        try:
            parts.append(_decompress_one(codec_id, data[start:end], room[size:]))
        except Exception:  # Each codec has its own exceptions.
            return b"", batches[:0]
        if (size := size + len(parts[-1])) >= CHUNK_BYTES:
            break
    unpacked, sizes = batches[: len(parts)].copy(), np.fromiter(map(len, parts), np.int64)
    unpacked["end"] = sizes.cumsum()
    unpacked["start"] = unpacked["end"] - sizes
    return b"".join(parts), unpacked


def _decompress_one(codec_id: int, payload: bytes, room: memoryview) -> bytes | memoryview:
    if codec_id in _DECOMPRESS_INTO:
        with suppress(cramjam.DecompressionError):  # It is damaged, or larger than the room.
            return room[: _DECOMPRESS_INTO[codec_id](payload, room)]
    return _DECOMPRESS[codec_id](payload)


def _split(fetched: Fetched, start: int, buffer: bytes, batches: np.ndarray) -> Chunk | None:
    """The chunk of the records from the offset `start` on, or None if they cannot be parsed."""
    max_records = int(batches["count"].sum())
    if max_records * _MIN_RECORD_BYTES > len(buffer):
        return None
    columns = np.empty((batch_format.COLUMNS, max_records), np.int64)
    count = batch_format.find_records(np.frombuffer(buffer, np.uint8), batches, start, columns)
    if count == UNSUPPORTED:
        return None
    columns = columns[:, :count]
    values = Spans(buffer, columns[batch_format.VALUE], columns[batch_format.VALUE_LENGTH])
    headers = _LazyHeaders(buffer, columns[batch_format.HEADERS])
    records = Records(
        *fetched.tp,
        offsets=columns[batch_format.OFFSET],
        timestamps=columns[batch_format.TIME],
        keys=Spans(buffer, columns[batch_format.KEY], columns[batch_format.KEY_LENGTH]),
        values=values,
        headers=headers,
        may_have_headers=headers.has_any,
    )
    end = max(start, int(batches[-1]["next_offset"]))
    return Chunk(start, end, records, int(np.maximum(values.lengths, 0).sum()))


class _LazyHeaders(Sequence[Headers]):
    """Parses a record's headers only when they are asked for, since few decoders use them."""

    def __init__(self, buffer: bytes, starts: np.ndarray) -> None:
        self._buffer = buffer
        self._starts = starts
        self.has_any = bool(np.frombuffer(buffer, np.uint8).take(starts).any())

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[Headers]:
        if self.has_any:
            return map(self.__getitem__, range(len(self)))
        return repeat((), len(self))

    def __getitem__(self, row: Any) -> Any:
        position = int(self._starts[row])
        if self._buffer[position] == 0:
            return []
        data, parts = np.frombuffer(self._buffer, np.uint8), []
        count, position = batch_format.varint(data, position, len(data))
        for _ in range(2 * count):
            length, start = batch_format.varint(data, position, len(data))
            position = start + max(length, 0)
            parts.append(None if length == NULL else self._buffer[start:position])
        names = [(name or b"").decode(errors="backslashreplace") for name in parts[::2]]
        return list(zip(names, parts[1::2], strict=True))
