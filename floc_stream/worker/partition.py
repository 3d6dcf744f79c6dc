"""A recovered input partition at work: records in, checkpoints out."""

import asyncio
import logging
import time
from contextlib import suppress
from datetime import datetime

from faust.types import TP

from floc_stream.engine.engine import Engine
from floc_stream.engine.events import ChangeEvent, Source
from floc_stream.formats.output import encode_dead_letter, encode_event
from floc_stream.formats.records import Headers, Records, Rejected
from floc_stream.worker.checkpoint import Checkpointer
from floc_stream.worker.context import Context
from floc_stream.worker.mark import Mark
from floc_stream.worker.pacing import Pacing
from floc_stream.worker.record_batches import Chunk
from floc_stream.worker.store import Store
from floc_stream.worker.writer import Output, Writer

log = logging.getLogger(__name__)

_SLICE = 4000  # States in one transaction. An event may have to wait for one such slice.
_FINAL_SLICE = 20_000
_MAX_OUTPUT_BYTES = 8 << 20
_RECORD_OVERHEAD = 512
# A broker forgets a transactional producer that stays silent for days.
_KEEP_ALIVE_SECONDS = 3600.0


class Partition:
    def __init__(self, context: Context, tp: TP, writer: Writer, store: Store, mark: Mark) -> None:
        self.tp = tp
        self.engine = Engine(context.job.detector, tp, store.load)
        self.checkpointer = Checkpointer(writer, store, self.engine.table, mark, context.stats)
        self.fetch_from = mark.resume
        self.high_watermark = mark.published
        self.answered_at = time.monotonic()
        """When the broker last answered a fetch."""
        self.active = True
        self._context = context
        self._settings = context.job.worker
        self._input_bytes = 0
        self._wake = asyncio.Event()
        self._pacing = Pacing(
            self.engine.table.state_size, context.topics.max_unsaved_seconds[tp.topic]
        )

    def apply(self, chunk: Chunk) -> None:
        """Run the detectors. Output that an earlier owner published is not queued again."""
        checkpointer = self.checkpointer
        if chunk.start != checkpointer.position:
            raise AssertionError(f"{self.tp} is at {checkpointer.position}, not at {chunk.start}")
        published = checkpointer.published
        if len(chunk.records):
            decoded = self._context.decoder.decode(chunk.records)
            for event in self.engine.process(decoded.observations, int(checkpointer.clock)):
                assert event.source is not None
                if event.source.offset >= published and self._is_wanted(event):
                    self._publish(event)
            for rejected in decoded.rejected:
                if chunk.records.offsets[rejected.row] >= published:
                    self._reject(chunk.records, rejected)
        checkpointer.position = chunk.end
        self._input_bytes += chunk.value_bytes
        if checkpointer.outputs:
            self._wake.set()

    async def relieve(self) -> None:
        """Hold the agent back while output is piling up faster than Kafka takes it."""
        if self.checkpointer.output_bytes > _MAX_OUTPUT_BYTES:
            await self.checkpointer.run()

    async def keep_checkpointing(self) -> None:
        """Publish output at once and save states in slices, until `stop`; then save the rest."""
        checkpointer, interval = self.checkpointer, self._settings.checkpoint_interval
        planned_at, due = time.monotonic(), 0
        while self.active:
            if not due:
                with suppress(TimeoutError):
                    async with asyncio.timeout(planned_at + interval - time.monotonic()):
                        await self._wake.wait()
            self._wake.clear()
            now, report = time.monotonic(), False
            if now >= planned_at + interval:
                due = self._plan(due, now - planned_at)
                planned_at = now
                report = checkpointer.reported != checkpointer.published
                report |= now - checkpointer.done_at > _KEEP_ALIVE_SECONDS
            if due or report or checkpointer.outputs:
                wanted = min(due, _SLICE)
                saved = await checkpointer.save_oldest(wanted, report)
                due = due - saved if saved == wanted else 0
        while await checkpointer.save_oldest(_FINAL_SLICE, report=True) == _FINAL_SLICE:
            pass

    def stop(self) -> None:
        self.active = False
        self._wake.set()

    def _plan(self, overdue: int, seconds: float) -> int:
        due = self._pacing.states_due(len(self.engine), self._input_bytes, seconds)
        self._input_bytes = 0
        return min(overdue + due, len(self.checkpointer.unsaved()))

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
