"""Taking a partition: fence its last owner, recover its state, and decide where to start."""

import asyncio
import logging
import time
from collections.abc import Callable

import msgspec
import numpy as np
from faust.types import TP

from floc_stream.text import series_name
from floc_stream.worker.context import Context
from floc_stream.worker.durability import group
from floc_stream.worker.durability.mark import (
    MARK_KEY,
    STATE_PREFIX,
    KeyValue,
    Mark,
    PartitionConfig,
    PrimedExtent,
)
from floc_stream.worker.durability.recovery import Recovery
from floc_stream.worker.durability.store import Cursor, Store, StoreLockedError
from floc_stream.worker.durability.writer import RetakeError, Writer
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.partition.cohorts import load_cohorts
from floc_stream.worker.partition.reconfiguring import note_shape, reconfigure
from floc_stream.worker.partition.start import choose_start, find_damage
from floc_stream.worker.warm import warm_up

log = logging.getLogger(__name__)

_LOCK_WAIT = 10.0


class Takeover:
    def __init__(self, context: Context, tp: TP, writer: Writer, store: Store) -> None:
        self._context = context
        self._tp = tp
        self._writer = writer
        self._store = store
        self._settings = context.job.worker
        self._cluster = context.topics.cluster
        self._changelog = TP(self._settings.changelog(tp.topic), tp.partition)
        self._name = f"{tp.topic} partition {tp.partition}"

    async def run(self, on_progress: Callable[[int], None]) -> Partition:
        """Return the partition ready for records, with its first checkpoint committed."""
        await self._await_lock()
        await self._writer.start()
        changelog_offsets = await asyncio.to_thread(self._cluster.offsets, *self._changelog)
        context, tp, store, writer = self._context, self._tp, self._store, self._writer
        recovery = Recovery(context, store, self._changelog, writer.client, on_progress)
        mark, state_count = await recovery.run(changelog_offsets)
        committed = await asyncio.to_thread(
            group.committed, self._cluster, self._settings.app_id, *self._tp
        )
        writer.expected_offset = changelog_offsets.stop
        damage = await asyncio.to_thread(
            find_damage, context, tp, mark, state_count, changelog_offsets, committed
        )
        if damage and changelog_offsets != await asyncio.to_thread(
            self._cluster.offsets, *self._changelog
        ):
            raise RetakeError(f"the changelog of {self._name} changed during its recovery")
        start = await asyncio.to_thread(choose_start, context, tp, mark, committed, damage)
        if start.forgets_all:
            await self._delete_states(on_progress)
        # If the changelog was trimmed, the local store may hold the only copy of some states.
        is_trimmed = changelog_offsets.start > start.mark.changelog_start
        if is_trimmed and await self._rewrite_states(on_progress):
            log.warning("the changelog of %s was trimmed; its states were saved again", self._name)
        mark = msgspec.structs.replace(
            start.mark,
            changelog_start=changelog_offsets.start,
            input_id=context.topics.id_of(tp.topic),
            routing=context.job.routing(tp.topic),
        )

        partition = Partition(context, tp, writer, store, mark, await self._first_config(mark))
        note_shape(partition)
        await load_cohorts(partition, on_progress)
        request = committed.request if committed else None
        forgotten = forget(partition, request.forget if request else ())
        # This also replaces a request with our own offset, in the transaction that fulfils it.
        await partition.checkpointer.run(forgotten, report=True)
        if partition.is_outdated and not partition.checkpointer.is_replaying:
            await reconfigure(partition)
        log.info(
            "took %s at offset %d, with %d series; read %d changelog records",
            self._name,
            mark.resume,
            mark.series,
            recovery.replayed,
        )
        return partition

    async def _first_config(self, mark: Mark) -> PartitionConfig:
        """The config to start with. A replay needs the one that its records first ran under."""
        source, wanted = self._context.job.watched[self._tp.topic], self._context.wanted
        await asyncio.to_thread(wanted.primed[source].refresh)
        if (stored := self._store.config()) is None:
            return PartitionConfig(wanted.pipeline, PrimedExtent())
        if mark.resume == mark.published:
            return PartitionConfig(wanted.pipeline, stored.primed)
        if stored.encoded != wanted.of(source).encoded:
            await asyncio.to_thread(warm_up, [stored.pipeline])
        return stored

    async def _delete_states(self, on_progress: Callable[[int], None]) -> None:
        """Delete every state, and withdraw its series' announcement.

        The mark goes first, so that after a crash the pending reset request starts this again.
        """
        store, writer, cursor = self._store, self._writer, Cursor(self._store, with_states=False)
        updates: list[KeyValue] = [(MARK_KEY, None)]
        withdrawn: list[KeyValue] = []
        while updates:
            store.write(updates, await writer.commit([], updates, None, withdrawn), counted=False)
            on_progress(0)
            withdrawn = [(key, None) for key in cursor.next_slice(writer.slice_size)]
            updates = [(STATE_PREFIX + key, None) for key, _ in withdrawn]

    async def _rewrite_states(self, on_progress: Callable[[int], None]) -> bool:
        """Copy RocksDB into the changelog. Returns whether there was anything to copy."""
        cursor = Cursor(self._store)
        while states := cursor.next_slice(self._writer.slice_size):
            updates: list[KeyValue] = [(STATE_PREFIX + key, state) for key, state in states.items()]
            self._store.write(updates, await self._writer.commit([], updates, None))
            on_progress(0)
        return cursor.has_begun

    async def _await_lock(self) -> None:
        """Wait for RocksDB's lock, which a worker that shares the data folder may still hold."""
        deadline = time.monotonic() + _LOCK_WAIT
        while True:
            try:
                self._store.position()
                return
            except StoreLockedError:
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.2)


def forget(partition: Partition, keys: tuple[bytes, ...]) -> np.ndarray:
    """Restart the series that a reset names, and return their slots, to be saved."""
    table = partition.pipeline.table
    states = partition.store.load(list(keys))
    known = [key for key, state in zip(keys, states, strict=True) if state]
    slots = table.slots(known)
    table.restart(slots, partition.checkpointer.published)
    for key in known:
        log.warning("series %s was reset, and warms up again", series_name(key))
    return slots
