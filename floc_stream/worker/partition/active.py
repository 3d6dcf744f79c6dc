"""A recovered input partition at work: records in, output queued for its next checkpoint."""

import math
from datetime import datetime
from functools import partial
from itertools import compress

import msgspec
import numpy as np
from faust.types import TP

from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.follow_ups import FollowUp
from floc_stream.engine.naming import ROLLUP_NAMING
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.pool import Pool
from floc_stream.worker.context import Context
from floc_stream.worker.durability.checkpoint import Checkpointer
from floc_stream.worker.durability.mark import Mark, PartitionConfig
from floc_stream.worker.durability.store import Store
from floc_stream.worker.durability.writer import Output, Writer
from floc_stream.worker.input.batches.chunk import Chunk
from floc_stream.worker.input.internal_records import InternalDecoder
from floc_stream.worker.input.reader import DeadLetters, Reader
from floc_stream.worker.partition.announcer import Announcer
from floc_stream.worker.partition.backlog import Backlog
from floc_stream.worker.primed.fit import origin_of

_MAX_OUTPUT_BYTES = 8 << 20


class Partition(Reader):
    """Runs the pipeline on one partition of an input or of an internal topic.

    It only queues output. Its `CheckpointScheduler` commits that, in another task.
    """

    def __init__(
        self,
        context: Context,
        tp: TP,
        writer: Writer,
        store: Store,
        mark: Mark,
        config: PartitionConfig,
    ) -> None:
        job = context.job
        self.source = source = job.watched[tp.topic]
        """The input topic that the records come from, directly or through an internal topic."""
        self.config, self.store, self.writer = config, store, writer
        super().__init__(
            tp, mark.resume, context.decoder if tp.topic == source else InternalDecoder()
        )
        naming = ROLLUP_NAMING if job.holds_rollups(tp.topic) else job.format.naming
        self.pipeline = Pipeline(config.pipeline, (source, tp.partition), store.load, naming)
        self.pipeline.table.inherit = self._load_primed
        self.pipeline.on_suppressed = self._note_suppressed
        if context.topics.follow_ups:
            self.pipeline.on_follow_up = partial(self._follow_up, context.topics.follow_ups)
        # A rollup's records were counted when the gatherer read them.
        if not job.holds_rollups(tp.topic):
            self.pipeline.counts = context.stats.observations
        self.checkpointer = Checkpointer(tp, writer, store, self.pipeline, mark, context.stats)
        self.checkpointer.unsaved_config = config
        self.announcer = Announcer(context, store, self.checkpointer, naming)
        self.pipeline.on_new_series = self.announcer.announce
        self.pipeline.table.on_labels = self.announcer.announce_if_sensor
        self.holds_cohorts = bool(job.routing(tp.topic))
        """True under a context. All of its series are then in the table, and none is evicted."""
        self.is_switching = False
        """True while it moves to a new config, and can take no record."""
        self.has_unsaved_primed = False
        """True if a state may be only in the primed topic, which its user is free to delete."""
        self.failure: Exception | None = None
        self.backlog = Backlog()
        self.context = context
        self._settings = job.worker
        self._dead_letters = DeadLetters(context, tp, self.queue)

    @property
    def is_outdated(self) -> bool:
        """True if a reload or newly primed states call for another config than the one in use."""
        wanted = self.context.wanted.of(self.source)
        return self.is_switching or self.config.encoded != wanted.encoded

    @property
    def has_room(self) -> bool:
        return self.checkpointer.output_bytes <= _MAX_OUTPUT_BYTES

    async def prepare_for(self, chunk: Chunk) -> None:
        """If the config is outdated, wait for the scheduler to change it before any new record.

        The part of the chunk that is a replay is applied first, under the old config.
        """
        checkpointer = self.checkpointer
        if chunk.start != checkpointer.position:
            raise AssertionError(f"{self.tp} is at {checkpointer.position}, not at {chunk.start}")
        if chunk.end <= checkpointer.published or not self.is_outdated:
            return
        if checkpointer.is_replaying and chunk.decoded:
            observations = chunk.decoded.observations
            self._detect(observations.of_offsets(chunk.start, checkpointer.published))
        checkpointer.advance(checkpointer.published)
        while self.active and self.is_outdated:
            await self.backlog.await_round()

    def apply(self, chunk: Chunk) -> None:
        """Run the detectors. Output that an earlier owner published is not queued again."""
        checkpointer = self.checkpointer
        observations = self._dead_letters.divert_rejected(chunk, checkpointer.published)
        # `prepare_for` has already applied the records below `position`.
        if observations and chunk.start < checkpointer.position:
            observations = observations.of_offsets(checkpointer.position, chunk.end)
        if observations:
            self._detect(observations)
        if checkpointer.announcements:
            self.backlog.wake()
        checkpointer.advance(chunk.end)
        checkpointer.witness = chunk.witness or checkpointer.witness
        self.backlog.note_input(chunk.value_bytes)
        self.context.advisor.note_late(self.context.stats.observations)

    def publish(self, events: list[ChangeEvent]) -> None:
        """Queue events for the next checkpoint, except those from before --publish-from."""
        for event in filter(self._is_wanted, events):
            encoded = self.context.encode_event(event)
            subject = event.ends or event.id, event.ends is not None
            self.queue(Output(self._settings.output, event.key.encode(), encoded, None, subject))
            self.checkpointer.events.append(event)

    def queue(self, output: Output) -> None:
        """Queue a record, and wake the scheduler so that it is committed at once."""
        self.checkpointer.queue(output)
        self.backlog.wake()

    async def wait_for_room(self) -> None:
        while self.active and (self.backlog.overdue or not self.has_room):
            await self.backlog.await_round()

    async def evict(self, series: int) -> None:
        """Have the scheduler drop this many series from memory, and wait for it."""
        while self.active and series:
            await self.backlog.await_round(series)
            series = self.backlog.to_evict

    def stop(self, failure: Exception | None = None) -> None:
        self.active, self.failure = False, self.failure or failure
        self.backlog.wake()
        self.backlog.end_round()

    def _detect(self, observations: Observations) -> None:
        clock = math.ceil(self.checkpointer.clock())
        self.publish(self.pipeline.process(observations, clock, self.checkpointer.published))

    def _follow_up(self, topic: str, follow_up: FollowUp) -> None:
        """Queue a follow-up. Its event, if it has one, is queued before the next checkpoint too."""
        if self._is_wanted(follow_up):
            key, encoded = follow_up.key.encode(), msgspec.json.encode(follow_up)
            subject = follow_up.change, follow_up.status == "recovered"
            self.queue(Output(topic, key, encoded, None, subject))

    def _load_primed(self, keys: list[bytes], pool: Pool) -> list[bytes | None]:
        """Give the pipeline primed states for series that have none stored, and announce them."""
        primed = self.context.wanted.primed[self.source]
        states = primed.load(keys, origin_of(pool), self.config.primed)
        self.has_unsaved_primed |= any(states)
        for key in compress(keys, states):
            self.announcer.announce_if_sensor(key)
        return states

    def _note_suppressed(self, slots: np.ndarray, rows: np.ndarray) -> None:
        """Remember changes that were found but not published, for the page's series look-up."""
        keys = map(self.pipeline.table.keys.__getitem__, slots.tolist())
        packed = rows.view(f"V{rows.itemsize}").tolist()
        self.context.stats.recent_suppressed.extend(zip(keys, packed, strict=True))

    def _is_wanted(self, output: ChangeEvent | FollowUp) -> bool:
        if self._settings.publish_from is None:
            return True
        start = self.context.publish_from
        seconds = self.checkpointer.mark.first_start if start is None else start / 1e6
        return datetime.fromisoformat(output.timestamp).timestamp() >= seconds
