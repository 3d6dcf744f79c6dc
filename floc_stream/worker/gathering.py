"""Running a gathering stage: reading a whole input through it, into an internal topic.

The pipelines then read the internal topic as they would an input. A gatherer runs beside partition
0 of that topic, its host, and shares that partition's transactions and mark. So it has one owner at
a time, is fenced with it, and sends nothing twice.
"""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from faust.types import TP
from msgspec.structs import replace

from floc_stream.engine.gathering import FROM_THE_START, NO_STAMP, GatheringStage, Lane, Poll
from floc_stream.engine.marks import LaneMark
from floc_stream.engine.merge import Merge, MergeLane
from floc_stream.engine.rollups.stage import Rollups
from floc_stream.engine.routing import CohortHash
from floc_stream.errors import FlocError
from floc_stream.formats.records import Decoder
from floc_stream.worker.durability import group
from floc_stream.worker.durability.mark import GathererMark
from floc_stream.worker.durability.writer import RECORD_OVERHEAD, Output
from floc_stream.worker.input import internal_records
from floc_stream.worker.input.batches.chunk import Chunk
from floc_stream.worker.input.reader import DeadLetters, Reader
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.topics import was_recreated

log = logging.getLogger(__name__)

_RELEASE_SECONDS = 0.2


class Gatherer(ABC):
    """Keeps a reader for each partition of the input, and regularly sends on what is ready."""

    stage: GatheringStage[Any]
    decoder: Decoder
    is_only_reader = True
    """False if other readers of the input send its dead letters and commit its offsets."""
    cohort_hash: CohortHash | None = None

    def __init__(self, host: Partition) -> None:
        self.host = host
        self.context = context = host.context
        self.topic = context.job.watched[host.tp.topic]
        self.start = host.checkpointer.mark.shuffle or GathererMark(
            topic=self.topic,
            input_id=context.topics.id_of(self.topic),
            partitions=context.topics.partitions_of(host.tp.topic),
            lanes=[],
        )
        self._readers: list[LaneReader] = []

    @abstractmethod
    def _first_offset(self, number: int, kept: range, stored: LaneMark | None) -> int:
        """Where to read a partition from if it has no mark. It may block on the cluster."""

    @abstractmethod
    def _mark(self) -> GathererMark: ...

    @abstractmethod
    def _reported_offset(self, lane: Any) -> int:
        """The offset to commit to the group for a partition, which shows its lag."""

    def release(self) -> None:
        """Queue the observations that are ready, for the host's next checkpoint."""
        host, max_bytes = self.host, self.context.topics.max_batch_bytes - RECORD_OVERHEAD
        while host.active and host.has_room and (released := self.stage.release()) is not None:
            for target, record in internal_records.pack(
                released, self.start.partitions, max_bytes, self.cohort_hash
            ):
                host.queue(Output(host.tp.topic, b"", record, target))

    def readers(self) -> list[Reader]:
        """The readers to fetch for now, which leaves out those whose lanes have no room."""
        if not self._readers or not self.host.active:
            return []
        wanted = list(zip(self._readers, self.stage.should_read(), strict=True))
        for reader, is_wanted in wanted:
            if not is_wanted:
                reader.asked_at = time.monotonic()  # It is held back, not stalled.
        return [reader for reader, is_wanted in wanted if is_wanted]

    def lags(self) -> dict[Reader, int | None]:
        return {reader: reader.lag(reader.lane.position) for reader in self._readers}

    async def run(self, wake_feed: Callable[[], None]) -> None:
        try:
            while True:
                await self._open_new_lanes()
                self.release()
                wake_feed()
                await asyncio.sleep(_RELEASE_SECONDS)
        except Exception as error:
            self.host.stop(error)
        finally:
            for reader in self._readers:
                reader.active = False

    async def _open_new_lanes(self) -> None:
        """Open a lane for each partition that has none, at the start or when the input grows."""
        numbers = range(len(self._readers), self.context.topics.partitions_of(self.topic))
        starts = [await asyncio.to_thread(self._lane_start, number) for number in numbers]
        self._readers += [LaneReader(self, self.stage.open_lane(*start)) for start in starts]
        self.host.checkpointer.gatherer_mark = self._mark_with_input_id
        self.host.checkpointer.input_offsets = self._reported_offsets

    def _lane_start(self, number: int) -> tuple[LaneMark, bool]:
        """Where to read a partition from, and whether Kafka has deleted the records before that."""
        stored = self.start.lanes[number] if number < len(self.start.lanes) else None
        tp, witness = TP(self.topic, number), stored.witness if stored else None
        if was_recreated(self.context.topics, tp, self.start.input_id, witness):
            raise FlocError(
                f"input topic {self.topic} was recreated, so the stored offsets mean nothing. "
                + self.context.job.worker.reset_advice(self.topic)
            )
        kept = self.context.topics.cluster.offsets(*tp)
        first = self._first_offset(number, kept, stored)
        start = stored or LaneMark(resume=first, published=first)
        return start, 0 < kept.start == start.resume

    def _mark_with_input_id(self) -> GathererMark:
        return replace(self._mark(), input_id=self.context.topics.id_of(self.topic))

    def _reported_offsets(self) -> dict[TP, int]:
        lanes = self.stage.lanes if self.is_only_reader else ()
        return {TP(self.topic, lane.partition): self._reported_offset(lane) for lane in lanes}


class LaneReader(Reader):
    """Adds one partition of the input to its gatherer's stage."""

    def __init__(self, gatherer: Gatherer, lane: Lane) -> None:
        super().__init__(TP(gatherer.topic, lane.partition), lane.position, gatherer.decoder)
        self.lane, self._gatherer, self._host = lane, gatherer, gatherer.host
        self._dead_letters = DeadLetters(gatherer.context, self.tp, self._host.queue)

    def note_fetch(self, asked_at: float, high_watermark: int, is_empty: bool) -> None:
        super().note_fetch(asked_at, high_watermark, is_empty)
        wall_time = round((time.time() + asked_at - time.monotonic()) * 1000)
        self.lane.note_poll(Poll(asked_at, wall_time, self.fetch_from, high_watermark, is_empty))

    def apply(self, chunk: Chunk) -> None:
        if not self._host.active:
            return
        lane, stage, now = self.lane, self._gatherer.stage, round(time.time() * 1000)
        if self._gatherer.is_only_reader:
            self._dead_letters.divert_rejected(chunk, lane.published)
        if chunk.loss:
            lane.note_loss()
        if chunk.decoded and (observations := chunk.decoded.observations):
            stage.add(lane, observations, chunk.records.stamps_of(observations), now)
        newest_stamp = int(chunk.records.timestamps.max(initial=NO_STAMP))
        lane.note_read(chunk.end, chunk.witness, min(newest_stamp, now))
        if stage.is_full:
            self._gatherer.release()

    async def wait_for_room(self) -> None:
        await self._host.wait_for_room()

    def stop(self, failure: Exception | None = None) -> None:
        self._host.stop(failure)


class RepartitionGatherer(Gatherer):
    """For --repartition: sends each series or cohort to one internal partition, in time order."""

    stage: Merge

    def __init__(self, host: Partition) -> None:
        super().__init__(host)
        job = self.context.job
        self.decoder, self.cohort_hash = self.context.decoder, job.cohort_hash
        window = round(job.worker.reorder_window * 1000)
        self.stage = Merge(window, self.start.sender_delay, self.cohort_hash)
        if (fields := job.config.context_fields) != self.start.context_fields:
            # Other observations would be taken for those sent early. Repeating these loses none.
            lanes = [replace(lane, sent=FROM_THE_START.sent) for lane in self.start.lanes]
            self.start = replace(self.start, lanes=lanes, context_fields=fields)

    def _first_offset(self, number: int, kept: range, stored: LaneMark | None) -> int:
        cluster, settings = self.context.topics.cluster, self.context.job.worker
        committed = group.committed(cluster, settings.app_id, self.topic, number)
        if stored and committed and committed.request:
            log.warning(
                "the group's offset for %s partition %d was ignored, as it is repartitioned. %s",
                self.topic,
                number,
                settings.reset_advice(self.topic),
            )
        if not stored and committed and not committed.request:
            log.warning(
                "%s partition %d is repartitioned from now on, for --repartition or a context, so "
                "its series warm up again",
                self.topic,
                number,
            )
        return min(max(committed.offset if committed else 0, kept.start), kept.stop)

    def _mark(self) -> GathererMark:
        lanes, delay = [lane.mark() for lane in self.stage.lanes], round(self.stage.sender_delay)
        return replace(self.start, lanes=lanes, sender_delay=delay)

    def _reported_offset(self, lane: MergeLane) -> int:
        return lane.resume


class RollupGatherer(Gatherer):
    """For rollups: sends on the values of each window that closes."""

    stage: Rollups

    def __init__(self, host: Partition) -> None:
        super().__init__(host)
        context = self.context
        config = context.job.config
        naming = context.job.format.for_rollups(config.rollups).naming
        self.stage = Rollups(config.rollups, naming, self.start.rollups)
        self.stage.counts = context.stats.rollups
        assert context.rollup_decoder
        self.decoder, self.is_only_reader = context.rollup_decoder, not config.watches_plain_series

    def release(self) -> None:
        self.stage.note_quiet_lanes(time.monotonic(), self.context.job.worker.reorder_window)
        super().release()
        self.context.advisor.note_rollups(self.stage)

    def _first_offset(self, number: int, kept: range, stored: LaneMark | None) -> int:
        return kept.start

    def _mark(self) -> GathererMark:
        lanes, rollups = self.stage.mark()
        return replace(self.start, lanes=lanes, rollups=rollups)

    def _reported_offset(self, lane: Lane) -> int:
        return max(lane.position, lane.published)
