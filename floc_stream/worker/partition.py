"""A recovered input partition at work: records in, output queued for its next checkpoint."""

import asyncio
import logging
import math
import time
from datetime import datetime

from faust.types import TP

from floc_stream.engine.engine import Engine
from floc_stream.engine.events import ChangeEvent, Source
from floc_stream.formats.output import encode_dead_letter, encode_event
from floc_stream.formats.records import Headers, Records, Rejected
from floc_stream.worker.checkpoint import Checkpointer
from floc_stream.worker.context import Context
from floc_stream.worker.mark import Mark
from floc_stream.worker.record_batches import Chunk
from floc_stream.worker.store import Store
from floc_stream.worker.writer import Output, Writer

log = logging.getLogger(__name__)

_MAX_OUTPUT_BYTES = 8 << 20
_RECORD_OVERHEAD = 512


class Partition:
    def __init__(self, context: Context, tp: TP, writer: Writer, store: Store, mark: Mark) -> None:
        self.tp = tp
        self.engine = Engine(context.job.detector, tp, store.load)
        self.checkpointer = Checkpointer(writer, store, self.engine.table, mark, context.stats)
        self.fetch_from = mark.resume
        self.high_watermark: int | None = None
        self.asked_at = time.monotonic()
        """When the latest fetch that got an answer was sent."""
        self.active = True
        self.failure: Exception | None = None
        self.input_bytes = 0
        """Read since Upkeep last looked."""
        self.surplus = 0
        """How many series Upkeep should drop from memory."""
        self.wake = asyncio.Event()
        self.relieved = asyncio.Event()
        """Set after each of Upkeep's rounds."""
        self._context = context
        self._settings = context.job.worker

    def apply(self, chunk: Chunk) -> None:
        """Run the detectors. Output that an earlier owner published is not queued again."""
        checkpointer = self.checkpointer
        if chunk.start != checkpointer.position:
            raise AssertionError(f"{self.tp} is at {checkpointer.position}, not at {chunk.start}")
        published = checkpointer.published
        if len(chunk.records):
            decoded = self._context.decoder.decode(chunk.records)
            heard = math.ceil(checkpointer.clock())
            for event in self.engine.process(decoded.observations, heard):
                assert event.source is not None
                if event.source.offset >= published and self._is_wanted(event):
                    self._publish(event)
            for rejected in decoded.rejected:
                if chunk.records.offsets[rejected.row] >= published:
                    self._reject(chunk.records, rejected)
        if chunk.loss:
            self._report_loss(chunk)
        checkpointer.position = chunk.end
        self.input_bytes += chunk.value_bytes
        if checkpointer.outputs:
            self.wake.set()

    async def relieve(self) -> None:
        """Hold the agent back while output is piling up faster than Kafka takes it."""
        while self.active and self.checkpointer.output_bytes > _MAX_OUTPUT_BYTES:
            await self._next_round()

    async def shed(self, series: int) -> None:
        self.surplus = series
        while self.active and self.surplus:
            await self._next_round()

    def stop(self, failure: Exception | None = None) -> None:
        """Take no more records. After a failure, what is in memory is not saved."""
        self.active, self.failure = False, self.failure or failure
        self.wake.set()
        self.relieved.set()

    async def _next_round(self) -> None:
        self.relieved.clear()
        self.wake.set()
        await self.relieved.wait()

    def _report_loss(self, chunk: Chunk) -> None:
        reason = f"offsets {chunk.start} to {chunk.end - 1} were skipped: {chunk.loss}"
        log.warning("%s partition %d: %s", *self.tp, reason)
        if chunk.end > self.checkpointer.published:
            self._dead_letter(max(chunk.start, self.checkpointer.published), reason)

    def _is_wanted(self, event: ChangeEvent) -> bool:
        if self._settings.publish_from is None:
            return True
        start = self._context.publish_from
        seconds = self.checkpointer.mark.first_start if start is None else start / 1e6
        return datetime.fromisoformat(event.timestamp).timestamp() >= seconds

    def _publish(self, event: ChangeEvent) -> None:
        self.checkpointer.queue(
            Output(self._settings.output, event.key.encode(), encode_event(event))
        )

    def _reject(self, records: Records, rejected: Rejected) -> None:
        row = rejected.row
        self._dead_letter(
            int(records.offsets[row]),
            rejected.reason,
            records.keys[row],
            records.values[row],
            records.headers[row],
            int(records.timestamps[row]),
        )

    def _dead_letter(
        self,
        offset: int,
        reason: str,
        key: bytes | None = None,
        value: bytes | None = None,
        headers: Headers = (),
        timestamp: int = -1,
    ) -> None:
        source = Source(*self.tp, offset)
        room = max(self._context.topics.max_send - _RECORD_OVERHEAD, 1024)
        letter = encode_dead_letter(source, reason, key, value, headers, timestamp, room)
        place = f"{source.topic}:{source.partition}:{offset}".encode()
        self.checkpointer.queue(Output(self._settings.dead_letter_topic, place, letter))
