"""Taking a partition: fence its last owner, recover its state, and decide where to start."""

import asyncio
import logging
import time
from collections.abc import Callable

import msgspec
from faust.types import TP

from floc_stream.detect.build import build_method
from floc_stream.errors import FlocError
from floc_stream.worker.context import Context
from floc_stream.worker.mark import Mark
from floc_stream.worker.partition import Partition
from floc_stream.worker.recovery import Recovery
from floc_stream.worker.store import Store, StoreLockedError
from floc_stream.worker.writer import Writer

log = logging.getLogger(__name__)

_LOCK_WAIT = 10.0


async def take_over(
    context: Context, tp: TP, writer: Writer, store: Store, on_progress: Callable[[int], None]
) -> Partition:
    settings, topics, cluster = context.job.worker, context.topics, context.topics.cluster
    changelog = TP(settings.changelog(tp.topic), tp.partition)
    await _await_lock(store)
    await writer.start()
    recovery = Recovery(
        store,
        changelog,
        topics.id_of(changelog.topic),
        await asyncio.to_thread(cluster.offsets, *changelog),
        writer.client,
        settings.stall_timeout,
        on_progress,
    )
    mark, found = await recovery.run()
    shape = build_method(context.job.detector).shape
    if mark is None:
        start = (await asyncio.to_thread(cluster.offsets, *tp)).start
        mark = Mark(
            input_id=topics.id_of(tp.topic),
            published=start,
            resume=start,
            series=0,
            clock=0.0,
            first_start=time.time(),
            shape=shape,
        )
    if found != mark.series:
        raise FlocError(f"{changelog.topic} has lost states")
    partition = Partition(context, tp, writer, store, msgspec.structs.replace(mark, shape=shape))
    await partition.checkpointer.run(report=True)
    log.info(
        "took %s partition %d at offset %d, with %d series; read %d changelog records",
        *tp,
        mark.resume,
        mark.series,
        recovery.replayed,
    )
    return partition


async def _await_lock(store: Store) -> None:
    """A worker that shares the data folder may still be closing the partition."""
    deadline = time.monotonic() + _LOCK_WAIT
    while True:
        try:
            store.position()
            return
        except StoreLockedError:
            if time.monotonic() > deadline:
                raise
            await asyncio.sleep(0.2)
