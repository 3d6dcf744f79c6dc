"""The one agent: it applies each batch, and waits whenever memory or output runs over."""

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
        await batch.reader.relieve()
        await keep_within(cache_bytes, partitions, folder)
        context.stats.applying_since = None
