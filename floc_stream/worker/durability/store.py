"""One partition's RocksDB: a copy of its changelog up to a known offset."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
from rocksdict import WriteBatch

from floc_stream.engine.state import FORMAT_VERSION, NewerFormatError
from floc_stream.errors import FlocError
from floc_stream.worker.durability.mark import (
    CONFIG_KEY,
    MARK_KEY,
    STATE_PREFIX,
    KeyValue,
    Mark,
    PartitionConfig,
    decode_config,
    decode_mark,
)
from floc_stream.worker.overrides.table import PartitionedStore

_POSITION_KEY = b"changelog-position"
# RocksDB can lose flushed writes and keep later ones, as when its manifest is cut short. To detect
# that, each write adds a numbered link key and deletes the previous write's, and link 0 is never
# deleted. An intact store therefore has exactly two links: link 0 and the latest.
_LINK_PREFIX = b"link/"


class StoreDamagedError(FlocError):
    """The files cannot be trusted, and the changelog has to be read again."""


class StoreLockedError(FlocError):
    """Another process has the files open."""


class Position(msgspec.Struct, frozen=True, kw_only=True):
    """How much of the changelog a store holds. It is written atomically with the records."""

    version: int = FORMAT_VERSION
    changelog_id: str
    offset: int
    """The store holds every changelog record below this offset."""
    counted: bool
    """True if the store is known to hold as many states as its mark says."""
    writes: int = 0
    """How many writes the store has had, which is the number of its latest link."""


class Store:
    """Reads and writes one partition's states, mark and config. Series' keys have no prefix here.

    Only `write` takes whole changelog keys.
    """

    def __init__(self, table: PartitionedStore, partition: int, changelog_id: str) -> None:
        self._table = table
        self._partition = partition
        self.changelog_id = changelog_id
        self._hidden: set[bytes] = set()
        self.path = table.partition_path(partition)

    def position(self) -> Position | None:
        """None for an empty store. Raises StoreDamagedError if an earlier write has been lost."""
        position = self._stored_position()
        if position is None:
            return None
        if position.version > FORMAT_VERSION:
            raise NewerFormatError(position.version)
        links = {_LINK_PREFIX + key for key, _ in self._scan(_LINK_PREFIX, None, 3)}
        if links != {_link(0), _link(position.writes)}:
            raise self._error_for("some of its earlier writes are missing")
        return position

    def mark(self) -> Mark | None:
        with self._database() as database:
            stored = database.get(MARK_KEY)
        return decode_mark(stored) if stored else None

    def config(self) -> PartitionConfig | None:
        """None for a new partition, and for one that an earlier release last owned."""
        with self._database() as database:
            stored = database.get(CONFIG_KEY)
        return decode_config(stored) if stored else None

    def load(self, keys: list[bytes]) -> list[bytes | None]:
        with self._database() as database:
            states = database.get([STATE_PREFIX + key for key in keys])
        if not self._hidden:
            return states
        return [None if k in self._hidden else state for k, state in zip(keys, states, strict=True)]

    def hide(self, keys: Iterable[bytes]) -> None:
        """Treat series as absent until the next write, which deletes them."""
        self._hidden = set(keys)

    def states_after(
        self, key: bytes | None, limit: int, with_states: bool = True
    ) -> dict[bytes, bytes]:
        """The next series' states, or else empty bytes, in key order. None starts at the first."""
        return dict(self._scan(STATE_PREFIX, key, limit, with_states))

    def keys_with_prefix(self, prefix: bytes, limit: int) -> list[bytes]:
        return [prefix + rest for rest, _ in self._scan(STATE_PREFIX + prefix, None, limit, False)]

    def write(self, updates: Iterable[KeyValue], offset: int, counted: bool = True) -> None:
        """Apply changelog records and note the offset that follows them, atomically."""
        batch = WriteBatch(raw_mode=True)
        for key, value in updates:
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        earlier = self._stored_position()
        writes = earlier.writes + 1 if earlier else 1
        batch.put(_link(writes), b"")
        if earlier:
            batch.delete(_link(earlier.writes))
        else:
            batch.put(_link(0), b"")
        position = Position(
            changelog_id=self.changelog_id, offset=offset, counted=counted, writes=writes
        )
        batch.put(_POSITION_KEY, msgspec.json.encode(position))
        with self._database() as database:
            database.write(batch)
        self._hidden = set()

    def close(self) -> None:
        self._table.close_partition(self._partition)

    def erase(self) -> None:
        self._table.erase_partition(self._partition)

    def _stored_position(self) -> Position | None:
        with self._database() as database:
            stored = database.get(_POSITION_KEY)
        return msgspec.json.decode(stored, type=Position) if stored else None

    def _scan(
        self, prefix: bytes, after: bytes | None, limit: int, with_values: bool = True
    ) -> list[tuple[bytes, bytes]]:
        """Up to `limit` entries under `prefix` that follow `after`, with the prefix removed."""
        found: list[tuple[bytes, bytes]] = []
        with self._database() as database:
            cursor = database.iter()
            try:
                cursor.seek(prefix if after is None else prefix + after + b"\0")
                while len(found) < limit and cursor.valid():
                    if not (key := cursor.key()).startswith(prefix):
                        break
                    found.append((key[len(prefix) :], cursor.value() if with_values else b""))
                    cursor.next()
                cursor.status()  # Raises for a bad block, which otherwise looks like the last key.
            finally:
                del cursor  # A traceback would keep the cursor alive, and so the files locked.
        return found

    @contextmanager
    def _database(self) -> Iterator[Any]:
        try:
            yield self._table.open_partition(self._partition)
        except Exception as error:  # rocksdict raises plain Exception, with RocksDB's text.
            raise self._error_for(str(error)) from None

    def _error_for(self, cause: str) -> FlocError:
        if "/LOCK" in cause and "lock" in cause:
            return StoreLockedError(
                f"{self.path} is in use by another process: give each worker its own --data-dir"
            )
        if not cause.startswith("IO error") or "No such file" in cause:
            return StoreDamagedError(f"{self.path} is damaged: {cause}")
        return FlocError(f"cannot use the data folder {self.path}: {cause}")


class Cursor:
    """Walks through a store's series a slice at a time, so that other work can come between."""

    def __init__(self, store: Store, with_states: bool = True) -> None:
        self.is_at_end = False
        self._store, self._with_states = store, with_states
        self._last_key: bytes | None = None

    @property
    def has_begun(self) -> bool:
        return self._last_key is not None

    def next_slice(self, size: int) -> dict[bytes, bytes]:
        states = self._store.states_after(self._last_key, size, self._with_states)
        self._last_key, self.is_at_end = next(reversed(states), self._last_key), len(states) < size
        return states


def _link(number: int) -> bytes:
    return _LINK_PREFIX + b"%016x" % number
