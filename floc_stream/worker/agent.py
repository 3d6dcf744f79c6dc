"""The worker's only Faust agent, which applies each decoded batch to its reader."""

import time
from collections.abc import AsyncIterable, Callable

from floc_stream.worker.context import Context
from floc_stream.worker.durability.store import StoreDamagedError
from floc_stream.worker.input.decoding import Batch
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.partition.cache import keep_within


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
        await keep_within(cache_bytes, partitions, folder)
        context.stats.applying_since = None
