"""Fetches the recovered partitions' records, with one loop for each broker."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable

from aiokafka.client import AIOKafkaClient
from faust.types import TP

from floc_stream.errors import FlocError
from floc_stream.worker.context import Context
from floc_stream.worker.input.batches.chunk import Chunk, lost
from floc_stream.worker.input.batches.split import chunks, end_of
from floc_stream.worker.input.decoding import Decoding
from floc_stream.worker.input.reader import Reader
from floc_stream.worker.overrides.fetch import Fetched, fetch, leader_of, refresh

# Under a trickle of input, a few larger batches cost much less than many of one record.
_MIN_FETCH_SECONDS = 0.005
_IDLE_TURN_SECONDS = 1.0
# How long an offset may lie past a partition's end before that is an error. A broker that wakes
# from a freeze answers from its old log at first.
_STALE_LEADER_SECONDS = 3.0


class Feed:
    """Fetches for every reader, and submits what arrives to the decoding thread."""

    def __init__(
        self,
        context: Context,
        client: AIOKafkaClient,
        readers: Callable[[], list[Reader]],
        decoding: Decoding,
    ) -> None:
        self.changed = asyncio.Event()
        """Set this when there is a new partition."""
        self._context = context
        self._client = client
        self._decoding = decoding
        self._readers = readers
        self._busy: set[Reader] = set()
        self._past_end_since: dict[tuple[TP, int], float] = {}

    async def run(self) -> None:
        """Keep one fetch loop running for each broker that leads a reader's partition."""
        loops: dict[int, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as tasks:
            while True:
                self.changed.clear()
                for reader in self._readers():
                    broker = await leader_of(self._client, reader.tp)
                    if broker is None:
                        await refresh(self._client)
                    elif broker not in loops or loops[broker].done():
                        loops[broker] = tasks.create_task(self._fetch_from_broker(broker))
                timer = asyncio.get_running_loop().call_later(1, self.changed.set)
                await self.changed.wait()
                timer.cancel()

    async def _fetch_from_broker(self, broker: int) -> None:
        while readers_by_tp := self._next_readers(broker):
            started, chosen = (
                time.monotonic(),
                [each for sharing in readers_by_tp.values() for each in sharing],
            )
            # While its leader moves, two loops must not both fetch a partition.
            self._busy.update(chosen)
            offsets = {tp: readers[0].fetch_from for tp, readers in readers_by_tp.items()}
            for fetched in await fetch(self._client, broker, offsets):
                for reader in readers_by_tp[fetched.tp]:
                    await self._submit(reader, fetched, started)
            self._busy.difference_update(chosen)
            if (early := started + _MIN_FETCH_SECONDS - time.monotonic()) > 0:
                await asyncio.sleep(early)
        self.changed.set()

    def _next_readers(self, broker: int) -> dict[TP, list[Reader]]:
        """Choose the readers that the next fetch from this broker serves.

        Those that have waited longest come first, since a full response leaves out the last.

        Plain series and rollups read the same partitions, and a request has one offset for each
        partition. So their readers share a response while they are at the same offset, and
        otherwise take turns.
        """
        by_partition: defaultdict[TP, list[Reader]] = defaultdict(list)
        for reader in sorted(self._readers(), key=lambda reader: reader.last_records_at):
            if self._is_led_by(broker, reader):
                by_partition[reader.tp].append(reader)
        for readers in by_partition.values():
            offset = min(readers, key=_next_turn).fetch_from
            readers[:] = [reader for reader in readers if reader.fetch_from == offset]
        return dict(by_partition)

    def _is_led_by(self, broker: int, reader: Reader) -> bool:
        leader = self._client.cluster.leader_for_partition(reader.tp)
        return leader == broker and reader not in self._busy

    async def _submit(self, reader: Reader, fetched: Fetched, asked_at: float) -> None:
        if fetched.out_of_range:
            for gap in await self._skip_deleted(reader, fetched):
                reader.fetch_from = gap.end
                await self._decoding.submit(reader, [gap])
            return
        self._past_end_since.pop((reader.tp, fetched.start), None)
        reader.note_fetch(asked_at, fetched.high_watermark, is_empty=fetched.is_at_end)
        if fetched.data:
            reader.last_records_at = time.monotonic()
            reader.fetch_from = end_of(fetched)  # The next fetch need not wait for the decoding.
            await self._decoding.submit(reader, chunks(fetched))

    async def _skip_deleted(self, reader: Reader, fetched: Fetched) -> list[Chunk]:
        """Handle an out-of-range offset. Returns a chunk for the gap if records were deleted.

        An empty list means that the fetch should be tried again.
        """
        topics, (topic, number) = self._context.topics, fetched.tp
        await asyncio.to_thread(topics.check)  # A recreated topic's offsets are out of range too.
        kept = await asyncio.to_thread(topics.cluster.offsets, topic, number)
        if fetched.start > kept.stop:
            since = self._past_end_since.setdefault((reader.tp, fetched.start), time.monotonic())
            if time.monotonic() - since < _STALE_LEADER_SECONDS:
                await refresh(self._client)
                return []
            raise FlocError(
                f"{topic} partition {number} ends at offset {kept.stop}, but was read up to "
                f"{fetched.start}: Kafka has lost records, or the topic was recreated. "
                + self._context.job.worker.reset_advice(topic)
            )
        if fetched.start >= kept.start:
            return []
        return [
            lost(fetched.tp, fetched.start, kept.start, "Kafka deleted them before they were read")
        ]


def _next_turn(reader: Reader) -> float:
    """Orders the readers of one partition, lowest first.

    A reader that has caught up is put back, since the broker is slow to send an empty response.
    """
    return reader.asked_at + _IDLE_TURN_SECONDS * (reader.lag(reader.fetch_from) == 0)
