"""Splits any fetch into chunks with aiokafka's record readers. `split` falls back on this."""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from floc_stream.errors import FlocError
from floc_stream.formats.records import Records
from floc_stream.worker.input.batches.chunk import CHUNK_BYTES, CHUNK_RECORDS, Chunk
from floc_stream.worker.overrides.fetch import Fetched
from floc_stream.worker.overrides.patches import read_leniently


def chunks(fetched: Fetched) -> Iterator[Chunk]:
    start = end = fetched.start
    pending: list[Any] = []
    values: list[bytes | None] = []
    size = 0
    for records, end in _batches(fetched):
        batch_values = [record.value for record in records]
        pending += records
        values += batch_values
        size += sum(map(len, filter(None, batch_values)))
        if len(pending) >= CHUNK_RECORDS or size >= CHUNK_BYTES:
            yield Chunk(start, end, _columns(fetched, pending, values), size)
            start, pending, values, size = end, [], [], 0
    if end > start:
        yield Chunk(start, end, _columns(fetched, pending, values), size)


def _batches(fetched: Fetched) -> Iterator[tuple[list[Any], int]]:
    """Each whole batch's committed records, and the offset that follows it."""
    aborted = sorted(fetched.aborted, key=lambda transaction: transaction[1], reverse=True)
    # The ids of the producers that are inside an aborted transaction at this position.
    aborting: set[int] = set()
    position = fetched.start
    try:
        batches = MemoryRecords(fetched.data)
        while (batch := batches.next_batch()) is not None:
            if not batch.validate_crc():
                raise ValueError("its checksum is wrong")
            while aborted and aborted[-1][1] < batch.next_offset:
                aborting.add(aborted.pop()[0])
            records: list[Any] = []
            if batch.is_control_batch:
                if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                    aborting.discard(batch.producer_id)
            elif not (batch.is_transactional and batch.producer_id in aborting):
                try:
                    records = list(batch)
                except UnicodeDecodeError:
                    records = read_leniently(fetched.data, batch.base_offset)
                if records and records[0].offset < position:
                    records = [record for record in records if record.offset >= position]
            position = max(position, batch.next_offset)
            yield records, position
    except Exception as error:  # Each codec has its own exceptions.
        topic, partition = fetched.tp
        raise FlocError(
            f"the record batch at offset {position} of {topic} partition {partition} is "
            f"damaged: {error}. Repair the replica, or move the group's offset past the batch"
        ) from None


def _columns(fetched: Fetched, records: list[Any], values: list[bytes | None]) -> Records:
    count = len(records)
    return Records(
        topic=fetched.tp.topic,
        partition=fetched.tp.partition,
        offsets=np.fromiter(map(attrgetter("offset"), records), np.int64, count),
        timestamps=np.array(
            [-1 if r.timestamp is None else r.timestamp for r in records], np.int64
        ),
        keys=[record.key for record in records],
        values=values,
        headers=[record.headers for record in records],
    )
