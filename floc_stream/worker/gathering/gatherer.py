"""The base of --repartition and of rollups: reading a whole input into an internal topic.

A gatherer runs beside partition 0 of the internal topic, its host, and shares that partition's
transactions and mark. So it has one owner at a time, is fenced with it, and sends nothing twice. A
lane is the gatherer's view of one partition of the input.
"""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import msgspec
import numpy as np
from faust.types import TP

from floc_stream.engine.merge import LaneMark
from floc_stream.engine.observations import Observations
from floc_stream.errors import FlocError
from floc_stream.formats.records import Decoder, Records
from floc_stream.worker.context import Context
from floc_stream.worker.durability.mark import GathererMark
from floc_stream.worker.durability.writer import RECORD_OVERHEAD, Output
from floc_stream.worker.input import internal_records
from floc_stream.worker.input.identity import was_recreated
from floc_stream.worker.input.reader import Reader
from floc_stream.worker.partition.active import Partition

_RELEASE_SECONDS = 0.2


class LaneReader(Reader):
    """Reads one partition of the input."""

    def __init__(self, host: Partition, tp: TP, start: int, decoder: Decoder) -> None:
        super().__init__(tp, start, decoder)
        self.position = start
        """The next offset to apply."""
        self._host = host

    async def wait_for_room(self) -> None:
        await self._host.wait_for_room()

    def stop(self, failure: Exception | None = None) -> None:
        self._host.stop(failure)


class Gatherer(ABC):
    """Keeps a reader for each partition of the input, and regularly sends on what is ready."""

    def __init__(self, context: Context, host: Partition) -> None:
        self.host, self.context = host, context
        self.topic = context.job.watched[host.tp.topic]
        self.start = host.checkpointer.mark.shuffle or GathererMark(
            topic=self.topic,
            input_id=context.topics.id_of(self.topic),
            partitions=context.topics.partitions_of(host.tp.topic),
            lanes=[],
        )
        self._readers: list[LaneReader] = []

    @abstractmethod
    def release(self) -> None:
        """Queue the observations that are ready, for the host's next checkpoint."""

    @abstractmethod
    def _should_read(self) -> list[bool]:
        """For each partition, whether there is room for more of it."""

    @abstractmethod
    def _lane_start(self, number: int, stored: LaneMark | None) -> LaneMark:
        """Where a partition is to be read from. It may block on the cluster."""

    @abstractmethod
    def _open_lane(self, number: int, start: LaneMark) -> LaneReader: ...

    @abstractmethod
    def _mark(self) -> GathererMark: ...

    @abstractmethod
    def _offsets(self) -> list[int]:
        """The offset to commit to the group for each partition, which shows its lag."""

    def readers(self) -> list[Reader]:
        """The readers to fetch for now, which leaves out those whose lanes have no room."""
        if not self._readers or not self.host.active:
            return []
        wanted = list(zip(self._readers, self._should_read(), strict=True))
        for reader, is_wanted in wanted:
            if not is_wanted:
                reader.asked_at = time.monotonic()  # It is held back, not stalled.
        return [reader for reader, is_wanted in wanted if is_wanted]

    def lags(self) -> dict[Reader, int | None]:
        return {reader: reader.lag(reader.position) for reader in self._readers}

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

    def _send(self, observations: Observations) -> None:
        max_bytes = self.context.topics.max_batch_bytes - RECORD_OVERHEAD
        for target, record in internal_records.pack(observations, self.start.partitions, max_bytes):
            self.host.queue(Output(self.host.tp.topic, b"", record, target))

    async def _open_new_lanes(self) -> None:
        """Open a lane for each partition that has none, at the start or when the input grows."""
        numbers = range(len(self._readers), self.context.topics.partitions_of(self.topic))
        starts = [await asyncio.to_thread(self._checked_start, number) for number in numbers]
        self._readers += map(self._open_lane, numbers, starts)
        self.host.checkpointer.gatherer_mark = self._mark_with_input_id
        self.host.checkpointer.input_offsets = self._offsets_by_partition

    def _checked_start(self, number: int) -> LaneMark:
        stored = self.start.lanes[number] if number < len(self.start.lanes) else None
        tp, witness = TP(self.topic, number), stored.witness if stored else None
        if was_recreated(self.context.topics, tp, self.start.input_id, witness):
            raise FlocError(
                f"input topic {self.topic} was recreated, so the stored offsets mean nothing. "
                + self.context.job.worker.reset_advice(self.topic)
            )
        return self._lane_start(number, stored)

    def _mark_with_input_id(self) -> GathererMark:
        return msgspec.structs.replace(self._mark(), input_id=self.context.topics.id_of(self.topic))

    def _offsets_by_partition(self) -> dict[TP, int]:
        return {TP(self.topic, number): offset for number, offset in enumerate(self._offsets())}


def timestamps_of(observations: Observations, records: Records) -> np.ndarray:
    """The Kafka timestamp of each observation's record."""
    assert observations.offsets is not None
    if np.array_equal(records.offsets, observations.offsets):
        return records.timestamps
    return records.timestamps[records.offsets.searchsorted(observations.offsets)]
