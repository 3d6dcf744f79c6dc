"""Turns a partition's unreadable records, and gaps in its input, into dead letters."""

import logging
from collections.abc import Callable

from faust.types import TP

from floc_stream.engine.events import Source
from floc_stream.engine.observations import Observations
from floc_stream.formats.output import encode_dead_letter
from floc_stream.formats.records import Headers
from floc_stream.worker.context import Context
from floc_stream.worker.durability.writer import RECORD_OVERHEAD, Output
from floc_stream.worker.input.batches.chunk import Chunk

log = logging.getLogger(__name__)


class DeadLetters:
    def __init__(self, context: Context, tp: TP, queue: Callable[[Output], None]) -> None:
        self._context = context
        self._tp = tp
        self._queue = queue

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
