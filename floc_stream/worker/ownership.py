"""One assigned partition, from its takeover to its release."""

import asyncio
import logging
from collections.abc import Callable

from faust.types import TP

from floc_stream.worker.context import Context
from floc_stream.worker.overrides.table import PartitionedStore
from floc_stream.worker.partition import Partition
from floc_stream.worker.store import Store, StoreDamagedError
from floc_stream.worker.takeover import take_over
from floc_stream.worker.writer import Writer

log = logging.getLogger(__name__)


class Ownership:
    def __init__(
        self, context: Context, tp: TP, table: PartitionedStore, on_ready: Callable[[], None]
    ) -> None:
        self.tp = tp
        self.partition: Partition | None = None
        """None until it is recovered."""
        self.changelog_left = 0
        self._context = context
        self._on_ready = on_ready
        changelog = context.job.worker.changelog(tp.topic)
        self.store = Store(table, tp.partition, context.topics.id_of(changelog))
        self.task = asyncio.create_task(self._own())

    def release(self) -> None:
        """Make `task` end, after a last checkpoint if there is anything to save."""
        if self.partition:
            self.partition.stop()
        else:
            self.task.cancel()

    async def _own(self) -> None:
        try:
            await self._work()
        except StoreDamagedError as error:
            log.warning("%s; rebuilding it from the changelog", error)
            self.store.erase()
            await self._work()
        finally:
            self.store.close()

    async def _work(self) -> None:
        context = self._context
        if self.tp.partition >= context.topics.partitions_of(self.tp.topic):
            await asyncio.to_thread(context.topics.check)
        writer = Writer(context.job, self.tp, context.topics.max_send)
        try:
            self.partition = await take_over(context, self.tp, writer, self.store, self._progress)
            self._on_ready()
            await self.partition.keep_checkpointing()
        finally:
            if self.partition:
                self.partition.stop()
            self.partition = None
            await writer.close()

    def _progress(self, left: int) -> None:
        self.changelog_left = left
