"""A chunk: consecutive records of one partition, which are decoded and applied together."""

from dataclasses import dataclass

import numpy as np
from faust.types import TP

from floc_stream.engine.marks import LastRecord
from floc_stream.formats.records import Decoded, Records

# These bound the memory that a well compressed fetch unfolds into, and the time between awaits.
CHUNK_RECORDS = 20_000
CHUNK_BYTES = 8 << 20


@dataclass(frozen=True)
class Chunk:
    """The records in a range of offsets. Markers, aborts and compaction leave gaps in it."""

    start: int
    end: int
    records: Records
    value_bytes: int
    loss: str | None = None
    """Set if the range's records are lost, to the reason. The chunk is then empty."""
    decoded: Decoded | None = None
    """The decoding thread fills this in, unless the chunk has no records."""

    @property
    def witness(self) -> LastRecord | None:
        """The last record's offset and Kafka timestamp; see `identity.was_recreated`."""
        records = self.records
        return (int(records.offsets[-1]), int(records.timestamps[-1])) if len(records) else None


def lost(tp: TP, start: int, end: int, reason: str) -> Chunk:
    """An empty chunk that stands for records which can no longer be read."""
    nothing = np.empty(0, np.int64)
    return Chunk(start, end, Records(*tp, nothing, nothing, [], [], []), 0, reason)
