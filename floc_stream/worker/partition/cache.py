"""The bound on the states in memory, shared by all of a worker's partitions."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from floc_stream.engine.table import StateTable
from floc_stream.worker.partition.active import Partition

_LEAST_SHARE = 0.02  # Moving many at once spreads the cost of each round.
_MOST_BOOKKEEPING = 0.5  # Of the limit. Past it, series leave altogether, for RocksDB.


async def keep_within(limit: int, partitions: Callable[[], list[Partition]], folder: Path) -> None:
    """Wait until the states fit in `limit` bytes. The fullest partition gives way."""
    while (excess := sum(p.engine.table.memory for p in partitions()) - limit) > 0:
        too_many = sum(p.engine.table.bookkeeping for p in partitions()) - _MOST_BOOKKEEPING * limit
        if too_many > 0:
            fullest = max(partitions(), key=lambda partition: partition.engine.table.bookkeeping)
            table = fullest.engine.table
            await fullest.shed(
                1 + int(max(too_many, _LEAST_SHARE * limit) * len(table) / table.bookkeeping)
            )
        else:
            table = max(
                (p.engine.table for p in partitions()), key=lambda t: t.memory - t.bookkeeping
            )
            _shelve_oldest(
                table, 1 + int(max(excess, _LEAST_SHARE * limit) / table.state_size), folder
            )


def _shelve_oldest(table: StateTable, count: int, folder: Path) -> None:
    """In the order of their records, which is likely to be the order in which they come back."""
    slots = np.flatnonzero(table.notes["place"] >= 0)
    offsets = table.headers["next_offset"][slots]
    oldest = np.argpartition(offsets, min(count, len(slots)) - 1)[:count]
    table.shelve(slots[oldest[np.argsort(offsets[oldest])]], folder)
