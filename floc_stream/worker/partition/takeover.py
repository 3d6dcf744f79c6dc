"""Taking a partition: fence its last owner, recover its state, and decide where to start."""

import asyncio
import logging
import time
from collections.abc import Callable

import msgspec
import numpy as np
from faust.types import TP

from floc_stream.errors import FlocError
from floc_stream.text import series_name
from floc_stream.worker.context import Context
from floc_stream.worker.durability import group
from floc_stream.worker.durability.group import Committed
from floc_stream.worker.durability.mark import MARK_KEY, STATE_PREFIX, Change, Mark
from floc_stream.worker.durability.recovery import Recovery
from floc_stream.worker.durability.store import Store, StoreLockedError
from floc_stream.worker.durability.writer import Writer
from floc_stream.worker.partition.active import Partition

log = logging.getLogger(__name__)

_LOCK_WAIT = 10.0
_SLICE = 20_000


class Takeover:
    def __init__(self, context: Context, tp: TP, writer: Writer, store: Store) -> None:
        self._on_progress: Callable[[int], None] = lambda left: None
        self._context = context
        self._tp = tp
        self._writer = writer
        self._store = store
        self._settings = context.job.worker
        self._cluster = context.topics.cluster
        self._changelog = TP(self._settings.changelog(tp.topic), tp.partition)
        self._name = f"{tp.topic} partition {tp.partition}"

    async def run(self, on_progress: Callable[[int], None]) -> Partition:
        self._on_progress = on_progress
        await self._await_lock()
        await self._writer.start()
        kept = await asyncio.to_thread(self._cluster.offsets, *self._changelog)
        recovery = Recovery(
            self._store,
            self._changelog,
            self._context.topics.id_of(self._changelog.topic),
            kept,
            self._writer.client,
            self._settings.stall_timeout,
            on_progress,
        )
        mark, found = await recovery.run()
        committed = await asyncio.to_thread(
            group.committed, self._cluster, self._settings.app_id, *self._tp
        )
        mark = await self._settle(mark, committed, self._damage(mark, found, kept, committed))
        if kept.start > mark.changelog_start:
            await self._rewrite_states()
        mark = msgspec.structs.replace(mark, changelog_start=kept.start)

        partition = Partition(self._context, self._tp, self._writer, self._store, mark)
        self._note_shape(partition)
        request = committed.request if committed else None
        forgotten = self._forget(partition, request.forget if request else ())
        # This also replaces a request with our own offset, in the transaction that fulfils it.
        await partition.checkpointer.run(forgotten, report=True)
        log.info(
            "took %s at offset %d, with %d series; read %d changelog records",
            self._name,
            mark.resume,
            mark.series,
            recovery.replayed,
        )
        return partition

    def _damage(
        self, mark: Mark | None, found: int, kept: range, committed: Committed | None
    ) -> str | None:
        """Why the recovered state cannot be continued, if it cannot."""
        changelog = f"changelog {self._changelog.topic} partition {self._tp.partition}"
        is_moved = committed and committed.request and committed.request.move
        reported = committed.offset if committed and not is_moved else None
        if mark is None:
            is_new = reported is None and not found and kept.start == 0
            return (
                None if is_new else f"{changelog} was emptied or recreated, and its state is lost"
            )
        if mark.input_id != self._context.topics.id_of(self._tp.topic):
            return f"input topic {self._tp.topic} was recreated, so the stored offsets mean nothing"
        if found != mark.series:
            return f"{changelog} was trimmed: it holds {found} of {mark.series} series"
        if reported is not None and reported > mark.published:
            return f"{changelog} has lost its latest records"
        return None

    async def _settle(
        self, mark: Mark | None, committed: Committed | None, damage: str | None
    ) -> Mark:
        """The mark to go on from, after any request to move."""
        request = committed.request if committed else None
        if committed is None or request is None or not request.move:
            if damage:
                raise FlocError(f"{damage}. {self._settings.reset_advice(self._tp.topic)}")
            if mark and committed is None:
                log.warning(
                    "the group has no offset for %s. That was ignored: the changelog says where "
                    "to resume. %s",
                    self._name,
                    self._settings.reset_advice(self._tp.topic),
                )
            return mark or self._new_mark((await self._input_offsets()).start, None)

        present = await self._input_offsets()
        offset = min(max(committed.offset, present.start), present.stop)
        if mark is None or damage or request.forget_all or offset < mark.published:
            log.warning("%s starts over at offset %d, as the group was reset", self._name, offset)
            await self._delete_states()
            return self._new_mark(offset, mark)
        if offset == mark.published:
            return mark
        log.warning(
            "%s skips from offset %d to %d, as the group was reset; its series keep their state",
            self._name,
            mark.published,
            offset,
        )
        return msgspec.structs.replace(mark, published=offset, resume=offset)

    async def _input_offsets(self) -> range:
        return await asyncio.to_thread(self._cluster.offsets, *self._tp)

    def _new_mark(self, offset: int, earlier: Mark | None) -> Mark:
        return Mark(
            input_id=self._context.topics.id_of(self._tp.topic),
            published=offset,
            resume=offset,
            series=0,
            clock=0.0,
            first_start=earlier.first_start if earlier else time.time(),
            shape="",
        )

    async def _delete_states(self) -> None:
        """The mark goes first, so that after a crash the request starts this again."""
        changes: list[Change] = [(MARK_KEY, None)]
        last = None
        while changes:
            self._store.write(changes, await self._writer.commit([], changes, None), counted=False)
            self._on_progress(0)
            keys = self._store.keys_after(last, _SLICE)
            changes, last = [(STATE_PREFIX + key, None) for key in keys], max(keys, default=None)

    async def _rewrite_states(self) -> None:
        """The changelog was trimmed, and this folder may be all that is left of some states."""
        last = None
        while states := self._store.states_after(last, _SLICE):
            changes: list[Change] = [(STATE_PREFIX + key, state) for key, state in states]
            self._store.write(changes, await self._writer.commit([], changes, None))
            self._on_progress(0)
            last = states[-1][0]
        if last is not None:
            log.warning("the changelog of %s was trimmed; its states were saved again", self._name)

    def _note_shape(self, partition: Partition) -> None:
        mark, shape = partition.checkpointer.mark, partition.engine.shape
        if mark.series and mark.shape != shape:
            log.warning(
                "the detector's settings changed from (%s) to (%s): among the %d series of "
                "%s, those that it concerns warm up again",
                mark.shape,
                shape,
                mark.series,
                self._name,
            )
        partition.checkpointer.mark = msgspec.structs.replace(mark, shape=shape)

    def _forget(self, partition: Partition, keys: tuple[bytes, ...]) -> np.ndarray:
        table = partition.engine.table
        states = self._store.load(list(keys))
        known = [key for key, state in zip(keys, states, strict=True) if state]
        slots = table.slots(known)
        table.restart(slots, partition.checkpointer.published)
        for key in known:
            log.warning("series %s was reset, and warms up again", series_name(key))
        return slots

    async def _await_lock(self) -> None:
        """A worker that shares the data folder may still be closing the partition."""
        deadline = time.monotonic() + _LOCK_WAIT
        while True:
            try:
                self._store.position()
                return
            except StoreLockedError:
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.2)
