"""The fast way from a fetch to chunks. It hands whatever it doubts to the general path."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
from aiokafka import codec

from floc_stream.formats.records import Headers, Records
from floc_stream.formats.spans import NULL, Spans
from floc_stream.worker.input.batches import general, layout
from floc_stream.worker.input.batches.chunk import CHUNK_BYTES, CHUNK_RECORDS, Chunk
from floc_stream.worker.input.batches.layout import UNUSUAL
from floc_stream.worker.overrides.fetch import Fetched

_DECOMPRESS: dict[int, Any] = {
    0: bytes,
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}
_SMALLEST_RECORD = 7


def chunks(fetched: Fetched) -> Iterator[Chunk]:
    batches = np.empty(len(fetched.data) // layout.HEADER_BYTES + 1, layout.BATCH)
    count = layout.find_batches(np.frombuffer(fetched.data, np.uint8), batches)
    if count == UNUSUAL or fetched.aborted:
        yield from general.chunks(fetched)
        return
    batches, start = batches[:count], fetched.start
    while len(batches):
        enough = np.searchsorted(batches["count"].cumsum(), CHUNK_RECORDS) + 1
        buffer, unpacked = _unpack(fetched.data, batches[:enough])
        chunk = _split(fetched, start, buffer, unpacked) if len(unpacked) else None
        if chunk is None:
            yield from general.chunks(replace(fetched, start=start))
            return
        if chunk.end > start:
            yield chunk
        batches, start = batches[len(unpacked) :], chunk.end


def end_of(fetched: Fetched) -> int:
    """Where its last chunk will end, unless it proves to be damaged."""
    return layout.next_offset(np.frombuffer(fetched.data, np.uint8), fetched.start)


def _unpack(data: bytes, batches: np.ndarray) -> tuple[bytes, np.ndarray]:
    """A buffer of plain records, and the first batches as they lie in it; none on a failure."""
    codecs = batches["attributes"] & layout.CODEC
    if not codecs.any():
        return data, batches
    parts, size = [], 0
    bounds = zip(codecs.tolist(), batches["start"].tolist(), batches["end"].tolist(), strict=True)
    for number, start, end in bounds:
        try:
            parts.append(_DECOMPRESS[number](data[start:end]))
        except Exception:  # Each codec has its own exceptions.
            return b"", batches[:0]
        if (size := size + len(parts[-1])) >= CHUNK_BYTES:
            break
    unpacked, sizes = batches[: len(parts)].copy(), np.fromiter(map(len, parts), np.int64)
    unpacked["end"] = sizes.cumsum()
    unpacked["start"] = unpacked["end"] - sizes
    return b"".join(parts), unpacked


def _split(fetched: Fetched, start: int, buffer: bytes, batches: np.ndarray) -> Chunk | None:
    most = int(batches["count"].sum())
    if most * _SMALLEST_RECORD > len(buffer):
        return None
    columns = np.empty((layout.COLUMNS, most), np.int64)
    count = layout.find_records(np.frombuffer(buffer, np.uint8), batches, start, columns)
    if count == UNUSUAL:
        return None
    columns = columns[:, :count]
    values = Spans(buffer, columns[layout.VALUE], columns[layout.VALUE_LENGTH])
    records = Records(
        *fetched.tp,
        offsets=columns[layout.OFFSET],
        timestamps=columns[layout.TIME],
        keys=Spans(buffer, columns[layout.KEY], columns[layout.KEY_LENGTH]),
        values=values,
        headers=_LazyHeaders(buffer, columns[layout.HEADERS]),
    )
    end = max(start, int(batches[-1]["next_offset"]))
    return Chunk(start, end, records, int(np.maximum(values.lengths, 0).sum()))


class _LazyHeaders(Sequence[Headers]):
    """Few readers want headers, so a record's are parsed when they are asked for."""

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
        place = int(self._starts[row])
        if self._buffer[place] == 0:
            return []
        data, parts = np.frombuffer(self._buffer, np.uint8), []
        count, place = layout.varint(data, place, len(data))
        for _ in range(2 * count):
            length, start = layout.varint(data, place, len(data))
            place = start + max(length, 0)
            parts.append(None if length == NULL else self._buffer[start:place])
        names = [(name or b"").decode(errors="backslashreplace") for name in parts[::2]]
        return list(zip(names, parts[1::2], strict=True))
