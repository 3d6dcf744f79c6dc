"""Brings a partition's RocksDB up to date with its changelog, and checks that it is complete."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Any

from faust.types import TP

from floc_stream.engine.state import check_version
from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import is_same_topic
from floc_stream.worker.context import Context
from floc_stream.worker.durability.mark import (
    CONFIG_KEY,
    MARK_KEY,
    STATE_PREFIX,
    KeyValue,
    Mark,
    decode_config,
    decode_mark,
)
from floc_stream.worker.durability.store import Cursor, Store
from floc_stream.worker.durability.writer import RetakeError
from floc_stream.worker.input.batches.split import chunks
from floc_stream.worker.overrides.fetch import Fetched, fetch, leader_of, refresh

log = logging.getLogger(__name__)

_COUNT_SLICE = 50_000


class Recovery:
    """Reads a changelog partition into the store.

    It runs after the last owner is fenced, so there is no other writer and its offsets are final.
    """

    def __init__(
        self,
        context: Context,
        store: Store,
        changelog: TP,
        client: Any,
        on_progress: Callable[[int], None],
    ) -> None:
        self._store, self._changelog, self._client = store, changelog, client
        self._stall_timeout = context.job.worker.stall_timeout
        self._on_progress = on_progress
        self.replayed = 0

    async def run(self, offsets: range) -> tuple[Mark | None, int]:
        """Return the changelog's mark, and the number of states that were actually found.

        The local store is continued if it can be trusted, and is otherwise rebuilt from scratch.
        """
        position = self._store.position()
        if (
            position
            and is_same_topic(position.changelog_id, self._store.changelog_id)
            and offsets.start <= position.offset <= offsets.stop
            and (offsets or position.offset == 0)
        ):
            await self._replay(position.offset, offsets.stop)
            mark = self._store.mark()
            # A store that is old enough has missed deletions that compaction has since removed.
            is_counted = position.counted and not self.replayed
            if mark and (is_counted or await self._count() == mark.series):
                return mark, mark.series
        self._store.erase()
        await self._replay(offsets.start, offsets.stop)
        return self._store.mark(), await self._count()

    async def _replay(self, offset: int, end: int) -> None:
        while offset < end:
            self._on_progress(end - offset)
            for chunk in chunks(await self._fetch(offset)):
                pairs = zip(chunk.records.keys, chunk.records.values, strict=True)
                updates = [(key, value) for key, value in pairs if key and _is_ours(key, value)]
                self._apply(updates, chunk.end)
                offset = chunk.end
        self._on_progress(0)

    def _apply(self, updates: list[KeyValue], end: int) -> None:
        self._store.write(updates, end, counted=False)
        self.replayed += len(updates)

    async def _fetch(self, offset: int) -> Fetched:
        deadline = time.monotonic() + self._stall_timeout
        while time.monotonic() < deadline:
            leader = await leader_of(self._client, self._changelog)
            if leader is None:
                await refresh(self._client)
                continue
            for fetched in await fetch(self._client, leader, {self._changelog: offset}):
                if fetched.out_of_range:
                    raise RetakeError(f"{self._changelog.topic} changed while it was being read")
                if fetched.data:
                    return fetched
        raise FlocError(
            f"cannot read {self._changelog.topic} partition {self._changelog.partition} at "
            f"offset {offset}: Kafka sent nothing for {self._stall_timeout:g} s"
        )

    async def _count(self) -> int:
        total, cursor = 0, Cursor(self._store, with_states=False)
        while keys := cursor.next_slice(_COUNT_SLICE):
            total += len(keys)
            self._on_progress(0)
            await asyncio.sleep(0)
        return total


def _is_ours(key: bytes, value: bytes | None) -> bool:
    """Whether the store should hold this record. Raises if a newer release wrote it."""
    if key.startswith(STATE_PREFIX):
        check_version(value or b"")
        return True
    if key == MARK_KEY and value:
        decode_mark(value)
    if key == CONFIG_KEY and value:
        decode_config(value)
    return key in (MARK_KEY, CONFIG_KEY)
