"""Changing all of a partition's stored states before it starts work, a transaction at a time."""

from collections.abc import Callable

from floc_stream.worker.durability.mark import MARK_KEY, STATE_PREFIX, KeyValue
from floc_stream.worker.durability.store import Store
from floc_stream.worker.durability.writer import Writer


async def delete_states(store: Store, writer: Writer, on_progress: Callable[[int], None]) -> None:
    """Delete every state, and withdraw its series' announcement.

    The mark is deleted first, so that after a crash the pending reset request starts this again.
    """
    updates: list[KeyValue] = [(MARK_KEY, None)]
    keys: list[bytes] = []
    last = None
    while updates:
        withdrawn: list[KeyValue] = [(key, None) for key in keys]
        store.write(updates, await writer.commit([], updates, None, withdrawn), counted=False)
        on_progress(0)
        keys = store.keys_after(last, writer.slice_size)
        updates, last = [(STATE_PREFIX + key, None) for key in keys], max(keys, default=None)


async def rewrite_states(store: Store, writer: Writer, on_progress: Callable[[int], None]) -> bool:
    """Copy RocksDB into the changelog. Returns whether there was anything to copy."""
    last = None
    while states := store.states_after(last, writer.slice_size):
        updates: list[KeyValue] = [(STATE_PREFIX + key, state) for key, state in states]
        store.write(updates, await writer.commit([], updates, None))
        on_progress(0)
        last = states[-1][0]
    return last is not None
