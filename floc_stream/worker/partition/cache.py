"""The bound on the states in memory, shared by all of a worker's partitions."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from floc_stream.engine.table import StateTable
from floc_stream.worker.partition.active import Partition

# Free at least this share of the limit at a time, to spread the cost of each round.
_MIN_FREED_SHARE = 0.02
# The share of the limit that series' keys and headers may take. Past it, whole series are evicted.
_MAX_BOOKKEEPING_SHARE = 0.5


async def keep_within(limit: int, partitions: Callable[[], list[Partition]], folder: Path) -> None:
    """Free memory, from the fullest partition first, until the states fit in `limit` bytes.

    Usually states are shelved: they move to a scratch file in `folder`, and their series keep their
    slots. If the slots themselves take too much, series are evicted, and are then only in RocksDB.
    """
    while (excess := sum(p.pipeline.table.memory for p in partitions()) - limit) > 0:
        excess_bookkeeping = (
            sum(p.pipeline.table.bookkeeping for p in partitions()) - _MAX_BOOKKEEPING_SHARE * limit
        )
        if excess_bookkeeping > 0:
            fullest = max(partitions(), key=lambda partition: partition.pipeline.table.bookkeeping)
            table = fullest.pipeline.table
            await fullest.evict(
                1
                + int(
                    max(excess_bookkeeping, _MIN_FREED_SHARE * limit)
                    * len(table)
                    / table.bookkeeping
                )
            )
        else:
            table = max(
                (p.pipeline.table for p in partitions()), key=lambda t: t.memory - t.bookkeeping
            )
            _shelve_oldest(
                table, 1 + int(max(excess, _MIN_FREED_SHARE * limit) / table.state_size), folder
            )


def _shelve_oldest(table: StateTable, count: int, folder: Path) -> None:
    """Shelve the least recently updated states.

    They are written in the order of their last records, in which they are likely to be read back.
    """
    slots = np.flatnonzero(table.notes["pool_row"] >= 0)
    offsets = table.headers["next_offset"][slots]
    oldest = np.argpartition(offsets, min(count, len(slots)) - 1)[:count]
    table.shelve(slots[oldest[np.argsort(offsets[oldest])]], folder)
