"""Splits a fetch into chunks with the compiled parser.

Aborted transactions, older formats and anything malformed are left to `general`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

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
_MIN_RECORD_BYTES = 7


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
    parts, size = [], 0
    bounds = zip(codecs.tolist(), batches["start"].tolist(), batches["end"].tolist(), strict=True)
    for codec_id, start, end in bounds:
        try:
            parts.append(_DECOMPRESS[codec_id](data[start:end]))
        except Exception:  # Each codec has its own exceptions.
            return b"", batches[:0]
        if (size := size + len(parts[-1])) >= CHUNK_BYTES:
            break
    unpacked, sizes = batches[: len(parts)].copy(), np.fromiter(map(len, parts), np.int64)
    unpacked["end"] = sizes.cumsum()
    unpacked["start"] = unpacked["end"] - sizes
    return b"".join(parts), unpacked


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
    records = Records(
        *fetched.tp,
        offsets=columns[batch_format.OFFSET],
        timestamps=columns[batch_format.TIME],
        keys=Spans(buffer, columns[batch_format.KEY], columns[batch_format.KEY_LENGTH]),
        values=values,
        headers=_LazyHeaders(buffer, columns[batch_format.HEADERS]),
    )
    end = max(start, int(batches[-1]["next_offset"]))
    return Chunk(start, end, records, int(np.maximum(values.lengths, 0).sum()))


class _LazyHeaders(Sequence[Headers]):
    """Parses a record's headers only when they are asked for, since few decoders use them."""

    def __init__(self, buffer: bytes, starts: np.ndarray) -> None:
        self._buffer = buffer
        self._starts = starts

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[Headers]:
        if np.frombuffer(self._buffer, np.uint8)[self._starts].any():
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
