"""The gatherer for --repartition, which sends each series to one internal partition."""

import logging
import time

import msgspec
import numpy as np
from faust.types import TP

from floc_stream.engine.merge import Lane, LaneMark, Merge
from floc_stream.worker.context import Context
from floc_stream.worker.durability import group
from floc_stream.worker.durability.mark import GathererMark
from floc_stream.worker.gathering.gatherer import Gatherer, LaneReader, timestamps_of
from floc_stream.worker.input.batches.chunk import Chunk
from floc_stream.worker.input.dead_letters import DeadLetters
from floc_stream.worker.partition.active import Partition

log = logging.getLogger(__name__)


class RepartitionGatherer(Gatherer):
    """Merges the input's partitions, so that each series is sent in event-time order."""

    def __init__(self, context: Context, host: Partition) -> None:
        super().__init__(context, host)
        self.merge = Merge(round(context.job.worker.reorder_window * 1000), self.start.sender_delay)

    def release(self) -> None:
        if self.host.active and (observations := self.merge.release()):
            self._send(observations)

    def _should_read(self) -> list[bool]:
        return self.merge.should_read()

    def _mark(self) -> GathererMark:
        lanes, delay = [lane.mark() for lane in self.merge.lanes], round(self.merge.sender_delay)
        return msgspec.structs.replace(self.start, lanes=lanes, sender_delay=delay)

    def _offsets(self) -> list[int]:
        return [lane.resume for lane in self.merge.lanes]

    def _open_lane(self, number: int, start: LaneMark) -> LaneReader:
        self.merge.lanes.append(Lane(number, start))
        return _MergingReader(self, self.merge.lanes[-1])

    def _lane_start(self, number: int, stored: LaneMark | None) -> LaneMark:
        cluster, settings = self.context.topics.cluster, self.context.job.worker
        committed = group.committed(cluster, settings.app_id, self.topic, number)
        if stored:
            if committed and committed.request:
                log.warning(
                    "the group's offset for %s partition %d was ignored, because of "
                    "--repartition. %s",
                    self.topic,
                    number,
                    settings.reset_advice(self.topic),
                )
            return stored
        kept = cluster.offsets(self.topic, number)
        offset = min(max(committed.offset if committed else 0, kept.start), kept.stop)
        return LaneMark(resume=offset, published=offset)


class _MergingReader(LaneReader):
    """Adds one input partition to the merge, and notes when it has been read to its end."""

    def __init__(self, gatherer: RepartitionGatherer, lane: Lane) -> None:
        context, tp = gatherer.context, TP(gatherer.topic, lane.partition)
        super().__init__(gatherer.host, tp, lane.position, context.decoder)
        self._gatherer, self._lane = gatherer, lane
        self._dead_letters = DeadLetters(context, tp, gatherer.host.queue)
        self._pending_end: tuple[int, int] | None = None
        """An offset still to be reached, and a moment at which the partition ended there."""

    def note_fetch(self, asked_at: float, high_watermark: int, is_empty: bool) -> None:
        super().note_fetch(asked_at, high_watermark, is_empty)
        moment = round((time.time() + asked_at - time.monotonic()) * 1000)
        # An open transaction keeps the readable end below the high watermark.
        if self._pending_end is None or (is_empty and self.fetch_from <= self._pending_end[0]):
            self._pending_end = (self.fetch_from if is_empty else high_watermark), moment
        self._note_progress()

    def apply(self, chunk: Chunk) -> None:
        if not self._gatherer.host.active:
            return
        lane, records, now = self._lane, chunk.records, round(time.time() * 1000)
        # Timestamps are capped at `now`, since one from the future would hold up all that follows
        # it.
        if observations := self._dead_letters.divert_rejected(chunk, lane.published):
            timestamps = np.minimum(timestamps_of(observations, records), now)
            self._gatherer.merge.add(lane, observations, timestamps, now)
        if len(records):
            lane.seen = max(lane.seen, min(int(records.timestamps.max()), now))
            lane.witness = chunk.witness
        if chunk.loss:
            lane.skip_lost()
        self.position = lane.position = chunk.end
        self._note_progress()
        if self._gatherer.merge.is_full:
            self._gatherer.release()

    def _note_progress(self) -> None:
        if self._pending_end and self.position >= self._pending_end[0]:
            self._lane.drained_at, self._pending_end = self._pending_end[1], None
