"""The running worker: its Faust app, its one agent, and the partitions that it owns."""

import asyncio
import logging
import time
from collections.abc import AsyncIterable, Coroutine
from contextlib import suppress
from typing import Any, cast

from aiokafka.client import AIOKafkaClient
from faust.types import TP

from floc_stream.worker.agent import apply_batches
from floc_stream.worker.context import Context
from floc_stream.worker.durability.writer import RetakeError
from floc_stream.worker.input.decoding import Batch, Decoding
from floc_stream.worker.input.feed import Feed
from floc_stream.worker.input.reader import Reader
from floc_stream.worker.overrides.app import OperatorApp
from floc_stream.worker.overrides.table import PartitionedStore
from floc_stream.worker.ownership import Ownership
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.quiet_partitions import watch_quiet_partitions
from floc_stream.worker.requirements import require_abilities
from floc_stream.worker.watchdog import Watchdog

log = logging.getLogger(__name__)

_LEAVE_SECONDS = 3.0


class Operator:
    """Connects the feed, the decoding thread and the agent, and follows the group's assignment."""

    def __init__(self, context: Context, web_port: int) -> None:
        self.context = context
        self.owned: dict[TP, Ownership] = {}
        self.assigned = False
        """False before the first assignment, and during a rebalance."""
        self.unassigned_at = time.monotonic()
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._tasks: list[asyncio.Task[None]] = []

        self.app = OperatorApp(context, self, web_port)
        self._tables = {topic: self.app.Table(topic) for topic in context.job.watched}
        batches = self.app.channel()
        self.app.agent(batches, name="detect")(self._agent)
        self._client = AIOKafkaClient(
            **context.client_options(),
            request_timeout_ms=int(context.job.worker.request_timeout * 1000),
        )
        self._decoding = Decoding(context.stats, cast(Any, batches.put))
        self._feed = Feed(context, self._client, self.readers, self._decoding)
        context.wanted.on_change = self._wake_partitions

    @property
    def ready(self) -> bool:
        return self.assigned and len(self.partitions()) == len(self.owned)

    def partitions(self) -> list[Partition]:
        """The partitions that are recovered and running."""
        found = (ownership.partition for ownership in self.owned.values())
        return [partition for partition in found if partition and partition.active]

    def readers(self) -> list[Reader]:
        """Everything to fetch for now: the running partitions, and their gatherers' readers."""
        gatherers = filter(None, (ownership.gatherer for ownership in self.owned.values()))
        return [*self.partitions(), *(reader for each in gatherers for reader in each.readers())]

    async def run(self, *background: Coroutine[Any, Any, None]) -> None:
        """Work until `stop`, then checkpoint. Raises the first failure of any part."""
        watchdog = Watchdog(self.context, self.readers, lambda: self.assigned)
        for work in (self._join(), watchdog.watch_topics(), watchdog.watch_progress(), *background):
            self._spawn(work)
        try:
            await self._ended
            await self._finish()
        finally:
            await self._shut_down()

    def stop(self) -> None:
        if not self._ended.done():
            self._ended.set_result(None)

    def fail(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if not self._ended.done():
            self._ended.set_exception(error)

    def take(self, partitions: set[TP]) -> None:
        """Start taking over the partitions that the group has assigned to this worker."""
        if self._ended.done():
            return
        for tp in sorted(partitions):
            store = cast(PartitionedStore, cast(Any, self._tables[tp.topic]).data)
            self.owned[tp] = ownership = Ownership(self.context, tp, store, self._feed.changed.set)
            ownership.task.add_done_callback(self._ownership_ended)
        self.assigned = True
        if not partitions:
            log.info("standing by: the other workers hold every partition")

    async def release(self) -> None:
        """Give up every partition, and wait for their last checkpoints."""
        if self.assigned:
            self.assigned, self.unassigned_at = False, time.monotonic()
        for ownership in self.owned.values():
            ownership.release()
        if self.owned:
            await asyncio.wait([ownership.task for ownership in self.owned.values()])
        self.owned = {}

    def _wake_partitions(self) -> None:
        for partition in self.partitions():
            partition.backlog.wake()

    async def _agent(self, batches: AsyncIterable[Batch]) -> None:
        await apply_batches(batches, self.context, self.partitions)

    async def _join(self) -> None:
        await self._client.bootstrap()
        await require_abilities(self._client)
        await self.app.join()
        self._spawn(self._decoding.run())
        self._spawn(self._feed.run())
        self._spawn(self.context.wanted.watch_primed())
        if self.context.job.config.watches_plain_series:
            self._spawn(watch_quiet_partitions(self.context, self.partitions))
        while True:
            await self.app.keep_membership()
            await asyncio.sleep(1)

    async def _finish(self) -> None:
        """Release the partitions, and raise any error of their tasks but a RetakeError."""
        tasks = [ownership.task for ownership in self.owned.values()]
        await self.release()
        for task in tasks:
            if not task.cancelled():
                with suppress(RetakeError):
                    task.result()

    async def _shut_down(self) -> None:
        """Cancel whatever still runs, and leave the group."""
        tasks = self._tasks + [ownership.task for ownership in self.owned.values()]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=2 * _LEAVE_SECONDS)
        with suppress(Exception):
            await asyncio.wait_for(self.app.leave(), _LEAVE_SECONDS)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(task := asyncio.create_task(work))
        task.add_done_callback(self._task_ended)

    def _task_ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self.fail(error)

    def _ownership_ended(self, task: asyncio.Task[None]) -> None:
        if not self.assigned and not task.cancelled() and isinstance(task.exception(), RetakeError):
            log.warning("%s", task.exception())  # We were giving it up anyway.
        else:
            self._task_ended(task)
