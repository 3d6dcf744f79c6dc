"""The worker's only Faust agent, which applies decoded batches and bounds the states in memory."""

import time
from collections.abc import AsyncIterable, Callable
from pathlib import Path

import numpy as np

from floc_stream.engine.table import StateTable
from floc_stream.worker.context import Context
from floc_stream.worker.durability.store import StoreDamagedError
from floc_stream.worker.input.decoding import Batch
from floc_stream.worker.partition.active import Partition

# Free at least this share of the limit at a time, to spread the cost of each round.
_MIN_FREED_SHARE = 0.02
# The share of the limit that series' keys and headers may take. Past it, whole series are evicted.
_MAX_BOOKKEEPING_SHARE = 0.5


async def apply_batches(
    batches: AsyncIterable[Batch], context: Context, partitions: Callable[[], list[Partition]]
) -> None:
    """Apply batches in order. After each, wait until queued output and memory are within bounds."""
    cache_bytes = int(context.job.worker.cache_mb * 1e6)
    folder = context.job.worker.data_dir / context.job.worker.app_id
    async for batch in batches:
        context.stats.applying_since = time.monotonic()
        # A batch that was queued before a rebalance belongs to a reader that has stopped.
        try:
            if batch.reader.active:
                await batch.reader.prepare_for(batch.chunk)
            if batch.reader.active:
                batch.reader.apply(batch.chunk)
        except StoreDamagedError as error:
            batch.reader.stop(error)
        await batch.reader.wait_for_room()
        await _keep_within(cache_bytes, partitions, folder)
        context.stats.applying_since = None


async def _keep_within(limit: int, partitions: Callable[[], list[Partition]], folder: Path) -> None:
    """Free memory, from the fullest partition first, until the states fit in `limit` bytes.

    Usually states are shelved: they move to a scratch file in `folder`, and their series keep their
    slots. If the slots themselves take too much, series are evicted, and are then only in RocksDB.
    Series with a context are never evicted, so their slots alone can exceed the limit.
    """
    while (excess := sum(p.pipeline.table.memory for p in partitions()) - limit) > 0:
        tables = {partition.pipeline.table: partition for partition in partitions()}
        least = _MIN_FREED_SHARE * limit
        excess_bookkeeping = sum(t.bookkeeping for t in tables) - _MAX_BOOKKEEPING_SHARE * limit
        evictable = [t for t in tables if len(t) and not tables[t].holds_cohorts]
        if excess_bookkeeping > 0 and evictable:
            table = max(evictable, key=lambda t: t.bookkeeping)
            series = max(excess_bookkeeping, least) * len(table) / table.bookkeeping
            await tables[table].evict(1 + int(series))
        else:
            table = max(tables, key=lambda t: t.memory - t.bookkeeping)
            if table.memory == table.bookkeeping:
                return
            _shelve_oldest(table, 1 + int(max(excess, least) / table.state_size), folder)


def _shelve_oldest(table: StateTable, count: int, folder: Path) -> None:
    """Shelve the least recently updated states.

    They are written in the order of their last records, in which they are likely to be read back.
    """
    slots = np.flatnonzero(table.notes["pool_row"] >= 0)
    offsets = table.headers["next_offset"][slots]
    oldest = np.argpartition(offsets, min(count, len(slots)) - 1)[:count]
    table.shelve(slots[oldest[np.argsort(offsets[oldest])]], folder)
