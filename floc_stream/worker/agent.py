"""The one agent: it applies each batch, and waits whenever memory or output runs over."""

import asyncio
import logging
import time
from collections.abc import AsyncIterable, Callable

from floc_stream.formats.records import LookupNeeded, LookupUnavailableError
from floc_stream.worker.cache import keep_within
from floc_stream.worker.context import Context
from floc_stream.worker.feed import Batch
from floc_stream.worker.partition import Partition
from floc_stream.worker.store import StoreDamagedError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_WARN_SECONDS = 60.0


async def apply_batches(
    batches: AsyncIterable[Batch], context: Context, partitions: Callable[[], list[Partition]]
) -> None:
    cache_bytes = int(context.job.worker.cache_mb * 1e6)
    async for batch in batches:
        context.stats.applying_since = time.monotonic()
        await _apply(batch, context)
        await batch.reader.relieve()
        await keep_within(cache_bytes, partitions)
        context.stats.applying_since = None


async def _apply(batch: Batch, context: Context) -> None:
    # A batch that was queued before a rebalance belongs to a reader that has stopped.
    while batch.reader.active:
        try:
            batch.reader.apply(batch.chunk)
            return
        except StoreDamagedError as error:
            batch.reader.stop(error)
        except LookupNeeded as needed:
            await _look_up(needed, batch, context)


async def _look_up(needed: LookupNeeded, batch: Batch, context: Context) -> None:
    """The records are good for all we know, so they wait as long as it takes."""
    context.stats.waiting_since = warn_at = time.monotonic()
    try:
        while batch.reader.active:
            try:
                await asyncio.to_thread(needed.look_up)
                return
            except LookupUnavailableError as error:
                if time.monotonic() >= warn_at:
                    log.warning("%s; trying again", error)
                    warn_at = time.monotonic() + _WARN_SECONDS
            await asyncio.sleep(_RETRY_SECONDS)
    finally:
        context.stats.waiting_since, context.stats.waited_until = None, time.monotonic()
