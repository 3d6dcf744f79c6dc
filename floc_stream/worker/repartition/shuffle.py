"""--repartition: an input's partitions are merged, and dealt out by series to a topic."""

import logging
import time

import msgspec
import numpy as np
from faust.types import TP

from floc_stream.engine.merge import Lane, LaneMark, Merge
from floc_stream.worker.context import Context
from floc_stream.worker.durability import group
from floc_stream.worker.durability.mark import ShuffleMark
from floc_stream.worker.input.batches.chunk import Chunk
from floc_stream.worker.input.dead_letters import DeadLetters
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.repartition.gatherer import Gatherer, LaneReader, stamps_of

log = logging.getLogger(__name__)


class Shuffle(Gatherer):
    def __init__(self, context: Context, host: Partition) -> None:
        super().__init__(context, host)
        self.merge = Merge(round(context.job.worker.reorder_window * 1000), self.start.sender_delay)

    def release(self) -> None:
        if self.host.active and (observations := self.merge.release()):
            self._send(observations)

    def _should_read(self) -> list[bool]:
        return self.merge.should_read()

    def _mark(self) -> ShuffleMark:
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
    def __init__(self, shuffle: Shuffle, lane: Lane) -> None:
        context, tp = shuffle.context, TP(shuffle.topic, lane.partition)
        super().__init__(shuffle.host, tp, lane.position, context.decoder)
        self._shuffle, self._lane = shuffle, lane
        self._dead_letters = DeadLetters(context, tp, shuffle.host.queue)
        self._end: tuple[int, int] | None = None
        """An offset still to be reached, and a moment at which the partition ended there."""

    def note_answer(self, asked_at: float, high_watermark: int, is_empty: bool) -> None:
        super().note_answer(asked_at, high_watermark, is_empty)
        moment = round((time.time() + asked_at - time.monotonic()) * 1000)
        # An open transaction keeps the readable end below the high watermark.
        if self._end is None or (is_empty and self.fetch_from <= self._end[0]):
            self._end = (self.fetch_from if is_empty else high_watermark), moment
        self._note_progress()

    def apply(self, chunk: Chunk) -> None:
        if not self._shuffle.host.active:
            return
        lane, records, now = self._lane, chunk.records, round(time.time() * 1000)
        # One timestamp from the future would hold up all that follows it.
        if observations := self._dead_letters.sort_out(chunk, lane.published):
            stamps = np.minimum(stamps_of(observations, records), now)
            self._shuffle.merge.add(lane, observations, stamps, now)
        if len(records):
            lane.seen = max(lane.seen, min(int(records.timestamps.max()), now))
            lane.witness = chunk.witness
        if chunk.loss:
            lane.skip_lost()
        self.position = lane.position = chunk.end
        self._note_progress()
        if self._shuffle.merge.is_full:
            self._shuffle.release()

    def _note_progress(self) -> None:
        if self._end and self.position >= self._end[0]:
            self._lane.drained_at, self._end = self._end[1], None
