"""When a partition checkpoints, and what each checkpoint saves, deletes or drops from memory."""

import asyncio
import logging
import time
from contextlib import suppress

import numpy as np

from floc_stream.worker.context import Context
from floc_stream.worker.durability.store import Store
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.partition.expiry import Expiry
from floc_stream.worker.partition.pacing import states_due

log = logging.getLogger(__name__)

_SLICE = 4000  # States in one transaction. An event may have to wait for one such slice.
_LARGE_SLICE = 10_000
# A broker forgets a transactional producer that stays silent for days.
_KEEP_ALIVE_SECONDS = 3600.0


class Upkeep:
    """The only caller of a working partition's checkpoints, so that no two overlap."""

    def __init__(self, context: Context, partition: Partition, store: Store) -> None:
        settings, self._table = context.job.worker, partition.engine.table
        self._partition = partition
        self._checkpointer = partition.checkpointer
        self._stats = context.stats
        self._interval = settings.checkpoint_interval
        self._max_unsaved = context.topics.max_unsaved_seconds[partition.tp.topic]
        self._expiry = Expiry(store, self._table, settings.expire_after)
        self._planned_at = time.monotonic()
        self._due = 0

    async def run(self) -> None:
        """Publish output at once and save states in slices, until it stops; then save the rest."""
        partition, checkpointer = self._partition, self._checkpointer
        while partition.active:
            await self._await_work()
            await self._save(report=self._plan())
            if partition.surplus:
                await self._evict(min(partition.surplus, _LARGE_SLICE))
            if self._expiry.is_due:
                await self._expire()
            partition.relieved.set()
        if partition.failure:
            raise partition.failure
        while len(slots := checkpointer.oldest_unsaved(_LARGE_SLICE)) == _LARGE_SLICE:
            await checkpointer.run(slots)
        await checkpointer.run(slots, report=True)

    async def _await_work(self) -> None:
        if self._due or self._partition.surplus or self._expiry.is_due:
            await asyncio.sleep(0)
        else:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._planned_at + self._interval - time.monotonic()):
                    await self._partition.wake.wait()
        self._partition.wake.clear()

    def _plan(self) -> bool:
        """Once an interval, decide how many states to save. Returns whether to report the lag."""
        partition, checkpointer, now = self._partition, self._checkpointer, time.monotonic()
        if now < self._planned_at + self._interval:
            return False
        seconds = now - self._planned_at
        due = states_due(self._table, partition.input_bytes, seconds, self._max_unsaved)
        partition.overdue = self._due
        self._due = min(self._due + due, len(checkpointer.unsaved()))
        self._planned_at, partition.input_bytes = now, 0
        if partition.high_watermark is not None:
            asked = checkpointer.clock(partition.asked_at)
            self._expiry.note(checkpointer.position, partition.high_watermark, asked)
        is_stale = now - checkpointer.done_at > _KEEP_ALIVE_SECONDS
        return is_stale or checkpointer.has_news_for_group

    async def _save(self, report: bool) -> None:
        wanted = min(self._due, _SLICE)
        slots = self._checkpointer.oldest_unsaved(wanted)
        self._due = self._due - wanted if len(slots) == wanted else 0
        self._partition.overdue = min(max(self._partition.overdue - wanted, 0), self._due)
        if self._partition.failure is None and (len(slots) or report or self._checkpointer.outputs):
            await self._checkpointer.run(slots, report=report)

    async def _evict(self, count: int) -> None:
        """Drop the series that were heard from longest ago, once RocksDB holds them."""
        table = self._table
        count = min(count, len(table))
        slots = np.argpartition(table.headers["next_offset"], count - 1)[:count]
        if len(unsaved := slots[table.notes["unsaved"][slots]]):
            await self._checkpointer.run(unsaved)
        # Rows move only here and in `_expire`, so the slots still hold the same series.
        table.remove(slots[~table.notes["unsaved"][slots]])
        self._partition.surplus = 0

    async def _expire(self) -> None:
        if expired := self._expiry.take_expired(self._checkpointer.mark.resume):
            await self._checkpointer.run(deleted=expired)
            self._stats.expired += len(expired)
            log.info(
                "%d silent series of %s partition %d expired", len(expired), *self._partition.tp
            )
