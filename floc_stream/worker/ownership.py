"""One assigned partition, from its takeover to its release."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from faust.types import TP

from floc_stream.worker.context import Context
from floc_stream.worker.durability.store import Store, StoreDamagedError
from floc_stream.worker.durability.writer import RetakeError, Writer
from floc_stream.worker.gathering import Gatherer, RepartitionGatherer, RollupGatherer
from floc_stream.worker.overrides.table import PartitionedStore
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.partition.scheduler import CheckpointScheduler
from floc_stream.worker.partition.takeover import Takeover

log = logging.getLogger(__name__)

STATES = ("recovering", "active", "releasing")

# A store that is damaged again within this many seconds is taken to be on a bad disk.
_REBUILD_PAUSE = 600.0
# Seconds in which the group's heartbeat can reveal that the partition has been given to another
# worker.
_RETAKE_PAUSE = 2.0


class Ownership:
    """Takes a partition over and runs its checkpoints, in a task of its own.

    It starts again from the changelog if the store is damaged or the producer has to be replaced.
    """

    def __init__(
        self, context: Context, tp: TP, table: PartitionedStore, on_ready: Callable[[], None]
    ) -> None:
        self.tp = tp
        self.partition: Partition | None = None
        """None until the partition is recovered."""
        self.gatherer: Gatherer | None = None
        self.changelog_left = 0
        self.progressed_at = time.monotonic()
        """When the recovery last made progress."""
        self._is_released = False
        self._published = -1  # The published offset at which the latest attempt began.
        # The offset at which attempts keep failing, and since when.
        self._failing: tuple[int, float] | None = None
        self._context = context
        self._on_ready = on_ready
        changelog = context.job.worker.changelog(tp.topic)
        self.store = Store(table, tp.partition, context.topics.id_of(changelog))
        self.task = asyncio.create_task(self._own())

    @property
    def state(self) -> str:
        """One of STATES."""
        if self._is_released:
            return "releasing"
        return "active" if self.partition else "recovering"

    def release(self) -> None:
        """Make `task` end, after a last checkpoint if there is anything to save."""
        self._is_released = True
        if self.partition:
            self.partition.stop()
        else:
            self.task.cancel()

    async def _own(self) -> None:
        rebuilt_at = -math.inf
        try:
            while not self._is_released:
                started = time.monotonic()
                try:
                    return await self._take_and_run()
                except StoreDamagedError as error:
                    if time.monotonic() - rebuilt_at < _REBUILD_PAUSE:
                        raise
                    log.warning("%s; rebuilding it from the changelog", error)
                    self.store.erase()
                    rebuilt_at = time.monotonic()
                except RetakeError as error:
                    if self._is_released or self._is_futile(started):
                        raise
                    log.warning("%s; taking the partition again", error)
                    await asyncio.sleep(_RETAKE_PAUSE)
        finally:
            self.store.close()

    def _is_futile(self, started: float) -> bool:
        """True if every attempt has failed quickly, at one offset, for the whole stall timeout."""
        now, limit = time.monotonic(), self._context.job.worker.stall_timeout
        if now - started > limit or self._failing is None or self._failing[0] != self._published:
            self._failing = self._published, now
        return now - self._failing[1] > limit

    async def _take_and_run(self) -> None:
        context = self._context
        self._progress(0)
        self.store.hide(())
        if self.tp.partition >= context.topics.partitions_of(self.tp.topic):
            await asyncio.to_thread(context.topics.check)
        writer = Writer(context, self.tp)
        try:
            takeover = Takeover(context, self.tp, writer, self.store)
            self.partition = await takeover.run(self._progress)
            self._published = self.partition.checkpointer.published
            self._on_ready()
            with self._gathering(self.partition):
                await CheckpointScheduler(self.partition).run()
            mark = self.partition.checkpointer.mark
            log.info(
                "released %s partition %d at offset %d, with %d series saved",
                *self.tp,
                mark.published,
                mark.series,
            )
        finally:
            if self.partition:
                self.partition.stop()
                # Reference cycles would keep its states until a rare full collection.
                self.partition.pipeline.table.clear()
            self.partition = None
            await writer.close()

    @contextmanager
    def _gathering(self, host: Partition) -> Iterator[None]:
        """Run a gatherer during the block, if `host` is partition 0 of an internal topic."""
        job, (topic, number) = self._context.job, self.tp
        if topic == job.watched[topic] or number != 0:
            yield
            return
        kind = RollupGatherer if job.holds_rollups(topic) else RepartitionGatherer
        self.gatherer = gatherer = kind(host)
        task = asyncio.create_task(gatherer.run(self._on_ready))
        try:
            yield
        finally:
            self.gatherer = None
            task.cancel()

    def _progress(self, left: int) -> None:
        self.changelog_left, self.progressed_at = left, time.monotonic()
