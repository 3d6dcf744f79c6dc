"""A recovered input partition at work: records in, output queued for its next checkpoint."""

import math
from datetime import datetime

from faust.types import TP

from floc_stream.engine.engine import Engine
from floc_stream.engine.events import ChangeEvent
from floc_stream.formats.labels import topic_labeller
from floc_stream.formats.rollup_names import rollup_labels
from floc_stream.worker.context import Context
from floc_stream.worker.durability.checkpoint import Checkpointer
from floc_stream.worker.durability.mark import Mark
from floc_stream.worker.durability.store import Store
from floc_stream.worker.durability.writer import Output, Writer
from floc_stream.worker.input.batches.chunk import Chunk
from floc_stream.worker.input.dead_letters import DeadLetters
from floc_stream.worker.input.internal_records import InternalDecoder
from floc_stream.worker.input.reader import Reader
from floc_stream.worker.partition.announcer import Announcer
from floc_stream.worker.partition.backlog import Backlog

_MAX_OUTPUT_BYTES = 8 << 20


class Partition(Reader):
    def __init__(self, context: Context, tp: TP, writer: Writer, store: Store, mark: Mark) -> None:
        job = context.job
        source = job.watched[tp.topic]
        super().__init__(
            tp, mark.resume, context.decoder if tp.topic == source else InternalDecoder()
        )
        labeller = rollup_labels if job.holds_rollups(tp.topic) else topic_labeller(job.format)
        self.engine = Engine(job.detector, (source, tp.partition), store.load, job.rules, labeller)
        if not job.holds_rollups(tp.topic):  # Else their records were counted as they were read.
            self.engine.counts = context.stats.observations
        self.checkpointer = Checkpointer(tp, writer, store, self.engine, mark, context.stats)
        self.announcer = Announcer(context, store, self.checkpointer, labeller)
        self.engine.on_new_series = self.announcer.announce
        self.failure: Exception | None = None
        self.backlog = Backlog()
        self._context = context
        self._settings = job.worker
        self._dead_letters = DeadLetters(context, tp, self.queue)

    def apply(self, chunk: Chunk) -> None:
        """Run the detectors. Output that an earlier owner published is not queued again."""
        checkpointer = self.checkpointer
        if chunk.start != checkpointer.position:
            raise AssertionError(f"{self.tp} is at {checkpointer.position}, not at {chunk.start}")
        published = checkpointer.published
        if observations := self._dead_letters.sort_out(chunk, published):
            heard = math.ceil(checkpointer.clock())
            self.publish(self.engine.process(observations, heard, published))
        if checkpointer.announcements:
            self.backlog.wake()
        checkpointer.advance(chunk.end)
        checkpointer.witness = chunk.witness or checkpointer.witness
        self.backlog.note_input(chunk.value_bytes)
        self._context.advisor.note_late(self._context.stats.observations)

    def publish(self, events: list[ChangeEvent]) -> None:
        for event in filter(self._is_wanted, events):
            encoded = self._context.encode_event(event)
            self.queue(Output(self._settings.output, event.key.encode(), encoded))
            self.checkpointer.events.append(event)

    def queue(self, output: Output) -> None:
        self.checkpointer.queue(output)
        self.backlog.wake()

    async def relieve(self) -> None:
        backlog, checkpointer = self.backlog, self.checkpointer
        while self.active and (backlog.overdue or checkpointer.output_bytes > _MAX_OUTPUT_BYTES):
            await backlog.await_round()

    async def shed(self, series: int) -> None:
        while self.active and series:
            await self.backlog.await_round(series)
            series = self.backlog.surplus

    def stop(self, failure: Exception | None = None) -> None:
        self.active, self.failure = False, self.failure or failure
        self.backlog.wake()
        self.backlog.end_round()

    def _is_wanted(self, event: ChangeEvent) -> bool:
        if self._settings.publish_from is None:
            return True
        start = self._context.publish_from
        seconds = self.checkpointer.mark.first_start if start is None else start / 1e6
        return datetime.fromisoformat(event.timestamp).timestamp() >= seconds
