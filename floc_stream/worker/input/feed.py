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
_STALE_LEADER_SECONDS = 3.0  # A broker that wakes from a freeze answers from its old log at first.


class Feed:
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
        self._doubted: dict[tuple[TP, int], float] = {}

    async def run(self) -> None:
        loops: dict[int, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as tasks:
            while True:
                self.changed.clear()
                for reader in self._readers():
                    broker = await leader_of(self._client, reader.tp)
                    if broker is None:
                        await refresh(self._client)
                    elif broker not in loops or loops[broker].done():
                        loops[broker] = tasks.create_task(self._drain(broker))
                timer = asyncio.get_running_loop().call_later(1, self.changed.set)
                await self.changed.wait()
                timer.cancel()

    async def _drain(self, broker: int) -> None:
        while led := self._next_readers(broker):
            started, chosen = time.monotonic(), [each for own in led.values() for each in own]
            # While its leader moves, two loops must not both fetch a partition.
            self._busy.update(chosen)
            offsets = {tp: readers[0].fetch_from for tp, readers in led.items()}
            for fetched in await fetch(self._client, broker, offsets):
                for reader in led[fetched.tp]:
                    await self._hand_over(reader, fetched, started)
            self._busy.difference_update(chosen)
            if (early := started + _MIN_FETCH_SECONDS - time.monotonic()) > 0:
                await asyncio.sleep(early)
        self.changed.set()

    def _next_readers(self, broker: int) -> dict[TP, list[Reader]]:
        """Those that have waited longest come first, since a full answer leaves out the last.

        Plain series and rollups read the same partitions, and a request has one offset for each.
        So their readers share an answer while they are level, and else take turns.
        """
        by_partition: defaultdict[TP, list[Reader]] = defaultdict(list)
        for reader in sorted(self._readers(), key=lambda reader: reader.served_at):
            if self._is_led_by(broker, reader):
                by_partition[reader.tp].append(reader)
        for readers in by_partition.values():
            offset = min(readers, key=_turn_of).fetch_from
            readers[:] = [reader for reader in readers if reader.fetch_from == offset]
        return dict(by_partition)

    def _is_led_by(self, broker: int, reader: Reader) -> bool:
        leader = self._client.cluster.leader_for_partition(reader.tp)
        return leader == broker and reader not in self._busy

    async def _hand_over(self, reader: Reader, fetched: Fetched, asked_at: float) -> None:
        if fetched.out_of_range:
            for gap in await self._skip_deleted(reader, fetched):
                reader.fetch_from = gap.end
                await self._decoding.submit(reader, [gap])
            return
        reader.note_answer(asked_at, fetched.high_watermark, is_empty=not fetched.data)
        if fetched.data:
            reader.served_at = time.monotonic()
            reader.fetch_from = end_of(fetched)  # The next fetch need not wait for the decoding.
            await self._decoding.submit(reader, chunks(fetched))

    async def _skip_deleted(self, reader: Reader, fetched: Fetched) -> list[Chunk]:
        topics, (topic, number) = self._context.topics, fetched.tp
        await asyncio.to_thread(topics.check)  # A recreated topic's offsets are out of range too.
        kept = await asyncio.to_thread(topics.cluster.offsets, topic, number)
        if fetched.start > kept.stop:
            doubted = self._doubted.setdefault((reader.tp, fetched.start), time.monotonic())
            if time.monotonic() - doubted < _STALE_LEADER_SECONDS:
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


def _turn_of(reader: Reader) -> float:
    """One that is at the end asks less often, since an empty answer takes long."""
    return reader.asked_at + _IDLE_TURN_SECONDS * (reader.lag(reader.fetch_from) == 0)
