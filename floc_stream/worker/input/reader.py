"""What takes a partition's records from the feed and the agent, and sets bad ones aside."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from faust.types import TP

from floc_stream.engine.events import Source
from floc_stream.engine.observations import Observations
from floc_stream.formats.output import encode_dead_letter
from floc_stream.formats.records import Decoder, Headers
from floc_stream.worker.context import Context
from floc_stream.worker.durability.writer import RECORD_OVERHEAD, Output
from floc_stream.worker.input.batches.chunk import Chunk

log = logging.getLogger(__name__)


class Reader(ABC):
    """The feed fetches a partition's records for a reader, and the agent applies them to it.

    A `Partition` runs detectors on them. A `LaneReader` passes them to its gatherer.
    """

    def __init__(self, tp: TP, start: int, decoder: Decoder) -> None:
        self.tp = tp
        self.decoder = decoder
        self.fetch_from = start
        """The next offset to fetch. It runs ahead of what has been applied."""
        self.high_watermark: int | None = None
        self.asked_at = time.monotonic()
        """When the latest fetch that got an answer was sent."""
        self.last_records_at = time.monotonic()
        """When a fetch last brought it records; at first, when the reader was created."""
        self.active = True

    def note_fetch(self, asked_at: float, high_watermark: int, is_empty: bool) -> None:
        """Take note of a response to the fetch that was sent at `asked_at`."""
        self.asked_at, self.high_watermark = asked_at, high_watermark

    def lag(self, position: int) -> int | None:
        """The offsets from `position` to the high watermark; None until a fetch has given that."""
        return None if self.high_watermark is None else max(self.high_watermark - position, 0)

    async def prepare_for(self, chunk: Chunk) -> None:  # noqa: B027
        """Hold the agent back until these records can be applied."""

    @abstractmethod
    def apply(self, chunk: Chunk) -> None:
        """Process the partition's next records."""

    @abstractmethod
    async def wait_for_room(self) -> None:
        """Hold the agent back while output or states pile up faster than Kafka takes them."""

    @abstractmethod
    def stop(self, failure: Exception | None = None) -> None:
        """Take no more records. After a failure, what is in memory is not saved."""


class DeadLetters:
    """Turns a partition's unreadable records, and gaps in its input, into dead letters."""

    def __init__(self, context: Context, tp: TP, queue: Callable[[Output], None]) -> None:
        self._context, self._tp, self._queue = context, tp, queue

    def divert_rejected(self, chunk: Chunk, published: int) -> Observations | None:
        """Queue the chunk's dead letters, and return its observations, or None if it has none.

        Dead letters below the offset `published` are left out, since an earlier owner sent them.
        """
        if chunk.loss:
            reason = f"offsets {chunk.start} to {chunk.end - 1} were skipped: {chunk.loss}"
            log.warning("%s partition %d: %s", *self._tp, reason)
            if chunk.end > published:
                self._dead_letter(max(chunk.start, published), reason)
        records, decoded = chunk.records, chunk.decoded
        if decoded is None:
            return None
        self._context.advisor.observe(records, decoded.rejected)
        for rejected in decoded.rejected:
            row = rejected.row
            if (offset := int(records.offsets[row])) >= published:
                content = records.keys[row], records.values[row], records.headers[row]
                self._dead_letter(offset, rejected.reason, *content, int(records.timestamps[row]))
        return decoded.observations if len(decoded.observations) else None

    def _dead_letter(
        self,
        offset: int,
        reason: str,
        key: bytes | None = None,
        value: bytes | None = None,
        headers: Headers = (),
        timestamp: int = -1,
    ) -> None:
        context, source = self._context, Source(*self._tp, offset)
        max_bytes = max(context.topics.max_batch_bytes - RECORD_OVERHEAD, 1024)
        letter = encode_dead_letter(source, reason, key, value, headers, timestamp, max_bytes)
        letter_key = f"{source.topic}:{source.partition}:{offset}".encode()
        self._queue(Output(context.job.worker.dead_letter_topic, letter_key, letter))
        context.stats.dead_letters += 1
