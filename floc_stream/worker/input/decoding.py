"""Splitting and decoding fetches on a second thread, while the agent runs the detectors.

The compiled parts of both release the GIL, so a worker can use two cores.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from queue import SimpleQueue
from threading import Thread
from typing import Any

from floc_stream.formats.records import LookupNeeded, retry_through_outage
from floc_stream.worker.input.batches.chunk import Chunk
from floc_stream.worker.input.reader import Reader
from floc_stream.worker.stats import Stats

_WAITING_FETCHES = 4
_MAX_UNDELIVERED = 3  # Decoded batches that may be waiting to enter the agent's channel.


@dataclass(frozen=True)
class Batch:
    """What the agent receives: a decoded chunk and its reader. It is not a Kafka record batch."""

    reader: Reader
    chunk: Chunk


class Decoding:
    """The decoding thread, with the bounded queues that lead into it and out to the agent."""

    def __init__(self, stats: Stats, deliver: Callable[[Batch], Coroutine[Any, Any, None]]) -> None:
        self._stats = stats
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._capacity = asyncio.Semaphore(_WAITING_FETCHES)
        self._delivery_order = asyncio.Lock()
        self._waiting: SimpleQueue[tuple[Reader, Iterable[Chunk]]] = SimpleQueue()

    async def submit(self, reader: Reader, chunks: Iterable[Chunk]) -> None:
        """Queue a fetch's chunks, which reach the agent in the order of these calls.

        `chunks` may be a generator, whose work is then done on the decoding thread.
        """
        await self._capacity.acquire()
        self._waiting.put((reader, chunks))

    async def run(self) -> None:
        """Ends only by raising the thread's failure, after which nothing more is delivered."""
        failed: Future[None] = Future()
        Thread(target=self._work, args=(failed,), name="decoding", daemon=True).start()
        await asyncio.wrap_future(failed)

    async def _send(self, batch: Batch) -> None:
        # Without the lock, senders that wait on a full channel could overtake each other.
        async with self._delivery_order:
            await self._deliver(batch)

    def _work(self, failed: Future[None]) -> None:
        failed.set_running_or_notify_cancel()
        deliveries: deque[Future[None]] = deque()
        try:
            while True:
                reader, chunks = self._waiting.get()
                self._loop.call_soon_threadsafe(self._capacity.release)
                for chunk in chunks:
                    if (batch := self._decode(reader, chunk)) is None:
                        break
                    if len(deliveries) == _MAX_UNDELIVERED:
                        deliveries.popleft().result()
                    deliveries.append(
                        asyncio.run_coroutine_threadsafe(self._send(batch), self._loop)
                    )
        except Exception as error:
            failed.set_exception(error)

    def _decode(self, reader: Reader, chunk: Chunk) -> Batch | None:
        """None once the reader has stopped."""
        while reader.active:
            try:
                decoded = reader.decoder.decode(chunk.records) if len(chunk.records) else None
                return Batch(reader, replace(chunk, decoded=decoded))
            except LookupNeeded as needed:
                self._look_up(needed, reader)
        return None

    def _look_up(self, needed: LookupNeeded, reader: Reader) -> None:
        """Wait for the Schema Registry however long it takes, since the records may be valid."""
        self._stats.waiting_since = time.monotonic()
        retry_through_outage(needed.look_up, lambda: reader.active)
        self._stats.waited_until, self._stats.waiting_since = time.monotonic(), None
