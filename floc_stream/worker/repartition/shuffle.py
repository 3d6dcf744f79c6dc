"""Reads every partition of one input, and writes its observations to the internal topic.

It runs beside partition 0 of the internal topic, and shares that partition's transactions and
mark. So it has one owner at a time, is fenced with it, and sends nothing twice.
"""

import asyncio
import logging
import time
from collections.abc import Callable

import numpy as np
from faust.types import TP

from floc_stream.engine.merge import Lane, LaneMark, Merge
from floc_stream.errors import FlocError
from floc_stream.worker.context import Context
from floc_stream.worker.durability import group
from floc_stream.worker.durability.mark import ShuffleMark
from floc_stream.worker.durability.writer import RECORD_OVERHEAD, Output
from floc_stream.worker.input import internal_records
from floc_stream.worker.input.batches.chunk import Chunk
from floc_stream.worker.input.dead_letters import DeadLetters
from floc_stream.worker.input.identity import was_recreated
from floc_stream.worker.input.reader import Reader
from floc_stream.worker.partition.active import Partition

log = logging.getLogger(__name__)

_RELEASE_SECONDS = 0.2


class Shuffle:
    def __init__(self, context: Context, host: Partition) -> None:
        self.host = host
        self._context = context
        self._settings = context.job.worker
        self._topic = self._settings.watched[host.tp.topic]
        self._readers: list[_LaneReader] = []
        self._start = host.checkpointer.mark.shuffle or ShuffleMark(
            topic=self._topic,
            input_id=context.topics.id_of(self._topic),
            partitions=context.topics.partitions_of(host.tp.topic),
            lanes=[],
        )
        self.merge = Merge(round(self._settings.reorder_window * 1000), self._start.sender_delay)

    def readers(self) -> list[Reader]:
        """Those to fetch for now."""
        if not self._readers or not self.host.active:
            return []
        wanted = self.merge.should_read()
        for reader, is_wanted in zip(self._readers, wanted, strict=True):
            if not is_wanted:
                reader.asked_at = time.monotonic()  # It is held back, not stalled.
        return [
            reader for reader, is_wanted in zip(self._readers, wanted, strict=True) if is_wanted
        ]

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

    def release(self, only_if_full: bool = False) -> None:
        if not self.host.active or (only_if_full and not self.merge.is_full):
            return
        if observations := self.merge.release():
            room = self._context.topics.max_send - RECORD_OVERHEAD
            for target, record in internal_records.pack(observations, self._start.partitions, room):
                self.host.queue(Output(self.host.tp.topic, b"", record, target))

    def _mark(self) -> ShuffleMark:
        return ShuffleMark(
            topic=self._topic,
            input_id=self._context.topics.id_of(self._topic),
            partitions=self._start.partitions,
            lanes=[lane.mark() for lane in self.merge.lanes],
            sender_delay=round(self.merge.sender_delay),
        )

    async def _open_new_lanes(self) -> None:
        numbers = range(len(self._readers), self._context.topics.partitions_of(self._topic))
        marks = [await asyncio.to_thread(self._lane_start, number) for number in numbers]
        for number, mark in zip(numbers, marks, strict=True):
            self._readers.append(_LaneReader(self._context, self, TP(self._topic, number), mark))
            self.merge.lanes.append(self._readers[-1].lane)
        self.host.checkpointer.shuffle = self._mark

    def _lane_start(self, number: int) -> LaneMark:
        cluster = self._context.topics.cluster
        committed = group.committed(cluster, self._settings.app_id, self._topic, number)
        stored = self._start.lanes[number] if number < len(self._start.lanes) else None
        tp, witness = TP(self._topic, number), stored.witness if stored else None
        if was_recreated(self._context.topics, tp, self._start.input_id, witness):
            raise FlocError(
                f"input topic {self._topic} was recreated, so the stored offsets mean nothing. "
                + self._settings.reset_advice(self._topic)
            )
        if stored:
            if committed and committed.request:
                log.warning(
                    "the group's offset for %s partition %d was ignored, because of "
                    "--repartition. %s",
                    self._topic,
                    number,
                    self._settings.reset_advice(self._topic),
                )
            return stored
        kept = cluster.offsets(self._topic, number)
        offset = min(max(committed.offset if committed else 0, kept.start), kept.stop)
        return LaneMark(resume=offset, published=offset)


class _LaneReader(Reader):
    def __init__(self, context: Context, shuffle: Shuffle, tp: TP, mark: LaneMark) -> None:
        super().__init__(tp, mark.resume, context.decoder)
        self.lane = Lane(tp.partition, mark)
        self._shuffle = shuffle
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
        lane, records, now = self.lane, chunk.records, round(time.time() * 1000)
        observations = self._dead_letters.sort_out(chunk, lane.published)
        # One timestamp from the future would hold up all that follows it.
        stamps = np.minimum(records.timestamps, now)
        if observations:
            assert observations.offsets is not None
            is_one_each = np.array_equal(records.offsets, observations.offsets)
            own = (
                stamps
                if is_one_each
                else stamps[records.offsets.searchsorted(observations.offsets)]
            )
            self._shuffle.merge.add(lane, observations, own, now)
        if len(records):
            lane.seen, lane.witness = max(lane.seen, int(stamps.max())), chunk.witness
        if chunk.loss:
            lane.skip_lost()
        lane.position = chunk.end
        self._note_progress()
        self._shuffle.release(only_if_full=True)

    def _note_progress(self) -> None:
        if self._end and self.lane.position >= self._end[0]:
            self.lane.drained_at, self._end = self._end[1], None

    async def relieve(self) -> None:
        await self._shuffle.host.relieve()

    def stop(self, failure: Exception | None = None) -> None:
        self._shuffle.host.stop(failure)
