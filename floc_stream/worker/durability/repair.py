"""Changing all of a partition's stored states before it starts work, a transaction at a time."""

from collections.abc import Callable

from floc_stream.worker.durability.mark import MARK_KEY, STATE_PREFIX, Change
from floc_stream.worker.durability.store import Store
from floc_stream.worker.durability.writer import Writer


async def delete_states(store: Store, writer: Writer, on_progress: Callable[[int], None]) -> None:
    """The mark goes first, so that after a crash the request starts this again."""
    changes: list[Change] = [(MARK_KEY, None)]
    keys: list[bytes] = []
    last = None
    while changes:
        withdrawn: list[Change] = [(key, None) for key in keys]
        store.write(changes, await writer.commit([], changes, None, withdrawn), counted=False)
        on_progress(0)
        keys = store.keys_after(last, writer.slice)
        changes, last = [(STATE_PREFIX + key, None) for key in keys], max(keys, default=None)


async def rewrite_states(store: Store, writer: Writer, on_progress: Callable[[int], None]) -> bool:
    """Copy RocksDB into the changelog. Returns whether there was anything to copy."""
    last = None
    while states := store.states_after(last, writer.slice):
        changes: list[Change] = [(STATE_PREFIX + key, state) for key, state in states]
        store.write(changes, await writer.commit([], changes, None))
        on_progress(0)
        last = states[-1][0]
    return last is not None
