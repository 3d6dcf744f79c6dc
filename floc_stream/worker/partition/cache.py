"""The bound on the states in memory, shared by all of a worker's partitions."""

from collections.abc import Callable

from floc_stream.worker.partition.active import Partition

# Evicting many at once spreads the cost of a transaction.
_LEAST_SHARE = 0.02


async def keep_within(limit: int, partitions: Callable[[], list[Partition]]) -> None:
    """Wait until the states fit in `limit` bytes. The fullest partition gives way."""
    while (excess := sum(p.engine.table.memory for p in partitions()) - limit) > 0:
        fullest = max(partitions(), key=lambda partition: partition.engine.table.memory)
        table = fullest.engine.table
        await fullest.shed(1 + int(max(excess, _LEAST_SHARE * limit) * len(table) / table.memory))
