"""Fetches the recovered partitions' records, with one loop for each broker."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from aiokafka.client import AIOKafkaClient

from floc_stream.errors import FlocError
from floc_stream.worker.overrides.fetch import Fetched, fetch, leader_of, refresh
from floc_stream.worker.partition import Partition
from floc_stream.worker.record_batches import Chunk, chunks

# Under a trickle of input, a few larger batches cost much less than many of one record.
_MIN_FETCH_SECONDS = 0.005


@dataclass(frozen=True)
class Batch:
    """What the agent receives."""

    partition: Partition
    chunk: Chunk


class Feed:
    def __init__(
        self,
        client: AIOKafkaClient,
        partitions: Callable[[], list[Partition]],
        deliver: Callable[[Batch], Awaitable[None]],
    ) -> None:
        self.changed = asyncio.Event()
        """Set this when there is a new partition."""
        self._client = client
        self._partitions = partitions
        self._deliver = deliver
        self._busy: set[Partition] = set()

    async def run(self) -> None:
        loops: dict[int, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as tasks:
            while True:
                self.changed.clear()
                for partition in self._partitions():
                    broker = await leader_of(self._client, partition.tp)
                    if broker is None:
                        await refresh(self._client)
                    elif broker not in loops or loops[broker].done():
                        loops[broker] = tasks.create_task(self._drain(broker))
                timer = asyncio.get_running_loop().call_later(1, self.changed.set)
                await self.changed.wait()
                timer.cancel()

    async def _drain(self, broker: int) -> None:
        while led := {p.tp: p for p in self._partitions() if self._is_led_by(broker, p)}:
            started = time.monotonic()
            # While its leader moves, two loops must not both fetch a partition.
            self._busy.update(led.values())
            offsets = {tp: partition.fetch_from for tp, partition in led.items()}
            for fetched in await fetch(self._client, broker, offsets):
                await self._hand_over(led[fetched.tp], fetched)
            self._busy.difference_update(led.values())
            if (early := started + _MIN_FETCH_SECONDS - time.monotonic()) > 0:
                await asyncio.sleep(early)
        self.changed.set()

    def _is_led_by(self, broker: int, partition: Partition) -> bool:
        leader = self._client.cluster.leader_for_partition(partition.tp)
        return leader == broker and partition not in self._busy

    async def _hand_over(self, partition: Partition, fetched: Fetched) -> None:
        partition.answered_at = time.monotonic()
        if fetched.out_of_range:
            raise FlocError(f"offset {fetched.start} of {fetched.tp} is out of range")
        partition.high_watermark = fetched.high_watermark
        for chunk in chunks(fetched):
            partition.fetch_from = chunk.end
            await self._deliver(Batch(partition, chunk))
